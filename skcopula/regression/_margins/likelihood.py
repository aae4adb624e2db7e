"""The likelihood of one outcome's regression, and its maximum.

The parameters theta are laid out as in ``DesignMatrix``. The search runs in coordinates phi, with
theta = basis @ phi.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..._numerics.maximum_likelihood import BOUND, ROUGH_GAIN, LikelihoodFit, PenalisedLikelihood
from ..._numerics.optimize import Stopping
from ..._reading.design import DesignMatrix
from ..._runtime import Array, chunks, stop_if_abandoned
from .._families.protocol import RegressionFamily
from .features import CHUNK_CELLS, Features, basis_of, design_of

Rows = slice | Array

_COEFFICIENT_BOUND = 100.0
_PILOT_ROWS = 20_000
_FLAT = 1e-4  # an eigenvalue of the information per row
# Under separation the prior is normal, on the standardised slopes and on the intercepts.
SLOPE_PRIOR_SD, _INTERCEPT_PRIOR_SD = 2.5, 10.0


@dataclass(frozen=True, eq=False)
class MarginLikelihood:
    """A family's log-likelihood on the rows that observe its outcome."""

    family: RegressionFamily
    features: Features
    y: Array  # (n,), with NaN for missing values
    design: DesignMatrix
    basis: Array  # (p, f)
    start: Array  # (f,)
    penalty: Array  # (p,): the precision of a normal prior on each entry of theta
    problems: list[str]  # on redundant features

    @classmethod
    def of(cls, family: RegressionFamily, features: Features, y: Array) -> Self:
        """Find the coefficients that the observed rows can identify."""
        observed = ~np.isnan(y)
        intercepts = family.start(y[observed], features.weights[observed]).clip(-BOUND, BOUND)
        design = design_of(family, intercepts.size, features.names, features.means, features.scales)
        bases = {k: features.basis(family.depends_on(k, y)) for k in family.sloped}
        basis = basis_of(design, {k: each.matrix for k, each in bases.items()})
        start = np.zeros(basis.shape[1])
        start[(basis[: intercepts.size] != 0).argmax(axis=1)] = intercepts
        problems = list(dict.fromkeys(text for each in bases.values() for text in each.problems))
        penalty = np.diag(design.ridge(features.l2))
        return cls(family, features, y, design, basis, start, penalty, problems)

    @property
    def precision(self) -> Array:
        """The prior's precision in phi."""
        return (self.basis.T * self.penalty) @ self.basis

    @cached_property
    def is_coefficient(self) -> Array:
        """Which coordinates belong to sloped predictors, and not to dispersions or thresholds."""
        is_sloped = np.isin(self.design.predictor, self.family.sloped)
        return np.count_nonzero(self.basis[is_sloped], axis=0) > 0

    @property
    def limits(self) -> Array:
        """The largest size of each coordinate."""
        return np.where(self.is_coefficient, _COEFFICIENT_BOUND, BOUND)

    @cached_property
    def observed(self) -> Array:
        """The rows that observe the outcome."""
        return np.flatnonzero(~np.isnan(self.y))

    def batches(self) -> list[Rows]:
        """Those rows, a few thousand at a time."""
        size = CHUNK_CELLS // max(self.design.size, self.design.n_predictors**2)
        parts = chunks(self.observed.size, max(size, 256))
        return [
            part if self.observed.size == self.y.size else self.observed[part] for part in parts
        ]

    def predictors(self, phi: Array, rows: Rows = slice(None)) -> Array:
        """Eta, of shape (n_rows, K)."""
        return self.design.linear_predictors(self.basis @ phi, self.features.z[rows])

    def scores(self, gradients: Array, rows: Rows) -> Array:
        """Each row's gradient in theta, of shape (n_rows, p), from its gradient in eta."""
        scores, design = np.empty((self.design.size, len(gradients))), self.design
        scores[: design.n_predictors], z = gradients.T, self.features.z[rows].T
        slopes = scores[design.n_predictors :].reshape(len(self.family.sloped), *z.shape)
        for block, k in zip(slopes, self.family.sloped, strict=True):
            np.multiply(z, scores[k], out=block)
        return scores.T

    def total(self, gradients: Array, rows: Rows) -> Array:
        """The sum of those scores."""
        return self.design.total_gradient(self.features.z[rows], gradients)

    def derivatives(
        self, phi: Array, batches: list[Rows] | None = None
    ) -> tuple[float, Array, Array]:
        """The log-likelihood, with its gradient and Hessian in phi."""
        size, value = self.design.size, 0.0
        gradient, hessian = np.zeros(size), np.zeros((size, size))
        for rows in batches or self.batches():
            stop_if_abandoned()
            z, weights = self.features.z[rows], self.features.weights[rows]
            with np.errstate(over="ignore", invalid="ignore", divide="ignore"):  # a step too long
                eta = self.design.linear_predictors(self.basis @ phi, z)
                by_row = self.family.derivatives(self.y[rows], eta)
                first, second = self.design.chain_rule(z, weights, by_row.gradient, by_row.hessian)
                value, gradient, hessian = (
                    value + weights @ by_row.value,
                    gradient + first,
                    hessian + second,
                )
        if not np.isfinite(hessian).all():
            return -np.inf, np.zeros(phi.size), -np.eye(phi.size)
        return value, gradient @ self.basis, self.basis.T @ hessian @ self.basis

    def maximize(self, stopping: Stopping, *, is_free: bool = True) -> LikelihoodFit:
        """Newton's method, from the estimate of a few rows if there are many."""
        pilot = self
        if (step := self.observed.size // _PILOT_ROWS) > 3:
            rows = self.observed[::step]
            features = self.features.take(rows, self.features.weights[rows])
            pilot = replace(self, features=features, y=self.y[rows])
        problem, start = self._problem(np.full(self.start.size, is_free)), self.start
        if not is_free:
            return problem.maximize([start], stopping)
        # The likelihood is concave in the coefficients alone, but far from it for a close fit.
        if not self.is_coefficient.all():
            for free in (self.is_coefficient, ~self.is_coefficient):
                start = pilot._problem(free).maximize([start], stopping, gain=ROUGH_GAIN).theta
        pilots = (
            [] if pilot is self else [(pilot.derivatives, pilot._problem(problem.free).n_samples)]
        )
        return problem.maximize([start], stopping, pilots=pilots)

    def _problem(self, free: Array) -> PenalisedLikelihood:
        total, bounds = self.features.weights[self.observed].sum(), (-self.limits, self.limits)
        return PenalisedLikelihood(self.derivatives, float(total), free, self.precision, bounds)


class MarginFit(NamedTuple):
    """The maximum of one margin's likelihood."""

    likelihood: MarginLikelihood
    estimate: LikelihoodFit  # in phi
    separating: list[str]  # the features along which it had no maximum, before a prior was added
    is_degenerate: bool  # whether the outcome is constant, or an exact function of the covariates


def fit_margin(
    family: RegressionFamily, features: Features, y: Array, stopping: Stopping
) -> MarginFit:
    """Maximise the likelihood. If it has no maximum, use a weak prior on the coefficients."""
    likelihood = MarginLikelihood.of(family, features, y)
    if np.nanmin(y) == np.nanmax(y):
        return MarginFit(likelihood, likelihood.maximize(stopping, is_free=False), [], True)
    estimate = likelihood.maximize(stopping)
    if separating := _separating_features(likelihood, estimate):
        design = likelihood.design
        is_slope = np.arange(design.size) >= design.n_predictors
        prior = np.where(is_slope, SLOPE_PRIOR_SD, _INTERCEPT_PRIOR_SD) ** -2.0
        prior *= np.isin(design.predictor, family.sloped)
        likelihood = replace(likelihood, penalty=likelihood.penalty + prior)
        estimate = likelihood.maximize(stopping)
    is_exact = estimate.at_bound.any() and not family.is_atom(y[likelihood.observed]).all()
    return MarginFit(likelihood, estimate, separating, bool(is_exact))


def _separating_features(likelihood: MarginLikelihood, estimate: LikelihoodFit) -> list[str]:
    """Near a maximum, Newton's step shrinks to 0. Under separation it keeps moving some rows."""
    eigenvalues, axes = np.linalg.eigh(estimate.information)
    is_flat = eigenvalues < _FLAT * likelihood.features.weights[likelihood.observed].sum()
    if not is_flat.any():
        return []
    phi, design = estimate.theta, likelihood.design
    gradient = likelihood.derivatives(phi)[1] - likelihood.precision @ phi
    step = axes[:, is_flat] @ (gradient @ axes / np.maximum(np.abs(eigenvalues), 1e-12))[is_flat]
    if (estimate.at_bound & likelihood.is_coefficient).any() or not estimate.convergence.converged:
        step = phi  # the search was still running away from 0
    step = step * likelihood.is_coefficient
    if np.abs(likelihood.predictors(step, likelihood.observed)).max() < 0.02:
        return []
    theta = np.abs(likelihood.basis @ step)
    slopes = design.slopes(theta).max(axis=0)
    is_named = slopes > max(0.2 * slopes.max(initial=0), 1e-4 * theta.max())
    return np.array(likelihood.features.names, dtype=object)[is_named].tolist() or ["Intercept"]
