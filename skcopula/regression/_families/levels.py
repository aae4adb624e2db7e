"""Families of outcomes with L levels, which L - 1 thresholds on the normal score separate."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy import special

from ..._latent.boxes.normal import LOG_SQRT_2PI
from ..._latent.boxes.probability import cell_moments
from ..._latent.copulas.truncation import TruncatedScores
from ..._numerics.optimize import central_differences
from ..._numerics.special import log_expit_derivatives, log_ndtr_derivatives, normal_score
from ..._runtime import Array, stored
from ...margins._bounds import clip_bounds
from .protocol import Family, Parameter, RegressionFamily, RowDerivatives, coefficients

MAX_LEVELS = 100


def levels_of(y: Array) -> Array:
    """The distinct values. A lone one gets a neighbour: 1 for 0, and otherwise the value less 1."""
    values = np.unique(y)
    return values if values.size > 1 else np.union1d(values, values - 1 if values[0] else 1)


@stored("values")
@dataclass(frozen=True, eq=False)
class LevelFamily(Family):
    """Y is ``values[k]`` if its normal score lies between thresholds k - 1 and k."""

    values: Array

    @abstractmethod
    def thresholds(self, eta: Array) -> Array:
        """The normal scores of all levels but the last, of shape (n, L - 1)."""

    @property
    def levels(self) -> Array:
        return self.values

    def supports(self, y: Array) -> Array:
        return np.isin(y, self.values)

    def is_atom(self, y: Array) -> Array:
        return np.ones(y.size, dtype=bool)

    def nearest(self, y: Array) -> Array:
        codes = np.searchsorted((self.values[1:] + self.values[:-1]) / 2, y)
        return np.where(np.isnan(y), y, self.values[codes])

    def normal_score(self, y: Array, eta: Array) -> Array:
        return self._edges(eta)[np.searchsorted(self.values, y, "right"), np.arange(y.size)]

    def bounds(self, y: Array, eta: Array) -> Array:
        return np.array(clip_bounds(*self._interval(np.searchsorted(self.values, y), eta)))

    def log_density(self, y: Array, eta: Array) -> Array:
        return cell_moments(*self._interval(np.searchsorted(self.values, y), eta))[0]

    def quantile(self, z: Array, eta: Array) -> Array:
        return self.values[np.count_nonzero(z[:, None] > self.thresholds(eta), axis=1)]

    def mean(self, eta: Array) -> Array:
        return self.values[0] + special.ndtr(-self.thresholds(eta)) @ np.diff(self.values)

    def mean_under(self, eta: Array, scores: TruncatedScores) -> Array:
        above = [scores.survival(threshold) for threshold in self.thresholds(eta).T]
        return self.values[0] + np.diff(self.values) @ above

    def counts(self, y: Array, weights: Array) -> Array:
        """The weight of each level. An empty one has half a row."""
        counts = np.bincount(np.searchsorted(self.values, y), weights, self.values.size)
        return np.where(counts > 0, counts, 0.5)

    def _edges(self, eta: Array) -> Array:
        edges = np.empty((self.values.size + 1, len(eta)))
        edges[0], edges[1:-1], edges[-1] = -np.inf, self.thresholds(eta).T, np.inf
        return edges

    def _interval(self, codes: Array, eta: Array) -> tuple[Array, Array]:
        edges, places = self._edges(eta).ravel(), codes * codes.size + np.arange(codes.size)
        return edges[places], edges[places + codes.size]


@dataclass(frozen=True, eq=False)
class ProbitFamily(LevelFamily, RegressionFamily):
    """The higher of two levels has probability Phi(eta_0)."""

    name: ClassVar = "probit"
    support: ClassVar = "two values"

    @classmethod
    def of(cls, y: Array, weights: Array) -> Self:
        return cls(levels_of(y)[:2])

    def thresholds(self, eta: Array) -> Array:
        return -eta

    def interval_derivatives(self, y: Array, eta: Array) -> Array:
        """The threshold is the lower bound of the higher level, and the other's upper bound."""
        is_threshold = y == self.values[::-1, None]
        return is_threshold[:, :, None] * central_differences(self.thresholds, eta)[:, 0]

    def start(self, y: Array, weights: Array) -> Array:
        counts = self.counts(y, weights)
        return special.ndtri(counts[1:] / counts.sum())

    def derivatives(self, y: Array, eta: Array) -> RowDerivatives:
        sign = 2.0 * (y == self.values[1]) - 1
        value, first, second = self._log_cdf(sign * eta[:, 0])
        return RowDerivatives(value, (sign * first)[:, None], second[:, None, None])

    def parameters(self, intercepts: Array, slopes: Array, names: list[str]) -> list[Parameter]:
        return coefficients(intercepts[0], slopes[0], names)

    _log_cdf = staticmethod(log_ndtr_derivatives)


@dataclass(frozen=True, eq=False)
class LogitFamily(ProbitFamily):
    """The higher of two levels has probability expit(eta_0)."""

    name: ClassVar = "logit"

    def thresholds(self, eta: Array) -> Array:
        return normal_score(special.log_expit(-eta), special.log_expit(eta))

    def start(self, y: Array, weights: Array) -> Array:
        return np.diff(np.log(self.counts(y, weights)))

    _log_cdf = staticmethod(log_expit_derivatives)


@dataclass(frozen=True, eq=False)
class OrderedProbitFamily(LevelFamily, RegressionFamily):
    """The first threshold is -eta_0, and threshold k is log(1 + exp(eta_k)) above threshold k - 1.

    That is nearly linear for a wide level, so that the likelihood stays nearly concave.
    """

    name: ClassVar = "ordered_probit"
    support: ClassVar = f"up to {MAX_LEVELS} values"

    @classmethod
    def of(cls, y: Array, weights: Array) -> Self:
        return cls(levels_of(y)[:MAX_LEVELS])

    def thresholds(self, eta: Array) -> Array:
        return np.append(0, np.logaddexp(0, eta[:1, 1:]).cumsum()) - eta[:, :1]

    def start(self, y: Array, weights: Array) -> Array:
        cumulative = self.counts(y, weights).cumsum()
        thresholds = special.ndtri(cumulative[:-1] / cumulative[-1])
        return np.append(-thresholds[0], np.log(np.expm1(np.diff(thresholds))))

    def derivatives(self, y: Array, eta: Array) -> RowDerivatives:
        """The chain rule through log(Phi(b) - Phi(a)), for the level's thresholds a and b."""
        codes, k = np.searchsorted(self.values, y), np.arange(eta.shape[1])
        ends = np.array(self._interval(codes, eta)).T
        value = cell_moments(*ends.T)[0]
        by_end = [-1, 1] * np.exp(-0.5 * ends**2 - LOG_SQRT_2PI - value[:, None])
        # jacobian[i, e, k] is the derivative of row i's end e in eta_k.
        steps = np.append(-1, special.expit(eta[:1, 1:]))
        jacobian = steps * (k < codes[:, None, None] + [[0], [1]])
        gradient = np.einsum("ie,iek->ik", by_end, jacobian)
        curvature = -np.where(np.isfinite(ends), ends, 0) * by_end
        hessian = (jacobian * curvature[:, :, None]).transpose(0, 2, 1) @ jacobian
        hessian -= gradient[:, :, None] * gradient[:, None, :]
        hessian[:, k[1:], k[1:]] += gradient[:, 1:] * (1 - steps[1:])
        return RowDerivatives(value, gradient, hessian)

    def parameters(self, intercepts: Array, slopes: Array, names: list[str]) -> list[Parameter]:
        """The thresholds take the place of an intercept."""
        thresholds = enumerate(self.thresholds(intercepts[None])[0], 1)
        return [
            *map(Parameter, names, slopes[0]),
            *(Parameter(f"threshold {k}", value, role="other") for k, value in thresholds),
        ]


@dataclass(frozen=True, eq=False)
class CategoricalFamily(LevelFamily):
    """Level k has probability exp(eta_k)."""

    def thresholds(self, eta: Array) -> Array:
        below = np.logaddexp.accumulate(eta[:, :-1], axis=1)
        above = np.logaddexp.accumulate(eta[:, :0:-1], axis=1)[:, ::-1]
        return normal_score(below, above)

    def log_density(self, y: Array, eta: Array) -> Array:
        return eta[np.arange(y.size), np.searchsorted(self.values, y)]
