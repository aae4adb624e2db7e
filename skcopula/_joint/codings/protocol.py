"""What turns a column's values into latent bounds, and latent answers back into values."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, Protocol, Self

import numpy as np

from ..._latent.copulas.protocol import Conditionals, Copula
from ..._reading.columns import Column
from ..._runtime import Array
from ...margins._base.margin import Margin
from ...margins._extent import Extent

# Why cells are read: to score them, to condition on them, or to predict other cells from them.
Purpose = Literal["score", "condition", "predict"]


# From some rows and a box on one column's axes, to log P(box | rest of the row) - log P(box).
BoxRatio = Callable[[Array, Array | float, Array | float], Array]


class EncodedValues(NamedTuple):
    """Some values of one column. The bounds have shape (n_values, n_axes).

    ``log_mass`` is each value's log mass or density if the axes were independent. ``warnings``
    holds at most one of each kind.
    """

    lower: Array
    upper: Array
    log_mass: Array
    warnings: dict[str, Warning]


class Condition(NamedTuple):
    """Boxes on one column's axes, and the log of the share of each that meets a condition.

    ``decode`` gives the values, all of which meet it, at scores inside those boxes.
    """

    lower: Array
    upper: Array
    log_shares: Array
    decode: Callable[[Array], Array]


class ConditionalDistribution(NamedTuple):
    """One column's distribution given the other cells, in some ``rows`` in which it is missing.

    ``first_axis`` has the distribution in each row of an ordered column, and none of any other.
    """

    first_axis: Conditionals
    copula: Copula
    lower: Array
    upper: Array
    rows: Array
    axes: slice

    def log_ratios(self, low: Array, high: Array) -> Array:
        """Each row's log ratio to independence, with the column in each of these boxes."""
        lower, upper = self.lower[self.rows], self.upper[self.rows]
        return self.copula.log_ratios_across(lower, upper, self.axes, low, high)


class Coding(Protocol):
    """One column's place in the latent space. Values are the floats of ``Column.encode``."""

    @property
    def column(self) -> Column:
        """Its label and type."""

    @property
    def margin(self) -> Margin:
        """The distribution of its values."""

    @property
    def extent(self) -> Extent:
        """What the fit saw of them."""

    @property
    def empty(self) -> bool:
        """Whether the fit saw none, and was given no margin."""

    @property
    def n_axes(self) -> int:
        """How many latent axes it has."""

    @property
    def n_rows(self) -> float:
        """The size of the data behind it."""

    def axis_names(self, label: str) -> list[str]:
        """What its axes are called, if the column has this name."""

    def observed_fractions(self) -> Array:
        """The share of its observed cells that reveals each axis."""

    def with_margin(self, margin: Margin) -> Self:
        """The same column under another margin."""

    def matched(self, copula: Copula, axes: slice) -> Self:
        """The coding that has the column's margin under this copula, where it has these axes."""

    def keys(self, values: Array) -> Array:
        """Numbers that tell its values apart, and would be the same under other labels."""

    def encode(self, values: Array, purpose: Purpose) -> EncodedValues:
        """What some distinct values reveal. None is NaN."""

    def decode(self, scores: Array) -> Array:
        """The values at latent scores of shape (n_rows, n_axes)."""

    def condition(self, given: Any) -> Condition:
        """Read one entry of ``given``."""

    def level_probabilities(self, conditional: ConditionalDistribution) -> Array:
        """The probability of each of the column's listed levels in each row."""

    def mean(self, conditional: ConditionalDistribution) -> Array:
        """The column's mean in each row."""

    def quantile(self, conditional: ConditionalDistribution, level: float) -> Array:
        """Its quantile in each row."""

    def exceedance(self, conditional: ConditionalDistribution, threshold: float) -> Array:
        """Its probability of exceeding the threshold in each row."""

    def robust_bounds(self, values: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The bounds of these values, if a tail that wrong values made is not trusted."""

    def robust_values(self, values: Array) -> Array:
        """Likewise some quantiles of its margin."""

    def p_values(self, values: Array, lower: Array, upper: Array, log_ratio: BoxRatio) -> Array:
        """The probability of a value as extreme as each of these, given the rest of its row."""


# Gives a number, or a row of them, for each row of a conditional distribution.
Statistic = Callable[[Coding, ConditionalDistribution], Array]


def mean_or_quantile(quantile: float | None) -> Statistic:
    """The statistic that is this quantile, or for None the mean."""
    if quantile is None:
        return lambda coding, conditional: coding.mean(conditional)
    return lambda coding, conditional: coding.quantile(conditional, quantile)


def level_probabilities(coding: Coding, conditional: ConditionalDistribution) -> Array:
    """The statistic that is the probability of each level."""
    return coding.level_probabilities(conditional)


def exceedance_probability(threshold: float) -> Statistic:
    """The statistic that is the probability of exceeding the threshold."""
    return lambda coding, conditional: coding.exceedance(conditional, threshold)


def log_mass_of_unseen(n_rows: float) -> float:
    """The score of a level that so many rows never held: that of half a row."""
    return float(np.log(0.5 / (n_rows + 1)))
