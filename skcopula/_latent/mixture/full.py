"""Components with full covariance matrices, which the engine for one normal integrates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._runtime import Array, chunks, kernel, stored
from ..boxes.conditionals import MAX_COMPONENTS, condition_rows
from ..boxes.conditioning import cell_kinds, condition
from ..boxes.ep import sites as ep
from ..boxes.ep.sweep import NOT_BY_ROW, ROUGH_SWEEPS, FullSums, full_e_step
from ..boxes.integration import Integrator, Workspace, rows_of, run_ep
from ..boxes.normal_mixtures import NormalMixtures
from ..boxes.probability import integrate_rows
from ..boxes.sampling import sample_boxes
from .components import Components

_AT_ONCE = 32  # components, whose lanes then stay in the fastest cache
_MAX_CELLS = 100_000  # of pairs of a component and a row, at a time


@stored("means covariances", alias="Full")
@dataclass(frozen=True, eq=False)
class FullComponents(Components):
    """K ``Components`` with any covariance. They use EP, unless the method is "qmc"."""

    means: Array  # (K, d)
    covariances: Array  # (K, d, d)

    @property
    def rank(self) -> None:
        """It has no limit."""

    def sds(self) -> Array:
        """The standard deviations."""
        return np.sqrt(np.einsum("kjj->kj", self.covariances))

    def pooled(self, weights: Array) -> Array:
        """The weighted sum of the covariance matrices."""
        return np.tensordot(weights, self.covariances, 1)

    def subset(self, axes: list[int]) -> Self:
        """The same normals, on some axes."""
        return type(self)(self.means.take(axes, 1), self.covariances.take(axes, 1).take(axes, 2))

    def take(self, which: Array) -> Self:
        """Some of the normals."""
        return type(self)(self.means[which], self.covariances[which])

    def joined(self, others: Sequence[Self]) -> Self:
        """These normals, and then others."""
        parts = ((group.means, group.covariances) for group in (self, *others))
        return type(self)(*map(np.concatenate, zip(*parts, strict=True)))

    def log_probabilities(
        self, lower: Array, upper: Array, needed: Array, integrator: Integrator
    ) -> Array:
        """Log P(box | component), for the pairs that are ``needed``."""
        work, out = self._workspace(integrator, 2), np.full(needed.shape, -np.inf)
        kinds, pairs = cell_kinds(lower, upper), np.nonzero(needed.T)
        for part in chunks(pairs[0].size, _MAX_CELLS // lower.shape[1]):
            which, rows = pairs[0][part], pairs[1][part]
            log_p = np.empty(rows.size)
            integrate_rows(*self._centred(which, rows, lower, upper, kinds), work, log_p)
            out[rows, which] = log_p
        return out

    def rough_log_probabilities(
        self, lower: Array, upper: Array, needed: Array, integrator: Integrator
    ) -> Array:
        """As the fit finds them: several times faster, and good to about 0.01."""
        if integrator.method == "qmc":
            return self.log_probabilities(lower, upper, needed, integrator)
        parts, no_weights, no_sums = [], np.zeros(len(lower)), FullSums.zeros(0, 0)
        for part in chunks(len(self.means), _AT_ONCE):
            parts.append(log_joint := np.where(needed[:, part], 0.0, -np.inf))
            normals = self.means[part], self.covariances[part], np.zeros(log_joint.shape[1])
            full_e_step(
                *normals,
                lower,
                upper,
                no_weights,
                log_joint,
                1.0,
                no_sums,
                NOT_BY_ROW,
                ROUGH_SWEEPS,
            )
        return np.hstack(parts)

    def latent_conditionals(
        self, lower: Array, upper: Array, wanted: Array, resp: Array, integrator: Integrator
    ) -> NormalMixtures:
        """For each ``wanted`` missing cell: its normals, weighted by ``resp``."""
        kinds, (which, rows) = cell_kinds(lower, upper, wanted), np.nonzero(resp.T)
        pairs, axes = np.nonzero(wanted[rows])
        max_components = MAX_COMPONENTS if integrator.method == "qmc" else 3
        out = NormalMixtures(
            np.zeros(pairs.size + 1, dtype=np.int64), np.empty((pairs.size * max_components, 3))
        )
        work = self._workspace(integrator, 0)
        condition_rows(*self._centred(which, rows, lower, upper, kinds), work, out)
        sizes, normals = np.diff(out.starts), out.components[: out.starts[-1]]
        normals[:, 0] *= np.repeat(resp[rows, which][pairs], sizes)
        normals[:, 1] += np.repeat(self.means[which[pairs], axes], sizes)
        cells = (np.cumsum(wanted) - 1).reshape(wanted.shape)[rows[pairs], axes]
        return out.merge(cells, int(wanted.sum()))

    def cavities(self, k: int, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Under component k, each cell's mean and sd given the rest of its row."""
        centres, sds = np.zeros(lower.shape), np.ones(lower.shape)
        low, high = lower - self.means[k], upper - self.means[k]
        kinds, work = cell_kinds(lower, upper, True), self._workspace(Integrator())
        _cavities(self.covariances[k], low, high, kinds, work, centres, sds)
        return centres + self.means[k], sds

    def sample(self, k: int, count: int, rng: np.random.Generator) -> Array:
        """Draws from component k."""
        noise = rng.standard_normal((count, self.means.shape[1]))
        return self.means[k] + noise @ np.linalg.cholesky(self.covariances[k]).T

    def sample_boxes(
        self, k: int, lower: Array, upper: Array, which: Array, states: Array
    ) -> Array:
        """Its draws inside the boxes listed in ``which``."""
        mean, matrix = self.means[k], np.array(self.covariances[k])
        return mean + sample_boxes(matrix, lower - mean, upper - mean, which, states, Integrator())

    def _centred(
        self, which: Array, rows: Array, lower: Array, upper: Array, kinds: Array
    ) -> tuple[Array, Array, Array, Array, Array]:
        """The engine's arguments for pairs of a component and a row."""
        low, high, row_kinds = rows_of((lower, upper, kinds), rows)
        means = self.means.take(which, axis=0)
        low -= means
        high -= means
        return self.covariances, np.ascontiguousarray(which), low, high, row_kinds

    def _workspace(self, integrator: Integrator, exact_limit: int = 0) -> Workspace:
        work = integrator.workspace(self.means.shape[1])
        if integrator.method == "qmc":
            return work
        return work._replace(exact_limit=min(exact_limit, work.exact_limit), qmc_limit=0)


@kernel
def _cavities(
    covariance: Array,
    lower: Array,
    upper: Array,
    kinds: Array,
    work: Workspace,
    centres: Array,
    sds: Array,
) -> None:
    row = work.row
    for r in range(lower.shape[0]):
        _, k, n = condition(covariance, lower[r], upper[r], kinds[r], row)
        run_ep(work, k, n)
        for i in range(n):
            centre, variance = ep.cavity(i, work.cov, work.mean, work.sites)
            centres[r, row.columns[i]] = row.centre[i] + centre
            sds[r, row.columns[i]] = math.sqrt(variance)
