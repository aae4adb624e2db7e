"""Maximising a table's joint likelihood, over the correlations or over the margins as well."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from .._latent.boxes.integration import Integrator
from .._latent.copulas.student import make_copula
from .._latent.fitting.likelihood import maximize_jointly
from .._numerics.optimize import finite_differences
from .._numerics.tally import distinct_rows, tally
from .._reading.frames import Table
from .._runtime.parallel import chunks
from .._runtime.typing import Array
from ..margins._adjusted import Adjusted
from ..margins._base import Margin
from ..margins._observations import Observations
from ._boxes import level_bounds

_STEP = 1e-4
_BLOCK_CELLS = 1_000_000
_NEARLY_SINGULAR, _MOST_SAMPLED_ROWS = 0.1, 64


class TunedMargin:
    """One column's margin as a function of a vector of coordinates, 0 at its separate fit."""

    def __init__(self, margin: Margin, data: Observations, n_rows: float, *, free: bool):
        self.margin, self.data, self.n_rows = deepcopy(margin), data, n_rows
        if (
            free
            and data.weights.size > 1
            and data.total < n_rows * (1 - 1e-9)
            and margin._free_form
        ):
            self.margin = Adjusted(self.margin, free_spread=data.weights.size > 2)._start()
        self.parts: list[tuple[Any, Any, Array]] = []
        for part in self.margin._tunable() if free and data.weights.size else []:
            # A parameter on the edge of its range, or along a flat ridge, stays where it is.
            names = [name for name in part._free if np.isfinite(part._errors[name])]
            chart = part._chart(part.params_, names, data)
            if names and np.isfinite(origin := chart.encode(part.params_)).all():
                self.parts.append((part, chart, origin))
        self.size = sum(origin.size for _, _, origin in self.parts)
        self.axes = np.eye(self.size)
        if self.size:  # make the margin's own curvature 1 in every direction, like the copula's
            hessian = finite_differences(self._own_objective, np.zeros(self.size))[2]
            curvature, axes = np.linalg.eigh(np.nan_to_num(-hessian, posinf=1e6, neginf=1e6))
            self.axes = axes / np.sqrt(np.maximum(np.abs(curvature), 1e-3))

    def move(self, point: Array) -> Margin:
        """Set the parameters, and return the margin."""
        offsets, done = self.axes @ point, 0
        for part, chart, origin in self.parts:
            part.params_ = chart.params_at(origin + offsets[done : done + origin.size])
            done += origin.size
        return self.margin

    def levels(self, point: Array) -> Array:
        """The log mass and both bounds of each level, then of a gap, as three rows."""
        margin, values = self.move(point), self.data.lower
        with np.errstate(all="ignore"):
            rows = [margin._log_density(values), *level_bounds(margin, values, self.n_rows)]
        return np.column_stack([rows, [0.0, -np.inf, np.inf]])

    def slopes(self, point: Array) -> Iterator[Array]:
        """The derivative of :meth:`levels` along each coordinate."""
        for step in _STEP * np.eye(self.size):
            with np.errstate(invalid="ignore"):
                slope = (self.levels(point + step) - self.levels(point - step)) / (2 * _STEP)
            yield np.where(np.isfinite(slope), slope, 0.0)

    def _own_objective(self, points: Array) -> Array:
        totals = [self.levels(point)[0, :-1] @ self.data.weights for point in points]
        return np.array(totals) / self.n_rows


class JointLikelihood:
    """The log-likelihood of a table and its gradients, with equal rows merged."""

    def __init__(
        self,
        table: Table,
        weights: Array,
        margins: list[Margin],
        integrator: Integrator,
        df: float,
        free: bool,
    ):
        self.integrator = replace(integrator, workers=integrator.workers.quiet())
        self.df = df
        codes = np.empty((table.n_rows, len(margins)), dtype=np.int32)
        self.columns = []
        for j, margin in enumerate(margins):
            values, totals, codes[:, j] = tally(table.column(j), weights)
            data = Observations(values, values, totals)
            self.columns.append(TunedMargin(margin, data, weights.sum(), free=free))
        first, inverse = distinct_rows(codes)
        self.codes, self.weights = codes[first], np.bincount(inverse, weights)
        self.cuts = np.cumsum([column.size for column in self.columns])
        self.fixed = [None if c.size else c.levels(np.empty(0)) for c in self.columns]

    def __call__(self, correlation: Array, extra: Array) -> tuple[float, Array, Array]:
        points = np.split(extra, self.cuts[:-1])
        levels = [
            column.levels(point) if known is None else known
            for column, point, known in zip(self.columns, points, self.fixed, strict=True)
        ]
        # The derivative of the total in each entry of ``levels``; the log masses enter directly.
        pulls = [np.zeros_like(table) for table in levels]
        value, by_correlation = 0.0, np.zeros_like(correlation)
        for column, table, pull in zip(self.columns, levels, pulls, strict=True):
            pull[0, :-1] = column.data.weights
            with np.errstate(invalid="ignore"):  # a wild step is turned back just below
                value += pull[0] @ table[0] if column.size else 0.0
        if not np.isfinite(value):
            return -np.inf, by_correlation, np.zeros_like(extra)

        for rows in chunks(self.weights.size, _BLOCK_CELLS // len(levels)):
            codes, weights = self.codes[rows], self.weights[rows]
            lower, upper = np.stack([t[1:, codes[:, j]] for j, t in enumerate(levels)], axis=-1)
            found = make_copula(correlation, self.df, self.integrator).gradients(
                lower, upper, weights
            )
            value += found.value
            by_correlation += found.correlation
            for j in (j for j, column in enumerate(self.columns) if column.size):
                np.add.at(pulls[j][1], codes[:, j], weights * found.lower[:, j])
                np.add.at(pulls[j][2], codes[:, j], weights * found.upper[:, j])
        by_extra = [
            (pull * slope).sum()
            for column, point, pull in zip(self.columns, points, pulls, strict=True)
            for slope in column.slopes(point)
        ]
        return value, by_correlation, np.array(by_extra)


def fit_jointly(
    table: Table,
    weights: Array,
    margins: list[Margin],
    start: Array,
    integrator: Integrator,
    *,
    df: float,
    free_margins: bool,
    penalised: bool,
) -> tuple[Array, list[Margin], bool]:
    """The correlation matrix, the margins, and whether the search reached the maximum."""
    likelihood = JointLikelihood(table, weights, margins, integrator, df, free_margins)
    # Near a singular matrix "auto" would sample every row, at 50 times the cost, for the same fit.
    if (
        integrator.method == "auto"
        and sum(margin._discrete for margin in margins) > 2
        and likelihood.weights.size > _MOST_SAMPLED_ROWS
        and np.linalg.eigvalsh(start)[0] < _NEARLY_SINGULAR
    ):
        likelihood.integrator = replace(likelihood.integrator, method="ep")
    correlation, extra, converged = maximize_jointly(
        likelihood,
        start,
        int(likelihood.cuts[-1]),
        weights.sum(),
        penalised=penalised,
        workers=integrator.workers,
    )
    points = np.split(extra, likelihood.cuts[:-1])
    moved = [column.move(point) for column, point in zip(likelihood.columns, points, strict=True)]
    return correlation, moved, converged
