"""An inverse-Wishart prior for a covariance matrix, with its strength set by empirical Bayes."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ..._runtime import Array
from .nearest_correlation import SMALLEST_EIGENVALUE, to_correlation


@dataclass
class InverseWishartPrior:
    """m pseudo-rows with a diagonal scatter, which turn the mean scatter S of n rows into S + D.

    D_j is m / n times axis j's residual variance given the other axes. So the prior damps spurious
    correlations, and leaves an exact relation exact. m is ``n_prior``, or for None the value that
    maximises the marginal likelihood.

    An axis that is seen only in intervals can look exact by accident, so D_j also holds one row's
    worth of its ``unexplained`` variance.
    """

    n_rows: float
    unexplained: Array  # (n_axes,): E[Var(Z_j | cell)], which is 0 for a continuous column
    n_prior: float | None = None
    observed_share: Array | float = 1.0  # (n_axes, n_axes): observed over complete information
    weight: float = 0.0  # m / (n + m), at the latest step

    def posterior_scatter(self, scatter: Array) -> Array:
        """S + D, rescaled to the variances of S."""
        correlation, sd = to_correlation(scatter), np.sqrt(np.diag(scatter))
        floor = self.unexplained / self.n_rows + SMALLEST_EIGENVALUE
        floored = correlation + np.diag(floor)
        m = self._empirical_bayes(floored) if self.n_prior is None else self.n_prior
        self.weight, diagonal = m / (self.n_rows + m), self._diagonal(floored, m)
        return to_correlation(correlation + np.diag(floor + diagonal)) * np.outer(sd, sd)

    def _diagonal(self, correlation: Array, m: float) -> Array:
        """D, for m pseudo-rows."""
        diagonal = np.full(len(correlation), m / self.n_rows)
        for _ in range(12 if m else 0):  # the residual variances are those of S + D, less D
            precision = np.diag(np.linalg.inv(correlation + np.diag(diagonal)))
            diagonal = m / self.n_rows * np.maximum(1 / precision - diagonal, 1e-12)
        return diagonal

    def _empirical_bayes(self, correlation: Array) -> float:
        """The m that maximises the marginal likelihood."""
        n, size = self.n_rows, len(correlation)
        halves = np.arange(size) / 2
        shares = np.broadcast_to(self.observed_share, correlation.shape)[np.triu_indices(size, 1)]

        def negative_log_evidence(log_m: float) -> float:
            m = np.exp(log_m)
            diagonal = self._diagonal(correlation, m)
            log_gammas = special.gammaln((n + m) / 2 - halves) - special.gammaln(m / 2 - halves)
            log_det = np.linalg.slogdet(correlation + np.diag(diagonal))[1]
            complete = (n + m) / 2 * log_det - m / 2 * np.log(diagonal).sum() - log_gammas.sum()
            # Laplace's correction for the missing information. That part of EM's scatter only
            # repeats the last estimate, and counting it as rows would shrink further at every step.
            return complete + np.log((n * shares + m) / (n + m)).sum() / 2

        bounds, options = np.log([size + 1, 100 * (n + size)]), {"xatol": 0.01}
        best = optimize.minimize_scalar(negative_log_evidence, bounds=bounds, options=options)
        return float(np.exp(best.x))
