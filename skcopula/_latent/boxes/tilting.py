"""Drawing a centred normal vector into a box one axis at a time, with importance weights.

Axes are taken tightest first (Genz and Bretz, 2002). Each draw is tilted toward where the later
bounds want it (Botev, 2017); the tilt is read off the EP solution instead of being solved for.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._runtime import Array, inner_kernel
from .normal import truncated_moments, truncated_quantile


class Proposal(NamedTuple):
    """Step s draws axis ``order[s]``. Axis i equals ``factor[i] @ x`` for the standard draws x."""

    order: Array
    factor: Array
    tilt: Array
    residual: Array  # each axis's variance that the steps leave unexplained
    centre: Array

    @classmethod
    def allocate(cls, size: int) -> "Proposal":
        """Room for ``size`` axes."""
        return cls(np.empty(size, dtype=np.int64), np.empty((size, size)), *np.empty((3, size)))


@inner_kernel
def plan(prior: Array, a: Array, b: Array, k: int, n: int, pull: Array, out: Proposal) -> None:
    """Order and factorise the ``k`` bounded axes, and regress the other ``n - k`` on them."""
    order, factor, tilt, residual, centre = out
    for i in range(n):
        order[i], residual[i], centre[i] = i, prior[i, i], 0.0
    for step in range(k):
        best, least, expected = step, math.inf, 0.0
        for place in range(step, k):
            i = order[place]
            sd = math.sqrt(residual[i])
            log_mass, u, _, _, _ = truncated_moments(
                (a[i] - centre[i]) / sd, (b[i] - centre[i]) / sd
            )
            if log_mass < least - 1e-9:
                best, least, expected = place, log_mass, u
        order[step], order[best] = order[best], order[step]
        pivot = order[step]
        sd = math.sqrt(residual[pivot])
        factor[pivot, step], tilt[step] = sd, 0.0
        for place in range(step):
            factor[order[place], step] = 0.0
        for place in range(step + 1, n):
            i = order[place]
            shared = prior[i, pivot]
            for earlier in range(step):
                shared -= factor[i, earlier] * factor[pivot, earlier]
            loading = factor[i, step] = shared / sd
            residual[i] = max(residual[i] - loading * loading, 1e-14)
            centre[i] += loading * expected
            if place < k:
                tilt[step] += loading * pull[i]


@inner_kernel
def draw(a: Array, b: Array, k: int, proposal: Proposal, uniforms: Array, x: Array) -> float:
    """Turn ``k`` uniforms into standard draws ``x``, and return their log weight."""
    log_weight = 0.0
    for step in range(k):
        i, tilt = proposal.order[step], proposal.tilt[step]
        centre, sd = 0.0, proposal.factor[i, step]
        for earlier in range(step):
            centre += proposal.factor[i, earlier] * x[earlier]
        u, log_mass = truncated_quantile(
            (a[i] - centre) / sd - tilt, (b[i] - centre) / sd - tilt, uniforms[step]
        )
        x[step] = u + tilt
        log_weight += log_mass - tilt * (u + 0.5 * tilt)
    return log_weight
