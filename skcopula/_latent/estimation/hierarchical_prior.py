"""A hierarchical normal prior on the sequential probit's coefficients, by empirical Bayes.

Coefficients are grouped by the source of their regressor: the ordered axes, or an earlier tree.
A group's variance maximises the marginal likelihood by MacKay's (1992) update, sum(b^2) / sum(g),
where g is a coefficient's effective degrees of freedom. Each split's variance is shrunk toward its
tree's. So noise is damped, while a level that other columns determine keeps large coefficients.

Arrays of coefficients have shape (n_splits, 1 + n_axes), with the intercept first.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._runtime import Array

_INITIAL_VARIANCE, _MOST_VARIANCE, _INTERCEPT_VARIANCE = 0.1, 1e3, 1e4
# The degrees of freedom of the variance that each is shrunk toward.
_INITIAL_WEIGHT, _TREE_WEIGHT = 0.2, 10.0
_ROUNDS = 2


class Information(NamedTuple):
    """Each split's Fisher information in its own coefficients."""

    dense: Array  # (n_splits, n_dense, n_dense): in full, for the first regressors
    diagonal: Array  # (n_splits, 1 + n_axes): for all

    @classmethod
    def of(cls, regressors: Array, weights: Array, n_dense: int) -> "Information":
        """That of weighted least squares, with a row of ``weights`` for each split."""
        dense = np.empty((len(weights), n_dense, n_dense))
        for matrix, split_weights in zip(dense, weights, strict=True) if n_dense else ():
            passing = np.flatnonzero(split_weights)
            scaled = regressors[passing, :n_dense] * np.sqrt(split_weights[passing, None])
            matrix[:] = scaled.T @ scaled
        return cls(dense, weights @ regressors**2)

    def damped(self, shares: Array) -> "Information":
        """Add these shares of each regressor's missing information, as in Levenberg-Marquardt.

        Without it, a regressor that a split's rows hardly reveal would seem free to take any size.
        """
        missing = shares * np.maximum(self.diagonal[:, :1] - self.diagonal, 0)
        size = self.dense.shape[1]
        return Information(
            self.dense + missing[:, :size, None] * np.eye(size), self.diagonal + missing
        )


class HierarchicalPrior(NamedTuple):
    """``variance`` is that of each coefficient, and 0 for one that is held at 0.

    ``trees`` and ``sources`` flag the members of each group of splits and of regressors.
    """

    variance: Array
    trees: Array
    sources: Array

    @classmethod
    def for_trees(cls, n_ordered: int, sizes: Sequence[int]) -> "HierarchicalPrior":
        """The prior to start from, for trees with these numbers of splits."""
        tree = np.repeat(np.arange(len(sizes)), sizes)
        source = np.concatenate([[-1], np.zeros(n_ordered, dtype=np.int64), tree + 1])
        variance = np.where(source <= tree[:, None], _INITIAL_VARIANCE, 0.0)
        variance[:, 0] = _INTERCEPT_VARIANCE
        groups = np.arange(len(sizes))
        return cls(variance, 1.0 * (tree == groups[:, None]), 1.0 * (source[:, None] == groups))

    @property
    def precision(self) -> Array:
        """The inverse of each free coefficient's variance."""
        return np.divide(
            1, self.variance, out=np.zeros_like(self.variance), where=self.variance > 0
        )

    def penalty(self, coefs: Array) -> float:
        """Minus the log prior, but for a constant."""
        return float(np.vdot(coefs * self.precision, coefs)) / 2

    def gradient(self, coefs: Array, of_likelihood: Array) -> Array:
        """That of the log posterior, in the free coefficients."""
        return np.where(self.variance > 0, of_likelihood - coefs * self.precision, 0.0)

    def solve(self, information: Information, gradient: Array) -> tuple[Array, Array]:
        """Newton's step, and the share of each coefficient's variance that the rows take away."""
        size = information.dense.shape[1]
        posterior_share = 1 / (1 + information.diagonal * self.variance)
        step, sd = posterior_share * self.variance * gradient, np.sqrt(self.variance[:, :size])
        inverse = np.linalg.inv(np.eye(size) + sd[:, :, None] * information.dense * sd[:, None])
        step[:, :size] = sd * np.einsum("fij,fj->fi", inverse, sd * gradient[:, :size])
        posterior_share[:, :size] = np.einsum("fii->fi", inverse)
        return step, np.maximum(1 - posterior_share, 0)

    def adapted(
        self, coefs: Array, gradient: Array, information: Information, damped: Information
    ) -> "HierarchicalPrior":
        """The prior that best fits a quadratic model of the likelihood around ``coefs``.

        The ``damped`` information tells where the coefficients are going.
        """
        prior = self
        for _ in range(_ROUNDS):
            squares = (coefs + prior.solve(damped, prior.gradient(coefs, gradient))[0]) ** 2
            dofs = prior.solve(information, gradient)[1]
            split_squares, split_dofs = squares @ self.sources, dofs @ self.sources
            of_tree = _shrunk_variance(
                self.trees @ split_squares,
                self.trees @ split_dofs,
                _INITIAL_VARIANCE,
                _INITIAL_WEIGHT,
            )
            of_split = _shrunk_variance(
                split_squares, split_dofs, self.trees.T @ of_tree, _TREE_WEIGHT
            )
            variance = np.minimum(of_split @ self.sources.T, _MOST_VARIANCE)
            variance = np.where(self.variance > 0, variance, 0.0)
            variance[:, 0] = _INTERCEPT_VARIANCE
            prior = prior._replace(variance=variance)
        return prior


def _shrunk_variance(squares: Array, dofs: Array, parent: Array | float, weight: float) -> Array:
    return (squares + weight * parent) / (dofs + weight)
