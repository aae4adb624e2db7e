"""Filling a column that determines others, so that it agrees with all of them."""

import numpy as np

from .._runtime import Array, chunks
from ._base import Proposal
from ._determines import interpolate
from ._rule_set import RuleSet

_BLOCK_CELLS = 2_000_000


def choose_keys(rules: RuleSet, values: Array, fills: Array, position: int) -> Proposal:
    """For each row, a key that gives its known outcomes, also down a chain of lookups.

    Among those it takes one that gives the most of the row's fills. Then it takes the nearest to
    the key's own fill, or among labels that fill, or else the commonest.
    """
    lookups = [each for each in rules.lookups if each.determinant.position == position]
    if not lookups or not (keys := lookups[0].keys).size:
        return Proposal(fills[:, position])
    implied = np.full((keys.size, values.shape[1]), np.nan)
    implied[:, position] = keys
    implied = RuleSet(tuple(rules.lookups)).deduce(implied)
    dependents = [j for j in np.flatnonzero(np.isfinite(implied).any(axis=0)) if j != position]
    is_ordered, counts = lookups[0].determinant.column.role == "ordered", lookups[0].counts
    chosen, is_overridden = fills[:, position].copy(), np.zeros(len(values), dtype=bool)
    for part in chunks(len(values), _BLOCK_CELLS // keys.size):
        distances = np.abs(keys - fills[part, position, None])
        costs = distances / (1 + distances) if is_ordered else (distances > 0) / (1 + counts)
        is_allowed, preferred = np.ones(costs.shape, dtype=bool), costs.argmin(axis=1)
        for j in dependents:
            known = values[part, j, None]
            is_unlike = np.isfinite(known) & (implied[:, j] != known)
            is_allowed &= ~is_unlike | np.isnan(implied[:, j])  # the fit never saw its outcome
            costs += (len(dependents) + 1) * is_unlike + (implied[:, j] != fills[part, j, None])
        best, n_allowed = np.where(is_allowed, costs, np.inf).argmin(axis=1), is_allowed.sum(axis=1)
        chosen[part] = np.where(n_allowed > 0, keys[best], chosen[part])
        is_overridden[part] = (n_allowed > 1) & ~is_allowed[np.arange(best.size), preferred]
    for lookup in (each for each in lookups if each.is_monotone):  # a new outcome needs a new key
        outcomes = values[:, lookup.dependent.position]
        is_new = np.isfinite(outcomes) & ~np.isin(outcomes, lookup.outcomes)
        chosen[is_new] = interpolate(lookup.outcomes, lookup.keys, outcomes[is_new])
    return Proposal(chosen, is_overridden)
