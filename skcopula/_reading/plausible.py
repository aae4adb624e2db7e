"""Finding the dates and ids of a log that do not belong with the rest of it."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._runtime import Array, show
from .dates import DAY

_DECADE = 3650
_LEAST_LATE, _LEAST_EARLY = 30, 730  # an early date changes only its own customer
_LEADERS = 10
_PLACEHOLDER_CODE = re.compile(r"0+|9{3,}")
_PLACEHOLDER_WORD = re.compile(
    r"-1|-9+|(?:guest|anon(?:ymous)?|unknown|unregistered|walk.?in|cash|default|missing|undefined|no)"
    r"(?:[ _-](?:customer|user|checkout|sale|id|card))?"
)


class Days(NamedTuple):
    """A log's first and last microsecond, its distinct days from 1970, and their rows."""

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
        if not (found := [part for part in parts if part is not None]):
            return None
        firsts, lasts, days, rows = zip(*found, strict=True)
        distinct, codes = np.unique(np.concatenate(days), return_inverse=True)
        return cls(min(firsts), max(lasts), distinct, np.bincount(codes, np.concatenate(rows)))

    def describe_strays(self, late: bool) -> str | None:
        """A sentence on any rows that lie long after the rest, or long before."""
        sign = 1 if late else -1
        days, rows = sign * self.days[::sign], self.rows[::sign]
        beyond, gaps = rows.sum() - np.cumsum(rows)[:-1], np.diff(days)
        few = beyond <= max(0.01 * rows.sum(), min(5, (rows.sum() - 1) // 2))
        outer = np.arange(gaps.size) >= (days.size - 1) // 2
        for place in np.flatnonzero((few | (gaps > _DECADE)) & outer):
            least = _unusual_gap(gaps[:place], _LEAST_LATE if late else _LEAST_EARLY)
            if gaps[place] > least:
                return (
                    f"{beyond[place]:.0f} of the log's rows are dated {gaps[place]:,} days or more "
                    f"{'after' if late else 'before'} the rest, such as {_day(sign * days[-1])}. "
                    f"The rest {'end' if late else 'start'} on {_day(sign * days[place])}."
                )
        return None

    def ends_long_before(self, instant: int) -> bool:
        """Whether the silence from the last row to then is unlike any within the log."""
        return bool((instant - self.last) / DAY > _unusual_gap(np.diff(self.days), _LEAST_LATE))


class IdCounts(NamedTuple):
    """How many ids and rows there are, and the rows of the busiest ids."""

    n_ids: int
    n_rows: int
    leaders: dict[Any, int]

    @classmethod
    def of(cls, codes: Array, ids: pd.Index) -> "IdCounts":
        """Tally the rows' codes into ``ids``."""
        counts = np.bincount(codes, minlength=len(ids))
        top = np.argsort(-counts, kind="stable")[:_LEADERS]
        leaders = dict(zip(ids[top].tolist(), counts[top].tolist(), strict=True))
        return cls(int(np.count_nonzero(counts)), codes.size, leaders)

    @classmethod
    def joined(cls, parts: Iterable["IdCounts"]) -> "IdCounts":
        """Those of several parts, which share no id."""
        n_ids, n_rows, leaders = zip(*parts, strict=True)
        return cls(sum(n_ids), sum(n_rows), {k: n for own in leaders for k, n in own.items()})

    def describe_crowd(self) -> str | None:
        """A sentence on an id that seems to stand for many people."""
        ranked = sorted(self.leaders.items(), key=lambda pair: (-pair[1], str(pair[0])))
        if self.n_ids < _LEADERS:
            return None
        for place, (label, count) in enumerate(ranked[:_LEADERS]):
            others = (self.n_rows - count) / (self.n_ids - 1)
            text = str(label).casefold()
            if _PLACEHOLDER_WORD.fullmatch(text):
                crowded = count >= max(5, 2 * others)
            elif _PLACEHOLDER_CODE.fullmatch(text):
                crowded = place < 3 and count >= max(10, 5 * others, 2 * ranked[3][1])
            else:
                crowded = place < 2 and count >= max(50, 10 * others, 5 * ranked[3][1])
                crowded &= count > 0.02 * self.n_rows
            if crowded:
                return (
                    f"The id {show(label)} has {count:,} rows, {count / self.n_rows:.1%} of all, "
                    f"where the others have {others:.3g} on average."
                )
        return None


def _unusual_gap(gaps: Array, least: float) -> float:
    """A log of a few days shows little of its usual gaps, so it is allowed longer ones."""
    usual = gaps[gaps < _DECADE]
    return max(least, _DECADE / max(usual.size, 1), 3 * usual.max(initial=0))


def _day(day: int) -> str:
    return str(np.datetime64(int(day), "D"))
