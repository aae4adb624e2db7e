"""Finding and checking the columns of a table of customers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from ..._numerics.tally import is_whole
from ..._reading.labels import loose, nearest_hint
from ..._reading.records import Records
from ..._runtime import Array, show

SUMMARY_COLUMNS = ("frequency", "recency", "T", "monetary_value")
HISTORY_COLUMNS = ("first_purchase", "first_amount", "purchase_times", "purchase_amounts")
_SUBSCRIPTION_POSITIONS = {"periods": 0, "ended": 1}
_PERMUTATION_HINT = (
    "Frequency, recency and T constrain each other, so permutation_importance and "
    "partial_dependence, which vary one alone, make histories that cannot occur. To judge a "
    "covariate, see summary(), or shuffle that column only. "
)

Field = tuple[Any, int | None]  # a column's name, and its position in the fit if there was one


class CustomerTable(Records):
    """A table with a row per customer. ``notes`` are a pandas frame's ``attrs``."""

    def __init__(self, X: Any, estimator: Any = None):
        super().__init__(X, estimator)
        self.notes = X.attrs if isinstance(X, pd.DataFrame) else {}
        self.is_for_prediction = hasattr(estimator, "params_")

    def has(self, name: str) -> bool:
        """Whether a column has this name, in any spelling."""
        return loose(name) in map(loose, self.labels)

    def find(self, key: Any, argument: str) -> int:
        """The position of a column. Without names, the summary's own are read in its order."""
        if key in HISTORY_COLUMNS and not self.has(key):
            history = "amounts" if key == "purchase_amounts" else True
            raise ValueError(
                f"X has no column {key!r}. Summarise the log with history={history!r}, and keep "
                "the result as a frame."
            )
        if not self.named and isinstance(key, str):
            spend_only = key == "monetary_value" and len(self.labels) == 2
            position = (
                1 if spend_only else SUMMARY_COLUMNS.index(key) if key in SUMMARY_COLUMNS else None
            )
            position = _SUBSCRIPTION_POSITIONS.get(key, position)
            if position is None or position >= len(self.labels):
                raise ValueError(
                    f"X has {len(self.labels)} feature(s) and no column names, so {key!r} cannot "
                    "be found. Pass a frame (after a transformer, with "
                    f"set_output(transform='pandas')), or give positions in `{argument}`."
                )
            return position
        return super().find(key, argument)

    def frequency(self, position: int) -> Array:
        """The counts of repeat purchases."""
        values = self.numbers(position)
        self.refuse(
            (values < 0) | ~is_whole(values),
            position,
            "Frequency is the whole number of purchases after the first, not a rate. Check that "
            "the columns are in the right order, and have not been scaled.",
        )
        return values

    def histories(self, positions: Sequence[int]) -> tuple[Array, Array, Array]:
        """Frequency x, recency t_x and age T, checked for 0 <= t_x <= T."""
        x = self.frequency(positions[0])
        tx = self.numbers(positions[1])
        T = self.numbers(positions[2])
        for values, position in ((tx, positions[1]), (T, positions[2])):
            self.refuse(
                values < 0, position, "Times run from the first purchase, so none is negative."
            )
        meaning = _PERMUTATION_HINT * self.is_for_prediction + (
            "Here recency runs from the first purchase to the last. If yours is counted back from "
            "today, use T minus it."
        )
        slack = 1e-6 * T  # forgives rounding, as from float32
        self.refuse(
            tx > T + slack,
            positions[1],
            f"That is more than the customer's T. {meaning} Check too that both are in one unit.",
        )
        self.refuse(
            (x == 0) & (tx > slack), positions[1], f"With frequency 0 it must be 0. {meaning}"
        )
        return x, np.where(x > 0, np.minimum(tx, T), 0.0), T


def check_columns(columns: Any, meanings: Sequence[str]) -> list[Any]:
    """The ``columns`` argument as a list of the right length."""
    if isinstance(columns, str) or np.ndim(columns) != 1 or len(columns) != len(meanings):
        raise ValueError(
            f"columns={columns!r} is not usable. List the names or positions of {list(meanings)}."
        )
    return list(columns)


def find_fields(
    table: CustomerTable, columns: Any, meanings: Sequence[str]
) -> tuple[list[int], list[Field]]:
    """The positions of the columns that the ``columns`` argument names, and their fields."""
    positions = [table.find(key, "columns") for key in check_columns(columns, meanings)]
    names = [table.labels[j] for j in positions] if table.named else list(columns)
    return positions, list(zip(names, positions, strict=True))


def locate(estimator: BaseEstimator, table: CustomerTable, fitted: Sequence[Field]) -> list[int]:
    """Where the fitted (name, position) columns are now: by name in a frame, else by position."""
    # In an array, a column's name is its position.
    if table.named and all(isinstance(name, str) or at not in (name, None) for name, at in fitted):
        # ``find`` has better remedies for a history, and for the prefix of a ColumnTransformer.
        present = [loose(str(label).split("__")[-1]) for label in table.labels]
        for name in (name for name, _ in fitted if isinstance(name, str)):
            if not (table.has(name) or loose(name) in present or name in HISTORY_COLUMNS):
                raise ValueError(
                    f"X has no column {name!r}, which the model needs."
                    f"{nearest_hint(table.labels, name)} Add it, or rename its column."
                )
        return [table.find(name, "the model") for name, _ in fitted]
    expected = getattr(estimator, "n_features_in_", None)
    if expected == len(table.labels):
        return [position or 0 for _, position in fitted]
    if expected is None or (
        hasattr(estimator, "feature_names_in_")
        and all(name in SUMMARY_COLUMNS for name, _ in fitted)
    ):
        return [table.find(name, "columns") for name, _ in fitted]
    raise ValueError(
        f"X has {len(table.labels)} features, but {type(estimator).__name__} is expecting "
        f"{expected} features as input. Give the columns that it was fitted on."
    )


def choose_columns(
    table: CustomerTable, spec: Any, taken: list[int], argument: str, skipped: Sequence[str] = ()
) -> list[int]:
    """The positions that a covariates argument names. "remainder" leaves out the ``skipped``."""
    if spec is None:
        return []
    if isinstance(spec, str) and spec == "remainder":
        # The summary's other columns are outcomes, so they would give the answer away.
        outcomes = [loose(name) for name in ("monetary_value", *HISTORY_COLUMNS, *skipped)]
        return [
            position
            for position, label in enumerate(table.labels)
            if position not in taken
            and loose(label) not in outcomes
            and not loose(label).endswith("holdout")
        ]
    keys = [spec] if isinstance(spec, str) or not np.iterable(spec) else list(spec)
    positions = [table.find(key, argument) for key in keys]
    for position in positions:
        if position in taken or positions.count(position) > 1:
            raise ValueError(
                f"{argument} names column {show(table.labels[position])}, which is already in use. "
                "List each covariate once, and none of the model's own columns."
            )
    return positions
