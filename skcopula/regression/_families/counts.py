"""Families of counts, with mean mu = exp(centre + eta_0)."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy import special

from ..._latent.copulas.truncation import TruncatedScores
from ..._numerics.tally import is_whole
from ..._runtime import Array, stored
from ...margins import NegativeBinomial, Poisson
from ...margins._access import log_density_under, normal_scores_under
from ...margins._base.parametric import Parametric, Params, weighted_moments
from .continuous import bounded_exp, log_of_mean
from .protocol import Parameter, RegressionFamily, RowDerivatives, coefficients, with_dispersion

_SUMMED_COUNTS, _NEGLIGIBLE = 100, 1e-9


@stored("centre")
@dataclass(frozen=True)
class PoissonFamily(RegressionFamily):
    """Y is Poisson."""

    centre: float
    name: ClassVar = "poisson"
    support: ClassVar = "whole numbers of 0 or more"
    distribution: ClassVar[Parametric] = Poisson()

    @classmethod
    def of(cls, y: Array, weights: Array) -> Self:
        return cls(log_of_mean(y, weights))

    def supports(self, y: Array) -> Array:
        return is_whole(y) & (y >= 0)

    def is_atom(self, y: Array) -> Array:
        return np.ones(y.size, dtype=bool)

    def start(self, y: Array, weights: Array) -> Array:
        return np.zeros(1)

    def normal_score(self, y: Array, eta: Array) -> Array:
        scores, rows = np.full(y.size, -np.inf), y >= 0
        scores[rows] = normal_scores_under(
            self.distribution, np.floor(y[rows]), self._params(eta[rows])
        )
        return scores

    def log_density(self, y: Array, eta: Array) -> Array:
        return log_density_under(self.distribution, y, self._params(eta))

    def derivatives(self, y: Array, eta: Array) -> RowDerivatives:
        mu = self.mean(eta)
        return RowDerivatives(self.log_density(y, eta), (y - mu)[:, None], -mu[:, None, None])

    def quantile(self, z: Array, eta: Array) -> Array:
        """The least count whose normal score reaches z, by doubling and then bisection."""
        z, mu = np.clip(z, -37, 37), self.mean(eta)
        low, high = np.full(z.size, -1.0), np.floor(mu + np.sqrt(mu) * np.maximum(z, 0))
        rows = np.arange(z.size)
        while (rows := rows[self.normal_score(high[rows], eta[rows]) < z[rows]]).size:
            low[rows], high[rows] = high[rows], 2 * high[rows] + 1
        while (rows := np.flatnonzero(high - low > np.maximum(1, 1e-12 * high))).size:
            middle = np.floor((low[rows] + high[rows]) / 2)
            reaches = self.normal_score(middle, eta[rows]) >= z[rows]
            high[rows[reaches]], low[rows[~reaches]] = middle[reaches], middle[~reaches]
        return high

    def mean(self, eta: Array) -> Array:
        return bounded_exp(self.centre + eta[:, 0])

    def mean_under(self, eta: Array, scores: TruncatedScores) -> Array:
        """The sum of P(Y > k) over k. Past a hundred terms, quadrature gives the rest."""
        k = self.quantile(scores.quantile(_NEGLIGIBLE), eta)
        total, rows = k.copy(), np.arange(k.size)
        for _ in range(_SUMMED_COUNTS):
            above = scores.survival(self.normal_score(k, eta))
            total[rows] += above
            if not (left := np.flatnonzero(above > _NEGLIGIBLE)).size:
                return total
            rows, k, eta, scores = rows[left], k[left] + 1, eta[left], scores.take(left)
        cut = self.normal_score(k, eta)
        total[rows] += scores.survival(cut) * (super().mean_under(eta, scores.above(cut)) - k)
        return total

    def parameters(self, intercepts: Array, slopes: Array, names: list[str]) -> list[Parameter]:
        return coefficients(self.centre + intercepts[0], slopes[0], names)

    def _params(self, eta: Array) -> Params:
        return {"mu": self.mean(eta)}


@dataclass(frozen=True)
class NegativeBinomialFamily(PoissonFamily):
    """Y is negative binomial, with variance mu + mu^2 / r, and shape r = exp(eta_1)."""

    name: ClassVar = "negative_binomial"
    distribution: ClassVar[Parametric] = NegativeBinomial()

    def start(self, y: Array, weights: Array) -> Array:
        mean, variance = weighted_moments(y, weights)
        return np.array([0.0, np.log(max(mean**2 / max(variance - mean, mean / 10, 1e-9), 0.05))])

    def derivatives(self, y: Array, eta: Array) -> RowDerivatives:
        mu, r = self.mean(eta), np.exp(eta[:1, 1])
        counts, codes = np.unique(y, return_inverse=True)  # the trigamma function is slow
        digamma = (special.digamma(counts + r) - special.digamma(r))[codes]
        trigamma = (special.zeta(2, counts + r) - special.zeta(2, r))[codes]
        p, q = r / (r + mu), mu / (r + mu)
        by_location = p * (y - mu)
        by_shape = r * (digamma - np.log1p(mu / r)) - by_location
        second = (
            -p * q * (r + y),
            q * by_location,
            by_shape + r * (r * trigamma + q) + p * by_location,
        )
        return with_dispersion(self.log_density(y, eta), (by_location, by_shape), second)

    def parameters(self, intercepts: Array, slopes: Array, names: list[str]) -> list[Parameter]:
        shape = Parameter("shape", np.exp(intercepts[1]), "positive", "other")
        return [*super().parameters(intercepts, slopes, names), shape]

    def _params(self, eta: Array) -> Params:
        return {"mu": self.mean(eta), "r": np.exp(eta[:1, 1])}
