"""Families of continuous distributions."""

from typing import ClassVar

import numpy as np
from scipy import special

from ..._numerics.special import (
    expm1_ratio,
    gamma_quantile,
    log1mexp,
    log1p_ratio,
    log_gamma_tails,
    log_normal_tails,
)
from ..._runtime import Array
from .._base.margin import Tails
from .._base.observations import Observations
from .._base.parametric import Parametric, Params, weighted_moments

_LOG_SQRT_2PI = 0.5 * np.log(2 * np.pi)


class ScaleFamily(Parametric):
    """A family with a scale parameter, whose estimate is 0 if all the data are one value.

    That value is then replaced by two that are very close, and the fit counts as not converged.
    """

    def _estimate(self, data: Observations, fixed: Params) -> tuple[Params, Params, bool]:
        if data.weights.size == 1 and data.exact.all() and len(self._free) > 1:
            half = 1e-6 * (abs(data.lower[0]) or 1.0)
            pair = data.lower[0] + np.array([-half, half])
            data = Observations(pair, pair, np.full(2, data.total / 2), data.above)
            params, errors, _ = super()._estimate(data, fixed)
            return params, dict.fromkeys(errors, np.inf), False
        return super()._estimate(data, fixed)


def _refuse_not_positive(margin: Parametric, data: Observations) -> None:
    data.refuse(
        data.upper <= 0,
        "is impossible under %r, which needs positive values. For a mass at zero wrap it "
        "in Hurdle; otherwise choose another margin.",
        margin,
    )


class Normal(ScaleFamily):
    r"""The normal distribution.

    .. math:: F(x) = \Phi\left(\frac{x - \mu}{\sigma}\right)

    Parameters
    ----------
    mu, sigma : float, optional
        The mean and the standard deviation. Any that is given is held fixed.

    Attributes
    ----------
    params_ : dict
        The parameters by name.

    See Also
    --------
    Logistic : A symmetric family with heavier tails.
    LogNormal : Positive, skewed values.

    References
    ----------
    Johnson, N. L., Kotz, S. and Balakrishnan, N. (1994). *Continuous Univariate Distributions*,
    volume 1, 2nd edition. Wiley.

    Examples
    --------
    >>> from skcopula.margins import Normal
    >>> Normal().fit([1.0, 5.0]).params_
    {'mu': 3.0, 'sigma': 2.0}
    """

    _kinds: ClassVar = {"mu": "real", "sigma": "positive"}
    _location, _unit, _start_is_exact = "mu", "sigma", True

    def __init__(self, mu: float | None = None, sigma: float | None = None):
        self.mu = mu
        self.sigma = sigma

    def _standardise(self, x: Array, p: Params) -> Array:
        return (x - p["mu"]) / p["sigma"]

    def _family_tails(self, x: Array, p: Params) -> Tails:
        return log_normal_tails(self._standardise(x, p))

    def _family_density(self, x: Array, p: Params) -> Array:
        return -0.5 * self._standardise(x, p) ** 2 - (np.log(p["sigma"]) + _LOG_SQRT_2PI)

    def _start(self, x: Array, weights: Array, fixed: Params) -> Params:
        mean, variance = weighted_moments(x, weights)
        return {"mu": mean, "sigma": np.hypot(np.sqrt(variance), mean - fixed.get("mu", mean))}

    def _latent(self, x: Array, strict: bool = False) -> Array:
        return self._standardise(x, self._params)

    def _quantile(self, z: Array) -> Array:
        return self._params["mu"] + self._params["sigma"] * z

    def _mean(self) -> float:
        return self._params["mu"]


class LogNormal(Normal):
    r"""The distribution whose logarithm is normal.

    .. math:: F(x) = \Phi\left(\frac{\log x - \mu}{\sigma}\right), \quad x > 0

    Parameters
    ----------
    mu, sigma : float, optional
        The mean and the standard deviation of the logarithm. Any that is given is held fixed.

    Attributes
    ----------
    params_ : dict
        The parameters by name.

    See Also
    --------
    Gamma : Positive values with a lighter upper tail.
    Hurdle : Adds a mass at zero.

    References
    ----------
    Johnson, N. L., Kotz, S. and Balakrishnan, N. (1994). *Continuous Univariate Distributions*,
    volume 1, 2nd edition. Wiley.

    Examples
    --------
    >>> from skcopula.margins import LogNormal
    >>> print(LogNormal().fit([1, 10, 100]).ppf(0.5).round(3))
    10.0
    """

    _location = None  # type: ignore[assignment]

    def _check_support(self, data: Observations) -> None:
        _refuse_not_positive(self, data)

    def _standardise(self, x: Array, p: Params) -> Array:
        with np.errstate(divide="ignore"):
            return super()._standardise(np.log(np.maximum(x, 0)), p)

    def _family_density(self, x: Array, p: Params) -> Array:
        return np.where(x > 0, super()._family_density(x, p) - np.log(x), -np.inf)

    def _start(self, x: Array, weights: Array, fixed: Params) -> Params:
        return super()._start(np.log(_made_positive(x)), weights, fixed)

    def _quantile(self, z: Array) -> Array:
        return np.exp(super()._quantile(z))

    def _mean(self) -> float:
        return np.exp(self._params["mu"] + self._params["sigma"] ** 2 / 2)


class Gamma(ScaleFamily):
    r"""The gamma distribution, with mean ``shape * scale``.

    With shape :math:`k` and scale :math:`\theta`,

    .. math:: f(x) = \frac{x^{k - 1} e^{-x / \theta}}{\Gamma(k) \theta^k}, \quad x > 0.

    Parameters
    ----------
    shape, scale : float, optional
        Any that is given is held fixed.

    Attributes
    ----------
    params_ : dict
        The parameters by name.

    See Also
    --------
    Exponential : The case of shape 1.
    LogNormal : Positive values with a heavier upper tail.

    References
    ----------
    Johnson, N. L., Kotz, S. and Balakrishnan, N. (1994). *Continuous Univariate Distributions*,
    volume 1, 2nd edition. Wiley.

    Minka, T. P. (2002). *Estimating a Gamma distribution*. Technical report, Microsoft Research.

    Examples
    --------
    >>> from skcopula.margins import Gamma
    >>> round(Gamma(shape=2).fit([2, 4, 12]).params_["scale"], 3)
    3.0
    """

    _kinds: ClassVar = {"shape": "positive", "scale": "positive"}

    def __init__(self, shape: float | None = None, scale: float | None = None):
        self.shape = shape
        self.scale = scale

    def _check_support(self, data: Observations) -> None:
        _refuse_not_positive(self, data)

    def _family_tails(self, x: Array, p: Params) -> Tails:
        return log_gamma_tails(p["shape"], np.maximum(x, 0) / p["scale"])

    def _family_density(self, x: Array, p: Params) -> Array:
        t, shape = x / p["scale"], p["shape"]
        inside = (shape - 1) * np.log(t) - t - (special.gammaln(shape) + np.log(p["scale"]))
        return np.where(x > 0, inside, -np.inf)

    def _start(self, x: Array, weights: Array, fixed: Params) -> Params:
        x = _made_positive(x)
        mean = np.average(x, weights=weights)
        # Minka's (2002) approximation to the MLE, from s = log(mean x) - mean(log x).
        s = max(-np.average(np.log(x / mean), weights=weights), 1e-14) if x.size > 1 else 0.5
        shape = (3 - s + np.sqrt((s - 3) ** 2 + 24 * s)) / (12 * s)
        shape = mean / fixed["scale"] if "scale" in fixed else fixed.get("shape", shape)
        return {"shape": shape, "scale": mean / shape}

    def _quantile(self, z: Array) -> Array:
        result = self._params["scale"] * gamma_quantile(self._params["shape"], z)
        if (far := (np.abs(z) > 37.5) & np.isfinite(z)).any():
            result[far] = self._search_quantile(z[far])
        return result

    def _mean(self) -> float:
        return self._params["shape"] * self._params["scale"]


class Exponential(Parametric):
    r"""The exponential distribution.

    With :math:`\theta` for ``scale``,

    .. math:: F(x) = 1 - e^{-x / \theta}, \quad x \ge 0.

    Parameters
    ----------
    scale : float, optional
        The mean. If given, it is held fixed.

    Attributes
    ----------
    params_ : dict
        The parameter by name.

    See Also
    --------
    Gamma : Adds a shape parameter.

    References
    ----------
    Johnson, N. L., Kotz, S. and Balakrishnan, N. (1994). *Continuous Univariate Distributions*,
    volume 1, 2nd edition. Wiley.

    Examples
    --------
    The last of three waiting times is right-censored at 7.

    >>> import numpy as np
    >>> from skcopula.margins import Exponential
    >>> round(Exponential().fit_intervals([1, 4, 7], [1, 4, np.inf]).mean(), 3)
    6.0
    """

    _kinds: ClassVar = {"scale": "positive"}
    _start_is_exact = True

    def __init__(self, scale: float | None = None):
        self.scale = scale

    def _check_support(self, data: Observations) -> None:
        data.refuse(
            (data.upper < 0) | ((data.upper == 0) & ~data.exact),
            "is impossible under %r, which has no negative values. Choose another margin.",
            self,
        )

    def _family_tails(self, x: Array, p: Params) -> Tails:
        log_sf = -np.maximum(x, 0) / p["scale"]
        return log1mexp(log_sf), log_sf

    def _family_density(self, x: Array, p: Params) -> Array:
        return np.where(x >= 0, -x / p["scale"] - np.log(p["scale"]), -np.inf)

    def _start(self, x: Array, weights: Array, fixed: Params) -> Params:
        return {"scale": np.average(np.maximum(x, 0), weights=weights) or 1e-3}

    def _quantile(self, z: Array) -> Array:
        return -self._params["scale"] * special.log_ndtr(-z)

    def _mean(self) -> float:
        return self._params["scale"]


class Logistic(ScaleFamily):
    r"""The logistic distribution.

    With :math:`s` for ``scale``,

    .. math:: F(x) = \frac{1}{1 + e^{-(x - \mu) / s}}.

    Parameters
    ----------
    mu, scale : float, optional
        The centre and the scale. Any that is given is held fixed.

    Attributes
    ----------
    params_ : dict
        The parameters by name.

    See Also
    --------
    Normal : A symmetric family with lighter tails.

    References
    ----------
    Johnson, N. L., Kotz, S. and Balakrishnan, N. (1995). *Continuous Univariate Distributions*,
    volume 2, 2nd edition. Wiley.

    Examples
    --------
    >>> from skcopula.margins import Logistic
    >>> print(Logistic(mu=10, scale=2).cdf(12).round(3))
    0.731
    """

    _kinds: ClassVar = {"mu": "real", "scale": "positive"}
    _location, _unit = "mu", "scale"

    def __init__(self, mu: float | None = None, scale: float | None = None):
        self.mu = mu
        self.scale = scale

    def _family_tails(self, x: Array, p: Params) -> Tails:
        t = (x - p["mu"]) / p["scale"]
        return special.log_expit(t), special.log_expit(-t)

    def _family_density(self, x: Array, p: Params) -> Array:
        log_cdf, log_sf = self._family_tails(x, p)
        return log_cdf + log_sf - np.log(p["scale"])

    def _start(self, x: Array, weights: Array, fixed: Params) -> Params:
        mean, variance = weighted_moments(x, weights)
        return {"mu": mean, "scale": np.sqrt(3 * variance) / np.pi}

    def _quantile(self, z: Array) -> Array:
        logit = special.log_ndtr(z) - special.log_ndtr(-z)
        return self._params["mu"] + self._params["scale"] * logit

    def _mean(self) -> float:
        return self._params["mu"]


class GEV(ScaleFamily):
    r"""The generalised extreme value distribution.

    .. math:: F(x) = \exp\left(-\left(1 + k \frac{x - \mu}{\sigma}\right)^{-1 / k}\right)

    where the inner bracket is positive. Its limit at :math:`k = 0` is the Gumbel distribution.

    Parameters
    ----------
    k : float, optional
        The shape: positive for a heavy upper tail, and no mean from 1 on. SciPy's ``genextreme``
        has the opposite sign.
    sigma, mu : float, optional
        The scale and the location. Any parameter that is given is held fixed.

    Attributes
    ----------
    params_ : dict
        The parameters by name.

    See Also
    --------
    LogNormal : A skewed family that has all its moments.
    DiscreteParetoIV : Heavy-tailed counts.

    References
    ----------
    Coles, S. (2001). *An Introduction to Statistical Modeling of Extreme Values*. Springer.

    Examples
    --------
    >>> from skcopula.margins import GEV
    >>> print(GEV(k=0.5, sigma=1, mu=0).cdf(2).round(3))
    0.779
    """

    _kinds: ClassVar = {"k": "shape", "sigma": "positive", "mu": "real"}
    _location, _unit = "mu", "sigma"

    def __init__(self, k: float | None = None, sigma: float | None = None, mu: float | None = None):
        self.k = k
        self.sigma = sigma
        self.mu = mu

    def _gumbel(self, x: Array, p: Params) -> Array:
        """The standard Gumbel variate t, for which F(x) = exp(-exp(-t))."""
        return log1p_ratio(p["k"], (x - p["mu"]) / p["sigma"])

    def _family_tails(self, x: Array, p: Params) -> Tails:
        t = self._gumbel(x, p)
        return -np.exp(-t), np.where(t > 40, -t, log1mexp(-np.exp(-t)))

    def _family_density(self, x: Array, p: Params) -> Array:
        t = self._gumbel(x, p)
        return np.where(
            np.isfinite(t), -(1 + p["k"]) * t - np.exp(-t) - np.log(p["sigma"]), -np.inf
        )

    def _start(self, x: Array, weights: Array, fixed: Params) -> Params:
        # Quartiles, because a heavy tail has no moments to match.
        order = np.argsort(x)
        position = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
        low, middle, high = np.interp([0.25, 0.5, 0.75], position, x[order])
        sigma = max((high - low) / 1.57, (middle - x.min()) / 5)
        return {"k": 0.0, "sigma": sigma, "mu": middle - 0.37 * sigma}

    def _quantile(self, z: Array) -> Array:
        with np.errstate(divide="ignore"):
            t = np.where(z > 9, -special.log_ndtr(-z), -np.log(-special.log_ndtr(z)))
        p = self._params
        return p["mu"] + p["sigma"] * expm1_ratio(p["k"], t)

    @property
    def _finite_mean(self) -> bool:
        return self._params["k"] < 1

    def _mean(self) -> float:
        k, sigma, mu = (self._params[name] for name in self._kinds)
        if abs(k) < 1e-8:
            return mu + sigma * np.euler_gamma
        return mu + sigma * np.expm1(special.gammaln(1 - k)) / k if k < 1 else np.inf


def _made_positive(x: Array) -> Array:
    """Replace representative values of 0 or less, as a wide interval has, by a positive one."""
    return np.where(x > 0, x, x[x > 0].min() / 2 if (x > 0).any() else 0.1)
