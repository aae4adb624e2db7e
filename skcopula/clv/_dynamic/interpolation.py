"""Interpolating a cumulative forecast between a few of the days on which it is wanted.

The curve is smooth between the days on which a rate multiplier changes, on a scale that grows with
the time since the forecast origin. On each such piece it is computed at four of the days, near the
Chebyshev points, and a cubic through those gives the rest.
"""

import numpy as np

from ..._runtime import Array

_KNOTS = np.array([0.0, 0.25, 0.75, 1.0])
_GROWTH = 1.15  # of the time since the origin, over one piece


def smooth_pieces(days: Array, breaks: Array, origin: float) -> Array:
    """The four knots, as indices into ``days``, of each piece after ``origin`` that has more."""
    n_steps = np.log(max(days[-1] - origin, 1.0)) / np.log(_GROWTH)
    edges = np.union1d(origin + _GROWTH ** np.arange(n_steps + 1), breaks[breaks > origin])
    first, last = np.searchsorted(days, edges[:-1]), np.searchsorted(days, edges[1:], "right") - 1
    pieces = first[:, None] + np.round((last - first)[:, None] * _KNOTS).astype(np.intp)
    return pieces[last - first >= _KNOTS.size]


def knots_of(pieces: Array, n_days: int) -> Array:
    """The indices of all days that are not interpolated."""
    is_knot = np.ones(n_days, dtype=bool)
    for piece in pieces:
        is_knot[piece[0] : piece[-1]] = False
        is_knot[piece] = True
    return np.flatnonzero(is_knot)


def interpolate(pieces: Array, days: Array, values: Array) -> Array:
    """The values, with those between each piece's knots filled in."""
    values = values.copy()
    for piece in pieces:
        inside, start = slice(piece[0] + 1, piece[-1]), values[piece[0]]
        cubic = np.polynomial.Polynomial.fit(days[piece], values[piece] - start, _KNOTS.size - 1)
        values[inside] = start + cubic(days[inside])
    return values
