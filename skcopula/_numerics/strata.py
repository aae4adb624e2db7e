"""Sampling rates that keep a table's rare levels in a small sample of its rows."""

import numpy as np

from .._runtime import Array

_WANTED = (50, 25, 12)  # rows of each level in the sample: the most that there is room for
_FEWEST = 10  # rows of a level in the table. Fewer show little even if all are kept
_MOST_ADDED = 0.05  # as a share of the sample


def sampling_rates(rate: float, weights: Array, level_sizes: Array) -> Array:
    """Each row's rate, which is above the usual one where that would leave its level few rows.

    ``level_sizes`` has the weight of each row's rarest level.
    """
    for wanted in _WANTED:
        rates = np.maximum(rate, np.minimum(wanted / level_sizes, 1.0))
        added = np.minimum(rates * weights, 1).sum() / np.minimum(rate * weights, 1).sum() - 1
        if added <= _MOST_ADDED:
            return rates
    return np.full(weights.size, rate)


def sizes_of_levels(codes: Array, weights: Array) -> Array:
    """The weight of each row's level. It is inf for a missing value (-1) or a level too small."""
    totals = np.bincount(codes + 1, weights)
    totals[0] = 0
    return np.where(totals >= _FEWEST, totals, np.inf)[codes + 1]
