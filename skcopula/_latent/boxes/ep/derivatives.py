"""Derivatives of log P(lower < Z < upper) for Z ~ N(mu, S) at mu = 0, by EP.

With m and C the mean and covariance of the truncated distribution,

    gradient in mu:                    g = S^-1 m
    information (negative Hessian):    W = S^-1 - S^-1 C S^-1
    gradient in S:                     (g g' - W) / 2

``sweep`` gives g and W on the observed cells, and missing cells cost nothing. ``box_moments`` gives
the same gradient, but carries every missing axis along, and a row passes few of a tree's splits.
"""

from typing import NamedTuple

import numpy as np

from ...._runtime import Array
from .sweep import FullSums, full_e_step

_SWEEPS = 3  # after two, the gradient is still about 1% from that of the log probability


class BoxDerivatives(NamedTuple):
    """Each box's log probability, with its gradient g and information W in the mean."""

    log_probability: Array  # (n_rows,)
    gradient: Array  # (n_rows, n_axes): g; 0 at missing cells
    information_diagonal: Array  # (n_rows, n_axes): the diagonal of W; 0 at missing cells
    information: Array  # (n_axes, n_axes): the weighted sum of W


def box_derivatives(
    correlation: Array, lower: Array, upper: Array, weights: Array
) -> BoxDerivatives:
    """The derivatives for one batch of rows."""
    n_rows, size = lower.shape
    # Rows that are worked on together take as long as the one with the most observed cells.
    order = np.argsort((np.isfinite(lower) | np.isfinite(upper)).sum(axis=1), kind="stable")
    lower, upper, weights = (np.ascontiguousarray(part[order]) for part in (lower, upper, weights))
    normal = np.zeros((1, size)), np.array(correlation[None], order="C"), np.zeros(1)
    log_p, sums, by_row = (
        np.zeros((n_rows, 1)),
        FullSums.zeros(1, size),
        np.zeros((2, n_rows, size)),
    )
    full_e_step(*normal, lower, upper, weights, log_p, 0.5, sums, by_row, _SWEEPS)
    places, information = np.argsort(order), sums.completed().information[0]
    return BoxDerivatives(log_p[places, 0], by_row[0, places], by_row[1, places], information)
