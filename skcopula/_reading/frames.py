"""Reading arrays, sparse matrices and frames as one table of floats."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import check_array, validate_data

from .._numerics.tally import hash_columns
from .._runtime import Array, show
from .columns import Column
from .labels import fitted_order


@dataclass
class Table:
    """Numbers with NaN for gaps. Sparse input stays sparse until a piece of it is asked for."""

    values: Any
    columns: list[Column]
    from_frame: bool

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return self.values.shape

    @property
    def n_rows(self) -> int:
        """The number of rows."""
        return self.values.shape[0]

    def column(self, position: int) -> Array:
        """A copy of one column."""
        return self.rows(slice(None), slice(position, position + 1)).ravel()

    def row_keys(self) -> Array:
        """A 64-bit key for each row, from its values alone."""
        columns = (self.column(j) + 0.0 for j in range(len(self.columns)))  # -0.0 is 0.0
        bits = (np.where(np.isnan(column), np.nan, column).view(np.uint64) for column in columns)
        return hash_columns(bits, self.n_rows)

    def rows(self, rows: slice | Array = slice(None), columns: slice = slice(None)) -> Array:
        """A dense copy of some rows."""
        block = self.values[rows, columns]
        return np.array(block.toarray() if sparse.issparse(block) else block, float, order="C")


def read_table(estimator: Any, X: Any, columns: list[Column] | None = None) -> Table:
    """Read ``X`` for ``fit``, or, given the fitted ``columns``, for a later method."""
    if isinstance(X, Table):  # already read, by an estimator that wraps this one
        if columns is None:
            record_features(estimator, [column.label for column in X.columns])
        return replace(X)
    cells = split_frame(X)
    from_frame = cells is not None
    if cells is None:
        if isinstance(X, np.ma.MaskedArray):
            X = np.ma.filled(X.astype(float), np.nan)
        if isinstance(X, list | tuple) and np.asarray(X).dtype.kind == "U":
            X = np.array(X, dtype=object)  # otherwise numbers beside text would turn into text
        # Fitting walks through columns, and everything after it through rows.
        layout = "csc" if columns is None else "csr"
        X = check_array(
            X, accept_sparse=layout, dtype=None, ensure_all_finite=False, estimator=estimator
        )
        if X.dtype.kind not in "biuf":
            cells = [(position, pd.Series(X[:, position])) for position in range(X.shape[1])]
    elif not cells or not len(cells[0][1]):
        raise ValueError(f"X has shape {X.shape}. Give at least one row and one column.")
    validate_data(estimator, X, skip_check_array=True, reset=columns is None)
    if cells is not None and from_frame and columns is not None:
        # scikit-learn has checked names that are text, and no others.
        order = fitted_order([column.label for column in columns], [label for label, _ in cells])
        cells = cells if order is None else [cells[place] for place in order]

    if cells is None:
        table = Table(X, columns or [Column(position) for position in range(X.shape[1])], False)
    else:
        columns = columns or [Column.describe(label, series) for label, series in cells]
        values = np.empty((len(cells[0][1]), len(cells)), order="F")
        for position, (column, (_, series)) in enumerate(zip(columns, cells, strict=True)):
            values[:, position] = column.encode(series)
        table = Table(values, columns, from_frame)
    _refuse_infinite(table)
    return table


def record_features(estimator: Any, labels: Sequence[Any]) -> None:
    """Set scikit-learn's record of the input."""
    estimator.n_features_in_ = len(labels)
    estimator.__dict__.pop("feature_names_in_", None)
    if all(isinstance(label, str) for label in labels):
        estimator.feature_names_in_ = np.array(labels, dtype=object)


def split_frame(X: Any) -> list[tuple[Any, pd.Series]] | None:
    """The labels and columns of a pandas or polars frame; None for anything else."""
    if isinstance(X, pd.DataFrame):
        if X.columns.has_duplicates:
            label = X.columns[X.columns.duplicated()][0]
            raise ValueError(f"Column {show(label)} appears twice. Give each its own name.")
        return list(X.items())
    frame = nw.from_native(X, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise TypeError("X is a lazy frame. Collect it first.")
    if not isinstance(frame, nw.DataFrame):
        return None
    return [(label, to_pandas(frame[label])) for label in frame.columns]


def decode_frame(values: Array, columns: list[Column]) -> pd.DataFrame:
    """A frame with the fitted labels and dtypes."""
    return pd.DataFrame(
        {column.label: column.decode(values[:, j]) for j, column in enumerate(columns)}
    )


def to_pandas(series: Any) -> pd.Series:
    """Convert a narwhals column without needing pyarrow."""
    dtype = series.dtype
    if isinstance(series.to_native(), pd.Series):
        return series.to_native()
    if isinstance(dtype, nw.Datetime) and dtype.time_zone:
        utc = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        return pd.Series(utc).dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    if isinstance(dtype, nw.Enum):
        labels = series.cast(nw.String).to_numpy()
        return pd.Series(pd.Categorical(labels, list(dtype.categories), ordered=True))
    if isinstance(dtype, nw.Categorical):
        series = series.cast(nw.String)
    if isinstance(dtype, nw.Int128 | nw.UInt128):
        return pd.Series(series.to_list())
    if series.null_count() and dtype.is_integer():
        return pd.Series(
            pd.arrays.IntegerArray(series.fill_null(0).to_numpy(), series.is_null().to_numpy())
        )
    if series.null_count() and isinstance(dtype, nw.Boolean):
        return pd.Series(series.to_list(), dtype="boolean")
    return pd.Series(series.to_list() if dtype.is_nested() else series.to_numpy())


def _refuse_infinite(table: Table) -> None:
    values = table.values
    stored = values.data if sparse.issparse(values) else values
    if stored.dtype.kind != "f" or not np.isinf(stored).any():
        return
    for position, column in enumerate(table.columns):
        cells = table.column(position)
        for row in np.flatnonzero(np.isinf(cells))[:1]:
            raise ValueError(
                f"{column} holds {cells[row]} in row {row}. Replace infinite values with NaN if "
                "they are unknown, or with a finite cap."
            )
