"""Dates and durations as ordered columns. Their numbers are days, since 1970 for a date."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from pandas.api import types

from .._runtime import Array, show, stored, warn
from ..exceptions import DataWarning
from .columns import Column
from .dates import parse_dates, without_arrow_dates
from .text_cells import is_text
from .text_dates import TextDates
from .time_grid import TimeGrid, as_days

# What the cells are, by their dtype or by their class. Text goes by what it stands for.
Form = Literal["datetime", "duration", "period", "date", "time"]
_EARLIEST, _LATEST = np.datetime64("1700"), np.datetime64("2900")
_FORMS: dict[str, Form] = {
    "datetime": "datetime",
    "datetime64": "datetime",
    "timedelta": "duration",
    "timedelta64": "duration",
    "period": "period",
    "date": "date",
    "time": "time",
}


@stored("form zone text grid")
@dataclass
class TimeColumn(Column):
    """Times are read by the wall clock of their ``zone``, so that a clock change moves no day."""

    form: Form = "datetime"
    zone: str | None = None
    text: TextDates | None = None
    grid: TimeGrid = TimeGrid()  # noqa: RUF009 (immutable)
    is_recoded: ClassVar[bool] = True

    @classmethod
    def of(cls, label: Any, series: pd.Series, text: TextDates | None = None) -> "TimeColumn":
        """Describe a column that has a :func:`form_of`, or dates that are written as ``text``."""
        column = cls(label)._held_as(series, text)
        instants = column._instants(series.dropna())
        if instants.dtype.kind == "M":
            column._warn_of_unlikely_dates(instants[~np.isnat(instants)])
        return replace(column, grid=TimeGrid.through(instants))

    def beside(self, others: pd.Series) -> "TimeColumn":
        """The same column, written as these cells are."""
        if form_of(others) is not None:
            column = self._held_as(others, None)
            return replace(column, zone=column.zone and (self.zone or column.zone))
        labels = pd.Series(others.dropna().unique(), dtype=object)
        if not is_text(labels) or (self.text is not None and self.text.writes(labels)):
            return self
        standard = TextDates("days" if self.form in ("duration", "time") else "%Y-%m-%d")
        return self._held_as(others, TextDates.recognise(labels.tolist()) or self.text or standard)

    @property
    def is_open(self) -> bool:
        """Text that reads as no time is an error, or a blank."""
        return False

    @property
    def has_steps(self) -> bool:
        """Its values keep the resolution that the fit saw."""
        return True

    @property
    def step(self) -> float:
        """The days between two instants of that resolution."""
        return self.grid.mean_days

    @property
    def scale(self) -> str:
        """Dates, or durations."""
        return "durations" if self.form in ("duration", "time") else "dates"

    def encode(self, series: pd.Series) -> Array:
        """Days, with NaN if missing. Numbers are days already, unless like 20230513."""
        if series.isna().all() or types.is_numeric_dtype(series.dtype):
            days = Column(self.label).encode(series)
            if not (self.text and self.text.is_digits and (days > self._limits[1]).any()):
                return days
        return as_days(self._instants(series))

    def nearest(self, values: Array) -> Array:
        """Round to the fitted resolution."""
        return as_days(self._on_grid(values))

    def decode(self, values: Array) -> pd.Series:
        """Cells of the fitted dtype and resolution."""
        cells = pd.Series(self._on_grid(values))
        if self.zone is not None:
            summer = np.ones(len(cells), dtype=bool)
            cells = cells.dt.tz_localize(self.zone, ambiguous=summer, nonexistent="shift_forward")
        if self.text is not None:
            cells = self.text.write(cells)
        elif self.form == "date":
            cells = cells.dt.date
        elif self.form == "time":
            cells = (cells + pd.Timestamp(0)).dt.time
        return cells.astype(self.dtype)

    def write(self, value: float) -> str:
        """The date or the duration."""
        return str(self.decode(np.array([value])).iloc[0]).removesuffix(" 00:00:00")

    def _warn_of_unlikely_dates(self, instants: Array) -> None:
        years = instants.astype("M8[Y]")
        early = (years < _EARLIEST) & ((years < _EARLIEST).mean() < 0.5 if years.size else False)
        for unlikely, direction in (years > _LATEST, "future"), (early, "past"):
            if unlikely.any():
                warn(
                    f"{self} holds {instants[unlikely].min().astype('M8[D]')}, which counts as a "
                    f"real date and pulls means far into the {direction}. If it stands for none, "
                    "set it to NaN.",
                    DataWarning,
                )
        # Two digits turn from 2068 to 1969, and a column of birthdays runs across that point.
        if self.text and "%y" in self.text.pattern and years.max() > np.datetime64("2050"):
            warn(
                f"{self} has dates with years of two digits, which are read as running up to "
                f"{years.max()}. If some are a century earlier, write the years in full.",
                DataWarning,
            )

    def _held_as(self, series: pd.Series, text: TextDates | None) -> "TimeColumn":
        dtype, form, zone = str(series.dtype), form_of(series) or "datetime", _zone_of(series)
        if isinstance(series.dtype, pd.DatetimeTZDtype):
            dtype = f"datetime64[{series.dtype.unit}, {zone}]"
        if text is not None and text.is_span:
            form = "time" if text.is_clock else "duration"
        return replace(self, dtype=dtype, form=form, zone=zone, text=text)

    def _on_grid(self, days: Array) -> Array:
        """The nearest instants of the grid that the cells can hold."""
        first, last = self._limits
        instants = self.grid.nearest(np.clip(days, first, last))
        if self.form in ("duration", "time") or self.grid.unit == "ns":
            return instants
        ends = np.array([first, last + 1]).astype(np.int64).astype("M8[D]").astype(instants.dtype)
        return np.clip(instants, ends[0], ends[1] - np.ones((), f"m8[{self.grid.unit}]"))

    @property
    def _limits(self) -> tuple[float, float]:
        """The days that the cells can hold."""
        if self.form == "time":
            return 0.0, 1 - self.grid.days
        if self.grid.unit == "ns":  # less a step, so that rounding to the grid stays inside
            most = 106_751.0 - (31 * self.grid.months or self.grid.days + 2 * self.grid.weekdays)
            return -most, most
        return (-1e8, 1e8) if self.form == "duration" else (-719_162.0, 2_932_896.0)

    def _instants(self, series: pd.Series) -> Array:
        """NumPy's datetimes or timedeltas."""
        form, is_span = form_of(series), self.form in ("duration", "time")
        if form is not None and (form in ("duration", "time")) != is_span:
            raise TypeError(
                f"{self} holds {series.dropna().iloc[0]}, but was fitted on "
                f"{self.scale}. Give it in the same form."
            )
        if form is None and self.text is not None:
            return self.text.read(series, self.label)
        if is_span:
            return self._spans(
                series.map(dt.time.isoformat, "ignore") if form == "time" else series
            )
        if form != "datetime":
            return parse_dates(series, self.label)
        series = without_arrow_dates(series)
        if series.dtype == object:
            series = pd.to_datetime(series, utc=_zone_of(series) is not None)
        if series.dt.tz is not None:
            series = series.dt.tz_convert(self.zone or series.dt.tz).dt.tz_localize(None)
        return series.to_numpy()

    def _spans(self, series: pd.Series) -> Array:
        if isinstance(series.dtype, pd.ArrowDtype) and series.dtype.kind == "m":
            series = series.array.__arrow_array__().to_pandas()
        spans = pd.to_timedelta(series, errors="coerce")
        for cell in series[spans.isna().to_numpy() & series.notna().to_numpy()].iloc[:1]:
            raise ValueError(
                f"{self} holds {show(cell)}, which is not a duration. Correct it, or set it to NaN."
            )
        return spans.to_numpy()


def form_of(series: pd.Series) -> Form | None:
    """How a column holds dates or durations, or None if it holds something else."""
    if series.dtype.kind in "mM":
        return "datetime" if series.dtype.kind == "M" else "duration"
    if isinstance(series.dtype, pd.PeriodDtype):
        return "period"
    if isinstance(series.dtype, pd.ArrowDtype) and str(series.dtype).startswith("time"):
        return "time"
    return _FORMS.get(types.infer_dtype(series.dropna())) if series.dtype == object else None


def _zone_of(series: pd.Series) -> str | None:
    """The name of the cells' time zone. UTC stands in for several, and for one without a name."""
    if form_of(series) != "datetime":
        return None
    if series.dtype == object:
        # By identity, since dateutil's zones cannot be hashed.
        zones = {id(zone): zone for zone in (getattr(cell, "tzinfo", None) for cell in series)}
    else:
        zones = {0: without_arrow_dates(series.iloc[:1]).dt.tz}
    names = {_zone_name(zone) for zone in zones.values() if zone is not None}
    return names.pop() if len(names) == 1 else "UTC" if names else None


def _zone_name(zone: dt.tzinfo) -> str:
    """A name under which pandas finds the same zone."""
    if (offset := zone.utcoffset(None)) is not None:  # it is fixed, whatever it is called
        return str(dt.timezone(offset))
    name = str(zone)
    if path := getattr(zone, "_filename", None):  # dateutil keeps a zone's name nowhere else
        name = "dateutil/" + str(path).rpartition("zoneinfo/")[2]
    try:
        pd.DatetimeTZDtype(tz=name)
    except (KeyError, TypeError, ValueError):
        return "UTC"
    return name
