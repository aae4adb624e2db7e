"""New values in the place of those that one real row holds.

With N_1 such values among n, a fresh row has a new one with probability N_1 / n (Good, 1953). That
is also how often an empirical margin draws one of them.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._numerics.tally import nearest_positions
from .._reading.frames import Table
from .._runtime import Array, stored
from ..rules._variable import RuleVariable


@stored("variable values lower upper")
@dataclass(frozen=True)
class Smoothing:
    """A draw of one of a column's sorted ``values`` becomes uniform from lower to upper."""

    variable: RuleVariable
    values: Array
    lower: Array
    upper: Array

    @classmethod
    def for_columns(cls, table: Table, weights: Array) -> tuple[Self, ...]:
        """Each interval reaches halfway to the neighbouring values."""
        result = []
        for j, column in enumerate(table.columns):
            levels, totals = table.value_counts(j, weights)
            if column.role == "ordered" and not column.levels and (totals <= 1).any():
                edges = np.concatenate([levels[:1], (levels[1:] + levels[:-1]) / 2, levels[-1:]])
                parts = (each[totals <= 1] for each in (levels, edges[:-1], edges[1:]))
                result.append(cls(RuleVariable.of(table, j), *parts))
        return tuple(result)

    def apply(self, draws: Array, rng: np.random.Generator) -> None:
        """Change the column of these rows in place."""
        cells = draws[:, self.variable.position]
        places = nearest_positions(self.values, cells)
        is_unique = np.isclose(self.values[places], cells, rtol=self.variable.noise, atol=0)
        places = places[is_unique]
        cells[is_unique] = self.variable.rounded(
            rng.uniform(self.lower[places], self.upper[places])
        )
