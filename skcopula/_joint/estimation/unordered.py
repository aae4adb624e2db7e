"""The correlations of the unordered columns' axes, given those of the ordered columns."""

from dataclasses import replace

import numpy as np

from ..._latent.boxes.integration import Integrator
from ..._latent.copulas.student import make_copula
from ..._latent.estimation.em import EM, LatentNormal, WeightedBoxes
from ..._latent.estimation.prior import InverseWishartPrior
from ..._latent.estimation.sequential_probit import SplitLikelihood, fit_sequential_probit
from ..._numerics.optimize import Convergence, Stopping
from ..._runtime import Array
from ..joint import Joint
from .training_data import TrainingData

_AMPLE_ROWS = 200  # for each axis. With so many, the prior matters to rare levels alone


def with_ordered(whole: Joint, ordered: Joint) -> Joint:
    """The whole table's codings, with everything else from the fit of its ordered columns."""
    fitted = dict(zip(whole.with_role("ordered"), ordered.codings, strict=True))
    codings = tuple(fitted.get(j, coding) for j, coding in enumerate(whole.codings))
    return replace(ordered, codings=codings)


def fit_splits(
    data: TrainingData, rows: WeightedBoxes, ordered_correlation: Array, stopping: Stopping
) -> tuple[LatentNormal, Convergence]:
    """The correlations of all axes, and the means of the splits' axes, by sequential probit."""
    joint = data.joint
    trees = [joint.axes[j] for j in joint.with_role("category") if joint.codings[j].n_axes]
    if not trees:
        return LatentNormal.standard(ordered_correlation), Convergence()
    splits = np.r_[*trees]
    order = np.concatenate([joint.first_axes(joint.with_role("ordered")), splits]).astype(np.intp)
    lower, upper, weights = rows
    if _AMPLE_ROWS * order.size <= weights.size < data.distinct[0].size:
        # Each sampled row of a rare level is to count in full against the prior.
        weights = weights * max(min(1 / weights.min(), data.weights.sum() / weights.sum()), 1.0)
    cuts = np.zeros(order.size)
    cuts[splits] = np.concatenate([coding.tree.cuts for coding in joint.categories.values()])
    rows = WeightedBoxes((lower - cuts)[:, order], (upper - cuts)[:, order], weights)
    likelihood = SplitLikelihood(ordered_correlation, rows, data.workers)
    sizes = [axes.stop - axes.start for axes in trees]
    correlation, fitted_cuts, convergence = fit_sequential_probit(
        likelihood, sizes, cuts[splits], stopping
    )
    cuts[splits] -= fitted_cuts
    correlation = correlation[np.ix_(*[np.argsort(order)] * 2)]
    return LatentNormal(correlation, cuts, np.ones(order.size)), convergence


def refit_with_free_axes(
    data: TrainingData,
    rows: WeightedBoxes,
    start: LatentNormal,
    positions: list[int],
    stopping: Stopping,
    n_prior: float = 0,
    df: float = np.inf,
) -> tuple[LatentNormal, Convergence]:
    """Go on by EM, with a free mean and scale for the splits and for these ordered columns."""
    joint, n_axes = data.joint, start.mean.size
    ordered = joint.with_role("ordered")
    free, unexplained = np.ones(n_axes, dtype=bool), np.zeros(n_axes)
    free[joint.first_axes(ordered)] = np.isin(ordered, positions)
    unexplained[joint.first_axes(ordered)] = [1 - column.reliability() for column in data.levels]
    integrator = Integrator("ep", workers=data.workers.quiet(), rough=joint.integrator.rough)
    copula = make_copula(start.correlation, df, integrator)
    prior = InverseWishartPrior(float(rows.weights.sum()), unexplained, n_prior)
    latent, _, convergence = EM(copula, rows, prior, free).run(start, stopping, data.workers)
    return latent, convergence
