"""EM for latent classes (Goodman, 1974), in which the axes are independent given the class.

Within a class, an axis is a normal cut at the margin's thresholds. The E-step gives expected counts
of every level in every class, and the prior adds pseudo-counts to those. A row lists only its
levels that are not the commonest, so a sparse table is cheap.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ..._numerics.optimize import Convergence
from ..._runtime import Array, kernel, stop_if_abandoned, summing_kernel
from ..boxes.ep.half_lines import interval_moments
from ..boxes.probability import cell_moments
from .factors import FactorComponents
from .levels import LevelTable
from .members import Member, WeightedSubsample
from .responsibilities import exponentiate

# The prior gives each class pseudo-rows with the table's level frequencies, and a little of every
# level. An axis with a variance to estimate needs more of them than a binary one.
_POLYTOMOUS_ROWS, _BINARY_ROWS, _LEVEL_PSEUDO_COUNT = 2.0, 1.0, 0.03
_STEPS, _MULTISTART_STEPS, _N_INIT, _TOLERANCE = 25, 250, 4, 2e-5
_MIN_SD, _MAX_SD = 0.1, 3.0


class LatentClasses(NamedTuple):
    """The parameters of K latent classes on d axes, during EM."""

    weights: Array  # (K,): the mixing weights
    means: Array  # (d, K)
    sds: Array  # (d, K)
    log_likelihood: float = -np.inf  # the mean per row, at the latest E-step
    convergence: Convergence = Convergence(0)

    @classmethod
    def of(cls, member: Member) -> "LatentClasses":
        """Those of a member."""
        means, sds = member.components.means.T.copy(), member.components.sds().T.copy()
        return cls(member.weights, means, sds, convergence=member.convergence)

    def as_member(self) -> Member:
        """As components with no factor."""
        no_loadings = np.empty((self.weights.size, 0, len(self.means)))
        return Member(
            self.weights,
            FactorComponents(self.means.T.copy(), no_loadings, self.sds.T.copy() ** 2),
            self.convergence,
        )


@dataclass(frozen=True)
class ClassFamily:
    """The ``ComponentFamily`` of latent classes."""

    levels: LevelTable
    max_iter: int
    rank = 0

    def fit(self, subsample: WeightedSubsample, count: int, seed: int, multistart: bool) -> Member:
        """Run EM briefly. With ``multistart``, take the best of several runs much further."""
        rng = np.random.default_rng(seed)
        rows = (self.levels.indicators[subsample.rows], subsample.weights)
        starts = (self._start(*rows, count, rng) for _ in range(_N_INIT if multistart else 1))
        runs = (self._run(*rows, start, _STEPS) for start in starts)
        best = max(runs, key=lambda run: run.log_likelihood)
        return (self._run(*rows, best, _MULTISTART_STEPS) if multistart else best).as_member()

    def other_fits(self, subsample: WeightedSubsample, count: int, seed: int) -> list[Member]:
        """None, since classes differ in their means alone."""
        return []

    def warm_start(self, member: Member, subsample: WeightedSubsample) -> Member:
        """Go on from an earlier fit, which may have been to other rows."""
        indicators, start = self.levels.indicators[subsample.rows], LatentClasses.of(member)
        return self._run(indicators, subsample.weights, start, _STEPS).as_member()

    def log_joint_ratios(self, member: Member, rows: Array) -> Array:
        """log(pi_k P(box | class k) / P(box | independence)), of shape (n_rows, K)."""
        log_marginals = cell_moments(self.levels.lower, self.levels.upper)[0]
        logs = self._moments(LatentClasses.of(member))[0] - log_marginals[:, None]
        return self.levels.row_sums(logs, rows) + np.log(member.weights)

    def _start(
        self, indicators: sparse.csr_array, weights: Array, count: int, rng: np.random.Generator
    ) -> LatentClasses:
        """Each class lies halfway between one row and the whole table."""
        seeds = np.argsort(rng.exponential(size=weights.size) / np.sqrt(weights))
        seed_rows = indicators[np.resize(seeds, count)].T.toarray().astype(float)
        counts = self.levels.completed(seed_rows, np.ones(count))
        jitter = rng.uniform(0.8, 1.25, counts.shape)
        counts += self._level_frequencies(indicators, weights) * jitter
        shape = self.levels.firsts.size, count
        classes = LatentClasses(np.full(count, 1 / count), np.zeros(shape), np.ones(shape))
        for _ in range(2):
            classes = self._m_step(classes, self._moments(classes), counts)
        return classes

    def _run(
        self, indicators: sparse.csr_array, weights: Array, classes: LatentClasses, steps: int
    ) -> LatentClasses:
        frequencies = self._level_frequencies(indicators, weights)
        n_iter, is_cut_short = classes.convergence.n_iter, False
        for _ in range(steps):
            if is_cut_short := n_iter >= self.max_iter:
                break
            n_iter += 1
            stop_if_abandoned()
            moments, before = self._moments(classes), classes.log_likelihood
            base, added = self.levels.relative(moments[0])
            counts = np.zeros((len(added) + 1, base.size))
            base += np.log(classes.weights)
            total = _e_step(indicators.indptr, indicators.indices, weights, base, added, counts)
            log_likelihood = total / weights.sum()
            classes = classes._replace(
                weights=(counts[-1] + 0.5) / (counts[-1] + 0.5).sum(), log_likelihood=log_likelihood
            )
            counts = self.levels.completed(counts[:-1], counts[-1])
            counts += self._pseudo_counts(frequencies, counts)
            classes = self._m_step(classes, moments, counts)
            if abs(log_likelihood - before) < _TOLERANCE:
                break
        return classes._replace(convergence=Convergence(n_iter, not is_cut_short))

    def _pseudo_counts(self, frequencies: Array, counts: Array) -> Array:
        """The prior's counts, of shape (n_levels, K).

        On binary axes, the odds of each rarer level are scaled by the class's observed over
        expected count of such levels. Otherwise a small class of heavy buyers would shrink to
        average ones.
        """
        table, binary = self.levels, ~self.levels.polytomous()
        observed = table.observed()[:, None]
        rare = (binary[table.axes] & (frequencies[:, 0] < 0.5))[:, None] & observed
        n_observed = table.axis_indicators @ (counts * observed)
        expected = (rare * frequencies * n_observed[table.axes]).sum(axis=0)
        relative_rate = ((rare * counts).sum(axis=0) + 1) / (expected + 1)
        odds = frequencies * np.where(rare, relative_rate, 1.0)
        total_odds = table.axis_indicators @ odds + 1e-300
        rows = np.where(binary, _BINARY_ROWS, _POLYTOMOUS_ROWS)[:, None] / total_odds
        return odds * rows[table.axes] + _LEVEL_PSEUDO_COUNT

    def _moments(self, classes: LatentClasses) -> Array:
        table = self.levels
        return _level_moments(table.lower, table.upper, table.axes, classes.means, classes.sds)

    def _m_step(self, classes: LatentClasses, moments: Array, counts: Array) -> LatentClasses:
        """A binary axis has the probit's closed form. Any other takes a Newton step."""
        lower, upper, _, axes, firsts, _, by_axis = self.levels
        is_upper_half = np.isfinite(lower) & np.isinf(upper)
        is_lower_half = np.isinf(lower) & np.isfinite(upper)
        above, below = (
            by_axis @ (counts * side[:, None]) + 1e-9 for side in (is_upper_half, is_lower_half)
        )
        cuts = np.add.reduceat(np.where(is_upper_half, lower, 0.0), firsts)[:, None]
        ends = np.add.reduceat(np.where(is_lower_half, upper, 0.0), firsts)[:, None]
        polytomous = self.levels.polytomous()[:, None]
        has_both_halves = (by_axis @ is_upper_half == 1) & (by_axis @ is_lower_half == 1)
        binary = has_both_halves[:, None] & (cuts == ends) & ~polytomous
        means = cuts + special.ndtri(above / (above + below))
        if binary.all():
            return classes._replace(means=means)
        _, gradients, informations = moments
        information = by_axis @ (counts * informations) + 1e-9
        step = by_axis @ (counts * gradients) / information
        ratio = by_axis @ (counts * (gradients - step[axes] * informations) ** 2) / information
        sds = np.clip(classes.sds * np.sqrt(np.clip(ratio, 0.25, 4)), _MIN_SD, _MAX_SD)
        newton_means = np.clip(classes.means + classes.sds * np.clip(step, -2, 2), -8, 8)
        return classes._replace(
            means=np.where(binary, means, newton_means), sds=np.where(polytomous, sds, 1.0)
        )

    def _level_frequencies(self, indicators: sparse.csr_array, weights: Array) -> Array:
        """Each level's smoothed frequency among its axis's observed cells: (n_levels, 1)."""
        table = self.levels
        totals = table.completed((weights @ indicators)[:, None], np.array([weights.sum()]))
        totals += 0.5 / np.bincount(table.axes)[table.axes, None]
        totals *= table.observed()[:, None]
        return totals / ((table.axis_indicators @ totals)[table.axes] + 1e-300)


@summing_kernel
def _e_step(
    starts: Array,
    levels: Array,
    weights: Array,
    base: Array,
    log_level_ratios: Array,
    counts: Array,
) -> float:
    """Add each row's weighted responsibilities to the ``counts`` of its levels.

    Row r holds ``levels[starts[r]:starts[r + 1]]``. Its log joint probabilities are ``base`` (K,)
    plus those rows of ``log_level_ratios`` (n_levels, K). ``counts`` has one more row, which
    receives the class sizes. Returns the total log-likelihood.
    """
    count, last, total = base.size, counts.shape[0] - 1, 0.0
    log_joint = np.empty(count)
    for r in range(weights.size):
        for k in range(count):
            log_joint[k] = base[k]
        for at in range(starts[r], starts[r + 1]):
            level = np.uint64(levels[at])
            for k in range(count):
                log_joint[k] += log_level_ratios[level, k]
        peak, mass = exponentiate(log_joint)
        total += weights[r] * (peak + math.log(mass))
        scale = weights[r] / mass
        for k in range(count):
            counts[last, k] += scale * log_joint[k]
        for at in range(starts[r], starts[r + 1]):
            level = np.uint64(levels[at])
            for k in range(count):
                counts[level, k] += scale * log_joint[k]
    return total


@kernel
def _level_moments(lower: Array, upper: Array, axes: Array, means: Array, sds: Array) -> Array:
    """``interval_moments`` of each level in each class, with shape (3, n_levels, K)."""
    out = np.empty((3, axes.size, means.shape[1]))
    for i, j in enumerate(axes):
        for k in range(means.shape[1]):
            scale = 1.0 / sds[j, k]
            low, high = (lower[i] - means[j, k]) * scale, (upper[i] - means[j, k]) * scale
            out[0, i, k], out[1, i, k], out[2, i, k] = interval_moments(low, high)
            if lower[i] == upper[i]:
                out[0, i, k] += math.log(scale)
    return out
