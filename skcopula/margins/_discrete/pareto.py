"""The discrete Pareto IV distribution."""

from collections.abc import Callable
from itertools import pairwise, product
from typing import Any, ClassVar

import numpy as np
from scipy import integrate, special

from ..._numerics.special import expm1_ratio, log1mexp, log1p_ratio
from ..._runtime import Array
from .._base.margin import Tails
from .._base.observations import Observations
from .._base.parameterization import Parameterization
from .._base.parametric import Count, Params

# The optimiser's limits and its grid of starts, in the coordinates of _HazardParameterization.
_LIMITS = {"xi": (-5, 50), "sigma": (-40, 40), "beta": (-7, 2.5), "mu": (-14, 14)}
_GRID: dict[str, Any] = {
    "xi": (-0.1, 0.3, 1.5),
    "beta": np.log([0.1, 0.4, 1, 2.5]),
    "mu": np.log([0.5, 3, 20]),
}


class DiscreteParetoIV(Count):
    r"""The discrete Pareto IV distribution, for heavy-tailed counts from 1 up.

    .. math::
        P(X > k) = \left(1 + \xi \frac{(k + \mu)^\beta - \mu^\beta}{\sigma}\right)^{-1 / \xi},
        \quad k = 0, 1, \dots

    where the bracket is positive, and the limit of that at :math:`\xi = 0`. For a column with
    zeros, wrap it in :class:`Hurdle`.

    Parameters
    ----------
    xi : float, optional
        The tail. Below 0 the counts have an upper end; from ``beta`` up they have no mean.
    sigma, beta : float, optional
        The scale and the power, both positive.
    mu : float, optional
        The offset, 0 or more. Any parameter that is given is held fixed: ``mu=0, beta=1`` is the
        discrete generalised Pareto distribution.

    Attributes
    ----------
    params_ : dict
        The parameters by name. Quite different values can describe nearly the same distribution,
        so compare fits by their probabilities.

    See Also
    --------
    NegativeBinomial : Counts with a geometric tail.
    Hurdle : Adds a mass at zero.

    References
    ----------
    Hitz, A. and Evans, R. (2016). Modeling website visits. arXiv:1611.01024.

    Examples
    --------
    >>> from skcopula.margins import DiscreteParetoIV
    >>> print(DiscreteParetoIV(xi=0.5, sigma=2, beta=1, mu=0).sf(4).round(3))
    0.25
    """

    _kinds: ClassVar = {
        "xi": "shape",
        "sigma": "positive",
        "beta": "positive",
        "mu": "non_negative",
    }
    _lowest = 1

    def __init__(
        self,
        xi: float | None = None,
        sigma: float | None = None,
        beta: float | None = None,
        mu: float | None = None,
    ):
        self.xi = xi
        self.sigma = sigma
        self.beta = beta
        self.mu = mu

    def _family_tails(self, x: Array, p: Params) -> Tails:
        log_sf = -log1p_ratio(p["xi"], _power_difference(p["mu"], x, p["beta"]) / p["sigma"])
        return log1mexp(log_sf), log_sf

    def _family_density(self, x: Array, p: Params) -> Array:
        before, step = (power / p["sigma"] for power in _powers(x, p["mu"], p["beta"]))
        base = 1 + p["xi"] * before
        hazard = log1p_ratio(p["xi"], step / base)
        log_mass = np.log(-np.expm1(-hazard)) - log1p_ratio(p["xi"], before)
        return np.where((base > 0) & (before < np.inf), log_mass, -np.inf)

    def _start(self, x: Array, weights: Array, fixed: Params) -> Params:
        return {"xi": 0.3, "sigma": 1.0, "beta": 1.0, "mu": 1.0}

    def _parameterization(
        self, origin: Params, free: list[str], data: Observations
    ) -> Parameterization:
        return _HazardParameterization(self._kinds, origin, free, data)

    def _starting_points(
        self, parameterization: Parameterization, objective: Callable[[Array], Array]
    ) -> Array:
        """The best point of a grid for each value of the last free shape parameter."""
        assert isinstance(parameterization, _HazardParameterization)
        axes = [
            _GRID.get(name, parameterization.log_hazard + np.array([0.0]))
            for name in parameterization.free
        ]
        if (
            "sigma" in parameterization.free and "xi" not in parameterization.free
        ):  # xi < 0 must not exclude the data
            axes[0] = parameterization.log_hazard - np.array([12, 6, 3, 1, 0])
        grid = np.array(list(product(*axes)), dtype=float)
        values = objective(grid)
        groups = [np.flatnonzero(grid[:, -1] == value) for value in np.unique(grid[:, -1])]
        best_in_group = np.array([group[values[group].argmax()] for group in groups])
        return grid[
            best_in_group[
                np.argsort(-values[best_in_group])[: max(len(parameterization.free) - 1, 1)]
            ]
        ]

    def _estimate(self, data: Observations, fixed: Params) -> tuple[Params, Params, bool]:
        interior = super()._estimate(data, fixed)
        if self.mu is not None or data.screening:  # screening tries mu = 0 as a form of its own
            return interior
        # The search runs in log mu and cannot reach 0, where the maximum often lies.
        boundary = DiscreteParetoIV(self.xi, self.sigma, self.beta, 0.0)._fit(data)
        self.params_ = interior[0]
        if boundary.log_likelihood_ > self._log_likelihood(data) - 1e-4:
            return boundary.params_, boundary._errors | {"mu": np.inf}, boundary.converged_
        return interior

    def _quantile(self, z: Array) -> Array:
        xi, sigma, beta, mu = (self._params[name] for name in self._kinds)
        difference = sigma * expm1_ratio(xi, -special.log_ndtr(-z))
        with np.errstate(over="ignore"):
            x = (
                mu * np.expm1(np.log1p(difference / mu**beta) / beta)
                if mu
                else difference ** (1 / beta)
            )
        return np.maximum(np.ceil(x), 1.0)

    @property
    def _finite_mean(self) -> bool:
        return self._params["xi"] < self._params["beta"]

    def _mean(self) -> float:
        if not self._finite_mean:
            return np.inf
        # The mean is the sum of P(X > k). Far out, that sum is an integral over log k.
        xi, sigma, beta, mu = (self._params[name] for name in self._kinds)
        terms = 2**15
        head = np.exp(self._tails(np.arange(terms, dtype=float))[1]).sum()

        def integrand(log_k: float) -> float:
            if max(beta, 1) * log_k < 600:
                difference = _power_difference(mu, np.exp(log_k), beta) / sigma
                return float(np.exp(log_k - log1p_ratio(xi, difference)))
            if xi <= 0:
                return 0.0
            power = np.logaddexp(0, np.log(xi / sigma) + beta * log_k + log1mexp(-beta * log_k))
            return float(np.exp(log_k - power / xi))

        with np.errstate(all="ignore"):
            edges = np.log(terms - 0.5) + np.append(0, np.geomspace(0.5, 1e6, 22))
            pieces = pairwise(edges)
            return head + sum(integrate.quad(integrand, a, b, full_output=1)[0] for a, b in pieces)


def _powers(x: Array, mu: Any, beta: Any) -> tuple[Array, Array]:
    """The rise of ``(k + mu)**beta`` from k = 0 to x - 1, and from there to x.

    Most points of a finite-difference stencil share their mu and beta, so each pair is done once.
    """
    places: Any = ...
    if np.ndim(mu) == 2 or np.ndim(beta) == 2:
        pairs, places = np.unique(np.ravel(mu + 1j * beta), return_inverse=True)
        mu, beta = pairs.real[:, None], pairs.imag[:, None]
    before, step = _power_difference(mu, x - 1, beta), _power_difference(mu + x - 1, 1.0, beta)
    return before[places], step[places]


def _power_difference(start: Any, step: Any, beta: Any) -> Array:
    """``(start + step)**beta - start**beta``, without cancellation."""
    end = start + step
    return np.where(
        step > 0, -(end**beta) * np.expm1(-beta * np.log1p(np.divide(step, start))), 0.0
    )


class _HazardParameterization(Parameterization):
    """A parameterisation that replaces ``sigma`` with log(-log P(X > pivot)).

    That is the log cumulative hazard at the data's 60% quantile, which the data determine well
    whatever the other parameters are. With ``sigma`` itself the likelihood has a narrow, curved
    ridge. The other coordinates are xi, log beta and log mu.
    """

    def __init__(self, kinds: dict[str, str], origin: Params, free: list[str], data: Observations):
        super().__init__(kinds, origin, free, 1.0)
        x = np.maximum(data.typical(), 1)
        order = np.argsort(x)
        cdf = np.cumsum(data.weights[order]) / data.total
        self.pivot = np.floor(x[order][np.searchsorted(cdf, 0.6)])
        beyond = (data.weights[x > self.pivot].sum() / data.total).clip(0.01, 0.99)
        self.log_hazard = np.log(-np.log(beyond))

    def bounds(self) -> tuple[Array, Array]:
        low, high = np.array([_LIMITS[name] for name in self.free], dtype=float).T
        return low, high

    def encode(self, params: dict[str, float]) -> Array:
        xi, sigma, beta, mu = (params[name] for name in self.kinds)
        with np.errstate(all="ignore"):
            hazard = log1p_ratio(xi, _power_difference(mu, self.pivot, beta) / sigma)
            point = {"xi": xi, "sigma": np.log(hazard), "beta": np.log(beta), "mu": np.log(mu)}
        return np.nan_to_num([point[name] for name in self.free], posinf=40, neginf=-np.inf)

    def decode(self, points: Array) -> dict[str, Any]:
        p: dict[str, Any] = dict(self.origin)
        for name, t in zip(self.free, points.T[:, :, None], strict=True):
            p[name] = t if name == "xi" else np.exp(t)
        if "sigma" in self.free:
            with np.errstate(all="ignore"):
                p["sigma"] = _power_difference(p["mu"], self.pivot, p["beta"]) / expm1_ratio(
                    p["xi"], p["sigma"]
                )
        return p
