"""Customers' orders that have a positive amount, with their dates."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..._runtime import Array, warn
from ...exceptions import DataWarning
from .._data.histories import ranks_within
from .._data.layout import HISTORY
from .._data.tables import CustomerTable
from .._data.time_units import format_day
from .._dynamic.customers import DatedHistories, days_in, read_history, read_lists
from .._dynamic.parameters import YEAR
from .._dynamic.setup import choose_unit

_OUTLYING = 50.0
_NEGATIVE = "Amounts must be finite, and not negative. Net refunds with summarize_transactions."


@dataclass(frozen=True, eq=False)
class DatedAmounts:
    """The orders of n customers, one customer after another. Days are counted from 1970.

    Attributes
    ----------
    days, amounts, is_first : ndarray of shape (n_orders,)
        ``is_first`` marks a first purchase.
    counts, ends : ndarray of shape (n,)
        Each customer's number of such orders, and the end of their history.
    features : ndarray of shape (n, n_features)
        The raw covariates.
    unit : str
        That of the table's T.
    """

    days: Array
    amounts: Array
    is_first: Array
    counts: Array
    ends: Array
    features: Array
    unit: str

    @classmethod
    def read(cls, table: CustomerTable, features: Array, unit: str | None) -> Self:
        """A missing amount, or one of 0, says nothing of spend."""
        days, amounts, counts, ends, unit = read_orders(table, unit)
        is_known, starts = amounts > 0, np.cumsum(counts) - counts
        is_first = np.zeros(days.size, dtype=bool)
        is_first[starts] = True
        if not is_known.all():
            counts = np.add.reduceat(is_known, starts, dtype=np.int64)
            days, amounts, is_first = days[is_known], amounts[is_known], is_first[is_known]
        return cls(days, amounts, is_first, counts, ends, features, unit)

    @cached_property
    def owners(self) -> Array:
        """Each order's customer."""
        return np.repeat(np.arange(self.counts.size), self.counts)

    @cached_property
    def intervals(self) -> Array:
        """The years since the customer's order before, or inf."""
        return np.where(
            np.diff(self.owners, prepend=-1), np.inf, np.diff(self.days, prepend=0) / YEAR
        )

    def take(self, indices: Array) -> Self:
        """The customers at these positions."""
        counts = self.counts[indices]
        rows = np.repeat((np.cumsum(self.counts) - self.counts)[indices], counts) + ranks_within(
            counts
        )
        by_order = self.days[rows], self.amounts[rows], self.is_first[rows]
        return type(self)(*by_order, counts, self.ends[indices], self.features[indices], self.unit)

    def totals(self, values: Array) -> Array:
        """Each customer's sum of a value for each order."""
        return np.bincount(self.owners, values, self.counts.size)


def read_orders(table: CustomerTable, unit: str | None) -> tuple[Array, Array, Array, Array, str]:
    """Each purchase's day and amount, each customer's count and last day, and the unit of T."""
    position = table.find("purchase_amounts", "the model")
    rows = np.column_stack(table.histories([table.find(name, "the model") for name in HISTORY]))
    repeats = read_lists(table, position, rows[:, 0])
    first_position = table.find("first_amount", "the model")
    first = table.numbers(first_position, allow_missing=True)
    table.refuse(first < 0, first_position, _NEGATIVE)
    if (is_bad := (repeats < 0) | np.isinf(repeats)).any():
        owners = np.repeat(np.arange(len(rows)), rows[:, 0].astype(np.int64))
        table.refuse(np.bincount(owners, is_bad, len(rows)) > 0, position, _NEGATIVE)
    customers, shown = read_history(table, rows, True, True)
    unit = shown or choose_unit(unit, None)
    dated = DatedHistories.of(customers, days_in(unit), 0.0, np.zeros(0), np.zeros(0))
    days = np.insert(dated.purchase_days, dated.offsets[:-1], dated.acquisition)
    amounts = np.insert(repeats, dated.offsets[:-1], first)
    return days, amounts, customers.frequency + 1, dated.observation_end, unit


def warn_of_largest_amount(days: Array, amounts: Array) -> None:
    """A mean follows one enormous order, whether it is a mistake or not."""
    known = amounts[amounts > 0]
    if known.size >= 100 and known.max() > _OUTLYING * (
        high := np.quantile(known, 0.99, method="lower")
    ):
        warn(
            f"The purchase of {known.max():,.0f} on {format_day(days[np.nanargmax(amounts)])} is "
            f"{known.max() / high:,.0f} times the 99th percentile, and raises the forecasts. If it "
            "is a mistake or will not recur, correct it or drop it.",
            DataWarning,
        )
