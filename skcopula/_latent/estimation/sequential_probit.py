"""The sequential probit, which ties the splits of category trees to the other axes.

Split s has the latent value Z_s = a_s + b_s' Z_ordered + c_s' e_earlier + e_s, where the errors e
are independent N(0, 1), and e_earlier are those of earlier trees. Any coefficients give a valid
correlation matrix. They maximise the rows' joint likelihood, by EP, under a hierarchical prior.

A split is observed only on one side of its parent, so pairwise estimates of its correlations are
biased, and EM converges slowly on one that few rows pass.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._numerics.optimize import Convergence, Stopping
from ..._runtime import Array, Workers, chunks
from ..boxes.ep.derivatives import box_derivatives
from .em import SLOW_REMEDY, WeightedBoxes
from .hierarchical_prior import HierarchicalPrior, Information
from .nearest_correlation import to_correlation

# The damping adapts. A constant one takes half again as long where a category repeats a column.
_LEAST_DAMPING, _FIRST_DAMPING, _MOST_DAMPING = 0.05, 0.3, 3.0
_TASK_CELLS = 200_000
_MEMORY, _PRIOR_UPDATES = 8, 8
_INFORMATION_EVERY = 4  # steps, once the prior is fixed. It costs as much as the gradient
_TOLERANCE = 2e-5  # the default least gain of an iteration, for each row and axis
_DENSE, _MOST_DENSE_CELLS = 64, 20_000_000


class Evaluation(NamedTuple):
    """The log-likelihood, its gradient in the coefficients, and each split's information."""

    value: float
    gradient: Array
    information: Information


@dataclass
class SplitLikelihood:
    """``rows`` has the ordered axes, and then the splits, with their cuts moved to 0.

    Coefficients have shape (n_splits, 1 + n_axes), with the intercept first.
    """

    ordered_correlation: Array
    rows: WeightedBoxes
    workers: Workers

    def covariance(self, coefs: Array) -> tuple[Array, Array]:
        """That of all axes, and that of the regressors with the axes."""
        loadings = np.eye(coefs.shape[1] - 1)
        loadings[len(self.ordered_correlation) :] += coefs[:, 1:]
        cross_covariance = (
            linalg.block_diag(self.ordered_correlation, np.eye(len(coefs))) @ loadings.T
        )
        return loadings @ cross_covariance, cross_covariance

    def __call__(self, coefs: Array, dense: bool = True) -> Evaluation:
        """Unless it is ``dense``, the information has its diagonal alone."""
        size = _n_dense(len(self.ordered_correlation), len(coefs)) if dense else 0
        covariance, cross_covariance = self.covariance(coefs)
        mean, sd = (
            np.append(np.zeros(len(self.ordered_correlation)), coefs[:, 0]),
            np.sqrt(np.diag(covariance)),
        )
        common = (
            to_correlation(covariance),
            mean,
            sd,
            cross_covariance,
            len(self.ordered_correlation),
            size,
        )
        parts = chunks(self.rows.weights.size, min(_TASK_CELLS // sd.size, 1000))
        value, gradient = 0.0, np.zeros_like(coefs)
        information = Information(np.zeros((len(coefs), size, size)), np.zeros_like(coefs))
        for group in chunks(len(parts), 8):  # a few at a time, as each returns large arrays
            tasks = [
                (*common, WeightedBoxes(*(part[rows] for part in self.rows)))
                for rows in parts[group]
            ]
            for evaluation in self.workers.quiet().map(_evaluate, tasks, "rows"):
                value, gradient = value + evaluation.value, gradient + evaluation.gradient
                for total, piece in zip(information, evaluation.information, strict=True):
                    total += piece
        return Evaluation(value, gradient, information)


def fit_sequential_probit(
    likelihood: SplitLikelihood, sizes: Sequence[int], cuts: Array, stopping: Stopping
) -> tuple[Array, Array, Convergence]:
    """The correlations of all axes and the splits' cuts, for trees with these numbers of splits.

    The search is L-BFGS, from independence at ``cuts``, scaled by each split's information.
    """
    prior = HierarchicalPrior.for_trees(len(likelihood.ordered_correlation), sizes)
    coefs = np.zeros(prior.variance.shape)
    coefs[:, 0] = -cuts
    current, n_rows = likelihood(coefs), likelihood.rows.weights.sum()
    lower, upper, weights = likelihood.rows
    # A point leaves no variance in its regressor, so it needs no damping.
    damping, interval_share = _FIRST_DAMPING, np.append(0, weights @ (lower < upper) / n_rows)
    history: list[tuple[Array, Array]] = []
    # Capped, since a rare level's gain does not grow with the number of other rows.
    tolerance = stopping.tolerance(_TOLERANCE * lower.shape[1]) * np.minimum(n_rows, 20_000)
    converged = True
    for step in likelihood.workers.progress(range(stopping.max_iter), None, "splits"):
        if current.information.dense.size:
            information = current.information
        damped = information.damped(damping * interval_share)
        if step < _PRIOR_UPDATES:
            prior = prior.adapted(coefs, current.gradient, information, damped)
        posterior_gradient = prior.gradient(coefs, current.gradient)
        move = _direction(posterior_gradient, history, prior, damped)
        damping /= 1.5
        renews_information = step < _PRIOR_UPDATES or step % _INFORMATION_EVERY == 0
        for _ in range(6):
            candidate = likelihood(coefs + move, renews_information)
            gain = (
                candidate.value - prior.penalty(coefs + move) - current.value + prior.penalty(coefs)
            )
            if gain > 0:
                break
            move, damping = move / 3, damping * 4
        else:
            break
        damping = min(max(damping, _LEAST_DAMPING), _MOST_DAMPING)
        history = [*history[1 - _MEMORY :], (move, current.gradient - candidate.gradient)]
        coefs, current = coefs + move, candidate
        if max(gain, np.vdot(posterior_gradient, move)) < tolerance:
            break
    else:
        converged = False
    convergence = Convergence(step + 1, converged)
    convergence.reported("The fit of the unordered columns", SLOW_REMEDY)
    covariance = likelihood.covariance(coefs)[0]
    cuts = -coefs[:, 0] / np.sqrt(np.diag(covariance)[-len(coefs) :])
    return to_correlation(covariance), cuts, convergence


def _direction(
    gradient: Array,
    history: list[tuple[Array, Array]],
    prior: HierarchicalPrior,
    information: Information,
) -> Array:
    # The history leaves out the prior, which changes from step to step.
    steps = [(move, prior.gradient(-move, change)) for move, change in history]
    pairs = [
        (move, change, product) for move, change in steps if (product := np.vdot(move, change)) > 0
    ]
    lengths = []
    for move, change, overlap in pairs[::-1]:
        lengths.append(np.vdot(move, gradient) / overlap)
        gradient = gradient - lengths[-1] * change
    direction = prior.solve(information, gradient)[0]
    for (move, change, overlap), length in zip(pairs, lengths[::-1], strict=True):
        direction += (length - np.vdot(change, direction) / overlap) * move
    return direction


def _n_dense(n_ordered: int, n_splits: int) -> int:
    """The splits' errors are nearly uncorrelated, so only the first few get a full matrix."""
    wanted = min(max(_DENSE, 1 + n_ordered), 1 + n_ordered + n_splits)
    return min(wanted, int(np.sqrt(_MOST_DENSE_CELLS / 8 / n_splits)))


def _evaluate(
    correlation: Array,
    mean: Array,
    sd: Array,
    cross_covariance: Array,
    n_ordered: int,
    n_dense: int,
    rows: WeightedBoxes,
) -> Evaluation:
    lower, upper, weights = rows
    lower, upper = (lower - mean) / sd, (upper - mean) / sd
    derivatives = box_derivatives(correlation, lower, upper, weights)
    splits, scores = slice(n_ordered, None), derivatives.gradient / sd
    # The regressors' conditional means in each row.
    regressors = np.column_stack([np.ones(weights.size), scores @ cross_covariance.T])
    gradient = (scores[:, splits].T * weights) @ regressors
    gradient[:, 1:] -= (
        derivatives.information[splits] / np.outer(sd[splits], sd)
    ) @ cross_covariance.T
    working_weights = (
        np.maximum(derivatives.information_diagonal[:, splits].T, 0)
        * weights
        / sd[splits, None] ** 2
    )
    information = Information.of(regressors, working_weights, n_dense)
    return Evaluation(float(weights @ derivatives.log_probability), gradient, information)
