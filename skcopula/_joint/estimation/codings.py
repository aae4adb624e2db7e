"""The first stage of estimation: every column's margin or tree, from that column alone."""

from typing import Any

import numpy as np
import pandas as pd

from ..._latent.estimation.levels import Levels, index_levels
from ..._numerics.tally import is_whole, tally
from ..._reading.categories import CategoryColumn
from ..._reading.columns import Column
from ..._reading.frames import ColumnCounts, Table
from ..._reading.labels import by_label, chosen_columns
from ..._reading.lazy_logs import is_lazy
from ..._reading.partitions import no_rows
from ..._runtime import Array, Workers, warn
from ...exceptions import DataWarning
from ...margins._base.margin import warn_if_unconverged
from ...margins._base.observations import Observations
from ...margins._bounds import training_bounds
from ...margins._extent import Extent
from ...margins._selection.auto import fit_column, is_automatic
from ..codings.identifier import IdentifierCoding
from ..codings.ordered import MarginCoding
from ..codings.protocol import Coding
from .trees import check_n_splits, fit_categories

_MOST_COLUMNS = 5000


def check_width(X: Any) -> Any:
    """Pass ``X`` on, unless it has too many columns to fit."""
    table = no_rows(X) if is_lazy(X) else X
    shape = np.shape(X[:1]) if isinstance(X, list | tuple) else getattr(table, "shape", ())
    if len(shape) == 2 and (width := max(shape[1:])) > _MOST_COLUMNS:
        raise ValueError(
            f"X has {width:,} columns, and a copula takes up to {_MOST_COLUMNS:,}: it holds a "
            "correlation for every pair. Keep the columns that matter, or transpose X if its rows "
            "and columns are swapped."
        )
    return X


def margin_per_column(margins: Any, labels: list[Any]) -> list[Any]:
    """One entry of ``margins`` for each column."""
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
    chosen = chosen_columns(labels, discrete, "discrete")
    return [None] * len(labels) if chosen is None else [*chosen]


def fit_codings(
    table: Table, weights: Array, margins: Any, discrete: Any, workers: Workers
) -> tuple[tuple[Coding, ...], list[Levels]]:
    """Fit every column on its own, and index the ordered ones' levels. No weight is 0."""
    labels = [column.label for column in table.columns]
    specs, kinds = margin_per_column(margins, labels), discrete_per_column(discrete, labels)
    _check_unordered_margins(table.columns, specs, margins)
    unordered = {
        j: column for j, column in enumerate(table.columns) if isinstance(column, CategoryColumn)
    }
    check_n_splits(list(unordered.values()))
    tasks = {
        j: (
            table.values[:, j : j + 1],
            column,
            weights,
            specs[j],
            kinds[j],
            table.counts.get(column.label),
        )
        for j, column in enumerate(table.columns)
        if column.role == "ordered"
    }
    ordered, levels = _fit_ordered(list(tasks.values()), weights, workers)
    fitted: dict[int, Coding] = dict(zip(tasks, ordered, strict=True))
    fitted |= fit_categories(table, weights, unordered, levels) if unordered else {}
    if not any(coding.n_axes for coding in fitted.values()):
        raise ValueError(
            f"{next(iter(fitted.values())).column} holds one level at most, and no other column "
            "varies. Give rows that differ."
        )
    for coding in (coding for coding in fitted.values() if coding.empty):
        warn(
            f"{coding.column} has no observed value. It keeps its place, is ignored in scores, "
            "and is predicted as 0. Drop it, or give it a fully specified margin.",
            DataWarning,
        )
    codings = (fitted.get(j) or IdentifierCoding(column) for j, column in enumerate(table.columns))
    return tuple(codings), levels


def _check_unordered_margins(columns: list[Column], specs: list[Any], margins: Any) -> None:
    """A margin for a column with no order is refused if named, and reported if in a list."""
    is_named = by_label([column.label for column in columns], margins, "margins") is not None
    remedy = "or convert it to numbers or to an ordered categorical."
    for column, spec in zip(columns, specs, strict=True):
        if column.role == "ordered" or is_automatic(spec):
            continue
        if is_named:
            raise ValueError(
                f"{column} has no order, so it cannot have the margin {spec!r}. Leave it out of "
                f"margins, {remedy}"
            )
        if isinstance(margins, list | tuple):
            warn(
                f"{column} has no order, so its margin {spec!r} has no effect. Give it 'auto', "
                + remedy,
                DataWarning,
            )


def _fit_ordered(
    tasks: list[tuple[Any, ...]], weights: Array, workers: Workers
) -> tuple[list[MarginCoding], list[Levels]]:
    if weights.size < 100_000:  # short columns cost mostly Python, which threads only slow down
        workers = Workers(None, workers.verbose)
    fits = workers.map(_fit_column, tasks, "margins")
    codings, levels = [fit[0] for fit in fits], [fit[1] for fit in fits]
    unfilled = [coding.column for coding, _, lacks_zeros in fits if lacks_zeros]
    # Ratings from 1 up have fewer missing values, and 1 is not the commonest in most columns.
    if 2 * len(unfilled) > sum(column.has_missing() for column in levels) + 1:
        warn(
            f"{unfilled[0]} and {len(unfilled) - 1} more have counts from 1 up, many missing "
            "values and no 0, like a pivot table. Those count as unknown. If they mean none, use "
            "fillna(0), and add the people who had none at all.",
            DataWarning,
        )
    for coding in codings:
        warn_if_unconverged(coding.margin, f"{coding.column}: the fit")
    return codings, levels


def _fit_column(
    cells: Array,
    column: Column,
    weights: Array,
    spec: Any,
    discrete: bool | None,
    counts: ColumnCounts | None,
) -> tuple[MarginCoding, Levels, bool]:
    """If the cells are a sample, the margin is fitted to the ``counts`` of all rows."""
    values, totals, codes = tally(Table(cells, [column], False).column(0), weights)
    data = whole = Observations(values, values, totals)
    n_rows, has_missing = float(weights.sum()), bool(codes.min() < 0)
    unfilled = _lacks_its_zeros(values, totals, n_rows)
    if counts is not None:
        whole = Observations(counts.values, counts.values, counts.weights)
        n_rows, has_missing = counts.n_rows, counts.n_observed < counts.n_rows
    try:
        ends = column.level_values[[0, -1]] if column.levels else None
        margin, empty = fit_column(spec, whole, discrete, ends, has_missing)
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{column}: {error}") from None
    extent = Extent.of(whole.lower, whole.weights, is_automatic(spec))
    levels = index_levels(*training_bounds(margin, data, n_rows), codes, weights)
    if column.has_steps:  # it rounds its values itself
        extent.decimals = None
    return MarginCoding(column, margin, extent, n_rows, empty), levels, unfilled


def _lacks_its_zeros(values: Array, totals: Array, n_rows: float) -> bool:
    if not values.size or values[0] != 1 or not is_whole(values).all():
        return False
    return bool(totals[0] >= 0.5 * totals.max() and n_rows - totals.sum() > max(0.2 * n_rows, 10))
