"""Keeping copies of unique real rows as rare as they are among fresh real rows."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._numerics.tally import hash_values
from .._runtime import Array, stored


@stored("keys rate")
@dataclass(frozen=True)
class CopyFilter:
    """A draw whose hash is among the sorted ``keys`` is kept with probability ``rate``."""

    keys: Array
    rate: float

    @classmethod
    def fit(cls, real: Array, weights: Array, draws: Array, draw_weights: Array) -> Self | None:
        """None unless the draws copy more often than chance explains.

        With N_2 rows that occur twice among n, a fresh row equals one that occurs once with
        probability 2 N_2 / n (Good, 1953).
        """
        keys, inverse = np.unique(_keys(real), return_inverse=True)
        counts = np.ceil(np.bincount(inverse, weights))
        chance = 2 * np.sum(counts == 2) / weights.sum()
        copied = np.average(np.isin(_keys(draws), keys[counts == 1]), weights=draw_weights)
        if copied <= chance:
            return None
        return cls(keys[counts == 1], float(chance * (1 - copied) / (copied * (1 - chance))))

    def keep_probabilities(self, draws: Array) -> Array:
        """Those of some draws."""
        return np.where(np.isin(_keys(draws), self.keys), self.rate, 1.0)


def _keys(values: Array) -> Array:
    return hash_values(values.T, len(values))
