"""Derivatives of the copula log-likelihood of boxes, in the correlations and in the bounds.

By Fisher's identity, the derivative of log P(box) in R is (R^-1 E[Z Z' | box] R^-1 - R^-1) / 2.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._runtime import Array, inner_kernel, kernel
from .bivariate import rectangle
from .integration import Integrator
from .moments import box_moments
from .normal import LOG_SQRT_2PI, truncated_moments
from .probability import cell_moments


class Gradients(NamedTuple):
    """The weighted sum of log(P(box) / P(box under independence)), and its derivatives.

    A point's derivative is all in ``lower``.
    """

    value: float
    correlation: Array  # (n_axes, n_axes): in each entry off the diagonal, apart from its transpose
    lower: Array  # (n_rows, n_axes): of each row's unweighted term, in its lower bounds
    upper: Array  # (n_rows, n_axes): the same, in its upper bounds
    log_ratios: Array  # (n_rows,): each row's unweighted term


def gradients(
    correlation: Array, lower: Array, upper: Array, weights: Array, integrator: Integrator
) -> Gradients:
    """All derivatives follow from the first two moments inside each box."""
    if len(correlation) == 2 and integrator.method != "ep":
        rows = _pair_rows(np.array(lower, order="C"), np.array(upper, order="C"), correlation[0, 1])
        by_correlation = weights @ rows[:, 1] / 2 * (1 - np.eye(2))
        by_lower, by_upper, log_ratios = rows[:, 2:4], rows[:, 4:], rows[:, 0]
        total = float(weights @ log_ratios)
        return Gradients(total, by_correlation, by_lower, by_upper, log_ratios)
    moments = box_moments(correlation, lower, upper, weights, integrator)
    marginal_log_mass, marginal_mean, marginal_variance = cell_moments(lower, upper)
    precision = np.linalg.inv(correlation)
    by_correlation = correlation_gradient(precision, moments.scatter, weights.sum())

    # Shifting a cell, and rescaling it about its middle, give two equations for the derivatives at
    # its two ends. The cell's marginal probability is divided out of both.
    joint_by_shift = -moments.mean @ precision
    by_shift = joint_by_shift + marginal_mean
    closed = np.isfinite(lower) & np.isfinite(upper) & (lower < upper)
    with np.errstate(invalid="ignore", divide="ignore"):
        middle = (lower + upper) / 2
        by_scale = marginal_variance - moments.leverage
        by_scale += joint_by_shift * (moments.mean - middle) + marginal_mean * (
            marginal_mean - middle
        )
        by_upper = np.where(closed, by_shift / 2 + by_scale / (upper - lower), 0.0)
    by_upper = np.where(np.isinf(lower) & np.isfinite(upper), by_shift, by_upper)
    by_lower = np.where(np.isfinite(lower), by_shift - by_upper, 0.0)
    log_ratios = moments.log_probability - marginal_log_mass.sum(axis=1)
    return Gradients(float(weights @ log_ratios), by_correlation, by_lower, by_upper, log_ratios)


def correlation_gradient(precision: Array, scatter: Array, n_rows: float) -> Array:
    """Fisher's identity: the gradient in R is (R^-1 S R^-1 - n R^-1) / 2, S = sum w E[Z Z'|box]."""
    return 0.5 * (precision @ scatter @ precision - n_rows * precision)


@kernel
def _pair_rows(lower: Array, upper: Array, rho: float) -> Array:
    """On two axes: each log ratio, and its derivatives in rho, both lower and both upper bounds."""
    out = np.zeros((lower.shape[0], 6))
    residual_var = (1.0 - rho) * (1.0 + rho)
    for r in range(lower.shape[0]):
        a1, b1, a2, b2 = lower[r, 0], upper[r, 0], lower[r, 1], upper[r, 1]
        if (a1 == -math.inf and b1 == math.inf) or (a2 == -math.inf and b2 == math.inf):
            continue
        log_p, out[r, 1], _, x, y, _, _, _ = rectangle(a1, b1, a2, b2, rho, False)
        first, out[r, 2], out[r, 4] = _side(
            a1, b1, a2, b2, rho, log_p, (rho * y - x) / residual_var
        )
        second, out[r, 3], out[r, 5] = _side(
            a2, b2, a1, b1, rho, log_p, (rho * x - y) / residual_var
        )
        out[r, 0] = log_p - first - second
    return out


@inner_kernel
def _side(
    a: float, b: float, low: float, high: float, rho: float, log_p: float, joint_by_shift: float
) -> tuple[float, float, float]:
    """The log mass of the side [a, b], and the log ratio's derivatives in a and in b."""
    log_mass, mean, _, _, _ = truncated_moments(a, b)
    by_shift, by_upper = joint_by_shift + mean, 0.0
    if a == -math.inf:
        by_upper = by_shift
    elif a < b < math.inf:
        by_upper = math.exp(rectangle(b, b, low, high, rho, False)[0] - log_p)
        by_upper -= math.exp(-0.5 * b * b - LOG_SQRT_2PI - log_mass)
    return log_mass, by_shift - by_upper, by_upper
