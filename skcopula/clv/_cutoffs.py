"""Where a backtest cuts a log."""

import datetime as dt
from numbers import Integral
from typing import Any

import numpy as np

from .._customers.clock import Span
from .._customers.units import in_units
from .._reading.arguments import check_count, check_number
from .._reading.dates import DAY, parse_moment
from .._runtime import Array, show, warn
from ..exceptions import DataWarning

_LONGEST_DEFAULT = 182  # days


def find_holdouts(
    first: int, last: int, cutoffs: Any, horizon: Any, options: dict[str, Any]
) -> list[tuple[dt.date, dt.date]]:
    """The last day of each calibration and of its holdout. ``first`` and ``last`` are the log's."""
    unit, whole = Span.read(options.get("unit", "W"), "unit"), options.get("whole_periods", False)
    days = _period_ends(first, last, unit) if whole else np.arange(first, last + 1)
    ahead = None
    if horizon is not None:
        ahead = check_number("horizon", in_units("horizon", horizon, str(unit)), positive=True)
        ahead = max(round(ahead if whole else ahead * unit.microseconds / DAY), 1)

    if isinstance(cutoffs, Integral):
        count = check_count("cutoffs", cutoffs)
        if ahead is None:
            ahead = min(days.size // (2 * count), _LONGEST_DEFAULT)
            ahead = max(ahead - ahead % 7 if ahead > 7 and not whole else ahead, 1)
        latest = days.size - 1 - ahead
        if latest < max(count, days.size // 10):
            raise ValueError(
                f"The log runs from {_date(first)} to {_date(last)}, which is too short for "
                f"cutoffs={count} with horizon={show(horizon)}. Lower one of them."
            )
        # Holdouts overlap only where the first fit would otherwise have too little of the log.
        room = latest - min(days.size // 3, latest // 2)
        cuts = latest - np.arange(count)[::-1] * max(min(ahead, room // max(count - 1, 1)), 1)
    else:
        cuts = _places(days, cutoffs, options.get("date_format"))
    ends = cuts + (days.size if ahead is None else ahead)
    if ahead is not None and ends[-1] >= days.size:
        warn(
            f"The log ends on {_date(last)}, so the holdout after {_date(days[cuts[-1]])} is "
            f"shorter than horizon={show(horizon)}.",
            DataWarning,
        )
    ends = np.minimum(ends, days.size - 1)
    return [(_date(days[cut]), _date(days[end])) for cut, end in zip(cuts, ends, strict=True)]


def _period_ends(first: int, last: int, unit: Span) -> Array:
    """The last days of the periods that the log covers, or very nearly does."""
    days = np.arange(first, last + 2 + unit.microseconds // DAY // 10)
    return days[:-1][np.diff(unit.window(days * DAY)) > 0]


def _places(days: Array, cutoffs: Any, date_format: str | None) -> Array:
    given = list(cutoffs) if np.ndim(cutoffs) == 1 else [cutoffs]
    found = [parse_moment(own, "cutoffs", date_format, None) // DAY for own in given]
    places = np.searchsorted(days, found, "right") - 1
    if not given or (outside := (places < 1) | (places >= days.size - 1)).any():
        subject = f"has {show(given[outside.argmax()])}" if given else "is empty"
        raise ValueError(
            f"cutoffs {subject}. Give a count, or dates that leave some of the log on both sides: "
            f"it runs from {_date(days[0])} to {_date(days[-1])}."
        )
    return np.unique(places)


def _date(day: int) -> dt.date:
    return dt.date(1970, 1, 1) + dt.timedelta(days=int(day))
