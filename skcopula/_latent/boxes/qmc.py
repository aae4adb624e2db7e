"""Weighted points inside a box: product rules up to two dimensions, scrambled Sobol' beyond."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.stats import qmc

from ..._runtime import Array, kernel
from .tilting import Proposal, draw

MOST_POINTS = 2**15
_BLOCKS = 8
_TARGET_ERROR = 5e-4


class Rules(NamedTuple):
    """Points of the unit cube. The last column of ``line`` and ``plane`` is a log weight."""

    line: Array
    plane: Array
    sobol: Array


@lru_cache(maxsize=4)
def make_rules(n_dimensions: int, seed: int) -> Rules:
    """Every row uses the same points, so that its result does not depend on its neighbours."""
    sobol = qmc.Sobol(max(n_dimensions, 1), seed=seed).random(MOST_POINTS)
    return Rules(_normal_grid(1, 0.1), _normal_grid(2, 0.4), sobol + 2.0**-31)


def _normal_grid(n_dimensions: int, spacing: float) -> Array:
    """The trapezoid rule in normal scores, which converges geometrically and reaches the tails."""
    axis = spacing * np.arange(-round(6 / spacing), round(6 / spacing) + 1)
    grid = np.stack(np.meshgrid(*[axis] * n_dimensions), axis=-1).reshape(-1, n_dimensions)
    log_weights = -0.5 * (grid**2).sum(axis=1)
    kept = log_weights > -18.1
    log_weights = log_weights[kept] - special.logsumexp(log_weights[kept])
    return np.ascontiguousarray(np.column_stack([special.ndtr(grid[kept]), log_weights]))


@kernel
def integrate(
    a: Array,
    b: Array,
    k: int,
    proposal: Proposal,
    rules: Rules,
    fewest: int,
    points: Array,
    weights: Array,
) -> tuple[float, int]:
    """Fill ``points`` and their normalised ``weights``; return the log probability and their count.

    The Sobol' sample doubles from ``fewest`` until its eight consecutive blocks agree.
    """
    table = rules.line if k == 1 else rules.plane if k == 2 else rules.sobol
    done, count = 0, (fewest if k > 2 else table.shape[0])
    top = -math.inf
    while True:
        for i in range(done, count):
            weights[i] = draw(a, b, k, proposal, table[i], points[i])
            if k <= 2:
                weights[i] += table[i, k] + math.log(count)
            top = max(top, weights[i])
        total = squares = 0.0
        for block in range(_BLOCKS):
            part = 0.0
            for i in range(block * count // _BLOCKS, (block + 1) * count // _BLOCKS):
                part += math.exp(weights[i] - top)
            total += part
            squares += part * part
        variance = (_BLOCKS * squares / (total * total) - 1.0) / (_BLOCKS - 1)
        if k <= 2 or count >= MOST_POINTS or variance < _TARGET_ERROR**2:
            break
        done, count = count, 2 * count
    for i in range(count):
        weights[i] = math.exp(weights[i] - top) / total
    return top + math.log(total / count), count
