"""The dynamic model's log-likelihood and priors, as a function of all parameters (theta, psi)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from ..._numerics.maximum_likelihood import BOUND, ROUGH_GAIN, LikelihoodFit, PenalisedLikelihood
from ..._numerics.optimize import Convergence, Stopping
from ..._reading.design import DesignMatrix
from ..._runtime import Array
from .customers import DatedHistories
from .fit import DynamicFit, customer_tasks
from .likelihood import filter_customers
from .parameters import (
    BOUNDED,
    COMPONENTS,
    DRIFT,
    MONTHLY,
    SHAPE_LOGITS,
    SHAPES,
    UPPER_BOUNDS,
    YEAR,
    month_features,
    shape_probabilities,
    stationary_psi,
)
from .rate_filter import D_ALPHA, D_BETA, D_NOISE, D_REVERSION, D_VARIANCE
from .segments import CustomerArrays, PopulationParams, RateMultipliers

_PSEUDO_COUNT = 0.25  # a Dirichlet prior on the Erlang shapes, which keeps each off 0
_VOLATILITY_SD = 0.3  # of a half-normal prior, since bursts can pass for drift
_STARTS = {"regularity": (SHAPE_LOGITS, -np.log(SHAPES)), "drift": (DRIFT, [0.3, 0.1])}


class ScoreSums(NamedTuple):
    """Weighted sums over customers, for p parameters.

    Attributes
    ----------
    log_likelihood : float
        With densities per unit of T.
    gradient : ndarray of shape (p,)
        The sum of the scores.
    outer : ndarray of shape (p, p)
        The sum of their outer products, which estimates the information (BHHH).
    """

    log_likelihood: float
    gradient: Array
    outer: Array


def sum_scores(
    fit: DynamicFit, dated: DatedHistories, weights: Array, n_months: int = 0
) -> ScoreSums:
    """The sums for theta, psi, and then the log multipliers of the last ``n_months`` months."""
    by_month = n_months > 0 or bool({"season", "trend"} & set(fit.components))
    multipliers, monthly = fit.multipliers(dated, by_month=by_month), np.zeros((1, MONTHLY.stop))
    if by_month:
        monthly = month_features(multipliers.month_starts, fit.end)
    probs = shape_probabilities(fit.psi)
    shared = (multipliers, fit.population(), monthly, dated.varying, fit.design, probs, n_months)
    tasks = [
        (fit.customer_arrays(dated, part), dated.static[part], weights[part], *shared)
        for part in customer_tasks(weights.size)
    ]
    results = fit.workers.quiet().map(_sum_chunk, tasks, "likelihood")
    value, gradient, outer = (sum(terms[1:], terms[0]) for terms in zip(*results, strict=True))
    n_purchases = weights @ np.diff(dated.offsets)
    return ScoreSums(value + np.log(fit.unit_days) * n_purchases, gradient, outer)


@dataclass(frozen=True, eq=False)
class DynamicCandidate:
    """One choice of components, with its data and its present estimate of the p parameters.

    Attributes
    ----------
    fit : DynamicFit
        The components and the estimate.
    dated, weights : DatedHistories, and ndarray of shape (n,)
        The customers.
    free : ndarray of shape (p,), bool
        Which of (theta, psi) are estimated.
    precision : ndarray of shape (p, p)
        That of a normal prior with mean 0.
    centre : ndarray of shape (p,)
        The middle of each parameter's bounds.
    stopping : Stopping
        The estimator's ``max_iter`` and ``tol``.
    pilot : DatedHistories and their weights, optional
        A subsample. New components are first estimated on it, which gives the search on all
        customers a start and a Hessian.
    objective : float
        The penalised log-likelihood when it was last maximised, or -inf with new components.
    convergence : Convergence
        The record of all searches so far.
    """

    fit: DynamicFit
    dated: DatedHistories
    weights: Array
    free: Array
    precision: Array
    centre: Array
    stopping: Stopping
    pilot: tuple[DatedHistories, Array] | None = None
    objective: float = -np.inf
    convergence: Convergence = Convergence()  # noqa: RUF009 (immutable)

    @property
    def estimate(self) -> Array:
        """(theta, psi), of shape (p,)."""
        return np.append(self.fit.theta, self.fit.psi)

    def fit_at(self, values: Array) -> DynamicFit:
        """The fit with these values of (theta, psi)."""
        size = self.fit.theta.size
        return replace(self.fit, theta=values[:size], psi=values[size:])

    def likelihood(self) -> PenalisedLikelihood:
        """The problem for the shared solver."""
        lower, upper, size = self.centre - BOUND, self.centre + BOUND, self.fit.theta.size
        lower[size:][BOUNDED], upper[size:][BOUNDED] = 0, UPPER_BOUNDS
        total, bounds = self.weights.sum(), (lower, upper)
        return PenalisedLikelihood(
            self._derivatives, total, self.free, self.precision, bounds, exact_hessian=False
        )

    def maximize(self, gain: float, information: Array | None = None) -> LikelihoodFit:
        """Search from the present estimate, until a step adds less than ``gain``."""
        likelihood, starts = self.likelihood(), [self.estimate]
        optimum = likelihood.maximize(starts, self.stopping, gain=gain, information=information)
        return optimum.after(self.convergence)

    def maximized(self, gain: float = ROUGH_GAIN) -> Self:
        """The same candidate, at its maximum."""
        start, information = self._from_pilot() if self.objective == -np.inf else (self, None)
        optimum = start.maximize(gain, information)
        fit, convergence = self.fit_at(optimum.theta), optimum.as_preliminary
        return replace(self, fit=fit, objective=optimum.objective, convergence=convergence)

    def with_components(self, names: Sequence[str]) -> Self:
        """The candidate with these components added, at their starting values."""
        size, free, psi = self.fit.theta.size, self.free.copy(), self.fit.psi.copy()
        for name in names:
            free[size:][COMPONENTS[name]] = True
            if name in _STARTS:
                psi[_STARTS[name][0]] = _STARTS[name][1]
        free[size + SHAPE_LOGITS.start] = False  # the reference category
        theta = interior_start(self.fit.theta, self.centre)
        fit = replace(self.fit, theta=theta, psi=psi, components=(*self.fit.components, *names))
        return replace(self, fit=fit, free=free, objective=-np.inf)

    def without_components(self, names: Sequence[str]) -> Self:
        """The candidate with these components removed."""
        size, free, psi = self.fit.theta.size, self.free.copy(), self.fit.psi.copy()
        for entries in map(COMPONENTS.__getitem__, names):
            free[size:][entries], psi[entries] = False, stationary_psi()[entries]
        kept = tuple(name for name in self.fit.components if name not in names)
        return replace(self, fit=replace(self.fit, psi=psi, components=kept), free=free)

    def with_monthly_prior(self, precision: Array) -> Self:
        """The candidate with this prior precision for the season and the trend."""
        prior, size = self.precision.copy(), self.fit.theta.size
        prior[size:, size:][MONTHLY, MONTHLY] = precision
        return replace(self, precision=prior)

    def _from_pilot(self) -> tuple[Self, Array | None]:
        """The candidate at the pilot's estimate, and its information scaled to all customers."""
        if self.pilot is None:
            return self, None
        dated, weights = self.pilot
        ratio, slopes = weights.sum() / self.weights.sum(), np.arange(4, self.fit.theta.size)
        precision = self.precision * ratio
        # A rare covariate's slope could otherwise run out to where its gradient vanishes.
        precision[slopes, slopes] += 1.0
        pilot = replace(self, dated=dated, weights=weights, precision=precision)
        optimum = pilot.maximize(ROUGH_GAIN)
        fit = self.fit_at(optimum.theta)
        fit = replace(fit, theta=interior_start(fit.theta, self.centre))
        return replace(self, fit=fit), optimum.information / ratio

    def _derivatives(self, values: Array) -> tuple[float, Array, Array]:
        """The log-likelihood plus the priors that are not normal, with the BHHH Hessian."""
        fit = self.fit_at(values)
        value, gradient, outer = sum_scores(fit, self.dated, self.weights)
        if "regularity" in fit.components:
            probs = shape_probabilities(fit.psi)
            logits = slice(fit.theta.size + SHAPE_LOGITS.start, None)
            value += _PSEUDO_COUNT * special.log_softmax(fit.psi[SHAPE_LOGITS]).sum()
            gradient[logits] += _PSEUDO_COUNT * (1 - probs.size * probs)
            outer[logits, logits] += _PSEUDO_COUNT * np.eye(probs.size)
        value -= fit.psi[DRIFT.start] / (2 * _VOLATILITY_SD**2)
        gradient[fit.theta.size + DRIFT.start] -= 1 / (2 * _VOLATILITY_SD**2)
        return value, gradient, -outer


def interior_start(theta: Array, centre: Array) -> Array:
    """Move each gamma's shape in from the extremes, where the gradient vanishes.

    Its mean rate is kept, unless that is a dropout rate near 0.
    """
    theta = theta.copy()
    for shape, scale in ((0, 1), (2, 3)):
        mean = max(theta[shape] - theta[scale] + centre[scale], -4.0 if shape else -np.inf)
        theta[shape] = np.clip(theta[shape], -2.5, 2.5 if shape else 4.0)
        theta[scale] = theta[shape] - mean + centre[scale]
    return theta


def _sum_chunk(
    customers: CustomerArrays,
    static: Array,
    weights: Array,
    multipliers: RateMultipliers,
    population: PopulationParams,
    monthly: Array,
    varying: Array,
    design: DesignMatrix,
    shape_probs: Array,
    n_months: int,
) -> ScoreSums:
    filtered, scores = filter_customers(multipliers, population, customers, varying, True)
    # A time-invariant feature multiplies alpha or beta. A time-varying one divides a(t) or c(t).
    pairs = ((D_ALPHA, scores.purchase_slopes), (D_BETA, scores.dropout_slopes))
    d_slopes = np.array(
        [np.hstack([scores.params[:, [k]] * static, -d_varying]) for k, d_varying in pairs]
    )
    d_logits = np.zeros((weights.size, shape_probs.size))
    d_logits[:, shape_probs > 0] = scores.shape_posterior - population.shape_probs
    rows = np.hstack(
        [
            scores.params[:, :4],
            d_slopes[design.predictor[4:] // 2, :, design.feature].T,
            scores.months @ monthly,
            scores.params[:, [D_VARIANCE, D_REVERSION]] / YEAR,
            scores.params[:, [D_NOISE]],
            d_logits,
            scores.months[:, multipliers.month_starts.size - n_months :],
        ]
    )
    value = float(weights @ filtered.log_likelihoods)
    return ScoreSums(value, weights @ rows, (rows.T * weights) @ rows)
