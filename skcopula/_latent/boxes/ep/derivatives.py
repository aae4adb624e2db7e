"""Derivatives of log P(lower < Z < upper) for Z ~ N(mu, S) at mu = 0, by EP.

With m and C the mean and covariance of the truncated distribution,

    gradient in mu:                    g = S^-1 m
    information (negative Hessian):    W = S^-1 - S^-1 C S^-1
    gradient in S:                     (g g' - W) / 2

EP's sites give g and W on the intervals without an inverse, and missing cells cost nothing.
``box_moments`` gives the same gradient, but carries every missing axis along. A row passes few of a
tree's splits, so on the Adult table that takes four times as long.
"""

from typing import NamedTuple

import numpy as np

from ...._runtime import Array, inner_kernel, kernel
from ..conditioning import POINT, cell_kinds, condition
from ..integration import Integrator, Workspace, run_ep
from . import sites as ep


class BoxDerivatives(NamedTuple):
    """Each box's log probability, with its gradient g and information W in the mean."""

    log_probability: Array  # (n_rows,)
    gradient: Array  # (n_rows, n_axes): g; 0 at missing cells
    information_diagonal: Array  # (n_rows, n_axes): the diagonal of W, at intervals only
    information: Array  # (n_axes, n_axes): the weighted sum of W, in its rows that are intervals


def box_derivatives(
    correlation: Array, lower: Array, upper: Array, weights: Array, rough: bool = False
) -> BoxDerivatives:
    """The derivatives for one batch of rows."""
    gradient, information_diagonal = np.zeros((2, *lower.shape))
    out = BoxDerivatives(
        np.empty(len(lower)), gradient, information_diagonal, np.zeros_like(correlation)
    )
    work = Integrator("ep", rough=rough).workspace(len(correlation))
    lower, upper = np.ascontiguousarray(lower), np.ascontiguousarray(upper)
    _rows(correlation, lower, upper, cell_kinds(lower, upper), weights, work, out)
    return out


@kernel
def _rows(
    correlation: Array,
    lower: Array,
    upper: Array,
    kinds: Array,
    weights: Array,
    work: Workspace,
    out: BoxDerivatives,
) -> None:
    row, sites, size = work.row, work.sites, lower.shape[1]
    factor, order = row.factor, row.order
    coefficients, information_row = np.empty((size, size + 1)), np.empty(size)
    for r in range(weights.size):
        log_density, k, _ = condition(correlation, lower[r], upper[r], kinds[r], row)
        out.log_probability[r] = log_density + run_ep(work, k, k)
        p = 0
        for j in range(size):
            p += kinds[r, j] == POINT
        _regress_on_points(factor, order, lower[r], p, k, coefficients)
        for t in range(p):
            out.gradient[r, order[t]] = coefficients[t, k]
        for i in range(k):
            j, precision = row.columns[i], sites[ep.PRECISION, i]
            for m in range(k):
                information_row[m] = -precision * work.cov[i, m] * sites[ep.PRECISION, m]
            information_row[i] = (
                precision * work.cov[i, i] / ep.cavity(i, work.cov, work.mean, sites)[1]
            )
            out.gradient[r, j] = sites[ep.GRADIENT, i]
            out.information_diagonal[r, j] = information_row[i]
            for m in range(k):
                out.information[j, row.columns[m]] += weights[r] * information_row[m]
            for t in range(p):
                cross = 0.0
                for m in range(k):
                    cross += coefficients[t, m] * information_row[m]
                out.information[j, order[t]] -= weights[r] * cross
                out.gradient[r, order[t]] -= coefficients[t, i] * sites[ep.GRADIENT, i]


@inner_kernel
def _regress_on_points(
    factor: Array, order: Array, values: Array, p: int, k: int, out: Array
) -> None:
    """The points' precision times their covariance with each interval, and times their values."""
    for t in range(p):
        for m in range(k):
            out[t, m] = factor[t, p + m]
        innovation = values[order[t]]
        for s in range(t):
            innovation -= factor[s, t] * out[s, k]
        out[t, k] = innovation / factor[t, t]
    for t in range(p - 1, -1, -1):
        for s in range(t + 1, p):
            for m in range(k + 1):
                out[t, m] -= factor[t, s] * out[s, m]
        for m in range(k + 1):
            out[t, m] /= factor[t, t]
