"""The uniform distribution, whose likelihood is not smooth enough for Newton's method."""

from typing import Any, ClassVar

import numpy as np
from scipy import optimize, special

from ..._numerics.inference import standard_errors
from ..._runtime import Array
from .._base.margin import Tails, log_likelihood
from .._base.observations import Observations
from .._base.parametric import Parametric, Params


class Uniform(Parametric):
    r"""The uniform distribution.

    With :math:`a` for ``low`` and :math:`b` for ``high``,

    .. math:: F(x) = \frac{x - a}{b - a}, \quad a \le x \le b.

    Parameters
    ----------
    low, high : float, optional
        The ends. Any that is given is held fixed.

    Attributes
    ----------
    params_ : dict
        The parameters by name.

    See Also
    --------
    Beta : Other shapes between two known ends.

    References
    ----------
    Johnson, N. L., Kotz, S. and Balakrishnan, N. (1995). *Continuous Univariate Distributions*,
    volume 2, 2nd edition. Wiley.

    Pratt, J. W. (1981). Concavity of the log likelihood. *Journal of the American Statistical
    Association*, 76(373), 103-106.

    Examples
    --------
    >>> from skcopula.margins import Uniform
    >>> Uniform().fit([2, 3, 7]).params_
    {'low': 2.0, 'high': 7.0}
    """

    _kinds: ClassVar = {"low": "real", "high": "real"}

    def __init__(self, low: float | None = None, high: float | None = None):
        self.low = low
        self.high = high

    def _fixed(self) -> Params:
        fixed = super()._fixed()
        if fixed.get("low", -np.inf) >= fixed.get("high", np.inf):
            raise ValueError(f"{self!r} is empty. Make low less than high.")
        return fixed

    def _check_support(self, data: Observations) -> None:
        fixed = self._fixed()
        data.refuse(
            (data.upper < fixed.get("low", -np.inf)) | (data.lower > fixed.get("high", np.inf)),
            "is impossible under %r. Correct it, or widen the fixed ends.",
            self,
        )

    def _family_tails(self, x: Array, p: Params) -> Tails:
        x, width = np.clip(x, p["low"], p["high"]), p["high"] - p["low"]
        return np.log((x - p["low"]) / width), np.log((p["high"] - x) / width)

    def _family_density(self, x: Array, p: Params) -> Array:
        return np.where((x >= p["low"]) & (x <= p["high"]), -np.log(p["high"] - p["low"]), -np.inf)

    def _estimate(self, data: Observations, fixed: Params) -> tuple[Params, Params, bool]:
        ends = np.append(data.lower, data.upper)
        ends = ends[np.isfinite(ends)]
        span = float(np.ptp(ends)) or 1e-6 * (abs(ends[0]) or 1.0)
        # Every interval must overlap the support, so the ends can only lie outside these.
        inner = {
            "low": min(data.upper.min(), ends.max()),
            "high": max(data.lower.max(), ends.min()),
        }
        if data.exact.all():
            params = {name: float(end) for name, end in inner.items()} | fixed
            converged = params["low"] < params["high"]
            if not converged:
                params = {"low": params["low"] - span, "high": params["high"] + span} | fixed
        else:
            params = self._search_ends(data, inner, fixed, span)
            converged = params["high"] - params["low"] < 1e5 * span
        return params, self._end_errors(data, params), converged

    def _search_ends(self, data: Observations, inner: Params, fixed: Params, span: float) -> Params:
        """The MLE from intervals, by nested line searches, which need no derivatives.

        The log-likelihood is concave in the slope and intercept of the cdf (Pratt, 1981). So it is
        unimodal along any line, and so is its profile over the other end.
        """

        def best(name: str, known: Params, limit: float) -> tuple[float, Params]:
            def at(end: float) -> tuple[float, Params]:
                params = known | {name: float(end)}
                if name == "low":
                    return best("high", params, max(inner["high"], end))
                value = self._log_likelihood_under(data, params) if params["low"] < end else -np.inf
                return (value if value > -1e300 else -1e300), params

            if name in fixed:
                return at(fixed[name])
            outward = span if name == "high" else -span
            optimum = optimize.minimize_scalar(
                lambda t: -at(limit + outward * np.expm1(t))[0],
                bounds=(0, 14),
                options={"xatol": 1e-11},
            )
            return max(
                at(limit), at(limit + outward * np.expm1(optimum.x)), key=lambda pair: pair[0]
            )

        return best("low", {}, min(inner["low"], fixed.get("high", np.inf)))[1]

    def _log_likelihood_under(self, data: Observations, p: Params) -> float:
        tails, density = self._family_tails, self._family_density
        return float(
            log_likelihood(data, lambda x: tails(x, p), lambda x: density(x, p), smooth=True)
        )

    def _end_errors(self, data: Observations, p: Params) -> Params:
        """Standard errors from the outer product of scores, as kinks make the Hessian useless."""
        width = p["high"] - p["low"]
        if data.exact.any():  # an end is then an extreme order statistic, off by about one spacing
            return dict.fromkeys(self._free, width / data.total)
        u = np.clip((np.stack([data.lower, data.upper]) - p["low"]) / width, 0, 1)
        cdf_gradients = np.stack([u - 1, -u]) * ((u > 0) & (u < 1)) / width
        scores = ((cdf_gradients[:, 1] - cdf_gradients[:, 0]) / (u[1] - u[0]))[
            [n in self._free for n in self._kinds]
        ]
        information = (scores * data.weights) @ scores.T
        errors = standard_errors(information, np.eye(len(scores)), 1e-9 / width**2)
        return dict(zip(self._free, errors.tolist(), strict=True))

    def _parametric_parts(self) -> list[Any]:
        return []  # a gradient search cannot cross the kinks

    def _quantile(self, z: Array) -> Array:
        low, high = self._params["low"], self._params["high"]
        inward = (high - low) * special.ndtr(-np.abs(z))
        return np.where(z < 0, low + inward, high - inward)

    def _mean(self) -> float:
        return (self._params["low"] + self._params["high"]) / 2
