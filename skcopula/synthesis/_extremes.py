"""Top and bottom coding, so that no extreme of a few rows reaches the model."""

from dataclasses import replace

import numpy as np

from .._numerics.tally import nearest_positions
from .._reading.frames import Table
from .._runtime import Array
from ..rules._variable import RuleVariable

_TAIL_ROWS = 4  # times min_count: the rows further in, which limit the tail's length
_MAX_TAIL_LENGTHS = 2.0


def without_extremes(table: Table, weights: Array, min_count: int) -> Table:
    """Move inward the values at each end of a column that fewer than ``min_count`` rows reach."""
    values, counts = table.rows(), dict(table.counts)
    for j, column in enumerate(table.columns):
        levels, totals = table.value_counts(j, weights)
        if column.role != "ordered" or not levels.size:
            continue
        moved = _moved_levels(RuleVariable.of(table, j), levels, totals, min_count)
        # A sample's value may lie between two of the whole table's order statistics.
        places = nearest_positions(levels, values[:, j])
        values[:, j] = np.where(np.isnan(values[:, j]), np.nan, moved[places])
        if column.label in counts:
            counts[column.label] = counts[column.label].recoded(moved)
    return replace(table, values=values, counts=counts)


def _moved_levels(variable: RuleVariable, levels: Array, totals: Array, min_count: int) -> Array:
    if totals.sum() < min_count:  # every value is an extreme
        return np.full(levels.size, np.nan)
    if totals.sum() < 2 * min_count:  # the two ends overlap
        return variable.rounded(np.full(levels.size, np.average(levels, weights=totals)))
    levels = _top_coded(variable, levels, totals, min_count, 1)
    return _top_coded(variable, levels[::-1], totals[::-1], min_count, -1)[::-1]


def _top_coded(
    variable: RuleVariable, levels: Array, totals: Array, min_count: int, direction: int
) -> Array:
    """Space the last levels evenly from a threshold t up to, but short of, t + their mean excess.

    t is the last level that ``min_count`` rows reach. One enormous value would show in the mean, so
    that is limited by the distance which the rows before t cover.
    """
    n_reaching = np.cumsum(totals[::-1])[::-1]
    last = int(np.sum(n_reaching >= min_count)) - 1
    inner = max(int(np.sum(n_reaching >= _TAIL_ROWS * min_count)) - 1, 0)
    threshold, outer = levels[last], slice(last + 1, None)
    if not (count := levels.size - last - 1):
        return levels
    excess = np.average(np.abs(levels[outer] - threshold), weights=totals[outer])
    excess = min(excess, _MAX_TAIL_LENGTHS * abs(threshold - levels[inner]))
    moved = threshold + direction * excess * np.arange(1, count + 1) / (count + 1)
    moved = variable.rounded(moved)
    is_inside = direction * moved < direction * levels[-1]  # rounding may reach the extreme again
    return np.append(levels[: last + 1], np.where(is_inside, moved, threshold))
