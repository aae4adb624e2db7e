"""Reading dates as exports write them.

Results are wall-clock times: a time zone or an offset is dropped, not converted, so that days are
local and a clock change adds no fraction of one.
"""

import datetime as dt
import re
from collections.abc import Iterable
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from .._runtime import Array, show
from .text_cells import clean, distinct_cells, is_blank

DAY = 86_400_000_000  # microseconds
_MONTHS = "january february march april may june july august september october november december"
_CLOCK = re.compile(
    r"(?:T|,?\s+(?:at\s+)?)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s*([ap]\.?m\.?)?"
    r"\s*(?:[a-z]{1,5})?\s*(?:[-+]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_OFFSET = r"\s*(?:Z|[-+]\d\d:?\d\d)$"
_NOISE = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\bof\b")
_EPOCHS = {
    "excel": ("1899-12-30", "D"),
    "unix": ("1970-01-01", "s"),
    "unix_ms": ("1970-01-01", "ms"),
}
# Not formats of their own: they settle the order of 01/02/2024, and leave the rest to be detected.
# YEAR_LAST settles only that 24-Jan-05 is in 2005.
DAY_FIRST, MONTH_FIRST, YEAR_LAST = "day_first", "month_first", "year_last"
_DETECTED = (None, DAY_FIRST, MONTH_FIRST, YEAR_LAST)
# The numbers that stand for 1990 to 2100, in each way of writing a date as one.
_USUAL_NUMBERS = {
    "excel": (32_874, 73_051),
    "%Y%m%d": (19_900_101, 21_000_101),
    "unix": (631_152_000, 4_102_444_800),
    "unix_ms": (631_152_000_000, 4_102_444_800_000),
}


class _Parts(NamedTuple):
    """A date. If ``open_order``, the day and the month may be the other way round."""

    year: int
    month: int
    day: int
    open_order: bool = False
    short_year: bool = False
    day_leads_name: bool = False


def parse_dates(series: pd.Series, label: Any, date_format: str | None = None) -> Array:
    """Microsecond datetimes, with NaT for blanks."""
    series = without_arrow_dates(series)
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.start_time
    if not types.is_datetime64_any_dtype(series.dtype):
        codes, cells = distinct_cells(series)
        return np.append(_parse_cells(cells, label, date_format), np.datetime64("NaT"))[codes]
    if getattr(series.dt, "tz", None) is not None:
        series = series.dt.tz_localize(None)
    return series.to_numpy(dtype="datetime64[us]", na_value=np.datetime64("NaT"))


def without_arrow_dates(series: pd.Series) -> pd.Series:
    """Arrow dates and times as pandas' own, in their zone. Other columns are left as they are."""
    if not (isinstance(series.dtype, pd.ArrowDtype) and series.dtype.kind == "M"):
        return series
    return series.array.__arrow_array__().to_pandas(date_as_object=False)


def find_date_order(cells: Iterable[Any], label: Any) -> str:
    """DAY_FIRST or MONTH_FIRST for these distinct cells; YEAR_LAST if they need neither."""
    parts = {day: _day_parts(day, label) for day in distinct_days(cells)}
    _check_year_is_last(parts, label)
    return _order(parts, label) or YEAR_LAST


def distinct_days(cells: Iterable[Any]) -> list[str]:
    """The days that some cells name, as written."""
    return list(dict.fromkeys(_split(t)[0] for t in map(_as_text, cells) if not is_blank(t)))


def parse_moment(value: Any, name: str, date_format: str | None, zone: Any) -> int:
    """The last microsecond that a cut-off includes: a date without a time runs to its own end."""
    if isinstance(value, dt.datetime) and value.tzinfo is not None and zone is not None:
        value = pd.Timestamp(value).tz_convert(zone)
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    formats = [None, date_format] if date_format in _DETECTED else [date_format, None]
    if str(date_format).startswith("%y") and not re.search(r"\d{4}", str(value)):
        formats.pop()  # detection would put a short year last
    moment = np.datetime64("NaT")
    for own in formats:
        with suppress(TypeError, ValueError):
            moment = _parse_cells([value], name, own)[0]
            break
    if np.isnat(moment):
        raise ValueError(f"{name}={show(value)} is not a clear date. Write it as '2024-11-15'.")
    instant = int(moment.astype(np.int64))
    return instant if instant % DAY else instant + DAY - 1


def _parse_cells(cells: list[Any], label: Any, date_format: str | None) -> Array:
    texts = pd.Series([_as_text(cell) for cell in cells], dtype=object)
    present = np.array([not is_blank(text) for text in texts], dtype=bool)
    # A format describes text and numbers. Real dates among them are already in ISO form.
    formatted = present & (date_format not in _DETECTED)
    formatted &= np.array([not isinstance(cell, dt.date) for cell in cells], dtype=bool)
    result = np.full(len(cells), np.datetime64("NaT"), dtype="datetime64[us]")
    if formatted.any():
        result[formatted] = _by_format(texts[formatted], label, str(date_format))
    if (rest := present & ~formatted).any():
        result[rest] = _by_detection(texts[rest], label, date_format)
    return result


def _as_text(cell: Any) -> str:
    if isinstance(cell, str):
        return clean(cell)
    if isinstance(cell, dt.datetime):
        return cell.replace(tzinfo=None).isoformat()
    if isinstance(cell, Real) and float(cell).is_integer():
        return str(int(float(cell)))
    return str(cell)


def _by_format(texts: pd.Series, label: Any, date_format: str) -> Array:
    if date_format in _EPOCHS:
        origin, unit = _EPOCHS[date_format]
        numbers = pd.to_numeric(texts, errors="coerce")
        _check_epoch(numbers.dropna(), label, date_format)
        parsed = pd.to_datetime(numbers, unit=unit, origin=origin, errors="coerce").dt.round("ms")
    elif date_format.endswith("%z"):
        local = texts.str.replace(_OFFSET, "", regex=True)
        parsed = pd.to_datetime(local, format=date_format[:-2].rstrip(), errors="coerce")
    else:
        parsed = pd.to_datetime(texts, format=date_format, errors="coerce")
    if parsed.isna().any():
        raise ValueError(
            f"Column {show(label)} holds {texts[parsed.isna()].iloc[0]!r}, which does not match "
            f"date_format={date_format!r}. Correct the value or the format."
        )
    return parsed.dt.tz_localize(None).to_numpy(dtype="datetime64[us]")


def _check_epoch(numbers: pd.Series, label: Any, date_format: str) -> None:
    """Refuse numbers that are usual dates in another format, or far in the future in this one."""
    if numbers.empty:
        return
    middle = numbers.quantile(0.5, interpolation="lower")
    for other, (first, last) in _USUAL_NUMBERS.items():
        if other != date_format and numbers.between(first, last).mean() > 0.9:
            remedy = f"Pass date_format={other!r}."
            break
    else:
        if middle < 10 * _USUAL_NUMBERS[date_format][1]:
            return
        remedy = "If it counts micro- or nanoseconds, convert it with pandas.to_datetime(unit=...)."
    raise ValueError(
        f"Column {show(label)} holds {middle:.0f}, which is no likely date under "
        f"date_format={date_format!r}. {remedy}"
    )


def _by_detection(texts: pd.Series, label: Any, order: str | None) -> Array:
    if texts.str.fullmatch(r"\d{4}-\d\d-\d\d(?:[ T][\d:.]+)?").all():  # the common case, at speed
        parsed = pd.to_datetime(texts, format="ISO8601", errors="coerce")
        if parsed.notna().all():
            return parsed.to_numpy(dtype="datetime64[us]")
    days, clocks = zip(*map(_split, texts), strict=True)
    parts = {day: _day_parts(day, label) for day in dict.fromkeys(days)}
    if order is None:
        _check_year_is_last(parts, label)
    order = order if order in (DAY_FIRST, MONTH_FIRST) else _order(parts, label)
    dates = {}
    for text, (year, month, day, open_order, *_) in parts.items():
        if open_order and order == DAY_FIRST:
            month, day = day, month
        try:
            dates[text] = (dt.date(year, month, day) - dt.date(1970, 1, 1)).days * DAY
        except (ValueError, OverflowError):
            raise _not_a_date(text, label) from None
    return (np.array([dates[day] for day in days]) + np.array(clocks)).astype("datetime64[us]")


def _split(text: str) -> tuple[str, int]:
    """The part that names the day, and the microseconds into it."""
    if (compact := re.fullmatch(r"(\d{8})T?(\d\d)(\d\d)(\d\d)Z?", text)) is not None:
        text = "{} {}:{}:{}".format(*compact.groups())
    clock = _CLOCK.search(text)
    if clock is None or int(clock[1]) > 23 or int(clock[2]) > 59:
        return text, 0
    hour = int(clock[1])
    if clock[5]:
        hour = hour % 12 + 12 * (clock[5][0] in "pP")
    seconds = hour * 3600 + int(clock[2]) * 60 + min(int(clock[3] or 0), 59)
    return text[: clock.start()], seconds * 10**6 + int((clock[4] or "").ljust(6, "0")[:6])


def _day_parts(text: str, label: Any) -> _Parts:
    if re.fullmatch(r"(19|20)\d{6}(\.0)?", text):
        return _Parts(int(text[:4]), int(text[4:6]), int(text[6:8]))
    tokens = re.findall(r"\d+|[a-z]+", _NOISE.sub(" ", text.lower()))
    numbers = [token for token in tokens if token.isdigit()]
    named = [
        place + 1
        for token in tokens
        for place, name in enumerate(_MONTHS.split())
        if len(token) >= 3 and name.startswith(token)
    ]
    if len(tokens) != 3 or len(numbers) + len(named) != 3 or len(named) > 1 or ":" in text:
        raise _not_a_date(text, label)
    if len(numbers[0]) == 4:
        return _Parts(int(numbers[0]), named[0] if named else int(numbers[1]), int(numbers[-1]))
    if len(numbers[-1]) not in (2, 4):
        raise _not_a_date(text, label)
    short, year = len(numbers[-1]) == 2, int(numbers[-1])
    year += (2000 if year < 69 else 1900) * short
    if named:
        return _Parts(year, named[0], int(numbers[0]), False, short, tokens[0].isdigit())
    return _Parts(year, int(numbers[0]), int(numbers[1]), True, short)


def _check_year_is_last(parts: dict[str, _Parts], label: Any) -> None:
    """24-Jan-05 could start with the year, if the last numbers behave more like days."""
    doubtful = {text: p for text, p in parts.items() if p.short_year and p.day_leads_name}
    if not doubtful:
        return
    firsts, lasts = np.array([(p.day, p.year % 100) for p in doubtful.values()]).T
    could_be_days = lasts.min() >= 1 and lasts.max() <= 31 and np.ptp(firsts) < np.ptp(lasts)
    # A log of one billing day runs through a few years, and skips none.
    run_of_years = np.unique(lasts).size > np.ptp(lasts) and np.ptp(lasts) <= 15
    if could_be_days and not run_of_years and firsts.max() > 1:
        raise ValueError(
            f"Column {show(label)} is ambiguous: {next(iter(doubtful))!r} could start with the day "
            "or with the year. Pass date_format, such as '%d-%b-%y' or '%y-%b-%d'."
        )


def _order(parts: dict[str, _Parts], label: Any) -> str | None:
    unsettled = {text: part for text, part in parts.items() if part.open_order}
    day_first = next((text for text, part in unsettled.items() if part.month > 12), None)
    month_first = next((text for text, part in unsettled.items() if part.day > 12), None)
    if day_first and month_first:
        raise ValueError(
            f"Column {show(label)} holds {day_first!r} and {month_first!r}, which cannot both be "
            "in one order of day and month. Write all dates in one way, or pass date_format, such "
            "as '%y/%m/%d', if the year comes first."
        )
    doubt = next((text for text, part in unsettled.items() if part.day != part.month), None)
    if day_first and all(part.short_year for part in unsettled.values()):
        # 24/11/15 could start with the year. Years are what varies least in a log.
        firsts, lasts = np.array([(p.month, p.year % 100) for p in unsettled.values()]).T
        day_first = None if np.ptp(firsts) < np.ptp(lasts) else day_first
    if doubt and not (day_first or month_first):
        raise ValueError(
            f"Column {show(label)} is ambiguous: nothing in it shows the order of day, month and "
            f"year in {doubt!r}. Pass date_format, such as '%d/%m/%Y' or '%m/%d/%Y'."
        )
    return DAY_FIRST if day_first else MONTH_FIRST if month_first else None


def _not_a_date(text: str, label: Any) -> ValueError:
    return ValueError(
        f"Column {show(label)} holds {text!r}, which is not a date in a form that can be detected. "
        "Correct it, or pass date_format: a pattern such as '%d/%m/%Y', or for numbers 'excel', "
        "'unix' or 'unix_ms'."
    )
