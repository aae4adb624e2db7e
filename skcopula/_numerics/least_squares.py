"""Weighted least squares: a ridge penalty by empirical Bayes, and a scale that follows the mean."""

from typing import NamedTuple, Self

import numpy as np

from .._runtime import Array, stored

_PENALTIES = np.logspace(3, -6, 37)


def weighted_quantiles(values: Array, weights: Array, levels: Array | list[float]) -> Array:
    """Interpolated between the middles of the values' steps in the empirical distribution."""
    order = np.argsort(values)
    positions = (weights[order].cumsum() - weights[order] / 2) / weights.sum()
    return np.interp(levels, positions, values[order])


class Ridge(NamedTuple):
    """Minimises the weighted mean of (y - free a - penalised b)^2, plus ``penalty`` * b'b."""

    penalty: float
    coefs: Array  # (n_penalised,): b
    projection: Array  # (n_free, n_penalised): the coefficients of ``penalised`` on ``free``

    @classmethod
    def by_evidence(
        cls, free: Array, penalised: Array, targets: Array, weights: Array, n_rows: float
    ) -> Self:
        """The penalty k that maximises the marginal likelihood of so many rows.

        With ``free`` partialled out, and d_i the eigenvalues of the penalised features' second
        moments, its log is -(n log(the minimum) + sum_i log(1 + d_i / k)) / 2.
        """
        weights, both = weights / weights.sum(), np.column_stack([penalised, targets])
        weighted = free.T * weights
        projection = np.linalg.lstsq(weighted @ free, weighted @ both, rcond=1e-12)[0]
        both = both - free @ projection
        moments = (both.T * weights) @ both
        eigenvalues, eigenvectors = np.linalg.eigh(moments[:-1, :-1])
        eigenvalues, products = np.maximum(eigenvalues, 0), eigenvectors.T @ moments[:-1, -1]
        minima = moments[-1, -1] - (products**2 / (eigenvalues + _PENALTIES[:, None])).sum(axis=1)
        complexities = np.log1p(eigenvalues / _PENALTIES[:, None]).sum(axis=1)
        penalty = _PENALTIES[(n_rows * np.log(np.maximum(minima, 1e-300)) + complexities).argmin()]
        coefs = eigenvectors @ (products / (eigenvalues + penalty))
        return cls(float(penalty), coefs, projection[:, :-1])


@stored("slope low high")
class LogLinearScale(NamedTuple):
    """s(m) = exp(slope * m) for a standardised mean m. It is constant beyond the usual means."""

    slope: float = 0.0
    low: float = 0.0
    high: float = 0.0

    @classmethod
    def fit(cls, means: Array, residuals: Array, weights: Array) -> Self:
        """By regression of log |residual| (Harvey, 1976), with an offset against zeros."""
        (low, high), sizes = weighted_quantiles(means, weights, [0.01, 0.99]), np.abs(residuals)
        log_sizes = np.log(sizes + 0.1 * np.average(sizes, weights=weights) + 1e-12)
        covariance = np.cov(np.clip(means, low, high), log_sizes, aweights=weights, bias=True)
        # A mean that hardly varies says nothing of the scale.
        return cls(float(covariance[0, 1] / (covariance[0, 0] + 0.01)), float(low), float(high))

    def __call__(self, means: Array) -> Array:
        return np.exp(self.slope * np.clip(means, self.low, self.high))
