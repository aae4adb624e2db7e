"""Merging equal values and equal rows, so that each is worked on once."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._runtime import Array

_LONG = 100_000


def tally(values: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Return the sorted distinct values, their total weights, and each value's place among them.

    NaN is left out of the distinct values and has place -1.
    """
    values = values + 0.0  # turns -0.0 into 0.0
    if values.size > _LONG and np.unique(values[:: values.size // 2000]).size > 700:
        return _tally_by_sorting(values, weights)
    codes, distinct = pd.factorize(values)
    order = np.argsort(distinct)
    rank = np.full(order.size + 1, -1, dtype=np.int32)
    rank[order] = np.arange(order.size)
    codes = rank[codes]
    totals = np.bincount(codes + 1, weights, minlength=order.size + 1)[1:]
    return distinct[order], totals, codes


def _tally_by_sorting(values: Array, weights: Array) -> tuple[Array, Array, Array]:
    """A hash table of so many distinct values would not fit in the cache."""
    observed = np.flatnonzero(~np.isnan(values))
    order = observed[np.argsort(values[observed])]
    ranked, codes = values[order], np.full(values.size, -1, dtype=np.int32)
    is_first = np.append(True, ranked[1:] != ranked[:-1])
    codes[order] = np.cumsum(is_first, dtype=np.int32) - 1
    return ranked[is_first], np.bincount(codes + 1, weights)[1:], codes


def sort_keys(keys: Array) -> tuple[Array, Array]:
    """Sort whole numbers of 0 or more, and give their order.

    Sorting values is several times quicker than sorting indices, so those go in the low bits.
    """
    shift = keys.size.bit_length()
    if int(keys.max(initial=0)).bit_length() + shift > 63:
        order = np.argsort(keys)
        return keys[order], order
    packed = keys << shift
    packed |= np.arange(keys.size)
    packed.sort()
    return packed >> shift, np.bitwise_and(packed, (1 << shift) - 1, out=packed)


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
    is_first = np.append(True, keys[1:] != keys[:-1])
    tied = np.flatnonzero(~is_first)  # compare these in full, so that a clash of keys does no harm
    is_first[tied] = (bits[order[tied]] != bits[order[tied - 1]]).any(axis=1)
    inverse = np.empty(len(rows), dtype=np.intp)
    inverse[order] = np.cumsum(is_first) - 1
    return order[is_first], inverse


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


def cumulative_tails(weights: Array) -> Array:
    """The total weight before and from each position 0, ..., n, of shape (2, n + 1).

    Each is summed from its own end, so that a small upper tail does not cancel.
    """
    return np.array(
        [np.append(0, np.cumsum(weights)), np.append(np.cumsum(weights[::-1])[::-1], 0)]
    )


def systematic_sample(weights: Array, count: int) -> Array:
    """Systematic resampling: ``count`` row numbers at evenly spaced quantiles of the weights."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative, (np.arange(count) + 0.5) * cumulative[-1] / count)


def is_whole(values: Array) -> Array:
    """Tell which values are whole numbers."""
    return values == np.floor(values)


def nearest_positions(levels: Array, values: Array) -> Array:
    """The position of the sorted level that is nearest to each value."""
    return np.searchsorted((levels[1:] + levels[:-1]) / 2, values)
