"""Families of continuous outcomes. The predictors are a location and a log dispersion."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy import special

from ..._latent.boxes.normal import LOG_SQRT_2PI
from ..._numerics.special import beta_quantile, gamma_quantile
from ..._runtime import Array, stored
from ...margins import Beta, Gamma, Smooth
from ...margins._access import log_density_under, normal_scores, normal_scores_under, values_at
from ...margins._base.parametric import Params, weighted_moments
from .protocol import (
    Family,
    Parameter,
    RegressionFamily,
    RowDerivatives,
    coefficients,
    with_dispersion,
)

_TINY = 1e-300


def bounded_exp(x: Array) -> Array:
    """The exponential, kept where its square is a positive, finite float."""
    return np.exp(np.clip(x, -300, 300))


def log_of_mean(y: Array, weights: Array) -> float:
    """The log of the mean. If all values are 0, half a row counts as 1."""
    return float(np.log((weights @ np.maximum(y, 0) or 0.5) / (weights.sum() or 1)))


@stored("centre unit")
@dataclass(frozen=True)
class NormalFamily(RegressionFamily):
    """Y is normal, with mean ``centre + unit * eta_0`` and scale ``unit * exp(eta_1)``."""

    centre: float
    unit: float
    name: ClassVar = "normal"
    support: ClassVar = "finite numbers"

    @classmethod
    def of(cls, y: Array, weights: Array) -> Self:
        mean, variance = weighted_moments(y, weights) if y.size else (0.0, 1.0)
        return cls(mean, np.sqrt(variance) if y.size and np.ptp(y) else abs(mean) or 1.0)

    def start(self, y: Array, weights: Array) -> Array:
        return np.array([0.0, 0.0 if y.size and np.ptp(y) else -np.inf])

    def normal_score(self, y: Array, eta: Array) -> Array:
        return ((y - self.centre) / self.unit - eta[:, 0]) * np.exp(-eta[:, 1])

    def log_density(self, y: Array, eta: Array) -> Array:
        return -0.5 * self.normal_score(y, eta) ** 2 - eta[:, 1] - np.log(self.unit) - LOG_SQRT_2PI

    def derivatives(self, y: Array, eta: Array) -> RowDerivatives:
        z, inverse_scale = self.normal_score(y, eta), np.exp(-eta[:, 1])
        first = z * inverse_scale, z * z - 1
        second = -(inverse_scale**2), -2 * first[0], -2 * z * z
        return with_dispersion(self.log_density(y, eta), first, second)

    def quantile(self, z: Array, eta: Array) -> Array:
        return self.centre + self.unit * (eta[:, 0] + z * np.exp(eta[:, 1]))

    def mean(self, eta: Array) -> Array:
        return self.centre + self.unit * eta[:, 0]

    def parameters(self, intercepts: Array, slopes: Array, names: list[str]) -> list[Parameter]:
        return [
            *coefficients(self.centre + self.unit * intercepts[0], self.unit * slopes[0], names),
            Parameter("scale", self.unit * np.exp(intercepts[1]), "positive", "other"),
        ]


@stored("of_log")
@dataclass(frozen=True)
class LogNormalFamily(RegressionFamily):
    """The log of Y has the family ``of_log``."""

    of_log: NormalFamily
    name: ClassVar = "log_normal"
    support: ClassVar = "positive numbers"

    @classmethod
    def of(cls, y: Array, weights: Array) -> Self:
        return cls(NormalFamily.of(np.log(y[y > 0]), weights[y > 0]))

    def supports(self, y: Array) -> Array:
        return y > 0

    def start(self, y: Array, weights: Array) -> Array:
        return self.of_log.start(y, weights)

    def normal_score(self, y: Array, eta: Array) -> Array:
        return np.where(y > 0, self.of_log.normal_score(np.log(np.maximum(y, _TINY)), eta), -np.inf)

    def log_density(self, y: Array, eta: Array) -> Array:
        return self.of_log.log_density(np.log(y), eta) - np.log(y)

    def derivatives(self, y: Array, eta: Array) -> RowDerivatives:
        value, gradient, hessian = self.of_log.derivatives(np.log(y), eta)
        return RowDerivatives(value - np.log(y), gradient, hessian)

    def quantile(self, z: Array, eta: Array) -> Array:
        return bounded_exp(self.of_log.quantile(z, eta))

    def mean(self, eta: Array) -> Array:
        return self.quantile(self.of_log.unit * np.exp(eta[:, 1]) / 2, eta)  # exp(mu + sigma^2 / 2)

    def parameters(self, intercepts: Array, slopes: Array, names: list[str]) -> list[Parameter]:
        return self.of_log.parameters(intercepts, slopes, names)


@stored("centre")
@dataclass(frozen=True)
class GammaFamily(RegressionFamily):
    """Y is gamma, with mean mu = exp(centre + eta_0), and variance mu^2 / exp(eta_1)."""

    centre: float
    name: ClassVar = "gamma"
    support: ClassVar = "positive numbers"

    @classmethod
    def of(cls, y: Array, weights: Array) -> Self:
        return cls(log_of_mean(y, weights))

    def supports(self, y: Array) -> Array:
        return y > 0

    def start(self, y: Array, weights: Array) -> Array:
        variance = weighted_moments(y / np.exp(self.centre), weights)[1] if y.size else 1.0
        return np.array([0.0, -np.log(variance + _TINY)])

    def normal_score(self, y: Array, eta: Array) -> Array:
        return normal_scores_under(Gamma(), y, self._params(eta))

    def log_density(self, y: Array, eta: Array) -> Array:
        return log_density_under(Gamma(), y, self._params(eta))

    def derivatives(self, y: Array, eta: Array) -> RowDerivatives:
        shape, ratio = np.exp(eta[:1, 1]), y / self.mean(eta)
        by_location = shape * (ratio - 1)
        by_shape = shape * (np.log(shape * ratio) - ratio + 1 - special.digamma(shape))
        second = -shape * ratio, by_location, by_shape + shape - shape**2 * special.zeta(2, shape)
        return with_dispersion(self.log_density(y, eta), (by_location, by_shape), second)

    def quantile(self, z: Array, eta: Array) -> Array:
        params = self._params(eta)
        return np.maximum(params["scale"] * gamma_quantile(params["shape"], z), _TINY)

    def mean(self, eta: Array) -> Array:
        return bounded_exp(self.centre + eta[:, 0])

    def parameters(self, intercepts: Array, slopes: Array, names: list[str]) -> list[Parameter]:
        shape = Parameter("shape", np.exp(intercepts[1]), "positive", "other")
        return [*coefficients(self.centre + intercepts[0], slopes[0], names), shape]

    def _params(self, eta: Array) -> Params:
        shape = np.exp(eta[:1, 1])
        return {"shape": shape, "scale": self.mean(eta) / shape}


@stored()
@dataclass(frozen=True)
class BetaFamily(RegressionFamily):
    """Y is beta, with mean mu = expit(eta_0), and variance mu (1 - mu) / (1 + exp(eta_1))."""

    name: ClassVar = "beta"
    support: ClassVar = "numbers strictly between 0 and 1"

    @classmethod
    def of(cls, y: Array, weights: Array) -> Self:
        return cls()

    def supports(self, y: Array) -> Array:
        return (y > 0) & (y < 1)

    def start(self, y: Array, weights: Array) -> Array:
        mean, variance = weighted_moments(y, weights)
        precision = max(mean * (1 - mean) / (variance + _TINY) - 1, 0.1)
        return np.array([special.logit(mean), np.log(precision)])

    def normal_score(self, y: Array, eta: Array) -> Array:
        return normal_scores_under(Beta(), y, self._params(eta))

    def log_density(self, y: Array, eta: Array) -> Array:
        return log_density_under(Beta(), y, self._params(eta))

    def derivatives(self, y: Array, eta: Array) -> RowDerivatives:
        params, precision = self._params(eta), np.exp(eta[:1, 1])
        a, b = params["alpha"], params["beta"]
        by_a = np.log(y) - special.digamma(a) + special.digamma(precision)
        by_b = np.log1p(-y) - special.digamma(b) + special.digamma(precision)
        trigamma_a, trigamma_b = special.zeta(2, a), special.zeta(2, b)
        rate = a * b / precision  # d a / d eta_0, and minus d b / d eta_0
        first = rate * (by_a - by_b), a * by_a + b * by_b
        second = (
            first[0] * (b - a) / precision - rate**2 * (trigamma_a + trigamma_b),
            first[0] - rate * (a * trigamma_a - b * trigamma_b),
            first[1]
            + precision**2 * special.zeta(2, precision)
            - (a * a * trigamma_a + b * b * trigamma_b),
        )
        return with_dispersion(self.log_density(y, eta), first, second)

    def quantile(self, z: Array, eta: Array) -> Array:
        params = self._params(eta)
        return beta_quantile(params["alpha"], params["beta"], z)

    def mean(self, eta: Array) -> Array:
        return special.expit(eta[:, 0])

    def parameters(self, intercepts: Array, slopes: Array, names: list[str]) -> list[Parameter]:
        precision = Parameter("precision", np.exp(intercepts[1]), "positive", "other")
        return [*coefficients(intercepts[0], slopes[0], names), precision]

    def _params(self, eta: Array) -> Params:
        logit, precision = np.clip(eta[:, 0], -100, 100), np.exp(eta[:1, 1])
        alpha, beta = precision * special.expit([logit, -logit])
        return {"alpha": alpha, "beta": beta, "low": 0.0, "high": 1.0}


@stored("residuals lowest")
@dataclass(frozen=True)
class LocationScaleFamily(Family):
    """Y = eta_0 + eta_1 e, where e has the distribution of some standardised residuals.

    The mean is taken to be eta_0. Neither it nor a quantile is less than ``lowest``.
    """

    residuals: Smooth
    lowest: float

    def normal_score(self, y: Array, eta: Array) -> Array:
        return normal_scores(self.residuals, (y - eta[:, 0]) / eta[:, 1])

    def log_density(self, y: Array, eta: Array) -> Array:
        return self.residuals.logpdf((y - eta[:, 0]) / eta[:, 1]) - np.log(eta[:, 1])

    def quantile(self, z: Array, eta: Array) -> Array:
        return np.maximum(eta[:, 0] + eta[:, 1] * values_at(self.residuals, z), self.lowest)

    def mean(self, eta: Array) -> Array:
        return np.maximum(eta[:, 0], self.lowest)
