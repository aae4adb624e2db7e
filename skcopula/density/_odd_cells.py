"""Cells that a fitted model did not expect: what is done with them, and what the user is told."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._margins.base import Margin
from .._margins.extent import Extent
from .._reading.columns import Column
from .._runtime.messages import show, warn
from .._runtime.typing import Array
from ..exceptions import DataWarning, ExtrapolationWarning
from ._boxes import Boxes


class OddCells(NamedTuple):
    """By column, one value that lay between levels, was impossible, or lay far outside the data."""

    moved: dict[int, float]
    impossible: dict[int, float]
    far: dict[int, float]

    def joined(self, *later: dict[int, float]) -> "OddCells":
        """Add those of a later block."""
        return OddCells(*(new | old for new, old in zip(later, self, strict=True)))

    def report(
        self, columns: Sequence[Column], margins: Sequence[Margin], extents: Sequence[Extent]
    ) -> None:
        """Warn of each."""
        for j, value in self.moved.items():
            warn(
                f"{columns[j]} was fitted as discrete, but holds {show(value)}, which lies "
                "between its levels. Such values count as the nearest level. If the column is "
                "continuous, leave it out of a list passed as `discrete`.",
                DataWarning,
            )
        for j, value in self.impossible.items():
            warn(
                f"{columns[j]} holds {show(value)}, which is impossible under its margin, "
                f"{margins[j]!r}. Such cells count as missing when others are predicted. "
                "Correct them, or use margins='auto'.",
                DataWarning,
            )
        for j, value in self.far.items():
            outcome = (
                "Predictions treat such values as just outside that range"
                if extents[j].has_guessed_tails(margins[j])
                else "Predictions from such values rest on the shape of the margins alone"
            )
            warn(
                f"{columns[j]} holds {value:.8g}, but ran from {extents[j].low:.8g} to "
                f"{extents[j].high:.8g} in the fit. {outcome}. Check the units, or fit on rows "
                "that reach this far.",
                ExtrapolationWarning,
            )


def doubt_condition(
    low: float, high: float, column: Column, margin: Margin, extent: Extent, n_rows: float
) -> None:
    """Warn if the whole of a given range lies far outside the data, or past the margin's limits."""
    nearest = min(max(extent.low, low), high)  # the range's point nearest to the data
    if not np.isfinite(nearest):  # the column was never seen
        return
    if extent.is_out_of_reach(nearest, margin, n_rows):
        warn(
            f"{column} is given {nearest:.8g}{' or beyond' if low < high else ''}, but ran "
            f"from {extent.low:.8g} to {extent.high:.8g} in the fit, so no data stand behind these "
            "draws. Check the units, or fit on rows that reach this far.",
            ExtrapolationWarning,
        )


def rein_in(
    boxes: Boxes,
    values: Array,
    extents: Sequence[Extent],
    margins: Sequence[Margin],
    n_rows: float,
) -> dict[int, float]:
    """Pull in the boxes of values far outside the data, and return the furthest in each column.

    Out there, the tail of a margin that the user did not choose is a guess, and passing a value
    through two such tails multiplies it by any amount.
    """
    furthest = {}
    for j, (extent, margin) in enumerate(zip(extents, margins, strict=True)):
        beyond = np.fmax(extent.low - values[:, j], values[:, j] - extent.high)
        rows = np.flatnonzero(beyond > 0)
        rows = rows[np.isfinite(boxes.lower[rows, j]) | np.isfinite(boxes.upper[rows, j])]
        if not rows.size:
            continue
        if (far := rows[extent.far(values[rows, j], margin, n_rows)]).size:
            furthest[j] = values[far[beyond[far].argmax()], j]
        if extent.has_guessed_tails(margin):
            lowest, highest = extent.trusted_scores(margin, n_rows)
            below, above = boxes.upper[rows, j] < lowest, boxes.lower[rows, j] > highest
            for bounds in (boxes.lower, boxes.upper):
                bounds[rows[below], j], bounds[rows[above], j] = lowest, highest
    return furthest
