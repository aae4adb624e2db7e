"""A condition on a column: a value, a set of values, or a range."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from .._reading.columns import Column
from .._reading.labels import match_labels, not_found
from .._runtime import Array, show, stored


@stored("position values low high")
@dataclass(frozen=True, eq=False)
class ValueSet:
    """The numbers in ``values``, which may hold NaN, or if that is None those in [low, high]."""

    position: int
    values: Array | None
    low: float = -np.inf
    high: float = np.inf

    @classmethod
    def read(cls, column: Column, position: int, condition: Any, argument: str = "") -> Self:
        """A level that the column lacks is refused if ``argument`` names it, and else left out."""
        is_pair = isinstance(condition, tuple | list) and column.role == "ordered"
        if not is_pair:
            is_collection = isinstance(condition, set | frozenset) or np.ndim(condition) > 0
            labels = list(condition) if is_collection else [condition]
            numbers = [as_number(column, label, argument) for label in labels]
            return cls(position, np.unique([each for each in numbers if each is not None]))
        if len(condition) != 2:
            raise ValueError(
                f"{column} has the condition {condition!r}. Give one value, a set of values, or a "
                "tuple (low, high) with None for an open end."
            )
        ends = np.array([as_number(column, end, argument) for end in condition], dtype=float)
        low, high = np.where(np.isnan(ends), [-np.inf, np.inf], ends).tolist()
        if low > high:
            raise ValueError(f"{column} has the condition {condition!r}. Put the lower end first.")
        return cls(position, None, low, high) if low < high else cls(position, np.array([low]))

    def contains(self, values: Array) -> Array:
        """Which of the column's values meet it. One that does not apply counts as missing."""
        if self.values is None:
            return np.isfinite(values) & (values >= self.low) & (values <= self.high)
        return np.where(np.isfinite(values), np.isin(values, self.values), self.has_missing)

    @property
    def has_missing(self) -> bool:
        """Whether a missing value meets it."""
        return self.values is not None and bool(np.isnan(self.values).any())

    def nearest(self, values: Array) -> Array:
        """The nearest numbers that meet it."""
        if self.values is None:
            return np.clip(values, self.low, self.high)
        if not (members := self.values[~np.isnan(self.values)]).size:
            return values
        return members[np.abs(values[:, None] - members).argmin(axis=1)]


def as_number(column: Column, value: Any, argument: str = "") -> float | None:
    """The number that stands for a user's value: NaN if missing, and None for an unknown level."""
    if pd.isna(value):
        return np.nan
    if not (levels := column.levels):
        if isinstance(value, Real):  # as a column of float32 holds it
            return float(np.float32(value) if column.dtype.lower() == "float32" else value)
        return column.encode_value(value)
    place = levels.index(value) if value in levels else match_labels(levels, [value])[0]
    if place is None and column.is_flag and value in (0, 1):
        place = int(value)
    if place is None and argument:
        raise not_found(levels, value, f"For column {show(column.label)}, {argument}", "the level")
    return None if place is None else float(column.level_values[place])
