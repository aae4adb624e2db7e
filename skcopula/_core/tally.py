"""Merging equal values and equal rows, so that each is worked on once."""

import numpy as np
import pandas as pd

from .typing import Array


def tally(values: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Return the sorted distinct values, their total weights, and each value's place among them.

    NaN is left out of the distinct values and has place -1.
    """
    codes, distinct = pd.factorize(values + 0.0)  # adding zero turns -0.0 into 0.0
    order = np.argsort(distinct)
    rank = np.full(order.size + 1, -1, dtype=np.int32)
    rank[order] = np.arange(order.size)
    codes = rank[codes]
    totals = np.bincount(codes + 1, weights, minlength=order.size + 1)[1:]
    return distinct[order], totals, codes


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """Return the position of one copy of each distinct row, and each row's place among those."""
    rows = np.ascontiguousarray(rows)
    keys = rows.view(np.dtype((np.void, rows.itemsize * rows.shape[1]))).ravel()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return first, inverse


def is_whole(values: Array) -> Array:
    """Tell which values are whole numbers."""
    return values == np.floor(values)
