"""How far two samples differ in each column, and in each pair."""

from itertools import combinations

import numpy as np
import pandas as pd

from ..._runtime import Array

_N_BINS = 10


def shape_errors(real: Array, other: Array, is_label: Array) -> Array:
    """For each column's observed values: the Kolmogorov-Smirnov or total variation distance.

    It is 1 if only one sample has any, and NaN if neither has.
    """
    errors = np.empty(is_label.size)
    for j in range(is_label.size):
        first, second = (np.sort(cells[~np.isnan(cells)]) for cells in (real[:, j], other[:, j]))
        if not (first.size and second.size):
            errors[j] = 1 if first.size + second.size else np.nan
        elif is_label[j]:
            errors[j] = _total_variation(first, second)
        else:
            values = np.append(first, second)
            cdfs = [np.searchsorted(each, values, "right") / each.size for each in (first, second)]
            errors[j] = np.abs(cdfs[0] - cdfs[1]).max()
    return errors


def trend_errors(real: Array, other: Array, is_label: Array) -> Array:
    """For each pair j < k: half the difference in Pearson's correlation, or NaN if undefined.

    With a column of labels it is the total variation distance of the two-way table. Numbers are
    then cut into ten equal bins of their real range, and a missing value is a level.
    """
    correlations = [pd.DataFrame(sample).corr().to_numpy() for sample in (real, other)]
    pooled, errors = np.vstack([real, other]), []
    codes = [
        np.unique(cells if is_label[j] else _binned(cells, real[:, j]), return_inverse=True)[1]
        for j, cells in enumerate(pooled.T)
    ]
    for j, k in combinations(range(is_label.size), 2):
        if is_label[j] or is_label[k]:
            cells = codes[j] * (codes[k].max() + 1) + codes[k]
            errors.append(_total_variation(cells[: len(real)], cells[len(real) :]))
        else:
            errors.append(abs(correlations[0][j, k] - correlations[1][j, k]) / 2)
    return np.array(errors, dtype=float)


def _binned(values: Array, real: Array) -> Array:
    inner_edges = np.histogram_bin_edges(real[~np.isnan(real)], _N_BINS)[1:-1]
    return np.where(np.isnan(values), -1, np.digitize(values, inner_edges))


def _total_variation(first: Array, second: Array) -> float:
    masses = np.repeat([1 / first.size, -1 / second.size], [first.size, second.size])
    return float(np.abs(np.bincount(pd.factorize(np.append(first, second))[0], masses)).sum() / 2)
