"""The Pareto/NBD model."""

from typing import Any, Self

import numpy as np

from .._runtime.typing import Array
from ._forecasts import pareto_masses, pareto_more_than
from ._likelihood import PARETO
from ._purchase_model import SHARED_DOC, PurchaseModel


class ParetoNBDRegressor(PurchaseModel):
    __doc__ = (
        """Purchases by customers who may leave, unseen, at any time.

    A customer buys at a rate that is gamma (``r``, ``alpha``), and leaves at a rate that is gamma
    (``s``, ``beta``). As in Fader and Hardie (2007), covariates z replace ``alpha`` with
    ``alpha * exp(-purchase_coef_ @ z)`` and ``beta`` with ``beta * exp(-dropout_coef_ @ z)``. A
    positive dropout coefficient therefore means leaving sooner.
"""
        + SHARED_DOC
    )

    _model = PARETO
    _param_names = ("r", "alpha", "s", "beta")
    _effect_sets = (("purchase", 1, -1), ("dropout", 3, -1))
    _time_slots = (1, 3)

    @classmethod
    def from_params(
        cls,
        r: float,
        alpha: float,
        s: float,
        beta: float,
        *,
        purchase_coef: Any = None,
        dropout_coef: Any = None,
        **params: Any,
    ) -> Self:
        """Build a fitted model from known values.

        Parameters
        ----------
        r, alpha, s, beta : float
            The parameters.
        purchase_coef, dropout_coef : dict or array-like, optional
            The effects of numeric covariates: a dict by column, or values in the order of
            ``purchase_covariates`` and ``dropout_covariates``.
        **params
            Passed to the constructor.

        Returns
        -------
        self
        """
        return cls._from_values([r, alpha, s, beta], purchase_coef, dropout_coef, params)

    def _dropout_state(self, rows: Array, third: Array, fourth: Array) -> tuple[Array, Array]:
        return third, fourth + rows[:, 2]

    def _masses(self, state: Array, most: int) -> Array:
        return pareto_masses(state, most)

    def _more_than(self, state: Array, counts: Array) -> Array:
        return pareto_more_than(state, counts)

    def _draw_dropout(
        self, third: Array, fourth: Array, rng: np.random.Generator
    ) -> tuple[Any, Any]:
        with np.errstate(over="ignore"):
            return fourth * np.expm1(rng.exponential(size=third.size) / third), np.inf
