"""What a log shows by calendar period and cohort, and the series that are forecast from it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._numerics.optimize import maximize
from ..._reading.dates import DAY
from ..._runtime import Array, stored
from .._data.time_units import TimeSpan
from .._dynamic.setup import period_starts
from .series import TotalsSeries

_MAX_PERIODS, _MIN_DAYS = 3000, 14
_N_RECENT_DAYS = 30  # with orders, which show how long a pause is usual
_BUSY = 10  # purchases in a typical period, at which one with none is an outage
_MAX_OLD_FRACTION, _N_KEPT = 0.3, 3


def period_edges(first: float, count: int, freq: str) -> Array:
    """The first day of the period that holds a day, and of the next ``count`` periods."""
    length = TimeSpan.read(freq, "freq").microseconds // DAY + 3
    starts = period_starts(first - length, first + (count + 1) * length, freq)[1:-1]
    return starts[np.searchsorted(starts, first, "right") - 1 :][: count + 1].astype(float)


@stored("freq edges start origin new_customers purchases revenue squares")
@dataclass(frozen=True, eq=False)
class PastTotals:
    """The n periods that a log touches. A cohort is the period of a first purchase.

    Attributes
    ----------
    freq : str
        The length of a period.
    edges : ndarray of shape (n + 1,)
        The days, from 1970, on which they start.
    start, origin : float
        The first day observed, and the first that is not.
    new_customers, purchases, squares : ndarray of shape (n,)
        The counts, and the sums of the squared amounts.
    revenue : ndarray of shape (n, n)
        By cohort and period.
    """

    freq: str
    edges: Array
    start: float
    origin: float
    new_customers: Array
    purchases: Array
    revenue: Array
    squares: Array

    @classmethod
    def of(
        cls, days: Array, amounts: Array, counts: Array, end: float, freq: str, is_end_given: bool
    ) -> Self:
        """From the purchases, one customer after another.

        A few days without orders at either end of the log belong to it, if such a pause is usual.
        """
        start, origin = np.floor(days.min()), np.floor(end) + 1
        n_periods = int((origin - start) * DAY / TimeSpan.read(freq, "freq").microseconds) + 2
        if n_periods > _MAX_PERIODS:
            raise ValueError(
                f"The log spans {n_periods:,} periods of freq={freq!r}, and the limit is "
                f"{_MAX_PERIODS:,}. Use a longer freq, or correct the earliest dates."
            )
        edges = period_edges(start, n_periods, freq)
        edges = edges[: np.searchsorted(edges, origin) + 1]
        offsets = (days - start).astype(np.int64)
        pauses = np.diff(np.flatnonzero(np.bincount(offsets)), prepend=-1) - 1
        start = edges[0] if start - edges[0] <= pauses[:_N_RECENT_DAYS].max() else start
        if not is_end_given and edges[-1] - origin <= pauses[-_N_RECENT_DAYS:].max():
            origin = edges[-1]
        n, periods = edges.size - 1, np.searchsorted(edges, days, "right") - 1
        cohorts = periods[np.cumsum(counts) - counts]
        revenue = np.bincount(np.repeat(cohorts * n, counts) + periods, amounts, n * n)
        totals = np.bincount(cohorts, None, n), np.bincount(periods, None, n)
        squares = np.bincount(periods, amounts**2, n)
        return cls(
            freq, edges, float(start), float(origin), *totals, revenue.reshape(n, n), squares
        )

    @property
    def n_complete(self) -> int:
        """The periods before the first that is forecast."""
        return self.purchases.size - int(self.origin < self.edges[-1])

    @property
    def is_complete(self) -> Array:
        """The periods that were observed whole."""
        return (self.edges[:-1] >= self.start) & (self.edges[1:] <= self.origin)

    @property
    def observed_edges(self) -> Array:
        """The edges, up to the end of the log."""
        return np.minimum(self.edges, self.origin)

    @property
    def is_usable(self) -> Array:
        """Those of them that were no outage, and a last one of which two weeks were observed."""
        is_long = (self.edges[:-1] >= self.start) & (np.diff(self.observed_edges) >= _MIN_DAYS)
        is_open = (self.purchases > 0) | (np.median(self.purchases) < _BUSY)
        return (self.is_complete | is_long) & is_open

    def future_edges(self, horizon: int) -> Array:
        """Those of the forecast's periods. The first may have begun."""
        return period_edges(self.edges[self.n_complete], horizon, self.freq)

    def revenue_series(self) -> TotalsSeries:
        """A sum of orders has the variance of their squares' sum."""
        totals = self.revenue.sum(axis=0)
        dispersions = self.squares[totals > 0] / totals[totals > 0]
        return self._series(totals, float(np.median(dispersions)), self.is_usable)

    def purchase_series(self) -> TotalsSeries:
        """Their counts are at least as variable as Poisson ones."""
        return self._series(self.purchases, 1.0, self.is_usable)

    def arrival_series(self, old: Array) -> TotalsSeries:
        """Net of the ``old`` customers who only look new, and without the periods they fill."""
        is_kept = self.is_usable & (old <= _MAX_OLD_FRACTION * (self.new_customers + 1))
        is_kept[np.flatnonzero(self.is_usable)[-_N_KEPT:]] = True
        return self._series(np.maximum(self.new_customers - old, 0), 1.0, is_kept)

    def first_seen(self, edges: Array, r: float, alpha: float) -> Array:
        """The probability that a customer from before the log first buys in each period.

        Their rate per day is gamma (r, alpha).
        """
        return -np.diff((1 + np.maximum(edges - self.start, 0) / alpha) ** -r)

    def count_old_customers(self, r: float, alpha: float) -> float:
        """Their number, by Poisson regression of the first-time buyers on that and on a line."""
        rows, edges = self.purchases > 0, np.clip(self.edges, self.start, self.origin)
        rising = np.linspace(0, 1, rows.size)
        design = np.column_stack(
            [self.first_seen(edges, r, alpha), np.diff(edges)[:, None] * np.c_[rising, 1 - rising]]
        )
        sizes, counts = design[rows].sum(axis=0) + 1e-300, self.new_customers[rows]
        design, fractions = design[rows] / sizes, counts / counts.sum()

        def derivatives(weights: Array) -> tuple[float, Array, Array]:
            means = design @ weights
            value = fractions @ np.log(means) - weights.sum()
            return (
                value,
                design.T @ (fractions / means) - 1,
                -(design.T * fractions / means**2) @ design,
            )

        bounds = np.full(3, 1e-9), np.ones(3)
        optimum = maximize(
            None, np.full(3, 1 / 3), bounds, tolerance=1e-10, derivatives=derivatives
        )
        return float(optimum.point[0] * counts.sum() / sizes[0])

    def _series(self, totals: Array, dispersion: float, rows: Array) -> TotalsSeries:
        edges = np.column_stack([self.edges[:-1], self.observed_edges[1:]])
        return TotalsSeries(edges, totals, dispersion).take(rows)
