"""What can be bought of each vehicle, and at what cost."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._joint.joint import Joint
from .._reading.arguments import check_count, check_number
from .._reading.labels import match_labels
from .._runtime import Array, show
from ..margins._base.margin import Margin
from ..margins._exposures import check_counts, with_insertions
from ._group import TargetGroup, other_columns
from ._vehicles import by_column, check_meaning, check_outside

MAX_INSERTIONS = 366


class RateCard(NamedTuple):
    """The vehicles for sale, in the order of the columns."""

    positions: list[int]
    costs: Array  # (n_vehicles, 1 + most insertions): totals for 0, 1, ...; inf if not for sale
    margins: list[list[Margin]]  # each vehicle's exposures at 1, 2, ... insertions
    by_insertion: list[bool]  # False for a vehicle that is bought once, as the panel measured it

    def cost(self, insertions: Array) -> float:
        """The cost of so many insertions in each vehicle."""
        return float(self.costs[np.arange(len(self.costs)), insertions].sum())

    def bought(self, insertions: Array) -> dict[int, Margin]:
        """The margin of each vehicle that has insertions, by position."""
        return {
            self.positions[i]: self.margins[i][insertions[i] - 1]
            for i in np.flatnonzero(insertions)
        }


def read_rate_card(
    joint: Joint, costs: Any, max_insertions: Any, group: TargetGroup | None
) -> RateCard:
    """Read the ``costs`` and ``max_insertions`` of :func:`plan_schedule`."""
    costs = _costs_by_position(joint, costs, group)
    positions = sorted(costs)
    limits = _limits(joint, max_insertions, costs)
    totals, margins = [], []
    for j in positions:
        column, margin = joint.codings[j].column, joint.codings[j].margin
        check_outside(joint, j, group)
        check_meaning(joint, j)
        check_counts(margin, column)
        totals.append(_total_costs(f"costs[{show(column.label)}]", costs[j], limits[j]))
        if limits[j] is None:
            margins.append([margin])
        else:  # from the longest run, so that a panel that cannot support it warns once
            longest = with_insertions(margin, column, totals[-1].size)
            counts = range(1, totals[-1].size + 1)
            margins.append([with_insertions(longest, column, count) for count in counts])
    table = np.full((len(totals), 1 + max(map(len, totals), default=0)), np.inf)
    table[:, 0] = 0
    for row, total in zip(table, totals, strict=True):
        row[1 : 1 + total.size] = total
    return RateCard(positions, table, margins, [limits[j] is not None for j in positions])


def _costs_by_position(joint: Joint, costs: Any, group: TargetGroup | None) -> dict[int, Any]:
    if costs is None:
        raise ValueError("costs is None. Give one cost for all vehicles, or one for each.")
    if isinstance(costs, pd.DataFrame) and min(costs.shape) > 1:  # a row or a column per vehicle
        by_row = None not in match_labels(joint.labels, costs.index.tolist())
        costs = (costs.T if by_row else costs).to_dict("list")
    return by_column("costs", costs, joint, other_columns(joint, group))


def _limits(joint: Joint, max_insertions: Any, costs: dict[int, Any]) -> dict[int, int | None]:
    """The most insertions in each vehicle, or None where it is bought as the panel measured it."""
    if max_insertions is None and not any(map(np.ndim, costs.values())):
        return dict.fromkeys(costs)
    given = by_column("max_insertions", max_insertions, joint, list(costs))
    limits: dict[int, int | None] = {}
    for j, cost in costs.items():
        name, limit = f"max_insertions[{show(joint.labels[j])}]", given.get(j)
        if j not in given and not np.ndim(cost):
            raise ValueError(
                f"{joint.codings[j].column} has the cost {show(cost)} and no limit on its "
                "insertions. Give it one in max_insertions, or None there to buy it once, as the "
                "panel measured it."
            )
        if pd.isna(limit) is True:
            limits[j] = len(cost) if np.ndim(cost) else None
            continue
        whole = int(limit) if isinstance(limit, float) and limit.is_integer() else limit
        limits[j] = count = check_count(name, whole, 0)
        if count > MAX_INSERTIONS:
            raise ValueError(f"{name} is {count}, and the limit is {MAX_INSERTIONS}. Lower it.")
    return limits


def _total_costs(name: str, cost: Any, limit: int | None) -> Array:
    """The costs of 1, 2, ... insertions. Missing values at the end of a list are not for sale."""
    if not np.ndim(cost):
        return check_number(name, cost) * np.arange(1.0, 2 if limit is None else limit + 1)
    listed = list(cost)
    while listed and pd.isna(listed[-1]) is True:
        listed.pop()
    totals = np.array([check_number(f"Each of {name}", total) for total in listed])
    for i in np.flatnonzero(np.diff(totals) < 0)[:1]:
        raise ValueError(
            f"{name} falls from {show(totals[i])} for {i + 1} insertions to {show(totals[i + 1])} "
            f"for {i + 2}. List the total cost of each number, and not the price of an insertion."
        )
    return totals[:limit]
