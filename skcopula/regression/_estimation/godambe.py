"""Standard errors of a two-stage estimate, by the Godambe sandwich (Joe, 2005).

Let s_i be row i's score in a correlation rho, and s_ji its score in the parameters of margin j. To
first order, the error of rho for the outcomes j and k is the weighted sum over rows of

    (s_i + D_j' A_j^-1 s_ji + D_k' A_k^-1 s_ki) / a,

where A_j and a are the informations of margin j and of rho, and D_j is the derivative of the total
score in rho in margin j's parameters. In a subsample, s_i is divided by the row's probability.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._latent.copulas.student import make_copula
from ..._runtime import Array
from .._margins.likelihood import MarginFit
from .._margins.protocol import ConditionalMargin
from .data import Subsample, TrainingRows
from .estimate import through_bounds
from .margins import FirstStage
from .sandwich import NOISE, inverse, is_flat, score_products, with_errors


@dataclass(frozen=True, eq=False)
class MarginScores:
    """A first-stage regression's estimating equations, on n rows of which m are sampled."""

    fit: MarginFit
    inverse_information: Array  # (f, f)
    gradients: Array  # (n, K): of each row's log-likelihood in eta; 0 if it is missing
    sampled_features: Array  # (m, q)
    bound_derivatives: Array  # (2, m, K)

    @classmethod
    def of(cls, stage: FirstStage, fit: MarginFit, sampled: Array) -> Self:
        """Evaluate them at the estimate."""
        family, gradients = fit.likelihood.family, np.zeros(stage.eta.shape)
        for rows in fit.likelihood.batches():
            gradients[rows] = family.derivatives(stage.y[rows], stage.eta[rows]).gradient
        z = fit.likelihood.features.z
        derivatives = family.interval_derivatives(stage.y[sampled], stage.eta[sampled])
        bread = inverse(fit.estimate.information)
        return cls(fit, bread, gradients, z if sampled.size == len(z) else z[sampled], derivatives)

    def covariance(self, data: TrainingRows) -> Array:
        """The sandwich in phi. A prior adds its precision to B, as in a posterior covariance."""
        likelihood, bread = self.fit.likelihood, self.inverse_information
        batches = likelihood.batches()
        scores = ((rows, likelihood.scores(self.gradients[rows], rows)) for rows in batches)
        products = score_products(scores, data.weights, data.groups)
        middle = likelihood.basis.T @ products @ likelihood.basis + likelihood.precision
        return bread @ middle @ bread

    def influence(self, by_eta: Array) -> Array:
        """D' A^-1 s_i for each row, given each sampled row's part of D as a derivative in eta."""
        likelihood = self.fit.likelihood
        cross = likelihood.design.total_gradient(self.sampled_features, by_eta) @ likelihood.basis
        along = likelihood.predictors(cross @ self.inverse_information)
        return np.einsum("ik,ik->i", along, self.gradients)


def margin_with_errors(
    stage: FirstStage, data: TrainingRows, sampled: Array
) -> tuple[ConditionalMargin, MarginScores | None]:
    """The margin with its sandwich covariance, and its scores if it has parameters."""
    if (fit := stage.estimated) is None:
        return stage.margin, None
    scores, estimate = MarginScores.of(stage, fit, sampled), fit.estimate
    flat = is_flat(estimate.information, fit.likelihood.basis, estimate.at_bound)
    return with_errors(stage, estimate.theta, scores.covariance(data), flat), scores


def correlation_error(
    rho: float,
    df: float,
    bounds: list[Array],
    margins: list[MarginScores | None],
    data: TrainingRows,
    sample: Subsample,
) -> float:
    """The standard error of one correlation, from its two margins and their sampled bounds."""
    rows, probabilities, weights = sample
    step, (lower, upper) = 1e-3 * (1 - rho * rho), np.stack(bounds, axis=-1)
    ahead, behind = (
        make_copula(np.array([[1, at], [at, 1]]), df).gradients(lower, upper, weights)
        for at in (rho + step, rho - step)
    )
    information = (behind.correlation[0, 1] - ahead.correlation[0, 1]) / step
    if not information > NOISE:
        return np.inf
    scores = (ahead.log_ratios - behind.log_ratios) / (2 * step) / probabilities
    influence = np.zeros(data.weights.size)
    influence[rows] = scores
    for axis, margin in enumerate(margins):
        if margin is not None:
            change = through_bounds(ahead, axis, margin.bound_derivatives)
            change -= through_bounds(behind, axis, margin.bound_derivatives)
            influence += margin.influence(change * weights[:, None] / (2 * step))
    variance = score_products([(slice(None), influence[:, None])], data.weights, data.groups)[0, 0]
    if data.groups is None:  # the copies of a weighted row enter a subsample together
        copies = data.weights[rows]
        variance += (copies * (copies - 1) * (1 - probabilities)) @ scores**2
    return float(np.sqrt(variance) / information)
