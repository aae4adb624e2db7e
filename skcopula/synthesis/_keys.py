"""Removing the rare keys of a lookup, each of which is part of a real record beside its outcome."""

from dataclasses import replace

from .._runtime import warn
from ..exceptions import DataWarning
from ..rules._base import Constraint, Rule
from ..rules._determines import Lookup
from ..rules._rule_set import RuleSet, name_rules

_MIN_COMMON_FRACTION = 0.9  # of the rows, below which the loss of keys changes the column
_REMEDY = "Lower min_count, or join the determined columns to the draws."


def without_rare_keys(rules: RuleSet, declared: list[Rule], min_count: int) -> RuleSet:
    """A rule that was found goes altogether, if it would lose many."""
    common: dict[Constraint, Constraint] = {}
    affected: dict[tuple[int, bool], list[Lookup]] = {}
    for lookup in rules.lookups:
        common[lookup] = reduced = lookup.without_rare_keys(min_count)
        if lookup.rule in declared and lookup.keys.size:
            _check_declared(lookup, reduced, min_count)
        if reduced.counts.sum() < _MIN_COMMON_FRACTION * lookup.counts.sum():
            key = lookup.determinant.position, lookup.rule in declared
            affected.setdefault(key, []).append(lookup)
    for (_, is_declared), lookups in affected.items():
        counts = lookups[0].counts
        outcome = "draws have commoner values" if is_declared else "rules_ leaves that out"
        warn(
            f"{lookups[0].determinant.column} has {counts[counts < min_count].sum():,.0f} of its "
            f"{counts.sum():,.0f} values in fewer than min_count={min_count} rows each, whose "
            f"pairs {name_rules(lookups)} would give away. So {outcome}. {_REMEDY}",
            DataWarning,
        )
        for lookup in () if is_declared else lookups:
            rules = rules.without(lookup)
    return replace(rules, constraints=tuple(common.get(each, each) for each in rules.constraints))


def _check_declared(lookup: Lookup, reduced: Lookup, min_count: int) -> None:
    if lookup.dependent.column.role == "identifier":
        raise ValueError(
            f"{lookup.dependent.column} is an identifier, whose fake values all differ, so "
            f"{lookup.rule!r} cannot hold. Remove the rule."
        )
    if not reduced.keys.size:
        raise ValueError(
            f"{lookup.rule!r} has no value of its first column that min_count={min_count} rows "
            f"hold. {_REMEDY}"
        )
