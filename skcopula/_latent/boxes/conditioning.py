"""The first step for every box: the normal distribution of the other axes given its points.

With P the points and R the rest, the mean is S_RP S_PP^-1 z_P, and the covariance is the Schur
complement S_RR - S_RP S_PP^-1 S_PR. Both come from a partial Cholesky factorisation.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._runtime import Array, inner_kernel
from .normal import LOG_SQRT_2PI

POINT, INTERVAL, FREE, DROPPED = range(4)


class ConditionedRow(NamedTuple):
    """One row's intervals, then its free axes, given its points.

    Every array has room for all d columns, of which the first n are in use. The last four let the
    next row reuse the factorisation if it has the same kinds of cell.
    """

    columns: Array  # (d,): the column of each axis
    centre: Array  # (d,): its conditional mean
    a: Array  # (d,): its lower bound, less that mean
    b: Array  # (d,): its upper bound, less that mean
    prior: Array  # (d, d): the conditional covariance, which is EP's prior
    kinds: Array  # (d,): the kind of each column in the latest row
    order: Array  # (d,): the columns as points, then intervals, then free axes
    factor: Array  # (d, d): the points' rows of the upper Cholesky factor, in that order
    partial_mean: Array  # (d,): scratch for the forward substitution

    @classmethod
    def allocate(cls, size: int) -> "ConditionedRow":
        """Room for ``size`` columns."""
        columns, kinds, order = np.full((3, size), -1, dtype=np.int64)
        centre, a, b, partial_mean = np.empty((4, size))
        prior, factor = np.empty((2, size, size))
        return cls(columns, centre, a, b, prior, kinds, order, factor, partial_mean)


def cell_kinds(lower: Array, upper: Array, wanted: Array | bool = False) -> Array:
    """Classify cells. A missing cell is FREE if it is ``wanted``, and otherwise DROPPED."""
    kinds = np.where(lower == upper, POINT, INTERVAL).astype(np.int8)
    missing = (lower == -np.inf) & (upper == np.inf)
    kinds[missing] = DROPPED
    kinds[missing & wanted] = FREE
    return kinds


def one_matrix(correlation: Array, n_rows: int) -> tuple[Array, Array]:
    """A stack of matrices and each row's index in it, for rows that share their matrix."""
    return np.ascontiguousarray(correlation[None]), np.zeros(n_rows, dtype=np.int64)


@inner_kernel
def matrix_of_row(which: Array, r: int, out: ConditionedRow) -> int:
    """The index of row r's matrix. At a change, ``out`` forgets its factorisation."""
    if r == 0 or which[r] != which[r - 1]:
        out.kinds[0] = -1
    return which[r]


@inner_kernel
def condition(
    correlation: Array, lower: Array, upper: Array, kinds: Array, out: ConditionedRow
) -> tuple[float, int, int]:
    """Fill ``out``. Returns the points' log density, and the numbers of intervals and of axes."""
    p = k = n = 0
    changed = False
    for j in range(kinds.size):
        p += kinds[j] == POINT
        k += kinds[j] == INTERVAL
        n += kinds[j] == INTERVAL or kinds[j] == FREE
        changed |= kinds[j] != out.kinds[j]
        out.kinds[j] = kinds[j]
    order, factor, partial_mean = out.order, out.factor, out.partial_mean
    if changed:
        place = 0
        for kind in range(DROPPED):
            for j in range(kinds.size):
                if kinds[j] == kind:
                    order[place] = j
                    place += 1
        _eliminate(correlation, order, p, p + n, factor, out.prior)

    log_density = 0.0
    for i in range(p + n):
        partial_mean[i] = 0.0
    for step in range(p):
        innovation = (lower[order[step]] - partial_mean[step]) / factor[step, step]
        log_density -= 0.5 * innovation * innovation + math.log(factor[step, step]) + LOG_SQRT_2PI
        for i in range(p + n):
            partial_mean[i] += innovation * factor[step, i]
    for i in range(n):
        j, centre = order[p + i], partial_mean[p + i]
        out.columns[i], out.centre[i] = j, centre
        out.a[i], out.b[i] = lower[j] - centre, upper[j] - centre
    return log_density, k, n


@inner_kernel
def _eliminate(
    correlation: Array, order: Array, p: int, m: int, factor: Array, schur: Array
) -> None:
    """The first ``p`` rows of an upper Cholesky factor, and their Schur complement."""
    for i in range(m):
        for j in range(m):
            factor[i, j] = correlation[order[i], order[j]]
    for step in range(p):
        root = math.sqrt(max(factor[step, step], 1e-14))
        for j in range(m):
            factor[step, j] = factor[step, j] / root if j > step else 0.0
        factor[step, step] = root
        for i in range(step + 1, m):
            target, source, loading = factor[i, i:m], factor[step, i:m], factor[step, i]
            for j in range(m - i):
                target[j] -= loading * source[j]
    for i in range(m - p):
        for j in range(i, m - p):
            schur[i, j] = schur[j, i] = factor[p + i, p + j]
