"""A model of which cells are missing, given the completed row.

It is the second factor of a selection model p(x) p(r | x), where
p(r | x) = prod_g p(r_g | x, r_<g). Columns that are always missing together form one group g. Its
values do not enter its own factor, as they cannot when values are missing at random. Nor do those
of columns that are mostly missing with it: the factor would learn to tell fills from real values,
and all of a draw's values look like fills.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import optimize, special

from .._runtime import Array, Workers, stored
from ._bins import Bins
from ._boosting import Booster, Examples, Trees, assign_folds, count_fits

_MAX_ROWS, _HELD_OUT_ROWS, _MIN_Z_SCORE = 20_000, 100, 2.0
_MIN_EXPECTED = 10  # rows of the other kind, for a range of scores with none to be certain


@stored("positions trees intercept never_below always_above")
@dataclass(frozen=True)
class MissingGroup:
    """Columns that are missing together, with P = expit(intercept + score), for the trees' score.

    P is 0 for a score below ``never_below`` and 1 above ``always_above``: a logistic model alone
    would leave some missing values where the real table has none.
    """

    positions: Array
    trees: Trees
    intercept: float
    never_below: float
    always_above: float

    def probabilities(self, scores: Array) -> Array:
        """P at these scores."""
        between = special.expit(self.intercept + scores)
        return np.select([scores < self.never_below, scores > self.always_above], [0, 1], between)

    def with_rate(self, rate: float, scores: Array) -> Self:
        """The group with its intercept moved, so that the mean of P at these scores is ``rate``."""

        def error(intercept: float) -> float:
            return float(
                abs(replace(self, intercept=intercept).probabilities(scores).mean() - rate)
            )

        best = optimize.minimize_scalar(error, bounds=(self.intercept - 2, self.intercept + 2))
        return replace(self, intercept=float(best.x))


@stored("groups")
@dataclass(frozen=True)
class Missingness:
    """The groups, from the least often missing."""

    groups: tuple[MissingGroup, ...]

    @classmethod
    def fit(
        cls, bins: Bins, codes: Array, is_missing: Array, rng: np.random.Generator, workers: Workers
    ) -> Self:
        """From the bins of the completed rows, and the flags of the user's columns."""
        incomplete = np.flatnonzero(is_missing.any(axis=0))
        if not incomplete.size:
            return cls(())
        flags, members = np.unique(is_missing[:, incomplete], axis=1, return_inverse=True)
        order = np.argsort(flags.sum(axis=0), kind="stable")
        features = np.hstack([codes, flags[:, order] + np.uint8(1)])
        unordered = np.append(bins.unordered, np.zeros(order.size, dtype=bool))
        booster = Booster(
            bins.n_bins, unordered, depth=3, learning_rate=0.3, max_trees=100, min_hessian=0.1
        )
        seeds = rng.integers(2**31, size=order.size)
        tasks = [
            (
                booster,
                features,
                codes.shape[1] + k,
                incomplete[members.ravel() == g],
                np.flatnonzero(is_missing[flags[:, g]].mean(axis=0) > 0.5),
                seeds[k],
            )
            for k, g in enumerate(order)
        ]
        return cls(tuple(workers.map(_fit_group, tasks, "missing values")))

    def calibrated(self, drawn_codes: Array, rates: Array, rng: np.random.Generator) -> Self:
        """The model that gives complete draws each column's real rate of missing values.

        Draws differ from the completed rows wherever the density misfits.
        """
        return replace(self, groups=self._draw_in_turn(drawn_codes, rng, rates)[1])

    def draw(self, codes: Array, rng: np.random.Generator) -> Array:
        """Flags of the cells that are to be missing, from the bins of complete rows."""
        return self._draw_in_turn(codes, rng, None)[0]

    def _draw_in_turn(
        self, codes: Array, rng: np.random.Generator, rates: Array | None
    ) -> tuple[Array, tuple[MissingGroup, ...]]:
        """The flags, and the groups that drew them. With ``rates``, each is first calibrated."""
        features, groups = np.pad(codes, [(0, 0), (0, len(self.groups))]), list(self.groups)
        is_missing = np.zeros(codes.shape, dtype=bool)
        for rank, group in enumerate(self.groups):
            scores = group.trees.log_odds(features)
            if rates is not None and len(group.trees):
                groups[rank] = group.with_rate(rates[group.positions[0]], scores)
            flags = rng.random(len(codes)) < groups[rank].probabilities(scores)
            is_missing[:, group.positions] = flags[:, None]
            features[:, codes.shape[1] + rank] = flags + 1
        return is_missing, tuple(groups)


def _fit_group(
    booster: Booster, features: Array, column: int, positions: Array, unused: Array, seed: int
) -> MissingGroup:
    """``column`` of the features holds the group's flags, after those of the earlier groups."""
    rng, labels = np.random.default_rng(seed), features[:, column] == 2
    # A large table is sampled by class, so that rare missing values stay.
    weights = np.maximum(np.bincount(labels, minlength=2) / (_MAX_ROWS / 2), 1)[labels * 1]
    rows = np.flatnonzero(rng.random(labels.size) * weights < 1)
    examples = Examples(features[rows, :column].copy(), labels[rows], weights[rows])
    examples.codes[:, unused] = 0
    rate = float(np.clip(labels.mean(), 1e-12, 1 - 1e-12))
    folds, n_fits = assign_folds(rows.size, rng), count_fits(rows.size, _HELD_OUT_ROWS)
    trees, intercept, z_score = booster.fit(examples, folds, n_fits, Workers())
    if z_score < _MIN_Z_SCORE:
        return MissingGroup(positions, trees.first(0), float(special.logit(rate)), -np.inf, np.inf)
    scores = trees.log_odds(features)
    low, high = scores[labels].min(), scores[~labels].max()
    low, high = (low, high) if low <= high else [(low + high) / 2] * 2
    low = low if np.sum(scores < low) * rate >= _MIN_EXPECTED else -np.inf
    high = high if np.sum(scores > high) * (1 - rate) >= _MIN_EXPECTED else np.inf
    group = MissingGroup(positions, trees, intercept, float(low), float(high))
    return group.with_rate(rate, scores)  # early stopping leaves the mean probability a little off
