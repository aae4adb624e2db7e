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

_FILL_WEIGHT = 1e-9  # an observed outcome outweighs all fills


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
    def variables(self) -> tuple[RuleVariable, RuleVariable]:
        """The determinant, and the dependent."""
        return self.determinant, self.dependent

    def check(self, values: Array) -> Check:
        """A row is tested if it has both values, and its key has a known outcome."""
        outcomes = values[:, self.dependent.position]
        expected = self.solve(values, self.dependent.position)
        is_tested = np.isfinite(outcomes) & np.isfinite(expected)
        # Another rule may have computed the outcome, with the errors of floating point.
        is_equal = np.isclose(outcomes, expected, rtol=4 * self.dependent.noise, atol=0)
        return Check(is_tested, is_tested & ~is_equal)

    def solve(self, values: Array, position: int) -> Array:
        """The outcome of a known key."""
        if position != self.dependent.position:
            return super().solve(values, position)
        keys = values[:, self.determinant.position]
        outcomes = _look_up(self.keys, self.outcomes, keys)
        return np.where(keys == NOT_APPLICABLE, NOT_APPLICABLE, outcomes)

    def admits(self, values: Array) -> Array:
        """A draw also needs a listed key, unless the listed ones imply its outcome."""
        keys = values[:, self.determinant.position]
        return super().admits(values) & (self.covers(keys) | ~np.isfinite(keys))

    def covers(self, keys: Array) -> Array:
        """Which values of the determinant are listed, in a band, or open to interpolation."""
        is_covered = np.isin(keys, self.keys) | np.isfinite(self.band_outcomes(keys))
        return is_covered | self.is_monotone | (not self.keys.size)

    def band_outcomes(self, keys: Array) -> Array:
        """If the outcomes are bands, that of each value between two keys of one band. Else NaN."""
        if not self.has_bands:
            return np.full(keys.size, np.nan)
        outcomes = np.pad(self.outcomes, 1, constant_values=np.nan)
        places = np.searchsorted(self.keys, keys)
        return np.where(outcomes[places] == outcomes[places + 1], outcomes[places], np.nan)

    def derive(self, values: Array, position: int) -> Array:
        """The outcome of a known key or of its band, and if the pairs are monotone, of any key."""
        outcomes, keys = self.solve(values, position), values[:, self.determinant.position]
        outcomes = np.where(np.isnan(outcomes), self.band_outcomes(keys), outcomes)
        if (is_new := np.isnan(outcomes) & np.isfinite(keys)).any() and self.is_monotone:
            between = interpolate(self.keys, self.outcomes, keys[is_new])
            outcomes[is_new] = self.dependent.rounded(between)
        return outcomes

    def propose(self, values: Array, fills: Array, position: int) -> Proposal:
        """For a key whose outcome the fit never saw: one outcome for all its rows."""
        if position != self.dependent.position or not np.isfinite(self.outcomes).any():
            return Proposal(fills[:, position])
        keys, outcomes = values[:, self.positions].T
        possible = np.unique(self.outcomes[np.isfinite(self.outcomes)])
        filled = self.derive(values, position)
        nearest = possible[nearest_positions(possible, fills[:, position])]
        filled, is_filled = np.where(np.isnan(filled), nearest, filled), np.isnan(outcomes)
        weights = np.where(is_filled, _FILL_WEIGHT, 1)
        shared = _look_up(
            *_commonest(keys, np.where(is_filled, filled, outcomes), weights)[:2], keys
        )
        return Proposal(np.where(np.isnan(shared), filled, shared))

    def with_new_pairs(self, values: Array, observed: Array) -> Self:
        """The pairs of a filled table, for the keys that have no outcome here."""
        values = values[is_new := np.isnan(self.solve(values, self.dependent.position))]
        is_filled = np.isnan(observed[is_new][:, self.positions]).any(axis=1)
        return self.learn(self.rule, *self.variables, values, np.where(is_filled, _FILL_WEIGHT, 1))

    def nearest_keys(self, values: Array) -> Array:
        """Move values of the determinant to the nearest that it lists."""
        if not self.keys.size:
            return values.copy()
        return np.where(
            np.isfinite(values), self.keys[nearest_positions(self.keys, values)], values
        )

    def is_new_in_band(self, values: Array) -> Array:
        """Which values lie in a band, nearest to a key that one row holds and so would disclose."""
        is_new = np.isfinite(self.band_outcomes(values))
        is_new[is_new] = self.counts[nearest_positions(self.keys, values[is_new])] <= 1
        return is_new

    def targets(self) -> list[int]:
        """The dependent."""
        return [self.dependent.position] if np.isfinite(self.outcomes).any() else []

    @property
    def is_monotone(self) -> bool:
        """Whether the dependent only rises, or only falls, as a log does."""
        steps = np.diff(self.outcomes[np.isfinite(self.outcomes)])
        are_numbers = not (self.determinant.column.levels or self.dependent.column.levels)
        return are_numbers and bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))

    @property
    def has_bands(self) -> bool:
        """Whether each outcome is that of one interval of a number, or of both its ends."""
        known = self.outcomes[np.isfinite(self.outcomes)]
        n_changes = np.count_nonzero(known != np.roll(known, 1))
        are_intervals = bool(np.unique(known).size == n_changes < known.size)
        return are_intervals and not self.determinant.column.levels

    def without_rare_keys(self, min_count: int) -> Self:
        """Drop the keys of fewer rows, and give each of the others an outcome.

        Monotone pairs, and those of a common band, tell no more than the two margins. So only
        their extremes are dropped. A key whose outcome was never seen takes the nearest band, or
        else the commonest outcome.
        """
        outcomes, is_known = self.outcomes, np.isfinite(self.outcomes)
        is_implied = is_known & self.is_monotone
        if self.has_bands:
            outcomes = outcomes[is_known][nearest_positions(self.keys[is_known], self.keys)]
            bands = np.unique(outcomes, return_inverse=True)[1]
            is_implied |= np.bincount(bands, self.counts * is_known)[bands] >= min_count
        n_reaching = np.minimum(self.counts.cumsum(), self.counts[::-1].cumsum()[::-1])
        is_kept = (self.counts >= min_count) | (is_implied & (n_reaching >= min_count))
        keys, outcomes, counts = self.keys[is_kept], outcomes[is_kept], self.counts[is_kept]
        commonest = _commonest(np.zeros(keys.size), outcomes, counts)[1]
        outcomes = np.where(np.isnan(outcomes), commonest, outcomes)
        return replace(self, keys=keys, outcomes=outcomes, counts=counts)


def interpolate(x: Array, y: Array, new: Array) -> Array:
    """Linearly between, and beyond, the pairs that have no NaN. Of equal x, the first counts."""
    is_known = np.isfinite(x) & np.isfinite(y)
    knots, first = np.unique(x[is_known], return_index=True)
    return make_interp_spline(knots, y[is_known][first], k=1)(new)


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
