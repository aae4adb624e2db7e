"""The conditional distribution of a missing cell given the rest of its row.

Given the values of the bounded axes, a free axis is normal. Given only their intervals, it is a
continuous mixture of normals, which is approximated by a finite one. With few intervals, the
components are binned integration points. With many, they are three normals that match the first
four cumulants from expectation propagation (EP).
"""

import math

import numpy as np

from ..._runtime import Array, inner_kernel, kernel
from .conditioning import FREE, cell_kinds, condition, matrix_of_row, one_matrix
from .ep import sites as ep
from .integration import Integrator, Workspace, rows_of, run_ep
from .normal_mixtures import NormalMixtures
from .qmc import apply_grid, integrate
from .tilting import plan_proposal

MAX_COMPONENTS = 33
# EP is used if its skewness and kurtosis terms total less than this. Its probabilities then err by
# up to a fiftieth of that total.
_CUMULANT_LIMIT, _THOROUGH_CUMULANT_LIMIT = 0.05, 0.02
_MAX_COARSE_R2 = 0.5  # the largest share of an axis's variance that a coarse grid may explain


def conditionals(
    correlation: Array, lower: Array, upper: Array, wanted: Array, integrator: Integrator
) -> tuple[Array, Array, NormalMixtures]:
    """The rows, columns and conditional distributions of the missing cells that are ``wanted``."""
    kinds = cell_kinds(lower, upper, wanted)
    asked = np.flatnonzero((kinds == FREE).any(axis=1))
    batches = [asked[rows] for rows in integrator.batches(kinds.take(asked, axis=0), 0.1)]
    tasks = [(correlation, *rows_of((lower, upper, kinds), rows), integrator) for rows in batches]
    parts = integrator.workers.map(_batch, tasks, "rows")
    order = np.concatenate([asked[:0], *batches])
    places, columns = np.nonzero(kinds.take(order, axis=0) == FREE)
    return order[places], columns, NormalMixtures.concatenate(parts)


def _batch(
    correlation: Array, lower: Array, upper: Array, kinds: Array, integrator: Integrator
) -> NormalMixtures:
    n_cells = np.count_nonzero(kinds == FREE)
    out = NormalMixtures(
        np.zeros(n_cells + 1, dtype=np.int64), np.empty((n_cells * MAX_COMPONENTS, 3))
    )
    work = integrator.workspace(len(correlation))
    condition_rows(*one_matrix(correlation, len(lower)), lower, upper, kinds, work, out)
    return NormalMixtures(out.starts, out.components[: out.starts[-1]].copy())


@kernel
def condition_rows(
    covariances: Array,
    which: Array,
    lower: Array,
    upper: Array,
    kinds: Array,
    work: Workspace,
    out: NormalMixtures,
) -> None:
    """Write the normal mixture of each free cell, row by row, under ``covariances[which[row]]``."""
    row = work.row
    bins = np.empty((MAX_COMPONENTS, 3))
    cell = 0
    cumulant_limit = work.ep_allowance * (
        _THOROUGH_CUMULANT_LIMIT if work.thorough else _CUMULANT_LIMIT
    )
    for r in range(lower.shape[0]):
        covariance = covariances[matrix_of_row(which, r, row)]
        _, k, n = condition(covariance, lower[r], upper[r], kinds[r], row)
        run_ep(work, k, n)
        count, filled = 0, -1
        for t in range(k, n):
            components = out.components[out.starts[cell] :]
            skew, kurtosis, magnitude = ep.free_axis_shape(t, k, work.cov, work.sites)
            if k <= work.exact_limit:
                use_points = magnitude > 1e-7
            else:
                use_points = k <= work.qmc_limit and magnitude >= cumulant_limit
            if use_points:
                if filled < 0:
                    plan_proposal(
                        row.prior, row.a, row.b, k, n, work.sites[ep.GRADIENT], work.proposal
                    )
                rule = 2 * (k - 1) + (k <= 2 and (work.thorough or _needs_fine_grid(work, t, k)))
                if rule != filled:
                    count, filled = _fill_points(work, k, rule), rule
                used = _bin_points(work, t, k, count, bins, components)
            else:
                sd = math.sqrt(work.cov[t, t])
                used = match_cumulants(work.mean[t], sd, skew, kurtosis, components)
            for c in range(used):
                components[c, 1] += row.centre[t]
            out.starts[cell + 1] = out.starts[cell] + used
            cell += 1


@inner_kernel
def _needs_fine_grid(work: Workspace, t: int, k: int) -> bool:
    """Whether the R^2 of axis t, or of one bounded axis on the other, is high."""
    prior = work.row.prior
    if k == 2 and prior[0, 1] * prior[0, 1] > _MAX_COARSE_R2 * prior[0, 0] * prior[1, 1]:
        return True
    return work.proposal.residual[t] < (1.0 - _MAX_COARSE_R2) * prior[t, t]


@inner_kernel
def _fill_points(work: Workspace, k: int, rule: int) -> int:
    """Fill ``work.points`` and ``work.weights``, and return their count."""
    a, b, rules = work.row.a, work.row.b, work.rules
    if k <= 2:
        grid = rules.grids[rules.starts[rule] : rules.starts[rule + 1]]
        return apply_grid(a, b, k, work.proposal, grid, work.points, work.weights)
    return integrate(a, b, k, work.proposal, rules.sobol, 1024, work.points, work.weights)[1]


@inner_kernel
def _bin_points(work: Workspace, t: int, k: int, count: int, bins: Array, out: Array) -> int:
    """Given each weighted point, axis t is normal. Merge those normals by bins of their means."""
    residual_var, centre = work.proposal.residual[t], work.mean[t]
    between_sd = math.sqrt(max(work.cov[t, t] - residual_var, 0.0))
    width = max(0.5 * math.sqrt(residual_var), 9.0 * between_sd / MAX_COMPONENTS)
    half = MAX_COMPONENTS // 2
    for place in range(MAX_COMPONENTS):
        bins[place, 0] = bins[place, 1] = bins[place, 2] = 0.0
    for i in range(count):
        offset = -centre
        for step in range(k):
            offset += work.proposal.factor[t, step] * work.points[i, step]
        place = int(min(max(offset / width + half + 0.5, 0.0), 2.0 * half))
        bins[place, 0] += work.weights[i]
        bins[place, 1] += work.weights[i] * offset
        bins[place, 2] += work.weights[i] * offset * offset
    used = 0
    for place in range(MAX_COMPONENTS):
        weight = bins[place, 0]
        if weight > 1e-14:
            offset = bins[place, 1] / weight
            within_var = max(bins[place, 2] / weight - offset * offset, 0.0)
            out[used, 0], out[used, 1] = weight, centre + offset
            out[used, 2] = math.sqrt(residual_var + within_var)
            used += 1
    return used


@kernel
def match_cumulants(mean: float, sd: float, skew: float, kurtosis: float, out: Array) -> int:
    """Write three normals whose mixture has these four cumulants, and a fifth of 0.

    Unlike an Edgeworth series, that is a true density. The rows of ``out`` are weight, mean and
    standard deviation. Returns the number of rows used.
    """
    if abs(skew) + abs(kurtosis) < 1e-7:
        out[0, 0], out[0, 1], out[0, 2] = 1.0, mean, sd
        return 1
    # The means are a three-point variable that has this fraction of the variance, and all of the
    # higher cumulants.
    fraction = min(max((abs(skew) / 0.8) ** (2.0 / 3.0), math.sqrt(2.0 * abs(kurtosis))), 0.7)
    m3 = min(max(skew / fraction**1.5, -1.0), 1.0)
    m4 = 3.0 + min(max(kurtosis / (fraction * fraction), -0.5), 1.0)
    # Its points are the roots of the third orthogonal polynomial, x^3 + c2 x^2 + c1 x + c0.
    norm = m4 - m3 * m3 - 1.0
    c0 = m3 * (10.0 - 2.0 * m4 + m3 * m3) / norm
    c1, c2 = m3 * c0 - 1.0 - norm, -m3 - c0
    radius = math.sqrt(c2 * c2 - 3.0 * c1) / 3.0
    angle = math.acos((9.0 * c1 * c2 - 2.0 * c2 * c2 * c2 - 27.0 * c0) / (54.0 * radius**3))
    for c in range(3):
        x = 2.0 * radius * math.cos((angle + 2.0 * math.pi * c) / 3.0) - c2 / 3.0
        second = x * x - m3 * x - 1.0
        out[c, 0] = 1.0 / (1.0 + x * x + second * second / norm)
        out[c, 1], out[c, 2] = mean + sd * math.sqrt(fraction) * x, sd * math.sqrt(1.0 - fraction)
    return 3
