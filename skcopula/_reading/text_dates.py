"""Recognising a column of text as dates, as ``read_csv`` leaves them, and writing more like it."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from .._runtime import Array, show, stored
from .text_cells import distinct_cells, is_blank

_LIKE_A_DATE = re.compile(r"\d+[-/. ][\w,]+(?:[-/., ]|$)|[A-Za-z]{3,9}[-. ]+\d")
_NOT_GUESSED = ["%m/%d/%y", "%d/%m/%y", "%d.%m.%y", "%d-%b-%y", "%b-%Y", "%b %Y", "%B %Y"]
_PADDING = r"(?<![\d:])0(?=\d[-/., :])"
_SAMPLE = 200


@stored("pattern padded")
@dataclass(frozen=True)
class TextDates:
    """A ``strftime`` pattern, and whether days and months have leading zeros."""

    pattern: str
    padded: bool = True

    @classmethod
    def recognise(cls, labels: list[str]) -> "TextDates | None":
        """How these distinct labels are written, if all are dates that read in one way only."""
        if not all(_LIKE_A_DATE.match(text.strip()) or is_blank(text.strip()) for text in labels):
            return None
        texts = pd.Series([text for text in labels if not is_blank(text.strip())], dtype=object)
        readings = {}
        for pattern in _patterns(max(texts, key=lambda text: (len(text), text), default="")):
            if cls(pattern)._parse(texts[:_SAMPLE]).notna().all():
                readings[pattern] = cls(pattern)._parse(texts)
        readings = {key: own for key, own in readings.items() if own.between("1700", "9999").all()}
        if not readings or any(
            not own.equals(readings[min(readings)]) for own in readings.values()
        ):
            return None
        ways = [cls(min(readings), padded) for padded in (True, False)]
        some = texts.argsort()[:: len(texts) // _SAMPLE + 1].to_numpy()
        dates = readings[min(readings)][some]
        return max(ways, key=lambda way: (way.write(dates) == texts[some]).sum())

    def read(self, series: pd.Series, label: Any) -> Array:
        """Microsecond datetimes, with NaT for gaps."""
        codes, cells = distinct_cells(series)
        texts = pd.Series([str(cell) for cell in cells], dtype=object)
        dates = self._parse(texts)
        if dates.isna().any():
            dates = dates.fillna(TextDates("%Y-%m-%d")._parse(texts))
        for text in texts[dates.isna()]:
            if not is_blank(text.strip()):
                example = self.write(pd.Series([pd.Timestamp("2024-11-15 09:30")])).iloc[0]
                raise ValueError(
                    f"Column {show(label)} holds {text!r}, but was fitted on dates that are "
                    f"written like {example!r}. Correct it, or set it to NaN."
                )
        return np.append(dates.to_numpy(), np.datetime64("NaT"))[codes]

    def write(self, dates: pd.Series) -> pd.Series:
        """The dates as text."""
        texts = dates.dt.strftime(self.pattern.replace("%z", "+00:00"))
        return texts if self.padded else texts.str.replace(_PADDING, "", regex=True)

    def _parse(self, texts: pd.Series) -> pd.Series:
        is_iso = re.fullmatch(r"%Y-%m-%d(?:[T ]%H[^p]*)?", self.pattern)
        pattern = "ISO8601" if is_iso else self.pattern
        dates = pd.to_datetime(texts.str.strip(), format=pattern, errors="coerce", utc=True)
        return dates.dt.tz_localize(None).dt.as_unit("us")


def _patterns(text: str) -> set[str]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a day that comes first
        guess = guess_datetime_format(text.strip()) or ""
    if text.endswith("Z"):
        guess = guess.replace("%z", "Z")
    if "%Y" not in guess or not re.search("%[mbB]", guess) or guess in ("%m.%Y", "%Y.%m"):
        return {own + clock for own in _NOT_GUESSED for clock in ("", " %H:%M", " %H:%M:%S")}
    if guess.startswith("%Y") or not ("%d" in guess and "%m" in guess):
        return {guess}
    return {guess, re.sub("%[dm]", lambda found: "%m" if found[0] == "%d" else "%d", guess)}
