"""EM for a mixture of normals with full covariance matrices, on boxes."""

from dataclasses import dataclass

import numpy as np

from ..._runtime import Array
from ..boxes.ep.sweep import NOT_BY_ROW, ROUGH_SWEEPS, FullSums, full_e_step
from ..estimation.em import WeightedBoxes
from ..estimation.nearest_correlation import shrink
from .em import MIN_RESP, IntegratedFamily, transposed
from .full import FullComponents
from .members import Member, WeightedSubsample

# The prior gives each matrix pseudo-rows of the pooled within-component covariance. That is shrunk
# a little toward the single copula's matrix, which sets the scale of binary axes, and toward its
# diagonal.
_ROWS_PER_AXIS, _GLOBAL_WEIGHT, _DIAGONAL_WEIGHT = 0.3, 0.05, 0.03


def one_component(correlation: Array) -> Member:
    """A Gaussian copula, as a member."""
    return Member(
        np.ones(1), FullComponents(np.zeros((1, len(correlation))), np.array([correlation]))
    )


@dataclass(frozen=True)
class FullFamily(IntegratedFamily[FullComponents, FullSums]):
    """``correlation`` is that of one Gaussian copula, fitted to the rows that this learns from."""

    correlation: Array
    rank = None
    steps = 10

    def start(self, subsample: WeightedSubsample, count: int, seed: int) -> FullComponents:
        """Copies of the one copula."""
        means = np.zeros((count, len(self.correlation)))
        return FullComponents(means, np.tile(self.correlation, (count, 1, 1)))

    def e_step(
        self, group: FullComponents, weights: Array, rows: WeightedBoxes, log_joint: Array
    ) -> FullSums:
        """Sum the rows' gradients and information."""
        sums = FullSums.zeros(*group.means.shape)
        full_e_step(
            group.means,
            group.covariances,
            np.log(weights),
            *rows,
            log_joint,
            MIN_RESP,
            sums,
            NOT_BY_ROW,
            ROUGH_SWEEPS,
        )
        return sums

    def m_step(self, group: FullComponents, sizes: Array, sums: FullSums) -> FullComponents:
        """A Newton step in the means, where EM is slow, and EM's step in the matrices."""
        old, eye, n = group.covariances, np.eye(len(self.correlation)), sizes[:, None, None] + 1e-9
        _, outer, information = sums.completed()
        prior = np.linalg.inv(shrink(self.correlation, 0.05))  # a mean varies as a row does
        step = np.linalg.solve(
            information + prior, (sums.gradient - group.means @ prior)[..., None]
        )
        gradient_change = information @ step
        cross = (sums.gradient[..., None] - gradient_change / 2) * transposed(gradient_change) / n
        scatter = n * old + old @ (outer - cross - transposed(cross) - information) @ old
        scatter = (scatter + transposed(scatter)) / 2
        pooled = scatter.sum(axis=0) / n.sum()
        pooled += _GLOBAL_WEIGHT * (self.correlation - pooled)
        pooled = pooled * np.where(eye, 1, 1 - _DIAGONAL_WEIGHT)
        rows = _ROWS_PER_AXIS * len(eye) + 1
        return FullComponents(
            group.means + step[..., 0], (scatter + rows * pooled) / (n + rows) + 1e-7 * eye
        )
