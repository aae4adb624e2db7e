"""Two-part families, for amounts that are often 0."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy import special

from ..._latent.copulas.truncation import TruncatedScores
from ..._numerics.special import log_normal_tails, normal_score
from ..._runtime import Array, stored
from .continuous import GammaFamily, LogNormalFamily
from .levels import ProbitFamily
from .protocol import Parameter, RegressionFamily, RowDerivatives, coefficients

_IS_NONZERO = ProbitFamily(np.array([0.0, 1.0]))


@stored("amount")
@dataclass(frozen=True)
class HurdleLogNormalFamily(RegressionFamily):
    """Y is positive with probability Phi(eta_2). It then follows ``amount``, at eta_0 and eta_1."""

    amount: RegressionFamily
    name: ClassVar = "hurdle_log_normal"
    support: ClassVar = "numbers of 0 or more"
    sloped: ClassVar = (0, 2)

    @classmethod
    def of(cls, y: Array, weights: Array) -> Self:
        return cls(LogNormalFamily.of(y, weights))

    def supports(self, y: Array) -> Array:
        return y >= 0

    def is_atom(self, y: Array) -> Array:
        return y == 0

    def depends_on(self, predictor: int, y: Array) -> Array:
        return y >= 0 if predictor == 2 else y > 0

    def start(self, y: Array, weights: Array) -> Array:
        amount = self.amount.start(y[y > 0], weights[y > 0])
        return np.append(amount, _IS_NONZERO.start(np.sign(y), weights))

    def normal_score(self, y: Array, eta: Array) -> Array:
        scores, rows = np.where(y < 0, -np.inf, -eta[:, 2]), y > 0
        below, above = log_normal_tails(self.amount.normal_score(y[rows], eta[rows, :2]))
        nonzero, zero = log_normal_tails(eta[rows, 2])
        scores[rows] = normal_score(np.logaddexp(zero, nonzero + below), nonzero + above)
        return scores

    def log_density(self, y: Array, eta: Array) -> Array:
        value = _IS_NONZERO.log_density(np.sign(y), eta[:, 2:])
        value[y > 0] += self.amount.log_density(y[y > 0], eta[y > 0, :2])
        return value

    def derivatives(self, y: Array, eta: Array) -> RowDerivatives:
        gradient, hessian, rows = np.zeros((y.size, 3)), np.zeros((y.size, 3, 3)), y > 0
        value, gradient[:, 2:], hessian[:, 2:, 2:] = _IS_NONZERO.derivatives(np.sign(y), eta[:, 2:])
        amount = self.amount.derivatives(y[rows], eta[rows, :2])
        value[rows] += amount.value
        gradient[rows, :2], hessian[rows, :2, :2] = amount.gradient, amount.hessian
        return RowDerivatives(value, gradient, hessian)

    def quantile(self, z: Array, eta: Array) -> Array:
        values, rows = np.zeros(z.size), z > -eta[:, 2]
        log_above = special.log_ndtr(-z[rows]) - special.log_ndtr(eta[rows, 2])
        scores = -special.ndtri_exp(np.minimum(log_above, -1e-300))
        values[rows] = self.amount.quantile(scores, eta[rows, :2])
        return values

    def mean(self, eta: Array) -> Array:
        return special.ndtr(eta[:, 2]) * self.amount.mean(eta[:, :2])

    def mean_under(self, eta: Array, scores: TruncatedScores) -> Array:
        return scores.survival(-eta[:, 2]) * super().mean_under(eta, scores.above(-eta[:, 2]))

    def parameters(self, intercepts: Array, slopes: Array, names: list[str]) -> list[Parameter]:
        nonzero = coefficients(intercepts[2], slopes[2], names)
        return [
            *(row._replace(name=f"nonzero[{row.name}]") for row in nonzero),
            *self.amount.parameters(intercepts, slopes, names),
        ]


@dataclass(frozen=True)
class HurdleGammaFamily(HurdleLogNormalFamily):
    """The same, with gamma amounts."""

    name: ClassVar = "hurdle_gamma"

    @classmethod
    def of(cls, y: Array, weights: Array) -> Self:
        return cls(GammaFamily.of(y[y > 0], weights[y > 0]))
