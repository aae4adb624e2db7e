"""The outcome's distribution in an analysis model: a generalised linear model with canonical link.

With the linear predictor eta and the cumulant function b, the mean is b'(eta). An analysis assumes
little beyond that mean, so each family also estimates how the outcomes scatter about it.
"""

from dataclasses import dataclass
from typing import ClassVar, Protocol, Self

import numpy as np
from scipy import special

from .._numerics.tally import is_whole
from .._runtime import Array, stored
from ._residuals import SinhArcsinh

_MAX_LOG_MEAN = 40.0  # NumPy draws no larger counts


class Family(Protocol):
    """``y``, ``eta``, ``mean`` and ``weights`` have a value for each row."""

    support: ClassVar[str]  # for messages
    is_linear: ClassVar[bool]  # whether the outcome may be standardised
    # That of the normal prior on a standardised coefficient. It keeps one finite under separation.
    prior_precision: ClassVar[float]

    def allows(self, y: Array) -> Array:
        """Which outcomes are in the support."""

    def cumulants(self, eta: Array) -> tuple[Array, Array, Array]:
        """b(eta), and its first two derivatives."""

    def fitted(
        self, y: Array, mean: Array, weights: Array, dof: float, rng: np.random.Generator
    ) -> Self:
        """With the dispersion of a fit that has these residual degrees of freedom."""

    def variance(self, mean: Array) -> Array:
        """The outcome's variance."""

    def log_relative_likelihood(self, y: Array, eta: Array) -> Array:
        """Log p(y | eta), less its maximum over eta."""

    def draw(self, eta: Array, rng: np.random.Generator) -> Array:
        """Outcomes."""


@stored("sd shape")
@dataclass(frozen=True)
class LinearFamily:
    """y = eta + sd e, where e has mean 0 and may be skewed."""

    sd: float = 1.0
    shape: SinhArcsinh = SinhArcsinh()  # noqa: RUF009 (immutable)
    support, is_linear, prior_precision = "numbers", True, 1e-4

    def allows(self, y: Array) -> Array:
        return np.isfinite(y)

    def cumulants(self, eta: Array) -> tuple[Array, Array, Array]:
        return eta**2 / 2, eta, np.ones_like(eta)

    def fitted(
        self, y: Array, mean: Array, weights: Array, dof: float, rng: np.random.Generator
    ) -> Self:
        squares = max(float(weights @ (y - mean) ** 2), 1e-12)
        shape = SinhArcsinh.fit((y - mean) * np.sqrt(weights.sum() / squares), weights)
        return type(self)(float(np.sqrt(squares / rng.chisquare(dof))), shape)

    def variance(self, mean: Array) -> Array:
        return np.full_like(mean, self.sd**2)

    def log_relative_likelihood(self, y: Array, eta: Array) -> Array:
        return self.shape.log_density((y - eta) / self.sd) - self.shape.log_peak()

    def draw(self, eta: Array, rng: np.random.Generator) -> Array:
        return eta + self.sd * self.shape.quantile(rng.standard_normal(eta.size))


@stored()
@dataclass(frozen=True)
class LogisticFamily:
    """P(y = 1) = 1 / (1 + exp(-eta))."""

    support, is_linear, prior_precision = "0 and 1, or two labels", False, 0.1

    def allows(self, y: Array) -> Array:
        return (y == 0) | (y == 1)

    def cumulants(self, eta: Array) -> tuple[Array, Array, Array]:
        mean = special.expit(eta)
        return np.logaddexp(0, eta), mean, self.variance(mean)

    def fitted(
        self, y: Array, mean: Array, weights: Array, dof: float, rng: np.random.Generator
    ) -> Self:
        return self

    def variance(self, mean: Array) -> Array:
        return mean * (1 - mean)

    def log_relative_likelihood(self, y: Array, eta: Array) -> Array:
        return special.log_expit((2 * y - 1) * eta)

    def draw(self, eta: Array, rng: np.random.Generator) -> Array:
        return 1.0 * (rng.random(eta.size) < special.expit(eta))


@stored("dispersion")
@dataclass(frozen=True)
class LogLinearFamily:
    """A negative binomial of mean exp(eta), and of variance mean + dispersion * mean^2.

    Real counts are overdispersed, and a Poisson would bend the covariates to explain the excess.
    """

    dispersion: float = 1e-9
    support, is_linear, prior_precision = "whole numbers from 0 up", False, 0.1

    def allows(self, y: Array) -> Array:
        return is_whole(y) & (y >= 0)

    def cumulants(self, eta: Array) -> tuple[Array, Array, Array]:
        mean = np.exp(np.minimum(eta, _MAX_LOG_MEAN))
        return mean, mean, mean

    def fitted(
        self, y: Array, mean: Array, weights: Array, dof: float, rng: np.random.Generator
    ) -> Self:
        # The moment estimate, from Pearson's statistic.
        pearson = weights @ ((y - mean) ** 2 / np.maximum(mean, 1e-9)) * weights.sum() / dof
        return type(self)(max(float((pearson - weights.sum()) / (weights @ mean + 1e-9)), 1e-9))

    def variance(self, mean: Array) -> Array:
        return mean + self.dispersion * mean**2

    def log_relative_likelihood(self, y: Array, eta: Array) -> Array:
        eta, alpha = np.minimum(eta, _MAX_LOG_MEAN), self.dispersion
        log_ratio = np.log1p(alpha * np.exp(eta)) - np.log1p(alpha * y)
        return y * eta - special.xlogy(y, y) - (y + 1 / alpha) * log_ratio

    def draw(self, eta: Array, rng: np.random.Generator) -> Array:
        rates = self.cumulants(eta)[1] * rng.gamma(1 / self.dispersion, self.dispersion, eta.size)
        return 1.0 * rng.poisson(np.minimum(rates, np.exp(_MAX_LOG_MEAN)))


FAMILIES: dict[str, Family] = {
    "gaussian": LinearFamily(),
    "binomial": LogisticFamily(),
    "poisson": LogLinearFamily(),
}
