"""Fitting the dynamic model, and selecting the components that the data support."""

from dataclasses import replace
from itertools import product

import numpy as np

from ..._numerics.maximum_likelihood import ROUGH_GAIN
from ..._numerics.optimize import Stopping
from ..._numerics.tally import systematic_sample, tally
from ..._runtime import Array, warn
from ...exceptions import IdentificationWarning
from .._data.closures import find_outages, warn_of_outages
from .._data.histories import Histories
from .._data.layout import CustomerLayout
from .._models.diagnostics import FitStatistics
from .._models.purchase_estimation import (
    blank_fit,
    fit_purchases,
    maximize_purchase_likelihood,
    with_estimates,
)
from .customers import DatedHistories
from .empirical_bayes import best_prior, prior_precision, profiled_information
from .fit import DynamicFit, filter_and_forecast
from .objective import DynamicCandidate, interior_start, sum_scores
from .parameters import BOUNDED, COMPONENTS, MONTHLY, YEAR, month_features, month_starts

AUTO_MAX_SAMPLES, _PILOT_SIZE = 20_000, 1000
# In much less than a year, a part of a season would pass for a trend.
FEWEST_DAYS = {"season": 14 * YEAR / 12, "trend": 11 * YEAR / 12}
_MOST_MONTHS = 120
_LOG_BAYES_FACTOR = 2.0  # what a season or a trend must add to the log marginal likelihood
_SHAPE_PRECISION = 0.01  # a weak prior on log r and log s, which ends a search along a ridge
_MOST_OVERPREDICTION = 1.5  # real logs give 0.9 to 1.1, unless their purchases come in bursts
_FINE_GAIN = 1e-4  # in total log-likelihood
_INDIVIDUAL = ("regularity", "drift")  # the components that act on each customer separately


def fit_dynamic(
    start: DynamicFit,
    customers: Histories,
    weights: Array,
    l2: float,
    wanted: dict[str, bool | None],
    stopping: Stopping,
    max_samples: float,
    name: str,
    known_outages: list[tuple[str, str]],
) -> tuple[DynamicFit, FitStatistics]:
    """Select the components and estimate them. None in ``wanted`` stands for "auto".

    The selection and the information use at most ``max_samples`` customers. The last search uses
    them all.
    """
    customers, weights = customers.merged(weights)
    fit, free, centre = _stationary_start(start, customers, weights, l2, stopping.max_iter)
    everyone = fit.in_days(customers)
    everyone.check_open(fit.closed)
    if not known_outages and customers.acquisition is not None and customers.times is not None:
        known_outages = _find_outages(everyone, weights, fit.closed)
    warn_of_outages(known_outages)
    subsample, counts = everyone, weights
    if is_subsampled := len(customers) > max_samples:
        subsample, counts = _subsample(fit, customers, weights, int(max_samples))
    scale = weights.sum() / counts.sum()
    precision = np.pad(fit.design.ridge(l2), (0, fit.psi.size)) / scale
    precision[0, 0] = precision[2, 2] = _SHAPE_PRECISION
    is_large = counts.size > 4 * _PILOT_SIZE
    pilot = _subsample(fit, customers, weights, _PILOT_SIZE) if is_large else None
    model = DynamicCandidate(fit, subsample, counts, free, precision, centre, stopping, pilot)
    n_days = everyone.observation_end.max() - everyone.acquisition.min()
    model = _select_components(model, wanted, n_days)

    if not model.fit.uses_times:
        stationary, statistics = fit_purchases(
            start, customers.rows, weights, l2, stopping, name, model.convergence
        )
        factor = np.pad(np.asarray(stationary.covariance_factor), ((0, 0), (0, fit.psi.size)))
        errors = np.pad(stationary.errors, (0, fit.psi.size))
        return replace(stationary, end=fit.end, errors=errors, covariance_factor=factor), statistics

    gain = ROUGH_GAIN if is_subsampled else _FINE_GAIN
    model = model.maximized(gain)
    information = model.likelihood().numerical_information(model.estimate) * scale
    model = replace(model, dated=everyone, weights=weights, precision=model.precision * scale)
    optimum = model.maximize(gain, information)
    information = _with_bounds_held(information, optimum.free, optimum.at_bound, fit.theta.size)
    # Differences of the gradient are less accurate than an analytic Hessian.
    optimum = replace(optimum, information=information, noise=1e-8 * weights.sum() + 1e-3)

    components = tuple(key for key in (*COMPONENTS, "calendar") if key in model.fit.components)
    fit = with_estimates(replace(model.fit_at(optimum.theta), components=components), optimum, name)
    n_params = int(optimum.free.sum()) - ("season" in components)  # the months sum to 0
    log_likelihood = sum_scores(fit, everyone, weights).log_likelihood
    return fit, FitStatistics(log_likelihood, n_params, optimum.convergence)


def _subsample(
    fit: DynamicFit, customers: Histories, weights: Array, size: int
) -> tuple[DatedHistories, Array]:
    indices, counts = np.unique(systematic_sample(weights, size), return_counts=True)
    return fit.in_days(customers.take(indices)), counts.astype(float)


def _find_outages(dated: DatedHistories, weights: Array, closed: Array) -> list[tuple[str, str]]:
    counts = np.append(weights, np.repeat(weights, np.diff(dated.offsets)))
    days, orders, _ = tally(np.floor(np.append(dated.acquisition, dated.purchase_days)), counts)
    return find_outages(days, orders, closed)


def _stationary_start(
    start: DynamicFit, customers: Histories, weights: Array, l2: float, max_iter: int
) -> tuple[DynamicFit, Array, Array]:
    """A start at the plain Pareto/NBD's estimate, the free mask, and the middles of the bounds."""
    plain = blank_fit("pareto", CustomerLayout(start.layout.history, [], [[], []], False))
    plain, rows = replace(plain, workers=start.workers), customers.rows[:, :3]
    plain, optimum = maximize_purchase_likelihood(plain, rows, weights, 0.0, Stopping(max_iter))
    dated = start.in_days(customers)

    # Time-varying features are standardised over days that are spread through the histories.
    varying = _sampled_features(dated)
    rounds = len(varying) // len(dated.static)
    features = np.hstack([np.tile(dated.static, (rounds, 1)), varying])
    design, free = start.design.fit_in_place(features, np.tile(weights, rounds), penalised=l2 > 0)
    free = np.append(free, np.zeros(start.psi.size, bool))
    centre = np.zeros(free.size)
    centre[[1, 3]] = np.log(plain.mean_age)
    fit = replace(
        start,
        theta=interior_start(design.start(optimum.theta), centre),
        means=design.means,
        scales=design.scales,
        mean_age=plain.mean_age,
        end=float(dated.observation_end.max()),
    )
    return fit, free, centre


def _select_components(
    model: DynamicCandidate, wanted: dict[str, bool | None], n_days: float
) -> DynamicCandidate:
    """Drift and regularity are judged with the months in place, or a season would pass for them."""
    monthly = _monthly_candidates(wanted, n_days)
    forced = [name for name in _INDIVIDUAL if wanted[name]]
    model = model.with_components(monthly + forced).with_monthly_prior(prior_precision())
    model = _select_by_bic(
        model.maximized(), [name for name in _INDIVIDUAL if wanted[name] is None]
    )
    if forced and (ratio := _overprediction(model)) > _MOST_OVERPREDICTION:
        warn(
            f"With {' and '.join(forced)}, the model expects {ratio:.1f} times the purchases that "
            "these customers made, so its forecasts will run high. That happens when purchases "
            "come in bursts. Use 'auto', or a longer merge in summarize_transactions.",
            IdentificationWarning,
        )
    return _select_by_marginal_likelihood(model, wanted) if monthly else model


def _select_by_bic(model: DynamicCandidate, optional: list[str]) -> DynamicCandidate:
    """Forward selection by BIC, and one backward step, as one component can mimic the other.

    With bursts of purchases, a component can fit better and yet overpredict. It is then left out.
    """
    # Each counts as two parameters: a level, and a dispersion or a speed.
    penalty = np.log(max(model.weights.sum(), 20))
    added: list[str] = []
    for name in model.fit.workers.progress(optional, len(optional), "choosing components"):
        larger = model.with_components([name]).maximized()
        model = replace(model, convergence=larger.convergence)
        is_better = larger.objective - model.objective > penalty
        if is_better and _overprediction(larger) <= _MOST_OVERPREDICTION:
            model, added = larger, [*added, name]
    for name in added if len(added) > 1 else []:
        smaller = model.without_components([name]).maximized()
        if model.objective - smaller.objective <= penalty:
            return smaller
        model = replace(model, convergence=smaller.convergence)
    return model


def _overprediction(model: DynamicCandidate) -> float:
    """The mean purchases that the model expects from acquisition to T, over the observed mean."""
    fit, dated, size = model.fit, model.dated, 500
    order = np.argsort(dated.ages, kind="stable")
    indices = order[systematic_sample(model.weights[order], size)]
    new = replace(
        dated,
        acquisition=dated.acquisition[indices],
        ages=np.zeros(size),
        offsets=np.zeros(size + 1, np.int64),
        static=dated.static[indices],
        path=dated.path[indices],
    )
    arrays = fit.multipliers(dated), fit.population(), fit.customer_arrays(new)
    means = filter_and_forecast("expected_purchases", *arrays, dated.ages[indices, None], 0.0)
    return float(means.mean() / np.average(np.diff(dated.offsets), weights=model.weights))


def _monthly_candidates(wanted: dict[str, bool | None], days: float) -> list[str]:
    """Which of the season and the trend are asked for, or could show in a log of this length."""
    if days < FEWEST_DAYS["season"] and wanted["season"] is not False:
        outcome = "rests on one look at each month" if wanted["season"] else "is left out"
        warn(
            f"The log spans {days / YEAR * 12:.1f} months, which is too short to show a season, so "
            f"that {outcome}. It takes 14 months, and better two years. Give known peaks in a "
            "calendar, or set season=False.",
            IdentificationWarning,
        )
    return [
        name
        for name, fewest in FEWEST_DAYS.items()
        if wanted[name] or (wanted[name] is None and days >= fewest)
    ]


def _select_by_marginal_likelihood(
    model: DynamicCandidate, wanted: dict[str, bool | None]
) -> DynamicCandidate:
    """Keep the season and the trend where they stand out from transient shocks."""
    fit, dated = model.fit, model.dated
    starts = month_starts(dated.acquisition.min(), dated.observation_end.max())
    features = month_features(starts[-_MOST_MONTHS:], fit.end)
    _, gradient, outer = sum_scores(fit, dated, model.weights, len(features))
    nuisance, months = model.free.copy(), slice(model.free.size, None)
    nuisance[fit.theta.size :][MONTHLY] = False
    rest = np.flatnonzero(nuisance)
    others = outer[np.ix_(rest, rest)] + model.precision[np.ix_(rest, rest)]
    information = profiled_information(
        gradient[months], outer[months, months], outer[rest, months], others
    )
    score = gradient[months] + information @ features @ fit.psi[MONTHLY]  # at no effect

    options = [
        (False, True) if wanted[name] is None and name in fit.components else (bool(wanted[name]),)
        for name in FEWEST_DAYS
    ]
    priors = {pair: best_prior(score, information, features, *pair) for pair in product(*options)}
    best = max(priors, key=lambda pair: priors[pair].value - _LOG_BAYES_FACTOR * sum(pair))
    dropped = [name for name, kept in zip(FEWEST_DAYS, best, strict=True) if not kept]
    return model.without_components(dropped).with_monthly_prior(priors[best].precision)


def _sampled_features(dated: DatedHistories) -> Array:
    """The calendar's features at golden-ratio points of each history, round after round."""
    if not dated.varying.size:
        return np.zeros((dated.acquisition.size, 0))
    rounds = int(np.clip(500_000 // dated.acquisition.size, 1, 1000))
    fractions = (np.arange(rounds * dated.acquisition.size) * (np.sqrt(5) - 1) / 2) % 1
    days = dated.acquisition + dated.ages * fractions.reshape(rounds, -1)
    calendar, first = dated.calendar, dated.acquisition.min()
    length = days.max() - first + 2
    owners = np.repeat(np.arange(calendar.path_offsets.size - 1), np.diff(calendar.path_offsets))
    keys = owners * length + np.clip(calendar.starts - first, 0, length - 1)
    return dated.varying[
        np.searchsorted(keys, (dated.path * length + days - first).ravel(), "right") - 1
    ]


def _with_bounds_held(information: Array, free: Array, at_bound: Array, size: int) -> Array:
    """An estimate on its bound need not be a stationary point, so its cross terms are dropped."""
    entries = np.flatnonzero(free) - size
    held = at_bound[free] & (entries >= BOUNDED.start) & (entries < BOUNDED.stop)
    apart = np.where(held[:, None] | held, 0.0, information)
    return apart + np.diag(np.abs(np.diag(information)) * held)
