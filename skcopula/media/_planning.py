"""Choosing vehicles and their insertions under a budget."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._joint.joint import joint_of
from .._reading.arguments import check_fraction, check_number, check_option
from .._runtime import Array, RandomStateLike
from ._audience import Audience, audience_of
from ._bootstrap import Bootstrap, has_sampling_error
from ._exposure import check_exposures
from ._group import read_group
from ._polychoric import shrinkage_bias
from ._ranked_panel import RankedPanel, pad_options
from ._rate_card import read_rate_card
from ._search import PlanSearch, full_plans

MAX_EXACT_VEHICLES = 16
_MIN_PEOPLE, _MAX_PEOPLE, _MAX_CELLS = 2**14, 2**16, 2**20  # of the panel that is searched
_SHORTLIST = 24  # the plans from the search whose reach is then computed in full


@dataclass(frozen=True)
class Plan:
    """A schedule, and what it achieves.

    Attributes
    ----------
    schedule : list
        The columns to buy. It is empty if the budget buys nothing of use.
    reach : float
        The model's share of people, or of the target group, with at least ``min_exposures``.
    cost : float
        The total, which is within the budget.
    steps : DataFrame
        A row for each ``vehicle``, with the running ``cost`` and ``reach``, and its
        ``insertions`` if those were planned. Each is the one that adds most reach for its cost.
    insertions : Series
        The number to buy in each vehicle that is for sale, 0 included. A vehicle that is bought
        whole has the number of issues that the panel measured, or 1 if it counts no issues.
    reach_interval : tuple of float
        A confidence interval for the plan's true reach, around ``reach - optimism``, and widened
        if need be to hold ``reach``. It carries the panel's sampling error, and takes the model's
        form as right.
    optimism : float
        How far ``reach`` is expected to overstate the truth. The plan was chosen on the panel
        that measures it, and the fit shrinks the overlap between vehicles. It can be negative.
    """

    schedule: list[Any]
    reach: float
    cost: float
    steps: pd.DataFrame
    insertions: pd.Series = field(default_factory=lambda: pd.Series(dtype=np.int64))
    reach_interval: tuple[float, float] = (0.0, 1.0)
    optimism: float = 0.0


def plan_schedule(
    model: Any,
    costs: Any,
    budget: float,
    min_exposures: int = 1,
    method: str = "greedy",
    random_state: RandomStateLike = None,
    *,
    max_insertions: Any = None,
    given: Mapping[Any, Any] | None = None,
    level: float = 0.95,
) -> Plan:
    """Find the vehicles and insertions that reach most people within a budget.

    Parameters
    ----------
    model : fitted density
        With count margins for the vehicles, and beta-binomial ones to plan insertions.
    costs : number, sequence, mapping by column, or DataFrame
        Each vehicle's cost. Vehicles that a mapping leaves out are not for sale. With
        ``max_insertions``, a cost is per insertion. For volume discounts, a vehicle has a list of
        the total costs of 1, 2, ... insertions, with NaN for a number that is not for sale. A dict,
        or a row or a column of a frame, may label the totals, as 1, 3 and 6, or "1x", "3x", "6x".
    budget : float
        The most to spend.
    min_exposures : int, default=1
        How many exposures a person needs to count as reached.
    method : {"greedy", "exact"}, default="greedy"
        "greedy" starts from greedy plans, and improves them by local search. "exact" tries every
        plan that can afford no addition, among up to 16 affordable vehicles, or with insertions,
        up to 65,536 plans.
    random_state : int, Generator or RandomState, optional
        As in :func:`exposure_distribution`.
    max_insertions : int, sequence, or mapping by column, optional
        The most insertions in each vehicle, up to 366. A vehicle with None and no list of costs is
        bought whole or not at all, as the panel measured it.
    given : dict, optional
        A target group, as in :func:`exposure_distribution`.
    level : float, default=0.95
        The coverage of ``reach_interval``.

    Returns
    -------
    Plan

    See Also
    --------
    reach_curve : The plans for several budgets, in a table.
    """
    planner = _Planner(model, costs, min_exposures, method, random_state, max_insertions, given)
    return planner.plan(budget, level)


def reach_curve(
    model: Any,
    costs: Any,
    budgets: Any,
    *,
    min_exposures: int = 1,
    method: str = "greedy",
    max_insertions: Any = None,
    given: Mapping[Any, Any] | None = None,
    level: float = 0.95,
    random_state: RandomStateLike = None,
) -> pd.DataFrame:
    """Tabulate the best plan for each of several budgets.

    Parameters
    ----------
    model, costs, min_exposures, method, max_insertions, given, level, random_state
        As in :func:`plan_schedule`.
    budgets : array-like
        The budgets to plan for.

    Returns
    -------
    DataFrame
        A row for each ``budget``, in rising order: the plan's ``cost``, ``reach`` and
        ``optimism``, the ``lower`` and ``upper`` ends of its interval, and its ``insertions`` as a
        dict of the vehicles that are bought.
    """
    planner = _Planner(model, costs, min_exposures, method, random_state, max_insertions, given)
    listed = sorted(check_number("budgets", b, infinite=True) for b in np.ravel(budgets).tolist())
    rows = []
    for plan in (planner.plan(budget, level) for budget in listed):
        bought = {vehicle: n for vehicle, n in plan.insertions.items() if n}
        rows.append([plan.cost, plan.reach, plan.optimism, *plan.reach_interval, bought])
    columns = ["cost", "reach", "optimism", "lower", "upper", "insertions"]
    return pd.DataFrame(rows, pd.Index(listed, name="budget"), columns)


class _Planner:
    """What the plans for all budgets share."""

    def __init__(
        self,
        model: Any,
        costs: Any,
        min_exposures: int,
        method: str,
        random_state: RandomStateLike,
        max_insertions: Any,
        given: Mapping[Any, Any] | None,
    ):
        joint = joint_of(model)
        check_option("method", method, ("greedy", "exact"))
        self.is_exact = method == "exact"
        self.min_exposures = check_exposures("min_exposures", min_exposures, 1)
        group = read_group(joint, given)
        self.card = read_rate_card(joint, costs, max_insertions, group)
        self.audience = audience_of(model, random_state, group)

    def plan(self, budget: float, level: float) -> Plan:
        """The best plan, with its interval."""
        card, level = self.card, check_fraction("level", level, 0.95)
        budget = check_number("budget", budget, infinite=True)
        everything = np.where(np.isfinite(card.costs), card.costs, 0).sum()
        limit = min(budget, everything) * (1 + 1e-12)  # 0.1 + 0.2 fits into 0.3
        options = self._best(limit)
        steps = self._steps(options, budget)
        reach, cost = (float([0, *steps[name]][-1]) for name in ("reach", "cost"))
        interval, optimism = (reach, reach), 0.0
        if options.any() and has_sampling_error(self.audience, card):
            selection, error = self._bootstrap.optimism(options, limit)
            shrinkage = shrinkage_bias(
                self.audience, self._everybody, card.bought(options), self.min_exposures
            )
            optimism = float(np.clip(selection + shrinkage, reach - 1, reach))
            low, high = self._bootstrap.interval(options, reach - optimism, error, level)
            interval = min(low, reach), max(high, reach)
        labels = [self.audience.joint.labels[j] for j in card.positions]
        numbers = [listed[option] for listed, option in zip(card.insertions, options, strict=True)]
        counts = pd.Series(numbers, pd.Index(labels, name="vehicle"), np.int64, "insertions")
        return Plan(steps["vehicle"].tolist(), reach, cost, steps, counts, interval, optimism)

    def _best(self, budget: float) -> Array:
        n_options = np.count_nonzero(self.card.costs <= budget, axis=1)
        if self.is_exact and np.log2(n_options).sum() > MAX_EXACT_VEHICLES + 1e-9:
            raise ValueError(
                f"method='exact' takes up to {MAX_EXACT_VEHICLES} affordable vehicles, or "
                f"{2**MAX_EXACT_VEHICLES:,} plans, and these {np.sum(n_options > 1)} vehicles make "
                f"about 2^{np.log2(n_options).sum():.1f}. Use 'greedy', or give costs for a "
                "shortlist."
            )
        plans = [np.zeros(n_options.size, dtype=np.int64)]
        if (n_options > 1).any():
            search = PlanSearch(self._panel, self.card.costs, budget)
            plans += search.shortlist(_SHORTLIST, np.random.default_rng(self.audience.seed))
            plans += list(full_plans(self.card.costs, budget)) if self.is_exact else []
        return max(plans, key=lambda plan: (self._reach(plan), -self.card.cost(plan)))

    def _steps(self, options: Array, budget: float) -> pd.DataFrame:
        card, so_far, rows = self.card, np.zeros_like(options), []
        while (left := np.flatnonzero(options - so_far)).size:
            gains = self._panel.reach_table(so_far)[left]
            gains = gains[np.arange(left.size), options[left]] - gains[:, 0]
            i = left[np.argmax(gains / (card.costs[left, options[left]] + 1e-100))]
            so_far[i], label = options[i], self.audience.joint.labels[card.positions[i]]
            spent = min(card.cost(so_far), budget)
            rows.append([label, card.insertions[i][so_far[i]], spent, self._reach(so_far)])
        steps = pd.DataFrame(rows, columns=["vehicle", "insertions", "cost", "reach"])
        steps = steps.astype({"insertions": np.int64, "cost": float, "reach": float})
        return steps if any(card.by_insertion) else steps.drop(columns="insertions")

    def _reach(self, options: Array) -> float:
        return float(self.audience.pmf(self.card.bought(options))[self.min_exposures :].sum())

    @cached_property
    def _survival(self) -> Array:
        """P(X > x) by vehicle, option and x, for x below ``min_exposures``."""
        vehicles = zip(self.card.positions, self.card.margins, strict=True)
        tables = (self.audience.survival(*vehicle, self.min_exposures) for vehicle in vehicles)
        return np.array([pad_options(table, self.card.costs.shape[1]) for table in tables])

    @cached_property
    def _panel(self) -> RankedPanel:
        n_people = int(np.clip(_MAX_CELLS // len(self.card.positions), _MIN_PEOPLE, _MAX_PEOPLE))
        scores = np.array([self.audience.scores(j, n_people) for j in self.card.positions])
        return RankedPanel.of(scores, self._survival)

    @cached_property
    def _everybody(self) -> Audience:
        audience = self.audience
        return Audience(audience.joint, audience.seed, None) if audience.group else audience

    @cached_property
    def _bootstrap(self) -> Bootstrap:
        return Bootstrap(self.audience, self.card, self._survival)
