"""The derivatives of the likelihood of boxes, in the correlations and in the bounds."""

from typing import NamedTuple

import numpy as np

from ..._runtime import Array
from .integration import Integrator
from .moments import box_moments
from .probability import cell_moments


class Gradients(NamedTuple):
    """The total log ratio to independence, and its derivatives.

    ``lower`` and ``upper`` are per row, unweighted. A point's derivative is all in ``lower``.
    """

    value: float
    correlation: Array
    lower: Array
    upper: Array


def gradients(
    correlation: Array, lower: Array, upper: Array, weights: Array, integrator: Integrator
) -> Gradients:
    """All derivatives follow from the first two moments inside each box."""
    moments = box_moments(correlation, lower, upper, weights, integrator)
    own_log_mass, own_mean, own_variance = cell_moments(lower, upper)
    precision = np.linalg.inv(correlation)
    by_correlation = 0.5 * (precision @ moments.scatter @ precision - weights.sum() * precision)

    # Moving both ends of a cell, and stretching it about its middle, give two equations for the
    # derivatives at its two ends. The cell's own probability is divided out of both.
    joint_shift = -moments.mean @ precision
    shift = joint_shift + own_mean
    closed = np.isfinite(lower) & np.isfinite(upper) & (lower < upper)
    with np.errstate(invalid="ignore", divide="ignore"):
        middle = (lower + upper) / 2
        stretch = own_variance - moments.leverage
        stretch += joint_shift * (moments.mean - middle) + own_mean * (own_mean - middle)
        by_upper = np.where(closed, shift / 2 + stretch / (upper - lower), 0.0)
    by_upper = np.where(np.isinf(lower) & np.isfinite(upper), shift, by_upper)
    by_lower = np.where(np.isfinite(lower), shift - by_upper, 0.0)
    value = weights @ (moments.log_probability - own_log_mass.sum(axis=1))
    return Gradients(float(value), by_correlation, by_lower, by_upper)
