"""The search for the insertions with the greatest reach within a budget.

Effective reach is not submodular: an insertion can be worth more after another is bought. So greedy
plans only start an iterated local search (Lourenço, Martin and Stützle 2003). A plan is an array
with each vehicle's option on the rate card.
"""

from collections.abc import Iterator

import numpy as np

from .._runtime import Array
from ._ranked_panel import RankedPanel

_N_RESTARTS, _MAX_TABLES = 100, 1000  # restarts end at whichever comes first
_N_ADDITIONS = 6  # the vehicles that a descent tries to buy more of
_LEAST_GAIN = 1e-12  # above rounding error


class PlanSearch:
    """Local search on one panel. It keeps the table of every plan that it visits.

    ``costs`` is that of a :class:`RateCard`, and the budget is finite.
    """

    def __init__(self, panel: RankedPanel, costs: Array, budget: float):
        self.panel, self.costs, self.budget = panel, costs, budget
        self._vehicles, self._options = np.arange(len(costs)), np.arange(costs.shape[1])
        self._tables: dict[bytes, Array] = {}

    @property
    def n_tables(self) -> int:
        """The work done so far."""
        return len(self._tables)

    def shortlist(self, count: int, rng: np.random.Generator) -> list[Array]:
        """Search, and return up to so many of the best plans seen."""
        empty = np.zeros(len(self.costs), dtype=np.int64)
        starts = [self._filled(empty), self._filled(empty, per_cost=False), self._most_exposures()]
        best, *others = sorted(starts, key=self._merit, reverse=True)
        best = self.descend(best)
        for _ in range(_N_RESTARTS):
            if self.n_tables > _MAX_TABLES:
                break
            start = others.pop() if others else self._perturbed(best, rng)
            best = max(best, self.descend(start), key=self._merit)
        visited = (np.frombuffer(key, dtype=np.int64) for key in list(self._tables))
        affordable = [plan for plan in visited if self._cost(plan) <= self.budget]
        return [best, *sorted(affordable, key=self._merit, reverse=True)[: count - 1]]

    def descend(self, plan: Array) -> Array:
        """Change one vehicle and adjust the others to the budget, until no such move helps."""
        plan, improved = self._filled(plan), True
        while improved:
            improved = False
            for vehicle, insertions in self._moves(plan):
                moved = self._trimmed(_with(plan, vehicle, insertions), vehicle)
                moved = self._filled(self._filled(moved, vehicle))
                if self._is_better(moved, plan):
                    plan, improved = moved, True
        return plan

    def reach(self, plan: Array) -> float:
        """The plan's reach on this panel."""
        return float(self._table(plan)[0, plan[0]])

    def _moves(self, plan: Array) -> Iterator[tuple[int, int]]:
        """Drop a vehicle or one of its insertions, or buy more where the gain per cost is high."""
        for vehicle in np.flatnonzero(plan).tolist():
            yield from ((vehicle, fewer) for fewer in sorted({0, plan[vehicle] - 1}))
        gains, extra = self._changes(plan)
        allowed = (self._options > plan[:, None]) & (self.costs <= self.budget)
        ratios = np.where(allowed, gains / (np.abs(extra) + 1e-100), -np.inf)
        for vehicle in np.argsort(-ratios.max(axis=1), kind="stable")[:_N_ADDITIONS]:
            if allowed[vehicle].any():
                yield vehicle, int(ratios[vehicle].argmax())

    def _filled(self, plan: Array, fixed: int | None = None, per_cost: bool = True) -> Array:
        """Buy by greatest gain, or gain per cost, while anything that helps is affordable."""
        while True:
            gains, extra = self._changes(plan)
            allowed = (self._options > plan[:, None]) & (gains > _LEAST_GAIN)
            allowed &= extra <= self.budget - self._cost(plan)
            allowed[self._vehicles == fixed] = False
            if not allowed.any():
                return plan
            merits = gains / (np.abs(extra) + 1e-100) if per_cost else gains
            plan = _with(plan, *divmod(np.where(allowed, merits, -1).argmax(), gains.shape[1]))

    def _trimmed(self, plan: Array, fixed: int | None = None) -> Array:
        """Drop insertions, by least loss per useful saving, until the plan is affordable."""
        while (excess := self._cost(plan) - self.budget) > 0:
            gains, extra = self._changes(plan)
            allowed = (extra < 0) & (self._vehicles != fixed)[:, None]
            losses = -gains / np.clip(-extra, 1e-100, excess)
            plan = _with(plan, *divmod(np.where(allowed, losses, np.inf).argmin(), gains.shape[1]))
        return plan

    def _most_exposures(self) -> Array:
        """Buy the cheapest exposures first, for a target that no one vehicle's run can meet."""
        plan = np.zeros(len(self.costs), dtype=np.int64)
        ratios = self.panel.n_exposed.sum(axis=2) / (self.costs + 1e-100)
        for vehicle in np.argsort(-ratios.max(axis=1), kind="stable"):
            left = self.budget - self._cost(plan)
            plan[vehicle] = np.count_nonzero(self.costs[vehicle, 1:] <= left)
        return self._trimmed(plan)

    def _perturbed(self, plan: Array, rng: np.random.Generator) -> Array:
        """Give up to three vehicles random numbers of insertions, and adjust the others."""
        for vehicle in rng.choice(plan.size, rng.integers(1, 4)):
            affordable = self.costs[vehicle] <= self.budget
            plan = self._trimmed(_with(plan, vehicle, rng.integers(affordable.sum())), vehicle)
        return plan

    def _is_better(self, plan: Array, other: Array) -> bool:
        """Whether it reaches more people, or as many for less."""
        gain = self.reach(plan) - self.reach(other)
        return gain > _LEAST_GAIN or (gain >= 0 and self._cost(plan) < self._cost(other))

    def _merit(self, plan: Array) -> tuple[float, float]:
        return self.reach(plan), -self._cost(plan)

    def _changes(self, plan: Array) -> tuple[Array, Array]:
        """The changes in reach and in cost if vehicle v alone has m insertions."""
        table = self._table(plan)
        return table - table[0, plan[0]], self.costs - self.costs[self._vehicles, plan][:, None]

    def _cost(self, plan: Array) -> float:
        return float(self.costs[self._vehicles, plan].sum())

    def _table(self, plan: Array) -> Array:
        if (key := plan.tobytes()) not in self._tables:
            self._tables[key] = self.panel.reach_table(plan)
        return self._tables[key]


def full_plans(costs: Array, budget: float) -> Array:
    """Every plan that can afford no further insertion. Reach is monotone, so one is the best."""
    plans = np.zeros((1, 0), dtype=np.int64)
    for n_options in np.count_nonzero(costs <= budget, axis=1):
        options = np.tile(np.arange(n_options), len(plans))
        plans = np.column_stack([plans.repeat(n_options, axis=0), options])
    vehicles = np.arange(len(costs))
    padded = np.pad(costs, ((0, 0), (0, 1)), constant_values=np.inf)
    left = budget - costs[vehicles, plans].sum(axis=1)
    steps = padded[vehicles, plans + 1] - costs[vehicles, plans]
    return plans[(left >= 0) & (steps > left[:, None]).all(axis=1)]


def _with(plan: Array, vehicle: int | np.integer, insertions: int | np.integer) -> Array:
    changed = plan.copy()
    changed[vehicle] = insertions
    return changed
