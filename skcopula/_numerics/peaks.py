"""The peaks of many functions of one variable, searched together."""

from collections.abc import Callable

import numpy as np

from .._runtime import Array

_GOLDEN = (3 - 5**0.5) / 2


def find_peaks(
    heights: Callable[[Array, Array], Array],
    listed: Array,
    low: Array,
    high: Array,
    tolerance: Array,
) -> tuple[Array, Array]:
    """A local maximum of each ``listed`` function between its bounds, and its height.

    ``heights(which, x)`` evaluates some of them, each at its own x. The method is Brent's.
    """
    low, high, everyone = low.copy(), high.copy(), np.arange(low.size)
    points = np.tile(low + _GOLDEN * (high - low), (3, 1))  # the best three so far, best first
    values = np.tile(heights(listed, points[0]), (3, 1))
    last, before = np.zeros((2, low.size))
    while (own := everyone[np.maximum(high - points[0], points[0] - low) > 2 * tolerance]).size:
        x, least = points[0, own], tolerance[own]
        (near, far), (drop, further) = points[1:, own] - x, values[0, own] - values[1:, own]
        with np.errstate(all="ignore"):
            step = (drop * far**2 - further * near**2) / (2 * (drop * far - further * near))
        below, above = low[own] - x, high[own] - x
        room = np.where(above > -below, above, below)
        # The parabola's step must stay inside, and be under half of the step before last.
        trusted = (np.abs(step) < np.abs(before[own]) / 2) & (below < step) & (step < above)
        before[own] = np.where(trusted, last[own], room)
        step = np.where(trusted, step, _GOLDEN * room)
        cramped = (np.abs(step) < least) | (np.minimum(above - step, step - below) < least)
        last[own] = step = np.where(cramped, np.copysign(least, room), step)

        found = heights(listed[own], x + step)
        better = found > values[0, own]
        edge, rises = np.where(better, x, x + step), better == (step > 0)
        low[own[rises]], high[own[~rises]] = edge[rises], edge[~rises]
        tried, scores = np.vstack([points[:, own], x + step]), np.vstack([values[:, own], found])
        repeats = np.vstack([x != x, tried[1:3] == tried[:2], x != x])
        order = np.argsort(np.where(repeats, np.inf, -scores), axis=0, kind="stable")[:3]
        points[:, own], values[:, own] = (np.take_along_axis(a, order, 0) for a in (tried, scores))
    return points[0], values[0]
