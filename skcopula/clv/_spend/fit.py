"""A fitted model of order values that move."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from ..._runtime import Array, chunks, fit_of, stored
from .._data.tables import CustomerTable
from .._dynamic.parameters import MONTH_NAMES, YEAR
from .._models.diagnostics import estimates_table
from .._models.effects import LogLinearParameter
from .._models.spend_fit import SpendFit
from .filter import LevelParams, log_densities, posteriors, priors, reverted
from .orders import DatedAmounts

# Places in theta, after the logs of p, k_0 and the mean. The covariates' slopes come last.
DRIFT, FIRST, TREND, SEASON = 3, 4, 5, slice(6, 17)
N_FIXED = 17
PLACES = {"drift": slice(DRIFT, DRIFT + 1), "trend": slice(TREND, TREND + 1), "season": SEASON}
MONTH_EFFECTS = np.vstack([np.eye(11), -np.ones(11)])  # they sum to 0
_TREND_YEARS = 2.0  # the most years' worth of trend that lies ahead
_INFLATED = 1.1
_N_DAYS = 400  # of a horizon, at which its mean is taken
_CHUNK = 50_000  # customers


def months_of(days: Array) -> Array:
    """0 for January."""
    return np.floor(days).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) % 12


@stored(
    "theta components effects scales end unit month_weights errors covariance_factor calibration"
)
@dataclass(frozen=True, eq=False)
class DynamicSpendFit:
    """An amount is a customer's level, times multipliers, times gamma noise of mean 1.

    Attributes
    ----------
    theta : ndarray of shape (17 + n_features,)
        The working parameters.
    components : tuple of str
        Those of "drift", "trend" and "season" that are in use.
    effects, scales : LogLinearParameter, and ndarray of shape (n_features,)
        The covariates with their means, and what standardises them.
    end : float
        The end of the data, in days from 1970. The trend is 0 there.
    unit : str or None
        That of T, for a table that does not show it.
    month_weights : ndarray of shape (12,)
        How often orders fall in each month, which weights a mean over a horizon.
    errors, covariance_factor : ndarray
        Those of ``theta``.
    calibration : float
        What the means are multiplied by, where a heavy tail would inflate them.
    horizon : float
        The days over which the means are taken. It is the estimator's, and is not stored.
    """

    theta: Array
    components: tuple[str, ...]
    effects: LogLinearParameter
    scales: Array
    end: float
    unit: str | None
    month_weights: Array
    errors: Array
    covariance_factor: Array
    calibration: float = 1.0
    horizon: float = 0.0

    @property
    def level_params(self) -> LevelParams:
        """The filter's."""
        p, k_0, mean, drift = np.exp(self.theta[: DRIFT + 1]).tolist()
        return LevelParams(p, k_0, mean, drift if "drift" in self.components else 0.0)

    @property
    def coef(self) -> Array:
        """The slopes per raw unit."""
        return self.theta[N_FIXED:] / self.scales

    @property
    def params(self) -> dict[str, float]:
        """Gamma-Gamma's p, q and gamma, for covariates of 0."""
        p, k_0, mean, _ = self.level_params
        gamma = mean * k_0 / p * np.exp(-self.effects.means @ self.coef)
        return {"p": p, "q": k_0 + 1, "gamma": float(gamma)}

    def estimates(self) -> pd.DataFrame:
        """The summary of the parameters, the components in use and the effects."""
        unit, (p, q, gamma) = np.eye(self.theta.size), self.params.values()
        of_gamma = unit[1] + unit[2] - unit[0] - (self.effects.means / self.scales) @ unit[N_FIXED:]
        logs = {"first_ratio": unit[FIRST]}
        logs |= {"reversion": unit[DRIFT]} if "drift" in self.components else {}
        logs |= {"growth": unit[TREND]} if "trend" in self.components else {}
        if "season" in self.components:
            names = (f"monthly[{name}]" for name in MONTH_NAMES)
            logs |= dict(zip(names, MONTH_EFFECTS @ unit[SEASON], strict=True))
        values = {name: float(np.exp(row @ self.theta)) for name, row in logs.items()}
        jacobian = np.vstack(
            [p * unit[0], (q - 1) * unit[1], gamma * of_gamma]
            + [values[name] * row for name, row in logs.items()]
            + [unit[N_FIXED:] / self.scales[:, None]]
        )
        errors = np.linalg.norm(self.covariance_factor @ jacobian.T, axis=0)
        errors[(jacobian[:, np.isinf(self.errors)] != 0).any(axis=1)] = np.inf
        names = (f"spend[{name}]" for name in self.effects.names)
        return estimates_table(
            self.params | values, dict(zip(names, self.coef, strict=True)), errors
        )

    def read(self, model: BaseEstimator, X: Any) -> DatedAmounts:
        """The columns of X that the model uses."""
        return DatedAmounts.read(
            CustomerTable(X, model), self.effects.features(model, X), self.unit
        )

    def shifted(self, step: Array) -> Self:
        """The fit with ``theta`` moved by ``step``, for the delta method."""
        return replace(self, theta=self.theta + step)

    def multipliers(self, days: Array) -> Array:
        """The trend times the season. Past the end, the trend levels off."""
        years = (days - self.end) / YEAR
        years = np.minimum(years, 0) - _TREND_YEARS * np.expm1(-np.maximum(years, 0) / _TREND_YEARS)
        logs = self.theta[TREND] * years
        if "season" in self.components:
            logs += (MONTH_EFFECTS @ self.theta[SEASON])[months_of(days)]
        return np.exp(logs)

    def persistence(self, days_ahead: Array) -> Array:
        """The part of a level's distance from the long run that is left."""
        return np.exp(-self.level_params.drift * days_ahead / YEAR)

    def log_likelihoods(self, orders: DatedAmounts) -> Array:
        """Each customer's, of shape (n,)."""
        factors = self._factors(orders)
        values = log_densities(self.level_params, orders.intervals, orders.amounts / factors)
        return orders.totals(values - np.log(factors))

    def calibrated(self, orders: DatedAmounts, weights: Array) -> Self:
        """Held to the repeat purchases' own mean, if its one-step forecasts are a tenth above."""
        factors, weights = self._factors(orders), weights[orders.owners] * ~orders.is_first
        means = priors(self.level_params, orders.intervals, orders.amounts / factors)[1] * factors
        ratio = float(weights @ orders.amounts / (weights @ means))
        return replace(self, calibration=ratio) if ratio * _INFLATED < 1 else self

    def levels(self, model: BaseEstimator, X: Any) -> tuple[Array, Array]:
        """Each customer's expected amount at a multiplier of 1: now, and in the long run."""
        orders = self.read(model, X)
        scales = self.calibration * self._scales(orders)
        return self._now(orders)[1] * scales, self.level_params.mean * scales

    def posterior(self, orders: DatedAmounts) -> tuple[Array, Array]:
        """The shape and the rate as in Gamma-Gamma, with the level held over the horizon."""
        ahead = self.horizon * (np.arange(_N_DAYS) + 0.5) / _N_DAYS
        days = orders.ends.max() + 1 + ahead
        weights = self.month_weights[months_of(days)]
        multiplier = self.calibration * np.average(self.multipliers(days), weights=weights)
        w = np.average(self.persistence(ahead), weights=weights * self.multipliers(days))
        k, m = reverted(self.level_params, *self._now(orders), np.array(w))
        return k + 1, k * m * multiplier * self._scales(orders) / self.level_params.p

    def means(self, orders: DatedAmounts) -> Array:
        """The expected amount of an order within the horizon."""
        shape, rate = self.posterior(orders)
        return self.level_params.p * rate / (shape - 1)

    def _scales(self, orders: DatedAmounts) -> Array:
        return np.exp(np.clip((orders.features - self.effects.means) @ self.coef, -150, 150))

    def _factors(self, orders: DatedAmounts) -> Array:
        first = np.where(orders.is_first, np.exp(self.theta[FIRST]), 1)
        return self.multipliers(orders.days) * first * self._scales(orders)[orders.owners]

    def _now(self, orders: DatedAmounts) -> tuple[Array, Array]:
        """The k and m at the end of each history."""
        params, n = self.level_params, orders.counts.size
        k, m = np.full(n, params.k_0), np.full(n, params.mean)
        with_orders = np.flatnonzero(orders.counts)
        for rows in (with_orders[part] for part in chunks(with_orders.size, _CHUNK)):
            some = orders.take(rows)
            last = np.cumsum(some.counts) - 1
            shapes, levels = posteriors(params, some.intervals, some.amounts / self._factors(some))
            w = self.persistence(some.ends - some.days[last])
            k[rows], m[rows] = reverted(params, shapes[last], levels[last], w)
        return k, m


def spend_fit_of(model: Any) -> SpendFit | DynamicSpendFit:
    """The fit of either model of spend."""
    kinds: Any = SpendFit | DynamicSpendFit
    return fit_of(model, kinds, "a fitted model of spend, such as GammaGammaRegressor")
