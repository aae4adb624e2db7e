"""The data that a margin is fitted to: weighted values and intervals of one column."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._numerics.tally import distinct_rows, tally
from ..._reading.arguments import check_weights
from ..._reading.columns import Column
from ..._runtime import Array, show


class Observations(NamedTuple):
    """Distinct closed intervals in increasing order, with frequency weights.

    Attributes
    ----------
    lower, upper : ndarray of shape (n_distinct,)
        The ends, in the column's units. They are equal for an exact value, and one is infinite for
        a left- or right-censored value.
    weights : ndarray of shape (n_distinct,)
        The number of rows with each interval.
    above : float
        The point of left truncation: only values above it could have been observed.
    screening : bool
        Whether the fit is one of many candidates, so that a looser tolerance will do.
    """

    lower: Array
    upper: Array
    weights: Array
    above: float = -np.inf
    screening: bool = False

    @classmethod
    def from_values(cls, x: Any, sample_weight: Any = None) -> "Observations":
        """Read a user's column. Missing values and rows of weight 0 are left out."""
        values = _as_vector(x, "x")
        if np.isinf(values).any():
            raise ValueError(
                f"x holds {values[np.isinf(values)][0]}. Use NaN for an unknown value, or "
                "fit_intervals for one known only to lie beyond a bound."
            )
        weights = check_weights(sample_weight, values.size)
        levels, totals, _ = tally(values[weights > 0], weights[weights > 0])
        return cls(levels, levels, totals)._checked()

    @classmethod
    def from_intervals(cls, lower: Any, upper: Any, sample_weight: Any = None) -> "Observations":
        """Read a user's intervals. NaN stands for an open end."""
        low, high = _as_vector(lower, "lower"), _as_vector(upper, "upper")
        if low.size != high.size:
            raise ValueError(
                f"lower has {low.size} values and upper {high.size}. Give them in pairs."
            )
        low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
        for row in np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf))[:1]:
            raise ValueError(
                f"Row {row} runs from {show(low[row])} to {show(high[row])}, which holds no value. "
                "Check that lower and upper are not swapped."
            )
        weights = check_weights(sample_weight, low.size)
        kept = (weights > 0) & (np.isfinite(low) | np.isfinite(high))
        return cls(low, high, weights).subset(kept)._checked().merged()

    @property
    def exact(self) -> Array:
        """Which intervals are single values."""
        return self.lower == self.upper

    @property
    def total(self) -> float:
        """The sample size."""
        return float(self.weights.sum())

    def typical(self) -> Array:
        """A representative value for each interval: its midpoint, or its finite end."""
        low = np.where(np.isfinite(self.lower), self.lower, self.upper)
        high = np.where(np.isfinite(self.upper), self.upper, self.lower)
        return low + (high - low) / 2

    def subset(self, kept: Array) -> "Observations":
        """Some of the intervals."""
        return self._replace(
            lower=self.lower[kept], upper=self.upper[kept], weights=self.weights[kept]
        )

    def merged(self) -> "Observations":
        """Sort the intervals and add up the weights of equal ones."""
        first, inverse = distinct_rows(np.column_stack([self.lower, self.upper]) + 0.0)
        distinct = self.subset(first)._replace(weights=np.bincount(inverse, self.weights))
        return distinct.subset(np.lexsort((distinct.upper, distinct.lower)))

    def shifted(self, by: float) -> "Observations":
        """The same observations of x + by."""
        return self._replace(lower=self.lower + by, upper=self.upper + by, above=self.above + by)

    def refuse(self, bad: Array, reason: str, margin: object = None) -> None:
        """Raise an error that names the first bad observation, with any margin for ``%r``.

        The margin is formatted only then, since its repr takes as long as a small fit.
        """
        for row in np.flatnonzero(bad)[:1]:
            low, high = show(self.lower[row]), show(self.upper[row])
            subject = f"The value {low}" if low == high else f"The interval from {low} to {high}"
            raise ValueError(f"{subject} {reason if margin is None else reason % (margin,)}")

    def _checked(self) -> "Observations":
        if not self.weights.size:
            raise ValueError(
                "There is no observed value to fit. Give at least one that is not NaN."
            )
        return self


def _as_vector(x: Any, name: str) -> Array:
    if not isinstance(x, pd.Series | pd.Categorical):
        x = x.iloc[:, 0] if isinstance(x, pd.DataFrame) and x.shape[1] == 1 else np.asarray(x)
        if x.ndim != 1 and x.shape[1:] != (1,):
            raise ValueError(f"{name} has shape {x.shape}. A margin describes one column.")
        x = x.ravel() if isinstance(x, np.ndarray) else x
    series = pd.Series(x)
    return Column.describe(name if series.name is None else series.name, series).encode(series)
