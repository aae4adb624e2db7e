"""Turning values into latent boxes through the margins."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._numerics.tally import tally
from .._reading.columns import Column
from .._runtime.messages import show
from .._runtime.typing import Array
from ..margins._base import Margin

_NARROWEST = 1e-5  # a narrower cell is a point, to a relative 1e-10
_FURTHEST = 1e5


class Boxes(NamedTuple):
    """Bounds for every cell, and each row's sum of log marginal masses and densities.

    A cell that is impossible under its margin makes that sum -inf, and has the bounds of a gap.
    ``impossible`` and ``moved`` map a column's position to one such value in it: one that was
    impossible, or one that lay between levels and was taken as the nearest.
    """

    lower: Array
    upper: Array
    log_margins: Array
    impossible: dict[int, float]
    moved: dict[int, float]


def level_bounds(margin: Margin, values: Array, n_rows: float) -> tuple[Array, Array]:
    """Latent bounds of possible values, as the engine wants them: finite points, no slivers."""
    with np.errstate(over="ignore", invalid="ignore"):
        lower, upper = margin._bounds(values)
        at_end = (lower == upper) & np.isinf(lower)
        if at_end.any():
            # The very end of a support, as a fitted Uniform has, ranks as the most extreme row.
            # Where instead a tail has underflowed, the density tells how far out the value is.
            depth = np.sqrt(np.maximum(-2 * margin._log_density(values[at_end]), 0))
            depth = np.where(depth > 8, depth, -special.ndtri(0.5 / (n_rows + 1)))
            lower, upper = lower.copy(), upper.copy()
            lower[at_end] = upper[at_end] = np.copysign(depth, lower[at_end])
    return tidy_bounds(lower, upper)


def rank_bounds(totals: Array) -> tuple[Array, Array]:
    """Latent bounds from the levels' weights alone, so that their spacing has no effect."""
    below, above = np.append(0, np.cumsum(totals)), np.append(np.cumsum(totals[::-1])[::-1], 0)
    cuts = special.ndtri(np.minimum(below, above) / below[-1]) * np.where(below < above, 1, -1)
    return tidy_bounds(cuts[:-1], cuts[1:])


def tidy_bounds(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Keep finite bounds within reach of the arithmetic, and make points of very narrow cells."""
    lower = np.where(lower == -np.inf, lower, np.clip(lower, -_FURTHEST, _FURTHEST))
    upper = np.where(upper == np.inf, upper, np.clip(upper, -_FURTHEST, _FURTHEST))
    narrow = upper - lower < _NARROWEST
    lower[narrow] = upper[narrow] = (lower[narrow] + upper[narrow]) / 2
    return lower, upper


def make_boxes(margins: Sequence[Margin], values: Array, n_rows: float) -> Boxes:
    """The boxes of a dense block. ``n_rows`` is the size of the data behind the margins."""
    lower, upper = np.empty((2, *values.shape))
    boxes = Boxes(lower, upper, np.zeros(len(values)), {}, {})
    ones = np.ones(len(values))
    for j, margin in enumerate(margins):
        seen, _, codes = tally(values[:, j], ones)
        with np.errstate(over="ignore"):
            levels = margin._nearest(seen)
            log_mass = np.append(margin._log_density(levels), 0.0)
        possible = np.flatnonzero(log_mass[:-1] > -np.inf)
        low, high = np.full(log_mass.size, -np.inf), np.full(log_mass.size, np.inf)
        low[possible], high[possible] = level_bounds(margin, levels[possible], n_rows)
        lower[:, j], upper[:, j] = low[codes], high[codes]
        boxes.log_margins[:] += log_mass[codes]
        for found, odd in (
            (boxes.impossible, log_mass[:-1] == -np.inf),
            (boxes.moved, levels != seen),
        ):
            if odd.any():
                found[j] = seen[odd][0]
    return boxes


def condition_bounds(
    margin: Margin, column: Column, condition: Any, n_rows: float
) -> tuple[tuple[float, float], tuple[float, float]]:
    """Read one entry of ``given``: the closed range of values, and its latent bounds."""
    is_range = isinstance(condition, tuple | list)
    if is_range and len(condition) != 2:
        raise ValueError(f"{column} is given {condition!r}. Give one value, or a (low, high) pair.")
    if not is_range and np.ndim(condition):
        raise TypeError(f"{column} is given an array. Give one value, or a (low, high) tuple.")
    ends = [_as_number(column, end) for end in (condition if is_range else [condition] * 2)]
    low, high = np.where(np.isnan(ends), [-np.inf, np.inf], ends)[:, None]
    if low > high:
        raise ValueError(
            f"{column} is given {show(tuple(condition))}, which has probability 0. Put the lower "
            "end first."
        )

    lower, upper = margin._latent(low, True), margin._latent(high)
    possible = low < high and lower < upper
    if low == high and margin._log_density(low) > -np.inf:
        possible = not (margin._has_atoms and np.isinf(lower) and lower == upper)
        lower, upper = level_bounds(margin, low, n_rows)
    if not possible:
        shown = tuple(condition) if is_range else condition
        raise ValueError(
            f"{column} is given {show(shown)}, which has probability 0 under its margin, "
            f"{margin!r}. Condition on values that the column can take."
        )
    lower, upper = tidy_bounds(lower, upper)
    return (low[0], high[0]), (lower[0], upper[0])


def _as_number(column: Column, value: Any) -> float:
    if (
        isinstance(value, Real)
        and not isinstance(value, bool)
        and value not in (column.levels or [])
    ):
        return float(value)
    return column.encode_value(value)
