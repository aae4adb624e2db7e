"""A generalised linear model's parameters, drawn from a normal approximation to the posterior."""

from typing import NamedTuple

import numpy as np

from .._numerics.least_squares import Ridge
from .._numerics.optimize import Optimum, maximize
from .._runtime import Array, stored
from ._families import Family


@stored("coefs family")
class Parameters(NamedTuple):
    """One draw, for standardised features and a standardised outcome."""

    coefs: Array  # (1 + n_features,), with the intercept first
    family: Family  # with its dispersion


def draw_from_posterior(
    family: Family, X: Array, n_free: int, y: Array, weights: Array, rng: np.random.Generator
) -> tuple[Parameters, Array]:
    """A draw, and the standard errors. The columns of X after ``n_free`` share a ridge penalty.

    The covariance is A^-1 B A^-1. A is the negative Hessian of the log posterior, and B is the same
    under the family's fitted variances.
    """
    precisions = np.append(1e-6, np.full(n_free - 1, family.prior_precision))
    optimum = _maximize(family, X[:, :n_free], y, weights, precisions, np.zeros(n_free))
    if n_penalised := X.shape[1] - n_free:
        _, mean, curvature = family.cumulants(X[:, :n_free] @ optimum.point)
        curvature = np.maximum(curvature, 1e-9)
        ridge = Ridge.by_evidence(
            X[:, :n_free], X[:, n_free:], (y - mean) / curvature, weights * curvature, weights.sum()
        )
        precision = max(ridge.penalty * (weights @ curvature), family.prior_precision)
        precisions = np.append(precisions, np.full(n_penalised, precision))
        start = np.append(optimum.point, np.zeros(n_penalised))
        optimum = _maximize(family, X, y, weights, precisions, start)
    (_, mean, curvature), inverse = (
        family.cumulants(X @ optimum.point),
        np.linalg.inv(-optimum.hessian),
    )
    n_effective = X.shape[1] - np.diag(inverse) @ precisions
    family = family.fitted(y, mean, weights, max(weights.sum() - n_effective, 1), rng)
    variances = weights * family.variance(mean)
    middle = (X.T * variances) @ X + np.diag(precisions * variances.sum() / (weights @ curvature))
    eigenvalues, eigenvectors = np.linalg.eigh(middle)
    root = inverse @ (eigenvectors * np.sqrt(np.maximum(eigenvalues, 0)))
    coefs = optimum.point + root @ rng.standard_normal(X.shape[1])
    return Parameters(coefs, family), np.linalg.norm(root, axis=1)


def _maximize(
    family: Family, X: Array, y: Array, weights: Array, precisions: Array, start: Array
) -> Optimum:
    """The maximum of sum_i w_i (y_i eta_i - b(eta_i)), less the normal prior's penalty."""

    def derivatives(coefs: Array) -> tuple[float, Array, Array]:
        cumulant, mean, curvature = family.cumulants(eta := X @ coefs)
        value = weights @ (y * eta - cumulant) - precisions @ coefs**2 / 2
        gradient = X.T @ (weights * (y - mean)) - precisions * coefs
        return value, gradient, -(X.T * (weights * curvature)) @ X - np.diag(precisions)

    unbounded = np.full(start.size, np.inf)
    return maximize(None, start, (-unbounded, unbounded), tolerance=1e-6, derivatives=derivatives)
