"""Noticing gaps that depend on other columns, which bias margins fitted one column at a time."""

import numpy as np
from scipy import sparse, special

from ..._runtime import Array
from ..boxes.probability import cell_moments
from .levels import Levels

_MATERIAL = 0.04  # in latent standard deviations
_FALSE_ALARM = 1e-4


def find_selective_gaps(
    columns: list[Levels], weights: Array, correlation: Array
) -> tuple[int, int] | None:
    """The column whose observed cells are least typical, and the column that shows it, if any."""
    codes = (column.codes(weights.size) for column in columns)
    gap_rows = [
        np.flatnonzero((np.isinf(column.lower) & np.isinf(column.upper))[code])
        for column, code in zip(columns, codes, strict=True)
    ]
    starts = np.cumsum([0] + [rows.size for rows in gap_rows])
    if starts[-1] == 0:
        return None
    rows = np.concatenate(gap_rows)
    gaps = sparse.csr_array((weights[rows], rows, starts), shape=(len(columns), weights.size))
    total, missing = weights.sum(), gaps.sum(axis=1)
    threshold = -special.ndtri(_FALSE_ALARM / (2 * len(columns) ** 2))

    shifts = np.zeros_like(correlation)
    for i, column in enumerate(columns):
        scores = cell_moments(column.lower, column.upper)[1][column.codes(weights.size)]
        scores -= np.average(scores, weights=weights)
        excess = gaps @ scores
        noise = np.sqrt(
            missing * np.maximum(1 - missing / total, 0) * np.average(scores**2, weights=weights)
        )
        # Column i is off by this much where j is observed, and j follows it by their correlation.
        shift = np.abs(excess * correlation[i]) / np.maximum(total - missing, 1)
        shifts[:, i] = shift * (np.abs(excess) > threshold * noise)
    np.fill_diagonal(shifts, 0)
    return divmod(int(shifts.argmax()), len(columns)) if shifts.max() > _MATERIAL else None
