"""Finding outlying dates, and ids that stand for many people, in a log of transactions."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._runtime import Array, show
from .dates import DAY

_DECADE = 3650
_MIN_DAYS_LATE, _MIN_DAYS_EARLY = 30, 730  # an early date changes only its own customer
_LEADERS = 10
_PLACEHOLDER_CODE = re.compile(r"0+|9{3,}")
_PLACEHOLDER_WORD = re.compile(
    r"-1|-9+|(?:guest|anon(?:ymous)?|unknown|unregistered|walk.?in|cash|default|missing|undefined|no)"
    r"(?:[ _-](?:customer|user|checkout|sale|id|card))?"
)


class Days(NamedTuple):
    """The dates of a log, tallied by day.

    Attributes
    ----------
    first, last : int
        The earliest and the latest time, in microseconds since 1970.
    days : ndarray of shape (n_days,)
        The distinct days since 1970, in increasing order.
    rows : ndarray of shape (n_days,)
        The number of rows on each.
    """

    first: int
    last: int
    days: Array
    rows: Array

    @classmethod
    def of(cls, instants: Array) -> "Days | None":
        """Tally microsecond times, if there are any."""
        if not instants.size:
            return None
        first, last = int(instants.min()), int(instants.max())
        rows = pd.Series(instants // DAY).value_counts(sort=False).sort_index()
        return cls(first, last, rows.index.to_numpy(), rows.to_numpy())

    @classmethod
    def joined(cls, parts: "Iterable[Days | None]") -> "Days | None":
        """Those of several parts of one log."""
        if not (present := [part for part in parts if part is not None]):
            return None
        firsts, lasts, days, rows = zip(*present, strict=True)
        distinct, codes = np.unique(np.concatenate(days), return_inverse=True)
        return cls(min(firsts), max(lasts), distinct, np.bincount(codes, np.concatenate(rows)))

    def describe_outliers(self, late: bool) -> str | None:
        """A sentence on any rows that lie long after the rest, or long before."""
        sign = 1 if late else -1
        days, rows = sign * self.days[::sign], self.rows[::sign]
        beyond, spacings = rows.sum() - np.cumsum(rows)[:-1], np.diff(days)
        few = beyond <= max(0.01 * rows.sum(), min(5, (rows.sum() - 1) // 2))
        outer = np.arange(spacings.size) >= (days.size - 1) // 2
        for place in np.flatnonzero((few | (spacings > _DECADE)) & outer):
            threshold = _outlying_spacing(
                spacings[:place], _MIN_DAYS_LATE if late else _MIN_DAYS_EARLY
            )
            if spacings[place] > threshold:
                return (
                    f"{beyond[place]:.0f} of the log's rows are dated {spacings[place]:,} days or "
                    f"more {'after' if late else 'before'} the rest, such as "
                    f"{_day(sign * days[-1])}. The rest {'end' if late else 'start'} on "
                    f"{_day(sign * days[place])}."
                )
        return None

    def ends_long_before(self, instant: int) -> bool:
        """Whether the time from the last row to then is far longer than any within the log."""
        return bool(
            (instant - self.last) / DAY > _outlying_spacing(np.diff(self.days), _MIN_DAYS_LATE)
        )


class IdCounts(NamedTuple):
    """How many ids and rows there are, and the rows of the busiest ids."""

    n_ids: int
    n_rows: int
    leaders: dict[Any, int]

    @classmethod
    def of(cls, codes: Array, ids: pd.Index) -> "IdCounts":
        """Tally the rows' codes into ``ids``."""
        counts = np.bincount(codes, minlength=len(ids))
        top = pd.Series(counts).nlargest(_LEADERS).index.to_numpy()
        leaders = dict(zip(ids[top].tolist(), counts[top].tolist(), strict=True))
        return cls(int(np.count_nonzero(counts)), codes.size, leaders)

    @classmethod
    def joined(cls, parts: Iterable["IdCounts"]) -> "IdCounts":
        """Those of several parts, which share no id."""
        n_ids, n_rows, leaders = zip(*parts, strict=True)
        return cls(sum(n_ids), sum(n_rows), {k: n for part in leaders for k, n in part.items()})

    def describe_shared_id(self) -> str | None:
        """A sentence on an id that seems to stand for many people."""
        ranked = sorted(self.leaders.items(), key=lambda pair: (-pair[1], str(pair[0])))
        if self.n_ids < _LEADERS:
            return None
        for place, (label, count) in enumerate(ranked[:_LEADERS]):
            others = (self.n_rows - count) / (self.n_ids - 1)
            text = str(label).casefold()
            if _PLACEHOLDER_WORD.fullmatch(text):
                is_shared = count >= max(5, 2 * others)
            elif _PLACEHOLDER_CODE.fullmatch(text):
                is_shared = place < 3 and count >= max(10, 5 * others, 2 * ranked[3][1])
            else:
                is_shared = place < 2 and count >= max(50, 10 * others, 5 * ranked[3][1])
                is_shared &= count > 0.02 * self.n_rows
            if is_shared:
                return (
                    f"The id {show(label)} has {count:,} rows, {count / self.n_rows:.1%} of all, "
                    f"where the others have {others:.3g} on average."
                )
        return None


def _outlying_spacing(spacings: Array, threshold: float) -> float:
    """The days between rows that count as outlying. A log of few days is allowed more."""
    usual = spacings[spacings < _DECADE]
    return max(threshold, _DECADE / max(usual.size, 1), 3 * usual.max(initial=0))


def _day(day: int) -> str:
    return str(np.datetime64(int(day), "D"))
