"""The Gaussian copula, as the estimators use it: normal scores in, normal scores out."""

from dataclasses import dataclass

import numpy as np

from ..._runtime.typing import Array
from ..boxes.blends import Blends
from ..boxes.conditionals import conditionals
from ..boxes.gradients import Gradients, gradients
from ..boxes.integration import Integrator
from ..boxes.moments import Totals, box_moments
from ..boxes.probability import cell_moments, log_probability
from ..boxes.sampling import sample_boxes
from ..boxes.streams import Seeds


@dataclass(frozen=True)
class GaussianCopula:
    """A correlation matrix and a way to integrate under it."""

    correlation: Array
    integrator: Integrator

    def log_ratio(self, lower: Array, upper: Array) -> Array:
        """How much likelier each box is than under independence, in logs.

        Adding the margins' own log masses and densities gives the log-likelihood. Rounding in the
        bounds of a narrow cell cancels in the ratio.
        """
        if np.array_equal(self.correlation, np.eye(len(self.correlation))):
            return np.zeros(len(lower))
        joint = log_probability(self.correlation, lower, upper, self.integrator)
        return joint - cell_moments(lower, upper)[0].sum(axis=1)

    def expected_scores(self, lower: Array, upper: Array) -> Array:
        """The mean of every latent score, given the box."""
        return box_moments(
            self.correlation, lower, upper, np.ones(len(lower)), self.integrator
        ).mean

    def totals(self, lower: Array, upper: Array, weights: Array) -> Totals:
        """What EM needs of the boxes: the moments of the normal vector behind them."""
        found = box_moments(self.correlation, lower, upper, weights, self.integrator)
        return Totals(float(weights @ found.log_probability), weights @ found.mean, found.scatter)

    def conditionals(
        self, lower: Array, upper: Array, wanted: Array
    ) -> tuple[Array, Array, Blends]:
        """The rows, columns and distributions of the missing cells that are ``wanted``."""
        return conditionals(self.correlation, lower, upper, wanted, self.integrator)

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
        """The correlations of the latent uniforms."""
        return np.where(
            np.eye(self.correlation.shape[-1]), 1.0, 6 / np.pi * np.arcsin(self.correlation / 2)
        )
