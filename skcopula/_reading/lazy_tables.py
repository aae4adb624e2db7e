"""Reading a Dask frame or a polars lazy frame for a fit, in two passes and in bounded memory.

The first pass finds each column's distinct cells, which give its kind and its levels. The second
counts its values, and draws a stratified sample of the rows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._numerics.strata import SHORT_SCALE, level_rates
from .._numerics.tally import hash_columns, systematic_sample, tally
from .._runtime import Array, show
from .columns import Column
from .frames import Cells, ColumnCounts, Table, cells_of, encode_cells
from .kinds import Kinds
from .partitions import no_rows, reduce_partitions

MAX_ROWS, _MAX_CELLS = 200_000, 20_000_000  # of the sample
_REPEATS = 10  # times the number of distinct cells: the length of the series that describes them


class RowSample(NamedTuple):
    """Some rows of a table, encoded. A row of no rare level has weight 1."""

    table: Table
    weights: Array
    cells: Cells  # as they came, if that was asked for


def sample_rows(
    X: Any,
    sample_weight: Any,
    kinds: Kinds,
    prepare: Callable[[Any], Any] | None = None,
    keep_cells: bool = False,
) -> RowSample:
    """Read ``X``, with ``prepare`` applied to each partition. A short table is read whole."""
    if sample_weight is not None:
        raise ValueError(
            "X is a lazy frame, so fit cannot take a weight for each row. Collect X, or leave "
            "sample_weight out."
        )
    size = min(MAX_ROWS, _MAX_CELLS // max(len(no_rows(X).columns), 1))
    first_pass = reduce_partitions(X, partial(_FirstPass.of, prepare, size), _FirstPass.merged)
    if first_pass is None or not first_pass.columns:
        raise ValueError("X has no rows. Give at least one row and one column.")
    n_rows = sum(first_pass.lengths)
    columns = _describe(first_pass, kinds, size)
    strata = _strata(first_pass, columns, size / n_rows, size)
    sampler = _Sampler(prepare, columns, size, min(size / n_rows, 1.0), strata, keep_cells)
    drawn = reduce_partitions(X, sampler.draw, _Draw.merged, first_pass.lengths)
    if drawn is None or drawn.n_rows != n_rows:
        raise ValueError(
            f"X had {n_rows:,} rows, and another number when it was read again. Persist it, or "
            "seed any sampling that made it."
        )
    table = Table(np.concatenate(drawn.rows), columns, True)
    if n_rows > size:
        pairs = zip(columns, drawn.values, strict=True)
        table.counts = {column.label: values.as_counts(n_rows) for column, values in pairs}
    cells = cells_of(pd.concat(drawn.frames, ignore_index=True)) if keep_cells else []
    return RowSample(table, sampler.rate / np.concatenate(drawn.rates), cells)


class _DistinctCells(NamedTuple):
    """A column's distinct cells and their counts. Of too many, those with the least hashes."""

    cells: pd.Series
    counts: Array
    is_complete: bool

    @classmethod
    def of(cls, cells: pd.Series, counts: Array | None, limit: int, complete: bool = True) -> Self:
        try:
            codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        except (TypeError, NotImplementedError):
            raise TypeError(
                f"Column {show(cells.name)} holds containers, such as {cells.iloc[0]!r}. Give a "
                "string or a number in each cell, or drop the column."
            ) from None
        counts = np.bincount(codes, counts).astype(np.int64)
        cells = pd.Series(distinct, dtype=cells.dtype, name=cells.name)
        if counts.size <= limit:
            return cls(cells, counts, complete)
        hashes = pd.util.hash_pandas_object(cells, index=False, categorize=False).to_numpy()
        kept = np.argpartition(hashes, limit)[:limit]
        return cls(cells.iloc[kept], counts[kept], False)

    def as_series(self) -> pd.Series:
        """Each cell as often as it occurs, up to a cap that leaves the rare ones rare."""
        cap, length = _REPEATS, _REPEATS * max(self.counts.size, 1000)
        while cap < self.counts.max() and np.minimum(self.counts, 2 * cap).sum() <= length:
            cap *= 2
        return self.cells.repeat(np.minimum(self.counts, cap)).reset_index(drop=True)


class _FirstPass(NamedTuple):
    """What the first pass finds in some consecutive partitions."""

    lengths: list[int]
    columns: dict[Any, _DistinctCells]
    limit: int

    @classmethod
    def of(cls, prepare: Callable[[Any], Any] | None, limit: int, part: Any, _: int) -> Self:
        cells = cells_of(prepare(part) if prepare else part) if len(part) else []
        columns = {label: _DistinctCells.of(series, None, limit) for label, series in cells}
        return cls([len(part)], columns, limit)

    def merged(self, later: "_FirstPass") -> "_FirstPass":
        columns = self.columns | later.columns
        for label in columns if self.columns and later.columns else ():
            a, b = self.columns[label], later.columns[label]
            both = pd.concat([a.cells, b.cells], ignore_index=True), np.append(a.counts, b.counts)
            columns[label] = _DistinctCells.of(*both, self.limit, a.is_complete and b.is_complete)
        return _FirstPass(self.lengths + later.lengths, columns, self.limit)


def _describe(first_pass: _FirstPass, kinds: Kinds, limit: int) -> list[Column]:
    cells = ((label, distinct.as_series()) for label, distinct in first_pass.columns.items())
    columns = kinds.describe_each(list(first_pass.columns), cells)
    for column in columns:
        if column.levels and not first_pass.columns[column.label].is_complete:
            raise ValueError(
                f"{column} has over {limit:,} different labels, which is the limit for a lazy "
                "frame of this width. Group them, or drop the column."
            )
    return columns


def _strata(
    first_pass: _FirstPass, columns: list[Column], rate: float, size: int
) -> dict[int, tuple[Array, Array]]:
    """By position, the sorted values of each column that has strata, and their sampling rates."""
    tallies = {}
    for j, column in enumerate(columns):
        cells, counts, _ = first_pass.columns[column.label]
        if column.levels or counts.size <= SHORT_SCALE:
            tallies[j] = tally(column.encode(cells), counts)[:2]
    rates = level_rates(rate, [counts for _, counts in tallies.values()], size)
    return {j: (tallies[j][0], of_levels) for j, of_levels in zip(tallies, rates, strict=True)}


class _ValueCounts(NamedTuple):
    """A column's sorted values and their counts. Of too many, evenly spaced order statistics."""

    values: Array
    counts: Array
    limit: int
    is_exact: bool

    @classmethod
    def of(cls, values: Array, counts: Array, limit: int, is_exact: bool = True) -> Self:
        values, counts, _ = tally(values, counts)
        if values.size <= limit:
            return cls(values, counts, limit, is_exact)
        places, times = _order_statistics(counts, limit)
        return cls(values[places], times * (counts.sum() / limit), limit, False)

    def merged(self, other: "_ValueCounts") -> "_ValueCounts":
        values, counts = np.append(self.values, other.values), np.append(self.counts, other.counts)
        return self.of(values, counts, self.limit, self.is_exact and other.is_exact)

    def as_counts(self, n_rows: int) -> ColumnCounts:
        """An order statistic counts as one row, or a margin would take it for a tie."""
        n_observed = float(round(self.counts.sum()))
        if self.is_exact:
            return ColumnCounts(self.values, self.counts, n_observed, float(n_rows))
        places, times = _order_statistics(self.counts, self.limit)
        return ColumnCounts(self.values[places], times.astype(float), n_observed, float(n_rows))


def _order_statistics(counts: Array, size: int) -> tuple[Array, Array]:
    """The places of so many, from the least to the greatest, and how often each is taken."""
    places = systematic_sample(counts, size)
    places[[0, -1]] = 0, counts.size - 1
    return np.unique(places, return_counts=True)


class _Draw(NamedTuple):
    """What the second pass takes from some consecutive partitions."""

    n_rows: int
    rows: list[Array]
    frames: list[pd.DataFrame]
    rates: list[Array]
    values: list[_ValueCounts]

    def merged(self, later: "_Draw") -> "_Draw":
        values = [a.merged(b) for a, b in zip(self.values, later.values, strict=False)]
        return _Draw(
            self.n_rows + later.n_rows,
            self.rows + later.rows,
            self.frames + later.frames,
            self.rates + later.rates,
            values or self.values or later.values,
        )


@dataclass(frozen=True)
class _Sampler:
    """Takes each row with the highest rate among its levels', and at least ``rate``."""

    prepare: Callable[[Any], Any] | None
    columns: list[Column]
    limit: int
    rate: float
    strata: dict[int, tuple[Array, Array]]
    keep_cells: bool

    def draw(self, part: Any, first_row: int) -> _Draw:
        if not len(part):
            return _Draw(0, [], [], [], [])
        cells = cells_of(self.prepare(part) if self.prepare else part)
        rates, counts = np.full(len(part), self.rate), []
        encoded = encode_cells(cells, self.columns)
        for j, (column, values) in enumerate(zip(self.columns, encoded.T, strict=True)):
            for row in np.flatnonzero(np.isinf(values))[:1]:
                raise column.infinite_value(values[row], first_row + row)
            counts.append(_ValueCounts.of(values, np.ones(values.size), self.limit))
            if j in self.strata:
                levels, of_levels = self.strata[j]  # a missing value sorts last
                rates = np.maximum(rates, np.append(of_levels, 0)[np.searchsorted(levels, values)])
        # By the row's number in the whole table, so that the partitions have no effect.
        numbers = np.arange(first_row, first_row + len(part))
        keys = hash_columns([numbers, *[np.ones_like(numbers)] * 3], len(part))
        kept = np.flatnonzero((keys >> np.uint64(11)) * 2.0**-53 < rates)
        given = {label: series.array[kept] for label, series in cells if self.keep_cells}
        return _Draw(len(part), [encoded[kept]], [pd.DataFrame(given)], [rates[kept]], counts)
