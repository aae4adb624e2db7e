"""Valid correlation matrices: by rescaling, by shrinkage, and the nearest to an invalid one."""

import numpy as np

from ..._runtime import Array, warn_unconverged

SMALLEST_EIGENVALUE = 1e-7
_MOST_RESIDUAL = 0.05
_SWEEPS = 10


def to_correlation(covariance: Array) -> Array:
    """Rescale to a unit diagonal, exactly symmetric."""
    sd = np.sqrt(np.diag(covariance))
    correlation = (covariance + covariance.T) / (2 * np.outer(sd, sd))
    np.fill_diagonal(correlation, 1.0)
    return correlation


def shrink(correlation: Array, weight: float) -> Array:
    """Linear shrinkage, (1 - weight) R + weight I."""
    return to_correlation((1 - weight) * correlation + weight * np.eye(len(correlation)))


def complete(correlation: Array, is_known: Array) -> Array:
    """Give each unknown pair a partial correlation of 0, which maximises the determinant."""
    matrix, size = correlation.copy(), len(correlation)
    for j in [*np.flatnonzero(~(is_known | np.eye(size, dtype=bool)).all(axis=0))] * _SWEEPS:
        others = np.arange(size) != j
        known, unknown = others & is_known[j], others & ~is_known[j]
        slopes = np.linalg.lstsq(matrix[np.ix_(known, known)], matrix[known, j], rcond=None)[0]
        filled = matrix[np.ix_(unknown, known)] @ slopes
        matrix[j, unknown] = matrix[unknown, j] = np.clip(filled, -0.99, 0.99)
    return matrix


def nearest_correlation(
    estimate: Array, std_error: Array | None = None, floor: float = SMALLEST_EIGENVALUE
) -> Array:
    """The nearest correlation matrix with no eigenvalue below ``floor``.

    It minimises the sum of ((R_jk - estimate_jk) / std_error_jk)^2, the weighted problem of Higham
    (2002), so the least precise entries move most. A valid matrix is returned as it is.
    """
    if np.linalg.eigvalsh(estimate)[0] >= floor * (1 - 1e-3):
        return estimate
    size = len(estimate)
    off_diagonal = ~np.eye(size, dtype=bool)
    weights = np.ones((size, size))
    if std_error is not None:
        weights = np.clip(std_error, 1e-9, 1.0) ** -2
        weights = np.clip(weights / np.median(weights[off_diagonal]), 1e-3, 1e3)
    # ADMM: weighted least squares in the entries, then projection onto the eigenvalues' floor.
    projected, dual = estimate, np.zeros((size, size))
    for _ in range(100):
        entries = (weights * estimate + projected - dual) / (weights + 1)
        np.fill_diagonal(entries, 1.0)
        values, vectors = np.linalg.eigh(entries + dual)
        previous, projected = projected, (vectors * np.maximum(values, floor)) @ vectors.T
        dual += entries - projected
        residual = max(np.abs(entries - projected).max(), np.abs(projected - previous).max())
        if residual < 1e-4:
            break
    if residual > _MOST_RESIDUAL:
        warn_unconverged(
            "The search for the nearest correlation matrix",
            f"The matrix is valid, but may be {residual:.2f} from the nearest in some entries.",
        )
    return to_correlation(projected)
