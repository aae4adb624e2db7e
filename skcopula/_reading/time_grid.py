"""The resolution of a column of dates or durations: whole days, say, or the ends of quarters."""

from dataclasses import dataclass

import numpy as np

from .._runtime import Array, stored

_PER_DAY = {"s": 86_400, "ms": 86_400 * 10**3, "us": 86_400 * 10**6, "ns": 86_400 * 10**9}
_IN_A_DAY = [1, 24, 48, 96, 288, 1440, *_PER_DAY.values()]  # hours, half hours, and so on
_DAYS_IN_A_MONTH = 365.2425 / 12
_MIN_DISTINCT = 4  # distinct values, for a week or a month to be more than chance
_MIN_WEEKDAYS = 20


@stored("kind unit step offset months phase weekdays")
@dataclass(frozen=True)
class TimeGrid:
    """The equally spaced instants on which a column's dates or durations lie.

    Attributes
    ----------
    kind : {"M", "m"}
        NumPy's code for datetimes or timedeltas.
    unit : {"s", "ms", "us", "ns"}
        The length of a tick.
    step : int
        The spacing, in ticks.
    offset : int
        The ticks from 0 to one instant, or with ``months``, from the start of its month.
    months : int
        If positive, the spacing in months, which takes the place of ``step``.
    phase : int
        The months since January 1970, modulo ``months``.
    weekdays : bool
        Whether weekends are left out.
    """

    kind: str = "M"
    unit: str = "s"
    step: int = 1
    offset: int = 0
    months: int = 0
    phase: int = 0
    weekdays: bool = False

    @classmethod
    def through(cls, instants: Array) -> "TimeGrid":
        """The coarsest usual grid that holds all these datetimes or timedeltas."""
        instants = np.unique(instants[~np.isnat(instants)])
        kind, unit = instants.dtype.kind, np.datetime_data(instants.dtype)[0]
        ticks, day, many = instants.view(np.int64), _PER_DAY[unit], instants.size >= _MIN_DISTINCT
        for following in (0, 1) if kind == "M" and many else ():  # a month's end is before the next
            months = instants.astype("datetime64[M]") + np.timedelta64(following, "M")
            offsets, numbers = (
                ticks - months.astype(instants.dtype).view(np.int64),
                months.view(np.int64),
            )
            if not np.ptp(offsets):
                apart = next(n for n in (12, 6, 3, 1) if not np.ptp(numbers % n))
                return cls(kind, unit, 28 * day, int(offsets[0]), apart, int(numbers[0] % apart))
        for step in (7 * day, day) if many else ():
            if not np.ptp(ticks % step):
                weekdays = kind == "M" and instants.size >= _MIN_WEEKDAYS
                weekdays = weekdays and bool(np.is_busday(instants.astype("M8[D]")).all())
                return cls(
                    kind, unit, step, int(ticks[0] % step), weekdays=weekdays and step == day
                )
        steps = (day // count for count in _IN_A_DAY if count <= day)
        return cls(kind, unit, next(step for step in steps if not (ticks % step).any()))

    @property
    def days(self) -> float:
        """The length of a step."""
        return self.step / _PER_DAY[self.unit]

    @property
    def mean_days(self) -> float:
        """The same, with months at their mean length."""
        return self.months * _DAYS_IN_A_MONTH or self.days

    def nearest(self, days: Array) -> Array:
        """The instants of the grid that are nearest to these numbers of days."""
        dtype = np.dtype(f"{self.kind}8[{self.unit}]")
        days = days - self.offset / _PER_DAY[self.unit]
        if self.months:
            steps = np.round((days / _DAYS_IN_A_MONTH - self.phase) / self.months).astype(np.int64)
            months = (steps * self.months + self.phase).view("datetime64[M]")
            ticks = months.astype(dtype).view(np.int64)
        else:
            ticks = np.round(days / self.days).astype(np.int64) * self.step
        if self.weekdays:  # day 2 is a Saturday
            ticks += self.step * np.array([0, 0, -1, 1, 0, 0, 0])[ticks // self.step % 7]
        return (ticks + self.offset).view(dtype)


def as_days(instants: Array) -> Array:
    """Datetimes or timedeltas as days, with NaN for NaT. Whole days come out exactly whole."""
    day = _PER_DAY[np.datetime_data(instants.dtype)[0]]
    whole, rest = np.divmod(instants.view(np.int64), day)
    return np.where(np.isnat(instants), np.nan, whole + rest / day)
