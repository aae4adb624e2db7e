"""A margin that is a regression in one family."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ..._numerics.optimize import central_differences
from ..._reading.design import DesignMatrix
from ..._runtime import Array, stored
from .._data.covariates import Terms
from .._families.choice import comparable_log_likelihood
from .._families.protocol import Parameter, RegressionFamily
from .features import design_of
from .likelihood import MarginFit, MarginLikelihood


@stored("family names means scales theta")
@dataclass(frozen=True, eq=False)
class LinearPredictors:
    """A family's predictors as linear functions of standardised features."""

    family: RegressionFamily
    names: list[str]
    means: Array  # (q,): of the raw features
    scales: Array  # (q,)
    theta: Array  # (p,): as in ``DesignMatrix``

    @classmethod
    def of(cls, likelihood: MarginLikelihood, phi: Array) -> Self:
        """Those at the coordinates phi, without the training rows."""
        features, theta = likelihood.features, likelihood.basis @ phi
        return cls(likelihood.family, features.names, features.means, features.scales, theta)

    @property
    def design(self) -> DesignMatrix:
        """The layout of theta."""
        n_predictors = self.theta.size - len(self.family.sloped) * len(self.names)
        return design_of(self.family, n_predictors, self.names, self.means, self.scales)

    def __call__(self, features: Array) -> Array:
        """Each row's eta, from its raw features."""
        design = self.design
        return design.linear_predictors(self.theta, design.standardised(features))


@stored("terms linear covariance is_flat")
@dataclass(frozen=True, eq=False)
class ParametricMargin:
    """A regression, with the sampling covariance of its theta."""

    terms: Terms
    linear: LinearPredictors
    covariance: Array  # (p, p); 0 for entries that were not estimated
    is_flat: Array  # (p,): the entries that the likelihood does not identify

    @property
    def family(self) -> RegressionFamily:
        return self.linear.family

    def predictors(self, table: pd.DataFrame) -> Array:
        return self.linear(self.terms.encode(table))

    def description(self) -> str:
        return self.family.name

    def parameters(self) -> tuple[list[Parameter], Array]:
        design = self.linear.design
        to_raw = design.to_raw()

        def rows(raw: Array) -> list[Parameter]:
            intercepts = raw[: design.n_predictors]
            return self.family.parameters(intercepts, design.slopes(raw), self.linear.names)

        raw = to_raw @ self.linear.theta
        jacobian = central_differences(lambda at: np.array([row.value for row in rows(at)]), raw)
        return rows(raw), self._errors(jacobian @ to_raw)

    def contrast_error(self, first: pd.DataFrame, second: pd.DataFrame, weights: Array) -> float:
        """By the delta method, with the rows' covariates held fixed."""
        design, gradient = self.linear.design, np.zeros(self.linear.theta.size)
        before, after = (design.standardised(self.terms.encode(each)) for each in (first, second))
        is_held = design.slopes(np.diag(self.covariance) == 0).any(axis=0)
        if (before != after)[:, is_held].any():
            return np.inf
        for sign, z in ((-1, before), (1, after)):
            eta = design.linear_predictors(self.linear.theta, z)
            by_eta = central_differences(self.family.mean, eta) * (sign * weights[:, None])
            gradient += design.total_gradient(z, by_eta)
        return float(self._errors(gradient[None])[0]) if gradient.any() else 0.0

    def _errors(self, jacobian: Array) -> Array:
        variances = np.sum(jacobian @ self.covariance * jacobian, axis=1)
        is_unknown = jacobian[:, self.is_flat].any(axis=1) | (variances <= 0)
        return np.where(is_unknown, np.inf, np.sqrt(np.abs(variances)))


def bic(fit: MarginFit) -> float:
    """Schwarz's criterion, on a scale that all families of one outcome share."""
    likelihood, phi = fit.likelihood, fit.estimate.theta
    rows = likelihood.observed
    y, weights = likelihood.y[rows], likelihood.features.weights[rows]
    value = comparable_log_likelihood(
        likelihood.family, y, likelihood.predictors(phi, rows), weights
    )
    return float(np.nan_to_num(phi.size * np.log(weights.sum()) - 2 * value, nan=np.inf))


def best_by_bic(names: Sequence[str], fit: Callable[[str], MarginFit]) -> MarginFit:
    """The best of some families. A tie goes to the earlier one."""
    fits = [fit(name) for name in names]
    return fits[0] if len(fits) == 1 else min(fits, key=lambda each: round(bic(each), 6))
