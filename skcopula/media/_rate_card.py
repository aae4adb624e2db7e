"""What can be bought of each vehicle, and at what cost."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._joint.joint import Joint
from .._reading.arguments import check_count, check_number
from .._reading.frames import split_frame
from .._reading.labels import are_row_numbers, match_labels
from .._runtime import Array, show
from ..margins._base.margin import Margin
from ..margins._exposures import (
    check_counts,
    check_insertions,
    measured_insertions,
    with_insertions,
)
from ._group import TargetGroup, other_columns
from ._vehicles import by_column, check_meaning

MAX_INSERTIONS = 366
_NUMBER_OF_INSERTIONS = re.compile(r"(\d+)(?:\.0)? ?[x\u00d7]?", re.IGNORECASE)  # 3, or "3x"


class RateCard(NamedTuple):
    """The vehicles for sale, in the order of the columns.

    A plan picks one *option* of each. Option 0 buys nothing, and later ones buy more insertions.
    """

    positions: list[int]
    costs: Array  # (n_vehicles, n_options): the total of each option; inf if a vehicle lacks it
    insertions: list[list[int]]  # each vehicle's, at the options 0, 1, ...
    margins: list[list[Margin]]  # each vehicle's exposures, at the options 1, 2, ...
    by_insertion: list[bool]  # False for a vehicle that is bought whole, as the panel measured it

    def cost(self, plan: Array) -> float:
        """The total cost."""
        return float(self.costs[np.arange(len(self.costs)), plan].sum())

    def bought(self, plan: Array) -> dict[int, Margin]:
        """The margin of each vehicle that has insertions, by position."""
        return {self.positions[i]: self.margins[i][plan[i] - 1] for i in np.flatnonzero(plan)}


def read_rate_card(
    joint: Joint, costs: Any, max_insertions: Any, group: TargetGroup | None
) -> RateCard:
    """Read the ``costs`` and ``max_insertions`` of :func:`plan_schedule`."""
    costs = _costs_by_position(joint, costs, group)
    positions, limits = sorted(costs), _limits(joint, max_insertions, costs)
    offers, margins = [], []
    for j in positions:
        column, margin, limit = joint.codings[j].column, joint.codings[j].margin, limits[j]
        check_meaning(joint, j, group)
        check_counts(margin, column)
        name = f"costs[{show(column.label)}]"
        if limit is None:
            offers.append({measured_insertions(margin): check_number(name, costs[j])})
            margins.append([margin])
        else:
            offers.append(_total_costs(name, costs[j], limit))
            # From the longest run, so that a panel that cannot support it warns once.
            longest = with_insertions(margin, column, max(offers[-1], default=0))
            margins.append([with_insertions(longest, column, count) for count in offers[-1]])
    table = np.full((len(offers), 1 + max(map(len, offers), default=0)), np.inf)
    for row, offer in zip(table, offers, strict=True):
        row[: 1 + len(offer)] = 0, *offer.values()
    insertions, by_insertion = [[0, *o] for o in offers], [limits[j] is not None for j in positions]
    return RateCard(positions, table, insertions, margins, by_insertion)


def _costs_by_position(joint: Joint, costs: Any, group: TargetGroup | None) -> dict[int, Any]:
    """A frame has a row for each vehicle if its index names them, and otherwise a column."""
    if costs is None:
        raise ValueError("costs is None. Give one cost for all vehicles, or one for each.")
    if isinstance(costs, pd.DataFrame) and costs.shape[1] > 1:
        has_names = len(costs) > 1 or not are_row_numbers(costs.index)
        if has_names and None not in match_labels(joint.labels, costs.index.tolist()):
            costs = dict(costs.T.items())
    if (cells := split_frame(costs)) and min(costs.shape) > 1:
        costs = dict(cells)
    return by_column("costs", costs, joint, other_columns(joint, group))


def _limits(joint: Joint, max_insertions: Any, costs: dict[int, Any]) -> dict[int, int | None]:
    """The most insertions in each vehicle, or None where it is bought as the panel measured it."""
    if max_insertions is None and not any(map(_has_totals, costs.values())):
        return dict.fromkeys(costs)
    given = by_column("max_insertions", max_insertions, joint, list(costs))
    limits: dict[int, int | None] = {}
    for j, cost in costs.items():
        name, limit = f"max_insertions[{show(joint.labels[j])}]", given.get(j)
        if j not in given and not _has_totals(cost):
            raise ValueError(
                f"{joint.codings[j].column} has the cost {show(cost)} and no limit on its "
                "insertions. Give it one in max_insertions, or None there to buy it whole, as the "
                "panel measured it."
            )
        if pd.isna(limit) is True:
            limits[j] = MAX_INSERTIONS + 1 if _has_totals(cost) else None
            continue
        limits[j] = _within_limit(name, check_insertions(name, limit))
    return limits


def _has_totals(cost: Any) -> bool:
    return isinstance(cost, Mapping) or np.ndim(cost) > 0


def _total_costs(name: str, cost: Any, limit: int) -> dict[int, float]:
    """The total cost of each number of insertions that is for sale, in rising order."""
    if not _has_totals(cost):
        return {count: count * check_number(name, cost) for count in range(1, limit + 1)}
    if isinstance(cost, Mapping | pd.Series) and not are_row_numbers(list(cost.keys())):
        listed = [(_read_insertions(name, label), total) for label, total in cost.items()]
    else:
        listed = list(enumerate(cost.values() if isinstance(cost, Mapping) else cost, 1))
    totals: dict[int, float] = {}
    for count, total in sorted(listed, key=lambda entry: entry[0]):
        if pd.isna(total) is True or count > limit:
            continue
        _within_limit(f"The number of insertions in {name}", count)
        before, total = max(totals, default=0), check_number(f"Each of {name}", total)
        if count == before or total < totals.get(before, 0):
            raise ValueError(
                f"{name} goes from {show(totals[before])} for {before} insertions to {show(total)} "
                f"for {count}. List the total cost of each number once, and not the price of an "
                "insertion."
            )
        totals[count] = total
    return totals


def _read_insertions(name: str, label: Any) -> int:
    if not (match := _NUMBER_OF_INSERTIONS.fullmatch(str(label).strip())):
        raise ValueError(
            f"{name} has a total labelled {show(label)}. Label each with its number of insertions, "
            "such as 3 or '3x', or give a list of the totals for 1, 2, ..."
        )
    subject = f"The number of insertions in {name}"
    return _within_limit(subject, check_count(subject, int(match[1])))


def _within_limit(name: str, count: int) -> int:
    if count > MAX_INSERTIONS:
        raise ValueError(f"{name} is {count}, and the limit is {MAX_INSERTIONS}. Lower it.")
    return count
