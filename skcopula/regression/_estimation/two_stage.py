"""The second stage of inference functions for margins (Joe, 2005).

With the margins held at their estimates, each correlation maximises the likelihood of its two
outcomes.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..._latent.boxes.integration import Integrator
from ..._latent.copulas.gaussian import GaussianCopula
from ..._latent.copulas.student import make_copula
from ..._latent.estimation.correlation import CorrelationSettings, fit_correlation, row_cost
from ..._latent.estimation.degrees_of_freedom import estimate_df
from ..._latent.estimation.levels import levels_of_boxes
from ..._latent.estimation.nearest_correlation import SMALLEST_EIGENVALUE, complete
from ..._latent.estimation.pairwise import PairwiseFit, fit_pairwise
from ..._numerics.optimize import Convergence
from ..._numerics.tally import distinct_rows
from ..._runtime import Array
from .data import Subsample, TrainingRows
from .estimate import CopulaSettings, Estimate
from .godambe import correlation_error, margin_with_errors
from .margins import FirstStage

_PAIR_CELLS, _FEWEST_ROWS = 2e6, 20_000  # of the default subsample: rows x pairs, and rows


class SecondStage(NamedTuple):
    """The copula, given the margins."""

    copula: GaussianCopula
    pairwise: Array  # (d, d): each pair's own estimate
    df: float
    df_error: float
    convergence: Convergence
    boxes: Array  # (2, m, d)


def fit_second_stage(
    stages: list[FirstStage], sample: Subsample, settings: CopulaSettings, integrator: Integrator
) -> SecondStage:
    """The pairwise estimates. If their matrix may be singular, the densities' regularised one."""
    rows, weights, workers = sample.rows, sample.weights, integrator.workers
    boxes = np.stack([s.family.intervals(s.y[rows], s.eta[rows]) for s in stages], axis=-1)
    if settings.is_independent or len(stages) == 1:
        identity = np.eye(len(stages))
        return SecondStage(GaussianCopula(identity), identity, np.inf, 0.0, Convergence(), boxes)
    levels = levels_of_boxes(boxes[0], boxes[1], weights)
    df, df_error = (
        estimate_df(levels, weights, workers) if settings.df is None else (settings.df, 0.0)
    )
    pairs = fit_pairwise(levels, weights, penalised=False, workers=workers, df=df)
    pairs = pairs._replace(correlation=complete(pairs.correlation, pairs.support > 0))
    matrix, convergence = pairs.correlation, Convergence()
    if len(stages) > 2 and _may_be_singular(pairs):
        regularised = CorrelationSettings(df, stopping=settings.stopping)
        fit = fit_correlation(
            boxes[0], boxes[1], weights, regularised, pairs=pairs, workers=workers
        )
        matrix, convergence = fit.latent.correlation, fit.convergence
    return SecondStage(
        make_copula(matrix, df, integrator), pairs.correlation, df, df_error, convergence, boxes
    )


def fit_two_stage(
    data: TrainingRows, stages: list[FirstStage], settings: CopulaSettings, integrator: Integrator
) -> Estimate:
    """Fit the copula to the margins, and find the standard errors of both."""
    pairs = [] if settings.is_independent else list(combinations(range(len(stages)), 2))
    cost = row_cost(settings.df or 2.0)
    default = max(_PAIR_CELLS / max(len(pairs), 1), _FEWEST_ROWS) / cost
    sample = data.subsample(settings.max_samples or default)
    second, workers = fit_second_stage(stages, sample, settings, integrator), integrator.workers
    sampled = sample.rows if pairs else sample.rows[:1]
    fits = workers.map(margin_with_errors, [(stage, data, sampled) for stage in stages], "errors")
    bounds, errors = second.boxes.transpose(2, 0, 1), np.zeros((len(stages),) * 2)
    tasks = [
        (
            second.pairwise[j, k],
            second.df,
            [bounds[j], bounds[k]],
            [fits[j][1], fits[k][1]],
            data,
            sample,
        )
        for j, k in pairs
    ]
    for (j, k), error in zip(pairs, workers.map(correlation_error, tasks, "errors"), strict=True):
        errors[j, k] = errors[k, j] = error
    first, places = distinct_rows(np.hstack([*second.boxes]))
    log_ratios = second.copula.log_ratio(*second.boxes[:, first])[places]
    value = sum(stage.log_likelihood for stage in stages) + float(sample.weights @ log_ratios)
    no_maxima = np.empty((0, 1 + len(pairs)))
    return Estimate(
        [margin for margin, _ in fits],
        second.copula,
        errors,
        second.df,
        second.df_error,
        value,
        second.convergence,
        data.y[sample.rows],
        second.boxes,
        no_maxima,
    )


def _may_be_singular(pairs: PairwiseFit) -> bool:
    """Whether the smallest eigenvalue is below twice its standard error, by the delta method."""
    values, vectors = np.linalg.eigh(pairs.correlation)
    errors = np.outer(vectors[:, 0], vectors[:, 0]) * np.minimum(pairs.std_error, 1)
    errors *= pairs.support > 0
    return bool(values[0] < max(2 * np.sqrt(2 * np.sum(errors**2)), SMALLEST_EIGENVALUE))
