"""A rule as the user declares it, and as a constraint on the numbers of a ``Table``.

In those numbers NaN is a value that is unknown, and ``NOT_APPLICABLE`` one that cannot exist.
"""

from collections.abc import Iterable, Sequence
from dataclasses import MISSING, fields
from typing import Any, NamedTuple

import numpy as np

from .._reading.frames import Table, read_columns
from .._reading.labels import find_columns
from .._runtime import Array
from ._variable import RuleVariable

NOT_APPLICABLE = np.inf  # the readers refuse infinite values, so it stands for nothing else


class Check(NamedTuple):
    """The rows that could have broken a rule, and those that do."""

    is_tested: Array
    is_broken: Array


class Proposal(NamedTuple):
    """Values for one column, and the rows in which they override a fill that broke the rule."""

    values: Array
    is_overridden: Array | bool = False


class Constraint:
    """A rule, fitted to a table. ``values`` always has shape (n_rows, n_columns)."""

    rule: "Rule"

    @property
    def variables(self) -> Sequence[RuleVariable]:
        """Its columns, in the order in which to fill them."""
        raise NotImplementedError

    def check(self, values: Array) -> Check:
        """Test each row. An unknown value breaks no rule."""
        raise NotImplementedError

    def solve(self, values: Array, position: int) -> Array:
        """The value that the row's other cells leave for a column, or NaN if they leave several."""
        return np.full(len(values), np.nan)

    def admits(self, values: Array) -> Array:
        """The rows that a synthesizer may draw."""
        return ~self.check(values).is_broken

    def derive(self, values: Array, position: int) -> Array:
        """The value that a draw gets in a column that the density leaves out."""
        return self.solve(values, position)

    def narrow(self, lower: Array, upper: Array) -> None:
        """Tighten, in place, each cell's bounds by those of the others."""

    def propose(self, values: Array, fills: Array, position: int) -> Proposal:
        """Adapt a column's ``fills`` to the row's known cells."""
        return Proposal(fills[:, position])

    def targets(self) -> list[int]:
        """The columns that it can compute from its others, with the most suitable first."""
        return []

    @property
    def positions(self) -> list[int]:
        """Where its columns are."""
        return list(dict.fromkeys(variable.position for variable in self.variables))


class Rule:
    """A relation among some columns of a row. Subclasses are frozen dataclasses."""

    _n_positional = 1  # the arguments that the repr gives without their names

    def holds(self, X: Any) -> Array:
        """Check each row.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            A table with the rule's columns.

        Returns
        -------
        ndarray of shape (n_samples,)
            False where a row breaks the rule. A missing value breaks none.
        """
        table = read_columns(X, self._positions)
        return ~self._fit(table, np.ones(table.n_rows)).check(table.values).is_broken

    def _positions(self, labels: Sequence[Any]) -> list[int]:
        """Where its columns are, in the order of its arguments."""
        raise NotImplementedError

    def _fit(self, table: Table, weights: Array) -> Constraint:
        raise NotImplementedError

    def _check_labels(self, table: Table) -> None:
        """Refuse a level that it names and the table lacks."""

    def _find(self, labels: Sequence[Any], keys: Iterable[Any]) -> list[int]:
        """The positions of these columns, of which the last must be none of the others."""
        *others, last = find_columns(labels, keys, repr(self))
        if last in others:
            raise ValueError(f"{self!r} relates a column to itself. Name different columns.")
        return [*others, last]

    def _variables(self, table: Table) -> list[RuleVariable]:
        positions = self._positions([column.label for column in table.columns])
        return [RuleVariable.of(table, j) for j in positions]

    def __repr__(self) -> str:
        arguments = [
            f"{field.name}=" * (k >= self._n_positional) + as_code(getattr(self, field.name))
            for k, field in enumerate(fields(self))  # type: ignore[arg-type]
            if field.default is MISSING or getattr(self, field.name) is not field.default
        ]
        return f"{type(self).__name__}({', '.join(arguments)})"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(repr(self))


def as_code(value: Any) -> str:
    """Python that gives the value, with no import for NaN or a date."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{as_code(k)}: {as_code(v)}" for k, v in value.items()) + "}"
    if isinstance(value, set | frozenset) and value:
        return "{" + ", ".join(sorted(map(as_code, value), key=lambda s: (len(s), s))) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_code, value)) + "]"
    if isinstance(value, tuple):
        return "(" + ", ".join(map(as_code, value)) + "," * (len(value) == 1) + ")"
    if isinstance(value, np.datetime64) or hasattr(value, "isoformat"):
        return repr(str(value))
    value = value.item() if isinstance(value, np.generic) else value
    return (
        f"float('{value}')" if isinstance(value, float) and not np.isfinite(value) else repr(value)
    )
