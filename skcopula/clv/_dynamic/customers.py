"""Purchase histories with dates: reading them from a summary, and converting them to days."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..._reading.dates import DAY
from ..._runtime import Array
from .._data.closures import is_closed
from .._data.histories import Calendar, Histories, ranks_within
from .._data.tables import CustomerTable
from .._data.time_units import TimeSpan, find_unit, format_day
from .calendar import NO_CALENDAR, check_covered, read_days

_AGAIN = "Keep the columns as summarize_transactions gave them, all in one unit."


@dataclass(frozen=True, eq=False)
class DatedHistories:
    """The data of n customers, in days. Nothing here changes with the parameters.

    Attributes
    ----------
    acquisition : ndarray of shape (n,)
        The time of the first purchase, from 1970.
    ages : ndarray of shape (n,)
        T.
    offsets, times : ndarrays of shapes (n + 1,) and (n_purchases,)
        The times from acquisition to each repeat purchase, as compressed sparse rows.
    static : ndarray of shape (n, n_static)
        The standardised time-invariant features.
    path : ndarray of shape (n,)
        Each customer's covariate path in ``calendar``.
    calendar : Calendar
        The steps of the time-varying covariates.
    varying : ndarray of shape (n_steps, n_varying)
        Their standardised features.
    """

    acquisition: Array
    ages: Array
    offsets: Array
    times: Array
    static: Array
    path: Array
    calendar: Calendar
    varying: Array

    @classmethod
    def of(
        cls, customers: Histories, unit_days: float, end: float, means: Array, scales: Array
    ) -> Self:
        """Without dates, customers are observed to ``end``. Without times, they buy evenly."""
        counts, times, rows = customers.frequency, customers.times, customers.rows
        if times is None:
            times = np.repeat(rows[:, 1] / np.maximum(counts, 1), counts)
            times *= ranks_within(counts) + 1
        ages = _snapped(customers.ages * unit_days)
        times = np.minimum(_snapped(times * unit_days), np.repeat(ages, counts))
        acquisition = end - ages if customers.acquisition is None else customers.acquisition
        calendar = customers.calendar or NO_CALENDAR
        path = np.zeros(len(rows), np.int64) if customers.path is None else customers.path
        check_covered(calendar, path, acquisition, acquisition + ages, "history")
        n = rows.shape[1] - 3
        static = (rows[:, 3:] - means[:n]) / scales[:n]
        varying = (calendar.features - means[n:]) / scales[n:]
        offsets = np.append(0, np.cumsum(counts))
        return cls(np.array(acquisition), ages, offsets, times, static, path, calendar, varying)

    @property
    def observation_end(self) -> Array:
        """The end of each history, from 1970."""
        return self.acquisition + self.ages

    @cached_property
    def forecast_origin(self) -> Array:
        """When each forecast starts. A history that is dated by day includes its whole last day."""
        end = self.observation_end
        return end + (end == np.floor(end))

    @property
    def purchase_days(self) -> Array:
        """The time of each repeat purchase, from 1970."""
        return np.repeat(self.acquisition, np.diff(self.offsets)) + self.times

    def check_open(self, closed: Array) -> None:
        """Refuse purchases on closed days, which have likelihood 0."""
        if closed.size and (days := self.purchase_days[is_closed(self.purchase_days, closed)]).size:
            raise ValueError(
                f"closed includes {format_day(days.min())}, but X has a purchase on that day, and "
                f"{days.size:,} on closed days in all. Correct closed, or drop those orders from "
                "the log."
            )


def read_history(
    table: CustomerTable, rows: Array, with_dates: bool, with_times: bool
) -> tuple[Histories, Any]:
    """The customers with the dates and times that are needed, and their unit if it shows."""
    acquisition = None
    if with_dates or table.has("first_purchase"):
        acquisition = read_days(table, table.find("first_purchase", "the model"))
    times = read_times(table, rows) if with_times else None
    return Histories(rows, times, acquisition), find_dated_unit(table, rows, acquisition, times)


def _snapped(days: Array) -> Array:
    """Whole days come back whole, so that a purchase on the first of a month stays in it."""
    whole = np.round(days)
    return np.where(np.abs(days - whole) <= 1e-7 * (whole + 1), whole, days)


def read_lists(table: CustomerTable, position: int, frequency: Array) -> Array:
    """A column with a number for each repeat purchase, one customer after another."""
    cells = table.series[position].tolist()
    try:
        if not all(isinstance(cell, np.ndarray | list) for cell in cells):
            cells = [_as_times(cell) for cell in cells]
        counts = np.fromiter(map(len, cells), np.int64, len(cells))
        values = np.concatenate(cells, dtype=float)
    except (TypeError, ValueError):
        bad = np.array([not _is_readable(cell) for cell in cells])
        table.refuse(bad, position, "Give a list of numbers. Parquet keeps them; CSV can cut them.")
        raise
    noun = "amounts" if "amount" in str(table.labels[position]).lower() else "times"
    table.refuse(
        counts != frequency, position, f"That is not as many {noun} as its frequency. {_AGAIN}"
    )
    return values


def read_times(table: CustomerTable, rows: Array) -> Array:
    """The times of all repeat purchases, which must agree with frequency and recency."""
    position = table.find("purchase_times", "the model")
    times, counts = read_lists(table, position, rows[:, 0]), rows[:, 0].astype(np.int64)
    recency, ages = rows[:, 1:3].T
    customer = np.repeat(np.arange(counts.size), counts)
    if (np.diff(times)[customer[1:] == customer[:-1]] < 0).any():
        times = times[np.lexsort((times, customer))]
    last = np.append(0.0, times)[np.cumsum(counts)] * (counts > 0)
    bad = ~(np.abs(last - recency) <= 1e-3 * ages + 0.005)  # forgives a recency that was rounded
    bad[customer[~(times >= 0)]] = True
    table.refuse(bad, position, f"Times run from the first purchase up to the recency. {_AGAIN}")
    return np.minimum(times, ages[customer])


def find_dated_unit(
    table: CustomerTable, rows: Array, acquisition: Array | None, times: Array | None
) -> Any:
    """The unit of T. Customers are observed to one date, so their first dates can show it."""
    if acquisition is not None and np.ptp(acquisition) > 0 and np.ptp(rows[:, 2]) > 0:
        days = np.ptp(acquisition) / np.ptp(rows[:, 2])
        if np.ptp(acquisition + rows[:, 2] * days) <= 1e-3 * np.ptp(acquisition):
            for count in range(1, 61):
                for name in ("Y", "Q", "M", "W", "D", "h", "min", "s"):
                    if abs(days_in(str(TimeSpan(count, name))) / days - 1) < 1e-3:
                        return str(TimeSpan(count, name))
    unit = find_unit(table.notes, rows)
    if unit is None and times is not None and times.size:
        return find_unit({}, np.broadcast_to(times[:, None], (times.size, 3)))
    return unit


def days_in(unit: str, argument: str = "unit") -> float:
    """The length of a unit, in days."""
    return TimeSpan.read(unit, argument).microseconds / DAY


def _as_times(cell: Any) -> Array:
    """Text is what a trip through CSV leaves of an array."""
    if isinstance(cell, str):
        return np.array([word for word in re.split(r"[\s,;()\[\]]+", cell) if word], dtype=float)
    times = np.array([] if cell is None or cell is np.nan else cell)
    if times.ndim != 1 or times.dtype.kind in "mM":
        raise ValueError(cell)
    return times.astype(float)


def _is_readable(cell: Any) -> bool:
    try:
        _as_times(cell)
    except (TypeError, ValueError):
        return False
    return True
