"""The outcome's distribution in an analysis model: a generalised linear model with canonical link.

With the linear predictor eta and the cumulant function b, the mean is b'(eta). An analysis assumes
little beyond that mean, so each family also estimates how the outcomes scatter about it.
"""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from scipy import special

from .._numerics.least_squares import LogLinearScale
from .._numerics.tally import is_whole
from .._runtime import Array, stored
from ._residuals import SinhArcsinh

_MAX_LOG_MEAN = 40.0  # NumPy draws no larger counts
_BOUND_SCORES = np.linspace(-2, 2, 21)  # of the residuals at which a likelihood's peak is sought


class Family(Protocol):
    """``y``, ``eta``, ``mean`` and ``weights`` have a value for each row."""

    @property
    def support(self) -> str:
        """The possible outcomes, for messages."""

    @property
    def is_linear(self) -> bool:
        """Whether the outcome may be standardised."""

    @property
    def prior_precision(self) -> float:
        """That of a standardised coefficient's normal prior, which guards against separation."""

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

    def log_likelihood(self, y: Array, eta: Array) -> Array:
        """Log p(y | eta), up to a function of y."""

    def log_bound(self, y: Array) -> Array:
        """Its maximum over eta."""

    def draw(self, eta: Array, rng: np.random.Generator) -> Array:
        """Outcomes."""


@stored("sd scale shape")
@dataclass(frozen=True)
class LinearFamily:
    """y = eta + sd s(eta) e, where e has mean 0 and may be skewed."""

    sd: float = 1.0
    scale: LogLinearScale = LogLinearScale()  # noqa: RUF009 (immutable)
    shape: SinhArcsinh = SinhArcsinh()  # noqa: RUF009 (immutable)
    support, is_linear, prior_precision = "numbers", True, 1e-4

    def allows(self, y: Array) -> Array:
        return np.isfinite(y)

    def cumulants(self, eta: Array) -> tuple[Array, Array, Array]:
        return eta**2 / 2, eta, np.ones_like(eta)

    def fitted(
        self, y: Array, mean: Array, weights: Array, dof: float, rng: np.random.Generator
    ) -> Self:
        scale = LogLinearScale.fit(mean, y - mean, weights)
        residuals = (y - mean) / scale(mean)
        squares = max(float(weights @ residuals**2), 1e-12)
        shape = SinhArcsinh.fit(residuals * np.sqrt(weights.sum() / squares), weights)
        return type(self)(float(np.sqrt(squares / rng.chisquare(dof))), scale, shape)

    def variance(self, mean: Array) -> Array:
        return (self.sd * self.scale(mean)) ** 2

    def log_likelihood(self, y: Array, eta: Array) -> Array:
        scale = self.scale(eta)
        return self.shape.log_density((y - eta) / (self.sd * scale)) - np.log(scale)

    def log_bound(self, y: Array) -> Array:
        residuals = self.sd * self.scale(y)[:, None] * self.shape.quantile(_BOUND_SCORES)
        return self.log_likelihood(y[:, None], y[:, None] - residuals).max(axis=1)

    def draw(self, eta: Array, rng: np.random.Generator) -> Array:
        return eta + self.sd * self.scale(eta) * self.shape.quantile(rng.standard_normal(eta.size))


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

    def log_likelihood(self, y: Array, eta: Array) -> Array:
        return special.log_expit((2 * y - 1) * eta)

    def log_bound(self, y: Array) -> Array:
        return np.zeros_like(y)

    def draw(self, eta: Array, rng: np.random.Generator) -> Array:
        return 1.0 * (rng.random(eta.size) < special.expit(eta))


@stored("dispersion")
@dataclass(frozen=True)
class LogLinearFamily:
    """A negative binomial of mean exp(eta), and of variance mean + dispersion * mean^2.

    Real counts are overdispersed, and a Poisson would distort the covariates to explain the excess.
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

    def log_likelihood(self, y: Array, eta: Array) -> Array:
        eta, alpha = np.minimum(eta, _MAX_LOG_MEAN), self.dispersion
        return y * eta - (y + 1 / alpha) * np.log1p(alpha * np.exp(eta))

    def log_bound(self, y: Array) -> Array:
        return self.log_likelihood(y, np.log(np.maximum(y, 1e-12)))

    def draw(self, eta: Array, rng: np.random.Generator) -> Array:
        rates = self.cumulants(eta)[1] * rng.gamma(1 / self.dispersion, self.dispersion, eta.size)
        return 1.0 * rng.poisson(np.minimum(rates, np.exp(_MAX_LOG_MEAN)))


FAMILIES: dict[str, Family] = {
    "gaussian": LinearFamily(),
    "binomial": LogisticFamily(),
    "poisson": LogLinearFamily(),
}
