"""Maximum likelihood for order values that move, with components chosen by BIC."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._numerics.maximum_likelihood import ROUGH_GAIN, LikelihoodFit, PenalisedLikelihood
from ..._numerics.optimize import Stopping
from ..._numerics.tally import distinct_rows, systematic_sample
from ..._runtime import Array, warn
from ...exceptions import IdentificationWarning
from .._dynamic.estimation import FEWEST_DAYS
from .._dynamic.parameters import YEAR
from .._models.diagnostics import FitStatistics
from .._models.effects import LogLinearParameter
from .._models.spend_estimation import SPEND_HINT
from .filter import LevelParams, log_densities_and_gradients
from .fit import DRIFT, FIRST, MONTH_EFFECTS, N_FIXED, PLACES, DynamicSpendFit, months_of
from .orders import DatedAmounts

_MAX_ORDERS = 200_000  # in the fit, unless max_samples is set
_FIRST_DRIFT = 0.1


class DynamicSpendLikelihood:
    """The log-likelihood, its gradient, and minus the outer product of the customers' scores."""

    def __init__(self, orders: DatedAmounts, weights: Array, end: float):
        self.orders, self.weights = orders, weights
        self.design = np.column_stack(
            [
                orders.is_first,
                (orders.days - end) / YEAR,
                MONTH_EFFECTS[months_of(orders.days)],
                orders.features[orders.owners],
            ]
        )
        cells = np.ones(orders.days.size), (orders.owners, np.arange(orders.days.size))
        self.by_customer = sparse.csr_array(cells, (weights.size, orders.days.size))

    def __call__(self, theta: Array, has_drift: bool) -> tuple[float, Array, Array]:
        """At the working parameters."""
        p, k_0, mean, drift = np.exp(theta[: DRIFT + 1])
        params = LevelParams(p, k_0, mean, has_drift * drift)
        logs = np.clip(self.design @ theta[FIRST:], -50, 50)
        z = self.orders.amounts * np.exp(-logs)
        values, gradients = log_densities_and_gradients(params, self.orders.intervals, z)
        by_slope = self.by_customer.multiply(-1 - gradients[:, -1]).tocsr() @ self.design
        scores = np.hstack([self.by_customer @ gradients[:, :-1], by_slope])
        value = self.weights @ self.orders.totals(values - logs)
        return float(value), self.weights @ scores, -(scores.T * self.weights) @ scores


def fit_dynamic_spend(
    effects: LogLinearParameter,
    orders: DatedAmounts,
    weights: Array,
    wanted: dict[str, bool | None],
    stopping: Stopping,
    max_samples: float | None,
) -> tuple[DynamicSpendFit, FitStatistics]:
    """``wanted`` says whether each component is in, or None if that is to be chosen."""
    end, total = float(orders.ends[weights > 0].max()), weights[orders.counts > 0].sum()
    orders, weights = _sample(orders, weights * (orders.counts > 0), max_samples)
    by_order, z = weights[orders.owners], orders.features.copy()
    design, free_slopes = effects.design(1, "spend", 0, 1).fit_in_place(z, weights)
    unit = np.exp(np.average(np.log(orders.amounts), weights=by_order))
    scaled = replace(orders, amounts=orders.amounts / unit, features=z)
    likelihood, span = DynamicSpendLikelihood(scaled, weights, end), np.ptp(orders.days)

    def problem(components: list[str]) -> PenalisedLikelihood:
        free = np.append(np.arange(N_FIXED) < DRIFT, free_slopes[1:])
        free[FIRST] = 0 < orders.is_first.mean() < 1
        for name in components:
            free[PLACES[name]] = True
        return PenalisedLikelihood(
            lambda theta: likelihood(theta, "drift" in components),
            weights.sum(),
            free,
            None,
            None,
            False,
        )

    components = [name for name in PLACES if wanted[name]]
    start = np.append(np.log([3, 3, 1.3, _FIRST_DRIFT]), np.zeros(likelihood.design.shape[1]))
    best = problem(components).maximize([start], stopping, gain=ROUGH_GAIN)
    searches = best.as_preliminary
    for name in _candidates(wanted, span):
        larger = problem([*components, name]).maximize([best.theta], stopping, gain=ROUGH_GAIN)
        searches = searches.followed_by(larger.as_preliminary)
        if _bic(larger, weights.sum()) < _bic(best, weights.sum()):
            best, components = larger, [*components, name]
    final = problem(components)
    information = final.numerical_information(best.theta)
    best = final.maximize([best.theta], stopping, gain=1e-6, information=information)
    best = replace(best, information=final.numerical_information(best.theta)).after(searches)
    best.warn_if_unreliable("DynamicSpendRegressor", ["p", "q", "gamma"], SPEND_HINT)

    theta = best.theta + np.log(unit) * (np.arange(start.size) == 2)
    month_weights = np.ones(12)
    if "season" in components:
        month_weights += np.bincount(months_of(orders.days), by_order, 12)
        month_weights /= np.bincount(months_of(np.arange(end - span, end + 1)), None, 12) + 1
    effects, ordered = replace(effects, means=design.means), tuple(sorted(components))
    errors = best.working_errors(), best.covariance_factor()
    fit = DynamicSpendFit(theta, ordered, effects, design.scales, end, None, month_weights, *errors)
    log_likelihood = (best.log_likelihood - by_order.sum() * np.log(unit)) * total / weights.sum()
    statistics = FitStatistics(log_likelihood, int(best.free.sum()), best.convergence)
    return fit.calibrated(orders, weights), statistics


def _bic(fit: LikelihoodFit, n_customers: float) -> float:
    return float(fit.free.sum() * np.log(n_customers) - 2 * fit.log_likelihood)


def _candidates(wanted: dict[str, bool | None], days: float) -> list[str]:
    """The components to choose on, of those that so long a log can show."""
    if wanted["season"] and days < FEWEST_DAYS["season"]:
        warn(
            f"The log spans {days / YEAR * 12:.1f} months, so the season of order values rests on "
            "one look at each month, or none. It takes 14 months. Set season=False.",
            IdentificationWarning,
        )
    return [name for name in PLACES if wanted[name] is None and days >= FEWEST_DAYS.get(name, 1)]


def _sample(
    orders: DatedAmounts, weights: Array, max_samples: float | None
) -> tuple[DatedAmounts, Array]:
    """The distinct customers, or a systematic sample of them, in an order that their orders fix."""
    rows = np.flatnonzero(weights)
    sums = [orders.totals(values)[rows] for values in (orders.days, orders.amounts * orders.days)]
    first, inverse = distinct_rows(
        np.column_stack([*sums, orders.counts[rows], orders.features[rows]])
    )
    rows, weights = rows[first], np.bincount(inverse, weights[rows])
    size = _MAX_ORDERS / orders.counts[rows].mean() if max_samples is None else max_samples
    if rows.size > (size := max(size, 2)):
        chosen, weights = np.unique(systematic_sample(weights, int(size)), return_counts=True)
        rows = rows[chosen]
    return orders.take(rows), weights.astype(float)
