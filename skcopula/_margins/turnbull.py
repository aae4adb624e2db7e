"""Turnbull's (1976) estimate of a distribution from overlapping intervals."""

import numpy as np

from .._runtime import warn_unconverged
from .observations import Observations


def disentangle(data: Observations, *, touching_overlaps: bool) -> Observations:
    """Share the weight among disjoint intervals, by maximum likelihood.

    With ``touching_overlaps``, intervals that share an end share that value, as counts do.
    """
    if data.exact.all():
        return data
    n = data.weights.size
    ends = np.append(data.lower, data.upper)
    # At a tie, closed left ends come first, then right ends, then open left ends.
    closed = data.exact | touching_overlaps
    order = np.lexsort((np.append(np.where(closed, 1, 3), np.full(n, 2)), ends))
    rank = np.argsort(order)
    # The mass can only lie where a left end is followed at once by a right end.
    opens = np.flatnonzero((order[:-1] < n) & (order[1:] >= n))
    first, stop = np.searchsorted(opens, rank[:n]), np.searchsorted(opens, rank[n:])

    mass = np.full(opens.size, 1 / opens.size)
    for _ in range(5000):
        reached = np.append(0, np.cumsum(mass))
        claim = data.weights / (data.total * (reached[stop] - reached[first]))
        change = np.bincount(first, claim, mass.size + 1) - np.bincount(stop, claim, mass.size + 1)
        growth = np.cumsum(change)[:-1]
        mass *= growth
        if growth.max() < 1 + 1e-7:
            break
    if growth.max() > 1 + 1e-4:  # that bounds what the mean log-likelihood lacks of its maximum
        warn_unconverged(
            "Turnbull's estimate", "Round the intervals' ends, or use a parametric margin."
        )
    result = Observations(ends[order[opens]], ends[order[opens + 1]], mass * data.total, data.above)
    return result.subset(mass > 1e-6 * min(1 / data.total, mass.max()))
