"""Sampling covariances: the inverse information, and the sandwich of Huber, White and Godambe.

An estimate that solves sum_i w_i s_i = 0 has the covariance A^-1 B A^-1, where A is the derivative
of that sum. B is sum_i w_i s_i s_i', or with clusters, G / (G - 1) times the sum over the G
clusters of the outer product of their total scores.
"""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from ..._numerics.inference import error_directions, standard_errors
from ..._runtime import Array
from .._margins.likelihood import Rows
from .._margins.parametric import LinearPredictors, ParametricMargin
from .._margins.protocol import ConditionalMargin
from .margins import FirstStage

NOISE = 1e-4  # a smaller eigenvalue of the total information is a standard error above 100


def score_products(
    batches: Iterable[tuple[Rows, Array]], weights: Array, groups: Array | None
) -> Array:
    """B, from batches of rows and their scores, of shape (n_rows, p)."""
    if groups is None:
        return np.asarray(sum((scores.T * weights[rows]) @ scores for rows, scores in batches))
    n_groups, totals = groups.max() + 1, np.empty(0)
    for rows, scores in batches:
        totals = totals if totals.size else np.zeros((n_groups, scores.shape[1]))
        present, members = np.unique(groups[rows], return_inverse=True)
        totals[present] += (
            sparse.csr_array((weights[rows], (members, np.arange(members.size)))) @ scores
        )
    return n_groups / (n_groups - 1) * totals.T @ totals


def inverse(information: Array) -> Array:
    """A^-1, without its flat directions."""
    directions = error_directions(information, NOISE)
    return directions.T @ directions


def is_flat(information: Array, jacobian: Array, at_bound: Array) -> Array:
    """Which functions of the parameters depend on a flat direction, or on one at its bound."""
    return np.isinf(standard_errors(information, jacobian, NOISE)) | jacobian[:, at_bound].any(
        axis=1
    )


def with_errors(stage: FirstStage, phi: Array, covariance: Array, flat: Array) -> ConditionalMargin:
    """A regression's margin at the coordinates phi, which have this covariance."""
    assert stage.regression is not None
    likelihood = stage.regression.likelihood
    linear, basis = LinearPredictors.of(likelihood, phi), likelihood.basis
    return ParametricMargin(stage.margin.terms, linear, basis @ covariance @ basis.T, flat)
