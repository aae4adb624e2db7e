"""An estimator's ``rules`` argument, checked against a table and fitted to it."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any, Self

import numpy as np

from .._reading.columns import Column
from .._reading.frames import Table
from .._runtime import Array, stored, warn
from ..exceptions import DataWarning
from ._base import Constraint, Rule
from ._determines import Lookup
from ._only_if import OnlyIfConstraint
from ._order import OrderConstraint
from ._search.find import search
from ._totals import Sum
from ._variable import RuleVariable


def read_rules(rules: Any) -> tuple[list[Rule], bool]:
    """The declared rules, and whether to search for more."""
    entries = [] if rules is None else rules if isinstance(rules, list | tuple) else [rules]
    for entry in entries:
        if not (isinstance(entry, Rule) or (isinstance(entry, str) and entry == "auto")):
            raise (ValueError if isinstance(entry, str) else TypeError)(
                f"rules holds {entry!r:.80}. Give None, 'auto', or one flat list of rules from "
                "skcopula.rules, such as [Order('start', 'end'), 'auto']."
            )
    declared = [entry for entry in entries if isinstance(entry, Rule)]
    return list(dict.fromkeys(declared)), len(declared) < len(entries)


def check_rules(rules: list[Rule], table: Table, weights: Array) -> None:
    """Refuse a cycle and a rule that most rows break, and warn of one that some rows break."""
    for rule in rules:
        rule._check_labels(table)
    constraints = [rule._fit(table, weights) for rule in rules]
    if cycle := _cycle(constraints):
        raise ValueError(f"These rules form a cycle: {name_rules(cycle)}. Remove one of them.")
    counts = [weights @ np.transpose(each.check(table.values)) for each in constraints]
    for constraint, (n_tested, n_broken) in zip(constraints, counts, strict=True):
        if n_broken > n_tested / 2:
            shared = set(constraint.positions)
            others = [c for c in constraints if c is not constraint and shared & {*c.positions}]
            contradiction = f", and may contradict {name_rules(others)}" if others else ""
            raise ValueError(
                f"{constraint.rule!r} is broken by {n_broken:,.0f} of the {n_tested:,.0f} rows "
                f"that it applies to{contradiction}. Correct it or remove it. rule.holds(X) shows "
                "the rows."
            )
    for constraint, (_, n_broken) in zip(constraints, counts, strict=True):
        if n_broken:
            warn(
                f"{constraint.rule!r} is broken by {n_broken:,.0f} of the {weights.sum():,.0f} "
                "rows of X. Draws and fills keep it all the same. rule.holds(X) shows the rows.",
                DataWarning,
            )


def with_found_rules(
    declared: list[Rule], table: Table, weights: Array, searched: Table | None = None
) -> list[Rule]:
    """The declared rules, and those of the table that neither repeat them nor close a cycle.

    ``searched`` is the table without some cells, which the rules are not to name.
    """
    constraints = [rule._fit(table, weights) for rule in declared]
    covered = [set(constraint.positions) for constraint in constraints]
    for rule in search(searched or table, weights):
        new = rule._fit(table, weights)
        is_kept = searched is None or not new.check(table.values).is_broken.any()
        if is_kept and set(new.positions) not in covered and not _cycle([*constraints, new]):
            constraints.append(new)
    return [constraint.rule for constraint in constraints]


def name_rules(constraints: Sequence[Constraint]) -> str:
    """Their rules, for a message."""
    return ", ".join(map(repr, dict.fromkeys(constraint.rule for constraint in constraints)))


@stored("constraints added")
@dataclass(frozen=True)
class RuleSet:
    """The constraints of some rules.

    They work on an extended table: the user's columns, and then the ``added`` ones, each of which
    holds the difference between two ordered columns.
    """

    constraints: tuple[Constraint, ...] = ()
    added: tuple[Column, ...] = ()

    @classmethod
    def fit(cls, rules: list[Rule], table: Table, weights: Array, differences: bool = True) -> Self:
        """Learn the columns' precision and the pairs of ``Determines``."""
        constraints, added = [rule._fit(table, weights) for rule in rules], list[Column]()
        for k, constraint in enumerate(constraints):
            if differences and isinstance(constraint, OrderConstraint):
                position = table.shape[1] + len(added)
                constraints[k] = order = constraint.with_difference(table.values, weights, position)
                if order.difference is not None:
                    added.append(
                        Column(f"({order.later.column.label} - {order.earlier.column.label})")
                    )
        return cls(tuple(constraints), tuple(added))._with_chains(table)

    def _with_chains(self, table: Table) -> Self:
        """Decide, for each condition after those that it rests on, whether it is chained."""
        rules = self
        for position in (variable.position for variable in self.variables):
            for each in (each for each in self.conditional if each.position == position):
                if not any(other.position in each.positions[:-1] for other in self.conditional):
                    continue
                decided = each.chained_if_kept(rules.read(table)[0])
                constraints = (decided if other is each else other for other in rules.constraints)
                rules = replace(rules, constraints=tuple(constraints))
        return rules

    @property
    def rules(self) -> list[Rule]:
        """The rules as they were declared or found."""
        return list(dict.fromkeys(constraint.rule for constraint in self.constraints))

    @property
    def conditional(self) -> list[OnlyIfConstraint]:
        """The constraints of ``OnlyIf``."""
        return [each for each in self.constraints if isinstance(each, OnlyIfConstraint)]

    @property
    def lookups(self) -> list[Lookup]:
        """The constraints of ``Determines``."""
        return [each for each in self.constraints if isinstance(each, Lookup)]

    @property
    def differences(self) -> dict[int, OrderConstraint]:
        """The order behind each added column, by its position."""
        orders = (each for each in self.constraints if isinstance(each, OrderConstraint))
        return {order.difference: order for order in orders if order.difference is not None}

    @property
    def variables(self) -> list[RuleVariable]:
        """The columns that the rules name, each after those that a constraint lists before it."""
        by_position = {v.position: v for each in self.constraints for v in each.variables}
        ordered: list[int] = []

        def visit(position: int, path: set[int]) -> None:
            if position in ordered or position in path:
                return
            for listed in (each.positions for each in self.constraints):
                for other in listed[: listed.index(position)] if position in listed else ():
                    visit(other, path | {position})
            ordered.append(position)

        for position in by_position:
            visit(position, set())
        return [by_position[position] for position in ordered]

    def without(self, constraint: Constraint) -> Self:
        """The same less one constraint. A column of differences stays, and is unknown."""
        return replace(self, constraints=tuple(c for c in self.constraints if c is not constraint))

    @contextmanager
    def without_explained_warnings(self) -> Iterator[None]:
        """Silence a density's warnings of the patterns that these rules state."""
        with warnings.catch_warnings():
            if any(isinstance(rule, Sum) and rule.total == 1 for rule in self.rules):
                warnings.filterwarnings("ignore", "Columns .* look like the one-hot code")
            for name in (re.escape(str(each.columns[-1].column)) for each in self.conditional):
                warnings.filterwarnings("ignore", f"{name} (is observed only|has missing values)")
            yield

    def extend(self, values: Array) -> Array:
        """A copy of the user's columns, followed by the added ones."""
        extended = np.pad(values, [(0, 0), (0, len(self.added))], constant_values=np.nan)
        for position, order in self.differences.items():
            extended[:, position] = order.differences(values)
        return extended

    def deduce(self, values: Array) -> Array:
        """Fill, in place, the unknown cells of an extended table that can have one value only."""
        # A cell that does not apply, or that a lookup gives exactly, comes before arithmetic.
        constraints = dict.fromkeys([*self.conditional, *self.lookups, *self.constraints])
        cells = [(each, j) for each in constraints for j in each.positions]
        n_solved = 1
        while n_solved:
            n_solved = 0
            for constraint, j in cells:
                if (rows := np.flatnonzero(np.isnan(values[:, j]))).size:
                    values[rows, j] = solved = constraint.solve(values[rows], j)
                    n_solved += int(np.sum(~np.isnan(solved)))
        return values

    def read(self, table: Table) -> tuple[Array, Table]:
        """The extended values of a user's table, with all that the rules imply.

        They come as the rules have them, and as a density reads them, where a value that does not
        apply is missing.
        """
        values = np.pad(table.rows(), [(0, 0), (0, len(self.added))], constant_values=np.nan)
        for j, rows in table.unseen.items():  # an unseen level is known, and equals no other
            values[rows, j] = -1 - rows
        known = self.extend(self.deduce(values)[:, : table.shape[1]])
        values = np.where(np.isinf(known), np.nan, known)
        for j, rows in table.unseen.items():
            values[rows, j] = np.nan
        return known, table.with_values(values, [*table.columns, *self.added])


def _cycle(constraints: list[Constraint]) -> list[Constraint]:
    """The orders, or the conditions, that lead from a column back to itself."""
    for kind in OrderConstraint, OnlyIfConstraint:
        of_kind, graph = [c for c in constraints if isinstance(c, kind)], TopologicalSorter[int]()
        for constraint in of_kind:
            graph.add(constraint.positions[-1], *constraint.positions[:-1])
        try:
            graph.prepare()
        except CycleError as error:
            on_cycle = set(error.args[1])
            return [
                each
                for each in of_kind
                if each.positions[-1] in on_cycle and on_cycle & set(each.positions[:-1])
            ]
    return []
