"""Margins that a joint fit has corrected by transforming their normal scores."""

from typing import Any

import numpy as np
import pandas as pd

from ..._numerics.curves import Curves
from ..._numerics.special import log_between, log_normal_tails
from ..._runtime import Array, stored
from .._base.margin import Margin, Tails
from .._base.wrapper import Wrapper
from .._continuous.families import Normal


class Rescored(Wrapper):
    """F(x) = Φ(h(Φ⁻¹(G(x)))), for a fitted margin G and an increasing function h."""

    @property
    def _uncorrected(self) -> Margin:
        return self._inner._uncorrected

    def _rescored(self, z: Array) -> Array:
        """h(z)."""
        raise NotImplementedError

    def _unscored(self, z: Array) -> Array:
        """The inverse of h."""
        raise NotImplementedError

    def _log_derivative(self, z: Array) -> Array | float:
        """The log of h'(z)."""
        raise NotImplementedError

    def _latent(self, x: Array, strict: bool = False) -> Array:
        return self._rescored(self._inner._latent(x, strict))

    def _bounds(self, x: Array) -> tuple[Array, Array]:
        lower, upper = self._inner._bounds(x)
        return self._rescored(lower), self._rescored(upper)

    def _tails(self, x: Array, strict: bool = False) -> Tails:
        return log_normal_tails(self._latent(x, strict))

    def _log_density(self, x: Array) -> Array:
        log_density, (lower, upper) = self._inner._log_density(x), self._inner._bounds(x)
        with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
            middle = (lower + upper) / 2
            at_points = (middle**2 - self._rescored(middle) ** 2) / 2 + self._log_derivative(middle)
            new, old = (
                log_between(log_normal_tails(low), log_normal_tails(high))
                for low, high in (map(self._rescored, (lower, upper)), (lower, upper))
            )
            log_ratio = np.where(upper - lower < 1e-5, at_points, new - old)
            return np.where(np.isfinite(log_ratio), log_density + log_ratio, log_density)

    def _quantile(self, z: Array) -> Array:
        return self._inner._quantile(self._unscored(z))

    def _summary(self) -> pd.DataFrame:
        return super()._summary().iloc[:0]  # its rows describe the column before the transformation


@stored("_scores")
class Adjusted(Rescored):
    """F(x) = Φ((Φ⁻¹(G(x)) - m) / s), for a fitted margin G.

    If a column is missing at random but not completely at random, G describes its observed cells
    only. The joint fit estimates the mean m and the standard deviation s of the normal scores over
    all rows. Without ``free_spread``, s = 1.
    """

    def __init__(self, margin: Margin, free_spread: bool = True):
        self.margin = margin
        self.free_spread = free_spread

    def with_scores(self, mean: float = 0.0, scale: float = 1.0) -> "Adjusted":
        """Set m and s."""
        self.margin_ = self.margin
        self._scores = Normal(sigma=None if self.free_spread else 1.0).fit([-1.0, 1.0])
        self._scores.params_ = {"mu": float(mean), "sigma": float(scale)}
        return self

    @property
    def params_(self) -> dict[str, Any]:
        """The inner margin's parameters, with m as ``score_mean`` and s as ``score_spread``."""
        mean, scale = self._scores.params_.values()
        return super().params_ | {"score_mean": mean, "score_spread": scale}

    def _rescored(self, z: Array) -> Array:
        return self._scores._latent(z)

    def _unscored(self, z: Array) -> Array:
        return self._scores._quantile(z)

    def _log_derivative(self, z: Array) -> float:
        return -float(np.log(self._scores.params_["sigma"]))

    def _parametric_parts(self) -> list[Any]:
        return [self._scores]


@stored("_curve")
class Reshaped(Rescored):
    """F(x) = Φ(h(Φ⁻¹(G(x)))), where the curve h makes F the margin that a mixture implies."""

    def __init__(self, margin: Margin):
        self.margin = margin

    def along(self, curve: Curves) -> "Reshaped":
        """Set h, which maps the inner margin's normal scores to this one's."""
        self.margin_, self._curve = self.margin, curve
        return self

    def _rescored(self, z: Array) -> Array:
        return self._curve.at(z.reshape(-1, 1))[0].reshape(z.shape)

    def _unscored(self, z: Array) -> Array:
        return self._curve.inverse(z.reshape(-1, 1)).reshape(z.shape)

    def _log_derivative(self, z: Array) -> Array:
        return np.log(self._curve.at(z.reshape(-1, 1))[1]).reshape(z.shape)
