"""The shifted beta-geometric (sBG) model of subscriptions (Fader and Hardie 2007).

A subscriber cancels at each renewal with a constant probability, which is beta (alpha, beta) across
subscribers. After n renewals the likelihood is B(alpha + ended, beta + n) / B(alpha, beta).
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from ..._numerics.maximum_likelihood import LikelihoodFit, PenalisedLikelihood
from ..._numerics.optimize import Stopping
from ..._numerics.tally import distinct_rows, is_whole
from ..._reading.design import DesignMatrix
from ..._runtime import Array, kernel, show, stored, warn
from ...exceptions import DataWarning
from .._data.tables import CustomerTable, Field, locate
from .._models.diagnostics import FitStatistics
from .._models.effects import LogLinearParameter
from .._models.families import FAMILIES
from .._models.purchase_likelihood import add_beta_bernoulli

_BGBB = FAMILIES["beta_bernoulli"]  # a subscriber buys at every transaction opportunity
_WORDS = {"yes": 1, "true": 1, "1": 1, "no": 0, "false": 0, "0": 0}
_HINT = (
    "That happens with one period of data, with few endings, or when retention does not rise with "
    "age. Compare the model's retention with the data's, and distrust long horizons."
)


@stored("alpha effects errors fields start")
@dataclass(frozen=True, eq=False)
class SubscriptionFit:
    """A fitted sBG model.

    Attributes
    ----------
    alpha : float
        The first parameter of the beta distribution.
    effects : LogLinearParameter
        Each subscriber's 1 / beta, so that a positive slope means cancelling sooner.
    errors : ndarray of shape (2 + n_features,)
        The standard errors of alpha, of beta for raw features of 0, and of the raw slopes.
    fields : list of (name, position)
        Where the periods and the indicator of ending are.
    start : {0, 1}
        The periods of a subscription that ended at its first renewal.
    """

    alpha: float
    effects: LogLinearParameter
    errors: Array
    fields: list[Field]
    start: int = 0

    @property
    def params(self) -> dict[str, float]:
        """Alpha, and beta for covariates of 0."""
        return {"alpha": self.alpha, "beta": beta_of(self.effects)}

    def log_likelihoods(self, betas: Array, renewed: Array, ended: Array) -> Array:
        """Each subscription's."""
        return sbg_log_likelihoods(self.alpha, betas, renewed, np.array(ended))[:, 0].copy()

    def survival(self, betas: Array, renewed: Array, times: Array) -> Array:
        """The probability of ``times`` more renewals, for a running subscription."""
        return _BGBB.survival(self._posterior(betas, renewed, times))

    def further_renewals(self, betas: Array, renewed: Array, times: Array, rate: float) -> Array:
        """Their expected number within ``times``, discounted from the first on."""
        first, inverse = distinct_rows(posterior := self._posterior(betas, renewed, times))
        return _BGBB.purchases(posterior[first], rate)[inverse] * np.exp(rate)

    def draw(self, betas: Array, rng: np.random.Generator) -> Array:
        """The number of renewals that each new subscriber takes."""
        return rng.geometric(np.maximum(rng.beta(self.alpha, betas), 1e-15)) - 1

    def _posterior(self, betas: Array, renewed: Array, times: Array) -> Array:
        params = np.column_stack(np.broadcast_arrays(1.0, 0.0, self.alpha, betas))
        return _BGBB.posterior(np.column_stack([renewed] * 3), params, times)

    def betas(self, model: BaseEstimator, X: Any) -> Array:
        """Each row's beta, from its covariates alone."""
        return 1 / self.effects.values(self.effects.features(model, X))

    def read(self, model: BaseEstimator, X: Any) -> tuple[Array, Array, Array]:
        """The renewals so far, whether each subscription has ended, and its beta."""
        table = CustomerTable(X, model)
        positions = locate(model, table, self.fields)
        periods, ended = read_subscriptions(table, positions)
        return renewals(table, positions, periods, ended, self.start), ended, self.betas(model, X)


def read_subscriptions(table: CustomerTable, positions: list[int]) -> tuple[Array, Array]:
    """The periods, and 1 for a subscription that has ended or 0 for a censored one."""
    periods, cells = table.numbers(positions[0]), table.series[positions[1]]
    table.refuse(
        (periods < 0) | ~is_whole(periods),
        positions[0],
        "Count whole billing periods, 0 or more. Round a part of one down.",
    )
    if cells.dtype.kind in "biuf":
        ended = table.numbers(positions[1])
    else:
        words = cells.astype(str).str.strip().str.lower().str.removesuffix(".0")
        ended = words.map(_WORDS).to_numpy(dtype=float, na_value=np.nan)
    table.refuse(~np.isin(ended, (0, 1)), positions[1], "Give 1 if it has ended, and 0 if not.")
    return periods, ended


def renewals(
    table: CustomerTable, positions: list[int], periods: Array, ended: Array, start: int
) -> Array:
    """The number of times that each subscriber renewed."""
    table.refuse(
        periods < start * ended,
        positions[0],
        f"It has ended, and start={show(start)} counts the period in which it did. Set start=0.",
    )
    return periods - start * ended


def warn_of_odd_endings(periods: Array, ended: Array, weights: Array, guess: int | None) -> None:
    """Catch a table of leavers alone, and a ``guess`` of the start that rests on a few rows."""
    if weights @ (1 - ended) == 0 and weights.sum() >= 50:
        warn(
            "Every subscription has ended. If the running ones were left out, retention is far too "
            "low. Fit on all of them.",
            DataWarning,
        )
    at_0, at_1 = (weights @ (ended * (periods == count)) for count in (0, 1))
    if guess == 0 and 5 * at_0 < at_1:  # the model's first renewal loses the most
        warn(
            f"{show(at_0)} subscriptions ended at 0 periods and {show(at_1)} at 1, so the periods "
            "are read as renewals. If those at 0 are mistakes, drop them. Otherwise set start=0.",
            DataWarning,
        )


@kernel
def sbg_log_likelihoods(alpha: float, betas: Array, renewed: Array, ended: Array) -> Array:
    """Each log-likelihood and its derivatives, of shape (n, 6), as in ``add_beta_bernoulli``."""
    terms = np.zeros((betas.size, 6))
    for i in range(betas.size):
        add_beta_bernoulli(alpha, betas[i], ended[i], renewed[i], terms[i])
    return terms


def merge_subscriptions(rows: Array, weights: Array) -> tuple[Array, Array, Array, Array]:
    """The renewals, endings, features and total weights of the distinct rows."""
    first, inverse = distinct_rows(rows[weights > 0])
    rows, weights = rows[weights > 0][first], np.bincount(inverse, weights[weights > 0])
    if not rows[:, :2].any():
        raise ValueError("No subscription has reached a renewal yet. Use a later end date.")
    return rows[:, 0].copy(), rows[:, 1].copy(), rows[:, 2:], weights


def fit_subscriptions(
    start: SubscriptionFit, rows: Array, weights: Array, l2: float, stopping: Stopping
) -> tuple[SubscriptionFit, FitStatistics]:
    """Estimate the model. A row has the renewals, 1 if the subscription ended, and the features."""
    renewed, ended, z, weights = merge_subscriptions(rows, weights)
    design = start.effects.design(2, "dropout", 1, -1)
    design, free = design.fit_in_place(z, weights, penalised=l2 > 0)

    def derivatives(theta: Array) -> tuple[float, Array, Array]:
        betas = np.exp(np.clip(design.linear_predictors(theta, z)[:, 1], -150, 150))
        terms = sbg_log_likelihoods(np.exp(theta[0]), betas, renewed, ended)
        hessians = terms[:, [[3, 4], [4, 5]]]
        return float(weights @ terms[:, 0]), *design.chain_rule(z, weights, terms[:, 1:3], hessians)

    odds = float(weights @ renewed + 0.5) / float(weights @ ended + 0.5)
    starts = [design.start(np.log([alpha, alpha * odds])) for alpha in (1.0, 0.2)]
    likelihood = PenalisedLikelihood(derivatives, weights.sum(), free, design.ridge(l2))
    optimum = likelihood.maximize(starts, stopping)
    names = ["alpha", "beta", *design.slope_names]
    optimum.warn_if_unreliable("ShiftedBetaGeometricRegressor", names, _HINT)

    fit, _, statistics = at_optimum(start, design, optimum)
    return fit, statistics


def at_optimum(
    start: SubscriptionFit, design: DesignMatrix, optimum: LikelihoodFit
) -> tuple[SubscriptionFit, Array, FitStatistics]:
    """The fit with its errors, the parameters for covariates of 0, and the statistics."""
    errors, n = optimum.standard_errors(design.to_raw()), design.n_predictors
    errors[:n][np.isinf(optimum.working_errors()[:n])] = np.inf
    values, errors = design.exponentiated(optimum.theta, errors)
    effects = start.effects.estimated(design, optimum.theta)
    fit = replace(start, alpha=float(values[0]), effects=effects, errors=errors)
    n_params = int(optimum.free.sum())
    return fit, values, FitStatistics(optimum.log_likelihood, n_params, optimum.convergence)


def beta_of(effects: LogLinearParameter) -> float:
    """Beta for covariates of 0."""
    return replace(effects, intercept=-effects.intercept, coef=-effects.coef).at_zero
