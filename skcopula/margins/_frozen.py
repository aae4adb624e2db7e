"""A frozen SciPy distribution as a margin."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special, stats

from .._core.inference import summary_table
from .._core.typing import Array
from ._base import Margin, Tails
from ._observations import Observations
from ._parametric import quantile_of_counts


def is_frozen(candidate: Any) -> bool:
    """Whether this is a SciPy distribution with its parameters filled in."""
    return isinstance(getattr(candidate, "dist", None), stats.rv_continuous | stats.rv_discrete)


class Frozen(Margin):
    """A SciPy distribution, used as it is. Its tails are as accurate as SciPy's."""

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
        return bool(np.isfinite(self.distribution.mean()))

    def _settle(self) -> Self:
        if np.ndim(self.distribution.support()[0]) or np.isnan(self.distribution.support()[0]):
            raise ValueError(f"{self!r} is not one valid distribution. Check its parameters.")
        return self

    def _fit(self, data: Observations) -> Self:
        self._settle()
        data.refuse(
            data.exact & (self._log_density(data.lower) == -np.inf),
            f"is impossible under {self!r}. Correct it, or choose another margin.",
        )
        return self

    def _tails(self, x: Array, strict: bool = False) -> Tails:
        if strict and self._discrete:
            x = np.ceil(x) - 1
        with np.errstate(all="ignore"):
            return self.distribution.logcdf(x), self.distribution.logsf(x)

    def _log_density(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            result = (self.distribution.logpmf if self._discrete else self.distribution.logpdf)(x)
        return np.where(np.isinf(x), -np.inf, result)

    def _search(self, z: Array) -> Array:
        """Ask SciPy. Bisecting would make it sum masses up to astronomical values."""
        tail = special.ndtr(-np.abs(z))
        if self._discrete:  # SciPy's discrete quantiles go through 1 - tail
            tail = np.maximum(tail, 1e-15)
        result = np.empty(z.shape)
        with np.errstate(all="ignore"):
            result[z <= 0] = self.distribution.ppf(tail[z <= 0])
            result[z > 0] = self.distribution.isf(tail[z > 0])
        return result

    def _quantile(self, z: Array) -> Array:
        if self._discrete:
            return quantile_of_counts(self, z, *self.distribution.support())
        return self._search(z)

    def _mean(self) -> float:
        return self.distribution.mean() if self._finite_mean else np.inf

    def _summary(self) -> pd.DataFrame:
        values = np.array(list(self.params_.values()), dtype=float)
        return summary_table(list(self.params_), values, 0 * values, ["real"] * values.size)
