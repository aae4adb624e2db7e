"""The outcome's distribution in an analysis model: a generalised linear model with canonical link.

With the linear predictor eta and the cumulant function b, the mean is b'(eta).
"""

from typing import Protocol

import numpy as np
from scipy import special

from .._numerics.tally import is_whole
from .._runtime import Array

_MAX_LOG_MEAN = 40.0  # NumPy draws no larger counts


class Family(Protocol):
    """``y``, ``eta`` and ``mean`` have a value for each row."""

    support: str  # for messages

    def allows(self, y: Array) -> Array:
        """Which outcomes are in the support."""

    def cumulants(self, eta: Array) -> tuple[Array, Array, Array]:
        """b(eta), and its first two derivatives."""

    def dispersion(
        self, y: Array, mean: Array, weights: Array, dof: float, rng: np.random.Generator
    ) -> float:
        """The dispersion for one imputation, from a fit with these residual degrees of freedom."""

    def variance(self, mean: Array, dispersion: float) -> Array:
        """The outcome's variance."""

    def log_relative_likelihood(self, y: Array, eta: Array, dispersion: float) -> Array:
        """Log p(y | eta), less its maximum over eta."""

    def draw(self, eta: Array, dispersion: float, rng: np.random.Generator) -> Array:
        """Outcomes."""


class Gaussian:
    """The linear model. The dispersion is the residual variance."""

    support = "numbers"

    def allows(self, y: Array) -> Array:
        return np.isfinite(y)

    def cumulants(self, eta: Array) -> tuple[Array, Array, Array]:
        return eta**2 / 2, eta, np.ones_like(eta)

    def dispersion(
        self, y: Array, mean: Array, weights: Array, dof: float, rng: np.random.Generator
    ) -> float:
        return max(float(weights @ (y - mean) ** 2) / rng.chisquare(dof), 1e-12)

    def variance(self, mean: Array, dispersion: float) -> Array:
        return np.full_like(mean, dispersion)

    def log_relative_likelihood(self, y: Array, eta: Array, dispersion: float) -> Array:
        return -((y - eta) ** 2) / (2 * dispersion)

    def draw(self, eta: Array, dispersion: float, rng: np.random.Generator) -> Array:
        return rng.normal(eta, np.sqrt(dispersion))


class Binomial:
    """The logistic model, which has no dispersion."""

    support = "0 and 1, or two labels"

    def allows(self, y: Array) -> Array:
        return (y == 0) | (y == 1)

    def cumulants(self, eta: Array) -> tuple[Array, Array, Array]:
        mean = special.expit(eta)
        return np.logaddexp(0, eta), mean, mean * (1 - mean)

    def dispersion(
        self, y: Array, mean: Array, weights: Array, dof: float, rng: np.random.Generator
    ) -> float:
        return 0.0

    def variance(self, mean: Array, dispersion: float) -> Array:
        return mean * (1 - mean)

    def log_relative_likelihood(self, y: Array, eta: Array, dispersion: float) -> Array:
        return special.log_expit((2 * y - 1) * eta)

    def draw(self, eta: Array, dispersion: float, rng: np.random.Generator) -> Array:
        return 1.0 * (rng.random(eta.size) < special.expit(eta))


class Poisson:
    """The log-linear model, as a negative binomial of variance mean + dispersion * mean^2.

    Real counts are overdispersed, and a Poisson would bend the covariates to explain the excess.
    """

    support = "whole numbers from 0 up"

    def allows(self, y: Array) -> Array:
        return is_whole(y) & (y >= 0)

    def cumulants(self, eta: Array) -> tuple[Array, Array, Array]:
        mean = np.exp(np.minimum(eta, _MAX_LOG_MEAN))
        return mean, mean, mean

    def dispersion(
        self, y: Array, mean: Array, weights: Array, dof: float, rng: np.random.Generator
    ) -> float:
        # The moment estimate, from Pearson's statistic.
        pearson = weights @ ((y - mean) ** 2 / np.maximum(mean, 1e-9)) * weights.sum() / dof
        return max(float((pearson - weights.sum()) / (weights @ mean)), 1e-9)

    def variance(self, mean: Array, dispersion: float) -> Array:
        return mean + dispersion * mean**2

    def log_relative_likelihood(self, y: Array, eta: Array, dispersion: float) -> Array:
        log_ratio = np.log1p(dispersion * self.cumulants(eta)[1]) - np.log1p(dispersion * y)
        return (
            y * np.minimum(eta, _MAX_LOG_MEAN)
            - special.xlogy(y, y)
            - (y + 1 / dispersion) * log_ratio
        )

    def draw(self, eta: Array, dispersion: float, rng: np.random.Generator) -> Array:
        rates = self.cumulants(eta)[1] * rng.gamma(1 / dispersion, dispersion, eta.size)
        return 1.0 * rng.poisson(np.minimum(rates, np.exp(_MAX_LOG_MEAN)))


FAMILIES: dict[str, Family] = {"gaussian": Gaussian(), "binomial": Binomial(), "poisson": Poisson()}
