"""The Gaussian copula: the normal scores Z_j = Phi^-1(F_j(X_j)) are N(0, R).

At a point its density is c = phi_R(z) / prod_j phi(z_j). For a box, each density becomes the
probability of the box, or of its side.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Self

import numpy as np

from ..._runtime import Array, stored
from ..boxes.bivariate import rectangle
from ..boxes.conditionals import conditionals
from ..boxes.ep.leave_one_out import leave_one_out
from ..boxes.gradients import Gradients, gradients
from ..boxes.integration import Integrator
from ..boxes.moments import SufficientStatistics, box_moments
from ..boxes.normal_mixtures import NormalMixtures
from ..boxes.probability import cell_moments, log_probability
from ..boxes.sampling import sample_boxes
from ..boxes.streams import Seeds
from .protocol import Conditionals, MatrixCopula, QuantileSteps, RowwiseConditionals

_HERMITE_TERMS = 600


@stored("correlation")
@dataclass(frozen=True)
class GaussianCopula(MatrixCopula):
    """A correlation matrix and a way to integrate under it."""

    correlation: Array  # (n_axes, n_axes): R
    integrator: Integrator = Integrator()  # noqa: RUF009 (immutable)

    def latent_correlation(self) -> Array:
        """The matrix itself."""
        return self.correlation

    def attributes(self) -> dict[str, Array | None]:
        """The matrix, and the rank correlations that it implies."""
        return {"correlation_": self.correlation, "spearman_": self.spearman()}

    def at(self, correlation: Array) -> Self:
        """The same kind of copula with another matrix."""
        return replace(self, correlation=np.array(correlation, dtype=float))

    def using(self, integrator: Integrator) -> Self:
        """The same copula, integrated by this method and these workers."""
        return replace(self.at(self.correlation), integrator=integrator)  # kernels want it writable

    def subset(self, axes: list[int]) -> Self:
        """The copula of some axes."""
        return self.at(self.correlation[np.ix_(axes, axes)])

    def is_independent(self) -> bool:
        """Whether the matrix is the identity."""
        return np.array_equal(self.correlation, np.eye(len(self.correlation)))

    def is_symmetric(self) -> bool:
        """It always is."""
        return True

    def log_ratio(self, lower: Array, upper: Array) -> Array:
        """Log P(box) - sum_j log P(side j), for each row: the copula's log-likelihood.

        Adding the margins' log masses and densities gives the row's log-likelihood. Rounding in the
        bounds of a narrow cell cancels in the ratio.
        """
        if self.is_independent():
            return np.zeros(len(lower))
        joint = log_probability(self.correlation, lower, upper, self.integrator)
        return joint - cell_moments(lower, upper)[0].sum(axis=1)

    def expected_scores(self, lower: Array, upper: Array) -> Array:
        """The mean of every latent score, given the box."""
        weights = np.ones(len(lower))
        return box_moments(self.correlation, lower, upper, weights, self.integrator).mean

    def totals(self, lower: Array, upper: Array, weights: Array) -> SufficientStatistics:
        """EM's expected sufficient statistics."""
        moments = box_moments(self.correlation, lower, upper, weights, self.integrator)
        return SufficientStatistics(
            float(weights @ moments.log_probability), weights @ moments.mean, moments.scatter
        )

    def conditionals(
        self, lower: Array, upper: Array, wanted: Array
    ) -> tuple[Array, Array, RowwiseConditionals]:
        """The rows, axes and distributions of the missing cells that are ``wanted``."""
        rows, axes, mixtures = self.latent_conditionals(lower, upper, wanted)
        return rows, axes, self.in_scores(mixtures)

    def leave_one_out(
        self, lower: Array, upper: Array, wanted: Array
    ) -> tuple[Array, Array, Conditionals] | None:
        """Leave-one-out distributions for wide rows, whose cells share one run of EP."""
        return leave_one_out(self.correlation, lower, upper, wanted, self.integrator)

    def latent_conditionals(
        self, lower: Array, upper: Array, wanted: Array
    ) -> tuple[Array, Array, NormalMixtures]:
        """As :meth:`conditionals`, on the scale of the latent vector."""
        return conditionals(self.correlation, lower, upper, wanted, self.integrator)

    def in_scores(self, mixtures: NormalMixtures) -> RowwiseConditionals:
        """From the scale of the latent vector to normal scores."""
        return mixtures

    def sample(self, n_samples: int, rng: np.random.Generator) -> Array:
        """Unconditional draws."""
        draws = rng.standard_normal((n_samples, len(self.correlation)))
        return draws @ np.linalg.cholesky(self.correlation).T

    def sample_boxes(self, lower: Array, upper: Array, which: Array, rng: Seeds) -> Array:
        """A draw inside the box of each row listed in ``which``."""
        return sample_boxes(self.correlation, lower, upper, which, rng, self.integrator)

    def gradients(self, lower: Array, upper: Array, weights: Array) -> Gradients:
        """The weighted total of :meth:`log_ratio`, and its derivatives."""
        return gradients(self.correlation, lower, upper, weights, self.integrator)

    def spearman(self) -> Array:
        """Spearman's rho of the latent vector: (6 / pi) arcsin(R / 2)."""
        return np.where(
            np.eye(self.correlation.shape[-1]), 1.0, 6 / np.pi * np.arcsin(self.correlation / 2)
        )

    def pairs_above(self, cuts: Array) -> Array:
        """For each pair of axes, the probability that both exceed their ``cuts``."""
        return np.exp([rectangle(*box)[0] for box in self._quadrants(cuts)])

    def pearson(self, margins: Sequence[QuantileSteps]) -> Array | None:
        """Mehler's series: the sum over k of rho^k times the margins' k-th Hermite coefficients.

        Given a stack of matrices, it returns the mean.
        """
        coefs = np.empty((_HERMITE_TERMS, len(margins)))
        for j, (thresholds, jumps, variance) in enumerate(margins):
            previous, term = 0 * thresholds, np.exp(-0.5 * thresholds**2) / np.sqrt(2 * np.pi)
            for k in range(_HERMITE_TERMS):
                coefs[k, j] = jumps @ term / np.sqrt((k + 1) * (variance or np.inf))
                previous, term = term, (thresholds * term - np.sqrt(k) * previous) / np.sqrt(k + 1)
        stack = self.correlation.reshape(-1, len(margins), len(margins))
        result = np.zeros_like(stack)
        for row in coefs[::-1]:
            result = (result + np.outer(row, row)) * stack
        return np.where(np.eye(len(margins)), 1.0, np.clip(result.mean(axis=0), -1, 1))

    def _quadrants(self, cuts: Array) -> Iterator[tuple[float, float, float, float, float, bool]]:
        for i, j in combinations(range(cuts.size), 2):
            yield cuts[i], np.inf, cuts[j], np.inf, self.correlation[i, j], False
