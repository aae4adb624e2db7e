"""Fitting a joint distribution again under other weights, as the bootstrap does.

Each column keeps its kind and its margin's family. The choice of a family reads a weight as so many
equal rows, and would take a large bootstrap weight for a point mass.

The fit is for inference, not prediction. Shrinkage that lowers the error of a prediction biases a
regression on the imputed values, so the copula is all but the maximum likelihood estimate.
"""

from dataclasses import replace

import numpy as np

from .._latent.boxes.integration import Integrator
from .._latent.copulas.gaussian import GaussianCopula
from .._latent.copulas.protocol import Copula
from .._latent.copulas.recalibrated import RecalibratedCopula, narrow_to_points
from .._latent.copulas.student import make_copula
from .._latent.estimation.correlation import MAX_EM_AXES, row_cost
from .._latent.estimation.em import WeightedBoxes
from .._latent.estimation.levels import Levels, index_levels
from .._latent.estimation.nearest_correlation import nearest_correlation, shrink
from .._latent.estimation.pairwise import fit_pairwise
from .._numerics.optimize import Convergence, Stopping
from .._numerics.tally import tally
from .._reading.frames import Table
from .._runtime import Array
from ..margins._access import is_estimated, refit_margin
from ..margins._base.observations import Observations
from ..margins._bounds import training_bounds
from .codings.protocol import Coding
from .estimation.missingness import correct_margins
from .estimation.training_data import TrainingData
from .estimation.trees import fit_categories
from .estimation.unordered import fit_splits, refit_with_free_axes
from .joint import Joint

# EM's default least gain in total log-likelihood, for each axis and for each pair of axes. It does
# not grow with the rows, as the estimate must be reached to within a part of its standard error.
_AXIS_TOLERANCE, _PAIR_TOLERANCE = 0.02, 0.002
# In place of max_samples="auto". A subsample adds variance between copies, and widens intervals.
MAX_SAMPLES = 100_000


def refit_columns(
    joint: Joint, table: Table, weights: Array, max_samples: float | None, seed: int
) -> TrainingData:
    """The rows under the same families of margins, fitted with these positive weights."""
    codings: dict[int, Coding] = dict(enumerate(joint.codings))
    levels: list[Levels] = []
    for j in joint.with_role("ordered"):
        values, totals, codes = tally(table.column(j), weights)
        data = Observations(values, values, totals)
        if values.size:
            codings[j] = codings[j].with_margin(refit_margin(codings[j].margin, data))
        bounds = training_bounds(codings[j].margin, data, weights.sum())
        levels.append(index_levels(*bounds, codes, weights))
    if unordered := {j: coding.column for j, coding in joint.categories.items()}:
        codings |= fit_categories(table, weights, unordered, levels)
    copula = GaussianCopula(np.eye(sum(coding.n_axes for coding in codings.values())))
    integrator = Integrator(joint.integrator.method, seed, rough=True)
    joint = Joint(tuple(codings.values()), copula, joint.from_frame, seed, integrator=integrator)
    return TrainingData(table, weights, joint, levels, max_samples)


def fit_unshrunk(data: TrainingData, df: float, stopping: Stopping) -> tuple[Joint, Convergence]:
    """Fit a Gaussian or Student copula. A Gaussian one also corrects every incomplete column.

    With d axes and n rows, the prior holds d^2 / n rows. Its bias falls faster than a standard
    error as n grows, and it keeps the matrix of a short, wide table well conditioned.
    """
    joint, (lower, upper, weights) = data.joint, data.subsample(row_cost(df))
    rows, n_axes = WeightedBoxes(*narrow_to_points(lower, upper), weights), joint.axes[-1].stop
    n_prior, correlation = n_axes**2 / weights.sum(), np.eye(len(data.levels))
    if len(data.levels) > 1:
        pairs = fit_pairwise(data.levels, data.weights, penalised=True, workers=data.workers, df=df)
        nearest = nearest_correlation(pairs.correlation, pairs.std_error)
        correlation = shrink(nearest, n_prior / (n_prior + weights.sum()))
    latent, convergence = fit_splits(data, rows, correlation, stopping)
    copula: Copula = make_copula(latent.correlation, df)

    incomplete = [j for j in range(len(joint.codings)) if _is_incomplete(data, j)]
    if incomplete and 1 < n_axes <= MAX_EM_AXES:
        free = [
            j
            for j in incomplete
            if j in joint.categories or (df == np.inf and is_estimated(joint.margins[j]))
        ]
        least_gain = n_axes * (_AXIS_TOLERANCE + _PAIR_TOLERANCE * (n_axes - 1) / 2)
        stopping = stopping._replace(tol=stopping.tolerance(least_gain / weights.sum()))
        latent, by_em = refit_with_free_axes(data, rows, latent, free, stopping, n_prior, df)
        joint, convergence = correct_margins(joint, latent, free), convergence.followed_by(by_em)
        copula = make_copula(latent.correlation, df)
        if ordered := [j for j in free if j not in joint.categories]:
            lower, upper = ((bound - latent.mean) / latent.scale for bound in rows[:2])
            gaussian = GaussianCopula(latent.correlation, joint.integrator)
            axes = joint.first_axes(ordered)
            copula = RecalibratedCopula.fit(gaussian, lower, upper, weights, axes)
    return replace(joint.with_copula(copula), contaminated=True), convergence


def _is_incomplete(data: TrainingData, j: int) -> bool:
    """Whether the column varies, and has a missing value."""
    varies = data.joint.codings[j].n_axes > 0 and j not in data.constant_columns
    return varies and bool(np.isnan(data.table.column(j)).any())
