"""Customers as arrays: what the purchase models read of a table."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ..._numerics.tally import distinct_rows, hash_values
from ..._runtime import Array, stored


@stored("starts features path_offsets end")
class Calendar(NamedTuple):
    """Time-varying covariates as step functions, in compressed sparse rows.

    A covariate path is one step function. All customers share one, or each has their own.

    Attributes
    ----------
    starts : ndarray of shape (n_steps,)
        The day, from 1970, on which each step starts. They rise within a path.
    features : ndarray of shape (n_steps, n_varying)
        The raw features during each step.
    path_offsets : ndarray of shape (n_paths + 1,)
        Path i has the steps from ``path_offsets[i]`` up to ``path_offsets[i + 1]``.
    end : float
        The first day that the calendar does not cover.
    """

    starts: Array
    features: Array
    path_offsets: Array
    end: float


@stored("rows times acquisition path calendar")
@dataclass(frozen=True, eq=False)
class Histories:
    """Purchase histories, with times in the unit of T. Stationary models read only ``rows``.

    Attributes
    ----------
    rows : ndarray of shape (n, 3 + n_features)
        Frequency x, recency t_x, age T, and the raw time-invariant features.
    times : ndarray of shape (sum of x,), optional
        The time from the first purchase to each repeat purchase, one customer after another.
    acquisition : ndarray of shape (n,), optional
        The time of the first purchase, in days from 1970.
    path : ndarray of shape (n,), optional
        Each customer's covariate path in ``calendar``.
    calendar : Calendar, optional
        The time-varying covariates.
    """

    rows: Array
    times: Array | None = None
    acquisition: Array | None = None
    path: Array | None = None
    calendar: Calendar | None = None

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def frequency(self) -> Array:
        """The number of repeat purchases."""
        return self.rows[:, 0].astype(np.int64)

    @property
    def ages(self) -> Array:
        """T, the time from the first purchase to the end of the observation."""
        return self.rows[:, 2]

    def take(self, indices: Array) -> Self:
        """The customers at these positions."""
        times = self.times
        if times is not None:
            counts = self.frequency
            starts = (np.cumsum(counts) - counts)[indices]
            times = times[np.repeat(starts, counts[indices]) + ranks_within(counts[indices])]
        acquisition, path = (
            None if column is None else column[indices] for column in (self.acquisition, self.path)
        )
        return replace(
            self, rows=self.rows[indices], times=times, acquisition=acquisition, path=path
        )

    def with_purchases(self, frequency: Any, recency: Any, T: Any, times: Any = None) -> Self:
        """The same customers and covariates, with other purchase histories."""
        rows = self.rows.copy()
        rows[:, 0], rows[:, 1], rows[:, 2] = frequency, recency, T
        return replace(self, rows=rows, times=times)

    def merged(self, weights: Array) -> tuple[Self, Array]:
        """The distinct customers and their total weights, in an order set by contents alone."""
        columns = [
            self.rows,
            *(column for column in (self.acquisition, self.path) if column is not None),
        ]
        if self.times is not None:
            sums = np.zeros(self.times.size + 1, np.uint64)
            np.cumsum(hash_values([self.times] * 2, self.times.size), out=sums[1:])
            keys = np.diff(sums[np.append(0, np.cumsum(self.frequency))])
            columns += [keys >> np.uint64(32), keys.astype(np.uint32)]
        first, inverse = distinct_rows(np.column_stack(columns))
        totals = np.bincount(inverse, weights)
        return self.take(first[totals > 0]), totals[totals > 0]


def ranks_within(counts: Array) -> Array:
    """0, 1, ..., count - 1 for each of the ``counts``, concatenated."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def as_cells(times: Array, counts: Array) -> Array:
    """A column that holds an array of times for each customer."""
    times, ends = times.astype(float), np.cumsum(counts).tolist()
    empty, pairs = np.zeros(0), zip([0, *ends], ends, strict=False)  # shared, to save memory
    cells = (times[start:end] if start < end else empty for start, end in pairs)
    return np.fromiter(cells, dtype=object, count=len(ends))
