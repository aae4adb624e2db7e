"""How one column of a frame becomes numbers, and how numbers become that column again."""

import re
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from pandas.api import types

from .._numerics.tally import is_whole, nearest_positions
from .._runtime import Array, show, stored, warn
from ..exceptions import DataWarning
from .labels import match_labels
from .level_order import misordered

Role = Literal["ordered", "category", "identifier"]

_NUMERIC = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}
_TEMPORAL = {"datetime", "datetime64", "date", "time", "timedelta", "timedelta64", "period"}
# A fold may hold one answer of a pair only. It should still code "yes" as 1, and accept "no".
_ANSWERS = [
    (case(no), case(yes))
    for no, yes in [("no", "yes"), ("n", "y"), ("false", "true")]
    for case in (str.lower, str.upper, str.title)
]


@stored("label dtype levels ordered")
@dataclass
class Column:
    """A column's label and type as seen in ``fit``.

    Subclasses read the other kinds of column, which are recoded even if they come in an array.

    Attributes
    ----------
    label : object
        Its name in a frame, or its position in an array.
    dtype : str
        The dtype by name, so that fitted models hold no pandas objects.
    levels : list or None
        The labels of a boolean, categorical or text column in increasing order. None for numbers.
    ordered : bool
        Whether it came as an ordered categorical.
    """

    label: Any
    dtype: str = "float64"
    levels: list[Any] | None = None
    ordered: bool = False
    role: ClassVar[Role] = "ordered"
    is_recoded: ClassVar[bool] = False

    def __str__(self) -> str:
        return f"Column {show(self.label)}"

    @classmethod
    def describe(cls, label: Any, series: pd.Series) -> "Column":
        """Work out how to read numbers or ordered levels, or say why ``series`` is neither."""
        column = cls(label, str(series.dtype))
        if isinstance(series.dtype, pd.SparseDtype):
            column.dtype = str(series.dtype.subtype)
        if isinstance(series.dtype, pd.CategoricalDtype):
            column.levels = plain_labels(series).cat.categories.tolist() or None
            column.ordered = bool(series.cat.ordered)
        elif (kind := column._kind(series)) == "boolean":
            column.levels = [False, True]
        elif kind == "string":
            seen = sorted(series.dropna().unique().tolist(), key=lambda s: (s.casefold(), s))
            pairs = [list(pair) for pair in _ANSWERS if set(seen) <= set(pair)]
            column.levels = (pairs[0] if pairs else seen) if seen else None
        if column.levels is not None and len(column.levels) > 2 and not column.ordered:
            raise ValueError(
                f"{column} has {len(column.levels)} levels with no order, such as "
                f"{column.levels[:3]}. Make it an ordered categorical, convert it to numbers, or "
                "drop it."
            )
        if (meant := misordered(column.levels or [])) is not None:
            warn(
                f"{column} has its levels in alphabetical order, {column.levels}. If {meant} is "
                "meant, pass that as the categories.",
                DataWarning,
            )
        return column

    @property
    def is_open(self) -> bool:
        """Whether text that it does not list is a level that the fit happened not to see."""
        if self.levels is None:  # a column of text may have been empty
            return self.dtype.startswith(("str", "large_string", "category"))
        return not self.ordered and all(isinstance(level, str) for level in self.levels)

    @property
    def holds_numbers(self) -> bool:
        """Whether its dtype is one for numbers or booleans."""
        return bool(re.match(r"u?int|float|double|bool", self.dtype, re.IGNORECASE))

    @property
    def has_steps(self) -> bool:
        """Whether it takes only some values, to which :meth:`nearest` rounds."""
        return bool(self.levels)

    @property
    def step(self) -> float:
        """The least distance between two such values, or 0 if it takes any."""
        return float(np.diff(self.level_values).min()) if len(self.levels or []) > 1 else 0.0

    @property
    def is_flag(self) -> bool:
        """Whether its levels are the answers no and yes."""
        levels = self.levels or []
        return tuple(levels) in _ANSWERS or list(map(type, levels)) == [bool, bool]

    @property
    def scale(self) -> str:
        """What its numbers stand for. Two columns can be compared only if they agree in this."""
        is_numeric = self.is_flag or self.level_values.tolist() == (self.levels or [])
        return "numbers" if is_numeric else f"the levels {self.levels}"

    @property
    def level_values(self) -> Array:
        """The number that stands for each level: itself if the levels are rising numbers."""
        levels = self.levels or []
        if all(type(level) in (int, float) for level in levels) and levels == sorted(levels):
            return np.array(levels, dtype=float)
        return np.arange(len(levels), dtype=float)

    def encode(self, series: pd.Series) -> Array:
        """Turn cells into floats, with NaN for missing values."""
        if isinstance(series.dtype, pd.CategoricalDtype):
            series = plain_labels(series).astype(object)
        numeric = self._kind(series) != "string"
        if self.levels is None and numeric:
            return _as_floats(series)
        cells = series.astype(object)
        known = dict(zip(self.levels or [], self.level_values, strict=True))
        if numeric:  # the numeric coding serves as well as the labels, as in transform's output
            known = {value: value for value in self.level_values} | known
        elif list(map(type, known)) == [bool, bool]:  # Dask reads booleans with blanks as text
            known |= {
                case(str(level)): value
                for level, value in known.items()
                for case in (str.lower, str.upper, str.title)
            }
        codes, distinct = pd.factorize(cells)
        for cell in distinct:
            if cell not in known and self.is_open and not numeric:
                (place,) = match_labels(self.levels or [], [cell])
                known[cell] = np.nan if place is None else self.level_values[place]
            if cell not in known:
                expected = "numbers" if self.levels is None else f"the levels {self.levels}"
                raise ValueError(
                    f"{self} holds {show(cell)}, but was fitted on {expected}. Correct the "
                    "value, set it to NaN, or fit on a categorical that lists every level."
                )
        return np.array([known[cell] for cell in distinct] + [np.nan])[codes]

    def infinite_value(self, value: float, row: int) -> ValueError:
        """The error for one."""
        return ValueError(
            f"{self} holds {value} in row {row}. Replace infinite values with NaN if they are "
            "unknown, or with a finite cap."
        )

    def encode_value(self, value: Any) -> float:
        """Turn one label or number into a float."""
        value = str(value) if str(value) in (self.levels or []) else value
        series = pd.Series([value], dtype=object).infer_objects()
        if np.isnan(number := self.encode(series)[0]) and series.notna().all():
            raise ValueError(
                f"{self} is given {show(value)}, but was fitted on the levels {self.levels}. Give "
                "one of those."
            )
        return float(number)

    def as_threshold(self, value: Any) -> float:
        """A number as it is, and a label or a date as its value."""
        is_label = self.is_recoded or value in (self.levels or [])
        return self.encode_value(value) if is_label and not types.is_number(value) else float(value)

    def beside(self, others: pd.Series) -> "Column":
        """The column as it would write cells that are to stand among these."""
        return self

    def nearest(self, values: Array) -> Array:
        """The value of the level nearest to each value."""
        return self.level_values[self.nearest_level(values)]

    def write(self, value: float) -> str:
        """A value as a message shows it."""
        return f"{value:.10g}"

    def nearest_level(self, values: Array) -> Array:
        """The position of the level nearest to each value."""
        return nearest_positions(self.level_values, values)

    def decode(self, values: Array) -> pd.Series:
        """Turn floats back into the fitted dtype, or a wider one if they do not fit into it."""
        if self.levels is not None:
            labels = pd.Categorical.from_codes(
                self.nearest_level(values), self.levels, ordered=self.ordered
            )
            series = pd.Series(labels)
            return series if self.dtype == "category" else series.astype(self.dtype)
        dtype = types.pandas_dtype("float64" if "decimal" in self.dtype else self.dtype)
        if types.is_integer_dtype(dtype):
            fitted, wide = np.iinfo(getattr(dtype, "numpy_dtype", dtype)), np.iinfo(np.int64)
            for limits, candidate in ((fitted, dtype), (wide, "int64")):
                if np.all(is_whole(values) & (values >= limits.min) & (values < limits.max + 1)):
                    return pd.Series(values).astype(candidate)
        return pd.Series(values).astype(dtype if types.is_float_dtype(dtype) else float)

    def _kind(self, series: pd.Series) -> str:
        """Classify the cells as "number", "boolean" or "string"."""
        if types.is_bool_dtype(series.dtype):
            return "boolean"
        if types.is_numeric_dtype(series.dtype) and not types.is_complex_dtype(series.dtype):
            return "number"
        present = series.dropna()
        kind = types.infer_dtype(present) if len(present) else "empty"
        if kind in ("boolean", "string"):
            return kind
        if kind in _NUMERIC:
            return "number"
        if kind in _TEMPORAL:
            raise TypeError(
                f"{self} holds dates or times, such as {present.iloc[0]}. Convert it to a number, "
                "such as days since a start date, or drop it."
            )
        odd = next((cell for cell in present if not types.is_number(cell)), None)
        if odd is None and kind != "complex":  # booleans among numbers
            return "number"
        raise TypeError(
            f"{self} holds {show(present.iloc[0] if odd is None else odd)}. Each cell of the "
            "argument must be a string or a real number, and a column must not mix the two. "
            "Convert it with pandas.to_numeric or astype(str), or drop it or any row of totals."
        )


def plain_labels(series: pd.Series) -> pd.Series:
    """Categories that are neither numbers nor text, as from ``pd.cut``, go by their text."""
    if not isinstance(series.dtype, pd.CategoricalDtype):
        return series
    if types.infer_dtype(series.cat.categories) in {*_NUMERIC, "string", "boolean"}:
        return series
    return series.cat.rename_categories([str(label) for label in series.cat.categories])


def _as_floats(series: pd.Series) -> Array:
    if types.is_numeric_dtype(series.dtype) and not isinstance(series.dtype, pd.SparseDtype):
        return series.to_numpy(dtype=float, na_value=np.nan)
    cells = np.array(series, dtype=object)
    cells[pd.isna(cells)] = np.nan
    return cells.astype(float)
