"""The observed range and precision of a column, which tell extrapolation from interpolation."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._numerics.decimals import count_decimals
from .._numerics.tally import is_whole
from .._runtime import Array, stored
from ._base.margin import Margin
from ._composition.bounded import MAX_EXTRAPOLATION
from ._robust_tails import RobustTail, robust_tails

_MIN_SLACK = 0.1  # as a fraction of the range
_OUTLIER_LEVEL = 1e-3  # the probability that a new sample of the same size has a value so extreme


@stored("low high stretch=tail_widths automatic decimals noise robust_tails")
@dataclass
class Extent:
    """The observed range and precision of a column. The defaults stand for an unseen column.

    Attributes
    ----------
    low, high : float
        The smallest and the largest value.
    tail_widths : tuple of two floats
        The distance that the last few observations span at each end, in the column's units.
    automatic : bool
        Whether the margin was chosen from the data.
    decimals : int or None
        The decimal places of the values, to which draws and quantiles are rounded. None for no
        rounding.
    noise : float
        The largest relative error with which the values have those decimals, as from float32.
    robust_tails : tuple of RobustTail
        The tails that the body of the data implies, if the margin was chosen from the data.
    """

    low: float = -np.inf
    high: float = np.inf
    tail_widths: tuple[float, float] = (0.0, 0.0)
    automatic: bool = False
    decimals: int | None = None
    noise: float = 0.0
    robust_tails: tuple[RobustTail, ...] = ()

    @classmethod
    def of(cls, levels: Array, weights: Array, automatic: bool) -> "Extent":
        """Describe sorted distinct values, with their frequency weights."""
        if levels.size < 2:  # a constant enters no prediction
            return cls()
        tail_widths = _tail_width(levels, weights), _tail_width(levels[::-1], weights[::-1])
        extent = cls(float(levels[0]), float(levels[-1]), tail_widths, automatic)
        extent.robust_tails = robust_tails(levels, weights) if automatic else ()
        if automatic and not is_whole(levels).all():
            extent.decimals, extent.noise = count_decimals(levels)
        return extent

    def write(self, values: Array, margin: Margin) -> Array:
        """Round to the column's decimals. Positive values stay positive."""
        if self.decimals is None:
            return values
        rounded = np.round(values, self.decimals) + 0.0
        if self.low > 0:
            rounded = np.maximum(rounded, np.round(10.0**-self.decimals, self.decimals))
        # A value with a mass of its own, such as a top code, comes back exactly as it was stored.
        kept = np.abs(rounded - values) < 2 * self.noise * np.abs(values)
        if kept.any():
            candidates = values[kept]
            kept[kept] = (
                np.less(*margin._bounds(candidates))
                | (candidates == self.low)
                | (candidates == self.high)
            )
        return np.where(kept, values, rounded)

    def is_far(self, values: Array, margin: Margin, n_rows: float) -> Array:
        """Which values are outliers.

        They are well outside the observed range and improbable under the margin, or else more than
        twice the range outside it.
        """
        beyond = np.maximum(self.low - values, values - self.high)
        span = self.high - self.low
        slack = np.clip(3 * np.array(self.tail_widths), _MIN_SLACK * span, MAX_EXTRAPOLATION * span)
        far = beyond > np.where(values < self.low, *slack)
        if far.any():
            candidates, (lowest, highest) = values[far], self.expected_score_range(margin, n_rows)
            with np.errstate(over="ignore"):
                unlikely = (margin._latent(candidates) < lowest) | (
                    margin._latent(candidates, True) > highest
                )
            far[far] = unlikely | (beyond[far] > MAX_EXTRAPOLATION * span)
        return far

    def is_out_of_reach(self, value: float, margin: Margin, n_rows: float) -> bool:
        """Whether a value lies far outside the data, or past the margin's limits."""
        first, last = margin._output_limits
        return not first <= value <= last or self.is_far(np.array([value]), margin, n_rows)[0]

    def has_guessed_tails(self, margin: Margin) -> bool:
        """Whether the margin's shape beyond the data is not one that the user chose."""
        return self.automatic or margin._nonparametric

    def prediction_range(self) -> Array:
        """The range for a mean or a median. Further out, an automatic margin's tail is a guess."""
        below, above = self.tail_widths if self.automatic else (np.inf, np.inf)
        return np.array([self.low - below, self.high + above])

    def expected_score_range(self, margin: Margin, n_rows: float) -> tuple[float, float]:
        """The range of normal scores within which new rows are expected, by a Bonferroni bound."""
        critical = -special.ndtri(_OUTLIER_LEVEL / (n_rows + 1))
        lower, upper = margin._bounds(np.array([self.low, self.high]))
        return min(-critical, upper[0]), max(critical, lower[1])


def _tail_width(levels: Array, weights: Array) -> float:
    """The distance covered by the first ten rows, or by the first five levels if that is more."""
    inner = min(max(int(np.searchsorted(np.cumsum(weights), 10, "right")), 4), levels.size - 1)
    return float(abs(levels[inner] - levels[0]))
