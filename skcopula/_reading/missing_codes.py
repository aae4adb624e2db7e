"""Turning the missing-value codes that a user names, such as -999, into NaN."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types
from scipy import sparse

from .._runtime import Array, show
from .frames import array_cells, as_matrix, split_frame
from .labels import by_label
from .text_cells import is_text


def blank_out(X: Any, missing_values: Any) -> Any:
    """``X`` with NaN for each cell that is one of its column's ``missing_values``."""
    if not isinstance(missing_values, Mapping | pd.Series) and not _listed(missing_values):
        return X
    if (cells := split_frame(X)) is not None:
        sentinels = _by_column(missing_values, [label for label, _ in cells])
        blanked = {
            label: _blanked(series, sentinels[j]).array for j, (label, series) in enumerate(cells)
        }
        return pd.DataFrame(blanked, index=X.index if isinstance(X, pd.DataFrame) else None)
    matrix = as_matrix(X, "csr")
    sentinels = _by_column(missing_values, list(range(matrix.shape[1])))
    if matrix.dtype.kind not in "biuf":
        return np.column_stack(
            [_blanked(series, sentinels[j]).astype(object) for j, series in array_cells(matrix)]
        )
    given = matrix.tocsc() if sparse.issparse(matrix) else matrix
    blanked = given.astype(float)
    for j, numbers in enumerate(map(_numbers, sentinels)):
        if sparse.issparse(given) and 0 in numbers:
            raise ValueError(
                "missing_values=0 would make a sparse matrix's zeros missing values. Pass "
                "X.toarray()."
            )
        for number in numbers:
            _stored(blanked, j)[_stored(given, j) == number] = np.nan
    return blanked


def _by_column(missing_values: Any, labels: list[Any]) -> list[list[Any]]:
    if (given := by_label(labels, missing_values, "missing_values")) is None:
        return [_listed(missing_values)] * len(labels)
    return [_listed(given.get(j)) for j in range(len(labels))]


def _listed(missing_values: Any) -> list[Any]:
    sentinels = list(missing_values) if types.is_list_like(missing_values) else [missing_values]
    for odd in (
        sentinel for sentinel in sentinels if not (sentinel is None or types.is_scalar(sentinel))
    ):
        raise TypeError(f"missing_values holds {show(odd)}. Give a number, a label, or a list.")
    return [sentinel for sentinel in sentinels if not pd.isna(sentinel)]


def _stored(matrix: Any, j: int) -> Array:
    """A view of a column of an array, or of its stored cells in a CSC matrix."""
    is_sparse = sparse.issparse(matrix)
    return matrix.data[matrix.indptr[j] : matrix.indptr[j + 1]] if is_sparse else matrix[:, j]


def _blanked(series: pd.Series, sentinels: list[Any]) -> pd.Series:
    if not sentinels:
        return series
    if isinstance(series.dtype, pd.CategoricalDtype):
        texts = {_spelling(sentinel) for sentinel in sentinels}
        labels = series.cat.categories
        return series.cat.remove_categories(
            [label for label in labels if _spelling(label) in texts]
        )
    codes, distinct = pd.factorize(series)
    if types.is_numeric_dtype(series.dtype) and not types.is_bool_dtype(series.dtype):
        is_sentinel = [*np.isin(distinct, _numbers(sentinels))]
    else:
        texts = {_spelling(sentinel) for sentinel in sentinels}
        is_sentinel = [_spelling(cell) in texts for cell in distinct.tolist()]
    if (is_missing := np.array([*is_sentinel, False])[codes]).any():
        # A nullable dtype keeps integers whole.
        series = series.convert_dtypes() if series.dtype.kind in "iu" else series
        series = series.mask(is_missing)
    # One "?" makes a reader take a whole column of numbers for text.
    # A file that is read in parts can leave it half numbers and half text.
    is_mixed = series.dtype == object and types.infer_dtype(series).startswith("mixed")
    if any(isinstance(sentinel, str) for sentinel in sentinels) and (is_text(series) or is_mixed):
        numbers = pd.to_numeric(series.astype(object), errors="coerce")
        written = series.dropna().astype(str)
        if numbers.count() == series.count() and not written.str.match(r"\s*0\d").any():
            return numbers
    return series


def _numbers(sentinels: list[Any]) -> list[float]:
    """The missing-value codes that are numbers, or are text for one."""
    numbers = pd.to_numeric(
        pd.Series([_spelling(sentinel) for sentinel in sentinels]), errors="coerce"
    )
    return numbers.dropna().tolist()


def _spelling(cell: Any) -> str:
    """The same for -999, -999.0 and "-999", and for a date and its text."""
    return str(cell).strip().removesuffix(" 00:00:00").removesuffix(".0")
