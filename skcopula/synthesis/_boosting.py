"""Gradient-boosted trees for a yes/no outcome, on binned columns.

scikit-learn's fast booster has no public view of its trees, so it could not be saved as arrays.
This one takes Newton steps on the log loss (Chen and Guestrin, 2016), with complete binary trees:
node i has the children 2i + 1 and 2i + 2.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from .._runtime import Array, Workers, kernel, stop_if_abandoned, stored

_PATIENCE = 20  # trees without a lower held-out loss
_N_FOLDS = 8
_BLOCK = 256  # rows that pass through a tree together


@stored("features goes_right leaves")
@dataclass(frozen=True)
class Trees:
    """A sum of trees of one depth.

    Attributes
    ----------
    features : int32 array of shape (n_trees, n_splits)
        The column that each split reads.
    goes_right : uint8 array of shape (n_trees, n_splits, n_bins)
        1 for the bins that a split sends to its second child.
    leaves : float array of shape (n_trees, n_splits + 1)
        What each leaf adds to the log odds.
    """

    features: Array
    goes_right: Array
    leaves: Array

    def __len__(self) -> int:
        return len(self.leaves)

    @classmethod
    def summed(cls, parts: Sequence["Trees"], factor: float = 1.0) -> "Trees":
        """The sum of some, times a factor."""
        return cls(
            np.concatenate([part.features for part in parts]),
            np.concatenate([part.goes_right for part in parts]),
            np.concatenate([part.leaves for part in parts]) * factor,
        )

    def first(self, count: int) -> "Trees":
        """So many of the trees."""
        return Trees(
            *(part[:count].copy() for part in (self.features, self.goes_right, self.leaves))
        )

    def log_odds(self, codes: Array) -> Array:
        """The sum for each row of bin numbers."""
        n_trees, n_splits = self.features.shape
        if not (  # the kernel checks no index
            self.goes_right.shape[:2] == (n_trees, n_splits)
            and self.leaves.shape == (n_trees, n_splits + 1)
            and not n_splits & (n_splits + 1)
            and ((self.features >= 0) & (self.features < codes.shape[1])).all()
            and codes.max(initial=0) < self.goes_right.shape[2]
        ):
            raise ValueError("The trees do not fit the columns. Fit the model again.")
        total = np.zeros(len(codes))
        _add_trees(codes, self.features, self.goes_right, self.leaves, n_splits.bit_length(), total)
        return total


class Examples(NamedTuple):
    """Rows of bin numbers (uint8), with their 0/1 labels and their weights."""

    codes: Array
    labels: Array
    weights: Array

    def take(self, rows: Array) -> "Examples":
        """Some of them."""
        return Examples(self.codes[rows], self.labels[rows], self.weights[rows])

    def losses(self, log_odds: Array | float) -> Array:
        """Each row's weighted log loss."""
        return self.weights * np.logaddexp(0, np.where(self.labels, -log_odds, log_odds))


class Boosted(NamedTuple):
    """A fit, whose log odds are ``intercept`` plus those of its trees."""

    trees: Trees
    intercept: float
    z_score: float  # of what it gains over the intercept alone, on held-out rows


class Booster(NamedTuple):
    """The settings of a fit. ``unordered`` marks the columns whose bins have no order.

    Bin 0 holds the missing values. ``min_hessian`` is the least sum of w p (1 - p) in a leaf.
    """

    n_bins: int
    unordered: Array
    depth: int
    learning_rate: float
    max_trees: int
    l2: float = 1.0
    min_hessian: float = 1.0

    def fit(self, examples: Examples, folds: Array, n_fits: int, workers: Workers) -> Boosted:
        """Average some fits, each of which stops early on a fold that it does not see.

        ``folds`` are from :func:`assign_folds`.
        """
        rate = np.average(examples.labels, weights=examples.weights)
        intercept = float(special.logit(rate))
        tasks = [(examples, folds == k, intercept) for k in range(n_fits)]
        trees, gains = zip(*workers.quiet().map(self._fit_fold, tasks, "folds"), strict=True)
        gain = np.concatenate(gains)
        z_score = gain.sum() / np.sqrt(gain @ gain + 1e-300)
        return Boosted(Trees.summed(trees, 1 / len(trees)), intercept, float(z_score))

    def _fit_fold(
        self, examples: Examples, is_held_out: Array, intercept: float
    ) -> tuple[Trees, Array]:
        """The trees up to the least held-out loss, and what they save each held-out row."""
        train, held_out = examples.take(~is_held_out), examples.take(is_held_out)
        n_splits, n_kept = 2**self.depth - 1, 0
        features = np.zeros((self.max_trees, n_splits), np.int32)
        goes_right = np.zeros((self.max_trees, n_splits, self.n_bins), np.uint8)
        leaves = np.zeros((self.max_trees, n_splits + 1))
        log_odds, held_out_odds = (
            np.full(len(part.codes), intercept) for part in (train, held_out)
        )
        least_losses = held_out.losses(intercept)
        for t in range(self.max_trees):
            stop_if_abandoned()
            p = special.expit(log_odds)
            derivatives = train.weights * (p - train.labels), train.weights * p * (1 - p)
            leaf = self._grow(train.codes, *derivatives, features[t], goes_right[t])
            gradient, hessian = (np.bincount(leaf, each, n_splits + 1) for each in derivatives)
            leaves[t] = -self.learning_rate * gradient / (hessian + self.l2)
            log_odds += leaves[t, leaf]
            tree = features[t : t + 1], goes_right[t : t + 1], leaves[t : t + 1]
            _add_trees(held_out.codes, *tree, self.depth, held_out_odds)
            if (losses := held_out.losses(held_out_odds)).sum() < least_losses.sum():
                least_losses, n_kept = losses, t + 1
            elif t >= n_kept + _PATIENCE:
                break
        trees = Trees(features, goes_right, leaves).first(n_kept)
        return trees, held_out.losses(intercept) - least_losses

    def _grow(
        self, codes: Array, gradient: Array, hessian: Array, features: Array, goes_right: Array
    ) -> Array:
        """Write one tree's splits, level by level, and return each row's leaf."""
        nodes = np.zeros(len(codes), np.int32)  # counted from the first node of the level
        parents, is_summed = np.zeros(0), np.ones(1, bool)
        for level in range(self.depth):
            sums = np.zeros((2**level, codes.shape[1], self.n_bins, 2))
            _sum_by_bin(codes, gradient, hessian, nodes, is_summed, sums)
            if level:  # a node's sums are its parent's less its sibling's
                sums[~is_summed] = parents - sums[is_summed]
            splits = slice(2**level - 1, 2 ** (level + 1) - 1)
            _choose_splits(
                sums,
                self.unordered,
                self.l2,
                self.min_hessian,
                features[splits],
                goes_right[splits],
            )
            sizes = np.zeros(2 ** (level + 1), np.int64)
            _descend(codes, features[splits], goes_right[splits], nodes, sizes)
            is_left_smaller = sizes[::2] <= sizes[1::2]
            parents, is_summed = sums, np.column_stack([is_left_smaller, ~is_left_smaller]).ravel()
        return nodes


def assign_folds(n_rows: int, rng: np.random.Generator) -> Array:
    """Folds of equal size, at random."""
    return rng.permutation(n_rows) % _N_FOLDS


def count_fits(n_rows: int, n_held_out: int) -> int:
    """The folds that together hold out so many of the rows, or all folds."""
    return min(-(-n_held_out * _N_FOLDS // n_rows), _N_FOLDS)


@kernel
def _sum_by_bin(
    codes: Array, gradient: Array, hessian: Array, nodes: Array, is_summed: Array, sums: Array
) -> None:
    for i in range(codes.shape[0]):
        node = nodes[i]
        if is_summed[node]:
            for j in range(codes.shape[1]):
                sums[node, j, codes[i, j], 0] += gradient[i]
                sums[node, j, codes[i, j], 1] += hessian[i]


@kernel
def _choose_splits(
    sums: Array, unordered: Array, l2: float, min_hessian: float, features: Array, goes_right: Array
) -> None:
    """For each node, the split that maximises G_L^2 / (H_L + l2) + G_R^2 / (H_R + l2).

    The right side is a run of bins in their order, or for an unordered column, in the order of
    their Newton steps (Fisher, 1958). An ordered column's missing values may join either side.
    """
    n_bins = sums.shape[2]
    order, steps = np.empty(n_bins, np.int64), np.empty(n_bins)
    for node in range(sums.shape[0]):
        total_gradient, total_hessian = 0.0, 0.0
        for b in range(n_bins):
            total_gradient += sums[node, 0, b, 0]
            total_hessian += sums[node, 0, b, 1]
        best = total_gradient**2 / (total_hessian + l2) + 1e-9
        for j in range(sums.shape[1]):
            by_bin = sums[node, j]
            for shift in range(2 if by_bin[0, 1] > 1e-9 and not unordered[j] else 1):
                size = 0
                for k in range(n_bins):
                    b, place = (k + shift) % n_bins, size
                    if unordered[j]:
                        if by_bin[b, 1] < 1e-9:
                            continue
                        steps[b] = by_bin[b, 0] / (by_bin[b, 1] + l2)
                        while place and steps[order[place - 1]] > steps[b]:
                            order[place] = order[place - 1]
                            place -= 1
                    order[place] = b
                    size += 1
                gradient, hessian, n_right = 0.0, 0.0, 0
                for k in range(size - 1):
                    gradient += by_bin[order[k], 0]
                    hessian += by_bin[order[k], 1]
                    if min(hessian, total_hessian - hessian) >= min_hessian:
                        score = gradient**2 / (hessian + l2)
                        score += (total_gradient - gradient) ** 2 / (total_hessian - hessian + l2)
                        if score > best:
                            best, n_right = score, k + 1
                if n_right:
                    features[node] = j
                    for b in range(n_bins):
                        goes_right[node, b] = 0
                    for k in range(n_right):
                        goes_right[node, order[k]] = 1


@kernel
def _descend(codes: Array, features: Array, goes_right: Array, nodes: Array, sizes: Array) -> None:
    for i in range(codes.shape[0]):
        node = nodes[i]
        nodes[i] = 2 * node + goes_right[node, codes[i, features[node]]]
        sizes[nodes[i]] += 1


@kernel
def _add_trees(
    codes: Array, features: Array, goes_right: Array, leaves: Array, depth: int, total: Array
) -> None:
    # A block goes down a level at a time, so that no look-up waits for the one before it.
    nodes, n_splits = np.empty(_BLOCK, np.uint32), features.shape[1]
    for start in range(0, codes.shape[0], _BLOCK):
        block = codes[start : start + _BLOCK]
        for t in range(features.shape[0]):
            columns, sides = features[t], goes_right[t]
            for i in range(block.shape[0]):
                nodes[i] = 0
            for _ in range(depth):
                for i in range(block.shape[0]):
                    node = nodes[i]
                    nodes[i] = 2 * node + 1 + (sides[node, block[i, np.uint32(columns[node])]] > 0)
            for i in range(block.shape[0]):
                total[start + i] += leaves[t, nodes[i] - n_splits]
