"""Merging equal values and equal rows, so that each is worked on once."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._runtime import Array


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
    """Return the position of one copy of each distinct row, and each row's place among those.

    The distinct rows come in an order that depends on their contents alone.
    """
    bits = np.asarray(rows, dtype=float).view(np.uint64) if rows.dtype.kind == "f" else rows
    if not len(rows):
        return np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp)
    keys = hash_columns(bits.T, len(rows))
    order = np.argsort(keys)
    keys = keys[order]
    opens = np.append(True, keys[1:] != keys[:-1])
    tied = np.flatnonzero(~opens)  # compare these in full, so that a clash of keys does no harm
    opens[tied] = (bits[order[tied]] != bits[order[tied - 1]]).any(axis=1)
    inverse = np.empty(len(rows), dtype=np.intp)
    inverse[order] = np.cumsum(opens) - 1
    return order[opens], inverse


def hash_columns(columns: Iterable[Array], n_rows: int) -> Array:
    """A 64-bit key for each row of some columns of integers."""
    keys = np.zeros(n_rows, dtype=np.uint64)
    for column in columns:
        keys += column.astype(np.uint64, copy=False)
        keys ^= keys >> np.uint64(32)
        keys *= np.uint64(0x9E3779B97F4A7C15)
    return keys


def hash_values(columns: Iterable[Array], n_rows: int) -> Array:
    """A 64-bit key for each row of some columns of floats. All NaN are equal, and -0.0 is 0.0."""
    bits = (np.where(np.isnan(column), np.nan, column + 0.0).view(np.uint64) for column in columns)
    return hash_columns(bits, n_rows)


def thinned(weights: Array, count: int) -> Array:
    """Evenly spaced picks of rows, in proportion to their weights."""
    reached = np.cumsum(weights)
    return np.searchsorted(reached, (np.arange(count) + 0.5) * reached[-1] / count)


def is_whole(values: Array) -> Array:
    """Tell which values are whole numbers."""
    return values == np.floor(values)
