"""A column that a rule names: its position, and the values that it can take."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._numerics.decimals import SINGLE_PRECISION, count_decimals
from .._reading.columns import Column
from .._reading.frames import Table
from .._runtime import Array, stored

_DOUBLE_PRECISION = 1e-13  # relative, with room for the errors of a sum
_MIN_DISTINCT = 20  # values, for fewer than two decimals to be more than chance


@stored("position column decimals noise rounding_error lowest")
@dataclass(frozen=True)
class RuleVariable:
    """A column of a ``Table``, with the precision of its values.

    Attributes
    ----------
    position : int
        Its place in the table.
    column : Column
        Its label and type.
    decimals : int or None
        The places to which numbers are written. None for dates, levels and unrounded numbers.
    noise : float
        The relative error of floating point.
    rounding_error : float
        The most by which rounding to those places has moved a value.
    lowest : float
        0 if no value is negative, and otherwise -inf.
    """

    position: int
    column: Column
    decimals: int | None
    noise: float
    rounding_error: float
    lowest: float

    @classmethod
    def of(cls, table: Table, position: int) -> Self:
        """Describe a column by its observed values."""
        column, values = table.columns[position], np.unique(table.column(position))
        values = values[np.isfinite(values)]
        lowest = -np.inf if column.is_recoded or (values < 0).any() else 0.0
        if column.has_steps:
            return cls(position, column, None, _DOUBLE_PRECISION, 0.0, lowest)
        decimals, noise = count_decimals(values)
        if decimals is None:
            return cls(position, column, None, 2 * SINGLE_PRECISION, 0.0, lowest)
        places = decimals if values.size >= _MIN_DISTINCT else max(decimals, 2)
        noise = max(2 * noise, _DOUBLE_PRECISION)
        return cls(position, column, decimals, noise, 0.5 * 10.0**-places, lowest)

    @property
    def step(self) -> float:
        """The least distance between two values, or 0 if they are not rounded."""
        return self.column.step if self.decimals is None else 10.0**-self.decimals

    @property
    def is_fractional(self) -> bool:
        """Whether it holds numbers, and not only whole ones."""
        return self.decimals != 0 and not self.column.has_steps

    def rounded(self, values: Array) -> Array:
        """The nearest values that it can take. NaN and inf stay."""
        if not self.column.has_steps:
            return values if self.decimals is None else np.round(values, self.decimals) + 0.0
        result, is_finite = values.copy(), np.isfinite(values)
        result[is_finite] = self.column.nearest(values[is_finite])
        return result

    def next_value(self, values: Array, direction: int) -> Array:
        """The nearest values that it can take strictly above these, or with -1, below them."""
        step = np.maximum(self.step, 4 * self.noise * np.abs(values) + 1e-300)
        result = self.rounded(values)
        for multiple in 1, 2, 3:  # a weekend, or a month's length, can round a step back
            with np.errstate(invalid="ignore"):
                moved = self.rounded(values + multiple * direction * step)
            result = np.where(direction * result > direction * values, result, moved)
        return result

    def rounded_inward(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The least and the largest value that it can take in each interval, if there is one."""
        if self.decimals is None:
            return lower, upper
        scale = 10.0**self.decimals
        first, last = np.ceil(lower * scale - 1e-6) / scale, np.floor(upper * scale + 1e-6) / scale
        return np.where(first <= last, first + 0.0, lower), np.where(first <= last, last, upper)

    def can_take(self, values: Array) -> Array:
        """Which values need no rounding. NaN and inf need none."""
        return np.isclose(self.rounded(values), values, rtol=4 * self.noise, atol=0, equal_nan=True)

    def check_quantity(self, rule: object) -> None:
        """Refuse a column whose values have no order."""
        if self.column.role == "identifier":
            raise TypeError(f"{self.column} is an identifier, so {rule!r} cannot apply to it.")
        if self.column.role != "ordered":
            raise TypeError(
                f"{self.column} holds labels with no order, so {rule!r} cannot apply to it. "
                "Convert it to numbers, dates or an ordered categorical, or name another column."
            )
