"""Continuous margins on discrete columns, and the reverse, so that likelihoods are comparable."""

from typing import Any, Self

import numpy as np

from ..._numerics.tally import is_whole
from ..._runtime import Array, stored
from .._base.lattice import Lattice
from .._base.margin import Tails, log_interval
from .._base.observations import Observations
from .._base.wrapper import Transparent, Wrapper
from .._selection.resolve import as_margin


@stored("_fitted_lattice")
class Rounded(Wrapper):
    """A continuous margin G, rounded to the nearest level of a discrete column.

    P(X = k) = G(k + h / 2) - G(k - h / 2), where h is the spacing of the levels. For whole numbers
    h = 1, or with ``common_step``, the greatest common divisor of their differences.
    """

    def __init__(self, margin: Any, common_step: bool = True):
        self.margin = margin
        self.common_step = common_step

    @property
    def _discrete(self) -> bool:
        return True

    @property
    def _has_atoms(self) -> bool:
        return True

    @property
    def _lattice(self) -> Lattice:
        return getattr(self, "_fitted_lattice", None) or Lattice()

    def _edge(self, x: Array, strict: bool = False) -> Array:
        """Where rounding switches from the levels up to x (or before x) to the next."""
        return self._lattice.value(self._lattice.at_or_below(x, strict) + 0.5)

    def _fit(self, data: Observations) -> Self:
        ends = np.unique(np.concatenate([data.lower, data.upper, [data.above]]))
        self._fitted_lattice = Lattice.through(
            ends[np.isfinite(ends)], self.common_step and bool(data.exact.all())
        )
        above = self._edge(np.array([data.above]))[0]
        cells = data._replace(
            lower=self._edge(data.lower, True), upper=self._edge(data.upper), above=above
        )
        try:
            self.margin_ = as_margin(self.margin)._fit(cells)
        except ValueError:
            as_margin(self.margin)._fit(data)  # raises an error that names the value itself
            raise
        if self.margin_._tails(np.zeros(1))[0][0] == -np.inf:  # a wide cell can reach across zero
            data.refuse(
                data.upper < 0, "is impossible under %r. Choose another margin.", self.margin_
            )
        return self

    def _tails(self, x: Array, strict: bool = False) -> Tails:
        return self._inner._tails(self._edge(x, strict))

    def _log_density(self, x: Array) -> Array:
        inner = self._inner
        mass = log_interval(self._edge(x, True), self._edge(x), inner._tails, inner._log_density)
        return np.where(is_whole(self._lattice.index(x)), mass, -np.inf)

    def _quantile(self, z: Array) -> Array:
        return self._lattice.value(
            np.ceil(self._lattice.index(self._inner._quantile(z)) - 0.5) + 0.0
        )

    def _nearest_level(self, x: Array) -> Array:
        return self._lattice.nearest(x)


@stored("_lattice")
class Binned(Transparent):
    """A discrete margin on a continuous column: f(x) = P(level nearest to x) / width of its bin.

    Tied values are intervals of the latent variable, as they are for a discrete column.
    """

    def __init__(self, margin: Any):
        self.margin = margin

    @property
    def _uses_ranks(self) -> bool:
        return self._inner._uses_ranks

    def _fit(self, data: Observations) -> Self:
        self.margin_ = as_margin(self.margin)._fit(data)
        ends = np.unique(np.append(data.lower, data.upper))
        self._lattice = Lattice.through(ends[np.isfinite(ends)])
        return self

    def _log_density(self, x: Array) -> Array:
        index = np.floor(self._lattice.index(np.clip(x, -1e300, 1e300)) + 0.5)
        width = self._lattice.value(index + 0.5) - self._lattice.value(index - 0.5)
        mass = self._inner._log_density(self._lattice.value(index))
        return mass - np.log(np.where(width > 0, width, self._lattice.step))

    def _is_mass(self, x: Array) -> Array:
        return np.zeros(x.shape, dtype=bool)

    def _bounds(self, x: Array) -> tuple[Array, Array]:
        return self._inner._bounds(self._lattice.nearest(x))

    def _nearest_level(self, x: Array) -> Array:
        return x
