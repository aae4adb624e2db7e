"""A fitted Gamma-Gamma model of spend per purchase."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from ..._runtime import Array, stored
from .._data.tables import CustomerTable, Field, locate
from .diagnostics import estimates_table
from .effects import LogLinearParameter
from .spend_likelihood import dirichlet_terms, log_likelihoods

SPEND_PARAMETERS = ("p", "q", "gamma")
_NEGATIVE = "Spend cannot be negative. Net refunds with summarize_transactions, or set it to 0."


class SpendData(NamedTuple):
    """What the model of spend reads. A value that says nothing of spend is 0.

    Attributes
    ----------
    x, m : ndarray of shape (n,)
        The number of repeat purchases, and their mean amount.
    first : ndarray of shape (n,)
        The amount of the first purchase.
    features : ndarray of shape (n, n_features)
        The coded covariates.
    """

    x: Array
    m: Array
    first: Array
    features: Array

    def take(self, indices: Array) -> "SpendData":
        """The customers at these positions."""
        return SpendData(*(column[indices] for column in self))


@stored("params errors fields from_frame effects first heavy_tailed directions=covariance_factor")
@dataclass(frozen=True, eq=False)
class SpendFit:
    """A fitted Gamma-Gamma model.

    Attributes
    ----------
    params : dict
        p, q and gamma, for raw features of 0.
    errors : ndarray
        The standard errors of ``params``, ``first`` and the raw slopes.
    fields : list of (name, position)
        Where frequency, mean spend and perhaps the first amount are.
    from_frame : bool
        Whether the model was fitted on a frame.
    effects : LogLinearParameter or None
        gamma as a function of the covariates, if there are any.
    first : tuple of float
        The first purchase's shape and its ratio to later ones, if it is modelled.
    heavy_tailed : bool
        Whether the population mean was constrained to the observed one.
    covariance_factor : ndarray or None
        F, with F'F the covariance of the log parameters at the features' means and of the raw
        slopes. Early files do not hold it.
    """

    params: dict[str, float]
    errors: Array
    fields: list[Field]
    from_frame: bool = False
    effects: LogLinearParameter | None = None
    first: tuple[float, ...] = ()
    heavy_tailed: bool = False
    covariance_factor: Array | None = None

    def read(self, model: BaseEstimator, X: Any) -> SpendData:
        """The columns of X that the model uses."""
        table = CustomerTable(X, model)
        features = np.zeros((table.n_rows, 0))
        if self.effects is not None:
            features = self.effects.features(model, X)
        return read_spends(table, locate(model, table, self.fields), features)

    def estimates(self) -> pd.DataFrame:
        """The summary of the parameters and the effects."""
        first, effects = dict(zip(("first_shape", "first_ratio"), self.first, strict=False)), {}
        if self.effects is not None:
            names = [f"spend[{name}]" for name in self.effects.names]
            effects = dict(zip(names, self.effects.coef, strict=True))
        return estimates_table(self.params | first, effects, self.errors)

    def shifted(self, step: Array) -> Self:
        """The fit moved by ``step``, in the coordinates of ``covariance_factor``."""
        n, effects = 3 + len(self.first), self.effects
        values = np.array([*self.params.values(), *self.first]) * np.exp(step[:n])
        if effects is not None:
            effects = replace(
                effects, intercept=effects.intercept + step[2], coef=effects.coef + step[n:]
            )
        params = dict(zip(self.params, values, strict=False))
        return replace(self, params=params, first=tuple(values[3:]), effects=effects)

    def scales(self, features: Array) -> Array:
        """Each customer's gamma."""
        if self.effects is None:
            return np.full(len(features), self.params["gamma"])
        return self.effects.values(features)

    def log_likelihoods(self, spends: SpendData) -> Array:
        """Each customer's log-likelihood, of shape (n,)."""
        return log_likelihoods(spends.m, spends.first, *self._terms(spends))

    def posterior(self, spends: SpendData) -> tuple[Array, Array]:
        """The gamma posterior of each rate nu: (q + p x, gamma + x m), plus any first amount."""
        shapes, amounts = self._terms(spends)
        return shapes.sum(axis=1), amounts.sum(axis=1)

    def means(self, spends: SpendData) -> Array:
        """E[p / nu], the expected spend per purchase. It is inf for a shape of 1 or less."""
        shape, rate = self.posterior(spends)
        with np.errstate(divide="ignore"):
            return self.params["p"] * rate / np.maximum(shape - 1, 0)

    def levels(self, model: BaseEstimator, X: Any) -> tuple[Array, Array]:
        """The expected spend now, and in the long run."""
        return (means := self.means(self.read(model, X))), means

    def multipliers(self, days: Array) -> Array:
        """Spend has no trend or season."""
        return np.ones(days.shape)

    def persistence(self, days_ahead: Array) -> Array:
        """Nor does it drift."""
        return np.ones(days_ahead.shape)

    def _terms(self, spends: SpendData) -> tuple[Array, Array]:
        values = np.array([*self.params.values(), *(self.first or (1, 1))])
        return dirichlet_terms(*spends[:3], values, self.scales(spends.features))


def read_spends(table: CustomerTable, positions: list[int], features: Array) -> SpendData:
    """The customers, from the positions of frequency, mean spend and perhaps the first amount."""
    x, m, first = table.frequency(positions[0]), table.numbers(positions[1]), np.zeros(table.n_rows)
    table.refuse(m < 0, positions[1], _NEGATIVE)
    for position in positions[2:]:
        first = np.nan_to_num(table.numbers(position, allow_missing=True))
        table.refuse(first < 0, position, _NEGATIVE)
    return SpendData(np.where(m > 0, x, 0.0), m, first, features)
