"""Draws from the truncated multivariate normal, by an independence Metropolis sampler."""

import math

import numpy as np

from ..._runtime import Array, chunks, inner_kernel, kernel
from .conditioning import cell_kinds, condition
from .ep import sites as ep
from .integration import Integrator, Workspace, run_ep
from .normal import quantile
from .streams import Seeds, stream_states, uniform
from .tilting import draw, plan_proposal


def sample_boxes(
    correlation: Array,
    lower: Array,
    upper: Array,
    which: Array,
    rng: Seeds,
    integrator: Integrator,
) -> Array:
    """Draw one vector for each entry of ``which``, inside the box of that row.

    One interval is sampled exactly. More take the end of a short Metropolis chain of independent
    tilted proposals, most of which are accepted however improbable the box is.
    """
    kinds = cell_kinds(lower, upper, wanted=True)
    seeds = stream_states(rng, which.size)
    batches = integrator.batches(kinds)
    rank = np.argsort(np.concatenate(batches))
    order = np.argsort(rank[which], kind="stable")
    parts = [order[part] for part in chunks(order.size, max(batches[0].size, 256))]
    tasks = []
    for part in parts:
        rows, local = np.unique(which[part], return_inverse=True)
        boxes = lower[rows], upper[rows], kinds[rows]
        tasks.append((correlation, *boxes, local, seeds[part], integrator))
    result = np.empty((which.size, len(correlation)))
    for part, draws in zip(parts, integrator.workers.map(_batch, tasks, "draws"), strict=True):
        result[part] = draws
    return result


def _batch(
    correlation: Array,
    lower: Array,
    upper: Array,
    kinds: Array,
    which: Array,
    seeds: Array,
    integrator: Integrator,
) -> Array:
    out = lower[which]  # points stay as they are
    work = integrator.workspace(len(correlation))
    _rows(correlation, lower, upper, kinds, which, seeds.copy(), work, out)
    return out


@kernel
def _rows(
    correlation: Array,
    lower: Array,
    upper: Array,
    kinds: Array,
    which: Array,
    seeds: Array,
    work: Workspace,
    out: Array,
) -> None:
    row, proposal = work.row, work.proposal
    size = correlation.shape[0]
    uniforms, current, candidate = np.empty(size), np.empty(size), np.empty(size)
    k = n = 0
    for place in range(which.size):
        r, state = which[place], seeds[place : place + 1]
        if place == 0 or r != which[place - 1]:
            _, k, n = condition(correlation, lower[r], upper[r], kinds[r], row)
            run_ep(work, k, k)
            plan_proposal(row.prior, row.a, row.b, k, n, work.sites[ep.GRADIENT], proposal)
            _factorise_free_axes(row.prior, k, n, proposal.factor)
        log_weight = -math.inf
        for _ in range(k if k < 2 else 4 if work.rough else 12 + k):
            for step in range(k):
                uniforms[step] = uniform(state)
            candidate_log_weight = draw(row.a, row.b, k, proposal, uniforms, candidate)
            if math.log(uniform(state)) < candidate_log_weight - log_weight:
                log_weight, current, candidate = candidate_log_weight, candidate, current
        for step in range(k, n):
            current[step] = quantile(uniform(state))
        for i in range(n):
            z, j = row.centre[i], row.columns[i]
            for step in range(max(k, i + 1)):
                z += proposal.factor[i, step] * current[step]
            out[place, j] = min(max(z, lower[r, j]), upper[r, j])


@inner_kernel
def _factorise_free_axes(prior: Array, k: int, n: int, factor: Array) -> None:
    """Carry the Cholesky factor on from the bounded axes through the free ones."""
    for i in range(k, n):
        for j in range(k, i + 1):
            partial_cov = prior[i, j]
            for step in range(j):
                partial_cov -= factor[i, step] * factor[j, step]
            factor[i, j] = (
                partial_cov / factor[j, j] if j < i else math.sqrt(max(partial_cov, 1e-14))
            )
