"""An ordered column: its margin maps it onto one latent axis."""

from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, Self

import numpy as np
from scipy import special

from ..._latent.copulas.protocol import Copula
from ..._reading.columns import Column
from ..._runtime import Array, show, stored, warn
from ...exceptions import DataWarning, ExtrapolationWarning
from ...margins._access import has_mean, is_discrete, normal_scores, step_quantiles, values_at
from ...margins._base.margin import Margin
from ...margins._bounds import range_bounds, read_values, threshold_score
from ...margins._extent import Extent
from .protocol import BoxRatio, Condition, ConditionalDistribution, EncodedValues, Purpose

_FAR_REMEDY = "Check the units, or fit on rows that reach this far."


@stored("column margin extent n_rows empty")
@dataclass(frozen=True)
class MarginCoding:
    """``n_rows`` is the size of the data behind the margin."""

    column: Column
    margin: Margin
    extent: Extent
    n_rows: float
    empty: bool = False
    n_axes = 1

    def axis_names(self, label: str) -> list[str]:
        """Its own name."""
        return [label]

    def observed_fractions(self) -> Array:
        """Every cell reveals the axis."""
        return np.ones(1)

    def matched(self, copula: Copula, axes: slice) -> Self:
        """It has its margin under any copula."""
        return self

    def keys(self, values: Array) -> Array:
        """The values themselves."""
        return values

    def with_margin(self, margin: Margin) -> Self:
        """The same column under another margin."""
        return replace(self, margin=margin)

    def encode(self, values: Array, purpose: Purpose) -> EncodedValues:
        """An impossible value has log mass -inf, and the bounds of a missing one."""
        if self.empty:
            unbounded = np.full((values.size, 1), np.inf)
            return EncodedValues(-unbounded, unbounded, np.zeros(values.size), {})
        levels, log_mass, lower, upper = read_values(self.margin, values, self.n_rows)
        warnings: dict[str, Warning] = {}
        for value in values[levels != values][:1]:
            warnings["moved"] = DataWarning(
                f"{self.column} was fitted as discrete, but holds {self.column.write(value)}, "
                "which lies between its levels. Such values count as the nearest level. If the "
                "column is continuous, list only the others, as in "
                "GaussianCopulaDensity(discrete=[...]). An imputer takes that as its density."
            )
        for value in values[log_mass == -np.inf][: int(purpose != "score")]:
            warnings["impossible"] = DataWarning(
                f"{self.column} holds {self.column.write(value)}, which is impossible under its "
                f"margin, {self.margin!r}. Such cells count as missing when others are predicted. "
                "Correct them, or use margins='auto'."
            )
        if purpose == "predict":
            warnings |= self._winsorize(values, lower, upper)
        return EncodedValues(lower[:, None], upper[:, None], log_mass, warnings)

    def decode(self, scores: Array) -> Array:
        """Values as the column writes them: at its levels, or to its decimals."""
        values = values_at(self.margin, scores[:, 0])
        if self.column.has_steps:
            return self.column.nearest(values)
        return self.extent.write(values, self.margin)

    def condition(self, given: Any) -> Condition:
        """Read a value, a (low, high) pair with None for an open end, or a set of levels."""
        if not isinstance(given, set | frozenset):
            return self._range(given)
        if not given or not is_discrete(self.margin):
            raise ValueError(
                f"{self.column} is given {given!r}, but a set must hold levels of a discrete "
                "column. Give one value, or a (low, high) tuple."
            )
        boxes = [self._range(value) for value in sorted(given, key=self._as_number)]
        lower, upper = np.vstack([box.lower for box in boxes]), np.vstack([b.upper for b in boxes])
        return Condition(lower, upper, np.zeros(len(boxes)), self.decode)

    def level_probabilities(self, conditional: ConditionalDistribution) -> Array:
        """The probability of each of the column's listed levels in each row."""
        if not self.column.levels:
            raise ValueError(
                f"{self.column} has no labelled levels. Use predict or predict_proba for it, or if "
                "its numbers are codes, list it in `categorical` and refit."
            )
        values = self.column.level_values
        above = [self.exceedance(conditional, value) for value in (values[1:] + values[:-1]) / 2]
        ends = np.ones(conditional.rows.size), np.zeros(conditional.rows.size)
        return np.maximum(-np.diff(np.column_stack([ends[0], *above, ends[1]])), 0)

    def mean(self, conditional: ConditionalDistribution) -> Array:
        """The column's mean in each row."""
        if not (has_mean(self.margin) or self.column.levels):
            raise ValueError(
                f"{self.column} has an infinite mean under its margin, {self.margin!r}. Ask for "
                "the median: quantile=0.5 in predict, or strategy='median' in CopulaImputer."
            )
        values, places, widths = step_quantiles(self.margin, conditional.first_axis.max_abs_score())
        if self.column.levels:
            values = np.clip(values, *self.column.level_values[[0, -1]])
        means = conditional.first_axis.expectation(values, places, widths)
        return np.clip(means, *self.extent.prediction_range())

    def quantile(self, conditional: ConditionalDistribution, level: float) -> Array:
        """Its quantile in each row."""
        scores, ends = conditional.first_axis.quantile(level), self.extent.prediction_range()
        if np.isfinite(ends).all():  # only an interval's outer ends may lie further out
            low, high = normal_scores(self.margin, ends)
            scores = np.clip(scores, low if level >= 0.5 else None, high if level <= 0.5 else None)
        return self.decode(scores[:, None])

    def exceedance(self, conditional: ConditionalDistribution, threshold: float) -> Array:
        """Its probability of exceeding the threshold in each row."""
        return conditional.first_axis.survival(threshold_score(self.margin, threshold))

    def robust_bounds(self, values: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """A far value becomes a point, at the score that the body of the data gives it."""
        for tail in self.extent.robust_tails:
            scores = tail.scores(values)[:, None]
            is_far = (scores > 0) & (scores > (lower if tail.sign > 0 else -upper))
            is_far &= np.isfinite(lower) | np.isfinite(upper)
            lower, upper = (np.where(is_far, tail.sign * scores, end) for end in (lower, upper))
        return lower, upper

    def robust_values(self, values: Array) -> Array:
        """A quantile that lies too far out moves to where the body of the data puts its score."""
        for tail in self.extent.robust_tails:
            scores = tail.sign * normal_scores(self.margin, values)
            moved = tail.values(scores)
            moved = (
                self.column.nearest(moved)
                if self.column.has_steps
                else self.extent.write(moved, self.margin)
            )
            values = np.where(tail.scores(values) > np.maximum(scores, 0), moved, values)
        return values

    def p_values(self, values: Array, lower: Array, upper: Array, log_ratio: BoxRatio) -> Array:
        """Twice the smaller tail, which includes the value. Of two levels, only one can be rare."""
        log_tails = log_ratio(np.arange(values.size), lower, np.inf) + special.log_ndtr(
            -lower[:, 0]
        )
        rows = np.flatnonzero(log_tails > np.log(0.5))  # only there can the other be smaller
        log_tails[rows] = log_ratio(rows, -np.inf, upper[rows]) + special.log_ndtr(upper[rows, 0])
        is_flag = is_discrete(self.margin) and self.extent.high - self.extent.low == 1
        factor = 1 if is_flag or len(self.column.levels or []) == 2 else 2
        return np.where(log_tails < np.log(0.5), factor * np.exp(log_tails), 1.0)

    def _range(self, given: Any) -> Condition:
        column, is_range = self.column, isinstance(given, tuple | list)
        if is_range and len(given) != 2:
            raise ValueError(f"{column} is given {given!r}. Give one value, or a (low, high) pair.")
        if not is_range and np.ndim(given):
            raise TypeError(f"{column} is given an array. Give one value, or a (low, high) tuple.")
        ends = [self._as_number(end) for end in (given if is_range else [given] * 2)]
        if np.isnan(ends).all() and not is_range:
            raise ValueError(
                f"{column} is given a missing value, and draws have none. Give a value, or leave "
                "the column out of given."
            )
        if isinstance(given, list) and is_discrete(self.margin) and not np.isnan(ends).any():
            warn(
                f"{column} is given the list {given!r}, which is read as the range between the "
                "two. Give a tuple for that, or a set for those two values alone.",
                DataWarning,
            )
        low, high = np.where(np.isnan(ends), [-np.inf, np.inf], ends)[:, None]
        problem = f"{column} is given {show(tuple(given) if is_range else given)}, which has"
        if low > high:
            raise ValueError(f"{problem} probability 0. Put the lower end first.")
        if (bounds := range_bounds(self.margin, low, high, self.n_rows)) is None:
            raise ValueError(
                f"{problem} probability 0 under its margin, {self.margin!r}. Condition on values "
                "that the column can take."
            )
        nearest = min(max(self.extent.low, low[0]), high[0])  # the point nearest to the data
        if np.isfinite(nearest) and self.extent.is_out_of_reach(nearest, self.margin, self.n_rows):
            warn(
                f"{column} is given {column.write(nearest)}{' or beyond' if low < high else ''}, "
                f"but {self._range_in_fit()}, so no data stand behind these draws. {_FAR_REMEDY}",
                ExtrapolationWarning,
            )
        lower, upper = bounds
        return Condition(lower[None], upper[None], np.zeros(1), partial(self._between, low, high))

    def _between(self, low: Array, high: Array, scores: Array) -> Array:
        return low.repeat(len(scores)) if low == high else np.clip(self.decode(scores), low, high)

    def _winsorize(self, values: Array, lower: Array, upper: Array) -> dict[str, Warning]:
        """Clip the bounds of values far outside the data, and name the furthest on each side.

        Out there, the tail of a margin that the user did not choose is a guess, and passing a value
        through two such tails multiplies it by any amount.
        """
        beyond = np.fmax(self.extent.low - values, values - self.extent.high)
        outside = np.flatnonzero((beyond > 0) & (np.isfinite(lower) | np.isfinite(upper)))
        if not outside.size:
            return {}
        outcome = "Predictions from such values rest on the shape of the margins alone"
        if self.extent.has_guessed_tails(self.margin):
            outcome = "Predictions treat such values as just outside that range"
            lowest, highest = self.extent.expected_score_range(self.margin, self.n_rows)
            below, above = outside[upper[outside] < lowest], outside[lower[outside] > highest]
            lower[below] = lowest
            upper[below] = lowest
            lower[above] = highest
            upper[above] = highest
        far = outside[self.extent.is_far(values[outside], self.margin, self.n_rows)]
        if not far.size:
            return {}
        sides = far[values[far] < self.extent.low], far[values[far] > self.extent.high]
        ends = (values[side[beyond[side].argmax()]] for side in sides if side.size)
        furthest = " and ".join(map(self.column.write, ends))
        problem = f"{self.column} holds {furthest}, but {self._range_in_fit()}"
        return {"far": ExtrapolationWarning(f"{problem}. {outcome}. {_FAR_REMEDY}")}

    def _range_in_fit(self) -> str:
        low, high = map(self.column.write, (self.extent.low, self.extent.high))
        return f"ran from {low} to {high} in the fit"

    def _as_number(self, value: Any) -> float:
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if is_number and value not in (self.column.levels or []):
            return float(value)
        return self.column.encode_value(value)
