"""A copula whose correlation matrix is uncertain: an average over posterior draws."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from ..._runtime.typing import Array
from ..boxes.blends import Blends
from ..boxes.streams import Seeds, stream_states, uniforms
from .gaussian import GaussianCopula
from .student import StudentBlends

_FOR_PREDICTIONS = 32
_FOR_CONDITIONS = 200


@dataclass(frozen=True)
class PosteriorCopula:
    """``typical`` has the posterior mean, and gives scores. Draws and predictions use ``draws``."""

    typical: GaussianCopula
    draws: Array

    def log_ratio(self, lower: Array, upper: Array) -> Array:
        """The log ratio to independence, at the posterior mean."""
        return self.typical.log_ratio(lower, upper)

    def expected_scores(self, lower: Array, upper: Array) -> Array:
        """The latent means, at the posterior mean."""
        return self.typical.expected_scores(lower, upper)

    def spearman(self) -> Array:
        """The posterior mean of Spearman's correlations."""
        return replace(self.typical, correlation=self.spread(2000)).spearman().mean(axis=0)

    def spread(self, count: int) -> Array:
        """Up to ``count`` draws, stratified by their mean correlation to cut the noise."""
        order, count = np.argsort(self.draws.sum(axis=(1, 2))), min(count, len(self.draws))
        return self.draws[order[((np.arange(count) + 0.5) * order.size / count).astype(int)]]

    def at(self, correlation: Array) -> GaussianCopula:
        """The copula at one draw."""
        quiet = replace(self.typical.integrator, workers=self.typical.integrator.workers.quiet())
        return replace(self.typical, correlation=np.array(correlation), integrator=quiet)

    def conditionals(self, lower: Array, upper: Array, wanted: Array) -> tuple[Array, Array, Any]:
        """Each wanted cell's distribution, averaged over some of the draws."""
        found = [
            self.at(draw).conditionals(lower, upper, wanted)
            for draw in self.spread(_FOR_PREDICTIONS)
        ]
        parts = [getattr(blends, "values", blends) for _, _, blends in found]
        cells = np.concatenate([rows * lower.shape[1] + columns for rows, columns, _ in found])
        merged = Blends.concatenate(parts).merge(cells)
        merged.components[:, 0] /= len(parts)
        rows, columns = np.divmod(np.unique(cells), lower.shape[1])
        df = getattr(self.typical, "df", np.inf)
        return rows, columns, merged if df == np.inf else StudentBlends(merged, df)

    def sample(self, n_samples: int, rng: np.random.Generator) -> Array:
        """Each row under a draw of its own."""
        picks, result = (
            rng.integers(len(self.draws), size=n_samples),
            np.empty((n_samples, self.draws.shape[1])),
        )
        order = np.argsort(picks, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(picks[order])) + 1):
            result[rows] = self.at(self.draws[picks[rows[0]]]).sample(rows.size, rng)
        return result

    def sample_boxes(self, lower: Array, upper: Array, which: Array, rng: Seeds) -> Array:
        """Rows under draws of their own, each as likely as it makes the row's box."""
        copulas = [self.at(draw) for draw in self.spread(_FOR_CONDITIONS)]
        chances = special.softmax([copula.log_ratio(lower, upper) for copula in copulas], axis=0)
        states, result = stream_states(rng, which.size), np.empty((which.size, lower.shape[1]))
        picks, spins = np.zeros(which.size, dtype=int), uniforms(states, 1)[:, 0]
        for reached in np.cumsum(chances, axis=0)[:-1]:
            picks += reached[which] < spins
        for pick in np.unique(picks):
            result[picks == pick] = copulas[pick].sample_boxes(
                lower, upper, which[picks == pick], states[picks == pick]
            )
        return result

    def one_draw(self, rng: np.random.Generator) -> GaussianCopula:
        """One draw for a whole imputation, so that imputations differ as Rubin's rules expect."""
        return self.at(self.draws[rng.integers(len(self.draws))])
