"""A frozen SciPy distribution as a margin."""

import warnings
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special, stats

from ..._numerics.inference import summary_table
from ..._numerics.tally import is_whole
from ..._runtime import Array
from .._base.margin import Margin, Tails
from .._base.observations import Observations
from .._base.parametric import quantile_of_counts


def is_frozen(candidate: Any) -> bool:
    """Whether this is a SciPy distribution with its parameters filled in."""
    return isinstance(getattr(candidate, "dist", None), stats.rv_continuous | stats.rv_discrete)


class Frozen(Margin):
    """A SciPy distribution, used as it is."""

    def __init__(self, distribution: Any):
        self.distribution = distribution

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value}" for name, value in self.params_.items())
        return f"scipy.stats.{self.distribution.dist.name}({values})"

    @property
    def params_(self) -> dict[str, float]:
        """The parameters under SciPy's names."""
        frozen = self.distribution
        names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
        return dict(zip(names, frozen.args, strict=False)) | frozen.kwds

    @property
    def _discrete(self) -> bool:
        return isinstance(self.distribution.dist, stats.rv_discrete)

    @property
    def _finite_mean(self) -> bool:
        with np.errstate(all="ignore"):
            return bool(np.isfinite(self.distribution.mean()))

    def _adopt_fixed_params(self) -> Self:
        lowest = self.distribution.support()[0]
        if np.ndim(lowest) or np.isnan(lowest):
            raise ValueError(f"{self!r} is not one valid distribution. Check its parameters.")
        listed = getattr(self.distribution.dist, "xk", 0)
        if self._discrete and not is_whole(np.append(listed, lowest)).all():
            raise ValueError(f"{self!r} has levels that are not whole numbers. Use Empirical.")
        return self

    def _fit(self, data: Observations) -> Self:
        self._adopt_fixed_params()
        data.refuse(
            data.exact & (self._log_density(data.lower) == -np.inf),
            "is impossible under %r. Correct it, or choose another margin.",
            self,
        )
        return self

    def _tails(self, x: Array, strict: bool = False) -> Tails:
        if strict and self._discrete:
            x = np.ceil(x) - 1
        with np.errstate(all="ignore"):
            tails = self.distribution.logcdf(x), self.distribution.logsf(x)
            for tail, end in zip(tails, self.distribution.support(), strict=True):
                # SciPy's tails often cancel or underflow this far out, but its densities do not.
                if (
                    np.isinf(end)
                    and not self._discrete
                    and (far := ~(tail > -25) & np.isfinite(x)).any()
                ):
                    tail[far] = self._integrated_tail(x[far], np.sign(end))
        return tails

    def _integrated_tail(self, x: Array, direction: float) -> Array:
        """The log tail probability beyond x, by double-exponential (exp-sinh) quadrature.

        The unit of distance is the length over which the density falls by a factor of e.
        """
        step = 1e-6 * np.abs(x - self.distribution.median())
        length = step / np.abs(self._log_density(x + direction * step) - self._log_density(x))
        t = np.arange(-3.6, 4.3, 0.1)
        log_distance = np.pi / 2 * np.sinh(t)
        terms = self._log_density(x[:, None] + direction * length[:, None] * np.exp(log_distance))
        terms = (
            np.nan_to_num(terms, nan=-np.inf, neginf=-np.inf)
            + log_distance
            + np.log(0.05 * np.pi * np.cosh(t))
        )
        return np.nan_to_num(
            special.logsumexp(terms, axis=1) + np.log(length), nan=-np.inf, neginf=-np.inf
        )

    def _log_density(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            result = (self.distribution.logpmf if self._discrete else self.distribution.logpdf)(x)
        return np.where(np.isinf(x), -np.inf, result)

    def _search_quantile(self, z: Array) -> Array:
        """Ask SciPy. Bisecting would make it sum masses up to astronomical values."""
        tail, result = special.ndtr(-np.abs(z)), np.empty(z.shape)
        with (
            np.errstate(all="ignore"),
            warnings.catch_warnings(action="ignore", category=RuntimeWarning),
        ):
            if self._discrete:
                return self._search_counts(z)
            result[z <= 0] = self.distribution.ppf(tail[z <= 0])
            result[z > 0] = self.distribution.isf(tail[z > 0])
        return result

    def _search_counts(self, z: Array) -> Array:
        """Sum masses over a stretch of levels, as SciPy's own search is slow in heavy tails."""
        first, last = self.distribution.ppf([1e-15, 1 - 1e-4])
        if last - first > 2**17:
            return self.distribution.ppf(np.clip(special.ndtr(z), 1e-15, 1 - 1e-12))
        size = last - first + 64
        while size < 2**17 and self.distribution.sf(first + size) > 1e-15:
            size *= 4
        levels = first + np.arange(size + 1)
        masses = self.distribution.pmf(levels[:0:-1])
        above = max(self.distribution.sf(levels[-1]), 0) + np.append(np.cumsum(masses)[::-1], 0)
        return levels[np.minimum(np.searchsorted(-above, -special.ndtr(-z)), levels.size - 1)]

    def _quantile(self, z: Array) -> Array:
        if self._discrete:
            return quantile_of_counts(self, z, *self.distribution.support())
        return self._search_quantile(z)

    def _mean(self) -> float:
        return self.distribution.mean() if self._finite_mean else np.inf

    def _summary(self) -> pd.DataFrame:
        numbers = {name: value for name, value in self.params_.items() if np.ndim(value) == 0}
        values = np.array(list(numbers.values()), dtype=float)
        return summary_table(list(numbers), values, 0 * values, ["real"] * values.size)
