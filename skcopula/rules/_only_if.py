"""A column that has a value only under a condition."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._reading.frames import Table
from .._runtime import Array, show, stored
from ._base import NOT_APPLICABLE, Check, Constraint, Proposal, Rule
from ._conditions import ValueSet, as_number
from ._variable import RuleVariable


@stored("column when otherwise")
@dataclass(frozen=True, repr=False, eq=False)
class OnlyIf(Rule):
    """A column has one fixed value unless a condition is met, as a wage is 0 without a job.

    Parameters
    ----------
    column : label or position
        The column that applies only under the condition.
    when : dict
        Conditions by column, which must all be met. Each is a value, a set of values, or a closed
        range ``(low, high)`` with None for an open end. A missing value fails none. One that does
        not apply, by another rule, fails the condition if the fitted table agrees.
    otherwise : number or label, default=0
        The value where they are not met. NaN means that the column does not apply, and stays
        missing.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcopula.rules import OnlyIf
    >>> X = pd.DataFrame({"employed": [True, False, False], "wage": [21.5, 0, 12.0]})
    >>> OnlyIf("wage", when={"employed": True}, otherwise=0).holds(X).tolist()
    [True, True, False]
    """

    column: Any
    when: Any
    otherwise: Any = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.when, Mapping) or not self.when:
            raise TypeError(
                f"when must be a dict by column, such as {{'employed': True}}; got {self.when!r}."
            )
        if np.ndim(self.otherwise) or isinstance(self.otherwise, set | frozenset):
            raise TypeError(f"otherwise must be one value, such as 0; got {self.otherwise!r}.")
        object.__setattr__(self, "when", dict(self.when))

    def _positions(self, labels: Sequence[Any]) -> list[int]:
        return self._find(labels, [*self.when, self.column])

    def _fit(self, table: Table, weights: Array, argument: str = "") -> "OnlyIfConstraint":
        *others, variable = self._variables(table)
        conditions = tuple(
            ValueSet.read(other.column, other.position, condition, argument)
            for other, condition in zip(others, self.when.values(), strict=True)
        )
        for other, condition in zip(others, conditions, strict=True):
            if condition.has_missing:
                raise ValueError(
                    f"In {self!r}, the condition on {show(other.column.label)} is a missing value. "
                    "Give a value, or (None, None) for any."
                )
        otherwise = as_number(variable.column, self.otherwise, argument)
        if otherwise is None or np.isnan(otherwise):  # no cell can hold an unknown level
            otherwise = NOT_APPLICABLE
        return OnlyIfConstraint(self, (*others, variable), conditions, otherwise)

    def _check_labels(self, table: Table) -> None:
        self._fit(table, np.ones(table.n_rows), repr(self))


@stored("rule columns conditions otherwise is_chained")
@dataclass(frozen=True, eq=False)
class OnlyIfConstraint(Constraint):
    """``columns`` are those of the conditions, and then the conditional one.

    If ``is_chained``, a condition also fails where its column does not apply.
    """

    rule: OnlyIf
    columns: tuple[RuleVariable, ...]
    conditions: tuple[ValueSet, ...]
    otherwise: float
    is_chained: bool = False

    @property
    def variables(self) -> Sequence[RuleVariable]:
        """The conditions come first."""
        return self.columns

    @property
    def position(self) -> int:
        """That of the conditional column."""
        return self.columns[-1].position

    def is_excluded(self, values: Array) -> Array:
        """The rows in which some condition is known to fail."""
        is_excluded = np.zeros(len(values), dtype=bool)
        for condition in self.conditions:
            cells = values[:, condition.position]
            is_known = ~np.isnan(cells) if self.is_chained else np.isfinite(cells)
            is_excluded |= is_known & ~condition.contains(cells)
        return is_excluded

    def chained_if_kept(self, values: Array) -> "OnlyIfConstraint":
        """Chained, unless a row has a value where a condition's column does not apply."""
        chained = replace(self, is_chained=True)
        is_broken = chained.check(values).is_broken & ~self.check(values).is_broken
        return self if is_broken.any() else chained

    def check(self, values: Array) -> Check:
        """A row is tested if it fails a condition."""
        is_tested = self.is_excluded(values)
        return Check(is_tested, is_tested & self._has_value(values))

    def solve(self, values: Array, position: int) -> Array:
        """The fixed value, where a condition fails."""
        return np.where(
            self.is_excluded(values) & (position == self.position), self.otherwise, np.nan
        )

    def propose(self, values: Array, fills: Array, position: int) -> Proposal:
        """A row that has a value meets the conditions."""
        for variable, condition in zip(self.columns, self.conditions, strict=False):
            if variable.position == position:
                filled = variable.rounded(fills[:, position])
                is_wrong = self._has_value(values) & ~condition.contains(filled)
                return Proposal(np.where(is_wrong, condition.nearest(filled), filled), is_wrong)
        return Proposal(fills[:, position])

    def _has_value(self, values: Array) -> Array:
        return np.isfinite(values[:, self.position]) & (values[:, self.position] != self.otherwise)
