"""A fitted dynamic model, and its forecasts."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from ..._numerics.tally import is_whole
from ..._runtime import Array, chunks, stored, warn
from ...exceptions import DataWarning
from .._data.closures import NONE_CLOSED
from .._data.histories import Histories
from .._data.layout import CustomerLayout
from .._data.tables import CustomerTable
from .._data.time_units import name_of
from .._models.purchase_fit import PurchaseFit
from . import forecasts
from .calendar import CalendarTable, check_covered
from .customers import DatedHistories, days_in, read_history
from .interpolation import interpolate, knots_of, smooth_pieces
from .likelihood import filter_customers
from .parameters import (
    BOUNDED,
    DRIFT,
    MONTHLY,
    NOISE,
    SEASON,
    SHAPES,
    YEAR,
    month_features,
    month_starts,
    psi_tables,
    shape_probabilities,
    stationary_psi,
)
from .segments import CustomerArrays, PopulationParams, RateMultipliers
from .simulate import draw_purchases

_MIN_TASKS, _TASK_SIZES = 8, (125, 1000)  # in customers
_ALL = slice(None)
_MOST_MASSES = 2**22  # at a time
_LEAST_TAIL = 1e-6  # the masses sum to 1 within less than this


@stored("parts=psi components end n_static")
@dataclass(frozen=True, eq=False)
class DynamicFit(PurchaseFit):
    """A fitted Pareto/NBD with time-varying rates, drift and Erlang inter-purchase times.

    ``errors`` and ``covariance_factor`` cover ``theta`` and then ``psi``.

    Attributes
    ----------
    psi : ndarray of shape (22,)
        The added parameters, laid out as in ``parameters``.
    components : tuple of str
        Those of "season", "trend", "drift", "regularity" and "calendar" that are in use.
    end : float
        The end of the data, in days from 1970. The trend is 0 there.
    n_static : int
        How many of the layout's covariates are in X. The others are in the calendar.
    calendar, closed : frame or None, and ndarray of shape (n_runs, 2)
        The estimator's present calendar and closed days. They are not stored.
    """

    psi: Array = field(default_factory=stationary_psi)
    components: tuple[str, ...] = ()
    end: float = 0.0
    n_static: int = 0
    calendar: Any = None
    closed: Array = field(default_factory=NONE_CLOSED.copy)

    @property
    def unit_days(self) -> float:
        """The length of the unit of T, in days."""
        return days_in(self.unit or "W")

    @property
    def static(self) -> CustomerLayout:
        """The layout of the time-invariant columns, which are those of X."""
        return replace(self.layout, covariates=self.layout.covariates[: self.n_static])

    @property
    def uses_dates(self) -> bool:
        """Whether the date of acquisition matters."""
        return bool({"season", "trend", "calendar"} & set(self.components) or self.closed.size)

    @property
    def uses_times(self) -> bool:
        """Whether the time of each repeat purchase matters."""
        return bool(self.components or self.closed.size)

    def estimates(self) -> pd.DataFrame:
        """The summary of the parameters, the slopes and the components in use."""
        size = self.theta.size
        errors, covariance_factor = self.errors[size:], np.asarray(self.covariance_factor)[:, size:]
        return pd.concat(
            [super().estimates(), *psi_tables(self.psi, errors, covariance_factor, self.components)]
        )

    def shifted(self, step: Array) -> Self:
        """The fit with ``theta`` and ``psi`` moved by ``step``, for the delta method."""
        psi = self.psi + step[self.theta.size :]
        psi[BOUNDED] = np.maximum(psi[BOUNDED], 0)
        return replace(self, theta=self.theta + step[: self.theta.size], psi=psi)

    def read(self, model: BaseEstimator, X: Any) -> Histories:
        """Customers with a history, in the fit's unit."""
        table = CustomerTable(X, model)
        rows = self.static.read(model, table)
        customers, unit = read_history(table, rows, self.uses_dates, self.uses_times)
        if unit is not None and (ratio := days_in(unit) / self.unit_days) != 1:
            warn(
                f"X is in {name_of(unit)}, but the model was fitted in {name_of(str(self.unit))}. "
                "Its times were converted; horizons and rates are still in the model's unit.",
                DataWarning,
            )
            x, recency, ages = rows[:, :3].T
            times = None if customers.times is None else customers.times * ratio
            customers = customers.with_purchases(x, recency * ratio, ages * ratio, times)
        customers = self.with_calendar(customers, table)
        if self.closed.size:
            self.in_days(customers).check_open(self.closed)
        return customers

    def read_new(self, model: BaseEstimator, X: Any) -> Histories:
        """New customers, from their covariates alone."""
        table = None if X is None else CustomerTable(X, model)
        return self.with_calendar(Histories(self.static.read_new(model, X)[0]), table)

    def with_calendar(
        self, customers: Histories, table: CustomerTable | None, fitting: bool = False
    ) -> Histories:
        """The customers, each with their covariate path."""
        varying = self.layout.covariates[self.n_static :]
        if not varying:
            return customers
        by_day = bool(is_whole(np.asarray(customers.acquisition if fitting else self.end)).all())
        calendar, path = CalendarTable(self.calendar).read(varying, by_day, table, fitting)
        path = np.zeros(len(customers), np.int64) if path is None else path
        return replace(customers, calendar=calendar, path=path)

    def log_likelihoods(self, customers: Histories) -> Array:
        """Each customer's log-likelihood, with densities per unit of T."""
        values = self._each("log_likelihoods", customers, None)
        return values + customers.frequency * np.log(self.unit_days)

    def alive(self, customers: Histories, after: Array) -> Array:
        """P(alive ``after`` units of T past the forecast origin | history)."""
        return np.minimum(self._each("survival", customers, after), 1)

    def purchases(self, customers: Histories, horizons: Array, rate: float) -> Array:
        """The expected purchases, discounted at ``rate``."""
        rate /= self.unit_days
        means = self._each("expected_purchases", customers, horizons[:, None], rate)[:, 0]
        endless = np.isinf(horizons) & (rate == 0) & (self.theta[2] <= 0)
        return self._explain_infinite(np.where(endless, np.inf, means))

    def purchases_within(self, customers: Histories, horizons: Array) -> Array:
        """In one pass of the filter."""
        return self._each("expected_purchases", customers, horizons, 0.0)

    def open_days(self, edges: Array) -> Array:
        """Less the closed runs."""
        return np.diff(edges - np.clip(edges[:, None], *self.closed.T).sum(axis=1))

    def cumulative_purchases(
        self, customers: Histories, weights: Array, days: Array, max_days: float
    ) -> Array:
        """The total expected purchases before each of ``days``, at most ``max_days`` ahead."""
        dated = self.in_days(customers)
        origins, multipliers = dated.forecast_origin, self.multipliers(dated, days[-1])
        steps = multipliers.month_starts, multipliers.step_starts, multipliers.closures
        pieces = smooth_pieces(days, np.concatenate([*steps, origins + max_days]), origins.max())
        knots, totals = knots_of(pieces, days.size), np.zeros(days.size)
        for part in chunks(len(customers), _MOST_MASSES // knots.size):
            batch = customers.take(np.arange(part.start, part.stop))
            horizons = np.clip(days[knots] - origins[part, None], 0, max_days) / self.unit_days
            totals[knots] += weights[part] @ self.purchases_within(batch, horizons)
        return np.maximum.accumulate(interpolate(pieces, days, totals))

    def pmf(self, customers: Histories, horizons: Array, max_count: int) -> Array:
        """P(0), ..., P(max_count) purchases within the horizons, of shape (n, max_count + 1)."""
        return self._each("pmf", customers, horizons[:, None], max_count)

    def quantiles(
        self, customers: Histories, horizons: Array, tail_levels: list[float]
    ) -> list[Array]:
        """For each tail level, the smallest counts that are exceeded with at most that level."""
        counts = np.empty((len(tail_levels), len(customers)))
        for rows, pmf in self.pmf_to_tail(customers, horizons, min(tail_levels)):
            tails = 1 - np.cumsum(pmf, axis=1)
            counts[:, rows] = [
                (tails > max(level, _LEAST_TAIL)).sum(axis=1) for level in tail_levels
            ]
        return list(counts)

    def pmf_to_tail(
        self, customers: Histories, horizons: Array, tail_level: float
    ) -> Iterator[tuple[Array, Array]]:
        """The quantile has no formula, so longer and longer tables are tried."""
        pending, max_count = np.arange(len(customers)), 7
        while pending.size:
            if max_count > _MOST_MASSES:
                raise ValueError(
                    f"Row {pending[0]} may make over {max_count // 4:,} purchases, which is the "
                    "limit. Shorten the horizon."
                )
            is_short = np.zeros(pending.size, dtype=bool)
            for part in chunks(pending.size, _MOST_MASSES // max_count):
                rows = pending[part]
                pmf = self.pmf(customers.take(rows), horizons[rows], max_count)
                is_short[part] = 1 - np.cumsum(pmf, axis=1)[:, -1] > max(tail_level, _LEAST_TAIL)
                if not is_short[part].all():
                    yield rows[~is_short[part]], pmf[~is_short[part]]
            pending, max_count = pending[is_short], 4 * max_count

    def simulate(self, new: Histories, ages: Array, rng: np.random.Generator) -> Histories:
        """Histories for new customers."""
        counts, times = self.simulate_times(new, ages, rng)
        recency = np.append(0.0, times)[np.cumsum(counts)] * (counts > 0)
        drawn = new.with_purchases(counts, recency, ages, times)
        return replace(drawn, acquisition=self.in_days(drawn).acquisition)

    def simulate_times(
        self, new: Histories, ages: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Simulated frequencies of new customers, and the times of all their repeat purchases."""
        dated, population = self.in_days(new.with_purchases(0, 0, ages)), self.population()
        shapes = rng.choice(population.shapes, len(new), p=population.shape_probs)
        multipliers, arrays = self.multipliers(dated), self.customer_arrays(dated)
        counts, times = draw_purchases(multipliers, population, arrays, shapes, rng)
        return counts, np.minimum(times / self.unit_days, np.repeat(ages, counts))

    def in_days(self, customers: Histories) -> DatedHistories:
        """The histories in days, with standardised features."""
        return DatedHistories.of(customers, self.unit_days, self.end, self.means, self.scales)

    def population(self) -> PopulationParams:
        """The parameters that all customers share, per day."""
        (r, s), probs = np.exp(self.theta[[0, 2]]), shape_probabilities(self.psi)
        variance, reversion = self.psi[DRIFT] / YEAR
        noise, used = self.psi[NOISE].item(), probs > 0
        return PopulationParams(r, s, variance, reversion, noise, SHAPES[used], probs[used])

    def multipliers(
        self, dated: DatedHistories, last: float | None = None, by_month: bool = False
    ) -> RateMultipliers:
        """a(t) and c(t) up to the day ``last``, or else to the end of the histories.

        Months are kept apart only if they differ, or with ``by_month``.
        """
        months, monthly = np.array([-np.inf]), np.ones(1)
        if by_month or self.psi[MONTHLY].any():
            end = dated.observation_end.max()
            end = end if last is None else min(last, end + forecasts.FARTHEST)
            months = month_starts(dated.acquisition.min(), end)
            logs = month_features(months, self.end) @ self.psi[MONTHLY]
            if last is not None and last > months[-1] + 31:  # the last row stands for all after it
                logs[-1] += np.log(np.exp(self.psi[SEASON]).mean())
                logs[-1] -= month_features(months[-1:], self.end)[0, SEASON] @ self.psi[SEASON]
            monthly = _bounded_exp(logs)
        # Dividing alpha or beta multiplies the rate.
        purchase, dropout = _bounded_exp(
            -self._slopes()[:, dated.static.shape[1] :] @ dated.varying.T
        )
        starts, offsets = dated.calendar.starts, dated.calendar.path_offsets
        closures = np.append(-np.inf, self.closed)
        return RateMultipliers(months, monthly, starts, purchase, dropout, offsets, closures)

    def customer_arrays(self, dated: DatedHistories, part: slice = _ALL) -> CustomerArrays:
        """A slice of the customers, each with their alpha and beta in days."""
        logs = self._slopes()[:, : dated.static.shape[1]] @ dated.static[part].T
        alpha, beta = _bounded_exp(logs + self.theta[[1, 3], None]) * self.unit_days
        first, stop, _ = part.indices(dated.ages.size)
        offsets = dated.offsets[first : stop + 1]
        return CustomerArrays(
            acquisition=dated.acquisition[part],
            ages=dated.ages[part],
            forecast_origin=dated.forecast_origin[part],
            alpha=alpha,
            beta=beta,
            path=dated.path[part],
            offsets=offsets - offsets[0],
            times=dated.times[offsets[0] : offsets[-1]],
        )

    def _slopes(self) -> Array:
        """The slopes in log alpha and log beta, of shape (2, n_features)."""
        return self.design.slopes(self.theta)[[1, 3]]

    def _each(self, statistic: str, customers: Histories, ahead: Array | None, *more: Any) -> Array:
        """Filter the customers, and compute a statistic of each for the times ``ahead``."""
        if self.closed.size and customers.acquisition is None and customers.frequency.any():
            # A plot's hypothetical histories have no dates, so none of their days was closed.
            return replace(self, closed=NONE_CLOSED)._each(statistic, customers, ahead, *more)
        dated, horizons = self.in_days(customers), []
        last = dated.observation_end
        if ahead is not None:
            horizons = [np.ascontiguousarray(ahead * self.unit_days)]
            longest = horizons[0].reshape(len(customers), -1)[:, -1]
            last = np.where(longest > 0, dated.forecast_origin + longest, last)
            check_covered(dated.calendar, dated.path, dated.acquisition, last, "forecast")
        shared = statistic, self.multipliers(dated, last.max()), self.population()
        tasks = [
            (*shared, self.customer_arrays(dated, part), *(days[part] for days in horizons), *more)
            for part in customer_tasks(len(customers))
        ]
        return np.concatenate(self.workers.map(filter_and_forecast, tasks, "customers"))


def customer_tasks(n_customers: int) -> list[slice]:
    """Each task's customers. A few thousand make enough tasks to keep the workers equally busy."""
    return chunks(n_customers, int(np.clip(-(-n_customers // _MIN_TASKS), *_TASK_SIZES)))


def filter_and_forecast(
    statistic: str,
    multipliers: RateMultipliers,
    population: PopulationParams,
    customers: CustomerArrays,
    *more: Any,
) -> Array:
    """The customers' "log_likelihoods", or the result of the kernel so named in ``forecasts``.

    Sent by name, a kernel comes from a remote worker's cache. Sent itself, it would compile there.
    """
    filtered = filter_customers(multipliers, population, customers, np.zeros((1, 0)), False)[0]
    if statistic == "log_likelihoods":
        return filtered.log_likelihoods
    population, filtered = forecasts.without_noise(population, filtered)
    return getattr(forecasts, statistic)(multipliers, population, customers, filtered, *more)


def _bounded_exp(logs: Array) -> Array:
    return np.exp(np.clip(logs, -50, 50))
