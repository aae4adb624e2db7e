"""Turning values into latent boxes through the margins."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._margins.base import Margin
from .._margins.cells import range_bounds, read_values
from .._numerics.tally import tally
from .._reading.columns import Column
from .._runtime.messages import show
from .._runtime.typing import Array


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


def make_boxes(margins: Sequence[Margin], values: Array, n_rows: float) -> Boxes:
    """The boxes of a dense block. ``n_rows`` is the size of the data behind the margins."""
    lower, upper = np.empty((2, *values.shape))
    boxes = Boxes(lower, upper, np.zeros(len(values)), {}, {})
    ones = np.ones(len(values))
    for j, margin in enumerate(margins):
        seen, _, codes = tally(values[:, j], ones)
        levels, log_mass, low, high = read_values(margin, seen, n_rows)
        log_mass = np.append(log_mass, 0.0)
        lower[:, j], upper[:, j] = np.append(low, -np.inf)[codes], np.append(high, np.inf)[codes]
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

    if (bounds := range_bounds(margin, low, high, n_rows)) is None:
        shown = tuple(condition) if is_range else condition
        raise ValueError(
            f"{column} is given {show(shown)}, which has probability 0 under its margin, "
            f"{margin!r}. Condition on values that the column can take."
        )
    lower, upper = bounds
    return (low[0], high[0]), (lower[0], upper[0])


def _as_number(column: Column, value: Any) -> float:
    if (
        isinstance(value, Real)
        and not isinstance(value, bool)
        and value not in (column.levels or [])
    ):
        return float(value)
    return column.encode_value(value)
