"""A correlation matrix as its canonical partial correlations, which are free of each other.

For j < k, the partial correlation of axes j and k given all axes before j is tanh(t_jk)
(Lewandowski, Kurowicka and Joe, 2009). The vector t follows ``np.triu_indices``. Unlike the
coordinates of ``maximize_jointly`` it has no redundant entry, so its information can be inverted.
"""

import numpy as np

from ..._runtime import Array
from .nearest_correlation import to_correlation


def from_partials(t: Array, size: int) -> Array:
    """The matrix U'U, in which column k of U has length 1."""
    partials = np.eye(size)
    partials[np.triu_indices(size, 1)] = np.tanh(t)
    remaining = np.cumprod(np.vstack([np.ones(size), 1 - partials[:-1] ** 2]), axis=0)
    factor = partials * np.sqrt(remaining)
    return to_correlation(factor.T @ factor)


def to_partials(correlation: Array) -> Array:
    """The inverse of :func:`from_partials`."""
    factor = np.linalg.cholesky(correlation).T
    remaining = np.cumsum(factor[::-1] ** 2, axis=0)[::-1]
    pairs = np.triu_indices(len(correlation), 1)
    return np.arctanh(factor[pairs] / np.sqrt(remaining[pairs]))
