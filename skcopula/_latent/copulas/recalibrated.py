"""A Gaussian copula whose draws of missing scores are corrected where the rows contradict it.

Under the copula, a score given the others is normal, with a linear mean m and a constant variance.
On real tables that biases a regression on the imputed values. So for each incomplete axis j,

    Z_j = m + b' h(Z_-j) + s e,    log s linear in the mean,

is fitted to the rows that observe it. h has the squares of the other scores and a linear spline in
m, b has a normal prior whose variance maximises the marginal likelihood, and e has the residuals'
own distribution. Where the copula is right, b is near 0 and e is near normal.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from ..._numerics.least_squares import LogLinearScale, Ridge, weighted_quantiles
from ..._runtime import Array, stored
from ..boxes.streams import Seeds, stream_states, uniforms
from .gaussian import GaussianCopula

_NARROW = 0.2  # the variance within a narrower interval is under 0.004
_ROWS_PER_AXIS = 10  # with fewer observed rows, residuals are too small to be trusted
_MAX_WEIGHT, _MANY_ROWS = 4, 20_000
_MAX_SCORE = 3.0  # squares are constant beyond it, as few rows show their effect there
_KNOT_LEVELS = np.array([0.25, 0.5, 0.75])
_HINGE_SCALE = 10.0  # a hinge is then about as curved as a square, so they can share a prior
_RESIDUAL_SCORES = np.linspace(-4, 4, 65)
_N_SWEEPS = 2


@stored("axis slopes knots coefs scale residuals")
class ScoreRegression(NamedTuple):
    """The distribution of one axis given the others."""

    axis: int
    slopes: Array  # (n_axes,): those of m, with 0 for the axis itself
    knots: Array  # (3,): of the spline in m
    coefs: Array  # of both parts of ``_features``
    scale: LogLinearScale
    residuals: Array  # the quantiles of e at _RESIDUAL_SCORES

    @classmethod
    def fit(cls, axis: int, precision: Array, scores: Array, weights: Array) -> Self:
        """From the rows that observe the axis, and the copula's inverse correlation matrix."""
        slopes = np.eye(len(precision))[axis] - precision[axis] / precision[axis, axis]
        linear_mean = scores @ slopes
        knots = weighted_quantiles(linear_mean, weights, _KNOT_LEVELS)
        linear, curved = _features(scores, axis, linear_mean, knots)
        # Uneven weights add noise, so the rows count as Kish's effective number.
        n_rows = weights.sum() ** 2 / (weights @ weights)
        ridge = Ridge.by_evidence(linear, curved, scores[:, axis], weights, n_rows)
        # The copula has fitted the linear terms, so only what they leave of h is added.
        coefs = np.append(-ridge.projection @ ridge.coefs, ridge.coefs)
        mean = linear_mean + np.hstack([linear, curved]) @ coefs
        scale = LogLinearScale.fit(mean, errors := scores[:, axis] - mean, weights)
        levels = special.ndtr(_RESIDUAL_SCORES)
        residuals = weighted_quantiles(errors / scale(mean), weights, levels)
        return cls(axis, slopes, knots, coefs, scale, residuals)

    def draw(self, scores: Array, levels: Array) -> Array:
        """The axis's quantile at a uniform level in each row, given its other scores."""
        mean = scores @ self.slopes
        mean = mean + np.hstack(_features(scores, self.axis, mean, self.knots)) @ self.coefs
        errors = np.interp(special.ndtri(levels), _RESIDUAL_SCORES, self.residuals)
        return mean + self.scale(mean) * errors


@stored("regressions max_score")
@dataclass(frozen=True)
class RecalibratedCopula(GaussianCopula):
    """For imputation alone: only its draws in boxes differ from the Gaussian copula's."""

    regressions: tuple[ScoreRegression, ...] = ()
    max_score: float = np.inf  # further out, a margin's tail is a guess, and often too long

    @classmethod
    def fit(
        cls, copula: GaussianCopula, lower: Array, upper: Array, weights: Array, axes: list[int]
    ) -> Self:
        """Fit the regressions of these axes to one draw of all scores in each row."""
        # A box of many rows needs many draws.
        repeats = np.ceil(weights / (_MAX_WEIGHT * max(weights.sum() / _MANY_ROWS, 1))).astype(int)
        which, weights = (
            np.arange(weights.size).repeat(repeats),
            (weights / repeats).repeat(repeats),
        )
        scores = copula.sample_boxes(
            lower, upper, which, np.random.default_rng(copula.integrator.seed)
        )
        precision, regressions = np.linalg.inv(copula.correlation), []
        for axis in axes:
            observed = (np.isfinite(lower[:, axis]) | np.isfinite(upper[:, axis]))[which]
            if observed.sum() >= _ROWS_PER_AXIS * len(precision):
                regressions.append(
                    ScoreRegression.fit(axis, precision, scores[observed], weights[observed])
                )
        max_score = float(-special.ndtri(0.25 / (weights.sum() + 1)))
        return cls(copula.correlation, copula.integrator, tuple(regressions), max_score)

    def sample_boxes(self, lower: Array, upper: Array, which: Array, rng: Seeds) -> Array:
        """A draw from the copula, and then Gibbs sweeps over the missing scores."""
        states = stream_states(rng, which.size)
        levels = uniforms(states, _N_SWEEPS * len(self.regressions))
        scores = super().sample_boxes(*narrow_to_points(lower, upper), which, states)
        is_missing = (np.isinf(lower) & np.isinf(upper))[which]
        for regression, level in zip(self.regressions * _N_SWEEPS, levels.T, strict=True):
            rows = is_missing[:, regression.axis]
            scores[rows, regression.axis] = regression.draw(scores[rows], level[rows])
        return np.where(is_missing, scores.clip(-self.max_score, self.max_score), scores)


def narrow_to_points(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Take a narrow interval as its midpoint, which spares integrating over it."""
    with np.errstate(invalid="ignore"):
        is_narrow, middle = upper - lower < _NARROW, (lower + upper) / 2
    return np.where(is_narrow, middle, lower), np.where(is_narrow, middle, upper)


def _features(scores: Array, axis: int, mean: Array, knots: Array) -> tuple[Array, Array]:
    """The intercept with the other scores, and h."""
    others = np.delete(scores, axis, axis=1)
    squares = np.minimum(others**2, _MAX_SCORE**2)
    hinges = _HINGE_SCALE * np.maximum(mean[:, None] - knots, 0)
    return np.column_stack([np.ones(mean.size), others]), np.hstack([squares, hinges])
