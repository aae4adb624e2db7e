"""Reading what is known of the outcomes, and events, as closed ranges of values."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._reading.labels import are_row_numbers
from ..._runtime import Array
from .outcomes import Outcomes, split_outcomes

_MAX_COMBINATIONS = 10_000


class Ranges(NamedTuple):
    """Each outcome lies in [low, high]. Both have shape (n_rows, n_outcomes)."""

    low: Array  # -inf where nothing is known
    high: Array  # inf there

    @classmethod
    def unknown(cls, n_rows: int, n_outcomes: int) -> "Ranges":
        """Nothing is known."""
        return cls(*np.multiply.outer([-np.inf, np.inf], np.ones((n_rows, n_outcomes))))

    def take(self, rows: slice | Array) -> "Ranges":
        """Some rows."""
        return Ranges(self.low[rows], self.high[rows])


def read_given(given: Any, outcomes: Outcomes, n_rows: int) -> Ranges:
    """A table of some or all outcomes, or a dict of a value, a range or a column for some."""
    ranges = Ranges.unknown(n_rows, len(outcomes.columns))
    if given is None:
        return ranges
    if not isinstance(given, Mapping):
        cells = split_outcomes(given, n_rows, "given")[0]
        if are_row_numbers([label for label, _ in cells]) and len(cells) != len(outcomes.columns):
            raise ValueError(
                f"given has {len(cells)} columns without labels. Name them, or give one for each "
                f"of the {len(outcomes.columns)} outcomes, with NaN where it is unknown."
            )
        given = dict(cells)
    for j, entry in outcomes.by_position(given, "given").items():
        ranges.low[:, j], ranges.high[:, j] = _ends(entry, outcomes, j, n_rows, "given")
    return ranges


def read_event(event: Any, outcomes: Outcomes, n_rows: int) -> dict[int, list[Array]]:
    """For each outcome in an event, disjoint ranges. Each is an array of shape (2, n_rows)."""
    if not isinstance(event, Mapping) or not event:
        raise TypeError(
            f"event must be a dict by outcome, such as {{'visit': 1, 'spend': (50, None)}}; got "
            f"{event!r}."
        )
    ranges = {}
    for j, entry in outcomes.by_position(event, "event").items():
        parts = list(entry) if isinstance(entry, set | frozenset) else [entry]
        are_values = all(np.isscalar(part) and not pd.isna(part) for part in parts)
        if not (isinstance(entry, tuple) or (parts and are_values)):
            raise ValueError(
                f"event has {entry!r:.60} for {outcomes.names[j]!r}. Give a value, a set of "
                "values, or a tuple (low, high) with None for an open end."
            )
        if isinstance(entry, tuple):
            ranges[j] = [_ends(entry, outcomes, j, n_rows, "event")]
        else:
            values = np.unique(outcomes.encode(j, pd.Series(parts)))
            ranges[j] = [np.broadcast_to(value, (2, n_rows)) for value in values]
    if (count := math.prod(map(len, ranges.values()))) > _MAX_COMBINATIONS:
        raise ValueError(
            f"The sets in event form {count:,} combinations, and the limit is "
            f"{_MAX_COMBINATIONS:,}. Write neighbouring values as a range (low, high)."
        )
    return ranges


def _ends(entry: Any, outcomes: Outcomes, j: int, n_rows: int, argument: str) -> Array:
    """A tuple is a range. A value, or an end of a range, may be one for each row."""
    name, ends = outcomes.names[j], entry if isinstance(entry, tuple) else (entry, entry)
    if len(ends) != 2 or isinstance(entry, set | frozenset):
        raise ValueError(
            f"{argument} has {entry!r:.60} for {name!r}. Give a value, or a tuple (low, high)."
        )
    result = np.empty((2, n_rows))
    for side, (end, unbounded) in enumerate(zip(ends, (-np.inf, np.inf), strict=True)):
        if np.ndim(end):
            series = split_outcomes(end, n_rows, f"{argument}[{name!r}]")[0][0][1]
            values = outcomes.encode(j, series)
        elif (
            isinstance(entry, tuple)
            and isinstance(end, int | float)
            and not outcomes.columns[j].levels
        ):
            values = np.array([end], dtype=float)
        else:
            values = outcomes.encode(j, pd.Series([end]))
        result[side] = np.where(np.isnan(values), unbounded, values)
    if (result[0] > result[1]).any():
        raise ValueError(
            f"{argument} has the range {entry!r:.60} for {name!r}. Put its lower end first."
        )
    return result
