"""The EM loop for components that need integration: factor analysers and full matrices."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Generic, NamedTuple, TypeVar, cast

import numpy as np

from ..._numerics.optimize import Convergence
from ..._runtime import Array, stop_if_abandoned
from ..boxes.probability import cell_moments
from ..estimation.em import WeightedBoxes
from .components import Components
from .members import Member, WeightedSubsample
from .starts import cluster, cluster_by_direction

_Group = TypeVar("_Group", bound=Components)
_Sums = TypeVar("_Sums")
MIN_RESP = 1e-3  # a component with a smaller responsibility ignores the row
_HARD_STEPS, _MULTISTART_STEPS, _WARM_STEPS = 2, 5, 4
_FULL_STEP_EVERY, _TOLERANCE = 5, 5e-3


class DenseBoxes(NamedTuple):
    """The rows' boxes, and their moments under independence."""

    lower: Array  # (n_rows, n_axes)
    upper: Array  # (n_rows, n_axes)
    scores: Array  # (n_rows, n_axes): E[Z | cell] for a standard normal Z
    log_independent: Array  # (n_rows,): the log probability of the box under N(0, I)
    n_observed: float  # the mean number of observed cells in a row

    @classmethod
    def of(cls, lower: Array, upper: Array) -> "DenseBoxes":
        """Describe some boxes."""
        log_masses, scores, _ = cell_moments(lower, upper)
        n_observed = (np.isfinite(lower) | np.isfinite(upper)).sum() / len(lower)
        return cls(lower, upper, scores.copy(), log_masses.sum(axis=1), n_observed)


@dataclass(frozen=True)
class IntegratedFamily(ABC, Generic[_Group, _Sums]):
    """A ``ComponentFamily``, given its start, its E-step and its M-step."""

    table: DenseBoxes
    max_iter: int
    steps: ClassVar[int]  # the EM iterations of a member that will be averaged

    @abstractmethod
    def start(self, subsample: WeightedSubsample, count: int, seed: int) -> _Group:
        """So many equal components."""

    @abstractmethod
    def e_step(self, group: _Group, weights: Array, rows: WeightedBoxes, log_joint: Array) -> _Sums:
        """Sum the rows' statistics by responsibility, and overwrite ``log_joint``.

        Entries of ``log_joint`` that are -inf are skipped, and stay so.
        """

    @abstractmethod
    def m_step(self, group: _Group, sizes: Array, sums: _Sums) -> _Group:
        """Update the components. ``sizes`` (K,) are their sums of weighted responsibilities."""

    def fit(self, subsample: WeightedSubsample, count: int, seed: int, multistart: bool) -> Member:
        """Fit from a k-means partition."""
        labels = cluster(
            self.table.scores[subsample.rows], subsample.weights, count, seed, multistart
        )
        return self._from_labels(labels, subsample, count, seed, multistart)

    def other_fits(self, subsample: WeightedSubsample, count: int, seed: int) -> list[Member]:
        """One fit from a partition by direction."""
        scores = self.table.scores[subsample.rows]
        labels = cluster_by_direction(scores, subsample.weights, count, seed)
        return [self._from_labels(labels, subsample, count, seed, multistart=True)]

    def _from_labels(
        self, labels: Array, subsample: WeightedSubsample, count: int, seed: int, multistart: bool
    ) -> Member:
        """The first steps keep the hard assignments."""
        log_joint = np.where(labels[:, None] == np.arange(count), 0.0, -np.inf)
        start = Member(np.full(count, 1 / count), self.start(subsample, count, seed))
        steps = range(-_HARD_STEPS, self.steps + _MULTISTART_STEPS * multistart)
        return self._run(start, subsample, log_joint, steps)

    def warm_start(self, member: Member, subsample: WeightedSubsample) -> Member:
        """Go on from an earlier fit, which may have been to other rows."""
        log_joint = np.zeros((subsample.rows.size, member.weights.size))
        return self._run(member, subsample, log_joint, range(_WARM_STEPS))

    def log_joint_ratios(self, member: Member, rows: Array) -> Array:
        """log(pi_k P(box | component k) / P(box | independence)), of shape (n_rows, K)."""
        log_joint = np.zeros((rows.size, member.weights.size))
        group = cast(_Group, member.components)
        unweighted = self._rows(WeightedSubsample.of(rows, np.zeros(rows.size)))
        self.e_step(group, member.weights, unweighted, log_joint)
        return log_joint - self.table.log_independent[rows, None]

    def _rows(self, subsample: WeightedSubsample) -> WeightedBoxes:
        return WeightedBoxes(
            self.table.lower[subsample.rows], self.table.upper[subsample.rows], subsample.weights
        )

    def _run(
        self, member: Member, subsample: WeightedSubsample, log_joint: Array, steps: range
    ) -> Member:
        """Sparse EM: a row skips components of negligible responsibility, but for every few steps.

        Negative ``steps`` keep the hard assignments in ``log_joint``, and are not counted.
        """
        weights, group = member.weights, cast(_Group, member.components)
        rows, before = self._rows(subsample), -np.inf
        n_iter, is_cut_short = member.convergence.n_iter if steps.start == 0 else 0, False
        for step in steps:
            if is_cut_short := n_iter >= self.max_iter:
                break
            n_iter += step >= 0
            stop_if_abandoned()
            if step % _FULL_STEP_EVERY == 0:
                log_joint = np.maximum(log_joint, -1e300)
            sums, peaks = self.e_step(group, weights, rows, log_joint), log_joint.max(axis=1)
            log_joint[log_joint <= peaks[:, None] + np.log(MIN_RESP)] = -np.inf
            resp = np.exp(log_joint - peaks[:, None])
            sizes = (rows.weights / (totals := resp.sum(axis=1))) @ resp
            group, weights = self.m_step(group, sizes, sums), (sizes + 0.5) / (sizes + 0.5).sum()
            if step % _FULL_STEP_EVERY == _FULL_STEP_EVERY - 1:
                log_likelihood = np.average(peaks + np.log(totals), weights=rows.weights)
                if abs(log_likelihood - before) < _TOLERANCE:
                    break
                before = log_likelihood
        return Member(weights, group, Convergence(n_iter, not is_cut_short))


def transposed(matrices: Array) -> Array:
    """Each of a stack of matrices, transposed."""
    return matrices.swapaxes(-1, -2)
