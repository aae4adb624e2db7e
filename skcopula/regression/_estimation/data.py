"""The training rows of a joint regression, and subsamples of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._latent.boxes.streams import seeds_of_rows, uniforms
from ..._runtime import Array
from .._data.covariates import CovariateReader, Terms, row_keys
from .._data.outcomes import Outcomes


class Subsample(NamedTuple):
    """Rows that were drawn independently, each with a known probability."""

    rows: Array
    probabilities: Array
    weights: Array  # the rows' own, over those probabilities


@dataclass(frozen=True, eq=False)
class TrainingRows:
    """The n rows of positive weight."""

    reader: CovariateReader
    outcomes: Outcomes
    table: pd.DataFrame  # the covariates
    terms: list[Terms]  # of each outcome
    y: Array  # (n, d), with NaN for missing values
    weights: Array
    groups: Array | None  # (n,): clusters, as 0, 1, ...
    selectors: dict[int, int]  # as in ``read_selection``
    seed: int

    def subsample(self, size: float) -> Subsample:
        """About so many rows, chosen by their contents and not by their order."""
        if self.weights.size <= size:
            return Subsample(np.arange(self.weights.size), np.ones(self.weights.size), self.weights)
        importance, draws = self._importance_and_draws
        probabilities = np.minimum(size * importance / importance.sum(), 1)
        rows = np.flatnonzero(draws < probabilities)
        return Subsample(rows, probabilities[rows], self.weights[rows] / probabilities[rows])

    @cached_property
    def _importance_and_draws(self) -> tuple[Array, Array]:
        """Half of a subsample is shared equally among the outcomes' values other than the median.

        So rare events and seldom observed outcomes stay in it.
        """
        importance = self.weights / self.weights.sum()
        for y in self.y.T:
            weights = self.weights * (np.abs(y - np.nanmedian(y)) > 0)
            importance = importance + weights / (weights.sum() or 1) / self.y.shape[1]
        keys = row_keys(self.table, *self.y.T)
        return importance, uniforms(seeds_of_rows(keys, np.random.default_rng(self.seed)), 1)[:, 0]
