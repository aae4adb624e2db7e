"""The graphical lasso's solver."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._runtime import Array, warn
from .lasso_sweep import sweep
from .repair import shrink, to_correlation

_TOLERANCE = 1e-7
_MOST_SWEEPS = 5000


def solve_lasso(
    target: Array, alpha: float, start: tuple[Array, Array] | None = None
) -> tuple[Array, Array]:
    """The solution for a valid correlation matrix, from an earlier one if that is given."""
    size = len(target)
    if alpha == 0:
        precision = np.linalg.inv(target)
        return target, (precision + precision.T) / 2
    # Every start lies within alpha of the target, between it and a positive definite matrix.
    guess, precision = start or (np.eye(size), np.eye(size))
    gap = to_correlation(guess) - target
    cov = shrink(target + gap * min(1.0, alpha / max(np.abs(gap).max(), 1e-300)), 1e-13)
    coefs = np.eye(size) - precision / np.diag(precision)[:, None]

    change, threshold, residual = 0.01 * min(alpha, 1), _TOLERANCE, np.inf
    best = cov.copy(), np.linalg.inv(cov)
    for _ in range(_MOST_SWEEPS):
        change = sweep(target, alpha, cov, coefs, max(min(0.01 * change, 1e-4), 1e-15))
        if change > threshold:
            continue
        scaled = (np.eye(size) - coefs) / (1 - (coefs * cov).sum(axis=1))[:, None]
        precision = np.where(scaled * scaled.T > 0, (scaled + scaled.T) / 2, 0.0)
        if np.linalg.eigvalsh(precision)[0] > 0:
            inverse = np.linalg.inv(precision)
            best = ((inverse + inverse.T) / 2, precision)
            residual = _kkt(inverse, precision, target, alpha)
        if residual < _TOLERANCE or change < 1e-15:
            break
        threshold = change * np.clip(_TOLERANCE / residual, 0.02, 0.5)
    if residual > 1e-6:
        warn(
            f"The graphical lasso stopped with a KKT residual of {residual:.1e} at "
            f"alpha={alpha:g}. The matrix is nearly singular: raise alpha.",
            ConvergenceWarning,
        )
    return best if residual < np.inf else (cov, np.linalg.inv(cov))


def _kkt(covariance: Array, precision: Array, target: Array, alpha: float) -> float:
    gap = covariance - target
    off = np.where(precision == 0, np.abs(gap) - alpha, np.abs(gap - alpha * np.sign(precision)))
    np.fill_diagonal(off, np.abs(np.diag(gap)))
    return float(off.max())
