"""Which method integrates which box, and the scratch space that the row kernels share."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._numerics.tally import distinct_rows
from ..._runtime import Array, Workers, chunks, inner_kernel
from .conditioning import INTERVAL, ConditionedRow
from .ep import sites as ep
from .qmc import MAX_POINTS, CubatureRules, make_rules
from .tilting import TiltedProposal

METHODS = ("auto", "ep", "qmc")
_MAX_QMC_DIMENSIONS = 6
_EP_TOLERANCE, _ROUGH_EP_TOLERANCE = 1e-5, 3e-3


class Workspace(NamedTuple):
    """Arrays that one task reuses from row to row, and the limits that choose its method.

    Up to ``exact_limit`` intervals are integrated by quadrature. Up to ``qmc_limit`` go to
    quasi-Monte Carlo (QMC), unless the error estimate of expectation propagation (EP) is small. The
    rest go to EP.
    """

    row: ConditionedRow
    cov: Array  # (d, d): the covariance of the axes within the box
    mean: Array  # (d,): their mean, less ``row.centre``
    sites: Array  # (ep.N_SITE_ROWS, d): EP's site parameters
    proposal: TiltedProposal
    rules: CubatureRules
    points: Array  # (MAX_POINTS, most QMC dimensions): standardised integration points
    weights: Array  # (MAX_POINTS,): their normalised importance weights
    exact_limit: int
    qmc_limit: int
    ep_allowance: float  # multiplies the error up to which EP replaces QMC: 1, or 0 for never
    thorough: bool  # as in ``Integrator``
    rough: bool


@dataclass(frozen=True)
class Integrator:
    """How boxes are integrated, and by how many workers.

    A ``thorough`` one predicts with none of the short cuts that can move a probability by 1e-5 or
    more. Models from files of format 1 use it, so that their answers stay as they were. A
    ``rough`` one stops EP and Metropolis chains early, for fits whose sampling error is far larger.
    """

    method: str = "auto"
    seed: int = 0
    workers: Workers = Workers()  # noqa: RUF009 (immutable)
    thorough: bool = False
    rough: bool = False

    def workspace(self, size: int) -> Workspace:
        """Scratch space for rows of ``size`` columns."""
        exact_limit = 1 if self.method == "ep" else 2
        qmc_limit = {"auto": _MAX_QMC_DIMENSIONS, "ep": 0, "qmc": size}[self.method]
        width = max(qmc_limit, _MAX_QMC_DIMENSIONS)
        return Workspace(
            ConditionedRow.allocate(size),
            np.empty((size, size)),
            np.empty(size),
            np.empty((ep.N_SITE_ROWS, size)),
            TiltedProposal.allocate(size),
            make_rules(width, self.seed),
            np.empty((MAX_POINTS, width)),
            np.empty(MAX_POINTS),
            exact_limit,
            qmc_limit,
            float(self.method == "auto"),
            self.thorough,
            self.rough,
        )

    def batches(self, kinds: Array, repeats: float = 1.0) -> list[Array]:
        """Split the rows into tasks of a fraction of a second, with like rows side by side."""
        order = np.argsort(distinct_rows(kinds)[1], kind="stable")
        k = np.count_nonzero(kinds == INTERVAL, axis=1).max(initial=0)
        per_axis = 5 if self.method == "ep" else 100
        microseconds = 2 + per_axis * min(k, 3) + 2e-3 * k**3 + 1e-4 * kinds.shape[1] ** 3
        if self.method == "qmc":
            microseconds += 1000 * k
        return [order[part] for part in chunks(order.size, int(1e5 / (microseconds * repeats)))]


def rows_of(arrays: tuple[Array, ...], rows: Array) -> list[Array]:
    """These rows of each array. ``take`` copies short rows several times sooner than indexing."""
    return [array.take(rows, axis=0) for array in arrays]


@inner_kernel
def run_ep(work: Workspace, k: int, n: int) -> float:
    """Run EP on the conditioned row, and return its uncorrected log probability."""
    row = work.row
    ep.start(row.prior, n, work.cov, work.mean, work.sites)
    tolerance = _ROUGH_EP_TOLERANCE if work.rough else _EP_TOLERANCE
    log_det = ep.converge(row.a, row.b, k, n, work.cov, work.mean, work.sites, tolerance)
    return 0.5 * log_det + ep.finish(row.a, row.b, k, work.cov, work.mean, work.sites)
