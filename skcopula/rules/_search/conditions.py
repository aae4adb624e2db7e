"""Finding columns that have one value wherever a condition fails."""

from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._runtime import Array
from .._only_if import OnlyIf
from .rows import MIN_EXPECTED, Rows

_MAX_FIXED_VALUES, _MAX_LEVELS = 8, 20
_MIN_EXPLAINED = 0.2  # of the rows that hold the fixed value, and fail no condition so far
_MIN_FRACTION = 0.02  # of the rows, that hold the fixed value
_NEARLY_ZERO, _CONFIDENCE = 1e-12, 0.9
_NEIGHBOURS = 30  # rows beside a threshold, which give the rate of other values there


class _Candidate(NamedTuple):
    position: int
    otherwise: float
    other: int  # the position of the condition's column
    condition: Any
    is_excluded: Array  # by level of that column
    rate: float  # of other values, in the most similar rows that meet the condition


def find_conditions(rows: Rows, skipped: set[int], related: list[set[int]]) -> list[OnlyIf]:
    """A rule for each column that has one and is not ``skipped``.

    A condition is not on a column that another rule has ``related`` to it. Amounts are tried
    before flags, so that a wage depends on a job and not the reverse.
    """
    candidates = [
        candidate
        for j in range(len(rows.columns))
        for otherwise in (_fixed_values(rows, j) if j not in skipped else ())
        for candidate in _candidates(rows, j, otherwise)
        if not any({j, candidate.other} <= columns for columns in related)
    ]

    def priority(candidate: _Candidate) -> tuple[Any, ...]:
        j, otherwise, k, _, is_excluded, _ = candidate
        is_flag = rows.levels[j].size <= 2 and not np.isnan(otherwise)
        return is_flag, -rows.totals[k][is_excluded].sum(), rows.levels[k].size, -j

    chosen: dict[int, list[_Candidate]] = {}
    for candidate in sorted(candidates, key=priority):
        before = chosen.get(candidate.position, [])
        extended = chosen | {candidate.position: [*before, candidate]}
        if _adds_to(rows, before, candidate) and _is_acyclic(extended):
            chosen = extended
    return [
        OnlyIf(
            rows.label(j),
            {rows.label(each.other): each.condition for each in conditions},
            rows.value(j, conditions[0].otherwise),
        )
        for j, conditions in sorted(chosen.items())
    ]


def _adds_to(rows: Rows, before: list[_Candidate], candidate: _Candidate) -> bool:
    """Whether a condition explains enough of the fixed values that a column's others leave."""
    if before and not np.array_equal(before[0].otherwise, candidate.otherwise, equal_nan=True):
        return False
    cells = rows.values[:, candidate.position]
    is_left = np.isnan(cells) if np.isnan(candidate.otherwise) else cells == candidate.otherwise
    is_left &= ~_excluded_rows(rows, before)
    n_explained = rows.weights[is_left & _excluded_rows(rows, [candidate])].sum()
    return bool(
        n_explained * candidate.rate >= MIN_EXPECTED
        and n_explained >= _MIN_EXPLAINED * rows.weights[is_left].sum()
    )


def _fixed_values(rows: Rows, position: int) -> list[float]:
    """Missing, and a column's commonest labels, or 0 and a number that is a code, such as -1."""
    column, levels, totals = rows.columns[position], rows.levels[position], rows.totals[position]
    least = max(_MIN_FRACTION * rows.weights.sum(), MIN_EXPECTED)
    values = [np.nan] if levels.size and rows.weights.sum() - totals.sum() >= least else []
    if levels.size < 2 or (column.is_recoded and not column.levels):
        return values
    is_tried, commonest = levels == 0, np.argsort(-totals, kind="stable")
    if column.levels or levels.size == 2:
        is_tried[commonest[:_MAX_FIXED_VALUES]] = True
    elif commonest[0] in (0, levels.size - 1):
        is_tried[commonest[0]] = True
    return values + levels[is_tried & (totals >= least)].tolist()


def _candidates(rows: Rows, position: int, otherwise: float) -> Iterator[_Candidate]:
    cells = rows.values[:, position]
    has_value = ~np.isnan(cells) & (cells != otherwise)
    counted = rows.weights * (np.isnan(otherwise) | ~np.isnan(cells))
    with_value = np.flatnonzero(has_value)
    for k in rows.varying:
        column, codes, size = rows.columns[k], rows.codes[k], rows.levels[k].size
        is_labelled = bool(column.levels) or size == 2
        if k == position or (size > _MAX_LEVELS if is_labelled else column.is_recoded):
            continue
        # Only a level that the first rows with a value lack, and that many rows hold, can be one.
        is_seen = np.bincount(codes[with_value[:500]] + 1, minlength=size + 1)[1:] > 0
        if not (rows.totals[k][~is_seen] >= MIN_EXPECTED).any():
            continue
        totals = np.bincount(codes + 1, counted, size + 1)[1:]
        n_with_value = np.bincount(codes + 1, counted * has_value, size + 1)[1:]
        if not n_with_value.any():
            continue
        read = _by_level if is_labelled else _by_threshold
        condition, is_excluded, rate = read(rows, k, totals, n_with_value)
        if is_excluded.any():
            yield _Candidate(position, otherwise, k, condition, is_excluded, rate)


def _by_level(rows: Rows, k: int, totals: Array, n_with_value: Array) -> tuple[Any, Array, float]:
    """Exclude each level in which values would be expected at the lowest rate of another."""
    rate = _lower_rate(n_with_value[n_with_value > 0], totals[n_with_value > 0]).min()
    is_excluded = (n_with_value == 0) & (totals * rate >= MIN_EXPECTED)
    allowed = [rows.value(k, level) for level in rows.levels[k][~is_excluded]]
    return allowed[0] if len(allowed) == 1 else set(allowed), is_excluded, rate


def _by_threshold(
    rows: Rows, k: int, totals: Array, n_with_value: Array
) -> tuple[Any, Array, float]:
    """Exclude the numbers at either end, up to one in which values would be expected.

    Among fractions, only 0 can be that one: another common value is that of a cluster of rows.
    """
    variable = rows.variable(k)
    is_threshold = (rows.levels[k] == 0) | (not variable.is_fractional)
    ends, is_excluded, rates = list[Any](), np.zeros(totals.size, dtype=bool), [1.0]
    for direction in 1, -1:
        order = np.arange(totals.size)[::direction]
        outside, inside = np.split(order, [np.argmax(n_with_value[order] > 0)])
        near = inside[: np.searchsorted(np.cumsum(totals[inside]), _NEIGHBOURS) + 1]
        rate = float(_lower_rate(n_with_value[near].sum(), totals[near].sum()))
        ends.append(None)
        is_common = is_threshold[outside] & (totals[outside] * rate >= MIN_EXPECTED)
        for last in np.flatnonzero(is_common)[-1:]:
            bound = rows.levels[k][outside[last]] + direction * (variable.step or _NEARLY_ZERO)
            ends[-1], is_excluded[outside[: last + 1]] = rows.value(k, bound), True
            rates.append(rate)
    return tuple(ends), is_excluded, min(rates)


def _lower_rate(count: Array, total: Array) -> Array:
    """A lower confidence limit of count / total (Clopper and Pearson), as one row proves little."""
    return special.betaincinv(count, total - count + 1, 1 - _CONFIDENCE)


def _excluded_rows(rows: Rows, candidates: list[_Candidate]) -> Array:
    flags = [np.append(each.is_excluded, False)[rows.codes[each.other]] for each in candidates]
    return np.any([np.zeros(rows.weights.size, dtype=bool), *flags], axis=0)


def _is_acyclic(chosen: dict[int, list[_Candidate]]) -> bool:
    try:
        TopologicalSorter({j: [c.other for c in each] for j, each in chosen.items()}).prepare()
    except CycleError:
        return False
    return True
