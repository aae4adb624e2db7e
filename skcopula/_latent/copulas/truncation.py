"""The conditional distribution of a normal score that is known to lie in an interval."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from ..._runtime import Array
from .protocol import RowwiseConditionals

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
_SMALLEST_TAIL = 1e-16


class TruncatedScores(NamedTuple):
    """For each of n rows, the distribution of Z given lower < Z <= upper."""

    scores: RowwiseConditionals  # before the truncation
    lower: Array  # (n,)
    upper: Array  # (n,)
    above_upper: Array  # (n,): P(Z > upper), before it
    mass: Array  # (n,): P(lower < Z <= upper)

    @classmethod
    def of(cls, scores: RowwiseConditionals, lower: Array, upper: Array) -> Self:
        """Truncate the distributions."""
        above = scores.survival(upper)
        return cls(scores, lower, upper, above, np.maximum(scores.survival(lower) - above, 1e-300))

    def take(self, rows: Array) -> "TruncatedScores":
        """Some rows."""
        return TruncatedScores(self.scores.take(rows), *(part[rows] for part in self[1:]))

    def above(self, z: Array) -> Self:
        """The same, given also Z > z."""
        return self.of(self.scores, np.clip(z, self.lower, self.upper), self.upper)

    def survival(self, z: Array) -> Array:
        """P(Z > z)."""
        above = np.clip((self.scores.survival(z) - self.above_upper) / self.mass, 0, 1)
        return np.where(z <= self.lower, 1.0, above)

    def quantile(self, level: float) -> Array:
        """The z with P(Z <= z) = level."""
        below = 1 - self.above_upper - (1 - level) * self.mass
        z = self.scores.quantile(np.clip(below, _SMALLEST_TAIL, 1 - _SMALLEST_TAIL))
        return np.clip(z, self.lower + 1e-9, self.upper)  # the lower end is another level's

    def expectation(self, function: Callable[[Array], Array]) -> Array:
        """E[function(Z)] for a smooth function, by Gauss-Hermite quadrature in Z's normal score."""
        values = [function(self.quantile(level)) for level in special.ndtr(_NODES)]
        return _WEIGHTS @ values / _WEIGHTS.sum()
