"""The log probability of a box, by quadrature, quasi-Monte Carlo or expectation propagation."""

import math

import numpy as np

from ..._runtime import Array, inner_kernel, kernel
from .bivariate import rectangle
from .conditioning import ConditionedRow, cell_kinds, condition, matrix_of_row, one_matrix
from .ep import sites as ep
from .integration import Integrator, Workspace, rows_of, run_ep
from .normal import truncated_moments
from .qmc import integrate
from .student_scale import student_log_density, to_student
from .tilting import plan_proposal

TRUSTED_CORRECTION = 5e-3  # below this, corrected EP errs by about 1e-4 or less


def log_probability(
    correlation: Array, lower: Array, upper: Array, integrator: Integrator
) -> Array:
    """For each row, the log density of its points times the probability of its intervals."""
    kinds = cell_kinds(lower, upper)
    batches = integrator.batches(kinds)
    tasks = [(correlation, *rows_of((lower, upper, kinds), rows), integrator) for rows in batches]
    result = np.empty(len(lower))
    for rows, part in zip(batches, integrator.workers.map(_batch, tasks, "rows"), strict=True):
        result[rows] = part
    return result


def cell_moments(lower: Array, upper: Array) -> Array:
    """The log mass (for a point, density), mean and variance of N(0, 1) truncated to each cell.

    The result has shape (3, *lower.shape).
    """
    out = np.empty((3, lower.size))
    _cell_moments(lower.ravel(), upper.ravel(), out)
    return out.reshape(3, *lower.shape)


def marginal_log_masses(lower: Array, upper: Array, df: float) -> Array:
    """Each cell's marginal log mass, or for a point, its log density as a Student value."""
    result, point = cell_moments(lower, upper)[0], lower == upper
    result[point] = student_log_density(to_student(lower[point], df), df)
    return result


def _batch(
    correlation: Array, lower: Array, upper: Array, kinds: Array, integrator: Integrator
) -> Array:
    out, work = np.empty(len(lower)), integrator.workspace(len(correlation))
    integrate_rows(*one_matrix(correlation, len(lower)), lower, upper, kinds, work, out)
    return out


@kernel
def integrate_rows(
    covariances: Array,
    which: Array,
    lower: Array,
    upper: Array,
    kinds: Array,
    work: Workspace,
    out: Array,
) -> None:
    """Write each row's log probability, under the matrix ``covariances[which[row]]``."""
    row = work.row
    for r in range(out.size):
        covariance = covariances[matrix_of_row(which, r, row)]
        out[r], k, _ = condition(covariance, lower[r], upper[r], kinds[r], row)
        if k <= work.exact_limit:
            out[r] += exact_moments(row, k)[0]
            continue
        log_p = run_ep(work, k, k)
        correction, magnitude = ep.correction(k, work.cov, work.sites)
        log_p += math.log1p(max(correction, -0.5))
        if k <= work.qmc_limit and magnitude >= work.ep_allowance * TRUSTED_CORRECTION:
            plan_proposal(row.prior, row.a, row.b, k, k, work.sites[ep.GRADIENT], work.proposal)
            log_p, _ = integrate(
                row.a, row.b, k, work.proposal, work.rules.sobol, 512, work.points, work.weights
            )
        out[r] += log_p


@inner_kernel
def exact_moments(row: ConditionedRow, k: int) -> tuple[float, float, float, float, float, float]:
    """For up to two intervals: the log probability, two means, two variances and the covariance."""
    if k == 0:
        return 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    s = math.sqrt(row.prior[0, 0])
    if k == 1:
        log_p, x, var, _, _ = truncated_moments(row.a[0] / s, row.b[0] / s)
        return log_p, s * x, 0.0, s * s * var, 0.0, 0.0
    t = math.sqrt(row.prior[1, 1])
    rho = min(max(row.prior[0, 1] / (s * t), -1.0 + 1e-14), 1.0 - 1e-14)
    log_p, _, _, x, y, xx, yy, xy = rectangle(
        row.a[0] / s, row.b[0] / s, row.a[1] / t, row.b[1] / t, rho, False
    )
    return log_p, s * x, t * y, s * s * (xx - x * x), t * t * (yy - y * y), s * t * (xy - x * y)


@kernel
def _cell_moments(lower: Array, upper: Array, out: Array) -> None:
    for i in range(lower.size):
        out[0, i], out[1, i], out[2, i], _, _ = truncated_moments(lower[i], upper[i])
