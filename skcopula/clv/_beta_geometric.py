"""The BG/NBD model and its modified form."""

from typing import Any, Self

import numpy as np
from scipy import special

from .._numerics.special import log_rising
from .._runtime.typing import Array
from ._likelihood import BG, MODIFIED_BG
from ._purchase_model import SHARED_DOC, PurchaseModel

_COVARIATES_DOC = """
    As in Fader and Hardie (2007), covariates z replace ``alpha`` with
    ``alpha * exp(-purchase_coef_ @ z)``, ``a`` with ``a * exp(dropout_coef_[0] @ z)`` and ``b``
    with ``b * exp(dropout_coef_[1] @ z)``.
"""


class _BetaGeometric(PurchaseModel):
    _param_names = ("r", "alpha", "a", "b")
    _effect_sets = (("purchase", 1, -1), ("dropout_a", 2, 1), ("dropout_b", 3, 1))
    _time_slots = (1,)

    @classmethod
    def from_params(
        cls,
        r: float,
        alpha: float,
        a: float,
        b: float,
        *,
        purchase_coef: Any = None,
        dropout_coef: Any = None,
        **params: Any,
    ) -> Self:
        """Build a fitted model from known values.

        Parameters
        ----------
        r, alpha, a, b : float
            The parameters.
        purchase_coef : dict or array-like, optional
            The effects of numeric covariates: a dict by column, or values in the order of
            ``purchase_covariates``.
        dropout_coef : dict or array-like of shape (2, n_covariates), optional
            Likewise, with an effect on ``a`` and one on ``b`` for each covariate.
        **params
            Passed to the constructor.

        Returns
        -------
        self
        """
        return cls._from_values([r, alpha, a, b], purchase_coef, dropout_coef, params)

    def _dropout_state(self, rows: Array, third: Array, fourth: Array) -> tuple[Array, Array]:
        return third, fourth + rows[:, 0] + (self._model == MODIFIED_BG)

    def _masses(self, state: Array, most: int) -> Array:
        # n purchases: exactly n fall due and the customer stays, or more do and they leave at n.
        shape, scale, a, b, t = state.T[:, :, None]
        n, z = np.arange(most + 1.0), t / (scale + t)
        log_due = log_rising(shape, n) - special.gammaln(n + 1) - shape * np.log1p(t / scale)
        masses = np.exp(log_due + special.xlogy(n, z) + log_rising(b, n) - log_rising(a + b, n))
        masses[:, 1:] += _more_than(shape, z, a, b, n[:-1]) * a / (a + b + n[:-1])
        return masses

    def _more_than(self, state: Array, counts: Array) -> Array:
        shape, scale, a, b, t = state.T
        return _more_than(shape, t / (scale + t), a, b, counts)

    def _draw_dropout(
        self, third: Array, fourth: Array, rng: np.random.Generator
    ) -> tuple[Any, Any]:
        chances = rng.geometric(np.maximum(rng.beta(third, fourth), 1e-15))
        return np.inf, chances - (self._model == MODIFIED_BG)


def _more_than(shape: Array, z: Array, a: Array, b: Array, n: Array) -> Array:
    """More than n purchases fall due, and the customer stays through the first n."""
    return special.betainc(n + 1, shape, z) * np.exp(log_rising(b, n) - log_rising(a + b, n))


class BGNBDRegressor(_BetaGeometric):
    __doc__ = (
        """Purchases by customers who may leave, unseen, after each repeat purchase.

    A customer buys at a rate that is gamma (``r``, ``alpha``), and leaves with a probability that
    is beta (``a``, ``b``). One who has not yet bought again is therefore certain to be alive.
"""
        + _COVARIATES_DOC
        + SHARED_DOC
    )

    _model = BG


class MBGNBDRegressor(_BetaGeometric):
    __doc__ = (
        """The BG/NBD model, except that customers may also leave after their first purchase.

    A customer buys at a rate that is gamma (``r``, ``alpha``), and leaves with a probability that
    is beta (``a``, ``b``).
"""
        + _COVARIATES_DOC
        + SHARED_DOC
    )

    _model = MODIFIED_BG
