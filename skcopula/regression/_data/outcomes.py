"""Reading y, and the arguments that have an entry for each outcome."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from ..._reading.columns import Column
from ..._reading.frames import Cells, array_cells, as_matrix, split_frame, to_pandas
from ..._reading.labels import are_row_numbers, by_label, find_columns, fitted_order
from ..._reading.records import Records
from ..._runtime import Array, show, stored

MAX_OUTCOMES = 200


@stored("columns is_vector")
@dataclass(frozen=True)
class Outcomes:
    """The outcomes' labels and types. ``is_vector`` tells that y had one dimension."""

    columns: list[Column]
    is_vector: bool

    @classmethod
    def describe(cls, y: Any, counted: Array) -> Self:
        """Describe each outcome by its ``counted`` rows."""
        cells, is_vector = split_outcomes(y, counted.size)
        if len(cells) > MAX_OUTCOMES:
            raise ValueError(
                f"y has {len(cells):,} outcomes, and the limit is {MAX_OUTCOMES}. Select or group "
                "them."
            )
        return cls([Column.describe(label, series[counted]) for label, series in cells], is_vector)

    @property
    def labels(self) -> list[Any]:
        """The labels of a frame's columns, or else their positions."""
        return [column.label for column in self.columns]

    @property
    def names(self) -> list[str]:
        """What summaries and messages call the outcomes: y0, y1, ... if they have no labels."""
        prefix = "y" * are_row_numbers(self.labels)
        return [f"{prefix}{label}" for label in self.labels]

    def read(self, y: Any, n_rows: int) -> Array:
        """All outcomes as floats of shape (n_rows, n_outcomes), with NaN for missing values."""
        cells = split_outcomes(y, n_rows)[0]
        order = fitted_order(self.labels, [label for label, _ in cells], "y")
        if order is None and len(cells) != len(self.columns):
            raise ValueError(
                f"y has {len(cells)} columns. Give one for each of the {len(self.columns)} "
                "outcomes, with NaN where it is unknown."
            )
        values = np.empty((n_rows, len(self.columns)), order="F")
        for j, place in enumerate(order or range(len(cells))):
            values[:, j] = self.encode(j, cells[place][1])
        return values

    def encode(self, j: int, series: pd.Series) -> Array:
        """Cells of outcome j as floats."""
        column = self.columns[j]
        values = column.encode(series)
        for row in np.flatnonzero(~np.isfinite(values) & series.notna().to_numpy())[:1]:
            expected = f"one of {column.levels}" if column.levels else "a finite number"
            raise ValueError(
                f"Outcome {self.names[j]!r} holds {show(series.iloc[row])} in row {row}. Give "
                f"{expected}, or NaN if it is unknown."
            )
        return values

    def positions(self, keys: Any, argument: str = "outcomes") -> list[int]:
        """Where the outcomes that a user names are. None names all."""
        if keys is None:
            return list(range(len(self.columns)))
        keys = list(keys) if isinstance(keys, list | pd.Index) else [keys]
        are_names = all(isinstance(key, str) and key in self.names for key in keys)
        return find_columns(self.names if are_names else self.labels, keys, argument)

    def entries(self, setting: Any, argument: str, default: Any) -> list[Any]:
        """An entry for each outcome, from a dict by outcome or from one entry for all."""
        if not isinstance(setting, Mapping):
            return [setting] * len(self.columns)
        given = self.by_position(setting, argument)
        return [given.get(j, default) for j in range(len(self.columns))]

    def by_position(self, entries: Mapping[Any, Any], argument: str) -> dict[int, Any]:
        """A dict by outcome, with positions for keys."""
        are_names = all(isinstance(key, str) and key in self.names for key in entries)
        return (
            by_label(self.names if are_names else self.labels, entries, argument, "outcome") or {}
        )


def split_outcomes(y: Any, n_rows: int, argument: str = "y") -> tuple[Cells, bool]:
    """The labels and columns of a table or a vector, and whether it was a vector."""
    series = nw.from_native(y, series_only=True, pass_through=True)
    if is_vector := isinstance(series, nw.Series):
        cells: Cells | None = [(series.name or 0, to_pandas(series))]
    elif (cells := split_frame(y)) is None:
        matrix: Any = y.toarray() if sparse.issparse(y) else y
        matrix = matrix if isinstance(matrix, list | tuple | np.ndarray) else np.asarray(matrix)
        if is_vector := np.ndim(matrix) == 1:
            matrix = [[cell] for cell in matrix] if isinstance(y, list | tuple) else matrix[:, None]
        cells = array_cells(as_matrix(matrix, "csc"))
    if not cells or len(cells[0][1]) != n_rows:
        raise ValueError(
            f"{argument} has {len(cells[0][1]) if cells else 0} rows of outcomes. Give one for "
            f"each of the {n_rows} rows of X."
        )
    return cells, is_vector


def check_not_covariates(
    outcomes: Outcomes, y: Array, records: Records, positions: list[int]
) -> None:
    """Refuse an outcome that is among the used covariates, under its name and with its values."""
    for j, label in enumerate(outcomes.labels):
        if isinstance(label, str) and label in [records.labels[place] for place in positions]:
            try:
                twin = outcomes.columns[j].encode(records.series[records.labels.index(label)])
            except (TypeError, ValueError):
                continue
            if np.array_equal(twin[~np.isnan(y[:, j])], y[~np.isnan(y[:, j]), j]):
                raise ValueError(
                    f"The outcome {label!r} is also a covariate in X. Drop it from X, or list the "
                    "other columns in covariates. To condition on it, pass given to predict."
                )


def read_selection(observed_if: Any, outcomes: Outcomes, y: Array) -> dict[int, int]:
    """For each outcome that is seen only where another is positive, that other's position."""
    if observed_if is None:
        return {}
    if not isinstance(observed_if, Mapping):
        raise TypeError(
            f"observed_if must be a dict, such as {{'wage': 'works'}}; got {observed_if!r}."
        )
    selectors, names = {}, outcomes.names
    for j, key in outcomes.by_position(observed_if, "observed_if").items():
        k, *more = outcomes.positions(key, "observed_if, whose columns must all be in y,")
        if more:
            raise ValueError(f"observed_if has {key!r} for {names[j]!r}. Name one outcome.")
        if j == k or not (y[:, k] == 0).any() or (y[:, k] < 0).any():
            raise ValueError(
                f"observed_if says that {names[k]!r} decides where {names[j]!r} is seen. Name "
                "another outcome, which is yes/no or a count, and is 0 in some rows."
            )
        if (rows := np.flatnonzero(~np.isnan(y[:, j]) & ~(y[:, k] > 0))).size:
            levels = outcomes.columns[k].levels or []
            where = f"{show(levels[1])}, its later level" if len(levels) == 2 else "positive"
            raise ValueError(
                f"observed_if says that {names[j]!r} is seen only where {names[k]!r} is {where}, "
                f"but {rows.size:,} other rows have a value, such as {show(y[rows[0], j])}: rows "
                f"{rows[:5].tolist()}. If that stands for no value, set it to NaN."
            )
        selectors[j] = k
    return selectors


def read_groups(groups: Any, n_rows: int) -> Array | None:
    """Each row's cluster, as a whole number."""
    if groups is None:
        return None
    if isinstance(groups, str):
        raise TypeError(f"groups must hold a cluster for each row, as X[{groups!r}] does.")
    cells = split_outcomes(groups, n_rows, "groups")[0]
    codes = pd.factorize(cells[0][1])[0]
    if len(cells) > 1 or (codes < 0).any():
        raise ValueError("groups must be one column, with a cluster for every row and no NaN.")
    return codes
