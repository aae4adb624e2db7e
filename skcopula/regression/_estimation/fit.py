"""From the training rows to a fitted joint regression."""

from functools import reduce

import numpy as np

from ..._latent.boxes.integration import Integrator
from ..._numerics.optimize import Convergence
from ..._runtime import Workers
from .._model import JointRegression
from .._report import FitReport
from .data import TrainingRows
from .diagnostics import unidentified_pairs, warn_of_design, warn_of_margins, warn_of_other_maxima
from .estimate import CopulaSettings
from .full_ml import fit_full_likelihood
from .margins import MarginSettings, fit_margins
from .two_stage import fit_two_stage


def fit_joint_regression(
    data: TrainingRows,
    margin_settings: MarginSettings,
    settings: CopulaSettings,
    method: str,
    workers: Workers,
) -> tuple[JointRegression, FitReport, Convergence]:
    """Fit the margins, and then the copula alone ("two_stage") or everything together ("ml")."""
    warn_of_design(data, method == "ml", settings.is_independent)
    stages = fit_margins(data, margin_settings, workers)
    warn_of_margins(data, stages)
    has_copula = len(stages) > 1 and not settings.is_independent
    fit = fit_full_likelihood if method == "ml" and has_copula else fit_two_stage
    estimate = fit(data, stages, settings, Integrator(seed=data.seed, workers=workers))
    warn_of_other_maxima(data, estimate)

    errors = np.empty(0)
    if has_copula:
        is_learned = np.array([stage.regression is None for stage in stages])
        errors = np.where(unidentified_pairs(data, estimate), np.inf, estimate.correlation_errors)
        errors = np.where(is_learned | is_learned[:, None], np.nan, errors)[
            np.triu_indices(len(stages), 1)
        ]
    sizes = [s.regression.estimate.free.sum() if s.regression else np.nan for s in stages]
    report = FitReport(
        method,
        errors,
        estimate.df,
        float(estimate.df_error),
        float(estimate.log_likelihood),
        float(sum(sizes) + errors.size + (estimate.df_error > 0)),
        float(data.weights @ ~np.isnan(data.y).all(axis=1)),
        estimate.other_maxima,
    )
    copula = estimate.copula.using(Integrator())
    model = JointRegression(
        data.reader, data.outcomes, estimate.margins, copula, data.selectors, data.seed
    )
    failed = [
        name
        for name, s in zip(data.outcomes.names, stages, strict=True)
        if not s.convergence.converged
    ]
    convergence = reduce(
        Convergence.followed_by, [s.convergence for s in stages], estimate.convergence
    )
    subject = f"The regression of {failed}" if failed else "The joint likelihood"
    return (
        model,
        report,
        convergence.reported(subject, "Raise max_iter or tol, or look for outliers."),
    )
