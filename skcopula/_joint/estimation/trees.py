"""Growing a tree for each unordered column, from its levels' rows and not their names."""

from collections.abc import Sequence

import numpy as np

from ..._latent.boxes.probability import cell_moments
from ..._latent.estimation.levels import Levels
from ..._latent.estimation.trees import grow_tree
from ..._numerics.tally import hash_columns, hash_values
from ..._reading.categories import CategoryColumn
from ..._reading.frames import Table
from ..._runtime import Array
from ...margins._nonparametric.categorical import LevelShares
from ..codings.unordered import CategoryCoding

_MOST_SPLITS = 1500


def check_n_splits(columns: Sequence[CategoryColumn]) -> None:
    """Refuse, before any work, more splits than can be fitted."""
    n_splits = sum(column.n_splits(len(column.levels or [])) for column in columns)
    if n_splits > _MOST_SPLITS:
        raise ValueError(
            f"The {len(columns)} unordered columns need {n_splits:,} latent axes, and a copula "
            f"takes up to {_MOST_SPLITS:,} of those. Lower max_categories, or drop some of them."
        )


def fit_categories(
    table: Table, weights: Array, columns: dict[int, CategoryColumn], ordered: list[Levels]
) -> dict[int, CategoryCoding]:
    """The codings of the ``columns``, by position, beside the ``ordered`` columns' levels."""
    # A missing value has the code after the last level's.
    codes = {
        j: np.nan_to_num(table.column(j), nan=len(column.levels or [])).astype(np.int32)
        for j, column in columns.items()
    }
    sizes = {j: len(column.levels or []) for j, column in columns.items()}
    totals = {j: _sums(codes[j], weights, sizes[j]) for j in columns}
    means = {j: np.empty((sizes[j], len(ordered))) for j in columns}
    for place, levels in enumerate(ordered):
        scores = cell_moments(levels.lower, levels.upper)[1][levels.codes(weights.size)] * weights
        for j in columns:
            means[j][:, place] = _sums(codes[j], scores, sizes[j]) / np.maximum(totals[j], 1e-300)
    # The levels' shares, and so their ranks, are those of the whole table if the rows are a sample.
    counts, n_rows = dict(totals), dict.fromkeys(columns, float(weights.sum()))
    for j, column in columns.items():
        if (whole := table.counts.get(column.label)) is not None:
            counts[j] = _sums(whole.values.astype(np.intp), whole.weights, sizes[j])
            totals[j], n_rows[j] = counts[j] * (weights.sum() / whole.n_rows), whole.n_rows
    ranks = _rank_levels(table, weights, codes, totals, means)
    n_leaves = {
        j: int(np.clip(np.count_nonzero(totals[j]), 1, column.max_leaves))
        for j, column in columns.items()
    }
    leaf_of = {j: np.minimum(ranks[j], n_leaves[j] - 1) for j in columns}
    leaves = {j: np.append(leaf_of[j], n_leaves[j]).astype(np.int32)[codes[j]] for j in columns}

    codings = {}
    for j, column in columns.items():
        masses = np.maximum(_sums(leaf_of[j], totals[j], n_leaves[j]), 1e-300)
        profiles = np.zeros((n_leaves[j], len(ordered)))
        np.add.at(profiles, leaf_of[j], means[j] * (totals[j] / masses[leaf_of[j]])[:, None])
        others = [
            _profiles_over(leaves[j], n_leaves[j], leaves[i], n_leaves[i], weights)
            for i in columns
            if i != j
        ]
        margin = LevelShares.of(column.levels or [], counts[j])
        tree = grow_tree(masses, np.hstack([profiles, *others]))
        codings[j] = CategoryCoding(column, margin, ranks[j], tree, n_rows[j], not counts[j].any())
    return codings


def _sums(codes: Array, weights: Array, size: int) -> Array:
    return np.bincount(codes, weights, size + 1)[:size]


def _rank_levels(
    table: Table,
    weights: Array,
    codes: dict[int, Array],
    totals: dict[int, Array],
    means: dict[int, Array],
) -> dict[int, Array]:
    """Each level's rank: by its weight, then by how unusual its rows are, then by their hash."""
    sort_keys = {
        j: [np.round(-(means[j] ** 2).sum(axis=1), 9), np.round(-totals[j] / weights.sum(), 11)]
        for j in codes
    }
    ordered = (j for j, column in enumerate(table.columns) if column.role == "ordered")
    of_ordered = hash_values((table.column(j) for j in ordered), weights.size)
    level_hashes = {j: hash_values(sort_keys[j], totals[j].size) for j in codes}
    for j in codes:  # one after another, so that columns which repeat each other agree
        order, seen = np.lexsort(sort_keys[j]), level_hashes[j][totals[j] > 0]
        for _ in range(2 if np.unique(seen).size < seen.size else 0):
            by_column = (np.append(level_hashes[i], np.uint64(0))[codes[i]] for i in codes)
            keys = hash_columns([of_ordered, *by_column, of_ordered], weights.size) >> np.uint64(44)
            sums = _sums(codes[j], keys * weights, totals[j].size) / np.maximum(totals[j], 1e-300)
            order = np.lexsort([np.round(sums, 3), *sort_keys[j]])
            level_hashes[j] = hash_values([np.round(sums, 3), *sort_keys[j]], order.size)
        level_hashes[j] = np.argsort(order).astype(np.uint64)
    return {j: ranks.astype(np.intp) for j, ranks in level_hashes.items()}


def _profiles_over(
    leaves: Array, n_leaves: int, other: Array, n_other: int, weights: Array
) -> Array:
    """Each leaf's mean of another column's standardised indicators (correspondence analysis)."""
    flat = np.bincount(leaves * (n_other + 1) + other, weights, (n_leaves + 1) * (n_other + 1))
    cells = flat.reshape(n_leaves + 1, -1)[:-1, :-1] + 1e-100
    overall = cells.sum(axis=0) / cells.sum()
    seen = cells.sum(axis=1, keepdims=True)
    return np.where(seen > 1e-90, (cells / seen - overall) / np.sqrt(overall), 0.0)
