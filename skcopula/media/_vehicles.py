"""Reading a schedule: its vehicles, their insertions and their new means."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types
from sklearn.utils.validation import check_is_fitted

from .._margins.base import Margin
from .._margins.moves import is_given, with_insertions, with_mean
from .._reading.columns import Column
from .._reading.labels import are_row_numbers, as_series, by_label, find_columns, match_labels
from .._reading.level_order import means_absence, meant_order
from .._runtime.messages import show, warn
from ..density._base import BaseCopulaDensity
from ..exceptions import DataWarning


def check_model(model: Any) -> None:
    """Refuse anything but a fitted density."""
    if not isinstance(model, BaseCopulaDensity):
        raise TypeError(
            f"{model!r} is not a density. Pass one such as a fitted GaussianCopulaDensity."
        )
    check_is_fitted(model)


class Vehicle(NamedTuple):
    """A vehicle's margin as fitted and as bought, and the way from one to the other."""

    fitted: Margin
    margin: Margin
    move: Callable[[Margin], Margin]
    is_given: bool


def by_column(name: str, values: Any, model: Any, positions: list[int]) -> dict[int, Any]:
    """Read a mapping by column, or a sequence that follows ``positions`` or all columns."""
    if values is None:
        return {}
    if (labelled := by_label(model._labels(), values, name)) is not None:
        return labelled
    listed = [values] * len(positions) if np.ndim(values) == 0 else list(as_series(values))
    if len(listed) not in (len(positions), model.n_features_in_):
        raise ValueError(
            f"{name} has {len(listed)} values for {len(positions)} vehicles. Give one each, or a "
            "dict."
        )
    return dict(
        zip(positions if len(listed) == len(positions) else range(len(listed)), listed, strict=True)
    )


def read_schedule(model: Any, schedule: Any) -> tuple[list[int], dict[int, Any]]:
    """The vehicles' positions, and their insertions if the schedule holds numbers."""
    labels, schedule = model._labels(), as_series(schedule)
    if isinstance(schedule, Mapping) or _holds_insertions(schedule, labels):
        numbers = by_label(labels, dict(schedule), "schedule") or {}
        flags = {j: n for j, n in numbers.items() if isinstance(n, bool | np.bool_)}
        insertions = {j: n for j, n in numbers.items() if j not in flags}
        return [j for j in numbers if flags.get(j, True)], insertions
    positions = list(range(len(labels)))
    if schedule is not None:
        positions = find_columns(labels, schedule, "schedule")
    if len(set(positions)) < len(positions):
        raise ValueError(
            f"schedule={schedule!r} names a vehicle twice. Use insertions for more issues."
        )
    return positions, {}


def read_vehicles(model: Any, schedule: Any, means: Any, insertions: Any) -> dict[int, Vehicle]:
    """Each vehicle of the schedule, by position."""
    positions, listed = read_schedule(model, schedule)
    means = by_column("means", means, model, positions)
    insertions = by_column("insertions", insertions, model, positions)
    for j, number in listed.items() if listed != means else ():  # else it only names them
        if insertions.setdefault(j, number) != number:
            raise ValueError(
                f"{model._columns[j]} has {show(number)} insertions in schedule, and "
                f"{show(insertions[j])} in insertions. Give them in one place."
            )
    vehicles = {}
    for j in positions:
        check_meaning(model, j)
        changes = {"insertions": insertions, "means": means}
        move = partial(_moved, model._columns[j], {n: c[j] for n, c in changes.items() if j in c})
        margin = model.margins_[j]
        vehicles[j] = Vehicle(margin, move(margin), move, is_given(margin))
    return vehicles


def check_meaning(model: Any, j: int) -> None:
    """Check that a vehicle's lowest level is the one that means "not exposed"."""
    column, extent = model._columns[j], model._extents[j]
    if extent.low == 1 and extent.high == 2:
        warn(
            f"{column} holds only 1 and 2, so everyone counts as exposed. If those are answers, "
            "recode them as 0 and 1, and refit.",
            DataWarning,
        )
    if column.ordered or len(column.levels or []) != 2 or not isinstance(column.levels[0], str):
        return
    low, high = column.levels
    if means_absence(low) or meant_order(column.levels) == [0, 1]:
        return
    problem = (
        f"{column} has the levels {low!r} and {high!r} in no stated order, so {high!r} counts as "
        "an exposure. Recode it as 0 and 1, or as an ordered categorical, and refit."
    )
    if means_absence(high):
        raise ValueError(problem)
    warn(problem, DataWarning)


def _holds_insertions(schedule: Any, labels: list[Any]) -> bool:
    """A Series either lists vehicles, or has them as its index."""
    if not isinstance(schedule, pd.Series) or not types.is_numeric_dtype(schedule.infer_objects()):
        return False
    if schedule.dtype == bool or not types.is_integer_dtype(schedule.index):
        return True
    named = [None not in match_labels(labels, own.tolist()) for own in (schedule.index, schedule)]
    if all(named) and schedule.is_unique and are_row_numbers(schedule.index):
        warn(
            f"The Series {schedule.tolist()} is taken for a list of vehicles. Pass a list, or a "
            "dict if those are insertions.",
            DataWarning,
        )
        return False
    return named[0] or (not named[1] and schedule.max() >= len(labels))


def _moved(column: Column, changes: dict[str, Any], margin: Margin) -> Margin:
    if "insertions" in changes:
        margin = with_insertions(margin, column, changes["insertions"])
    return with_mean(margin, column, changes["means"]) if "means" in changes else margin
