"""A fitted joint regression: a conditional margin for each outcome, and their copula."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy import special

from .._latent.boxes.probability import cell_moments
from .._latent.boxes.streams import seeds_of_rows
from .._latent.copulas.gaussian import GaussianCopula
from .._latent.copulas.truncation import TruncatedScores
from .._runtime import Array, chunks, fit_of, show, stored, warn
from ..exceptions import DataWarning
from ..margins._bounds import clip_bounds
from ._data.conditions import Ranges
from ._data.covariates import CovariateReader, row_keys
from ._data.outcomes import Outcomes
from ._families.protocol import Family
from ._margins.protocol import ConditionalMargin

_BATCH_CELLS = 200_000  # rows x outcomes


@stored("reader outcomes margins copula selectors seed")
@dataclass(frozen=True, eq=False)
class JointRegression:
    """The distribution of d outcomes given the covariates.

    ``table`` holds the covariates of n rows, and ``given`` what is known of their outcomes. Answers
    have a row for each of those, and then an axis for the outcomes.
    """

    reader: CovariateReader
    outcomes: Outcomes
    margins: list[ConditionalMargin]
    copula: GaussianCopula
    selectors: dict[int, int]  # the outcome that decides where another is seen
    seed: int  # fixes the integration points

    def batches(
        self, table: pd.DataFrame, cells_per_outcome: int = 1
    ) -> Iterator[tuple[slice, list[Array]]]:
        """Some rows at a time, with the predictors of each outcome."""
        for rows in chunks(len(table), _BATCH_CELLS // (len(self.margins) * cells_per_outcome)):
            part = table.iloc[rows]
            yield rows, [margin.predictors(part) for margin in self.margins]

    def boxes(self, etas: list[Array], given: Ranges) -> tuple[Array, Array]:
        """The latent bounds of what is known."""
        lower, upper = np.empty((2, *given.low.shape))
        for j, eta in enumerate(etas):
            ends = np.array([given.low[:, j], given.high[:, j]])
            lower[:, j], upper[:, j] = self._range_scores(j, ends, eta, "given")
            is_empty = (ends[0] < ends[1]) & (lower[:, j] >= upper[:, j])
            for row in np.flatnonzero(is_empty)[:1]:
                raise ValueError(
                    f"given puts {self.outcomes.names[j]!r} between {show(ends[0, row])} and "
                    f"{show(ends[1, row])}, which has probability 0. Give a range that it can take."
                )
        return clip_bounds(lower, upper)

    def score_samples(self, table: pd.DataFrame, y: Array) -> Array:
        """The log-likelihood of each row's observed outcomes."""
        y, scores = self._as_scored(y), np.zeros(len(table))
        for rows, etas in self.batches(table):
            bounds = []
            for margin, values, eta in zip(self.margins, y[rows].T, etas, strict=True):
                family = margin.family
                possible = family.supports(values)
                scores[rows][possible] += family.log_density(values[possible], eta[possible])
                scores[rows][~possible & ~np.isnan(values)] = -np.inf
                bounds.append(family.intervals(np.where(possible, values, np.nan), eta))
            scores[rows] += self.copula.log_ratio(*np.stack(bounds, axis=-1))
        return scores

    def means(self, table: pd.DataFrame, given: Ranges) -> Array:
        """Each outcome's mean. That of a known value is the value."""
        result = np.empty(given.low.shape)
        for rows, etas in self.batches(table):
            for j, eta in enumerate(etas):
                result[rows, j] = self.margins[j].family.mean(eta)
            for j, family, places, scores in self._conditionals(etas, given.take(rows)):
                result[rows][places, j] = family.mean_under(etas[j][places], scores)
        return np.clip(result, *given)

    def quantiles(self, table: pd.DataFrame, levels: Sequence[float], given: Ranges) -> Array:
        """Each outcome's quantiles, along a last axis."""
        result = np.empty((*given.low.shape, len(levels)))
        for rows, etas in self.batches(table):
            z = np.tile(special.ndtri(levels), (*result[rows].shape[:2], 1))
            for j, _, places, scores in self._conditionals(etas, given.take(rows)):
                z[places, j] = np.transpose([scores.quantile(level) for level in levels])
            result[rows] = self._values_at(z, etas)
        return np.clip(result, given.low[..., None], given.high[..., None])

    def draws(
        self, table: pd.DataFrame, count: int, given: Ranges, rng: np.random.Generator
    ) -> Array:
        """Joint draws, along a last axis. A row's draws do not depend on the other rows."""
        result = np.empty((*given.low.shape, count))
        seeds = seeds_of_rows(row_keys(table).repeat(count), rng).reshape(-1, count)
        for rows, etas in self.batches(table, count):
            lower, upper = self.boxes(etas, given.take(rows))
            which = np.arange(len(lower)).repeat(count)
            z = self.copula.sample_boxes(lower, upper, which, seeds[rows].ravel())
            by_row = z.reshape(len(lower), count, -1).transpose(0, 2, 1)
            result[rows] = self._values_at(by_row, etas)
        return np.clip(result, given.low[..., None], given.high[..., None])

    def event_probabilities(
        self, table: pd.DataFrame, event: dict[int, list[Array]], given: Ranges
    ) -> Array:
        """P(event | given), as the sum over the boxes that the event's ranges form."""
        result = np.zeros(len(table))
        for rows, etas in self.batches(table):
            lower, upper = self.boxes(etas, given.take(rows))
            before = self.log_probability(lower, upper)
            sides = [
                [self._range_scores(j, ends[:, rows], etas[j], "event") for ends in event[j]]
                for j in event
            ]
            for combination in product(*sides):
                low, high = lower.copy(), upper.copy()
                for j, (event_low, event_high) in zip(event, combination, strict=True):
                    low[:, j] = np.maximum(low[:, j], event_low)
                    high[:, j] = np.minimum(high[:, j], event_high)
                # A known point stays as it is, if it lies in the event.
                meets = np.where(lower == upper, low <= high, low < high).all(axis=1)
                after = self.log_probability(low[meets], high[meets])
                result[rows][meets] += np.exp(after - before[meets])
        return np.minimum(result, 1)

    def log_probability(self, lower: Array, upper: Array) -> Array:
        """The log probability of boxes, in which points count by their density."""
        if not len(lower):
            return np.empty(0)
        independent = cell_moments(lower, upper)[0].sum(axis=1)
        return independent + self.copula.log_ratio(*clip_bounds(lower, upper))

    def quantile_residuals(self, table: pd.DataFrame, y: Array, rng: np.random.Generator) -> Array:
        """Randomised quantile residuals (Dunn and Smyth, 1996), given any selection."""
        y, result = self._as_scored(y), np.full(y.shape, np.nan)
        jitter = rng.uniform(size=y.shape)
        for rows, etas in self.batches(table):
            for j, margin in enumerate(self.margins):
                seen = np.flatnonzero(margin.family.supports(y[rows, j]))
                bounds = margin.family.bounds(y[rows, j][seen], etas[j][seen])
                above = self._survival_if_seen(j, bounds, [eta[seen] for eta in etas])
                z = -special.ndtri(above[1] + jitter[rows, j][seen] * (above[0] - above[1]))
                # Far out, probabilities round to 0 or 1, and the score itself is as good.
                result[rows][seen, j] = np.where(np.isfinite(z), z, np.clip(0, *bounds))
        return result

    def _survival_if_seen(self, j: int, bounds: Array, etas: list[Array]) -> Array:
        """The probability that outcome j's score exceeds each bound, if it is selected."""
        if j not in self.selectors or not bounds.size:
            return special.ndtr(-bounds)
        selected = Ranges.unknown(bounds.shape[1], len(etas))
        selected.low[:, self.selectors[j]] = np.finfo(float).tiny
        scores = next(each for k, _, _, each in self._conditionals(etas, selected) if k == j)
        return np.array([scores.survival(z) for z in bounds])

    def _values_at(self, z: Array, etas: list[Array]) -> Array:
        """The values at normal scores of shape (n, d, count)."""
        values = np.empty(z.shape)
        for j, (margin, eta) in enumerate(zip(self.margins, etas, strict=True)):
            repeated = eta.repeat(z.shape[2], axis=0)
            values[:, j] = margin.family.quantile(z[:, j].ravel(), repeated).reshape(len(z), -1)
        return values

    def _conditionals(
        self, etas: list[Array], given: Ranges
    ) -> Iterator[tuple[int, Family, Array, TruncatedScores]]:
        """For each outcome: the rows in which anything is known, and its score's distribution."""
        if not (is_known := np.isfinite(given.low) | np.isfinite(given.high)).any():
            return
        lower, upper = self.boxes(etas, given)
        for j, margin in enumerate(self.margins):
            is_open = (given.low[:, j] < given.high[:, j]) & is_known.any(axis=1)
            if not (places := np.flatnonzero(is_open)).size:
                continue
            low, high = lower[places], upper[places]
            low[:, j], high[:, j] = -np.inf, np.inf
            order, _, scores = self.copula.conditionals(low, high, np.arange(len(etas)) == j)
            truncated = TruncatedScores.of(
                scores.take(np.argsort(order)), lower[places, j], upper[places, j]
            )
            yield j, margin.family, places, truncated

    def _range_scores(self, j: int, ends: Array, eta: Array, argument: str) -> Array:
        """The latent interval of closed ranges, of shape (2, n). A lone value must be possible."""
        family, (low, high) = self.margins[j].family, ends
        values = low[low == high]
        is_possible = family.supports(values) & (family.is_atom(values) | (argument == "given"))
        for value in values[~is_possible][:1]:
            raise ValueError(
                f"{argument} has {show(value)} for {self.outcomes.names[j]!r}, which has "
                "probability 0 under its margin. Give a value that it can take, or a range "
                "(low, high)."
            )
        scores = np.array(ends)
        for side, score in enumerate((family.score_below, family.normal_score)):
            rows = np.isfinite(ends[side])
            scores[side, rows] = score(ends[side, rows], eta[rows])
        return scores

    def _as_scored(self, y: Array) -> Array:
        """The outcomes, with a warning of values that a margin does not allow."""
        scored = np.transpose(
            [m.family.nearest(values) for m, values in zip(self.margins, y.T, strict=True)]
        )
        for j, name in enumerate(self.outcomes.names):
            is_moved = np.abs(scored[:, j] - y[:, j]) > 0
            is_impossible = ~self.margins[j].family.supports(scored[:, j]) & ~np.isnan(y[:, j])
            for rows, fate in (
                (is_moved, "count as the nearest level"),
                (is_impossible, "score -inf"),
            ):
                if rows.any():
                    warn(
                        f"Outcome {name!r} holds {show(y[rows.argmax(), j])} in row "
                        f"{rows.argmax()}, which its margin does not allow. Such values "
                        f"({rows.sum():,}) {fate}. Correct them, or refit with another margin.",
                        DataWarning,
                    )
        return scored


def joint_regression_of(model: object) -> JointRegression:
    """A fitted joint regression, with its present settings."""
    return fit_of(model, JointRegression, "a fitted JointRegressor or JointClassifier")
