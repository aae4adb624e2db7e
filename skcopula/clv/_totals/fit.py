"""The forecast of a customer base: by cohort from the customer models, and scaled to its series.

Existing customers' purchases come from their posteriors. Those of new ones are the arrivals,
convolved with a new customer's curve (McCarthy, Fader and Hardie 2017). Both are multiplied by
order values. What moves all customers at once is seen better in the series of totals, so the
result is a weighted mean of the two forecasts.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._runtime import Array, chunks, stored
from .._data.histories import Histories
from .._dynamic.parameters import YEAR
from .._models.purchase_fit import PurchaseFit
from .._models.spend_fit import SpendFit
from .._spend.fit import DynamicSpendFit
from .past import PastTotals
from .series import TotalsSeries

_MAX_CELLS = 2_000_000  # at a time
_SERIES_WEIGHT = 0.75  # for a year, after which it falls by a factor of e each year
_POINTS = np.array([1, 3, 5]) / 6  # of a period
UNIT_DAYS = 7.0  # the summary is in weeks


class Projection(NamedTuple):
    """What is still to come in h periods. Rows of the matrices are the cohorts, past and future."""

    edges: Array  # (h + 1,)
    new_customers: Array  # (h,)
    purchases: Array  # (h,)
    existing: Array  # the revenue of those who have bought, of shape (n_past, h)
    new: Array  # and of those who have not, of shape (h, h)
    root_errors: Array  # the standard deviation of the revenue's square root, of shape (h,)


@stored("now long_run first repeat")
class Spending(NamedTuple):
    """Expected amounts at a multiplier of 1."""

    now: Array  # each customer's
    long_run: Array
    first: float  # a new customer's first purchase
    repeat: float  # and their later ones


@stored("past customers cohorts spending arrivals n_old error_scale")
@dataclass(frozen=True, eq=False)
class CustomerBaseFit:
    """All that a forecast needs beside the two models.

    Attributes
    ----------
    past : PastTotals
        The log, by period.
    customers, cohorts : Histories, and ndarray of shape (n,)
        Each customer's purchase times, and the period of their first.
    spending : Spending
        Their order values.
    arrivals : TotalsSeries
        The new customers by period, net of ``n_old``.
    n_old : float
        The estimated number of customers from before the log.
    error_scale : float
        The calibration of the intervals.
    """

    past: PastTotals
    customers: Histories
    cohorts: Array
    spending: Spending
    arrivals: TotalsSeries
    n_old: float
    error_scale: float

    def project(
        self,
        purchases: PurchaseFit,
        spend: SpendFit | DynamicSpendFit,
        horizon: int,
        plan: Array | None,
    ) -> Projection:
        """A ``plan`` gives the new customers who are still to come in each period."""
        past, whole = self.past, self.past.future_edges(horizon)
        edges, periods = np.maximum(whole, past.origin), np.column_stack([whole[:-1], whole[1:]])
        ahead = (edges[1:] + edges[:-1]) / 2 - past.origin
        # The fraction of a usual period's open days that is still to come.
        usual = (purchases.open_days(past.edges) / np.diff(past.edges))[past.is_usable].mean()
        remaining = purchases.open_days(edges) / np.diff(whole) / usual
        arrivals = self._arrivals(purchases, whole)
        implied = self._by_arrivals(purchases, spend, whole, arrivals)
        by_series = [
            past.purchase_series().forecast(periods, implied[0]),
            past.revenue_series().forecast(periods, implied[1]),
        ]

        n_existing, existing = self._existing(purchases, edges, spend.persistence(ahead))
        existing *= _multipliers(spend, edges)
        curves, arrivals = self._new_customer(purchases, spend, edges), arrivals * remaining
        by_cohort = [n_existing + arrivals @ curves[0], existing.sum(axis=0) + arrivals @ curves[1]]
        weights = _SERIES_WEIGHT * np.exp(-np.maximum(ahead / YEAR - 1, 0))
        count_factors, factors = (
            1 + weights * (forecast.means * remaining / np.maximum(totals, 1e-300) - 1)
            for forecast, totals in zip(by_series, by_cohort, strict=True)
        )

        arrivals = arrivals if plan is None else plan
        counts = np.maximum((n_existing + arrivals @ curves[0]) * count_factors, arrivals)
        new = arrivals[:, None] * curves[1] * factors
        errors = self.error_scale * by_series[1].errors * np.sqrt(remaining)
        return Projection(whole, arrivals, counts, existing * factors, new, errors)

    def _arrivals(self, purchases: PurchaseFit, edges: Array) -> Array:
        """First-time buyers by period. Old ones still appear, but no faster than of late."""
        past, rates = self.past, gamma_per_day(purchases)
        last = np.flatnonzero(past.is_usable)[-3:]
        fraction = past.first_seen(past.observed_edges, *rates)[last].sum()
        n_old = min(self.n_old, past.new_customers[last].sum() / (fraction + 1e-300))
        forecast = self.arrivals.forecast(np.column_stack([edges[:-1], edges[1:]]))
        return forecast.means + n_old * past.first_seen(edges, *rates)

    def _by_arrivals(
        self,
        purchases: PurchaseFit,
        spend: SpendFit | DynamicSpendFit,
        edges: Array,
        arrivals: Array,
    ) -> Array:
        """The purchases and revenue that arrivals alone imply, from the series' periods on."""
        past, n = self.past, self.past.n_complete
        curves = self._new_customer(purchases, spend, np.append(past.edges[:n], edges))
        totals = np.append(past.new_customers[:n], arrivals) @ curves
        so_far = (
            totals[:, : past.purchases.size] * np.diff(past.observed_edges) / np.diff(past.edges)
        )
        return np.hstack([so_far[:, past.is_usable], totals[:, n:]])

    def _new_customer(
        self, fit: PurchaseFit, spend: SpendFit | DynamicSpendFit, edges: Array
    ) -> Array:
        """Their purchases and revenue, of shape (2, n, n): by period of arrival, and period."""
        days = np.floor(edges[:-1, None] + np.diff(edges)[:, None] * _POINTS).ravel()
        days = np.maximum(days, self.past.start)
        new = self.customers.take(np.zeros(days.size, dtype=np.int64)).with_purchases(0, 0, 0)
        ahead = np.maximum(edges[1:] - days[:, None] - 1, 0) / UNIT_DAYS
        cumulative = fit.purchases_within(replace(new, acquisition=days), ahead)
        by_point = np.diff(cumulative, prepend=0).reshape(edges.size - 1, _POINTS.size, -1)
        repeats, first = np.maximum(by_point.mean(axis=1), 0), np.eye(edges.size - 1)
        revenue = self.spending.first * first + self.spending.repeat * repeats
        return np.array([first + repeats, revenue * _multipliers(spend, edges)])

    def _existing(self, fit: PurchaseFit, edges: Array, persistence: Array) -> tuple[Array, Array]:
        """Their purchases by period, and by cohort too, their revenue at a multiplier of 1."""
        ahead = (edges[1:] - self.past.origin) / UNIT_DAYS
        counts, revenue = np.zeros(ahead.size), np.zeros((self.past.purchases.size, ahead.size))
        for part in chunks(len(self.customers), _MAX_CELLS // ahead.size):
            batch = self.customers.take(np.arange(part.start, part.stop))
            cumulative = fit.purchases_within(batch, np.tile(ahead, (len(batch), 1)))
            expected = np.maximum(np.diff(cumulative, prepend=0), 0)
            now, long_run = (each[part, None] for each in self.spending[:2])
            np.add.at(
                revenue, self.cohorts[part], expected * (long_run + (now - long_run) * persistence)
            )
            counts += expected.sum(axis=0)
        return counts, revenue


def gamma_per_day(fit: PurchaseFit) -> tuple[float, float]:
    """The shape and the rate of the customers' purchase rates."""
    return fit.params["r"], fit.params["alpha"] * UNIT_DAYS


def _multipliers(spend: SpendFit | DynamicSpendFit, edges: Array) -> Array:
    """The mean of each period."""
    return spend.multipliers(edges[:-1] + np.diff(edges) * _POINTS[:, None]).mean(axis=0)
