"""Checking the margins and the correlation matrix that ``from_params`` is given."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._latent.estimation.nearest_correlation import to_correlation
from .._reading.columns import Column
from .._reading.labels import fitted_order
from .._runtime import Array, show
from ..margins._access import fitted_or_none, is_discrete
from ..margins._composition.composed import rounded
from ..margins._extent import Extent
from ..margins._selection.resolve import as_margin
from .codings.ordered import MarginCoding
from .estimation.codings import discrete_per_column, margin_per_column

AS_IF_ROWS = 1e6  # a given margin is trusted as if it came from this many


def read_params(
    margins: Any, correlation: Any, discrete: Any
) -> tuple[tuple[MarginCoding, ...], bool, Array]:
    """The columns' codings, whether the columns have names, and their correlation matrix."""
    labels = None
    if isinstance(correlation, pd.DataFrame) and not isinstance(correlation.columns, pd.RangeIndex):
        labels = correlation.columns.tolist()
        if (rows := fitted_order(labels, correlation.index.tolist(), "correlation.T")) is not None:
            correlation = correlation.iloc[rows]
    elif isinstance(margins, Mapping) and not _are_positions(list(margins), correlation):
        labels = list(margins)
    listed = len(margins) if isinstance(margins, Mapping | list | tuple) else 2
    matrix = check_correlation(correlation, listed)
    named, labels = labels is not None, labels or list(range(len(matrix)))
    if len(labels) != len(matrix):
        raise ValueError(
            f"There are {len(labels)} margins but correlation has shape {matrix.shape}."
        )

    codings = []
    specs, kinds = margin_per_column(margins, labels), discrete_per_column(discrete, labels)
    for label, spec, lumped in zip(labels, specs, kinds, strict=True):
        margin = None if isinstance(spec, str) else fitted_or_none(as_margin(spec, keep_fit=True))
        if margin is None:
            raise ValueError(
                f"{Column(label)} has the margin {spec!r}, which is not fully specified. Give all "
                "its parameters, as in Poisson(mu=2), or fit it first."
            )
        margin = fitted_or_none(rounded(margin) if lumped else margin) or margin
        column = Column(label, "int64" if is_discrete(margin) else "float64")
        codings.append(MarginCoding(column, margin, Extent(), AS_IF_ROWS))
    return tuple(codings), named, matrix


def _are_positions(keys: list[Any], correlation: Any) -> bool:
    size = len(correlation) if np.ndim(correlation) else len(keys)
    return set(keys) <= set(range(-size, size))


def check_correlation(correlation: Any, size_if_number: int) -> Array:
    """A valid correlation matrix as floats. One number stands for the correlation of every pair."""
    matrix = np.array(correlation, dtype=float)
    if matrix.ndim == 0:
        matrix = np.where(np.eye(size_if_number), 1.0, matrix)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(f"correlation has shape {matrix.shape}. Give a square matrix.")
    wrong = ~(np.abs(matrix - matrix.T) < 1e-6) | (np.abs(matrix) > 1 + 1e-6)
    wrong |= np.diag(np.abs(np.diag(matrix) - 1) > 1e-6)
    for i, j in np.argwhere(wrong)[:1]:
        raise ValueError(
            f"correlation[{i}, {j}] is {show(matrix[i, j])}. Give a symmetric matrix of values "
            "from -1 to 1, with ones on its diagonal."
        )
    if (smallest := np.linalg.eigvalsh(matrix)[0]) < 1e-10:
        raise ValueError(
            f"correlation is not positive definite: its smallest eigenvalue is {smallest:.3g}. "
            "Move it toward the identity matrix."
        )
    return to_correlation(matrix)
