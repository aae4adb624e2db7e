"""Maximum likelihood for a family of distributions, from values or from intervals."""

from collections.abc import Callable
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ..._numerics.inference import standard_errors, summary_table
from ..._numerics.optimize import finite_differences, maximize
from ..._numerics.tally import is_whole
from ..._runtime import Array, chunks, show, stored
from .margin import Margin, Tails, log_likelihood
from .observations import Observations
from .parameterization import Parameterization

Params = dict[str, Any]

_ALLOWED: dict[str, tuple[Callable[[float], bool], str]] = {
    "real": (lambda v: True, "a finite number"),
    "shape": (lambda v: True, "a finite number"),
    "positive": (lambda v: v > 0, "a positive number"),
    "non_negative": (lambda v: v >= 0, "zero or more"),
    "probability": (lambda v: 0 <= v <= 1, "between 0 and 1"),
    "count": (lambda v: v >= 1 and v == int(v), "a whole number, 1 or more"),
}


@stored("params_ log_likelihood_ converged_ _errors")
class Parametric(Margin):
    """A parametric family, fitted by Newton's method on the censored log-likelihood.

    Its formulas broadcast over the parameters, so that one call evaluates all the points of a
    finite-difference Hessian. Standard errors come from the observed information.
    """

    _kinds: ClassVar[dict[str, str]]  # each parameter's kind, a key of _ALLOWED
    _location: ClassVar[str | None] = None  # fitted on centred data, to keep its precision
    _unit: ClassVar[str | None] = None  # the parameter that sets the location's scale
    _start_is_exact: ClassVar[bool] = False  # whether _start is the MLE for uncensored data

    def _family_tails(self, x: Array, p: Params) -> Tails:
        """The logs of F(x) and 1 - F(x) under the parameters ``p``."""
        raise NotImplementedError

    def _family_density(self, x: Array, p: Params) -> Array:
        """The log density or mass at x under the parameters ``p``."""
        raise NotImplementedError

    def _start(self, x: Array, weights: Array, fixed: Params) -> Params:
        """Starting values, such as moment estimates, from a representative x for each interval."""
        raise NotImplementedError

    def _check_support(self, data: Observations) -> None:
        """Refuse observations that no member of the family could produce."""

    def _parameterization(
        self, origin: Params, free: list[str], data: Observations
    ) -> Parameterization:
        return Parameterization(
            self._kinds, origin, free, origin[self._unit] if self._unit else 1.0
        )

    def _starting_points(
        self, parameterization: Parameterization, objective: Callable[[Array], Array]
    ) -> Array:
        """The start, or if the likelihood is 0 there, the best point around it: (m, n_free)."""
        start = parameterization.encode(parameterization.origin)[None]
        if np.isfinite(objective(start)[0]):
            return start
        moves = np.outer([0.5, 1, 2, 4, 8, 16, 64], [1, -1]).reshape(-1, 1, 1) * np.eye(start.size)
        around = np.clip(start + moves.reshape(-1, start.size), *parameterization.bounds())
        return around[[objective(around).argmax()]]

    def _fixed(self) -> Params:
        fixed = {
            name: getattr(self, name) for name in self._kinds if getattr(self, name) is not None
        }
        for name, value in fixed.items():
            allowed, wording = _ALLOWED[self._kinds[name]]
            if not (
                isinstance(value, Real) and np.isfinite(float(value)) and allowed(float(value))
            ):
                raise ValueError(
                    f"{type(self).__name__} has {name}={show(value)}. Make it {wording}, or None "
                    "to estimate it."
                )
        return {n: int(v) if self._kinds[n] == "count" else float(v) for n, v in fixed.items()}

    @property
    def _params(self) -> Params:
        return self.params_ if hasattr(self, "params_") else self._fixed()

    @property
    def _ready(self) -> bool:
        return len(self._params) == len(self._kinds)

    @property
    def _free(self) -> list[str]:
        kinds = self._kinds
        return [name for name in kinds if getattr(self, name) is None and kinds[name] != "count"]

    @property
    def _n_free(self) -> float:
        return len(self._free)

    @property
    def _converged(self) -> bool:
        return getattr(self, "converged_", True)

    def _adopt_fixed_params(self) -> Self:
        self.params_: Params = self._params
        return self

    def _fit(self, data: Observations) -> Self:
        fixed = self._fixed()
        self._check_support(data)
        if self._discrete and data.above < getattr(self, "_lowest", 0):  # no truncation
            data = data._replace(above=-np.inf)
        with np.errstate(all="ignore"):
            params, self._errors, self.converged_ = self._estimate(data, fixed)
            self.params_ = {name: (params | fixed)[name] for name in self._kinds}
            self.log_likelihood_ = self._log_likelihood(data)
        if not self.log_likelihood_ > -np.inf:
            below, above = self._tails(data.upper)[0], self._tails(data.lower, True)[1]
            data.refuse(
                np.where(data.exact, self._log_density(data.lower), below + above) == -np.inf,
                "is impossible under %r. Correct it, or change the fixed parameters.",
                self,
            )
        return self

    def _estimate(self, data: Observations, fixed: Params) -> tuple[Params, Params, bool]:
        """The MLE, the standard errors of its free parameters, and whether the search converged."""
        free, centre = self._free, 0.0
        if self._location:
            centre = float(np.average(data.typical(), weights=data.weights))
            data = data.shifted(-centre)
            fixed = {n: v - centre if n == self._location else v for n, v in fixed.items()}
        params = {
            n: np.asarray(v).item()
            for n, v in self._start(data.typical(), data.weights, fixed).items()
        }
        params |= fixed
        errors, converged = np.full(len(free), np.inf), True
        solved = self._start_is_exact and not fixed and data.exact.all() and data.above == -np.inf
        if not solved:  # a start on the boundary has infinite coordinates
            params |= {name: _interior(params[name], self._kinds[name]) for name in free}
        parameterization = self._parameterization(params, free, data)
        point, objective = parameterization.encode(params), self._objective(parameterization, data)
        if free and np.isfinite(point).all():
            if solved:
                hessian = finite_differences(objective, point)[2]
            else:
                tolerance = (
                    1e-3 / max(data.total, 1e3) if data.screening else min(1e-9, 1e-5 / data.total)
                )
                starts = self._starting_points(parameterization, objective)
                optima = [
                    maximize(objective, start, parameterization.bounds(), tolerance=tolerance)
                    for start in starts[: len(starts) - (data.screening and len(starts) > 1)]
                ]
                point, _, hessian, converged, _ = max(optima, key=lambda optimum: optimum.value)
                params = parameterization.params_at(point)
            errors = standard_errors(-hessian, parameterization.jacobian(point), 3e-7) / np.sqrt(
                data.total
            )
        if self._location:
            params[self._location] += centre
        return params, dict(zip(free, errors.tolist(), strict=True)), converged

    def _objective(
        self, parameterization: Parameterization, data: Observations
    ) -> Callable[[Array], Array]:
        """A function from points of shape (m, n_free) to their m mean log-likelihoods per row."""

        def at(params: Params) -> Array:
            return log_likelihood(
                data,
                lambda x, strict=False: self._tails_under(x, strict, params),
                lambda x: self._family_density(x, params),
                smooth=not self._discrete,
            )

        def objective(points: Array) -> Array:
            parts = chunks(len(points), 100_000 // data.weights.size)
            values = np.concatenate([at(parameterization.decode(points[part])) for part in parts])
            return np.where(values < np.inf, values / data.total, -np.inf)

        return objective

    def _tails_under(self, x: Array, strict: bool, p: Params) -> Tails:
        return self._family_tails(x, p)

    def _tails(self, x: Array, strict: bool = False) -> Tails:
        with np.errstate(all="ignore"):
            return self._tails_under(x, strict, self._params)

    def _log_density(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(np.isinf(x), -np.inf, self._family_density(x, self._params))

    def _parametric_parts(self) -> list[Any]:
        return [self] if self._free else []

    def _summary(self) -> pd.DataFrame:
        params, errors = self._params, getattr(self, "_errors", {})
        links = {"positive": "positive", "non_negative": "positive", "probability": "probability"}
        return summary_table(
            list(params),
            np.array(list(params.values())),
            np.array([errors.get(name, 0.0) for name in params]),
            [links.get(self._kinds[name], "real") for name in params],
        )


class Count(Parametric):
    """A family on the whole numbers from ``_lowest`` up."""

    _lowest: ClassVar[int] = 0

    @property
    def _discrete(self) -> bool:
        return True

    def _highest(self, p: Params) -> float:
        return np.inf

    def _check_support(self, data: Observations) -> None:
        highest = self._highest(self._fixed())
        span = f"from {self._lowest} " + ("up" if highest == np.inf else f"to {highest}")
        zeros = " To allow zeros, wrap it in Hurdle." if self._lowest else ""
        data.refuse(
            np.maximum(np.ceil(data.lower), self._lowest) > np.minimum(data.upper, highest),
            f"is impossible under %r, which covers the whole numbers {span}. Correct it, or "
            f"choose another margin.{zeros}",
            self,
        )

    def _tails_under(self, x: Array, strict: bool, p: Params) -> Tails:
        k = np.ceil(x) - 1 if strict else np.floor(x)
        below, above = k < self._lowest, k >= self._highest(p)
        log_cdf, log_sf = self._family_tails(np.where(below | above, self._lowest, k), p)
        return (
            np.where(below, -np.inf, np.where(above, 0.0, log_cdf)),
            np.where(above, -np.inf, np.where(below, 0.0, log_sf)),
        )

    def _log_density(self, x: Array) -> Array:
        possible = is_whole(x) & (x >= self._lowest) & (x <= self._highest(self._params))
        return np.where(
            possible, super()._log_density(np.where(possible, x, self._lowest)), -np.inf
        )

    def _quantile(self, z: Array) -> Array:
        return quantile_of_counts(self, z, self._lowest, self._highest(self._params))


def quantile_of_counts(margin: Margin, z: Array, lowest: float, highest: float) -> Array:
    """Quantiles at normal scores z, from a table of the cdf; by bisection beyond the table."""
    result = np.where(z > 0, highest, float(lowest))
    finite = np.flatnonzero(np.isfinite(z))
    if finite.size:
        z = z[finite]
        first, last = np.clip(
            margin._search_quantile(np.array([z.min(), z.max()])), -(2.0**52), 2.0**52
        )
        levels = np.arange(first, min(last, first + max(4096, z.size)) + 1)
        offset = np.searchsorted(margin._latent(levels), z)
        result[finite] = first + offset
        if (beyond := offset == levels.size).any():
            result[finite[beyond]] = margin._search_quantile(z[beyond])
    return result


def weighted_moments(x: Array, weights: Array) -> tuple[float, float]:
    """The mean and the maximum-likelihood variance."""
    mean = np.average(x, weights=weights)
    return float(mean), float(np.average((x - mean) ** 2, weights=weights))


def _interior(value: float, kind: str) -> float:
    if kind == "probability":
        return min(max(value, 1e-3), 1 - 1e-3)
    return 1.0 if kind == "positive" and not 0 < value < np.inf else value
