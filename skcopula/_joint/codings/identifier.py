"""An identifier: a column that keeps its place, and has no latent axis."""

from dataclasses import dataclass
from typing import Any, NoReturn, Self

import numpy as np

from ..._latent.copulas.protocol import Copula
from ..._reading.columns import Column
from ..._runtime import Array, stored
from ...margins._base.margin import Margin
from ...margins._extent import Extent
from .protocol import BoxRatio, ConditionalDistribution, EncodedValues, Purpose


@stored("column")
@dataclass(frozen=True)
class IdentifierCoding:
    """Every answer about it is a missing value, or a refusal."""

    column: Column
    n_axes = 0
    n_rows = 0.0
    empty = True

    @property
    def margin(self) -> Margin:
        """One that is not fitted."""
        return Margin()

    @property
    def extent(self) -> Extent:
        """Nothing was seen."""
        return Extent()

    def axis_names(self, label: str) -> list[str]:
        """None."""
        return []

    def observed_fractions(self) -> Array:
        """None."""
        return np.empty(0)

    def with_margin(self, margin: Margin) -> Self:
        """It takes none."""
        return self

    def matched(self, copula: Copula, axes: slice) -> Self:
        """It depends on no copula."""
        return self

    def keys(self, values: Array) -> Array:
        """The missing values themselves."""
        return values

    def encode(self, values: Array, purpose: Purpose) -> EncodedValues:
        """Its cells reveal nothing."""
        nothing = np.empty((values.size, 0))
        return EncodedValues(nothing, nothing, np.zeros(values.size), {})

    def decode(self, scores: Array) -> Array:
        """Missing values."""
        return np.full(len(scores), np.nan)

    def mean(self, conditional: ConditionalDistribution) -> Array:
        """Missing values."""
        return np.full(conditional.rows.size, np.nan)

    def quantile(self, conditional: ConditionalDistribution, level: float) -> Array:
        """Missing values."""
        return self.mean(conditional)

    def condition(self, given: Any) -> NoReturn:
        """Refuse."""
        self._refuse()

    def level_probabilities(self, conditional: ConditionalDistribution) -> NoReturn:
        """Refuse."""
        self._refuse()

    def exceedance(self, conditional: ConditionalDistribution, threshold: float) -> NoReturn:
        """Refuse."""
        self._refuse()

    def robust_bounds(self, values: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """It has none."""
        return lower, upper

    def robust_values(self, values: Array) -> Array:
        """The same values."""
        return values

    def p_values(self, values: Array, lower: Array, upper: Array, log_ratio: BoxRatio) -> Array:
        """Missing values."""
        return np.full(values.size, np.nan)

    def _refuse(self) -> NoReturn:
        raise ValueError(
            f"{self.column} is an identifier, and is not modelled. Name another column, or list "
            "it in `categorical` and refit."
        )
