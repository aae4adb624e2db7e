"""Leaving out of the density what the rules can compute, and computing it for each draw."""

from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple, Self

import numpy as np

from .._reading.categories import CategoryColumn, IdentifierColumn
from .._reading.columns import Column
from .._reading.frames import Table
from .._runtime import Array, stored
from ..rules._base import Constraint
from ..rules._determines import Lookup
from ..rules._only_if import OnlyIfConstraint
from ..rules._rule_set import RuleSet
from ..rules._totals import SumConstraint
from ..rules._variable import RuleVariable

_SLACK = 0.05  # the fraction of rows by which a later choice of target must lose fewer


@stored("constraint target sources")
class Step(NamedTuple):
    """A constraint gives the column at ``target`` from those at ``sources``."""

    constraint: Constraint
    target: int
    sources: list[int]

    @property
    def is_conditional(self) -> bool:
        """Whether it gives the column in some rows only."""
        return isinstance(self.constraint, OnlyIfConstraint)


@stored("steps")
@dataclass(frozen=True)
class Derivation:
    """Steps, in an order in which each finds its sources ready."""

    steps: tuple[Step, ...]

    @classmethod
    def plan(
        cls, rules: RuleSet, table: Table, values: Array, weights: Array, min_count: int
    ) -> tuple[Self, Table]:
        """Choose the steps, and give the table that is left for the density.

        ``values`` are those of the extended ``table``, as the rules have them. In the new table a
        derived column has no latent axis, and a conditional one is missing where it does not apply.
        A group of one-hot columns is one more column, of labels.
        """
        modelled, columns = table.rows(), list(table.columns)
        steps = [Step(each, each.position, each.positions[:-1]) for each in rules.conditional]
        derived, pending = set[int](), list[Constraint]()
        for constraint in rules.constraints:
            if _is_one_hot(constraint, values) and not derived & {*constraint.positions}:
                column, codes, lookups = _as_labels(
                    constraint, values, weights, len(columns), min_count
                )
                columns, modelled = [*columns, column], np.column_stack([modelled, codes])
                steps += [
                    Step(each, each.dependent.position, [len(columns) - 1]) for each in lookups
                ]
                derived |= {*constraint.positions}
            else:
                pending.append(constraint)
        # An order that finds no target is easily met by rejection, and an equality is not.
        difference_of = {id(order): j for j, order in rules.differences.items()}
        for constraint in sorted(pending, key=lambda each: id(each) in difference_of):
            added = [difference_of[id(constraint)]] if id(constraint) in difference_of else []
            if step := _best_step(constraint, added, steps, derived, values, weights):
                steps.append(step)
                derived.add(step.target)
                for each in (each for each in rules.conditional if each.position == step.target):
                    for j in added:
                        modelled[each.is_excluded(values), j] = np.nan
            else:
                derived.update(added)
        for each in rules.conditional:
            modelled[each.is_excluded(values), each.position] = np.nan
        for j, column in enumerate(columns):
            if j in derived or column.role == "identifier" or np.isnan(modelled[:, j]).all():
                columns[j], modelled[:, j] = IdentifierColumn(column.label), np.nan
        return cls(tuple(_in_order(steps) or ())), table.with_values(modelled, columns)

    def apply(self, rules: RuleSet, values: Array, given: set[int]) -> Array:
        """Compute, in place, the derived columns of draws with conditions on the ``given``."""
        targets = {step.target for step in self.steps if not step.is_conditional}
        for j, lookup in {each.determinant.position: each for each in rules.lookups}.items():
            if j not in targets:  # a margin of numbers also draws values between the keys
                cells = values[:, j]
                stays = [
                    each.covers(cells) if j in given else each.is_new_in_band(cells)
                    for each in rules.lookups
                    if each.determinant.position == j
                ]
                values[:, j] = np.where(np.all(stays, axis=0), cells, lookup.nearest_keys(cells))
        for constraint, j, _ in self.steps:
            solved = constraint.derive(values, j)
            values[:, j] = np.where(np.isnan(solved), values[:, j], solved)
        return values


def _best_step(
    constraint: Constraint,
    added: list[int],
    steps: list[Step],
    derived: set[int],
    values: Array,
    weights: Array,
) -> Step | None:
    """The first target that is free, unless another wastes clearly fewer observed values."""
    best, least_loss = None, np.inf
    for j in (j for j in constraint.targets() if j not in derived):
        step = Step(constraint, j, [k for k in [*constraint.positions, *added] if k != j])
        solved, is_observed = constraint.solve(values, j), np.isfinite(values[:, j])
        loss = np.average(is_observed & np.isnan(solved), weights=weights)
        is_possible = not np.isinf(solved[is_observed]).any() and _in_order([*steps, step])
        if is_possible and loss < least_loss - _SLACK:
            best, least_loss = step, loss
    return best


def _in_order(steps: list[Step]) -> list[Step] | None:
    """None if they form a cycle. A condition overrides a formula, so it comes after it."""
    graph = TopologicalSorter[int]()
    for step in steps:
        graph.add(step.target, *step.sources)
    try:
        ranks = {j: rank for rank, j in enumerate(graph.static_order())}
    except CycleError:
        return None
    return sorted(steps, key=lambda step: (ranks[step.target], step.is_conditional))


def _is_one_hot(constraint: Constraint, values: Array) -> bool:
    """Of two such columns, one is simply derived from the other."""
    is_sum = isinstance(constraint, SumConstraint) and constraint.is_one_hot(values)
    return is_sum and len(constraint.positions) > 2


def _as_labels(
    constraint: Constraint, values: Array, weights: Array, position: int, min_count: int
) -> tuple[Column, Array, list[Lookup]]:
    """A column that says which of some one-hot columns is 1, and a lookup for each of them."""
    is_one = values[:, constraint.positions] == 1
    common = np.flatnonzero((counts := weights @ is_one) >= min_count)
    codes = np.where(
        is_one[:, common].sum(axis=1) == 1, is_one[:, common] @ np.arange(common.size), np.nan
    )
    names = [str(variable.column.label) for variable in constraint.variables]
    column = CategoryColumn(f"({' | '.join(names)})", "object", [names[k] for k in common])
    source = RuleVariable(position, column, None, 0.0, 0.0, 0.0)
    keys = column.level_values
    lookups = [
        Lookup(constraint.rule, source, variable, keys, (common == k) * 1.0, counts[common])
        for k, variable in enumerate(constraint.variables)
    ]
    return column, codes, lookups
