"""The Sarmanov expansion, behind the interface of a copula: normal scores in and out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from .._latent.boxes.probability import cell_moments
from .._latent.boxes.streams import Seeds, stream_states, uniforms
from .._margins.access import staircase, tails, values_at
from .._margins.base import Margin
from .._runtime.typing import Array


class Mixer:
    """One column's mixing function, which has mean 0 under its margin."""

    def __init__(self, margin: Margin, mixing: str):
        self.margin, self.by_mean = margin, mixing == "mean"
        self.values, places, _ = staircase(margin, spacing=0.02)
        self.ends = np.concatenate([[-np.inf], places, [np.inf]])
        self.reached = special.ndtr(self.ends)
        self.masses = np.diff(self.reached)
        self.mean = margin.mean() if self.by_mean else 0.0
        self.levels = (
            self.values - self.mean if self.by_mean else 1 - self.reached[:-1] - self.reached[1:]
        )
        self.variance = float(self.masses @ np.where(self.masses > 0, self.levels, 0) ** 2)
        self.partial = np.append(0, np.cumsum(self.masses * self.levels))

    def of_values(self, x: Array) -> Array:
        """At values on the column's own scale."""
        if self.by_mean:
            return x - self.mean
        return tails(self.margin, x)[1] - tails(self.margin, x, strict=True)[0]

    def of_boxes(self, lower: Array, upper: Array) -> Array:
        """At the values behind some cells. A gap gives the mean, 0."""
        seen, result = np.isfinite(lower) | np.isfinite(upper), np.zeros(lower.size)
        if seen.any():
            result[seen] = self.of_values(
                values_at(self.margin, cell_moments(lower[seen], upper[seen])[1])
            )
        return result


class Tilted(NamedTuple):
    """Distributions that are a margin times 1 + tilt * its mixing function."""

    mixers: list[Mixer]
    columns: Array
    tilts: Array

    def take(self, which: Array) -> "Tilted":
        """Some of them, all of one column."""
        return Tilted(self.mixers, self.columns[which], self.tilts[which])

    def survival(self, z: float | Array) -> Array:
        """P(Z > z)."""
        return np.clip(special.ndtr(-z) - self.tilts * self._partial(z), 0, 1)

    def quantile(self, level: float) -> Array:
        """The z with P(Z <= z) = level."""
        z = np.zeros(self.tilts.size)
        for step in 4 * 0.5 ** np.arange(40):
            z += np.where(self.survival(z) > 1 - level, step, -step)
        return z

    def reach(self) -> float:
        """Scores are never this far out."""
        return 0.0

    def expectation(self, values: Array, places: Array, widths: Array) -> Array:
        """The mean of a rising staircase."""
        middle, jumps, near = np.searchsorted(places, 0.0), np.diff(values), np.abs(places) < 7
        own = values[middle] + jumps @ np.where(
            places < 0, -special.ndtr(places), special.ndtr(-places)
        )
        return own - self.tilts * (jumps[near] @ self._partial(places[near]))

    def _partial(self, z: float | Array) -> Array:
        mixer = self.mixers[self.columns[0]]
        return np.interp(special.ndtr(z), mixer.reached, mixer.partial)


@dataclass(frozen=True)
class SarmanovCopula:
    """``pairs`` and ``triples`` are symmetric, and 0 wherever an index repeats."""

    mixers: list[Mixer]
    pairs: Array
    triples: Array | None

    def factor(self, terms: Array) -> Array:
        """What multiplies the margins, given each row's mixing terms. It can be negative."""
        result = 1 + ((terms @ self.pairs) * terms).sum(axis=1) / 2
        for j, plane in enumerate([] if self.triples is None else self.triples):
            result += terms[:, j] * ((terms @ plane) * terms).sum(axis=1) / 6
        return result

    def log_ratio(self, lower: Array, upper: Array) -> Array:
        """The log of that factor, and -inf where it is not positive."""
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(self.factor(self._terms(lower, upper)), 0))

    def conditionals(
        self, lower: Array, upper: Array, wanted: Array
    ) -> tuple[Array, Array, Tilted]:
        """The factor is linear in each term, so a cell given the rest is a tilted margin."""
        terms = self._terms(lower, upper)
        slopes = terms @ self.pairs
        for j, plane in enumerate([] if self.triples is None else self.triples):
            slopes[:, j] += ((terms @ plane) * terms).sum(axis=1) / 2
        tilts = slopes / np.maximum(self.factor(terms), 1e-9)[:, None]
        for own, mixer in zip(tilts.T, self.mixers, strict=True):  # keep the bulk non-negative
            bulk = mixer.levels[(mixer.reached[1:] > 1e-3) & (mixer.reached[:-1] < 1 - 1e-3)]
            own[:] = np.clip(own, -1 / max(bulk.max(), 1e-100), -1 / min(bulk.min(), -1e-100))
        rows, columns = np.nonzero(wanted & np.isinf(lower) & np.isinf(upper))
        return rows, columns, Tilted(self.mixers, columns, tilts[rows, columns])

    def expected_scores(self, lower: Array, upper: Array) -> Array:
        """Dependence acts through the values alone, so a cell's score ignores the rest."""
        result, grid = cell_moments(lower, upper)[1], np.linspace(-7, 7, 1401)
        rows, columns, cells = self.conditionals(lower, upper, np.array(True))
        for j in np.unique(columns):
            own = np.flatnonzero(columns == j)
            result[rows[own], j] = cells.take(own).expectation(
                grid, (grid[1:] + grid[:-1]) / 2, grid
            )
        return result

    def sample(self, n_samples: int, rng: np.random.Generator) -> Array:
        """Draws from the positive part."""
        free = np.full((1, len(self.mixers)), np.inf)
        return self.sample_boxes(-free, free, np.zeros(n_samples, dtype=int), rng)

    def sample_boxes(self, lower: Array, upper: Array, which: Array, rng: Seeds) -> Array:
        """Metropolis chains with independent proposals from the margins."""
        side = np.where(lower > -upper, -1.0, 1.0)[which]
        start, stop = special.ndtr(side * lower[which]), special.ndtr(side * upper[which])
        state, height = np.zeros(side.shape), np.zeros(which.size)
        streams = stream_states(rng, which.size)
        for _ in range(40):
            trial = side * special.ndtri(start + uniforms(streams, side.shape[1]) * (stop - start))
            trial = np.clip(trial, lower[which], upper[which])
            tried = np.maximum(self.factor(self._terms(trial, trial)), 0)
            moves = uniforms(streams, 1)[:, 0] * height <= tried
            state[moves], height[moves] = trial[moves], tried[moves]
        return state

    def _terms(self, lower: Array, upper: Array) -> Array:
        return np.column_stack(
            [m.of_boxes(a, b) for m, a, b in zip(self.mixers, lower.T, upper.T, strict=True)]
        )
