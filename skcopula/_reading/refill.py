"""Writing imputed values into a user's own table, without changing its types."""

import re
from decimal import Decimal
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from pandas.api import types
from scipy import sparse

from .._numerics.tally import is_whole
from .._runtime import Array
from .columns import Column, plain_labels
from .frames import Cells, Table, array_cells, as_matrix, places_of, split_frame
from .text_cells import is_text

_MAX_EXACT_INTEGER = 2**53  # of a float


def find_missing(table: Table, position: int) -> Array:
    """Which cells of a column were empty. An identifier's, and an unseen level, were not."""
    missing = np.isnan(table.column(position)) & (table.columns[position].role != "identifier")
    missing[table.unseen.get(position, [])] = False
    return missing


def has_missing(table: Table, position: int, counted: Array) -> bool:
    """Whether a column is empty in any ``counted`` row, or in the table that they sample."""
    column = table.columns[position]
    if (counts := table.counts.get(column.label)) is not None and column.role != "identifier":
        return counts.n_observed < counts.n_rows
    return bool(find_missing(table, position)[counted].any())


def refill(X: Any, table: Table, filled: Array) -> Any:
    """A copy of ``X``, which was read as ``table``, with missing values taken from ``filled``."""
    if (cells := split_frame(X)) is None:
        if sparse.issparse(X):
            return type(X)(_refill_matrix(X.toarray(), table, filled))
        return _refill_matrix(as_matrix(X, "csr"), table, filled)
    changed = _changes(cells, places_of(table.columns, cells), table, filled)
    if isinstance(X, pd.DataFrame):
        result = X.copy()
        for place, (missing, fills) in changed.items():
            series = _into_pandas(cells[place][1], missing, fills).set_axis(X.index)
            if isinstance(dtype := X.dtypes.iloc[place], pd.ArrowDtype):
                series = pd.Series(pd.arrays.ArrowExtensionArray(_to_arrow(series, dtype)), X.index)
            result.isetitem(place, series)
        return result
    frame = nw.from_native(X)
    if frame.implementation.is_pyarrow():
        for place, (missing, fills) in changed.items():
            series, field = _into_pandas(cells[place][1], missing, fills), X.field(place)
            array = _to_arrow(series, pd.ArrowDtype(field.type))
            X = X.set_column(place, field.with_type(array.type), array)
        return X
    columns = [_into_narwhals(frame[cells[place][0]], *change) for place, change in changed.items()]
    return frame.with_columns(*columns).to_native()


def _changes(
    cells: Cells, places: list[int], table: Table, filled: Array
) -> dict[int, tuple[Array, pd.Series]]:
    """By a column's position among the ``cells``: a mask of missing rows, and their fills."""
    changed = {}
    for j, (place, column) in enumerate(zip(places, table.columns, strict=True)):
        if (missing := find_missing(table, j) & ~np.isnan(filled[:, j])).any():
            changed[place] = (
                missing,
                _as_cells(column, filled[missing, j], cells[place][1][~missing]),
            )
    return changed


def holds_long_integers(series: pd.Series) -> bool:
    """Whether the column would lose digits as floats."""
    if series.dtype.kind not in "iu" or not series.count():
        return False
    return max(int(series.max()), -int(series.min())) > _MAX_EXACT_INTEGER


def _as_cells(column: Column, values: Array, others: pd.Series) -> pd.Series:
    """Labels and dates, unless the column's other cells are the numbers that stand for those."""
    if not (column.levels or column.is_recoded):
        return pd.Series(np.round(values) if holds_long_integers(others) else values)
    cells = column.beside(others).decode(values)
    if isinstance(cells.dtype, pd.CategoricalDtype):
        cells = cells.astype(cells.cat.categories.dtype)
    if others.dtype.kind in "iuf" and others.count() and cells.dtype.kind not in "iuf":
        numbers = pd.to_numeric(cells, errors="coerce") if is_text(cells) else cells[:0]
        return numbers if numbers.count() == len(cells) else pd.Series(column.nearest(values))
    return cells


def _into_pandas(series: pd.Series, missing: Array, fills: pd.Series) -> pd.Series:
    dtype, series = series.dtype, series.reset_index(drop=True)
    if isinstance(dtype, pd.SparseDtype):
        dense = _into_pandas(series.sparse.to_dense(), missing, fills)
        return dense.astype(pd.SparseDtype(dense.dtype, dtype.fill_value))
    if isinstance(dtype, pd.CategoricalDtype):
        labels, codes = plain_labels(series).cat.categories, np.array(series.cat.codes, np.intp)
        if len(new := pd.Index(fills.unique()).difference(labels)):
            labels, dtype = labels.append(new), series.cat.add_categories(new).dtype
        codes[missing] = labels.get_indexer(fills)
        return pd.Series(pd.Categorical.from_codes(codes, dtype=dtype))
    is_untyped = str(dtype) == "null[pyarrow]" or (dtype.kind == "f" and fills.dtype.kind != "f")
    if is_untyped and missing.all():  # it was read as empty
        return fills
    if dtype.kind in "iu" and not _fit_into(fills, getattr(dtype, "numpy_dtype", dtype)):
        nullable = "double[pyarrow]" if isinstance(dtype, pd.ArrowDtype) else "Float64"
        series = series.astype(float if isinstance(dtype, np.dtype) else nullable)
    if fills.dtype.kind == "f" and series.dtype.kind not in "biufmM":
        fills = _like(fills, series[~missing].dropna(), str(dtype))
    result = series.copy()
    result.array[missing] = fills.astype(series.dtype).array
    return result


def _to_arrow(series: pd.Series, dtype: pd.ArrowDtype) -> Any:
    """A filled column that came as ``dtype``. A dictionary gets its own type back."""
    import pyarrow  # it is installed if a column came from it

    array = pyarrow.array(series)
    return array.cast(dtype.pyarrow_dtype) if dtype.name.startswith("dictionary") else array


def _fit_into(fills: pd.Series, dtype: Any) -> bool:
    values, limits = fills.to_numpy(float), np.iinfo(dtype)
    return bool((is_whole(values) & (values >= limits.min) & (values <= limits.max)).all())


def _like(numbers: pd.Series, others: pd.Series, dtype: str) -> pd.Series:
    """Numbers for a column that holds its own as text, or as decimals."""
    kind, scale = types.infer_dtype(others), re.match(r"decimal\d+\(\d+, (\d+)", dtype)
    if scale or kind == "decimal":
        exponents = (cell.as_tuple().exponent for cell in others.iloc[:1000])
        places = -int(scale[1]) if scale else min(exponents)
        return numbers.map(lambda number: round(Decimal(number), -places))
    if kind == "string" or dtype.startswith(("str", "large_string")):
        return numbers.map("{:.15g}".format)
    whole = kind == "integer" and _fit_into(numbers, np.int64)
    return numbers.astype(np.int64) if whole else numbers


def _into_narwhals(series: Any, missing: Array, fills: pd.Series) -> Any:
    backend, dtype = series.implementation, series.dtype
    if dtype.is_integer() and not _fit_into(fills, str(dtype).lower().replace("128", "64")):
        dtype = nw.Float64
    if dtype == nw.String and fills.dtype.kind == "f":
        fills = fills.map("{:.15g}".format)
    cells = fills.to_numpy() if fills.dtype.kind in "biuf" else fills.tolist()
    if fills.dtype.kind == "m":  # older polars does not take pandas' own Timedelta
        cells = [cell.to_pytimedelta() for cell in cells]
    new = nw.new_series(series.name, cells, backend=backend)[np.maximum(np.cumsum(missing) - 1, 0)]
    if missing.all() and (dtype == nw.Unknown or (dtype == nw.String and new.dtype != nw.String)):
        return new  # it was read as empty
    if isinstance(dtype, nw.Enum) and (unlisted := set(cells) - set(dtype.categories)):
        dtype = nw.Enum([*dtype.categories, *sorted(unlisted)])
        series = series.cast(nw.String)
    observed = series if series.dtype == dtype else series.cast(dtype)
    # The library's own dtype holds more than narwhals' does, such as a decimal's scale.
    new = nw.from_native(new.to_native().cast(observed.to_native().dtype), series_only=True)
    return new.zip_with(nw.new_series("", missing, backend=backend), observed)


def _refill_matrix(matrix: Array, table: Table, filled: Array) -> Array:
    cells = array_cells(matrix)
    changed = _changes(cells, list(range(len(cells))), table, filled)
    kind, fills = matrix.dtype.kind, [column_fills for _, column_fills in changed.values()]
    dtype = matrix.dtype if kind in "bfiumM" else object
    if kind in "biuf" and any(column_fills.dtype.kind not in "biuf" for column_fills in fills):
        dtype = object
    elif kind in "iu" and not all(_fit_into(column_fills, dtype) for column_fills in fills):
        dtype = float
    result = matrix.astype(dtype)
    for j, (missing, column_fills) in changed.items():
        result[missing, j] = column_fills.to_numpy(dtype)
    return result
