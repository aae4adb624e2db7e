"""Finding columns that determine others."""

import numpy as np

from ..._runtime import Array
from .rows import MIN_EXPECTED, Rows

_PROBE_PAIRS = 300
_MIN_REPEATED = 0.3  # of the rows outside the commonest key


def find_dependencies(rows: Rows, skipped: set[int]) -> dict[int, int]:
    """For each column that is determined and not ``skipped``, its determinant of fewest values.

    Of two columns that determine each other, labels determine numbers, or else the first does.
    """
    is_numeric = [not column.levels for column in rows.columns]
    ranked = sorted(rows.varying, key=lambda j: (-rows.levels[j].size, is_numeric[j], j))
    determinants: dict[int, int] = {}
    for rank, j in enumerate(ranked):
        for k in _dependents(rows, j, [k for k in ranked[rank + 1 :] if k not in skipped]):
            if k not in determinants or rows.levels[j].size < rows.levels[determinants[k]].size:
                determinants[k] = j
    return dict(sorted(determinants.items()))


def _dependents(rows: Rows, position: int, candidates: list[int]) -> list[int]:
    keys = rows.codes[position]
    # Copies of a whole row show nothing about a measurement, whose values all differ otherwise.
    weights = rows.weights if rows.columns[position].levels else np.ones(keys.size)
    sizes = np.sort(np.bincount(keys + 1, weights)[1:])[:-1]
    if np.maximum(sizes - 1, 0).sum() < _MIN_REPEATED * sizes.sum():
        return []
    order = np.argsort(keys, kind="stable")
    repeats = np.flatnonzero((np.diff(keys[order]) == 0) & (keys[order[1:]] >= 0))
    repeats = repeats[:: repeats.size // _PROBE_PAIRS + 1]
    differences = rows.values[order[repeats]] - rows.values[order[repeats + 1]]
    is_refuted = (np.abs(differences) > 0).any(axis=0)
    return [
        k for k in candidates if not is_refuted[k] and _is_function(keys, rows.codes[k], weights)
    ]


def _is_function(keys: Array, outcomes: Array, weights: Array) -> bool:
    """Whether each key has one outcome, and enough rows repeat a key of an uncommon outcome."""
    is_observed = (keys >= 0) & (outcomes >= 0)
    keys, outcomes, weights = keys[is_observed], outcomes[is_observed], weights[is_observed]
    by_key = np.zeros(keys.max(initial=0) + 1, dtype=outcomes.dtype)
    by_key[keys] = outcomes
    if not keys.size or (by_key[keys] != outcomes).any():
        return False
    repeats = np.bincount(by_key, np.maximum(np.bincount(keys, weights) - 1, 0))
    return bool(repeats.sum() - repeats.max() >= MIN_EXPECTED)
