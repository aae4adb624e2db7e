"""Turning values into the bin numbers that the boosted trees read."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._reading.columns import Column
from .._runtime import Array, stored

_MAX_BINS = 254  # beside bin 0, in a byte


@stored("edges numbers unordered")
@dataclass(frozen=True)
class Bins:
    """Bin 0 holds a column's missing values.

    Attributes
    ----------
    edges : list of arrays
        For each column, the points that cut its values into intervals.
    numbers : list of uint8 arrays
        The bin of each interval. Rare labels share one.
    unordered : bool array of shape (n_columns,)
        The columns of labels without an order.
    """

    edges: list[Array]
    numbers: list[Array]
    unordered: Array

    @classmethod
    def fit(cls, values: Array, columns: list[Column], min_rows: int) -> Self:
        """Quantile bins of at least ``min_rows``, so that no edge lies beside an extreme."""
        edges, numbers = [], []
        for column, cells in zip(columns, values.T, strict=True):
            levels, counts = np.unique(cells[np.isfinite(cells)], return_counts=True)
            if column.role == "category":
                cuts = np.arange(levels.size - 1)
                ranks = np.argsort(np.argsort(-counts, kind="stable"))
            else:
                cuts = _cuts(counts, min_rows)
                ranks = np.arange(cuts.size + 1)
            edges.append((levels[cuts] + levels[cuts + 1]) / 2)
            numbers.append(
                np.minimum(np.append(ranks, 0)[: cuts.size + 1] + 1, _MAX_BINS).astype(np.uint8)
            )
        return cls(edges, numbers, np.array([column.role == "category" for column in columns]))

    @property
    def n_bins(self) -> int:
        """The most that a column has, and at least the three of a flag."""
        return max(*(int(numbers.max()) for numbers in self.numbers), 2) + 1

    def codes(self, values: Array) -> Array:
        """The bin of each cell."""
        codes = np.empty((len(values), len(self.edges)), np.uint8)
        for j, (edges, numbers) in enumerate(zip(self.edges, self.numbers, strict=True)):
            codes[:, j] = numbers[np.searchsorted(edges, values[:, j])] * np.isfinite(values[:, j])
        return codes


def _cuts(counts: Array, min_rows: int) -> Array:
    """The levels that end a bin, but for the last. A common level has a bin to itself."""
    cumulative, candidates = np.cumsum(counts), np.arange(counts.size)
    if counts.size > _MAX_BINS:
        size = cumulative[-1] / _MAX_BINS
        quantiles = np.searchsorted(cumulative, size * np.arange(1, _MAX_BINS))
        candidates = np.union1d(quantiles, np.flatnonzero(counts[1:] >= 2 * size))
    cuts, n_before = [], 0
    for k in candidates:
        if min(cumulative[k] - n_before, cumulative[-1] - cumulative[k]) >= min_rows:
            cuts.append(k)
            n_before = cumulative[k]
    return np.array(cuts, dtype=np.intp)
