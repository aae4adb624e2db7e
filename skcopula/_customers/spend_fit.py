"""A fitted Gamma-Gamma model of spend per purchase."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator

from .._numerics.inference import standard_errors
from .._numerics.optimize import maximize
from .._runtime import Array, stored, warn
from ..exceptions import DataWarning
from .doubts import warn_of_doubts
from .fitting import LIMIT
from .spend_likelihood import MeanLogLikelihood
from .tables import Customers, Field, locate

SPEND_PARAMETERS = ("p", "q", "gamma")
_CLEAR_DEPENDENCE = 0.25
_INFLATED = 1.25


@stored("params errors fields from_frame")
@dataclass(frozen=True, eq=False)
class SpendFit:
    """The parameters, their standard errors, and where frequency and mean spend are."""

    params: dict[str, float]
    errors: Array
    fields: list[Field]
    from_frame: bool = False

    def read(self, model: BaseEstimator, X: Any) -> tuple[Array, Array]:
        """The customers' frequency and mean spend."""
        table = Customers(X, model)
        return read_spends(table, locate(model, table, self.fields))


def read_spends(table: Customers, positions: list[int]) -> tuple[Array, Array]:
    """Frequency and mean spend, with frequency 0 wherever there is no spend to learn from."""
    x, m = table.frequency(positions[0]), table.numbers(positions[1])
    table.refuse(
        m < 0,
        positions[1],
        "Spend cannot be negative. Net refunds with summarize_transactions, or set it to 0.",
    )
    return np.where(m > 0, x, 0.0), m


def fit_spend(x: Array, m: Array, weights: Array) -> tuple[dict[str, float], Array, float]:
    """The parameters, their standard errors and the log-likelihood, from repeat buyers."""
    total, unit = weights.sum(), np.exp(np.average(np.log(m), weights=weights))
    objective, limits = MeanLogLikelihood(x, m / unit, weights), np.full(3, LIMIT)
    starts = [np.log([p, q, q / p]) for p, q in ((4, 4), (1, 20), (20, 1))]
    tolerance = 1e-7 / max(total, 100)
    optima = [
        maximize(None, start, (-limits, limits), tolerance=tolerance, derivatives=objective)
        for start in starts
    ]
    best = max(optima, key=lambda found: found.value)
    values = np.exp(best.point) * [1, 1, unit]
    params = dict(zip(SPEND_PARAMETERS, values.tolist(), strict=True))
    errors = standard_errors(-best.hessian * total, np.eye(3), 1e-9 * total + 1e-5)
    errors[np.abs(best.point) >= LIMIT] = np.inf
    hint = (
        "That happens with few repeat customers, or when spend varies only between customers or "
        "only within them. Compare the predictions with customers' own means."
    )
    warn_of_doubts("GammaGammaRegressor", best.converged, list(params), errors, hint)
    _warn_if_dependent(params, x, m, weights)
    _warn_if_inflated(params, m, weights)
    return params, errors * values, total * (best.value - np.log(unit))


def _warn_if_inflated(params: dict[str, float], m: Array, weights: Array) -> None:
    """As q falls toward 1, the fitted tail gives a mean far above any that the data show."""
    p, q, gamma = params.values()
    seen = np.average(m, weights=weights)
    if q > 1 and (fitted := p * gamma / (q - 1)) > _INFLATED * seen:
        warn(
            f"Spend is too heavy-tailed for this model: with q = {q:.3g}, a one-time buyer is "
            f"expected to spend {fitted:.4g}, though repeat buyers average {seen:.4g}. Fit "
            "large accounts separately, or use that average for customers with few purchases.",
            DataWarning,
        )


def _warn_if_dependent(params: dict[str, float], x: Array, m: Array, weights: Array) -> None:
    if x.min() == x.max() or m.min() == m.max():
        return
    # Under the model, this form of log spend has the same mean at every frequency.
    spend = np.log(m * x) - special.digamma(params["p"] * x)
    covariance = np.cov(np.log(x), spend, aweights=weights, ddof=0)
    correlation = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1] + 1e-300)
    if abs(correlation) > max(_CLEAR_DEPENDENCE, 4 / np.sqrt(weights.sum())):
        warn(
            "Frequency and spend are dependent: their logs have correlation "
            f"{correlation:.2f}. The model assumes that they are not, so it will misjudge "
            "customers with few purchases. Fit segments separately.",
            DataWarning,
        )
