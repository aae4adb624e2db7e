"""Maximising the full likelihood, from the two-stage estimate and, under selection, from others."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import linalg

from ..._latent.boxes.integration import Integrator
from ..._latent.estimation.correlation import row_cost
from ..._latent.estimation.nearest_correlation import nearest_correlation
from ..._latent.estimation.partial_correlations import to_partials
from ..._numerics.maximum_likelihood import ROUGH_GAIN, LikelihoodFit, PenalisedLikelihood
from ..._numerics.optimize import Stopping, central_differences
from ..._runtime import Array
from .data import TrainingRows
from .estimate import CopulaSettings, Estimate
from .joint_likelihood import DF_UNIT, JointLikelihood
from .margins import FirstStage
from .sandwich import inverse, is_flat, with_errors
from .two_stage import fit_second_stage

MAX_OUTCOMES = 20
_STARTING_ROWS = 5000
_LONG_TABLE = 10_000  # its likelihood is so nearly quadratic that one Newton step ends the search
_MAX_FISHER_Z = 5.0  # a correlation of 0.9999
_PRIOR_PRECISION = 1.0  # of Fisher's z, if the likelihood alone leaves it undetermined
_DF_RANGE = np.array([200.0, 2.0])
_SELECTION_STARTS = (-0.9, -0.5, 0.5, 0.9)
_SAME_MAXIMUM = 0.05  # two searches whose correlations differ by less have found the same one


def fit_full_likelihood(
    data: TrainingRows, stages: list[FirstStage], settings: CopulaSettings, integrator: Integrator
) -> Estimate:
    """The highest maximum, with errors from the observed information or the clustered sandwich."""
    sample = data.subsample(_STARTING_ROWS / row_cost(settings.df or 2.0))
    second = fit_second_stage(stages, sample, settings, integrator)
    likelihood = JointLikelihood(
        stages, data.weights, settings.df, integrator.seed, integrator.workers.quiet()
    )
    phi = [stage.estimated.estimate.theta for stage in stages if stage.estimated]
    df = [DF_UNIT / second.df] * (settings.df is None)

    def start_at(correlation: Array) -> Array:
        return np.concatenate([*phi, to_partials(nearest_correlation(correlation, floor=0.02)), df])

    starts = [
        start_at(each) for each in _starting_matrices(second.copula.correlation, data.selectors)
    ]

    def maxima_under(prior_precision: Array) -> tuple[PenalisedLikelihood, list[LikelihoodFit]]:
        problem = _problem(likelihood, prior_precision)
        progress = integrator.workers.progress(starts, len(starts), "starts")
        fits = [
            _search(likelihood, problem, start, settings.stopping, profile_first=place > 0)
            for place, start in enumerate(progress)
        ]
        best, *others = _distinct(likelihood, fits)
        return problem, [_with_exact_hessian(likelihood, problem, best), *others]

    problem, (best, *others) = maxima_under(np.zeros(likelihood.n_pairs))
    if (is_loose := _is_undetermined(likelihood, best)).any():
        problem, (best, *others) = maxima_under(_PRIOR_PRECISION * is_loose)
    information, covariance = best.information, inverse(best.information)
    if data.groups is not None:
        products = likelihood.score_products(best.theta, data.groups) + problem.precision
        covariance = covariance @ products @ covariance

    margins, identity = [stage.margin for stage in stages], np.eye(best.theta.size)
    for j, place in likelihood.places.items():
        flat = is_flat(
            information, likelihood.regressions[j].basis @ identity[place], best.at_bound
        )
        margins[j] = with_errors(stages[j], best.theta[place], covariance[place, place], flat)

    def copula_parameters(point: Array) -> Array:
        df = likelihood.degrees_of_freedom(point) if settings.df is None else 0.0
        return np.append(likelihood.correlation(point), df)

    size, pairs = likelihood.n_copula, np.triu_indices(len(stages), 1)
    jacobian = central_differences(copula_parameters, best.theta[-size:], 1e-5) @ identity[-size:]
    errors = np.sqrt(np.abs(np.sum(jacobian @ covariance * jacobian, axis=1)))
    errors[is_flat(information, jacobian * (np.abs(jacobian) > 1e-8), best.at_bound)] = np.inf
    fixed = sum(stage.log_likelihood for stage in stages if not stage.estimated)
    maxima = [
        [fit.log_likelihood + fixed, *likelihood.correlation(fit.theta)[pairs]] for fit in others
    ]
    return Estimate(
        margins,
        likelihood.copula(best.theta),
        errors[:-1].reshape(len(stages), -1),
        likelihood.degrees_of_freedom(best.theta),
        errors[-1],
        best.log_likelihood + fixed,
        best.convergence,
        data.y,
        likelihood.boxes(best.theta),
        np.reshape(maxima, (len(others), 1 + likelihood.n_pairs)),
    )


def _problem(likelihood: JointLikelihood, prior_precision: Array) -> PenalisedLikelihood:
    """The margins keep their penalties and bounds. The prior is on the correlations' Fisher z."""
    regressions, n_pairs = likelihood.regressions.values(), likelihood.n_pairs
    limits = np.concatenate(
        [*(each.limits for each in regressions), np.full(n_pairs, _MAX_FISHER_Z)]
    )
    bounds = np.array([-limits, limits])
    if likelihood.df is None:
        bounds = np.column_stack([bounds, DF_UNIT / _DF_RANGE])
    prior = np.diag(np.append(prior_precision, np.zeros(likelihood.n_copula - n_pairs)))
    precision = linalg.block_diag(*(each.precision for each in regressions), prior)
    size = len(precision)

    def derivatives(point: Array) -> tuple[float, Array, Array]:
        return *likelihood.value_and_gradient(point), -np.eye(size)  # BFGS supplies the Hessian

    free = np.ones(size, dtype=bool)
    return PenalisedLikelihood(
        derivatives,
        likelihood.weights.sum(),
        free,
        precision,
        (bounds[0], bounds[1]),
        exact_hessian=False,
    )


def _starting_matrices(correlation: Array, selectors: dict[int, int]) -> Iterator[Array]:
    """Selection often has several maxima, which differ in its correlation."""
    yield correlation
    for pair in selectors.items():
        for rho in _SELECTION_STARTS:
            moved = correlation.copy()
            moved[pair] = moved[pair[::-1]] = rho
            yield moved


def _search(
    likelihood: JointLikelihood,
    problem: PenalisedLikelihood,
    start: Array,
    stopping: Stopping,
    *,
    profile_first: bool,
) -> LikelihoodFit:
    """BFGS from the Hessian at the start. Other margins first adapt to a guessed correlation."""
    if profile_first and likelihood.regressions:
        free = np.arange(start.size) < start.size - likelihood.n_copula
        information = (likelihood.rough_information(start) + problem.precision)[np.ix_(free, free)]
        profile = replace(problem, free=free)
        start = profile.maximize([start], stopping, gain=ROUGH_GAIN, information=information).theta
    is_tight = _is_short_and_exact(likelihood)
    gain = 1e-11 + 1e-13 * problem.n_samples if is_tight else ROUGH_GAIN / 10
    information = likelihood.rough_information(start) + problem.precision
    return problem.maximize([start], stopping, gain=gain, information=information)


def _is_undetermined(likelihood: JointLikelihood, fit: LikelihoodFit) -> Array:
    """The partial correlations that the rows do not keep from 1 and -1."""
    pairs = slice(fit.theta.size - likelihood.n_copula, None)
    z, errors = (part[pairs][: likelihood.n_pairs] for part in (fit.theta, fit.working_errors()))
    return (np.abs(z) + errors > _MAX_FISHER_Z - 1) | (errors > 1)


def _is_short_and_exact(likelihood: JointLikelihood) -> bool:
    """Whether more digits are cheap."""
    return likelihood.is_exact and likelihood.weights.size < _LONG_TABLE


def _with_exact_hessian(
    likelihood: JointLikelihood, problem: PenalisedLikelihood, fit: LikelihoodFit
) -> LikelihoodFit:
    """Find the observed information, and with it take a last, short Newton step."""
    central = _is_short_and_exact(likelihood)
    value, gradient, hessian = likelihood.derivatives(fit.theta, central=central)
    information = problem.precision - hessian
    by_objective = gradient - problem.precision @ fit.theta
    step = inverse(information) @ by_objective
    lower, upper = problem.bounds or (-np.inf, np.inf)
    is_inside = np.all((lower <= fit.theta + step) & (fit.theta + step <= upper))
    if not (likelihood.is_exact and is_inside and step @ by_objective < ROUGH_GAIN / 10):
        return replace(fit, information=information)
    value += step @ (gradient + hessian @ step / 2)
    return replace(fit, theta=fit.theta + step, log_likelihood=value, information=information)


def _distinct(likelihood: JointLikelihood, fits: list[LikelihoodFit]) -> list[LikelihoodFit]:
    """The best search, and then any others that converged to different interior points."""
    best, *others = sorted(fits, key=lambda fit: -np.nan_to_num(fit.objective, nan=-np.inf))
    maxima = [best]
    for fit in others:
        correlation = likelihood.correlation(fit.theta)
        distance = min(np.abs(correlation - likelihood.correlation(m.theta)).max() for m in maxima)
        is_interior = not fit.at_bound[-likelihood.n_copula :][: likelihood.n_pairs].any()
        # On a ridge, searches end apart at the same height.
        is_lower = maxima[-1].objective - fit.objective > ROUGH_GAIN
        if fit.convergence.converged and is_interior and is_lower and distance > _SAME_MAXIMUM:
            maxima.append(fit)
    return maxima
