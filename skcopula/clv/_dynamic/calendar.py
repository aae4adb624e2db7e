"""Reading the calendar of time-varying covariates, and finding each customer's path in it."""

from collections.abc import Sequence
from copy import copy
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._reading.covariates import Covariate
from ..._reading.date_detection import DateError
from ..._reading.dates import DAY, parse_dates
from ..._reading.frames import split_frame
from ..._reading.labels import match_labels
from ..._reading.text_cells import parse_ids
from ..._runtime import Array, show, warn
from ...exceptions import DataWarning
from .._data.histories import Calendar
from .._data.tables import CustomerTable
from .._data.time_units import format_day

NO_CALENDAR = Calendar(np.array([-np.inf]), np.zeros((1, 0)), np.array([0, 1]), np.inf)


class CalendarTable(CustomerTable):
    """A frame with a date, perhaps a customer, and covariates that hold from that date on."""

    whole: "CalendarTable | None" = None  # if this is some ``rows`` of another
    rows: Array

    def __init__(self, frame: Any):
        if isinstance(frame, pd.DataFrame):
            frame = frame.reset_index(
                [name for name in frame.index.names if name not in (None, *frame)]
            )
        if split_frame(frame) is None:
            raise TypeError(
                f"calendar is a {type(frame).__name__}. Give a frame with a 'date' column, and a "
                "column for each covariate."
            )
        if not len(frame):
            raise ValueError("The calendar has no rows. Give one for each date, or leave it out.")
        super().__init__(frame)
        self.date = self.find("date", "The layout of a calendar")
        self.customer = self.find("customer", "calendar") if self.has("customer") else None
        self.others = [j for j in range(len(self.labels)) if j not in (self.date, self.customer)]

    def row_name(self, row: int) -> str:
        """A row's place in the whole calendar."""
        return super().row_name(row) if self.whole is None else self.whole.row_name(self.rows[row])

    def read(
        self,
        covariates: Sequence[Covariate],
        by_day: bool,
        table: CustomerTable | None,
        fitting: bool,
    ) -> tuple[Calendar, Array | None]:
        """The calendar of these covariates, and each customer's path if they have their own.

        Purchases that are dated ``by_day`` lie at midnight, so the calendar must too. A prediction
        reads the rows of the customers in ``table`` alone.
        """
        dates = self.series[self.date]
        first_rows = np.flatnonzero(~dates.duplicated().to_numpy())
        days = self._take(first_rows)._days(by_day)
        if self.customer is None:
            rows, path, paths = np.arange(self.n_rows), np.zeros(self.n_rows, np.int64), None
        else:
            path, ids = parse_ids(self.series[self.customer], self.labels[self.customer])
            self.refuse(path < 0, self.customer, "Give each row of the calendar its customer.")
            paths, is_used = _find_paths(table, ids), np.full(len(ids), fitting)
            is_used[paths] = True
            rows, ranks = np.flatnonzero(is_used[path]), np.cumsum(is_used) - 1
            path, paths = ranks[path[rows]], ranks[paths]
        date_codes = pd.factorize(dates.iloc[np.append(first_rows, rows)])[0][first_rows.size :]
        steps = self._take(rows)._steps(covariates, days[date_codes], path, fitting)
        return Calendar(*steps, _end(np.unique(days))), paths

    def _take(self, rows: Array) -> Self:
        part = copy(self)
        part.series, part.n_rows = [series.iloc[rows] for series in self.series], rows.size
        part.whole, part.rows = self, rows
        return part

    def _days(self, by_day: bool) -> Array:
        days = read_days(self, self.date)
        if by_day and (timed := days != np.floor(days)).any():
            days = np.floor(days)
            warn(
                f"The calendar has times of day, such as {self.series[self.date][timed].iloc[0]}, "
                "but purchases are dated by day. Each row holds from the start of its day. Give "
                "plain dates, in the shop's own time zone.",
                DataWarning,
            )
        return days

    def _steps(
        self, covariates: Sequence[Covariate], days: Array, path: Array, fitting: bool
    ) -> tuple[Array, Array, Array]:
        """Sort the rows by path and day, and keep those at which a covariate changes."""
        features = np.hstack(
            [
                covariate.encode(self, self.find(covariate.name, "the model's calendar"))
                for covariate in covariates
            ]
        ).astype(float)
        order = np.lexsort((days, path))
        days, path, features = days[order], path[order], features[order]
        starts_path = np.append(True, path[1:] != path[:-1])
        changes = np.append(True, (features[1:] != features[:-1]).any(axis=1))
        clashes = changes & ~starts_path & (days == np.roll(days, 1))
        self.refuse(
            np.isin(np.arange(self.n_rows), order[clashes]),
            self.date,
            "The calendar has that date twice, with different values. Keep one, or if they are for "
            "different customers, name the column of ids 'customer'.",
        )
        if fitting:
            _warn_of_missing_rows(days, features, starts_path, changes)
        kept = starts_path | changes
        path_offsets = np.flatnonzero(np.append(starts_path[kept], True))
        return days[kept], features[kept], path_offsets


def read_days(table: CustomerTable, position: int) -> Array:
    """A column of dates, as days from 1970."""
    try:
        dates = parse_dates(table.series[position], table.labels[position])
    except DateError as error:  # its remedy is an argument that only a log's reader has
        remedy = "Write the dates as 2024-11-15, or as datetimes."
        raise ValueError(f"{error.problem}. {remedy}") from None
    table.refuse(np.isnat(dates), position, "Give a date, or drop the row.")
    return dates.view(np.int64) / DAY


def _find_paths(table: CustomerTable | None, ids: pd.Index) -> Array:
    """The covariate path of each row of X."""
    if table is None:
        raise ValueError("The calendar differs by customer. Pass X, with the customers' ids.")
    if table.has("customer"):
        given = table.series[table.find("customer", "calendar")]
    elif (index := table.series[0].index).name is None and isinstance(index, pd.RangeIndex):
        raise ValueError(
            "The calendar differs by customer, but X has no ids. Put them in its index, or in a "
            "column named 'customer'."
        )
    else:
        given = index.to_series()
    paths = match_labels(ids.tolist(), given.tolist(), shared=True)
    if None in paths:
        raise ValueError(
            f"Customer {show(given.iloc[paths.index(None)])} is not in the calendar. Give every "
            "customer a row that is dated no later than their first purchase."
        )
    return np.array(paths, dtype=np.int64)


def check_covered(calendar: Calendar, path: Array, first: Array, last: Array, use: str) -> None:
    """Refuse times from ``first`` to ``last``, in days, that the calendar does not cover."""
    starts = calendar.starts[calendar.path_offsets[path]]
    if (early := first < starts).any():
        row = np.flatnonzero(early)[first[early].argmin()]
        raise ValueError(
            f"The calendar starts on {format_day(starts[row])} for a customer who first bought "
            f"on {format_day(first[row])}. Add a row that is dated no later than that."
        )
    if (needed := last.max()) > calendar.end + 1e-6:
        reach = "has no end" if np.isinf(needed) else f"runs to {format_day(needed - 1e-6)}"
        remedy = ", or shorten the horizon" if use == "forecast" else ""
        raise ValueError(
            f"The calendar ends on {format_day(calendar.end - 1e-6)}, but the {use} {reach}. Add "
            f"rows to the calendar{remedy}."
        )


def _warn_of_missing_rows(days: Array, features: Array, starts_path: Array, changes: Array) -> None:
    """A row holds until the next, which a list of promotion days alone does not mean."""
    on, n_paths = features.any(axis=1), starts_path.sum()
    rarely_off = max((~on).sum(), changes.sum() - n_paths) <= 2 * n_paths
    if np.isin(features, (0, 1)).all() and on.sum() >= 3 * n_paths and rarely_off:
        warn(
            f"The calendar turns a flag on at {format_day(days[on].min())} and repeats it, with "
            "no rows of 0 between, so it stays on. If those rows are single days, add a 0 after "
            "each.",
            DataWarning,
        )
        return
    steps = np.where(starts_path, np.nan, days - np.roll(days, 1))
    if (~starts_path).sum() >= 10 and np.mean(
        steps[~starts_path] == (usual := np.nanmedian(steps))
    ) >= 0.9:
        inner = np.flatnonzero(
            ~np.roll(starts_path, 1) & ~np.roll(starts_path, -1) & (steps > 3 * usual)
        )
        for row in inner[:1]:
            warn(
                f"The calendar has no rows between {format_day(days[row - 1])} and "
                f"{format_day(days[row])}, so the first of those holds for all that time. Add any "
                "that are missing.",
                DataWarning,
            )


def _end(days: Array) -> float:
    """Evenly spaced rows hold for one step each. Otherwise the last holds for its own day."""
    steps = np.diff(days)
    if steps.size > 1 and steps.min() > 0.88 * steps.max():  # months differ by that much
        last = pd.Timestamp(days[-1], unit="D")
        if steps.min() >= 28 and np.ptp(steps) > 0:
            following = last + pd.DateOffset(months=round(steps.mean() / 30.44))
            return days[-1] + (following - last).days
        return days[-1] + steps[-1]
    return np.floor(days[-1]) + 1
