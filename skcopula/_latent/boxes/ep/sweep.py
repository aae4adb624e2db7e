"""Boxes' derivatives under a mixture of normals, by EP in the form of the sweep operator.

A site is a noisy pseudo-observation of its axis. With y those values and D the diagonal of their
noise variances, sweeping a row's observed axes gives the derivatives of its log probability:

    information in the mean:      W = (covariance + D)^-1
    gradient in the mean:         g = W (y - mean)
    gradient in the covariance:   (g g' - W) / 2

Missing cells cost nothing. Two sweeps give the log probability to about 0.01. The matrices are too
small to vectorise one by one, so each pair of a row and a component takes one SIMD lane.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._runtime import Array, inner_kernel, kernel
from .half_lines import interval_moments

NOT_BY_ROW = np.zeros((2, 0, 0))
ROUGH_SWEEPS = 2
_ENOUGH_LANES = 24
# Rows of ``cells``, by cell and lane: the bounds; the running mean, or once swept, minus the
# gradient; the site's noise, pseudo-observation and log constant; and scratch.
_LOW, _HIGH, _CENTRE, _NOISE, _PSEUDO_VALUE, _CONSTANT, _COLUMN = range(7)
# Rows of ``lanes``: the log probability, as _LOG + log(_PRODUCT) / 2, and the terms of the current
# rank-one update.
_LOG, _PRODUCT, _INFORMATION, _GRADIENT, _COLUMN_SCALE, _KEPT, _FACTOR = range(7)


class FullSums(NamedTuple):
    """Sums over rows, weighted by responsibility.

    In the matrices, each pair of axes is split between its two entries, until ``completed``.
    """

    gradient: Array  # (K, d): of g
    outer: Array  # (K, d, d): of g g'
    information: Array  # (K, d, d): of W

    @classmethod
    def zeros(cls, count: int, size: int) -> "FullSums":
        """Those of no rows."""
        return cls(np.zeros((count, size)), *np.zeros((2, count, size, size)))

    def completed(self) -> "FullSums":
        """The sums with symmetric matrices."""
        off_diagonal = 1 - np.eye(self.gradient.shape[1])
        matrices = (half + half.swapaxes(1, 2) * off_diagonal for half in self[1:])
        return FullSums(self.gradient, *matrices)


@kernel
def full_e_step(
    means: Array,
    covariances: Array,
    log_weights: Array,
    lower: Array,
    upper: Array,
    weights: Array,
    log_joint: Array,
    min_resp: float,
    sums: FullSums,
    by_row: Array,
    n_sweeps: int,
) -> None:
    """Overwrite ``log_joint`` where it is not -inf, and add each weighted row to ``sums``.

    For one normal, ``by_row`` of shape (2, n_rows, d) receives g and the diagonal of W. It may
    instead be ``NOT_BY_ROW``.
    """
    count, size = means.shape
    n_lanes, widest, r = (count + _ENOUGH_LANES + 7) // 4 * 4, 0, 0
    for row in range(lower.shape[0]):
        widest = max(widest, _observed(lower[row], upper[row], np.empty(size, dtype=np.uint64)))
    swept, cells = np.zeros((widest * (widest + 1) // 2, n_lanes)), np.zeros((7, widest, n_lanes))
    lanes, observed = np.zeros((7, n_lanes)), np.empty((n_lanes, size), dtype=np.uint64)
    lane_pairs, sizes = np.empty((2, n_lanes), dtype=np.int64), np.empty(n_lanes, dtype=np.int64)
    while r < lower.shape[0]:
        used = longest = int(np.intp(0))  # a literal would compile the callees twice
        while r < lower.shape[0] and used < _ENOUGH_LANES:
            first, m = used, _observed(lower[r], upper[r], observed[used])
            for k in range(count):
                if log_joint[r, k] > -math.inf:
                    lane_pairs[0, used], lane_pairs[1, used], sizes[used] = r, k, m
                    for i in range(m):
                        observed[used, i] = observed[first, i]
                    used += 1
            r, longest = r + 1, max(longest, m)
        _load(
            means,
            covariances,
            lower,
            upper,
            lane_pairs,
            sizes,
            observed,
            used,
            longest,
            swept,
            cells,
        )
        _sweep(n_sweeps, sizes, used, longest, swept, cells, lanes)
        for lane in range(used):
            row, k = lane_pairs[0, lane], lane_pairs[1, lane]
            log_product = 0.5 * math.log(lanes[_PRODUCT, lane])
            log_joint[row, k] = log_weights[k] + lanes[_LOG, lane] + log_product
            for i in range(sizes[lane] if by_row.size else 0):
                by_row[0, row, observed[lane, i]] = -cells[_CENTRE, i, lane]
                by_row[1, row, observed[lane, i]] = -swept[i * (i + 3) // 2, lane]
        _accumulate(
            weights, log_joint, min_resp, lane_pairs, sizes, observed, used, swept, cells, sums
        )


@inner_kernel
def _observed(lower: Array, upper: Array, out: Array) -> int:
    """List the points, and then the intervals. Returns their number."""
    m = 0
    for points in (True, False):
        for j in range(lower.size):
            if (lower[j] == upper[j]) == points and (lower[j] > -math.inf or upper[j] < math.inf):
                out[m], m = j, m + 1
    return m


@inner_kernel
def _load(
    means: Array,
    covariances: Array,
    lower: Array,
    upper: Array,
    lane_pairs: Array,
    sizes: Array,
    observed: Array,
    used: int,
    longest: int,
    swept: Array,
    cells: Array,
) -> None:
    """Give each lane the lower triangle of its observed axes, padded with zeros."""
    for lane in range(np.uint64(used)):
        r, k, at = np.uint64(lane_pairs[0, lane]), np.uint64(lane_pairs[1, lane]), np.uint64(0)
        for i in range(np.uint64(longest)):
            length = np.uint64(i + 1)
            if i < sizes[lane]:
                j = observed[lane, i]
                cells[_LOW, i, lane], cells[_HIGH, i, lane] = lower[r, j], upper[r, j]
                cells[_CENTRE, i, lane] = means[k, j]
                for b in range(length):
                    swept[at + b, lane] = covariances[k, j, observed[lane, b]]
            else:
                cells[_CENTRE, i, lane] = 0.0
                for b in range(length):
                    swept[at + b, lane] = 0.0
            at += length


@inner_kernel
def _sweep(
    n_sweeps: int, sizes: Array, used: int, longest: int, swept: Array, cells: Array, lanes: Array
) -> None:
    """Sweep on every cell. Then refit each interval's site to its cavity, given all the others."""
    for lane in range(used):
        lanes[_LOG, lane], lanes[_PRODUCT, lane] = 0.0, 1.0
    for visit in range(n_sweeps * longest):
        sweeps_left = n_sweeps - 1 - visit // longest
        again, i, any_active = visit >= longest, np.uint64(visit % longest), False
        diagonal = np.uint64(i * (i + 3) // 2)
        for lane in range(np.uint64(used)):
            low, high = cells[_LOW, i, lane], cells[_HIGH, i, lane]
            lanes[_INFORMATION, lane] = lanes[_GRADIENT, lane] = lanes[_COLUMN_SCALE, lane] = 0.0
            lanes[_KEPT, lane] = 1.0
            is_last = i + 1 == sizes[lane]  # the final sweep leaves that cell out
            if i >= sizes[lane] or (again and low == high) or (is_last and sweeps_left == 0):
                continue
            pivot, centre = swept[diagonal, lane], cells[_CENTRE, i, lane]
            any_active, old_information, old_gradient, column_scale = True, 0.0, 0.0, 1.0
            if again:
                old_information, old_gradient, column_scale = -pivot, -centre, -1.0 / pivot
                pivot = column_scale - cells[_NOISE, i, lane]
                centre = cells[_PSEUDO_VALUE, i, lane] - old_gradient * column_scale
            scale = 1.0 / math.sqrt(max(pivot, 1e-12))
            log_mass, truncated_mean, variance_drop = interval_moments(
                (low - centre) * scale, (high - centre) * scale
            )
            information, gradient = max(variance_drop, 1e-6) * scale * scale, truncated_mean * scale
            lanes[_LOG, lane] += log_mass
            if again:
                lanes[_LOG, lane] += (
                    0.5 * old_gradient * old_gradient * column_scale - cells[_CONSTANT, i, lane]
                )
                lanes[_PRODUCT, lane] *= column_scale
            if low == high:
                lanes[_PRODUCT, lane] *= information
            elif sweeps_left > is_last:  # it will be visited again
                offset = gradient / information
                cells[_NOISE, i, lane] = 1 / information - pivot
                cells[_PSEUDO_VALUE, i, lane] = centre + offset
                cells[_CONSTANT, i, lane] = log_mass + 0.5 * gradient * offset
                lanes[_PRODUCT, lane] *= information
            if not 1e-200 < lanes[_PRODUCT, lane] < 1e200:
                lanes[_LOG, lane] += 0.5 * math.log(lanes[_PRODUCT, lane])
                lanes[_PRODUCT, lane] = 1.0
            lanes[_INFORMATION, lane] = information - old_information
            lanes[_GRADIENT, lane] = gradient - old_gradient
            lanes[_COLUMN_SCALE, lane], lanes[_KEPT, lane] = column_scale, again
        if any_active:
            _update(visit % longest, used, longest, swept, cells[_CENTRE], cells[_COLUMN], lanes)


@inner_kernel
def _update(
    i: int, used: int, longest: int, swept: Array, centres: Array, column: Array, lanes: Array
) -> None:
    """The change of rank one that cell i makes."""
    for j in range(longest):
        at = np.uint64(max(i, j) * (max(i, j) + 1) // 2 + min(i, j))
        for lane in range(used):
            column[j, lane] = swept[at, lane] * lanes[_COLUMN_SCALE, lane]
        for lane in range(used):
            swept[at, lane] *= lanes[_KEPT, lane]
    for lane in range(used):
        column[i, lane] = -1.0
        centres[i, lane] *= lanes[_KEPT, lane]
    factor, width = lanes[_FACTOR], (used + 3) // 4 * 4  # so that the last vector is whole
    for spare in range(width):
        factor[spare] = 0.0
    for a in range(longest):
        for lane in range(used):
            centres[a, lane] += lanes[_GRADIENT, lane] * column[a, lane]
        for lane in range(used):
            factor[lane] = lanes[_INFORMATION, lane] * column[a, lane]
        for b in range(a + 1):
            entry, other = swept[np.uint64(a * (a + 1) // 2 + b)], column[np.uint64(b)]
            for lane in range(np.uint64(width)):
                entry[lane] -= factor[lane] * other[lane]


@inner_kernel
def _accumulate(
    weights: Array,
    log_joint: Array,
    min_resp: float,
    lane_pairs: Array,
    sizes: Array,
    observed: Array,
    used: int,
    swept: Array,
    cells: Array,
    sums: FullSums,
) -> None:
    """Add the lanes' gradients and information to ``sums``, by responsibility."""
    gradient, outer, information = sums
    best = total = threshold = 0.0
    for lane in range(np.uint64(used)):
        r, k = lane_pairs[0, lane], np.uint64(lane_pairs[1, lane])
        if weights[r] == 0.0:
            continue
        if lane == 0 or lane_pairs[0, np.int64(lane) - 1] != r:
            best, total = -math.inf, 0.0
            for c in range(log_joint.shape[1]):
                best = max(best, log_joint[r, c])
            threshold = best + math.log(min_resp)
            for c in range(log_joint.shape[1]):
                total += math.exp(log_joint[r, c] - best) if log_joint[r, c] > threshold else 0.0
        if log_joint[r, k] > threshold:
            resp, at = weights[r] * math.exp(log_joint[r, k] - best) / total, np.uint64(0)
            for a in range(np.uint64(sizes[lane])):
                j = observed[lane, a]
                weighted = resp * cells[_CENTRE, a, lane]
                length = np.uint64(a + 1)
                gradient[k, j] -= weighted
                for b in range(length):
                    outer[k, j, observed[lane, b]] += weighted * cells[_CENTRE, b, lane]
                    information[k, j, observed[lane, b]] -= resp * swept[at + b, lane]
                at += length
