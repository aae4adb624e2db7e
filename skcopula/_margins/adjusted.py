"""An automatic margin, corrected for observed cells that are not typical of their column."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._numerics.special import log_between
from .._runtime import Array, stored
from .base import Margin, Tails
from .continuous import Normal
from .wrapper import Wrapper


@stored("_scores")
class Adjusted(Wrapper):
    """A fitted margin under which the column's normal scores have a free mean and spread.

    Those two are all that a joint fit needs to move, however many levels or knots the margin has.
    """

    def __init__(self, margin: Margin, free_spread: bool = True):
        self.margin = margin
        self.free_spread = free_spread

    def moved_to(self, mean: float = 0.0, spread: float = 1.0) -> "Adjusted":
        """Set the scores' mean and spread."""
        self.margin_ = self.margin
        self._scores = Normal(sigma=None if self.free_spread else 1.0).fit([-1.0, 1.0])
        self._scores.params_ = {"mu": float(mean), "sigma": float(spread)}
        return self

    @property
    def params_(self) -> dict[str, Any]:
        """The inner margin's parameters, and the mean and spread of its scores."""
        mean, spread = self._scores.params_.values()
        return super().params_ | {"score_mean": mean, "score_spread": spread}

    def _latent(self, x: Array, strict: bool = False) -> Array:
        return self._scores._latent(self._inner._latent(x, strict))

    def _bounds(self, x: Array) -> tuple[Array, Array]:
        lower, upper = self._inner._bounds(x)
        return self._scores._latent(lower), self._scores._latent(upper)

    def _tails(self, x: Array, strict: bool = False) -> Tails:
        z = self._latent(x, strict)
        return special.log_ndtr(z), special.log_ndtr(-z)

    def _log_density(self, x: Array) -> Array:
        own, (lower, upper) = self._inner._log_density(x), self._inner._bounds(x)
        with np.errstate(invalid="ignore"):
            new, old = (
                np.where(
                    upper - lower < 1e-5,
                    law._log_density((lower + upper) / 2),
                    log_between(law._tails(lower), law._tails(upper)),
                )
                for law in (self._scores, Normal(0, 1))
            )
            return np.where(np.isfinite(new - old), own + new - old, own)

    def _quantile(self, z: Array) -> Array:
        return self._inner._quantile(self._scores._quantile(z))

    def _tunable(self) -> list[Any]:
        return [self._scores]

    def _summary(self) -> pd.DataFrame:
        return super()._summary().iloc[:0]  # its rows describe the observed cells, not the column
