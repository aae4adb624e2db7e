"""Recognising text as dates or durations, as ``read_csv`` leaves them, and writing more like it."""

import re
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from .._runtime import Array, show, stored
from .text_cells import distinct_cells, is_blank

_MONTH = "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
LIKE_A_TIME = re.compile(rf"\s*(?:-?\d+[-/.: ][\w,]+(?:[-/.,: ]|$)|{_MONTH}[-. ]+\d)")
_NOT_GUESSED = ["%m/%d/%y", "%d/%m/%y", "%d.%m.%y", "%d-%b-%y", "%b-%Y", "%b %Y", "%B %Y"]
_CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p", "%I:%M:%S %p"]
_DAYS = "days"  # in place of a pattern: as pandas writes a duration
_PADDING = r"(?<![\d:])0(?=\d[-/., :])"
_OFFSET = r"(Z|[-+]\d\d:?\d\d)$"
_SAMPLE = 200


@stored("pattern padded offsets")
@dataclass(frozen=True)
class TextDates:
    """A ``strftime`` pattern, and whether days, months and hours have leading zeros.

    Times are read by their own wall clock. They are written with the usual offset of their month.
    """

    pattern: str = "%Y-%m-%d"
    padded: bool = True
    offsets: tuple[str, ...] = ()

    @classmethod
    def recognise(cls, labels: list[str]) -> "TextDates | None":
        """How these distinct labels are written, if all are times that read in one way only."""
        if not all(LIKE_A_TIME.match(text) or is_blank(text.strip()) for text in labels):
            return None
        texts = pd.Series([text for text in labels if not is_blank(text.strip())], dtype=object)
        ways = map(cls, _patterns(max(texts, key=lambda text: (len(text), text), default="")))
        readings = {way: way._parse(texts) for way in ways if way.reads(texts[:_SAMPLE])}
        readings = {way: own for way, own in readings.items() if own.notna().all()}
        if not readings:
            return None
        way, times = next(iter(readings.items()))
        if any(not own.equals(times) for own in readings.values()):
            return None
        if way.pattern.endswith("%z"):
            way = replace(way, offsets=_usual_offsets(texts, times))
        some = texts.argsort().to_numpy()[:: len(texts) // _SAMPLE + 1]
        exact = {
            own: (own.write(times[some]) == texts[some]).mean()
            for own in (way, replace(way, padded=False))
        }
        way = max(exact, key=exact.__getitem__)
        # Ratios such as 2:1 and seasons such as 2008-09 can be parsed too.
        if way.pattern in ("%Y-%m", "%Y/%m") and (times.dt.month == times.dt.year % 100 + 1).all():
            return None
        return way if "%Y" in way.pattern or way.pattern == _DAYS or exact[way] > 0.9 else None

    @property
    def is_span(self) -> bool:
        """Whether it holds durations or times of day."""
        return self.pattern == _DAYS or self.is_clock

    @property
    def is_clock(self) -> bool:
        """Whether it holds times of day."""
        return self.pattern in _CLOCKS

    def reads(self, texts: pd.Series) -> bool:
        """Whether all of these are written in this way."""
        return bool(self._parse(texts).notna().all())

    def read(self, series: pd.Series, label: Any) -> Array:
        """Datetimes or timedeltas, with NaT for gaps. Text in the standard form is read too."""
        codes, cells = distinct_cells(series)
        texts = pd.Series([str(cell) for cell in cells], dtype=object)
        times = self._parse(texts)
        if times.isna().any():
            times = times.fillna(TextDates(_DAYS if self.is_span else "%Y-%m-%d")._parse(texts))
        for text in (text for text in texts[times.isna()] if not is_blank(text.strip())):
            usual = pd.Timedelta("09:30:00") if self.is_span else pd.Timestamp("2024-11-15 09:30")
            raise ValueError(
                f"Column {show(label)} holds {text!r}, but was fitted on text such as "
                f"{self.write(pd.Series([usual])).iloc[0]!r}. Correct it, or set it to NaN."
            )
        return times.reindex(codes).to_numpy()

    def write(self, times: pd.Series) -> pd.Series:
        """The times as text."""
        if self.pattern == _DAYS:
            return times.astype(str)
        times = times + pd.Timestamp(0) if self.is_clock else times
        texts = times.dt.strftime(self.pattern.removesuffix("%z"))
        texts = texts if self.padded else texts.str.replace(_PADDING, "", regex=True)
        return texts + np.take(self.offsets, times.dt.month - 1) if self.offsets else texts

    def _parse(self, texts: pd.Series) -> pd.Series:
        texts = texts.str.strip()
        if self.pattern == _DAYS:
            spans = texts.where(texts.str.fullmatch(r"-?\d+ days?\b.*|\d+:\d\d:[\d.]+"))
            return pd.to_timedelta(spans, errors="coerce").dt.as_unit("us")
        texts = texts.str.replace(r"(:\d\d(?:\.\d+)?) ?" + _OFFSET, r"\1", regex=True)
        is_iso = re.fullmatch(r"%Y-%m-%d(?:[T ]%H[^p]*)?", self.pattern)
        pattern = "ISO8601" if is_iso else self.pattern.removesuffix("%z").rstrip()
        times = pd.to_datetime(texts, format=pattern, errors="coerce", utc=True)
        times = times.dt.tz_localize(None).dt.as_unit("us")
        # Codes such as 0012-03 would pass for early dates.
        return times - times.dt.normalize() if self.is_clock else times.where(times.dt.year >= 1700)


def _patterns(text: str) -> list[str]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a day that comes first
        guess = guess_datetime_format(text.strip()) or ""
    if "%Y" not in guess or not re.search("%[mbB]", guess) or guess in ("%m.%Y", "%Y.%m"):
        dates = [f"{own} {clock}".strip() for own in _NOT_GUESSED for clock in ("", *_CLOCKS)]
        return [*dates, *_CLOCKS, _DAYS]
    if guess.startswith("%Y") or not ("%d" in guess and "%m" in guess):
        return [guess]
    return [guess, re.sub("%[dm]", lambda found: "%m" if found[0] == "%d" else "%d", guess)]


def _usual_offsets(texts: pd.Series, times: pd.Series) -> tuple[str, ...]:
    offsets = texts.str.strip().str.extract(_OFFSET)[0].fillna("")
    by_month = (offsets[times.dt.month == month] for month in range(1, 13))
    return tuple((own if len(own) else offsets).mode()[0] for own in by_month)
