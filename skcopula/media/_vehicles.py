"""A schedule's vehicles: their margins as fitted, and as bought."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._joint.joint import Joint
from .._reading.columns import Column
from .._reading.labels import as_series, by_label
from .._reading.level_order import means_absence, meant_order
from .._reading.schedules import read_schedule
from .._runtime import show, warn
from ..exceptions import DataWarning
from ..margins._base.margin import Margin
from ..margins._exposures import is_given, with_insertions, with_mean
from ._group import TargetGroup, other_columns


class Vehicle(NamedTuple):
    """One vehicle's distribution of exposures."""

    fitted: Margin  # as in the panel
    margin: Margin  # as bought: at the schedule's insertions and mean
    move: Callable[[Margin], Margin]  # from a margin in the panel to the margin as bought
    is_given: bool  # whether it was specified in full, and so has no sampling error


def by_column(name: str, values: Any, joint: Joint, positions: list[int]) -> dict[int, Any]:
    """Read a mapping by column, or a sequence that follows ``positions`` or all columns."""
    if values is None:
        return {}
    if (labelled := by_label(joint.labels, values, name)) is not None:
        return labelled
    is_scalar = not isinstance(values, list | tuple) and np.ndim(values) == 0
    listed = [values] * len(positions) if is_scalar else list(as_series(values))
    if len(listed) not in (len(positions), len(joint.codings)):
        raise ValueError(
            f"{name} has {len(listed)} values for {len(positions)} vehicles. Give one each, or a "
            "dict."
        )
    return dict(
        zip(positions if len(listed) == len(positions) else range(len(listed)), listed, strict=True)
    )


def read_vehicles(
    joint: Joint, schedule: Any, means: Any, insertions: Any, group: TargetGroup | None
) -> dict[int, Vehicle]:
    """Each vehicle of the schedule, by position."""
    positions, listed = read_schedule(joint.labels, schedule)
    positions = other_columns(joint, group) if schedule is None else positions
    means = by_column("means", means, joint, positions)
    insertions = by_column("insertions", insertions, joint, positions)
    for j, number in listed.items() if listed != means else ():  # else it only names them
        if insertions.setdefault(j, number) != number:
            raise ValueError(
                f"{joint.codings[j].column} has {show(number)} insertions in schedule, and "
                f"{show(insertions[j])} in insertions. Give them in one place."
            )
    vehicles = {}
    for j in positions:
        check_meaning(joint, j, group)
        changes = {"insertions": insertions, "means": means}
        move = partial(
            _moved, joint.codings[j].column, {n: c[j] for n, c in changes.items() if j in c}
        )
        margin = joint.codings[j].margin
        vehicles[j] = Vehicle(margin, move(margin), move, is_given(margin))
    return vehicles


def check_meaning(joint: Joint, j: int, group: TargetGroup | None) -> None:
    """Check that a vehicle defines no target group, and its lowest level means "not exposed"."""
    if group is not None and j in group.columns:
        raise ValueError(
            f"{joint.codings[j].column} is both a vehicle and a condition in given. Leave it out "
            "of one of them."
        )
    column, extent = joint.codings[j].column, joint.codings[j].extent
    if column.is_recoded:
        raise ValueError(
            f"{column} holds {'dates' if column.role == 'ordered' else 'labels'}, and not counts "
            "of exposures. List the vehicles, and leave it out."
        )
    if extent.low == 1 and extent.high == 2:
        warn(
            f"{column} holds only 1 and 2, so everyone counts as exposed. If those are answers, "
            "recode them as 0 and 1, and refit.",
            DataWarning,
        )
    if extent.low > 1:
        warn(
            f"{column} is never below {show(extent.low)}, so everyone counts as exposed. If it is "
            "no vehicle, list the vehicles, and leave it out.",
            DataWarning,
        )
    levels = column.levels or []
    if column.ordered or len(levels) != 2 or not isinstance(levels[0], str):
        return
    low, high = levels
    if means_absence(low) or meant_order(levels) == [0, 1]:
        return
    problem = (
        f"{column} has the levels {low!r} and {high!r} in no stated order, so {high!r} counts as "
        "an exposure. Recode it as 0 and 1, or as an ordered categorical, and refit."
    )
    if means_absence(high):
        raise ValueError(problem)
    warn(problem, DataWarning)


def _moved(column: Column, changes: dict[str, Any], margin: Margin) -> Margin:
    if "insertions" in changes:
        margin = with_insertions(margin, column, changes["insertions"])
    return with_mean(margin, column, changes["means"]) if "means" in changes else margin
