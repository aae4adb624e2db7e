"""The beta-discrete-Weibull model (Fader, Hardie, Liu, Davin and Steenburgh 2018).

A subscriber takes t renewals with probability (1 - theta)^(t^c), and theta is beta (alpha, beta)
across subscribers. So a cohort's survival is S(t) = B(alpha, beta + t^c) / B(alpha, beta).
"""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import special

from ..._numerics.maximum_likelihood import PenalisedLikelihood
from ..._numerics.optimize import Stopping
from ..._numerics.tally import distinct_rows
from ..._runtime import Array, chunks, stored
from .._models.diagnostics import FitStatistics
from .geometric import SubscriptionFit, at_optimum, beta_of, merge_subscriptions

_MAX_LOG_C = 2.0
_N_SUMMED, _N_PANELS, _N_NODES = 128, 24, 8  # terms, and the quadrature of the rest
_MAX_LOG_TIME = 30.0
_HINT = (
    "That happens with few periods of data, or when subscribers are all alike. The retention "
    "within the data's range is still reliable. Distrust long horizons."
)


def log_survival(alpha: float, betas: Array, powers: Array) -> Array:
    """Log S, from t^c."""
    return special.betaln(alpha, betas + powers) - special.betaln(alpha, betas)


@stored("c")
@dataclass(frozen=True, eq=False)
class WeibullFit(SubscriptionFit):
    """``errors`` has that of c in the third place."""

    c: float = 1.0

    @property
    def params(self) -> dict[str, float]:
        """Alpha, beta for covariates of 0, and c."""
        return {"alpha": self.alpha, "beta": beta_of(self.effects), "c": self.c}

    def log_likelihoods(self, betas: Array, renewed: Array, ended: Array) -> Array:
        """Log S(n) after n renewals, or if it ended, log(S(n) - S(n + 1))."""
        return _log_likelihoods(self.alpha, betas, self.c, renewed, ended)[0]

    def survival(self, betas: Array, renewed: Array, times: Array) -> Array:
        """S(n + t) / S(n)."""
        return self._ratios(betas, renewed, np.floor(times + 1e-9))

    def further_renewals(self, betas: Array, renewed: Array, times: Array, rate: float) -> Array:
        """The sum of exp(-rate (t - 1)) S(n + t) / S(n), for t from 1 to ``times``."""
        rows = np.column_stack([betas, renewed, np.floor(times + 1e-9)])
        first, inverse = distinct_rows(rows)
        parts = [self._sums(rows[first[part]], rate) for part in chunks(first.size, 5000)]
        return np.concatenate(parts)[inverse]

    def draw(self, betas: Array, rng: np.random.Generator) -> Array:
        """The number of renewals that each new subscriber takes."""
        rates = -np.log1p(-np.clip(rng.beta(self.alpha, betas), 1e-15, 1 - 1e-15))
        return np.floor((rng.exponential(size=betas.size) / rates) ** (1 / self.c))

    def _ratios(self, betas: Array, renewed: Array, times: Array) -> Array:
        before = renewed**self.c
        with np.errstate(invalid="ignore", over="ignore"):
            logs = log_survival(self.alpha, betas + before, (renewed + times) ** self.c - before)
        return np.where(np.isinf(times), 0.0, np.exp(logs))

    def _sums(self, rows: Array, rate: float) -> Array:
        """The first terms are added, and the rest integrated over log t by the midpoint rule."""
        betas, renewed, horizons = rows.T[:, :, None]

        def terms(times: Array) -> Array:
            return self._ratios(betas, renewed, times) * np.exp(-rate * (times - 1))

        times = np.arange(1.0, _N_SUMMED + 1)
        sums = np.sum(terms(times) * (times <= horizons), axis=1)
        if not (horizons > _N_SUMMED).any():
            return sums
        start, longest = np.log(_N_SUMMED + 0.5), np.log(40 / rate) if rate else _MAX_LOG_TIME
        widths = np.maximum(np.minimum(np.log(horizons + 0.5), longest) - start, 0) / _N_PANELS
        nodes, weights = np.polynomial.legendre.leggauss(_N_NODES)
        times = np.exp(start + widths * np.add.outer(np.arange(_N_PANELS), (nodes + 1) / 2).ravel())
        sums += widths[:, 0] * ((terms(times) * times) @ np.tile(weights / 2, _N_PANELS))
        if rate:
            return sums
        # Far out, S falls as t^(-alpha c).
        power, last = self.alpha * self.c, np.exp(_MAX_LOG_TIME)
        tails = terms(np.array([last]))[:, 0] * last / (power - 1) if power > 1 else np.inf
        return sums + np.where(np.isinf(horizons[:, 0]), tails, 0)


def _log_likelihoods(
    alpha: float, betas: Array, c: float, renewed: Array, ended: Array
) -> tuple[Array, Array]:
    """Each one, and its gradient in the logs of alpha, beta and c, of shape (n, 3)."""

    def with_gradient(times: Array) -> tuple[Array, Array]:
        powers = times**c
        total, prior = (special.digamma(alpha + betas + each) for each in (powers, 0))
        by_power = special.digamma(betas + powers) - total
        gradient = [
            alpha * (prior - total),
            betas * (by_power - special.digamma(betas) + prior),
            by_power * c * special.xlogy(powers, times),
        ]
        return log_survival(alpha, betas, powers), np.column_stack(gradient)

    (before, gradient), (after, next_gradient) = map(with_gradient, (renewed, renewed + 1))
    hazards = np.maximum(-np.expm1(after - before), 1e-300)
    gradient += (ended * (1 - hazards) / hazards)[:, None] * (gradient - next_gradient)
    return before + ended * np.log(hazards), gradient


def fit_weibull(
    start: SubscriptionFit, rows: Array, weights: Array, l2: float, stopping: Stopping
) -> tuple[WeibullFit, FitStatistics]:
    """Estimate the model. A row has the renewals, 1 if the subscription ended, and the features."""
    renewed, ended, z, weights = merge_subscriptions(rows, weights)
    design = start.effects.design(3, "dropout", 1, -1)
    design, free = design.fit_in_place(z, weights, penalised=l2 > 0)

    def derivatives(theta: Array) -> tuple[float, Array, Array]:
        # The slopes act through log beta alone, so three differences give the whole Hessian.
        betas = np.exp(np.clip(design.linear_predictors(theta, z)[:, 1], -25, 25))

        def at(step: Array) -> tuple[Array, Array]:
            alpha, factor, c = np.exp(step + np.array([theta[0], 0, theta[2]]))
            return _log_likelihoods(alpha, betas * factor, c, renewed, ended)

        values, gradients = at(np.zeros(3))
        hessians = np.stack([at(step)[1] - at(-step)[1] for step in 1e-4 * np.eye(3)], 1) / 2e-4
        return float(weights @ values), *design.chain_rule(z, weights, gradients, hessians)

    odds = float(weights @ renewed + 0.5) / float(weights @ ended + 0.5)
    starts = [design.start(np.log([a, a * odds**c, c])) for a, c in [(1, 1), (0.2, 1.5), (5, 0.7)]]
    upper = np.where(np.arange(design.size) == 2, _MAX_LOG_C, 12.0)
    problem = PenalisedLikelihood(
        derivatives, weights.sum(), free, design.ridge(l2), (-upper, upper)
    )
    optimum = replace(problem.maximize(starts, stopping), noise=1e-8 * weights.sum() + 1e-5)
    names = ["alpha", "beta", "c", *design.slope_names]
    optimum.warn_if_unreliable("BetaDiscreteWeibullRegressor", names, _HINT)

    fit, values, statistics = at_optimum(start, design, optimum)
    return with_shape(fit, float(values[2])), statistics


def with_shape(fit: SubscriptionFit, c: float) -> WeibullFit:
    """The same fit, with a c."""
    return WeibullFit(**{field.name: getattr(fit, field.name) for field in fields(fit)}, c=c)
