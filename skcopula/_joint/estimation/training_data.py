"""A table whose margins are fitted, and subsamples of it that do not depend on row order."""

from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._latent.copulas.gaussian import GaussianCopula
from ..._latent.estimation.em import WeightedBoxes
from ..._latent.estimation.levels import Levels
from ..._numerics.strata import SHORT_SCALE, sampling_rates, sizes_of_levels
from ..._numerics.tally import systematic_sample, tally
from ..._reading.frames import Table
from ..._runtime import Array
from ...margins._access import uses_ranks
from ..boxes import make_boxes
from ..joint import Joint

_AUTO_ROWS, _AUTO_INTERVALS = 20_000, 400_000  # the most that max_samples="auto" takes


class TrainingData:
    """The rows and their frequency weights, with the codings that turn them into boxes.

    ``levels`` indexes each ordered column. ``max_samples`` bounds the distinct rows that an
    iterative solver sees, and None leaves that to :meth:`subsample`.
    """

    def __init__(
        self,
        table: Table,
        weights: Array,
        joint: Joint,
        levels: list[Levels],
        max_samples: float | None = None,
    ):
        self.table, self.weights, self.joint, self.levels = table, weights, joint, levels
        self.max_samples, self.workers = max_samples, joint.integrator.workers

    def ordered(self) -> "TrainingData":
        """The ordered columns alone."""
        if len(positions := self.joint.with_role("ordered")) == len(self.joint.codings):
            return self
        codings = tuple(self.joint.codings[j] for j in positions)
        joint = replace(self.joint, codings=codings, copula=GaussianCopula(np.eye(len(codings))))
        table = self.table.only(positions)
        return TrainingData(table, self.weights, joint, self.levels, self.max_samples)

    def with_joint(self, joint: Joint) -> "TrainingData":
        """The same rows, with the boxes that other codings of their columns give."""
        other = copy(self)
        other.joint = joint
        return other

    def subsample(self, cost: float = 1) -> WeightedBoxes:
        """The boxes for an iterative solver: up to ``max_samples`` distinct rows.

        By default, those are 20,000 rows or 400,000 interval cells, whichever is fewer. A row
        counts for at least a sixth of its axes, and ``cost`` times over for a slower solver.
        """
        n_intervals = sum(not column.points.size for column in self.levels)
        n_intervals += sum(
            coding.observed_fractions().sum() for coding in self.joint.categories.values()
        )
        n_cells = max(n_intervals, self.joint.axes[-1].stop / 6) * cost
        return self.take(self.max_samples or min(_AUTO_ROWS, _AUTO_INTERVALS // n_cells))

    def take(self, count: float) -> WeightedBoxes:
        """All the distinct rows if there are up to ``count``, and otherwise about that many.

        The sample is systematic and stratified: rows of rare levels are picked at a higher rate,
        and weighted by its inverse.
        """
        rows, weights = self.distinct
        if rows.size > count:
            rate = count / weights.sum()
            relative_rates = sampling_rates(rate, weights, self.level_sizes) / rate
            picks = systematic_sample(
                weights * relative_rates, round(rate * (weights @ relative_rates))
            )
            picks, times = np.unique(picks, return_counts=True)
            rows, weights = rows[picks], times * min(1.0, 1 / rate) / relative_rates[picks]
        lower, upper = self.bounds(rows)
        # As in the pairwise fit, an empirical margin gives ranks, so its spacing has no effect.
        for j, column in zip(self.joint.with_role("ordered"), self.levels, strict=True):
            if uses_ranks(self.joint.codings[j].margin):
                axis, codes = self.joint.axes[j].start, column.codes(self.weights.size)[rows]
                lower[:, axis], upper[:, axis] = column.lower[codes], column.upper[codes]
        return WeightedBoxes(lower, upper, weights)

    def bounds(self, rows: Array) -> tuple[Array, Array]:
        """The boxes of some rows. A constant says nothing of dependence, so it is left open."""
        values = self.table.rows(rows)
        values[:, self.constant_columns] = np.nan
        return make_boxes(self.joint.codings, values)[:2]

    @cached_property
    def constant_columns(self) -> list[int]:
        """The positions of the ordered columns that hold one value at most."""
        ordered = zip(self.joint.with_role("ordered"), self.levels, strict=True)
        return [j for j, column in ordered if column.totals.size < 2]

    @cached_property
    def distinct(self) -> tuple[Array, Array]:
        """One copy of each row and its total weight, shuffled by a hash of the values."""
        return self.joint.distinct(self.table, self.weights)

    @cached_property
    def level_sizes(self) -> Array:
        """For each distinct row, the weight of its rarest label, or level of a short scale."""
        (rows, weights), joint = self.distinct, self.joint
        ordered = zip(joint.with_role("ordered"), self.levels, strict=True)
        scales = [j for j, levels in ordered if levels.totals.size <= SHORT_SCALE]
        sizes = np.full(rows.size, np.inf)
        # A sparse table's rare levels are too many to make room for.
        for j in [] if sparse.issparse(self.table.values) else [*scales, *joint.categories]:
            values, _, codes = tally(self.table.column(j)[rows], weights)
            if j in joint.categories:
                codes = np.append(joint.categories[j].leaves[values.astype(np.intp)], -1)[codes]
            sizes = np.minimum(sizes, sizes_of_levels(codes, weights))
        return sizes
