"""Finding and checking the columns of a table of customers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types
from sklearn.utils.validation import check_array

from .._core.frames import find_column, split_frame
from .._core.tally import is_whole
from .._core.typing import Array
from .._core.validation import show

SUMMARY_COLUMNS = ("frequency", "recency", "T", "monetary_value")


class Customers:
    """A frame or an array, by column. Nothing is checked in columns that are not asked for."""

    def __init__(self, X: Any, estimator: Any):
        cells = split_frame(X)
        self.from_frame = cells is not None
        if cells is None:
            X = check_array(X, dtype=None, ensure_all_finite=False, estimator=estimator)
            cells = [(j, pd.Series(X[:, j], copy=False)) for j in range(X.shape[1])]
        elif not cells or not len(cells[0][1]):
            raise ValueError(f"X has shape {X.shape}. Give at least one row and one column.")
        self.labels = [label for label, _ in cells]
        self.series = [series for _, series in cells]
        self.n_rows = len(self.series[0])
        self.named = any(isinstance(label, str) for label in self.labels)

    def find(self, key: Any, argument: str) -> int:
        """The position of a column. Without names, the summary's own are read in its order."""
        if not self.named and isinstance(key, str):
            spend_only = key == "monetary_value" and len(self.labels) == 2
            position = (
                1 if spend_only else SUMMARY_COLUMNS.index(key) if key in SUMMARY_COLUMNS else None
            )
            if position is None or position >= len(self.labels):
                raise ValueError(
                    f"X has {len(self.labels)} feature(s) and no column names, so {key!r} cannot "
                    "be found. Pass a frame (after a transformer, with "
                    f"set_output(transform='pandas')), or give positions in `{argument}`."
                )
            return position
        prefixed = [label for label in self.labels if str(label).endswith(f"__{key}")]
        if prefixed and key not in self.labels and isinstance(key, str):
            raise ValueError(
                f"X has no column {key!r}, but has {prefixed[0]!r}. Set "
                "verbose_feature_names_out=False in the ColumnTransformer."
            )
        return find_column(self.labels, key, argument)

    def row_name(self, row: int) -> str:
        """How to point the user at a row."""
        index = self.series[0].index
        plain = isinstance(index, pd.RangeIndex) and index[row] == row
        return f"row {row}" if plain else f"row {row} (index {show(index[row])})"

    def numbers(self, position: int) -> Array:
        """A column of finite numbers."""
        series, label = self.series[position], show(self.labels[position])
        if series.dtype.kind in "mM":
            raise TypeError(
                f"Column {label} holds dates or durations, such as {series.iloc[0]}. Convert it to "
                "a number, for example by dividing by pandas.Timedelta(weeks=1)."
            )
        numeric = (
            series
            if types.is_numeric_dtype(series)
            else pd.to_numeric(series.astype(object), errors="coerce")
        )
        values = numeric.to_numpy(dtype=float, na_value=np.nan)
        self.refuse(
            ~np.isfinite(values),
            position,
            "Give a finite number, with no NaN or inf, or drop the row.",
        )
        return values

    def refuse(self, bad: Array, position: int, remedy: str) -> None:
        """Raise an error that names the first bad cell."""
        if bad.any():
            row = int(bad.argmax())
            raise ValueError(
                f"Column {show(self.labels[position])} holds "
                f"{show(self.series[position].iloc[row])} in {self.row_name(row)}. {remedy}"
            )

    def frequency(self, position: int) -> Array:
        """The counts of repeat purchases."""
        values = self.numbers(position)
        self.refuse(
            (values < 0) | ~is_whole(values),
            position,
            "Frequency is the whole number of purchases after the first, not a rate. Check that "
            "the columns are in the right order, and have not been scaled.",
        )
        return values

    def histories(self, positions: Sequence[int]) -> tuple[Array, Array, Array]:
        """Frequency, recency and T."""
        x, tx, T = (
            self.frequency(positions[0]),
            self.numbers(positions[1]),
            self.numbers(positions[2]),
        )
        for values, position in ((tx, positions[1]), (T, positions[2])):
            self.refuse(
                values < 0, position, "Times run from the first purchase, so none is negative."
            )
        meaning = (
            "Here recency runs from the first purchase to the last. If yours is counted back from "
            "today, use T minus it."
        )
        slack = 1e-6 * T  # forgives rounding, as from float32
        self.refuse(
            tx > T + slack,
            positions[1],
            f"That is more than the customer's T. {meaning} Check too that both are in one unit.",
        )
        self.refuse(
            (x == 0) & (tx > slack), positions[1], f"With frequency 0 it must be 0. {meaning}"
        )
        return x, np.where(x > 0, np.minimum(tx, T), 0.0), T


def check_columns(columns: Any, meanings: Sequence[str]) -> list[Any]:
    """The ``columns`` argument as a list of the right length."""
    if isinstance(columns, str) or np.ndim(columns) != 1 or len(columns) != len(meanings):
        raise ValueError(
            f"columns={columns!r} is not usable. List the names or positions of {list(meanings)}."
        )
    return list(columns)


def locate(estimator: Any, table: Customers, fitted: Sequence[tuple[Any, int | None]]) -> list[int]:
    """Where the fitted (name, position) columns are now: by name in a frame, else by position."""
    if table.named and all(isinstance(name, str) for name, _ in fitted):
        return [table.find(name, "the model") for name, _ in fitted]
    expected = getattr(estimator, "n_features_in_", None)
    if expected == len(table.labels):
        return [position or 0 for _, position in fitted]
    if expected is None or (
        hasattr(estimator, "feature_names_in_")
        and all(name in SUMMARY_COLUMNS for name, _ in fitted)
    ):
        return [table.find(name, "columns") for name, _ in fitted]
    raise ValueError(
        f"X has {len(table.labels)} features, but {type(estimator).__name__} is expecting "
        f"{expected} features as input. Give the columns that it was fitted on."
    )
