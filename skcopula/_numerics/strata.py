"""Stratified sampling rates that keep a table's rare levels in a subsample of its rows."""

import numpy as np

from .._runtime import Array

SHORT_SCALE = 12  # levels, a missing value included. A column with no more has strata
_TARGET_COUNTS = (50, 25, 12)  # sampled rows of each level: the first that is affordable is used
_MIN_LEVEL_SIZE = 10  # a level with fewer rows in the table is not worth oversampling
_MAX_GROWTH = 0.05  # of the expected sample size
_MAX_LEVEL_GROWTH = 0.25  # the same where a row counts once for each of its rare levels


def sampling_rates(rate: float, weights: Array, level_sizes: Array) -> Array:
    """Each row's sampling rate: ``rate``, or more if its level would get too few rows.

    ``level_sizes`` has the total weight of each row's rarest level. Arrays have shape (n_rows,).
    """
    for target in _TARGET_COUNTS:
        rates = np.maximum(rate, np.minimum(target / level_sizes, 1.0))
        growth = np.minimum(rates * weights, 1).sum() / np.minimum(rate * weights, 1).sum() - 1
        if growth <= _MAX_GROWTH:
            return rates
    return np.full(weights.size, rate)


def sizes_of_levels(codes: Array, weights: Array) -> Array:
    """The weight of each row's level. It is inf for a missing value (-1) or a level too small."""
    totals = np.bincount(codes + 1, weights)
    totals[0] = 0
    return np.where(totals >= _MIN_LEVEL_SIZE, totals, np.inf)[codes + 1]


def level_rates(rate: float, level_sizes: list[Array], sample_size: int) -> list[Array]:
    """The same from the sizes of some columns' levels alone: a sampling rate for each level."""
    for target in (200, *_TARGET_COUNTS, 1, 0):
        rates = [np.clip(target / sizes, min(rate, 1.0), 1.0) for sizes in level_sizes]
        added = sum((each - rate) @ sizes for each, sizes in zip(rates, level_sizes, strict=True))
        if added <= _MAX_LEVEL_GROWTH * sample_size:
            break
    return rates
