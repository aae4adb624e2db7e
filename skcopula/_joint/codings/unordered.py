"""An unordered column: nested dichotomies of its levels, with a latent axis for each split."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy import special

from ..._latent.boxes.probability import cell_moments
from ..._latent.copulas.protocol import Copula
from ..._latent.estimation.trees import Tree, split_names
from ..._reading.categories import CategoryColumn
from ..._reading.frames import unseen_message
from ..._reading.labels import not_found
from ..._runtime import Array, show, stored
from ...exceptions import DataWarning
from ...margins._base.margin import Margin
from ...margins._extent import Extent
from ...margins._nonparametric.categorical import LevelShares
from .protocol import (
    BoxRatio,
    Condition,
    ConditionalDistribution,
    EncodedValues,
    Purpose,
    log_mass_of_unseen,
)


@stored("column margin ranks tree n_rows empty")
@dataclass(frozen=True, eq=False)
class CategoryCoding:
    """``ranks`` orders the levels from the commonest, whatever they are called.

    Leaf i holds the level of rank i, and the last leaf holds all the rarer ones too.
    """

    column: CategoryColumn
    margin: Margin
    ranks: Array
    tree: Tree
    n_rows: float
    empty: bool = False

    @property
    def extent(self) -> Extent:
        """Positions have none."""
        return Extent()

    @property
    def n_axes(self) -> int:
        """One for each split."""
        return self.tree.cuts.size

    @property
    def shares(self) -> Array:
        """Each level's share of the rows."""
        return self.margin.params_["probabilities"]

    @cached_property
    def leaves(self) -> Array:
        """Each level's leaf."""
        return np.minimum(self.ranks, self.n_axes)

    @cached_property
    def masses(self) -> Array:
        """Each leaf's share of the rows."""
        order = np.argsort(self.ranks)  # sums then repeat exactly under other names
        return np.bincount(self.leaves[order], self.shares[order])

    def axis_names(self, label: str) -> list[str]:
        """The names of its splits."""
        commonest = np.argsort(self.ranks)[: self.n_axes + 1]
        names = [str((self.column.levels or [])[j]) for j in commonest]
        if np.count_nonzero(self.shares) > len(names):
            names[-1] = "(others)"
        return split_names(self.tree, label, names)

    def observed_fractions(self) -> Array:
        """The share of the rows that passes each split."""
        return self.tree.passing_fractions(self.masses)

    def with_margin(self, margin: Margin) -> Self:
        """Only its own margin will do."""
        if margin is not self.margin:
            raise ValueError(
                f"{self.column} has no order, so its margin cannot be set. Refit with "
                "sample_weight to change the shares of its levels."
            )
        return self

    def with_masses(self, masses: Array) -> Self:
        """With these shares of the leaves. The cuts are left to :meth:`matched`."""
        totals = self.n_rows * masses[self.leaves] * self._within_leaf
        return replace(self, margin=LevelShares.of(self.column.levels or [], totals))

    def matched(self, copula: Copula, axes: slice) -> Self:
        """With the cuts at which the levels have their shares under this copula."""
        among = copula.subset(list(range(axes.start, axes.stop))) if self.n_axes else copula
        return replace(self, tree=self.tree.matched(among, self.masses))

    def keys(self, values: Array) -> Array:
        """The levels' ranks."""
        return np.append(self.ranks, np.nan)[np.nan_to_num(values, nan=-1).astype(np.intp)]

    def encode(self, values: Array, purpose: Purpose) -> EncodedValues:
        """A level that is listed, but was never seen, has the bounds of a missing value."""
        levels = values.astype(np.intp)
        lower, upper = (bound[self.leaves[levels]] for bound in self.tree.bounds())
        unseen = self.shares[levels] == 0
        warnings: dict[str, Warning] = {}
        within = np.where(unseen, 1.0, self._within_leaf[levels])
        log_mass = self._log_masses[self.leaves[levels]] + np.log(within)
        for value in values[unseen][:1]:
            warnings["unseen"] = DataWarning(unseen_message(self.column, self.column.write(value)))
        lower[unseen], upper[unseen] = -np.inf, np.inf
        log_mass[unseen] = log_mass_of_unseen(self.n_rows)
        return EncodedValues(lower, upper, log_mass * (not self.empty), warnings)

    def decode(self, scores: Array) -> Array:
        """The positions of the levels at these scores."""
        return self._choose(self.shares, scores)

    def condition(self, given: Any) -> Condition:
        """Read one level, or a collection of them."""
        is_collection = isinstance(given, set | frozenset) or np.ndim(given) > 0
        labels, levels = list(given) if is_collection else [given], self.column.levels or []
        places = self.column.find(labels)
        for label in (label for label, place in zip(labels, places, strict=True) if place is None):
            raise not_found(levels, label, f"given[{show(self.column.label)}]", "the level")
        allowed = self.shares * np.isin(np.arange(len(levels)), np.array(places, dtype=float))
        if not allowed.any():
            raise ValueError(
                f"{self.column} is given {show(given)}, which has probability 0, as the fit never "
                "saw it. Condition on levels that occur."
            )
        masses = np.bincount(self.leaves, allowed)
        leaves, (lower, upper) = np.flatnonzero(masses), self.tree.bounds()
        log_shares = np.log(masses[leaves] / self.masses[leaves])
        return Condition(lower[leaves], upper[leaves], log_shares, partial(self._choose, allowed))

    def level_probabilities(self, conditional: ConditionalDistribution) -> Array:
        """The probability of each level in each row."""
        return self._leaf_probabilities(conditional)[:, self.leaves] * self._within_leaf

    def mean(self, conditional: ConditionalDistribution) -> Array:
        """Levels have no mean, so this is the position of the likeliest."""
        commonest = np.argsort(self.ranks)[: self.n_axes + 1]
        probabilities = self._leaf_probabilities(conditional) * self._within_leaf[commonest]
        return commonest[probabilities.argmax(axis=1)].astype(float)

    def quantile(self, conditional: ConditionalDistribution, level: float) -> Array:
        """Nor have they quantiles."""
        return self.mean(conditional)

    def exceedance(self, conditional: ConditionalDistribution, threshold: float) -> Array:
        """Nor can one exceed another."""
        raise ValueError(
            f"{self.column} has no order, so it exceeds no threshold. Use predict_levels for it."
        )

    def robust_bounds(self, values: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Levels have no tails."""
        return lower, upper

    def robust_values(self, values: Array) -> Array:
        """The same values."""
        return values

    def p_values(self, values: Array, lower: Array, upper: Array, log_ratio: BoxRatio) -> Array:
        """The total probability of the levels that are no likelier."""
        rows = np.arange(values.size)
        ratios = np.transpose(
            [log_ratio(rows, *box) for box in zip(*self.tree.bounds(), strict=True)]
        )
        leaves = special.softmax(ratios + self._log_masses, axis=1)
        observed = values.astype(np.intp)
        limits = leaves[rows, self.leaves[observed]] * self._within_leaf[observed] * (1 + 1e-9)
        total = np.zeros(values.size)
        for leaf, probabilities in enumerate(leaves.T):  # the last may hold thousands of levels
            shares = np.sort(self._within_leaf[self.leaves == leaf])
            counts = np.searchsorted(shares, limits / (probabilities + 1e-300), "right")
            total += probabilities * np.append(0, shares.cumsum())[counts]
        return np.minimum(total, 1)

    @cached_property
    def _within_leaf(self) -> Array:
        return self.shares / self.masses[self.leaves]

    @cached_property
    def _log_masses(self) -> Array:
        """Those of the leaves, if the splits were independent."""
        return cell_moments(*self.tree.bounds())[0].sum(axis=1)

    def _leaf_probabilities(self, conditional: ConditionalDistribution) -> Array:
        if not self.n_axes:
            return np.ones((conditional.rows.size, 1))
        return special.softmax(
            conditional.log_ratios(*self.tree.bounds()) + self._log_masses, axis=1
        )

    def _choose(self, shares: Array, scores: Array) -> Array:
        """The level of each row's leaf. In the last leaf, one is drawn by these shares."""
        leaves, by_rank = self.tree.leaves_at(scores), np.argsort(self.ranks)
        cumulative = np.cumsum(shares[by_rank[self.n_axes :]])
        # The far decimals of the scores are uniform, and say nothing of the other columns.
        uniforms = (scores[leaves == self.n_axes].sum(axis=1) * 2**20) % 1
        leaves[leaves == self.n_axes] += np.searchsorted(
            cumulative, uniforms * cumulative[-1], "right"
        )
        return by_rank[np.minimum(leaves, by_rank.size - 1)].astype(float)
