"""The beta distribution, for proportions and percentages."""

from typing import ClassVar

import numpy as np
from scipy import special

from ..._numerics.special import beta_quantile, log_beta_tails
from ..._runtime import Array
from .._base.margin import Tails
from .._base.observations import Observations
from .._base.parametric import Params, weighted_moments
from .families import ScaleFamily


class Beta(ScaleFamily):
    r"""The beta distribution between two known ends.

    With :math:`u = (x - \mathrm{low}) / (\mathrm{high} - \mathrm{low})` between 0 and 1,

    .. math::
        f(x) = \frac{u^{\alpha - 1} (1 - u)^{\beta - 1}}
                    {B(\alpha, \beta) (\mathrm{high} - \mathrm{low})}.

    A value exactly on an end has no finite density. For a mass at 0 use ``Hurdle(Beta())``, and for
    a mass at 1 censor a wider one: ``Censored(Beta(high=1.5), upper=1)``.

    Parameters
    ----------
    alpha, beta : float, optional
        The shapes. Any that is given is held fixed.
    low, high : float, default=0, 1
        The ends, which are never estimated. For percentages, pass ``high=100``.

    Attributes
    ----------
    params_ : dict
        The parameters by name.

    See Also
    --------
    Uniform : The case of both shapes 1, whose ends can be estimated.
    BetaBinomial : Counts out of a known number of trials.

    References
    ----------
    Johnson, N. L., Kotz, S. and Balakrishnan, N. (1995). *Continuous Univariate Distributions*,
    volume 2, 2nd edition. Wiley.

    Examples
    --------
    >>> from skcopula.margins import Beta
    >>> Beta(2, 6, high=100).mean()
    25.0
    """

    _kinds: ClassVar = {"alpha": "positive", "beta": "positive", "low": "real", "high": "real"}

    def __init__(
        self, alpha: float | None = None, beta: float | None = None, low: float = 0, high: float = 1
    ):
        self.alpha = alpha
        self.beta = beta
        self.low = low
        self.high = high

    def _fixed(self) -> Params:
        if self.low is None or self.high is None:
            raise ValueError(f"{self!r} does not estimate its ends. Give low and high as numbers.")
        fixed = super()._fixed()
        if fixed["low"] >= fixed["high"]:
            raise ValueError(f"{self!r} is empty. Make low less than high.")
        return fixed

    def _check_support(self, data: Observations) -> None:
        data.refuse(
            (data.upper < self.low) | (data.lower > self.high),
            f"is impossible under %r, which runs from {self.low} to {self.high}. Set low and "
            "high, such as high=100 for percentages.",
            self,
        )
        data.refuse(
            (data.upper == self.low) | (data.lower == self.high),
            "is on an end of %r, where no density is finite and positive. For a mass at 0 "
            "wrap it in Hurdle. For one at the top, censor a wider Beta, as in "
            "Censored(Beta(high=1.5), upper=1). A density's margins='auto' keeps both.",
            self,
        )

    def _rescaled(self, x: Array, p: Params) -> tuple[Array, Array]:
        """The position u of x between the ends, and 1 - u without cancellation."""
        x, width = np.clip(x, p["low"], p["high"]), p["high"] - p["low"]
        return (x - p["low"]) / width, (p["high"] - x) / width

    def _family_tails(self, x: Array, p: Params) -> Tails:
        return log_beta_tails(p["alpha"], p["beta"], *self._rescaled(x, p))

    def _family_density(self, x: Array, p: Params) -> Array:
        u, complement = self._rescaled(x, p)
        inside = (p["alpha"] - 1) * np.log(u) + (p["beta"] - 1) * np.log(complement)
        constant = special.betaln(p["alpha"], p["beta"]) + np.log(p["high"] - p["low"])
        return np.where((u > 0) & (complement > 0), inside - constant, -np.inf)

    def _start(self, x: Array, weights: Array, fixed: Params) -> Params:
        mean, variance = weighted_moments(
            np.clip(self._rescaled(x, fixed)[0], 1e-9, 1 - 1e-9), weights
        )
        concentration = max(mean * (1 - mean) / variance - 1, 0.05) if variance > 0 else 2.0
        return {"alpha": mean * concentration, "beta": (1 - mean) * concentration}

    def _quantile(self, z: Array) -> Array:
        alpha, beta, low, high = (self._params[name] for name in self._kinds)
        return beta_quantile(alpha, beta, z, low, high)

    def _mean(self) -> float:
        alpha, beta, low, high = (self._params[name] for name in self._kinds)
        return low + (high - low) * alpha / (alpha + beta)
