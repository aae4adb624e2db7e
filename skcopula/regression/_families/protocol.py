"""What the distribution of an outcome must answer.

Row i has K predictors eta[i], which set its distribution function F_i. Values ``y`` and normal
scores ``z`` have shape (n,), and ``eta`` has shape (n, K).
"""

from abc import abstractmethod
from typing import ClassVar, Literal, NamedTuple, Protocol, Self

import numpy as np

from ..._latent.copulas.truncation import TruncatedScores
from ..._numerics.optimize import central_differences
from ..._runtime import Array
from ...margins._bounds import clip_bounds


class Family(Protocol):
    """A distribution for each row. Inherit from it for the answers of a continuous one."""

    @abstractmethod
    def log_density(self, y: Array, eta: Array) -> Array:
        """The log density or mass of values in the support."""

    @abstractmethod
    def normal_score(self, y: Array, eta: Array) -> Array:
        """Phi^-1(F(y)), for any finite y."""

    @abstractmethod
    def quantile(self, z: Array, eta: Array) -> Array:
        """F^-1(Phi(z))."""

    @abstractmethod
    def mean(self, eta: Array) -> Array:
        """E[Y]."""

    @property
    def levels(self) -> Array:
        """The possible values, if they are few."""
        return np.empty(0)

    def supports(self, y: Array) -> Array:
        """Which values are possible. NaN is not."""
        return np.isfinite(y)

    def is_atom(self, y: Array) -> Array:
        """Which values of the support have a positive probability."""
        return np.zeros(y.size, dtype=bool)

    def nearest(self, y: Array) -> Array:
        """The values as they are scored, if the support is only those that the fit saw."""
        return y

    def mean_under(self, eta: Array, scores: TruncatedScores) -> Array:
        """E[Y], if the normal score has this distribution in place of N(0, 1)."""
        return scores.expectation(lambda z: self.quantile(z, eta))

    def score_below(self, y: Array, eta: Array) -> Array:
        """Phi^-1(P(Y < y)), for any finite y."""
        return self.normal_score(np.nextafter(y, -np.inf), eta)

    def bounds(self, y: Array, eta: Array) -> Array:
        """The latent interval of values in the support, of shape (2, n)."""
        upper = self.normal_score(y, eta)
        lower = upper.copy()
        if (atoms := self.is_atom(y)).any():
            lower[atoms] = self.score_below(y[atoms], eta[atoms])
        return np.array(clip_bounds(lower, upper))

    def intervals(self, y: Array, eta: Array) -> Array:
        """The same, where NaN has the whole line."""
        if (observed := ~np.isnan(y)).all():
            return self.bounds(y, eta)
        bounds = np.multiply.outer([-np.inf, np.inf], np.ones(y.size))
        bounds[:, observed] = self.bounds(y[observed], eta[observed])
        return bounds

    def interval_derivatives(self, y: Array, eta: Array) -> Array:
        """The derivatives of those in eta, of shape (2, n, K)."""
        return central_differences(lambda at: self.intervals(y, at), eta)


class RowDerivatives(NamedTuple):
    """Each row's log-likelihood, and its derivatives in eta."""

    value: Array  # (n,)
    gradient: Array  # (n, K)
    hessian: Array  # (n, K, K)


class Parameter(NamedTuple):
    """One row of a summary."""

    name: str
    value: float
    kind: str = "real"  # as in ``summary_table``
    role: Literal["intercept", "slope", "other"] = "slope"


class RegressionFamily(Family, Protocol):
    """A family whose predictors are linear in parameters, and of order 1 in any units.

    The ``sloped`` predictors depend on the covariates. The others are equal in all rows.
    """

    name: ClassVar[str]
    support: ClassVar[str]  # in words
    sloped: ClassVar[tuple[int, ...]] = (0,)

    @classmethod
    @abstractmethod
    def of(cls, y: Array, weights: Array) -> Self:
        """The family in the units, or on the levels, of these values. Some may be unsupported."""

    @abstractmethod
    def start(self, y: Array, weights: Array) -> Array:
        """The K predictors, roughly, without covariates."""

    @abstractmethod
    def derivatives(self, y: Array, eta: Array) -> RowDerivatives:
        """The log density, with its gradient and Hessian."""

    @abstractmethod
    def parameters(self, intercepts: Array, slopes: Array, names: list[str]) -> list[Parameter]:
        """The parameters in the outcome's units, if eta = intercepts + slopes @ features."""

    def depends_on(self, predictor: int, y: Array) -> Array:
        """The rows whose likelihood a predictor enters."""
        return ~np.isnan(y)


def coefficients(intercept: float, slopes: Array, names: list[str]) -> list[Parameter]:
    """An intercept and its slopes, by name."""
    return [Parameter("Intercept", intercept, role="intercept"), *map(Parameter, names, slopes)]


def with_dispersion(
    value: Array, first: tuple[Array, Array], second: tuple[Array, Array, Array]
) -> RowDerivatives:
    """The derivatives in two predictors. ``second`` has the entries 00, 01 and 11."""
    hessian = np.array([[second[0], second[1]], [second[1], second[2]]])
    return RowDerivatives(value, np.array(first).T, hessian.T)
