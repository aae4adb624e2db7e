"""One column is never after another."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._numerics.tally import tally
from .._reading.arguments import check_flags
from .._reading.frames import Table
from .._runtime import Array, stored
from ._base import Check, Constraint, Proposal, Rule
from ._variable import RuleVariable

_TIE_RATIO = 1.5


@stored("earlier later strict")
@dataclass(frozen=True, repr=False, eq=False)
class Order(Rule):
    """One column is never above another, as a start is never after its end.

    Parameters
    ----------
    earlier, later : label or position
        Two columns of numbers, of dates, or of the same ordered levels.
    strict : bool, default=False
        Whether equal values break the rule too.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcopula.rules import Order
    >>> X = pd.DataFrame({"start": [1, 5, 4], "end": [3, 2, None]})
    >>> Order("start", "end").holds(X).tolist()
    [True, False, True]
    """

    earlier: Any
    later: Any
    strict: bool = False
    _n_positional = 2

    def __post_init__(self) -> None:
        check_flags(strict=self.strict)

    def _positions(self, labels: Sequence[Any]) -> list[int]:
        return self._find(labels, [self.earlier, self.later])

    def _fit(self, table: Table, weights: Array) -> "OrderConstraint":
        earlier, later = self._variables(table)
        earlier.check_quantity(self)
        later.check_quantity(self)
        is_observed = not np.isnan(table.values[:, [earlier.position, later.position]]).all(0).any()
        if is_observed and earlier.column.scale != later.column.scale:
            raise TypeError(
                f"{self!r} compares {earlier.column.scale} with {later.column.scale}. Convert the "
                "two columns to one type."
            )
        return OrderConstraint(self, earlier, later)


@stored("rule earlier later difference")
@dataclass(frozen=True, eq=False)
class OrderConstraint(Constraint):
    """``difference`` is the position of an added column that holds later - earlier, in steps."""

    rule: Order
    earlier: RuleVariable
    later: RuleVariable
    difference: int | None = None

    @property
    def variables(self) -> Sequence[RuleVariable]:
        """The earlier column, and the later."""
        return self.earlier, self.later

    def check(self, values: Array) -> Check:
        """A row is tested if it has both values."""
        first, second = values[:, self.positions].T
        is_tested = np.isfinite(first) & np.isfinite(second)
        return Check(
            is_tested, is_tested & (first >= second if self.rule.strict else first > second)
        )

    def differences(self, values: Array) -> Array:
        """Later - earlier, in whole steps if the columns have any. NaN where the rule is broken."""
        is_tested, is_broken = self.check(values)
        first, second = np.where(is_tested & ~is_broken, values[:, self.positions].T, np.nan)
        return np.round((second - first) / self._step) if self._step else second - first

    def with_difference(self, values: Array, weights: Array, position: int) -> "OrderConstraint":
        """With a column for the difference, if that is more concentrated than both columns.

        It is if its variance is the least, or if two rows tie in it most often, as they do where
        many ends equal their starts.
        """
        if not (is_kept := ~np.isnan(differences := self.differences(values))).any():
            return self
        (first, second), weights = values[is_kept][:, self.positions].T, weights[is_kept]
        variances = np.diag(np.cov([second - first, first, second], aweights=weights, ddof=0))
        ties = [
            np.sum(tally(cells, weights)[1] ** 2) for cells in (first, second, differences[is_kept])
        ]
        is_concentrated = variances.argmin() == 0 or ties[2] > _TIE_RATIO * max(ties[:2])
        return replace(self, difference=position) if is_concentrated else self

    def solve(self, values: Array, position: int) -> Array:
        """One end, from the other and the difference."""
        if self.difference is None:
            return super().solve(values, position)
        return self.other_end(values, values[:, self.difference], position)

    def other_end(self, values: Array, differences: Array, position: int) -> Array:
        """The column at ``position``, so many steps from the other."""
        length = differences * (self._step or 1)
        if position == self.later.position:
            start = values[:, self.earlier.position]
            return np.maximum(self.later.rounded(start + length), self._above(start))
        end = values[:, self.later.position]
        return np.minimum(self.earlier.rounded(end - length), self._below(end))

    def narrow(self, lower: Array, upper: Array) -> None:
        """A lower bound passes to the later column, and an upper bound to the earlier."""
        first, second = self.positions
        lower[:, second] = np.maximum(lower[:, second], self._above(lower[:, first]))
        upper[:, first] = np.minimum(upper[:, first], self._below(upper[:, second]))

    def propose(self, values: Array, fills: Array, position: int) -> Proposal:
        """The known end, moved by the difference's fill."""
        if self.difference is None:
            return Proposal(fills[:, position])
        moved = self.other_end(values, fills[:, self.difference], position)
        return Proposal(np.where(np.isfinite(moved), moved, fills[:, position]))

    def targets(self) -> list[int]:
        """Either end, if the difference has a column."""
        return [] if self.difference is None else self.positions[::-1]

    @property
    def _step(self) -> float:
        return min(self.earlier.step, self.later.step)

    def _above(self, values: Array) -> Array:
        """The least later values that these earlier ones allow."""
        return self._beyond(self.later, values, 1)

    def _below(self, values: Array) -> Array:
        return self._beyond(self.earlier, values, -1)

    def _beyond(self, variable: RuleVariable, values: Array, direction: int) -> Array:
        is_inside = np.isfinite(values) & (self.rule.strict | (variable.rounded(values) != values))
        result = values.copy()
        result[is_inside] = variable.next_value(values[is_inside], direction)
        return result
