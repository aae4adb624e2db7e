"""Conditions on the draws, whether the density has their columns or the rules derive them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from .._joint.joint import Joint
from .._reading.labels import by_label
from .._runtime import Array, show
from ..rules._completion import complete
from ..rules._conditions import ValueSet
from ..rules._determines import Lookup
from ._model import SynthesisModel

_NEAR_FRACTION = 0.02  # of the draws, that count as near a value which few of them hit


@dataclass(frozen=True)
class Given:
    """Every draw is checked against the ``sets``. The other fields make that pass more often.

    Attributes
    ----------
    native : dict
        By position, the conditions under which the density itself draws.
    radii : dict
        By position, for a derived column that is given exact values: how near a draw must come to
        one. It is then moved there, and the columns that it derives from follow.
    """

    sets: tuple[ValueSet, ...] = ()
    native: dict[int, Any] = field(default_factory=dict)
    radii: dict[int, float] = field(default_factory=dict)

    @classmethod
    def read(cls, given: Any, model: SynthesisModel, joint: Joint) -> Self:
        """Check the user's conditions."""
        labels = [column.label for column in model.columns]
        if given is not None and not isinstance(given, Mapping) and not hasattr(given, "index"):
            given = [given]
        if (entries := by_label(labels, {} if given is None else given, "given")) is None:
            raise TypeError(f"given must be a dict by column, such as {{{labels[0]!r}: 1}}.")
        sets, native = list[ValueSet](), dict[int, Any]()
        for j, entry in sorted(entries.items()):
            if (column := model.columns[j]).role == "identifier":
                raise ValueError(
                    f"{column} is an identifier, with fake values. Leave it out of given."
                )
            sets.append(wanted := _read_condition(model, j, entry))
            _check_keys(model, wanted)
            fixed = [each.otherwise for each in model.rules.conditional if each.position == j]
            # The density draws a conditional column only where it applies, and no missing value.
            if joint.codings[j].n_axes and not (
                wanted.has_missing or wanted.contains(np.array(fixed)).any()
            ):
                native |= _native(joint, wanted, entry)
        for wanted in sets:
            native = _on_determinant(model, joint, wanted) | native
        return cls(tuple(sets), native)

    @property
    def positions(self) -> set[int]:
        """The columns that have a condition."""
        return {wanted.position for wanted in self.sets}

    def with_radii(self, model: SynthesisModel, draws: Array) -> Self:
        """Choose them from some valid draws."""
        computed, radii = _computed(model), {}
        variables = {variable.position: variable for variable in model.rules.variables}
        for wanted in (w for w in self.sets if w.position in computed and w.values is not None):
            cells, (low, high) = draws[:, wanted.position], model.limits[:, wanted.position]
            if wanted.has_missing or not (cells := cells[np.isfinite(cells)]).size:
                continue
            targets, column = wanted.nearest(cells), model.columns[wanted.position]
            if not ((targets >= low) & (targets <= high)).any():
                raise ValueError(
                    f"{column} is given {column.write(targets[0])}, but is drawn from "
                    f"{column.write(low)} to {column.write(high)}. Give a value in that range."
                )
            if not variables[wanted.position].can_take(targets).any():
                raise ValueError(
                    f"{column} is given {column.write(targets[0])}, which is more exact than its "
                    "values. Round it, or give a range."
                )
            distances = np.abs(targets - cells)
            if radius := float(np.quantile(distances, _NEAR_FRACTION, method="lower")):
                radii[wanted.position] = radius
        return replace(self, radii=radii)

    def moved(self, model: SynthesisModel, draws: Array) -> Array:
        """The draws that come near the exact values, moved to them. They may break a rule."""
        if not self.radii:
            return draws
        for wanted in (wanted for wanted in self.sets if wanted.position in self.radii):
            targets = wanted.nearest(draws[:, wanted.position])
            is_near = np.abs(targets - draws[:, wanted.position]) <= self.radii[wanted.position]
            draws = draws[is_near]
            draws[:, wanted.position] = targets[is_near]
        free, computed = set(self.radii), _computed(model)
        for j in reversed(computed):  # what the moved columns derive from
            free |= set(computed[j]) if j in free else set()
        for j, sources in computed.items():  # and what else derives from those
            free |= {j} if free & set(sources) else set()
        known = draws.copy()
        for j in free - self.positions - set(model.rules.differences):
            known[np.isfinite(known[:, j]), j] = np.nan
        draws = complete(model.rules, known, draws, rounded=True).values
        are_possible = [each.can_take(draws[:, each.position]) for each in model.rules.variables]
        return draws[np.all(are_possible, axis=0)]

    def holds(self, rows: Array) -> Array:
        """Which rows of the user's columns meet every condition."""
        flags = [wanted.contains(rows[:, wanted.position]) for wanted in self.sets]
        return np.all([np.ones(len(rows), dtype=bool), *flags], axis=0)

    def describe(self, model: SynthesisModel) -> str:
        """The columns, for a message."""
        return ", ".join(show(model.columns[wanted.position].label) for wanted in self.sets)


def _read_condition(model: SynthesisModel, position: int, entry: Any) -> ValueSet:
    column = model.columns[position]
    try:
        wanted = ValueSet.read(column, position, entry, "given")
    except ValueError as error:
        if column.levels and not column.is_flag:
            raise ValueError(f"{error} Labels of fewer than min_count rows are not kept.") from None
        raise
    if wanted.values is not None and not wanted.values.size:
        raise ValueError(f"{column} is given an empty set. Give at least one value.")
    return wanted


def _check_keys(model: SynthesisModel, wanted: ValueSet) -> None:
    """Refuse exact values of a determinant, if none has a known outcome."""
    column = model.columns[wanted.position]
    if wanted.values is None or wanted.has_missing or column.levels:
        return
    for lookup in (k for k in model.rules.lookups if k.determinant.position == wanted.position):
        if not (lookup.covers(wanted.values).any() or wanted.contains(lookup.keys).any()):
            nearest = lookup.nearest_keys(wanted.values)[0]
            raise ValueError(
                f"{column} is given {column.write(wanted.values[0])}, for which {lookup.rule!r} "
                f"has no outcome. Give a value that has one, such as {column.write(nearest)}, or "
                "a range."
            )


def _native(joint: Joint, wanted: ValueSet, entry: Any) -> dict[int, Any]:
    """The entry as the density takes it, if that can."""
    is_set = isinstance(entry, set | frozenset)
    try:
        joint.codings[wanted.position].condition(entry)
    except ValueError:
        if not is_set:
            raise
        return {}  # one of its values may never be drawn, while the others are
    return {wanted.position: entry}


def _on_determinant(model: SynthesisModel, joint: Joint, wanted: ValueSet) -> dict[int, Any]:
    """A condition on a determined column, as one on the labels that determine it."""
    for lookup, target, _ in model.derivation.steps:
        if target == wanted.position and isinstance(lookup, Lookup) and not wanted.has_missing:
            keys, source = lookup.keys[wanted.contains(lookup.outcomes)], lookup.determinant
            if not joint.codings[source.position].n_axes:
                return _on_determinant(model, joint, ValueSet(source.position, keys))
            is_conditional = any(
                each.position in (target, source.position) for each in model.rules.conditional
            )
            if source.column.role == "category" and keys.size and not is_conditional:
                return {source.position: {(source.column.levels or [])[int(key)] for key in keys}}
    return {}


def _computed(model: SynthesisModel) -> dict[int, list[int]]:
    """The sources of each column that arithmetic derives, in the order of the steps."""
    return {
        step.target: step.sources
        for step in model.derivation.steps
        if not (step.is_conditional or isinstance(step.constraint, Lookup))
    }
