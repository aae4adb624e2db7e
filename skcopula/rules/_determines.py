"""One column is a function of another."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from .._numerics.tally import nearest_positions
from .._reading.frames import Table
from .._runtime import Array, stored
from ._base import NOT_APPLICABLE, Check, Constraint, Proposal, Rule
from ._variable import RuleVariable


@stored("determinant dependent")
@dataclass(frozen=True, repr=False, eq=False)
class Determines(Rule):
    """Rows that agree in one column agree in another, as a region fixes its continent.

    The pairs are learnt from the table. Where its rows disagree, the commonest value is right, and
    the other rows break the rule.

    Parameters
    ----------
    determinant, dependent : label or position
        The first column fixes the second.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcopula.rules import Determines
    >>> X = pd.DataFrame({"city": ["Lyon"] * 3, "country": ["France", "France", "Spain"]})
    >>> Determines("city", "country").holds(X).tolist()
    [True, True, False]
    """

    determinant: Any
    dependent: Any
    _n_positional = 2

    def _positions(self, labels: Sequence[Any]) -> list[int]:
        return self._find(labels, [self.determinant, self.dependent])

    def _fit(self, table: Table, weights: Array) -> "Lookup":
        determinant, dependent = self._variables(table)
        return Lookup.learn(self, determinant, dependent, table.values, weights)


@stored("rule determinant dependent keys outcomes counts")
@dataclass(frozen=True, eq=False)
class Lookup(Constraint):
    """The determinant's sorted values, each one's dependent value or NaN, and its rows."""

    rule: Rule
    determinant: RuleVariable
    dependent: RuleVariable
    keys: Array
    outcomes: Array
    counts: Array

    @classmethod
    def learn(
        cls,
        rule: Rule,
        determinant: RuleVariable,
        dependent: RuleVariable,
        values: Array,
        weights: Array,
    ) -> Self:
        """Take the commonest outcome of each key."""
        keys, outcomes = values[:, [determinant.position, dependent.position]].T
        if determinant.column.role == "identifier":  # its values are not read, and never recur
            keys = np.full(keys.size, np.nan)
        return cls(rule, determinant, dependent, *_commonest(keys, outcomes, weights))

    @property
    def variables(self) -> Sequence[RuleVariable]:
        """The dependent comes first, so that a chain of such rules is filled from its end."""
        return self.dependent, self.determinant

    def check(self, values: Array) -> Check:
        """A row is tested if it has both values, and its key has a known outcome."""
        outcomes = values[:, self.dependent.position]
        expected = self.solve(values, self.dependent.position)
        is_tested = np.isfinite(outcomes) & np.isfinite(expected)
        return Check(is_tested, is_tested & (outcomes != expected))

    def solve(self, values: Array, position: int) -> Array:
        """The outcome of a known key."""
        if position != self.dependent.position:
            return super().solve(values, position)
        keys = values[:, self.determinant.position]
        outcomes = _look_up(self.keys, self.outcomes, keys)
        return np.where(keys == NOT_APPLICABLE, NOT_APPLICABLE, outcomes)

    def propose(self, values: Array, fills: Array, position: int) -> Proposal:
        """An outcome that some key has, and then a key that has the row's outcome."""
        outcomes, keys = values[:, self.positions].T
        if not np.isfinite(self.outcomes).any():
            return Proposal(fills[:, position])
        if position == self.dependent.position:
            possible = np.unique(self.outcomes[np.isfinite(self.outcomes)])
            filled = possible[nearest_positions(possible, fills[:, position])]
            # Rows of a key whose outcome the fit never saw must still agree with each other.
            is_filled = np.isnan(outcomes)
            new = _commonest(
                keys, np.where(is_filled, filled, outcomes), 1 - is_filled * (1 - 1e-9)
            )
            shared = _look_up(*new[:2], keys)
            return Proposal(np.where(np.isnan(shared), filled, shared))
        filled = self.nearest_keys(fills[:, position])
        is_wrong = np.isnan(keys) & np.isfinite(outcomes)
        if self.determinant.column.role == "ordered":  # a new outcome needs a new key
            is_new = is_wrong & ~np.isin(outcomes, self.outcomes)
            filled[is_new] = self._new_keys(outcomes[is_new], fills[is_new, position])
            is_wrong &= ~is_new
        is_wrong &= _look_up(self.keys, self.outcomes, filled) != outcomes
        for outcome in np.intersect1d(outcomes[is_wrong], self.outcomes):
            rows, is_possible = is_wrong & (outcomes == outcome), self.outcomes == outcome
            possible = self.keys[is_possible]
            if self.determinant.column.role == "ordered":
                filled[rows] = possible[nearest_positions(possible, filled[rows])]
            else:
                filled[rows] = possible[self.counts[is_possible].argmax()]
        return Proposal(filled, is_wrong)

    def nearest_keys(self, values: Array) -> Array:
        """Move values of the determinant to the nearest that it lists."""
        if not self.keys.size:
            return values.copy()
        return np.where(
            np.isfinite(values), self.keys[nearest_positions(self.keys, values)], values
        )

    def targets(self) -> list[int]:
        """The dependent."""
        return [self.dependent.position] if np.isfinite(self.outcomes).any() else []

    @property
    def is_monotone(self) -> bool:
        """Whether the dependent only rises, or only falls, as a log does."""
        steps = np.diff(self.outcomes[np.isfinite(self.outcomes)])
        are_numbers = not (self.determinant.column.levels or self.dependent.column.levels)
        return are_numbers and bool((steps >= 0).all() or (steps <= 0).all())

    def _new_keys(self, outcomes: Array, fills: Array) -> Array:
        if not self.is_monotone:
            return fills
        known, first = np.unique(self.outcomes, return_index=True)
        known, keys = known[np.isfinite(known)], self.keys[first[np.isfinite(known)]]
        return make_interp_spline(known, keys, k=1)(outcomes) if known.size > 1 else fills

    def without_rare_keys(self, min_count: int) -> Self:
        """Drop the keys of fewer rows. A key whose outcome was never seen takes the commonest.

        Monotone pairs tell no more than the two margins, so only their extremes are dropped.
        """
        is_kept = self.counts >= min_count
        if self.is_monotone:
            n_reaching = np.minimum(self.counts.cumsum(), self.counts[::-1].cumsum()[::-1])
            is_kept = (n_reaching >= min_count) & (is_kept | np.isfinite(self.outcomes))
        keys, outcomes, counts = self.keys[is_kept], self.outcomes[is_kept], self.counts[is_kept]
        commonest = _commonest(np.zeros(keys.size), outcomes, counts)[1]
        outcomes = np.where(np.isnan(outcomes), commonest, outcomes)
        return replace(self, keys=keys, outcomes=outcomes, counts=counts)


def _commonest(keys: Array, outcomes: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The sorted keys, the outcome of most weight for each (the least, in a tie), and its total."""
    rows = pd.DataFrame({"key": keys, "outcome": outcomes, "weight": weights})[np.isfinite(keys)]
    totals = rows.groupby("key").weight.sum()
    pairs = rows[np.isfinite(rows.outcome)].groupby(["key", "outcome"], as_index=False).sum()
    best = pairs.sort_values("weight", ascending=False, kind="stable").drop_duplicates("key")
    modes = best.set_index("key").outcome.reindex(totals.index)
    return np.array(totals.index, float), np.array(modes, float), np.array(totals, float)


def _look_up(keys: Array, outcomes: Array, values: Array) -> Array:
    """The outcome of each value that is a key, and NaN for the others."""
    places = np.searchsorted(keys, values)
    is_key = np.append(keys, np.nan)[places] == values
    return np.where(is_key, np.append(outcomes, np.nan)[places], np.nan)
