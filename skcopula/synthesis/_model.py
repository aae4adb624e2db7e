"""All that a synthesizer has learnt, and the stages through which a draw passes."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._joint.joint import Joint
from .._reading.columns import Column
from .._runtime import Array, stored
from ..rules._rule_set import RuleSet
from ._bins import Bins
from ._copies import CopyFilter
from ._derivation import Derivation
from ._missingness import Missingness
from ._refinement import Refinement
from ._smoothing import Smoothing

_BATCH_CELLS, _MAX_BATCH = 4_000_000, 100_000


class Masked(NamedTuple):
    """Draws of the user's columns, without and with their missing values."""

    complete: Array  # NaN only where a column does not apply
    observed: Array


@stored(
    "columns rules derivation limits smoothings bins missingness refinement copies acceptance_rate"
)
@dataclass(frozen=True, eq=False)
class SynthesisModel:
    """What turns a density's draws into rows. Values are those of the rules' extended table.

    Attributes
    ----------
    columns : list of Column
        The user's columns, with their common levels.
    limits : array of shape (2, n_extended)
        The least and the largest value that may be drawn. NaN for a column with no value.
    acceptance_rate : float
        The fraction of the density's draws that pass every stage.
    """

    columns: list[Column]
    rules: RuleSet
    derivation: Derivation
    limits: Array
    smoothings: tuple[Smoothing, ...]
    bins: Bins | None = None
    missingness: Missingness = Missingness(())  # noqa: RUF009 (immutable)
    refinement: Refinement | None = None
    copies: CopyFilter | None = None
    acceptance_rate: float = 1.0

    def propose(
        self, joint: Joint, n_rows: int, rng: np.random.Generator, given: dict[int, Any]
    ) -> Array:
        """Draws from the density, with the derived columns. They may still break a rule."""
        by_label = {joint.labels[j]: condition for j, condition in given.items()}
        draws = joint.sample(n_rows, rng, by_label)
        for smoothing in (each for each in self.smoothings if each.variable.position not in given):
            smoothing.apply(draws, rng)
        return self.derive(draws, set(given))

    def derive(self, values: Array, given: set[int]) -> Array:
        """Complete, in place, rows of the density's columns. The ``given`` ones have no limits."""
        values = np.asfortranarray(values)
        for j, (low, high) in enumerate(self.limits.T):
            if j < len(self.columns) and self.columns[j].role == "identifier":
                values[:, j] = 0
            elif j not in given:
                values[:, j] = np.clip(values[:, j], low, high)
        return self.derivation.apply(self.rules, values, given)[:, : self.limits.shape[1]]

    def keeps_rules(self, values: Array) -> Array:
        """Which rows keep every rule, and have a value in each derived column."""
        derived = [step.target for step in self.derivation.steps if not step.is_conditional]
        flags = [constraint.admits(values) for constraint in self.rules.constraints]
        flags += [~np.isnan(values[:, j]) | np.isnan(self.limits[0, j]) for j in derived]
        return np.all([np.ones(len(values), dtype=bool), *flags], axis=0)

    def is_within_limits(self, values: Array, given: set[int]) -> Array:
        """Which rows have no derived value outside them. A missing one is not."""
        is_outside = np.zeros(len(values), dtype=bool)
        for j in {variable.position for variable in self.rules.variables} - given:
            (low, high), cells = self.limits[:, j], values[:, j]
            is_outside |= np.isfinite(cells) & ((cells < low) | (cells > high))
        return ~is_outside

    def is_valid(self, values: Array, given: set[int]) -> Array:
        """Both, for rows that have no missing values yet."""
        return self.keeps_rules(values) & self.is_within_limits(values, given)

    def mask(self, values: Array, rng: np.random.Generator) -> Masked:
        """Draw the missing values of valid rows."""
        complete = np.where(np.isinf(values), np.nan, values)[:, : len(self.columns)]
        if not (self.bins and self.missingness.groups):
            return Masked(complete, complete)
        is_missing = self.missingness.draw(self.bins.codes(values), rng)[:, : len(self.columns)]
        return Masked(complete, np.where(is_missing, np.nan, complete))

    def codes(self, observed: Array) -> Array:
        """The bins of rows with their missing values, as the classifier reads them."""
        assert self.bins is not None
        return self.bins.codes(self.rules.extend(observed))


def batch_size(joint: Joint) -> int:
    """The most draws to hold at once."""
    return min(_BATCH_CELLS // max(joint.axes[-1].stop, len(joint.codings)), _MAX_BATCH)
