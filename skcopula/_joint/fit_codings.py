"""Reading ``margins`` and ``discrete``, and fitting every column of a table."""

from typing import Any

import numpy as np
import pandas as pd

from .._latent.fitting.levels import Levels, index_levels
from .._margins.auto import fit_column, is_automatic
from .._margins.base import warn_if_unconverged
from .._margins.cells import training_bounds
from .._margins.extent import Extent
from .._margins.observations import Observations
from .._numerics.tally import is_whole, tally
from .._reading.columns import Column
from .._reading.frames import Table
from .._reading.labels import by_label, find_columns
from .._runtime import Array, Workers, show, warn
from ..exceptions import DataWarning
from .margin_coding import MarginCoding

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


def fit_codings(
    table: Table, weights: Array, margins: Any, discrete: Any, workers: Workers
) -> tuple[tuple[MarginCoding, ...], list[Levels]]:
    """Fit every column on its own, and index its latent levels. All ``weights`` are positive."""
    labels = [column.label for column in table.columns]
    specs, kinds = margin_per_column(margins, labels), discrete_per_column(discrete, labels)
    tasks = [
        (table.values[:, j : j + 1], column, weights, specs[j], kinds[j])
        for j, column in enumerate(table.columns)
    ]
    if weights.size < 100_000:  # short columns cost mostly Python, which threads only slow down
        workers = Workers(None, workers.verbose)
    found = workers.map(_fit_column, tasks, "margins")
    codings, levels, unfilled = zip(*found, strict=True)
    # Ratings from 1 up have gaps too, but not so many, and 1 is not the commonest in most columns.
    if 2 * sum(unfilled) > sum(own.has_gaps() for own in levels) + 1:
        warn(
            f"{table.columns[unfilled.index(True)]} and {sum(unfilled) - 1} more have counts from "
            "1 up, many gaps and no 0, like a pivot table. Gaps count as unknown. If they mean "
            "none, use fillna(0), and add the people who had none at all.",
            DataWarning,
        )
    for coding in codings:
        warn_if_unconverged(coding.margin, f"{coding.column}: the fit")
        if coding.empty:
            warn(
                f"{coding.column} has no observed value. It keeps its place, is ignored in scores, "
                "and is predicted as 0. Drop it, or give it a fully specified margin.",
                DataWarning,
            )
    return codings, list(levels)


def _fit_column(
    cells: Array, column: Column, weights: Array, spec: Any, discrete: bool | None
) -> tuple[MarginCoding, Levels, bool]:
    values, totals, codes = tally(Table(cells, [column], False).column(0), weights)
    data = Observations(values, values, totals)
    try:
        ends = column.level_values[[0, -1]] if column.levels else None
        margin, empty = fit_column(spec, data, discrete, ends)
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{column}: {error}") from None
    n_rows, extent = float(weights.sum()), Extent.of(values, totals, is_automatic(spec))
    levels = index_levels(*training_bounds(margin, data, n_rows), codes, weights)
    unfilled = _lacks_its_zeros(values, totals, n_rows)
    return MarginCoding(column, margin, extent, n_rows, empty), levels, unfilled


def _lacks_its_zeros(values: Array, totals: Array, n_rows: float) -> bool:
    if not values.size or values[0] != 1 or not is_whole(values).all():
        return False
    return bool(totals[0] >= 0.5 * totals.max() and n_rows - totals.sum() > max(0.2 * n_rows, 10))
