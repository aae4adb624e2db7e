"""A demand curve of any falling shape, P(buy at price p) = Phi(x'gamma - a(p)).

The cut a is piecewise linear between knots. The logarithm of its derivative has an
Ornstein-Uhlenbeck prior, so a rises, and is least certain far from the prices seen (compare Ramsay
1998). The parameters xi are standard normal under the prior, and eta(xi) holds a at the knots, and
then gamma.
"""

from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from ..._numerics.inference import summary_table
from ..._numerics.optimize import Convergence, Stopping, maximize
from ..._numerics.special import log_ndtr_derivatives, log_normal_tails
from ..._runtime import Array, stored
from ...margins._base.margin import Margin, Tails

_MAX_PRICE_KNOTS, _GRID = 24, np.linspace(0, 1.5, 31)  # the grid is in units of the highest price
_PRIOR_SCALES = (1.5, 3.0, 6.0)  # the sds of log a' to choose from; few prices cannot justify less
_LENGTH, _OFFSET = 0.5, 0.25  # the prior's correlation length, in log(p / highest price + offset)
_VAGUE = 3.0  # the prior sd of the level of a, of the mean of log a', and of each of gamma
_N_STEPS = 60  # of Levenberg-Marquardt, for a posterior draw


@stored()
class Monotone(Margin):
    """A valuation whose normal score is piecewise linear, and goes on so beyond the knots.

    Parameters
    ----------
    knots, scores : ndarray of shape (n_knots,)
        Rising values, and their rising normal scores.
    n_effective : float, default=0
        The effective number of parameters that were estimated.
    """

    def __init__(self, knots: Array, scores: Array, n_effective: float = 0.0):
        self.knots = knots
        self.scores = scores
        self.n_effective = n_effective

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        return f"Monotone({self.knots.size} knots from {self.knots[0]:.4g} to {self.knots[-1]:.4g})"

    @property
    def params_(self) -> dict[str, Array]:
        """The ``knots`` and their ``scores``."""
        return {"knots": self.knots, "scores": self.scores}

    @property
    def _n_free(self) -> float:
        return self.n_effective

    def _latent(self, x: Array, strict: bool = False) -> Array:
        return _extended(x, self.knots, self.scores)

    def _quantile(self, z: Array) -> Array:
        return _extended(z, self.scores, self.knots)

    def _tails(self, x: Array, strict: bool = False) -> Tails:
        return log_normal_tails(self._latent(x))

    def _log_density(self, x: Array) -> Array:
        derivatives = (np.diff(self.scores) / np.diff(self.knots))[_segments(x, self.knots)]
        return np.log(derivatives) - 0.5 * (self._latent(x) ** 2 + np.log(2 * np.pi))

    def _summary(self) -> pd.DataFrame:
        names = [f"score({knot:.6g})" for knot in self.knots]
        return summary_table(names, self.scores, np.zeros(len(names)), ["real"] * len(names))


@stored("knots highest anchor scale n_covariates")
@dataclass(frozen=True, eq=False)
class ShapePrior:
    """The map from xi to eta. xi holds the level of a, the mean of log a', its path, and gamma."""

    knots: Array  # (K,)
    highest: float  # the highest price seen
    anchor: int  # the knot at which a has its level
    scale: float  # the sd of log a' around its mean
    n_covariates: int

    @property
    def size(self) -> int:
        """The length of xi."""
        return self.knots.size + 1 + self.n_covariates

    def eta(self, xi: Array) -> Array:
        """For xi of shape (n, size), an array of shape (n, K + n_covariates)."""
        scores = _VAGUE * xi[:, :1] + self._rises(xi) @ self._sums.T
        return np.hstack([scores, _VAGUE * xi[:, self.knots.size + 1 :]])

    def jacobian(self, xi: Array, rows: Array) -> Array:
        """The derivative of ``rows @ eta`` in xi, of shape (n, len(rows), size)."""
        of_scores, of_effects = np.split(rows, [self.knots.size], axis=1)
        result = np.empty((len(xi), len(rows), self.size))
        result[:, :, 0] = _VAGUE * of_scores.sum(axis=1)
        by_segment = (of_scores @ self._sums) * self._rises(xi)[:, None, :]
        result[:, :, 1 : self.knots.size + 1] = by_segment @ self._loadings
        result[:, :, self.knots.size + 1 :] = _VAGUE * of_effects
        return result

    def hessian(self, xi: Array, row: Array) -> Array:
        """The second derivative of ``row @ eta`` in one xi, of shape (size, size)."""
        by_segment = (row[: self.knots.size] @ self._sums) * self._rises(xi[None])[0]
        return np.pad((self._loadings.T * by_segment) @ self._loadings, (1, self.n_covariates))

    def _rises(self, xi: Array) -> Array:
        """The rise of a over each segment. The bounds keep the curve invertible in floats."""
        log_derivatives = np.clip(xi[:, 1 : self.knots.size + 1] @ self._loadings.T, -12, 12)
        return np.exp(log_derivatives) * np.diff(self.knots) * 2 / self.highest

    @cached_property
    def _sums(self) -> Array:
        """(K, K - 1): from the rises, to a less its level."""
        below = np.tri(self.knots.size, self.knots.size - 1, -1)
        return below - below[self.anchor]

    @cached_property
    def _loadings(self) -> Array:
        """(K - 1, K): from standard normals, to log a' on each segment."""
        places = np.log((self.knots[1:] + self.knots[:-1]) / 2 / self.highest + _OFFSET)
        correlation = np.exp(-np.abs(places[:, None] - places) / _LENGTH)
        factor = np.linalg.cholesky(correlation + 1e-9 * np.eye(places.size))
        return np.column_stack([np.full(places.size, _VAGUE), self.scale * factor])


@stored("prior mode rows targets")
@dataclass(frozen=True, eq=False)
class ShapePosterior:
    """The prior, and the log-likelihood near the mode as -|rows @ eta - targets|^2 / 2."""

    prior: ShapePrior
    mode: Array  # of xi
    rows: Array  # (m, K + n_covariates)
    targets: Array  # (m,)

    def curve(self) -> tuple[Monotone, Array]:
        """The valuation and gamma at the mode."""
        leverages = np.linalg.eigvalsh(self._gram())
        n_effective = float((leverages / (1 + leverages)).sum()) - self.prior.n_covariates
        return self._curve(self.prior.eta(self.mode[None])[0], max(n_effective, 1.0))

    def draws(self, count: int, rng: np.random.Generator) -> list[tuple[Monotone, Array]]:
        """Posterior draws, each the mode under a perturbed prior and data (Bardsley et al. 2014).

        A normal approximation in xi would not do: the data fix sums of exponentials, which its
        draws would miss by many standard errors.
        """
        prior, rows, xi = self.prior, self.rows, np.tile(self.mode, (count, 1))
        centres = rng.standard_normal(xi.shape)
        targets = self.targets + rng.standard_normal((count, len(rows)))

        def misfit(points: Array) -> Array:
            residuals = targets - prior.eta(points) @ rows.T
            return (residuals**2).sum(axis=1) + ((points - centres) ** 2).sum(axis=1)

        values, dampings = misfit(xi), np.ones((count, 1))
        for _ in range(_N_STEPS):  # Levenberg-Marquardt, solved in the m dimensions of the data
            jacobians, toward = prior.jacobian(xi, rows), (centres - xi) / (1 + dampings)
            residuals = targets - prior.eta(xi) @ rows.T - (jacobians @ toward[..., None])[..., 0]
            grams = jacobians @ jacobians.swapaxes(1, 2) + (1 + dampings[..., None]) * np.eye(
                len(rows)
            )
            weights = np.linalg.solve(grams, residuals[..., None])
            proposals = xi + toward + (jacobians * weights).sum(axis=1)
            better = (proposed := misfit(proposals)) < values
            xi[better], values[better] = proposals[better], proposed[better]
            dampings *= np.where(better, 0.5, 3.0)[:, None]
        return [self._curve(eta, 0.0) for eta in prior.eta(xi)]

    def log_occam_factor(self) -> float:
        """What Laplace's approximation of the marginal likelihood adds to the log posterior."""
        return float(-0.5 * np.log1p(np.linalg.eigvalsh(self._gram())).sum())

    def _gram(self) -> Array:
        jacobian = self.prior.jacobian(self.mode[None], self.rows)[0]
        return jacobian @ jacobian.T

    def _curve(self, eta: Array, n_effective: float) -> tuple[Monotone, Array]:
        scores, effects = np.split(eta, [self.prior.knots.size])
        return Monotone(self.prior.knots, scores, n_effective), effects


class _Probit(NamedTuple):
    """The likelihood, in which a row has the probability Phi(signed @ eta)."""

    signed: sparse.csr_array
    weights: Array

    def derivatives(self, eta: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, its gradient in eta, and its negative Hessian."""
        value, first, second = log_ndtr_derivatives(self.signed @ eta)
        information = self.signed.T @ (self.signed * (-self.weights * second)[:, None])
        gradient = (self.weights * first) @ self.signed
        return float(self.weights @ value), gradient, information.toarray()


def fit_shape(
    price: Array, covariates: Array, bought: Array, weights: Array, stopping: Stopping
) -> tuple[ShapePosterior, Convergence]:
    """Find the posterior mode, under the prior scale with the greatest marginal likelihood."""
    knots, total = _place_knots(price), weights.sum()
    segments, rows = _segments(price, knots), np.arange(price.size)
    fractions = (price - knots[segments]) / np.diff(knots)[segments]
    entries = (
        np.append(1 - fractions, fractions),
        (np.tile(rows, 2), np.append(segments, segments + 1)),
    )
    design = sparse.hstack([-sparse.csr_array(entries, (price.size, knots.size)), covariates])
    probit = _Probit(sparse.csr_array(design * (2 * bought[:, None] - 1)), weights)
    anchor = int(np.abs(knots - np.average(price, weights=weights)).argmin())
    posteriors, evidence, runs = list[ShapePosterior](), [], []
    for scale in _PRIOR_SCALES:
        prior = ShapePrior(knots, float(price.max()), anchor, scale, covariates.shape[1])
        start, limits = np.zeros(prior.size), np.full(prior.size, 20.0)
        if posteriors:  # the same curve under the wider prior
            start = posteriors[-1].mode.copy()
            start[2 : knots.size + 1] *= posteriors[-1].prior.scale / scale
        optimum = maximize(
            partial(_log_posteriors, probit, prior),
            start,
            (-limits, limits),
            tolerance=total * stopping.tolerance(1e-5 / total),
            derivatives=partial(_derivatives, probit, prior),
            max_iter=stopping.max_iter,
        )
        posteriors.append(_posterior_at(probit, prior, optimum.point))
        evidence.append(optimum.value + posteriors[-1].log_occam_factor())
        runs.append(optimum.convergence)
    return posteriors[np.argmax(evidence)], reduce(Convergence.followed_by, runs)


def _log_posteriors(probit: _Probit, prior: ShapePrior, points: Array) -> Array:
    """The log posterior at each row of ``points``."""
    values = [probit.weights @ special.log_ndtr(probit.signed @ eta) for eta in prior.eta(points)]
    return np.array(values) - (points**2).sum(axis=1) / 2


def _derivatives(probit: _Probit, prior: ShapePrior, xi: Array) -> tuple[float, Array, Array]:
    """Its value, gradient and Hessian in xi."""
    value, gradient, information = probit.derivatives(prior.eta(xi[None])[0])
    jacobian = prior.jacobian(xi[None], np.eye(gradient.size))[0]
    hessian = prior.hessian(xi, gradient) - jacobian.T @ information @ jacobian - np.eye(xi.size)
    return value - xi @ xi / 2, gradient @ jacobian - xi, hessian


def _posterior_at(probit: _Probit, prior: ShapePrior, mode: Array) -> ShapePosterior:
    eta = prior.eta(mode[None])[0]
    _, gradient, information = probit.derivatives(eta)
    values, vectors = np.linalg.eigh(information)
    informed = values > 1e-9 * values[-1]
    roots, vectors = np.sqrt(values[informed]), vectors[:, informed].T
    rows = roots[:, None] * vectors
    return ShapePosterior(prior, mode, rows, rows @ eta + vectors @ gradient / roots)


def _place_knots(price: Array) -> Array:
    """The prices seen, or quantiles of them, and a grid from 0 wherever those are far apart."""
    levels = np.unique(price)
    seen = np.quantile(levels, np.linspace(0, 1, _MAX_PRICE_KNOTS), method="nearest")
    seen, grid = seen[np.diff(seen, prepend=-np.inf) > 1e-4 * levels[-1]], _GRID * levels[-1]
    is_apart = np.abs(grid[:, None] - seen).min(axis=1) > grid[1] / 3
    return np.union1d(seen, grid[is_apart])


def _segments(x: Array, knots: Array) -> Array:
    return np.clip(np.searchsorted(knots, x) - 1, 0, knots.size - 2)


def _extended(x: Array, xs: Array, ys: Array) -> Array:
    """Linear interpolation, and extrapolation."""
    i = _segments(x, xs)
    return ys[i] + (x - xs[i]) * (np.diff(ys) / np.diff(xs))[i]
