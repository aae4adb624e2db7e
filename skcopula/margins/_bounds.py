"""The interval of the latent normal variable that a value, or a range of values, implies.

Under a margin with cdf F, the value x implies the interval [Φ⁻¹(F(x-)), Φ⁻¹(F(x))]. It is a point
where F is continuous, and the whole line for a missing value.
"""

import numpy as np
from scipy import special

from .._numerics.tally import cumulative_tails
from .._runtime import Array
from ._base.margin import Margin
from ._base.observations import Observations

_MIN_WIDTH = 1e-5  # a narrower interval is treated as a point, with a relative error of 1e-10
_MAX_SCORE = 1e5


def read_values(margin: Margin, values: Array, n_rows: float) -> tuple[Array, Array, Array, Array]:
    """For each value: the nearest level, its log mass or density, and its two latent bounds.

    A value of probability 0 is treated as missing. ``n_rows`` is the margin's sample size.
    """
    with np.errstate(over="ignore"):
        levels = margin._nearest_level(values)
        log_mass = margin._log_density(levels)
    possible = log_mass > -np.inf
    lower, upper = np.full(values.size, -np.inf), np.full(values.size, np.inf)
    lower[possible], upper[possible] = level_bounds(margin, levels[possible], n_rows)
    return levels, log_mass, lower, upper


def range_bounds(
    margin: Margin, low: Array, high: Array, n_rows: float
) -> tuple[Array, Array] | None:
    """The bounds of one closed range of values, or None if it has probability 0."""
    lower, upper = margin._latent(low, True), margin._latent(high)
    possible = bool(low < high and lower < upper)
    if low == high and margin._log_density(low) > -np.inf:
        possible = not (margin._has_atoms and np.isinf(lower) and lower == upper)
        lower, upper = level_bounds(margin, low, n_rows)
    return clip_bounds(lower, upper) if possible else None


def threshold_score(margin: Margin, threshold: float) -> float:
    """The normal score above which a draw or a prediction exceeds the threshold."""
    low, high = margin._output_limits
    effective = -np.inf if threshold < low else np.inf if threshold >= high else threshold
    return margin._latent(np.array([effective]))[0]


def training_bounds(margin: Margin, data: Observations, n_rows: float) -> tuple[Array, Array]:
    """The bounds of the levels that the margin was fitted to."""
    if not (data.weights.size and margin._uses_ranks):
        return level_bounds(margin, data.lower, n_rows)
    # From the empirical cdf, so that the spacing of the levels has no effect.
    below, above = cumulative_tails(data.weights)
    cuts = special.ndtri(np.minimum(below, above) / below[-1]) * np.where(below < above, 1, -1)
    return clip_bounds(cuts[:-1], cuts[1:])


def level_bounds(margin: Margin, values: Array, n_rows: float) -> tuple[Array, Array]:
    """Latent bounds of values in the support. Any that is a point is finite."""
    with np.errstate(over="ignore", invalid="ignore"):
        lower, upper = margin._bounds(values)
        at_end = (lower == upper) & np.isinf(lower)
        if at_end.any():
            # An end of the support, as of a fitted Uniform, gets the most extreme plotting
            # position. Where instead the tail has underflowed, log f(x) is about -z^2 / 2.
            abs_score = np.sqrt(np.maximum(-2 * margin._log_density(values[at_end]), 0))
            abs_score = np.where(abs_score > 8, abs_score, -special.ndtri(0.5 / (n_rows + 1)))
            lower, upper = lower.copy(), upper.copy()
            lower[at_end] = upper[at_end] = np.copysign(abs_score, lower[at_end])
    return clip_bounds(lower, upper)


def clip_bounds(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Clip finite bounds so that they cannot overflow, and collapse very narrow intervals."""
    lower = np.where(lower == -np.inf, lower, np.clip(lower, -_MAX_SCORE, _MAX_SCORE))
    upper = np.where(upper == np.inf, upper, np.clip(upper, -_MAX_SCORE, _MAX_SCORE))
    narrow = upper - lower < _MIN_WIDTH
    lower[narrow] = upper[narrow] = (lower[narrow] + upper[narrow]) / 2
    return lower, upper
