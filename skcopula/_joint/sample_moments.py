"""What a fit keeps of its rows: the columns' sizes, and the count columns' correlation.

For the correlation, a count is coded as E[Z | X] under its margin. A fit shrinks the dependence,
which helps to predict rows, but biases a sum over many pairs such as a schedule's reach. These
moments are not shrunk, so they measure that bias after the rows are gone.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._latent.boxes.probability import cell_moments
from .._numerics.tally import tally
from .._reading.frames import Table
from .._runtime import Array, chunks
from ..margins._access import is_discrete
from .joint import Joint

_MAX_ROWS = 100_000  # the bias falls as 1 / n, and is then a small part of a standard error
_MAX_COLUMNS = 200  # so that the moments add little to a fit's time and size


def count_columns(joint: Joint) -> list[int]:
    """The positions of the ordered columns with discrete margins."""
    return [j for j in joint.with_role("ordered") if is_discrete(joint.codings[j].margin)]


def observed_rows(joint: Joint, j: int) -> float:
    """How many training rows observed a column. A fit that kept no count takes it as complete."""
    if joint.n_observed is not None:
        return float(joint.n_observed[j])
    return joint.codings[j].n_rows if joint.together is None else float(joint.together[j, j])


def with_sizes(joint: Joint, table: Table, weights: Array) -> Joint:
    """The same distribution, with the number of training rows that observe each column."""
    sizes = [
        table.counts[column.label].n_observed
        if column.label in table.counts
        else weights[~np.isnan(table.column(j))].sum()
        for j, column in enumerate(table.columns)
    ]
    return replace(joint, n_observed=np.array(sizes))


def with_sample_moments(joint: Joint, table: Table, weights: Array) -> Joint:
    """The same distribution, with those sizes and the count columns' correlation."""
    joint, positions = with_sizes(joint, table, weights), count_columns(joint)
    if weights.sum() > _MAX_ROWS or not 2 <= len(positions) <= _MAX_COLUMNS:
        return joint
    counts = map(table.column, positions)
    return replace(joint, count_correlation=count_correlation(joint, positions, counts, weights))


def count_correlation(
    joint: Joint, positions: list[int], counts: Iterable[Array], weights: Array
) -> Array:
    """The matrix for some columns, over the rows that observe each pair. NaN if none varies."""
    lookups = []
    for j, values in zip(positions, counts, strict=True):
        levels, _, places = tally(values, weights)
        cells = joint.codings[j].encode(levels, "condition")
        codes = np.append(cell_moments(cells.lower, cells.upper)[1].ravel(), np.nan)
        lookups.append((codes, places.astype(np.int32)))
    together, sums, squares, products = np.zeros((4, len(positions), len(positions)))
    for rows in chunks(weights.size, 2_000_000 // len(positions)):
        coded = np.array([codes[places[rows]] for codes, places in lookups])
        observed, coded = ~np.isnan(coded), np.nan_to_num(coded)
        weighted = (observed * weights[rows]).T
        together += observed @ weighted
        sums += coded @ weighted
        squares += coded**2 @ weighted
        products += (coded * weights[rows]) @ coded.T
    variances = squares * together - sums**2
    variances[variances <= 1e-10 * together**2] = np.nan
    return (products * together - sums * sums.T) / np.sqrt(variances * variances.T)
