"""Reading ``margins`` and ``discrete``, and fitting every column of a table."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._latent.fitting.levels import Levels, index_levels
from .._margins.auto import fit_column, is_automatic
from .._margins.base import Margin, warn_if_unconverged
from .._margins.cells import training_bounds
from .._margins.extent import Extent
from .._margins.observations import Observations
from .._numerics.tally import is_whole, tally
from .._reading.columns import Column
from .._reading.frames import Table
from .._reading.labels import by_label, find_columns
from .._runtime.messages import show, warn
from .._runtime.parallel import Workers
from .._runtime.typing import Array
from ..exceptions import DataWarning

_MOST_COLUMNS = 5000


def check_width(X: Any) -> Any:
    """Pass ``X`` on, unless it has too many columns to fit."""
    shape = np.shape(X[:1]) if isinstance(X, list | tuple) else getattr(X, "shape", ())
    if len(shape) == 2 and (width := max(shape[1:])) > _MOST_COLUMNS:
        raise ValueError(
            f"X has {width:,} columns, and a copula takes up to {_MOST_COLUMNS:,}: it holds a "
            "correlation for every pair. Keep the columns that matter, or transpose X if its rows "
            "and columns are swapped."
        )
    return X


def margin_per_column(margins: Any, labels: list[Any]) -> list[Any]:
    """Spread ``margins`` over the columns."""
    if (given := by_label(labels, margins, "margins")) is not None:
        return [given.get(j, "auto") for j in range(len(labels))]
    if not isinstance(margins, list | tuple | np.ndarray | pd.Series):
        return [margins] * len(labels)
    if len(margins) != len(labels):
        raise ValueError(
            f"margins lists {len(margins)} margins for {len(labels)} columns. Give one for each, "
            "or a dict by column."
        )
    return list(margins)


def discrete_per_column(discrete: Any, labels: list[Any]) -> list[bool | None]:
    """Whether each column is discrete, or None where its values decide."""
    if isinstance(discrete, str) and discrete == "auto":
        return [None] * len(labels)
    if not isinstance(discrete, list | tuple | range | set) and np.ndim(discrete) != 1:
        raise ValueError(
            f"discrete={show(discrete)} is not known. Use 'auto' or a list of columns."
        )
    keys = list(discrete)
    if len(keys) == len(labels) and all(isinstance(key, bool | np.bool_) for key in keys):
        return [bool(key) for key in keys]
    chosen = set(find_columns(labels, keys, "discrete"))
    return [position in chosen for position in range(len(labels))]


class FittedMargins(NamedTuple):
    """Each column's margin, latent levels and extent, and the columns with nothing to fit."""

    margins: list[Margin]
    levels: list[Levels]
    extents: list[Extent]
    empty: list[int]


def fit_margins(
    table: Table, weights: Array, margins: Any, discrete: Any, workers: Workers
) -> FittedMargins:
    """Fit every column on its own. All ``weights`` are positive."""
    labels = [column.label for column in table.columns]
    specs, kinds = margin_per_column(margins, labels), discrete_per_column(discrete, labels)
    tasks = [
        (table.values[:, j : j + 1], column, weights, specs[j], kinds[j])
        for j, column in enumerate(table.columns)
    ]
    if weights.size < 100_000:  # short columns cost mostly Python, which threads only slow down
        workers = Workers(None, workers.verbose)
    found = workers.map(_fit_column, tasks, "margins")
    fitted, levels, extents, empty, unfilled = zip(*found, strict=True)
    # Ratings from 1 up have gaps too, but not so many, and 1 is not the commonest in most columns.
    if 2 * sum(unfilled) > sum(own.has_gaps() for own in levels) + 1:
        warn(
            f"{table.columns[unfilled.index(True)]} and {sum(unfilled) - 1} more have counts from "
            "1 up, many gaps and no 0, like a pivot table. Gaps count as unknown. If they mean "
            "none, use fillna(0), and add the people who had none at all.",
            DataWarning,
        )
    for column, margin, is_empty in zip(table.columns, fitted, empty, strict=True):
        warn_if_unconverged(margin, f"{column}: the fit")
        if is_empty:
            warn(
                f"{column} has no observed value. It keeps its place, is ignored in scores, and is "
                "predicted as 0. Drop it, or give it a fully specified margin.",
                DataWarning,
            )
    return FittedMargins(list(fitted), list(levels), list(extents), np.flatnonzero(empty).tolist())


def _fit_column(
    cells: Any, column: Column, weights: Array, spec: Any, discrete: bool | None
) -> tuple[Margin, Levels, Extent, bool, bool]:
    values, totals, codes = tally(Table(cells, [column], False).column(0), weights)
    data = Observations(values, values, totals)
    try:
        ends = column.level_values[[0, -1]] if column.levels else None
        margin, empty = fit_column(spec, data, discrete, ends)
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{column}: {error}") from None
    lower, upper = training_bounds(margin, data, weights.sum())
    extent = Extent.of(values, totals, is_automatic(spec))
    unfilled = _lacks_its_zeros(values, totals, weights.sum())
    return margin, index_levels(lower, upper, codes, weights), extent, empty, unfilled


def _lacks_its_zeros(values: Array, totals: Array, n_rows: float) -> bool:
    if not values.size or values[0] != 1 or not is_whole(values).all():
        return False
    return bool(totals[0] >= 0.5 * totals.max() and n_rows - totals.sum() > max(0.2 * n_rows, 10))
