"""Leave-one-out p-values of cells, and the cells to blame for an unlikely row.

With c the ratio of a box's probability to that under independence, the probability that column j
lies in a set A, given the rest of the row, is P(A) c(row with j in A) / c(row without j).

One wrong cell makes its neighbours unlikely too. If cell j was replaced by a value of density g,
the row's likelihood is multiplied by (g / f_j) c(row without j) / c(row), where f_j is its margin.
So the cell with the largest such factor is blamed and removed, and the rest are tested again. g is
an equal mixture of f_j, as for a value from another row, and of a normal score with sd 3.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._latent.copulas.protocol import Copula
from .._reading.frames import Table, as_matrix, places_of, split_frame
from .._runtime import Array, chunks
from ..margins._access import is_discrete, tails
from .boxes import make_boxes
from .codings.protocol import Coding, log_mass_of_unseen, mean_or_quantile
from .joint import Joint

_BLOCK_CELLS = 500_000
_WIDE_SD = 3.0


class Suspects(NamedTuple):
    """Cells, from the least likely."""

    rows: Array
    columns: Array
    expected: Array  # the median, or the likeliest level, given the row's other cells
    p_values: Array


@dataclass(frozen=True, eq=False)
class _Block:
    """Some rows, with their boxes."""

    joint: Joint
    copula: Copula
    values: Array  # (n, n_columns)
    lower: Array  # (n, n_axes)
    upper: Array
    marginal: Array  # (n, n_columns): as in ``_marginal_p_values``

    def take(self, rows: Array) -> "_Block":
        """Some rows."""
        parts = (part[rows] for part in (self.values, self.lower, self.upper, self.marginal))
        return _Block(self.joint, self.copula, *parts)

    def without(self, cells: Array) -> "_Block":
        """The rows with the cells in a mask missing."""
        axes = cells.repeat([coding.n_axes for coding in self.joint.codings], axis=1)
        lower, upper = np.where(axes, -np.inf, self.lower), np.where(axes, np.inf, self.upper)
        return replace(self, lower=lower, upper=upper)

    def test_cells(self, wanted: Array, rest: "_Block") -> tuple[Array, Array]:
        """The p-value of each wanted cell, given the other cells of ``rest``, and its log blame."""
        p_values, blame = np.full((2, *wanted.shape), np.nan)
        tasks = [(j, np.flatnonzero(rows), rest) for j, rows in enumerate(wanted.T) if rows.any()]
        answers = self.joint.integrator.workers.map(self._test_column, tasks, "columns")
        for (j, rows, _), answer in zip(tasks, answers, strict=True):
            p_values[rows, j], blame[rows, j] = answer
        return p_values, blame

    @property
    def has_box(self) -> Array:
        """Which cells the copula sees."""
        is_bounded = np.isfinite(self.lower) | np.isfinite(self.upper)
        return np.transpose([is_bounded[:, axes].any(axis=1) for axes in self.joint.axes])

    def _test_column(self, j: int, rows: Array, rest: "_Block") -> tuple[Array, Array]:
        axes, coding = self.joint.axes[j], self.joint.codings[j]
        log_ratio = partial(_log_ratio_with, self.copula, rest.lower[rows], rest.upper[rows], axes)
        removed = log_ratio(np.arange(rows.size), -np.inf, np.inf)
        low, high = self.lower[rows, axes], self.upper[rows, axes]
        p_values = coding.p_values(
            self.values[rows, j], low, high, lambda at, *box: log_ratio(at, *box) - removed[at]
        )
        distance = np.square(np.clip(0, low, high)).max(axis=1)
        log_wide = 0.5 * distance * (1 - _WIDE_SD**-2) - np.log(_WIDE_SD)
        return p_values, removed + np.logaddexp(0, log_wide)


def cell_pvalues(joint: Joint, table: Table) -> Array:
    """Each cell's p-value given the rest of its row. It is NaN if missing, and for identifiers."""
    result = np.empty(table.shape)
    for rows, block in _blocks(joint, table):
        result[rows] = np.fmin(block.test_cells(block.has_box, block)[0], block.marginal)
    return result


def suspect_cells(joint: Joint, table: Table, level: float) -> Suspects:
    """Blame cells until the rest of each row has no p-value below ``level``."""
    parts = []
    for rows, block in _blocks(joint, table):
        is_blamed, active = block.marginal < level, np.arange(len(block.values))
        while active.size:
            rest = block.take(active).without(is_blamed[active])
            p_values, blame = rest.test_cells(rest.has_box, rest)
            is_low = p_values < level
            worst = np.where(is_low, blame, -np.inf).argmax(axis=1)[is_low.any(axis=1)]
            active = active[is_low.any(axis=1)]
            is_blamed[active, worst] = True
        # A cell that only a later one made unlikely is cleared here.
        p_values = np.fmin(
            block.test_cells(is_blamed & block.has_box, block.without(is_blamed))[0], block.marginal
        )
        places, columns = np.nonzero(is_suspect := p_values < level)
        flagged, which = np.unique(places, return_inverse=True)
        cleaned = np.where(is_suspect, np.nan, block.values)[flagged]
        (medians,) = joint.fill(Table(cleaned, table.columns, False), [mean_or_quantile(0.5)])
        expected = medians[which, columns]
        for j in np.unique(columns):
            expected[columns == j] = joint.codings[j].robust_values(expected[columns == j])
        parts.append((rows.start + places, columns, expected, p_values[is_suspect]))
    suspects = Suspects(*map(np.concatenate, zip(*parts, strict=True)))
    order = np.argsort(suspects.p_values, kind="stable")
    return Suspects(*(part[order] for part in suspects))


def suspects_frame(X: Any, table: Table, suspects: Suspects) -> pd.DataFrame:
    """The suspects in the terms of the user's table X, which was read as ``table``."""
    cells = split_frame(X)
    values, expected = np.empty((2, suspects.rows.size), dtype=object)
    for j in np.unique(suspects.columns):
        places, column = np.flatnonzero(suspects.columns == j), table.columns[j]
        rows = suspects.rows[places]
        expected[places] = column.decode(suspects.expected[places]).tolist()
        if cells:
            values[places] = cells[places_of(table.columns, cells)[j]][1].iloc[rows].tolist()
        elif sparse.issparse(X):
            values[places] = table.column(j)[rows]
        else:
            values[places] = as_matrix(X, "csr")[rows, j]
    index = X.index if isinstance(X, pd.DataFrame) else pd.RangeIndex(table.n_rows)
    frame = {
        "row": index[suspects.rows].to_flat_index(),
        "column": [table.columns[j].label for j in suspects.columns],
        "value": values,
        "expected": expected,
        "p_value": suspects.p_values,
    }
    return pd.DataFrame(frame).infer_objects()


def _blocks(joint: Joint, table: Table) -> Iterator[tuple[slice, _Block]]:
    # A p-value needs two digits, which expectation propagation gives far sooner than simulation.
    method = "ep" if joint.integrator.method == "auto" else joint.integrator.method
    quiet = joint.integrator.workers.quiet()
    copula = joint.copula.using(replace(joint.integrator, method=method, workers=quiet))
    for rows in chunks(table.n_rows, _BLOCK_CELLS // max(joint.axes[-1].stop, table.shape[1])):
        values = table.rows(rows)
        lower, upper, *_ = make_boxes(joint.codings, values)
        block = _Block(joint, copula, values, lower, upper, np.full(values.shape, np.nan))
        has_box = block.has_box
        for j, (coding, axes) in enumerate(zip(joint.codings, joint.axes, strict=True)):
            if coding.empty or coding.column.role == "identifier":
                continue
            box = lower[:, axes], upper[:, axes]
            block.marginal[:, j] = _marginal_p_values(coding, values[:, j], *box, has_box[:, j])
            unseen = table.unseen.get(j, np.empty(0, dtype=np.intp))
            unseen = unseen[(unseen >= rows.start) & (unseen < rows.stop)] - rows.start
            block.marginal[unseen, j] = np.exp(log_mass_of_unseen(coding.n_rows))
            lower[:, axes], upper[:, axes] = coding.robust_bounds(values[:, j], *box)
        yield rows, block


def _marginal_p_values(
    coding: Coding, values: Array, lower: Array, upper: Array, has_box: Array
) -> Array:
    """Those of the cells on which the rest of the row has no bearing. The others have NaN."""
    p_values, masses = np.full((2, values.size), np.nan)
    rows = ~np.isnan(values) & (~has_box | bool(coding.column.levels))
    distinct, places = np.unique(values[rows], return_inverse=True)
    masses[rows] = np.exp(coding.encode(distinct, "score").log_mass)[places]
    # A cell without a box is impossible, or the only value that its column has.
    p_values[~has_box] = np.minimum(masses[~has_box], 1)
    # The dependence of a label that one row held was fitted to that very row.
    if (rows := has_box & (masses * coding.n_rows < 1.5)).any():
        box = lower[rows], upper[rows]
        p_values[rows] = coding.p_values(values[rows], *box, lambda at, *_: np.zeros(at.size))
    # A value beyond the levels of a discrete column has the box of the nearest.
    low, high = values < coding.extent.low, values > coding.extent.high
    for side, rows in enumerate((low, high)) if is_discrete(coding.margin) else ():
        if rows.any():
            tail = tails(coding.margin, values[rows], strict=bool(side))[side]
            p_values[rows] = np.minimum(2 * tail, 1)
    return p_values


def _log_ratio_with(
    copula: Copula,
    lower: Array,
    upper: Array,
    axes: slice,
    rows: Array,
    low: Array | float,
    high: Array | float,
) -> Array:
    """The log ratio of some rows, with other bounds on some axes."""
    lower, upper = lower[rows], upper[rows]
    lower[:, axes], upper[:, axes] = low, high
    return copula.log_ratio(lower, upper) if rows.size else np.empty(0)
