"""A column as its distinct latent intervals and the rows that hold each: input to pair tables."""

from typing import NamedTuple

import numpy as np

from ..._runtime import Array
from ..boxes.probability import cell_moments
from ..boxes.student_scale import to_student

# Past this many levels, narrow neighbours are pooled into intervals of about this width. That is
# still a valid likelihood, and it loses width^2 / 12 of the information.
_MAX_LEVELS = 2048
_POOLED_WIDTH = 0.02


class Levels(NamedTuple):
    """One column, as compressed sparse lists of the rows that hold each level.

    Level 0 is the commonest and lists no rows, so a sparse column costs only its non-zeros. One
    level, (-inf, inf), stands for missing values, even if there are none.
    """

    lower: Array  # (n_levels,): each level's latent interval
    upper: Array  # (n_levels,)
    totals: Array  # (n_levels,): its total weight
    starts: Array  # (n_levels + 1,): level k is held by ``rows[starts[k]:starts[k + 1]]``
    rows: Array  # (n_listed,): row numbers
    points: Array  # (n_rows,): the scores, with NaN for missing, if all are points; else empty

    def codes(self, n_rows: int) -> Array:
        """Each row's level."""
        codes: Array = np.zeros(n_rows, dtype=_code_type(self.totals.size))
        levels = np.arange(self.totals.size, dtype=codes.dtype)
        codes[self.rows] = levels.repeat(np.diff(self.starts))
        return codes

    def as_student(self, df: float) -> "Levels":
        """The same column with Student values for bounds."""
        return self._replace(lower=to_student(self.lower, df), upper=to_student(self.upper, df))

    def is_binary(self) -> bool:
        """Whether the column is binary: two half-lines that meet at one threshold."""
        return self.totals.size == 3 and int(np.isfinite([self.lower, self.upper]).sum()) == 2

    def has_missing(self) -> bool:
        """Whether some rows observe the column, and others do not."""
        missing = np.isinf(self.lower) & np.isinf(self.upper)
        return bool(self.totals[missing].any() and not missing.all())

    def reliability(self) -> float:
        """Var(E[Z | cell]) = 1 - E[Var(Z | cell)], over the observed cells."""
        observed = np.isfinite(self.lower) | np.isfinite(self.upper)
        if not observed.any():
            return 0.0
        variances = cell_moments(self.lower[observed], self.upper[observed])[2]
        return float(1 - np.average(variances, weights=self.totals[observed]))


def index_levels(
    lower: Array, upper: Array, codes: Array, weights: Array, *, for_fitting: bool = True
) -> Levels:
    """Index a column, given its increasing distinct intervals and row codes (-1 for missing)."""
    if for_fitting and lower.size < 2:  # a constant says nothing about dependence
        lower, upper, codes = lower[:0], upper[:0], np.full_like(codes, -1)
    all_points = lower.size > 0 and bool(np.all(lower == upper))
    points = np.append(lower, np.nan)[codes] if all_points else np.empty(0)
    if for_fitting and lower.size > _MAX_LEVELS and np.all(lower[1:] >= upper[:-1] - _POOLED_WIDTH):
        lower, upper, pool = _pool(lower, upper)
        codes = np.append(pool, -1)[codes]
    lower, upper = np.append(lower, -np.inf), np.append(upper, np.inf)
    codes = codes % lower.size
    sizes = np.bincount(codes, minlength=lower.size)
    order = np.arange(lower.size)
    order[0], order[sizes.argmax()] = sizes.argmax(), 0
    codes = order.astype(_code_type(order.size))[codes]  # a swap undoes itself
    listed = np.flatnonzero(codes)
    rows = listed[np.argsort(codes[listed], kind="stable")].astype(np.uint32)
    starts = np.concatenate([[0, 0], np.cumsum(sizes[order[1:]])])
    totals = np.bincount(codes, weights, minlength=lower.size)
    return Levels(lower[order], upper[order], totals, starts, rows, points)


def levels_of_boxes(lower: Array, upper: Array, weights: Array) -> list[Levels]:
    """Index each axis of boxes of shape (n_rows, n_axes). Intervals may differ in every row."""
    columns = []
    for bounds in np.stack([lower.T, upper.T], axis=-1):
        is_observed, codes = np.isfinite(bounds).any(axis=1), np.full(weights.size, -1)
        pairs = np.ascontiguousarray(bounds[is_observed]).view(complex).ravel()  # sort as tuples
        intervals, codes[is_observed] = np.unique(pairs, return_inverse=True)
        columns.append(index_levels(intervals.real, intervals.imag, codes, weights))
    return columns


def _code_type(n_levels: int) -> type:
    return np.int16 if n_levels < 2**15 else np.int32


def _pool(lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """Merge narrow neighbours. Returns the new bounds, and each old level's new one."""
    wide = upper - lower > _POOLED_WIDTH
    slot = np.floor(np.where(wide, np.nan, lower) / _POOLED_WIDTH)
    opens = np.append(True, slot[1:] != slot[:-1])  # NaN differs from everything
    first = np.flatnonzero(opens)
    return lower[first], np.maximum.reduceat(upper, first), np.cumsum(opens) - 1
