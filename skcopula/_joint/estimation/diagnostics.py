"""Warnings about tables whose correlations cannot be trusted."""

import numpy as np

from ..._latent.estimation.em import WeightedBoxes
from ..._latent.estimation.levels import Levels
from ..._latent.estimation.pairwise import PairwiseFit
from ..._reading.columns import Column
from ..._runtime import Array, show, warn
from ...exceptions import DataWarning, IdentificationWarning
from .training_data import TrainingData

_FEWEST_EXPECTED = 10  # rows of other values. Fewer can be absent by accident
# For flags to be one-hot: complete rows, and co-occurrences under independence.
_FEWEST_ROWS, _FEWEST_TOGETHER = 30, 20


def warn_of_biased_margin(
    columns: list[Column], incomplete: int, cause: int, corrected: bool, *, unordered: bool = False
) -> None:
    """Say that one column's missingness depends on another, and what was done about it.

    A table with ``unordered`` columns has fewer methods to choose from.
    """
    if corrected:
        outcome = (
            "The margins of incomplete columns were corrected for values missing at random, so "
            "samples differ from the observed cells."
        )
        if not unordered:
            outcome += " method='pairwise' leaves them, and 'full_ml' refits their parameters."
    else:
        remedy = "margins='auto'" if unordered else "method='full_ml'"
        outcome = f"The fit is biased. GaussianCopulaDensity({remedy}) corrects for that."
    warn(
        f"{columns[incomplete]} has missing values that depend on column "
        f"{show(columns[cause].label)}, so its observed cells are not typical of it. " + outcome,
        DataWarning,
    )


def warn_of_unusable_pairs(pairs: PairwiseFit, data: TrainingData) -> None:
    """Warn of one-hot codes, and of pairs that are never seen together."""
    levels, columns = data.levels, data.table.columns
    flags = [j for j, column in enumerate(levels) if column.is_binary()]
    if len(flags) >= 3 and (group := find_one_hot(data.take(2000), flags)):
        names = ", ".join(show(columns[j].label) for j in group[:6])
        warn(
            f"Columns {names}{', ...' * (len(group) > 6)} look like the one-hot code of one "
            "variable, so draws and fills may set none of them, or several. Pass the one "
            "column that they encode, as text or as a categorical. Or, to an imputer, give "
            "rules='auto'.",
            DataWarning,
        )
    varies = np.array([column.totals.size > 1 for column in levels], dtype=bool)
    unseen = np.argwhere(np.triu((pairs.support == 0) & np.outer(varies, varies), 1))
    if unseen.size:
        first, second = (show(columns[j].label) for j in unseen[0])
        warn(
            f"Columns {first} and {second} are never observed in the same row ({len(unseen)} "
            "such pairs), so the data say nothing of their correlation. Add rows with both.",
            IdentificationWarning,
        )


def warn_of_selection(pairs: PairwiseFit, data: TrainingData) -> None:
    """Warn of a column that is observed only where another has one value, as wages are."""
    levels, columns = data.levels, data.table.columns
    for i, j in np.argwhere(np.isinf(pairs.std_error) & (pairs.support > _FEWEST_EXPECTED)):
        codes = levels[j].codes(data.weights.size)
        both = _is_observed(levels[i])[levels[i].codes(codes.size)] & _is_observed(levels[j])[codes]
        seen = np.unique(codes[both])
        others = 1 - levels[j].totals[seen].sum() / levels[j].totals[_is_observed(levels[j])].sum()
        if seen.size == 1 and others * pairs.support[i, j] > _FEWEST_EXPECTED:
            warn(
                f"{columns[i]} is observed only where {show(columns[j].label)} has one value, so "
                "the pair does not identify their correlation. Its estimate has no interval, and "
                f"under method='full_ml' may be the wrong one of two modes. The margin and the "
                f"other correlations of {show(columns[i].label)} may hold only for those rows.",
                IdentificationWarning,
            )
            return


def _is_observed(levels: Levels) -> Array:
    return np.isfinite(levels.lower) | np.isfinite(levels.upper)


def find_one_hot(rows: WeightedBoxes, flags: list[int]) -> list[int]:
    """Three or more of the two-level columns ``flags`` that are never set together, or none.

    Either every row sets one of them, or they stand side by side, as when a variable's first
    level was dropped, and are too common to miss each other by accident.
    """
    is_set = np.isfinite(rows.lower[:, flags])
    is_observed = is_set | np.isfinite(rows.upper[:, flags])
    co_occurrences, total = (is_set.T * rows.weights) @ is_set, rows.weights.sum()
    counts = np.diag(co_occurrences)
    for first in np.flatnonzero(counts):
        group = [first]
        for other in first + np.flatnonzero(
            (co_occurrences[first] == 0)[first:] & (counts[first:] > 0)
        ):
            if not co_occurrences[other, group].any():
                group.append(other)
        complete = is_observed[:, group].all(axis=1)
        if len(group) < 3 or rows.weights[complete].sum() < _FEWEST_ROWS:
            continue
        columns = [flags[place] for place in group]
        if is_set[complete][:, group].any(axis=1).all():
            return columns
        run = group[: np.count_nonzero(np.subtract(columns, columns[0]) == np.arange(len(group)))]
        expected = (counts[run].sum() ** 2 - counts[run] @ counts[run]) / (2 * total)
        if len(run) >= 3 and expected * rows.weights[complete].sum() / total >= _FEWEST_TOGETHER:
            return columns[: len(run)]
    return []
