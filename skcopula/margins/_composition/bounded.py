"""The limits of a column's support, inferred from its data, and a margin that respects them."""

from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from ..._numerics.special import log1mexp, normal_score
from ..._runtime import Array, stored
from .._base.margin import Margin, Tails
from .._base.observations import Observations
from .._base.wrapper import Wrapper
from .._selection.resolve import as_margin
from .mixtures import Tailed

MAX_EXTRAPOLATION = 2.0  # beyond each end of the data, as a multiple of their range
_MIN_EXPECTED_ROWS = 10  # at an empty level, for the column to count as truncated before it
_MASS_BEYOND = 1e-6  # a limit is inferred, so values past it keep this probability


def inflated_ends(data: Observations) -> tuple[bool, bool]:
    """Whether the lowest and the highest value are inflated, as by a floor or a top code.

    With m the largest count of the next three values, an end's count must exceed both 2 m and m + 3
    sqrt(m), which is three Poisson standard deviations.
    """

    def is_inflated(weights: Array) -> bool:
        neighbour = weights[1:4].max(initial=0)
        return bool(
            weights.size > 3 and weights[0] > neighbour + max(neighbour, 3 * np.sqrt(neighbour))
        )

    return is_inflated(data.weights), is_inflated(data.weights[::-1])


def natural_limits(data: Observations) -> tuple[float, float]:
    """The lower and upper limit of the support.

    An end that is inflated or truncated is its own limit. Otherwise the limit is the nearest of 0,
    1 or 100 for a proportion or a percentage, and twice the data's range beyond the end.
    """
    first, last = float(data.lower[0]), float(data.upper[-1])
    low, high = (
        first - MAX_EXTRAPOLATION * (last - first),
        last + MAX_EXTRAPOLATION * (last - first),
    )
    if first >= 0:
        low, high = max(low, 0.0), min([high, *(top for top in (1.0, 100.0) if last <= top)])
    elif last <= 0:
        high = min(high, 0.0)
    at_first, at_last = inflated_ends(data)
    return (
        first if at_first or _is_truncated(data.weights) else low,
        last if at_last or _is_truncated(data.weights[::-1]) else high,
    )


def _is_truncated(weights: Array) -> bool:
    """Whether the trend of the counts predicts many rows at the empty level before the first."""
    if weights.size <= 3:
        return False
    return bool(weights[0] * min(weights[0] / weights[1:4].max(), 1) >= _MIN_EXPECTED_ROWS)


class _TailMap(NamedTuple):
    """A piecewise linear map of one tail's probability, which moves mass inside the limit.

    Attributes
    ----------
    before : ndarray of shape (3,)
        The inner margin's probability beyond the limit, that plus any point mass on the limit, and
        its probability beyond the most extreme observation inside the limit.
    after : ndarray of shape (3,)
        The same three under the bounded margin.
    """

    before: Array
    after: Array

    @classmethod
    def from_probabilities(cls, before: Array) -> "_TailMap":
        excess = before[0] - _MASS_BEYOND if before[2] > before[1] else 0.0
        return cls(before, before - max(excess, 0.0) * np.array([1, 1, 0]))

    def apply(self, log_tail: Array, inverse: bool = False) -> Array:
        """Map log tail probabilities: linearly between the points, and in proportion beyond."""
        old, new = self[::-1] if inverse else self
        if old[0] == new[0]:
            return log_tail
        between = np.log(np.interp(np.exp(log_tail), old, new))
        beyond = log_tail + np.log(new[0] / old[0])
        nearer = np.where(log_tail < np.log(old[2]), between, log_tail)
        return np.where(log_tail < np.log(old[0]), beyond, nearer)

    def log_factors(self) -> Array:
        """The logs of the factors on the density beyond the limit, and just inside it."""
        old, new = self
        if old[0] == new[0]:
            return np.zeros(2)
        return np.log([new[0] / old[0], (new[2] - new[1]) / (old[2] - old[1])])


@stored("_anchors _spikes _before")
class Bounded(Wrapper):
    """A fitted margin whose quantiles stay between ``low`` and ``high``.

    The mass beyond a limit moves to the interval between it and the most extreme observation inside
    it, so the normal scores of the data do not change. A mass of 1e-6 stays beyond, so that values
    there have a finite log density.
    """

    def __init__(self, margin: Any, low: float, high: float):
        self.margin = margin
        self.low = low
        self.high = high

    def _fit(self, data: Observations) -> Self:
        self.margin = as_margin(self.margin)._fit(data)
        return self._wrap(data)

    def _wrap(self, data: Observations) -> Self:
        inner, limits = self._inner, np.array([self.low, self.high])
        self.margin_ = inner.margin_ if isinstance(inner, Tailed) else inner
        inside = data.lower[(data.lower > self.low) & (data.lower < self.high)]
        self._anchors = inside[[0, -1]] if inside.size else limits
        self._spikes = inner._is_mass(limits) & (not inner._discrete)
        below, above = (np.exp(inner._tails(limits, strict)) for strict in (True, False))
        anchored = [np.exp(inner._tails(self._anchors, strict)) for strict in (True, False)]
        self._before = np.array(
            [
                [below[0, 0], (above if self._spikes[0] else below)[0, 0], anchored[0][0, 0]],
                [above[1, 1], (below if self._spikes[1] else above)[1, 1], anchored[1][1, 1]],
            ]
        )
        # An observation on a limit, with no atom there, would get an extreme score. So the mass is
        # not moved, and quantiles are only clipped.
        is_single = (limits == data.lower[[0, -1]]) & np.equal(*inner._bounds(limits))
        self._before[is_single] = 0.0
        return self

    @property
    def _inner(self) -> Margin:
        return self.margin

    @property
    def _tail_maps(self) -> list[_TailMap]:
        return [_TailMap.from_probabilities(before) for before in self._before]

    @property
    def _finite_mean(self) -> bool:
        return True

    @property
    def _uses_ranks(self) -> bool:
        return self._inner._uses_ranks

    @property
    def _output_limits(self) -> tuple[float, float]:
        return self.low, self.high

    def _map_scores(self, z: Array, inverse: bool = False) -> Array:
        result = z.copy()
        for sign, tail_map in zip((1, -1), self._tail_maps, strict=True):
            moves = sign * z < special.ndtri(tail_map.before[2])
            if tail_map.before[0] != tail_map.after[0] and moves.any():
                log_tail = tail_map.apply(special.log_ndtr(sign * z[moves]), inverse)
                result[moves] = sign * normal_score(log_tail, log1mexp(log_tail))
        return result

    def _tails(self, x: Array, strict: bool = False) -> Tails:
        log_cdf, log_sf = self._inner._tails(x, strict)
        low, high = self._tail_maps
        new_cdf, new_sf = low.apply(log_cdf), high.apply(log_sf)
        return (
            np.where(new_sf == log_sf, new_cdf, log1mexp(new_sf)),
            np.where(new_cdf == log_cdf, new_sf, log1mexp(new_cdf)),
        )

    def _log_density(self, x: Array) -> Array:
        result = self._inner._log_density(x)
        ends = zip((-1, 1), (self.low, self.high), self._anchors, self._spikes, strict=True)
        for (sign, limit, anchor, spike), tail_map in zip(ends, self._tail_maps, strict=True):
            beyond, inside = tail_map.log_factors()
            moved = (sign * x > sign * anchor) & ~(spike & (x == limit))
            result = result + np.where(sign * x > sign * limit, beyond, np.where(moved, inside, 0))
        return result

    def _latent(self, x: Array, strict: bool = False) -> Array:
        return self._map_scores(self._inner._latent(x, strict))

    def _bounds(self, x: Array) -> tuple[Array, Array]:
        lower, upper = self._inner._bounds(x)
        return self._map_scores(lower), self._map_scores(upper)

    def _quantile(self, z: Array) -> Array:
        scores, limits = self._map_scores(z, inverse=True), np.array([self.low, self.high], float)
        first, last = self._inner._latent(limits[:1], True), self._inner._latent(limits[1:])
        values = np.where(scores < first, *limits)  # far out, bisection is slow
        if (inside := (scores >= first) & (scores <= last)).any():
            values[inside] = self._inner._quantile(scores[inside])
        return np.clip(values, self.low, self.high)
