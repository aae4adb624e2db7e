"""Making fills keep the rules, while the known cells stay as they are.

This is sequential imputation under edit restrictions (de Waal, Pannekoek and Scholtus, 2011,
chapter 9). Each column in turn takes its fill, within the interval that the known cells leave for
it. Whatever then follows from the rules is deduced.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._reading.frames import Table
from .._runtime import Array, warn
from ..exceptions import DataWarning
from ._base import NOT_APPLICABLE
from ._keys import choose_keys
from ._rule_set import RuleSet

_MAX_DRAWS = 10  # for a row whose draws break a rule


class Completion(NamedTuple):
    """A filled extended table, and the rows in which a fill had to give way to a rule."""

    values: Array
    is_overridden: Array


def complete(rules: RuleSet, known: Array, fills: Array, *, rounded: bool) -> Completion:
    """Fill an extended table's unknown cells. Unless ``rounded``, a count may be fractional."""
    values, fills = rules.deduce(known.copy()), fills.copy()
    is_overridden = np.zeros(len(values), dtype=bool)
    for variable in rules.variables:
        j = variable.position
        is_open = np.isnan(values[:, j]) & ~np.isnan(fills[:, j])
        if not (rows := np.flatnonzero(is_open)).size:
            continue
        fills[rows, j], is_changed = choose_keys(rules, values[rows], fills[rows], j)
        is_overridden[rows] |= is_changed
        for constraint in (each for each in rules.constraints if j in each.positions):
            fills[:, j], is_changed = constraint.propose(values, fills, j)
            is_overridden |= is_open & is_changed
        proposed = fills[rows, j]
        lower, upper = (ends[:, j] for ends in bounds(rules, values[rows]))
        if rounded or variable.decimals != 0:
            proposed = variable.rounded(proposed)
            lower, upper = variable.rounded_inward(lower, upper)
        # Bounds that cross come from the sign of a column, which is no rule.
        inside = np.where(lower <= upper, np.clip(proposed, lower, upper), proposed)
        is_overridden[rows] |= ~np.isclose(inside, proposed, rtol=1e-12, atol=1e-12)
        values[rows, j] = inside
        values[rows] = rules.deduce(values[rows])
    return Completion(np.where(np.isnan(values), fills, values), is_overridden)


def fill_by_rules(
    rules: RuleSet, table: Table, fill: Callable[[Table], Array], *, rounded: bool, random: bool
) -> Array:
    """The values of a user's table, filled from what ``fill`` gives for rows of the extended one.

    With ``random`` fills, a row is drawn again if it breaks a rule, since moving it would pile
    values up at a bound.
    """
    if not rules.constraints:
        return fill(table)
    known, extended = rules.read(table)
    values, rows = known.copy(), np.arange(table.n_rows)
    for _ in range(_MAX_DRAWS if random else 1):
        fills = fill(replace(extended, values=extended.values[rows]))
        values[rows], is_overridden = complete(rules, known[rows], fills, rounded=rounded)
        for j in table.unseen:
            values[rows, j] = np.where(
                np.isnan(extended.values[rows, j]), fills[:, j], known[rows, j]
            )
        if not (rows := rows[is_overridden]).size:
            break
    _remove_invalid_fills(rules, values, table)
    return np.where(np.isinf(values), np.nan, values)[:, : table.shape[1]]


def narrow_intervals(rules: RuleSet, known: Array, lower: Array, upper: Array) -> None:
    """Bring, in place, the intervals of an extended table's cells within the rules."""
    for position, order in rules.differences.items():
        for j, sides in zip(order.positions, [(upper, lower), (lower, upper)], strict=True):
            for ends, lengths in zip((lower, upper), sides, strict=True):
                moved = order.other_end(known, lengths[:, position], j)
                ends[:, j] = np.where(np.isnan(known[:, j]) & np.isfinite(moved), moved, ends[:, j])
    least, most = bounds(rules, known)
    for ends in lower, upper:
        ends[:] = np.where(least <= most, np.clip(ends, least, most), ends)
        ends[known == NOT_APPLICABLE] = np.nan


def _remove_invalid_fills(rules: RuleSet, values: Array, table: Table) -> None:
    """Blank, in place, the fills that break a rule which the row kept as it came."""
    observed = table.rows()
    # Rows must also agree with each other about a key whose outcome the fit never saw.
    relearnt = [each.with_new_pairs(values, observed) for each in rules.lookups]
    for constraint in [*rules.constraints, *relearnt]:
        is_broken = constraint.check(values).is_broken & ~constraint.check(observed).is_broken
        cells = np.ix_(rows := np.flatnonzero(is_broken), np.array(constraint.positions))
        if np.isnan(observed[cells]).any():
            values[cells] = observed[cells]
            warn(
                f"No fill keeps {constraint.rule!r} in {rows.size:,} of the rows, first at "
                f"position {rows[0]}, so its cells stay missing there. The observed values "
                "conflict with the rules, or the fit saw no value that goes with them.",
                DataWarning,
            )


def bounds(rules: RuleSet, values: Array) -> tuple[Array, Array]:
    """The interval in which each cell of an extended table must lie."""
    least, most = np.multiply.outer([-np.inf, np.inf], np.ones(values.shape[1]))
    for variable in rules.variables:
        least[variable.position] = variable.lowest
        if variable.column.levels:
            levels = variable.column.level_values
            least[variable.position], most[variable.position] = levels[0], levels[-1]
    is_known, is_absent = np.isfinite(values), values == NOT_APPLICABLE
    lower, upper = np.where(is_known, values, least), np.where(is_known, values, most)
    for _ in rules.constraints:  # a bound passes through each constraint once at most
        before = lower.copy(), upper.copy()
        for constraint in rules.constraints:
            constraint.narrow(lower, upper)
            # Known cells are facts, and those that do not apply bound no other.
            for ends, default in (lower, least), (upper, most):
                cells = np.s_[:, constraint.positions]
                ends[cells] = np.where(is_absent[cells], default[cells[1]], ends[cells])
                ends[cells] = np.where(is_known[cells], values[cells], ends[cells])
        if np.array_equal(before[0], lower) and np.array_equal(before[1], upper):
            break
    return lower, upper
