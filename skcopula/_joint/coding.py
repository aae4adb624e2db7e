"""What turns a column's values into latent bounds, and latent answers back into values."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, Protocol, Self

import numpy as np

from .._latent.boxes.probability import cell_moments
from .._latent.copulas.protocol import Conditionals, Copula
from .._margins.base import Margin
from .._margins.extent import Extent
from .._reading.columns import Column
from .._runtime import Array

# Why cells are read: to score them, to condition on them, or to predict other cells from them.
Purpose = Literal["score", "condition", "predict"]


class Cells(NamedTuple):
    """Some values of one column. The bounds have shape (n_values, n_axes).

    ``log_mass`` is each value's log mass or density if the axes were independent. ``doubts`` holds
    at most one warning of each kind.
    """

    lower: Array
    upper: Array
    log_mass: Array
    doubts: dict[str, Warning]


class Condition(NamedTuple):
    """A closed range of values, and its bounds on each of the column's axes."""

    low: float
    high: float
    lower: Array
    upper: Array


class Outlook(NamedTuple):
    """What their other cells say of one column, in some ``rows`` of boxes in which it is a gap."""

    first_axis: Conditionals
    copula: Copula
    lower: Array
    upper: Array
    rows: Array
    axes: slice

    def chance(self, low: Array, high: Array) -> Array:
        """The chance in each row that the column's axes all lie between these bounds."""
        lower, upper = self.lower[self.rows], self.upper[self.rows]
        without = self.copula.log_ratio(lower, upper)
        lower[:, self.axes], upper[:, self.axes] = low, high
        own = cell_moments(low[None], high[None])[0].sum()
        return np.exp(self.copula.log_ratio(lower, upper) - without + own)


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

    def with_margin(self, margin: Margin) -> Self:
        """The same column under another margin."""

    def encode(self, values: Array, purpose: Purpose) -> Cells:
        """What some distinct values reveal. None is NaN."""

    def decode(self, scores: Array) -> Array:
        """The values at latent scores of shape (n_rows, n_axes)."""

    def condition(self, given: Any) -> Condition:
        """Read one entry of ``given``."""

    def mean(self, outlook: Outlook) -> Array:
        """The column's mean in each row."""

    def quantile(self, outlook: Outlook, level: float) -> Array:
        """Its quantile in each row."""

    def exceedance(self, outlook: Outlook, threshold: float) -> Array:
        """Its chance of exceeding the threshold in each row."""


# Gives one number for each row of an outlook.
Question = Callable[[Coding, Outlook], Array]


def ask_value(quantile: float | None) -> Question:
    """Ask for a quantile, or with None for the mean."""
    if quantile is None:
        return lambda coding, outlook: coding.mean(outlook)
    return lambda coding, outlook: coding.quantile(outlook, quantile)


def ask_exceedance(threshold: float) -> Question:
    """Ask for the chance of more than the threshold."""
    return lambda coding, outlook: coding.exceedance(outlook, threshold)
