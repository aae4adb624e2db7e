"""Rising cubic curves on even grids, and their exact inverses."""

import math
from typing import NamedTuple

import numpy as np

from .._runtime import Array, inner_kernel, kernel, stored
from .roots import MAX_ITER, safeguarded_step

_LEAST_SLOPE = 1e-6


@stored("origins steps heights rises")
class Curves(NamedTuple):
    """Curve j has ``heights[j, i]`` at ``origins[j] + i * steps[j]``.

    ``rises`` are its slopes there, for each step. Past its ends it is straight. Arguments have a
    column for each curve.
    """

    origins: Array
    steps: Array
    heights: Array
    rises: Array

    @classmethod
    def through(cls, origins: Array, steps: Array, heights: Array, slopes: Array) -> "Curves":
        """Hermite's cubics, with slopes limited so that they rise (Fritsch and Carlson, 1980)."""
        least = _LEAST_SLOPE * steps[:, None]
        ramp = least * np.arange(heights.shape[1])
        heights = np.maximum.accumulate(heights - ramp, axis=1) + ramp
        gains = np.pad(np.diff(heights, axis=1), ((0, 0), (1, 1)), constant_values=np.inf)
        most = 2.9 * np.minimum(gains[:, 1:], gains[:, :-1])
        return cls(origins, steps, heights, np.clip(slopes * steps[:, None], least, most))

    def take(self, which: list[int]) -> "Curves":
        """Some of the curves."""
        return Curves(*(part[which] for part in self))

    def followed_by(self, others: "Curves", which: Array) -> "Curves":
        """These curves, of which those flagged in ``which`` then pass through the others."""
        heights, slopes = others.at(self.heights.T)
        heights, slopes = np.where(which, heights, self.heights.T), np.where(which, slopes, 1.0)
        slopes = self.rises * slopes.T / self.steps[:, None]
        return Curves.through(self.origins, self.steps, heights.T.copy(), slopes)

    def at(self, x: Array) -> tuple[Array, Array]:
        """The heights and the slopes."""
        heights, slopes = np.empty((2, *x.shape))
        _evaluate(*self, np.array(x, dtype=float, order="C"), heights, slopes)
        return heights, slopes

    def inverse(self, heights: Array) -> Array:
        """Where the curves have these heights."""
        return self.origins + self.steps * _places(*self[2:], np.array(heights, float, order="C"))


@inner_kernel
def height_at(heights: Array, rises: Array, j: int, place: float) -> tuple[float, float]:
    """The height and the rise of curve j, so many steps from its origin."""
    last = heights.shape[1] - 1
    if not 0.0 < place < last:
        end = 0 if place <= 0.0 else last
        return heights[j, end] + (place - end) * rises[j, end], rises[j, end]
    i = int(place)
    t, gain, first = place - i, heights[j, i + 1] - heights[j, i], rises[j, i]
    cubic = first + rises[j, i + 1] - 2.0 * gain
    square = gain - first - cubic
    return (
        heights[j, i] + t * (first + t * (square + t * cubic)),
        first + t * (2.0 * square + 3.0 * t * cubic),
    )


@kernel
def _evaluate(
    origins: Array, steps: Array, heights: Array, rises: Array, x: Array, y: Array, slopes: Array
) -> None:
    for r in range(x.shape[0]):
        for j in range(x.shape[1]):
            y[r, j], rise = height_at(heights, rises, j, (x[r, j] - origins[j]) / steps[j])
            slopes[r, j] = rise / steps[j]


@kernel
def _places(heights: Array, rises: Array, y: Array) -> Array:
    out, last = np.empty(y.shape), heights.shape[1] - 1
    latest, found = np.full(y.shape[1], np.nan), np.empty(y.shape[1])  # cuts repeat down a column
    for r in range(y.shape[0]):
        for j in range(y.shape[1]):
            wanted = y[r, j]
            if not heights[j, 0] < wanted < heights[j, last]:
                end = 0 if wanted <= heights[j, 0] else last
                out[r, j] = end + (wanted - heights[j, end]) / rises[j, end]
                continue
            if wanted != latest[j]:
                low, high = 0, last
                while high - low > 1:
                    middle = (low + high) // 2
                    low, high = (middle, high) if heights[j, middle] <= wanted else (low, middle)
                left, right = float(low), float(high)
                place = low + (wanted - heights[j, low]) / (heights[j, high] - heights[j, low])
                last_step = before_last = math.inf
                for _ in range(MAX_ITER):
                    height, rise = height_at(heights, rises, j, place)
                    left, right = (left, place) if height > wanted else (place, right)
                    step = (wanted - height) / rise
                    if math.fabs(step) < 1e-8:
                        place += step
                        break
                    step = safeguarded_step(place, step, left, right, before_last)
                    place, last_step, before_last = place + step, step, last_step
                latest[j], found[j] = wanted, place
            out[r, j] = found[j]
    return out
