"""Reading arrays, sparse matrices and frames as one table of floats."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import check_array, validate_data

from .._numerics.tally import tally
from .._runtime import Array, show, warn
from ..exceptions import DataWarning
from .arguments import read_weights
from .categories import IdentifierColumn
from .columns import Column
from .kinds import Kinds
from .labels import are_row_numbers, fitted_order, match_labels
from .totals import warn_of_totals

Cells = list[tuple[Any, pd.Series]]


class ColumnCounts(NamedTuple):
    """One column in all ``n_rows`` rows of a table, of which only a sample is in memory."""

    values: Array  # sorted and distinct; of very many, evenly spaced order statistics
    weights: Array  # their counts, which then sum to less than ``n_observed``
    n_observed: float
    n_rows: float

    def recoded(self, values: Array) -> "ColumnCounts":
        """With these in the place of its values. They may be equal, or NaN."""
        distinct, weights, _ = tally(values, self.weights)
        n_observed = self.n_observed * (weights.sum() / self.weights.sum()) if weights.size else 0.0
        return ColumnCounts(distinct, weights, n_observed, self.n_rows)


@dataclass
class Table:
    """A table as floats, with NaN for missing values.

    Attributes
    ----------
    values : ndarray or sparse matrix of shape (n_rows, n_columns)
        The encoded cells. Sparse input stays sparse until a piece of it is asked for.
    columns : list of Column
        How each column is encoded.
    from_frame : bool
        Whether the input was a data frame.
    unseen : dict of int to ndarray
        By column, the rows that are NaN because the fit never saw their level.
    counts : dict of label to ColumnCounts
        If the rows are a sample, the columns of the whole table.
    """

    values: Any
    columns: list[Column]
    from_frame: bool
    unseen: dict[int, Array] = field(default_factory=dict)
    counts: dict[Any, ColumnCounts] = field(default_factory=dict)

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

    def value_counts(self, position: int, weights: Array) -> tuple[Array, Array]:
        """A column's sorted values and their counts: in the whole table, if this is a sample."""
        whole = self.counts.get(self.columns[position].label)
        return tally(self.column(position), weights)[:2] if whole is None else whole[:2]

    def only(self, positions: list[int]) -> "Table":
        """Some of the columns, which must be listed in their order."""
        if len(positions) == len(self.columns):
            return self
        columns = [self.columns[j] for j in positions]
        return Table(self.values[:, positions], columns, self.from_frame, counts=self.counts)

    def with_values(self, values: Array, columns: list[Column]) -> "Table":
        """The same rows with other values, and perhaps more columns after these."""
        counts = {
            column.label: self.counts[column.label]
            for j, column in enumerate(self.columns)
            if column.label in self.counts
            and np.array_equal(self.column(j), values[:, j], equal_nan=True)
        }
        return replace(self, values=values, columns=columns, counts=counts)

    def rows(self, rows: slice | Array = slice(None), columns: slice = slice(None)) -> Array:
        """A dense copy of some rows."""
        block = self.values[rows, columns]
        return np.array(block.toarray() if sparse.issparse(block) else block, float, order="C")


def read_training(
    estimator: Any, X: Any, sample_weight: Any, kinds: Kinds, y: Any = None
) -> tuple[Table, Array]:
    """Read ``X`` for ``fit``, and its weights. Rows of weight 0 add no level to a column."""
    if isinstance(X, Table):  # already read, by an estimator that wraps this one
        record_features(estimator, [column.label for column in X.columns])
        return replace(X), read_weights(None, sample_weight, X.n_rows, fitting=False)
    matrix, cells = _split(estimator, X, fitting=True)
    weights = read_weights(X, sample_weight, len(cells[0][1]) if cells else matrix.shape[0], y)
    if not cells and any(kinds.named(range(matrix.shape[1]))):
        cells = array_cells(matrix)
    if not cells:
        table = _finite(Table(matrix, [Column(j) for j in range(matrix.shape[1])], False))
    else:
        columns = kinds.describe(cells, weights > 0)
        table = _finite(Table(encode_cells(cells, columns), columns, matrix is None))
    if not sparse.issparse(table.values):
        index = cells[0][1].index if cells else range(table.n_rows)
        warn_of_totals(table.values, table.columns, weights, index)
    return table, weights


def read_table(estimator: Any, X: Any, columns: list[Column]) -> Table:
    """Read ``X`` for a method of a model that was fitted on these ``columns``."""
    matrix, cells = _split(estimator, X, fitting=False)
    if matrix is None:
        cells = [cells[place] for place in places_of(columns, cells)]
    elif not cells and any(column.is_recoded for column in columns):
        cells = array_cells(matrix)
    if not cells:
        return _finite(Table(matrix, columns, False))
    table = Table(encode_cells(cells, columns), columns, matrix is None)
    for j, (column, (_, series)) in enumerate(zip(columns, cells, strict=True)):
        if column.is_open and (unseen := np.isnan(table.values[:, j]) & series.notna()).any():
            table.unseen[j] = rows = np.flatnonzero(unseen)
            warn(unseen_message(column, show(series.iloc[rows[0]]), rows.size), DataWarning)
    return _finite(table)


def read_columns(
    X: Any, choose: Callable[[list[Any]], Iterable[int]] | None = None, kinds: Kinds | None = None
) -> Table:
    """Read ``X`` densely, for no estimator. ``choose`` gives positions to read, from the labels.

    The other columns keep their places, as identifiers. By default no column of text is one.
    """
    cells = cells_of(X)
    _check_not_empty(X, cells)
    labels = [label for label, _ in cells]
    positions = sorted(set(choose(labels))) if choose else range(len(cells))
    described = (kinds or Kinds(identifiers="keep")).describe(
        [cells[j] for j in positions], np.ones(len(cells[0][1]), dtype=bool)
    )
    chosen = dict(zip(positions, described, strict=True))
    columns = [chosen.get(j) or IdentifierColumn(label) for j, label in enumerate(labels)]
    return _finite(Table(encode_cells(cells, columns), columns, hasattr(X, "columns")))


def with_blank_columns(X: Any, columns: list[Column], positions: list[int]) -> Any:
    """``X`` with missing values for those of the columns at ``positions`` that it lacks.

    A table without labels must lack all of them or none. Any other is returned for ``read_table``
    to refuse.
    """
    cells, labels, blank = (
        split_frame(X),
        [column.label for column in columns],
        sorted({*positions}),
    )
    if cells and not (are_row_numbers([label for label, _ in cells]) and labels[0] != 0):
        places = match_labels([label for label, _ in cells], labels)
        blank = [j for j in blank if places[j] is None]
        if not blank:
            return X
        for j in blank:
            cells.insert(j, (labels[j], pd.Series(np.nan, cells[0][1].index)))
        return pd.DataFrame(dict(cells))
    shape: tuple[int, ...] = (
        np.shape(X) if hasattr(X, "shape") or isinstance(X, list | tuple) else ()
    )
    if len(shape) != 2 or not blank or shape[1] + len(blank) != len(columns):
        return X
    matrix = as_matrix(X, "csr")
    matrix = matrix.toarray() if sparse.issparse(matrix) else matrix
    matrix = matrix.astype(float if matrix.dtype.kind in "biuf" else object)
    return np.insert(matrix, blank - np.arange(len(blank)), np.nan, axis=1)


def unseen_message(column: Column, example: str, n_rows: int | None = None) -> str:
    """What a user is told of a level that is new to the model."""
    count = "" if n_rows is None else f" ({n_rows:,} such {'row' if n_rows == 1 else 'rows'})"
    return (
        f"{column} holds {example}, a level that the fit never saw{count}. It scores as a very "
        "rare level, and counts as a missing value in predictions. Correct it, or refit with such "
        "rows."
    )


def places_of(columns: list[Column], cells: Cells) -> list[int]:
    """Where each fitted column is in a frame. scikit-learn checks only the names that are text."""
    order = fitted_order([column.label for column in columns], [label for label, _ in cells])
    return list(range(len(cells))) if order is None else order


def cells_of(X: Any) -> Cells:
    """The labels and columns of a table of any kind."""
    cells = split_frame(X)
    return array_cells(as_matrix(X, "csc")) if cells is None else cells


def array_cells(matrix: Any) -> Cells:
    """The columns of an array or a sparse matrix."""
    dense = matrix.toarray() if sparse.issparse(matrix) else matrix
    return [(position, pd.Series(dense[:, position])) for position in range(dense.shape[1])]


def as_matrix(X: Any, layout: str, estimator: Any = None) -> Any:
    """An array, or a sparse matrix of this layout, from anything but a frame."""
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(float), np.nan)
    if isinstance(X, list | tuple) and np.asarray(X).dtype.kind == "U":
        X = np.array(X, dtype=object)  # otherwise numbers beside text would turn into text
    return check_array(
        X, accept_sparse=layout, dtype=None, ensure_all_finite=False, estimator=estimator
    )


def record_features(estimator: Any, labels: Sequence[Any]) -> None:
    """Set scikit-learn's record of the input."""
    estimator.n_features_in_ = len(labels)
    estimator.__dict__.pop("feature_names_in_", None)
    if all(isinstance(label, str) for label in labels):
        estimator.feature_names_in_ = np.array(labels, dtype=object)


def split_frame(X: Any) -> Cells | None:
    """The labels and columns of a pandas or polars frame; None for anything else."""
    if isinstance(X, pd.DataFrame):
        if X.columns.has_duplicates:
            label = X.columns[X.columns.duplicated()][0]
            raise ValueError(f"Column {show(label)} appears twice. Give each its own name.")
        return [(label, _from_arrow(series)) for label, series in X.items()]
    is_dask = nw.dependencies.is_dask_dataframe(X)  # narwhals warns when it wraps one
    frame = X if is_dask else nw.from_native(X, pass_through=True)
    if is_dask or isinstance(frame, nw.LazyFrame):
        raise TypeError(
            "X is a lazy frame, which this does not take. Collect it, or a sample of it."
        )
    if not isinstance(frame, nw.DataFrame):
        return None
    return [(label, to_pandas(frame[label])) for label in frame.columns]


def decode_frame(values: Array, columns: list[Column]) -> pd.DataFrame:
    """A frame with the fitted labels and dtypes."""
    return pd.DataFrame(
        {column.label: _decode(column, values[:, j]) for j, column in enumerate(columns)}
    )


def decode_array(values: Array, columns: list[Column]) -> Array:
    """The values, with categories' own codes. If some are text or dates, an array of objects."""
    recoded = {
        j: _decode(column, values[:, j]) for j, column in enumerate(columns) if column.is_recoded
    }
    if not all(cells.dtype.kind in "biuf" for cells in recoded.values()):
        return decode_frame(values, columns).to_numpy(dtype=object)
    for j, cells in recoded.items():
        values[:, j] = cells
    return values


def to_pandas(series: Any) -> pd.Series:
    """Convert a narwhals column without needing pyarrow."""
    dtype = series.dtype
    if isinstance(series.to_native(), pd.Series):
        return _from_arrow(series.to_native())
    if series.implementation.is_pyarrow():
        return _from_arrow(series.to_native().to_pandas(types_mapper=pd.ArrowDtype))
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


def _from_arrow(series: pd.Series) -> pd.Series:
    """Arrow's categoricals and periods as pandas' own. Other columns are left as they are."""
    if not (
        isinstance(series.dtype, pd.ArrowDtype)
        and series.dtype.name.startswith(("dictionary", "extension<pandas"))
    ):
        return series
    return series.array.__arrow_array__().to_pandas().set_axis(series.index).rename(series.name)


def _split(estimator: Any, X: Any, *, fitting: bool) -> tuple[Any, Cells]:
    """The matrix, which a frame lacks, and the columns, which a matrix of numbers needs not."""
    matrix, cells = None, split_frame(X)
    if cells is None:
        # Fitting walks through columns, and everything after it through rows.
        X = matrix = as_matrix(X, "csc" if fitting else "csr", estimator)
        cells = [] if matrix.dtype.kind in "biuf" else array_cells(matrix)
    else:
        _check_not_empty(X, cells)
    validate_data(estimator, X, skip_check_array=True, reset=fitting)
    return matrix, cells


def _check_not_empty(X: Any, cells: Cells) -> None:
    if not cells or not len(cells[0][1]):
        raise ValueError(f"X has shape {X.shape}. Give at least one row and one column.")


def _decode(column: Column, values: Array) -> pd.Series:
    if (observed := np.flatnonzero(~np.isnan(values))).size == values.size:
        return column.decode(values)
    if not observed.size and column.dtype[:3] not in ("int", "uin"):
        return pd.Series([None] * values.size, dtype=column.dtype)
    return column.decode(values[observed]).set_axis(observed).reindex(range(values.size))


def encode_cells(cells: Cells, columns: list[Column]) -> Array:
    """The columns as floats."""
    values = np.empty((len(cells[0][1]), len(cells)), order="F")
    for position, (column, (_, series)) in enumerate(zip(columns, cells, strict=True)):
        values[:, position] = column.encode(series)
    return values


def _finite(table: Table) -> Table:
    values = table.values
    stored = values.data if sparse.issparse(values) else values
    if stored.dtype.kind != "f" or not np.isinf(stored).any():
        return table
    for position, column in enumerate(table.columns):
        cells = table.column(position)
        for row in np.flatnonzero(np.isinf(cells))[:1]:
            raise column.infinite_value(cells[row], row)
    return table
