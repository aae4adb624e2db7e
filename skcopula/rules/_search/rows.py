"""The rows that are searched, and the evidence that a rule needs."""

from functools import cached_property
from typing import Any

import numpy as np

from ..._numerics.tally import distinct_rows, tally
from ..._reading.frames import Table
from ..._runtime import Array
from .._base import Check, Rule
from .._variable import RuleVariable

# A pattern is a rule only if so many rows would be expected to break it, were it none.
MIN_EXPECTED = 15.0
_PROBE_ROWS = 2000


class Rows:
    """A table's distinct rows, in an order that their values fix, with their total weights.

    That order is a shuffle. So the first rows, ``probe``, are a sample on which candidates are
    screened before they are checked on all.
    """

    def __init__(self, table: Table, weights: Array):
        values = table.rows(weights > 0)
        first, inverse = distinct_rows(np.where(np.isnan(values), np.nan, values + 0.0))
        self.values = np.asfortranarray(values[first])
        self.weights = np.bincount(inverse, weights[weights > 0])
        self.columns, self.probe = table.columns, self.values[:_PROBE_ROWS]
        self.table = Table(self.values, table.columns, table.from_frame)
        # For each column: its sorted values, their weights, and each row's place among them or -1.
        self.levels, self.totals, self.codes = zip(
            *(tally(column, self.weights) for column in self.values.T), strict=True
        )

    @cached_property
    def varying(self) -> list[int]:
        """The columns with two values or more."""
        return [j for j, levels in enumerate(self.levels) if levels.size > 1]

    def label(self, position: int) -> Any:
        """A column's label."""
        return self.columns[position].label

    def value(self, position: int, number: float) -> Any:
        """A number of a column, as the user would write it."""
        column = self.columns[position]
        if np.isnan(number):
            return np.nan
        if column.levels:
            return column.levels[int(column.nearest_level(np.array(number)))]
        number = float(self.variable(position).rounded(np.array([number]))[0])
        return int(number) if number.is_integer() else number

    def variable(self, position: int) -> RuleVariable:
        """A column with its precision."""
        return RuleVariable.of(self.table, position)

    def check(self, rule: Rule) -> Check:
        """Test a rule on all rows."""
        return rule._fit(self.table, self.weights).check(self.values)
