"""Conditions on some columns, as boxes of latent scores."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from .._latent.boxes.probability import cell_moments
from .._latent.copulas.protocol import Copula
from .._runtime import Array
from .codings.protocol import Condition

_MOST_CELLS = 20_000_000


class ConditionBoxes(NamedTuple):
    """Disjoint boxes on all axes, which together hold the rows that meet some conditions."""

    lower: Array  # (n_boxes, n_axes)
    upper: Array  # (n_boxes, n_axes)
    log_masses: Array  # (n_boxes,): the log probability of the box and the conditions together

    @classmethod
    def of(cls, copula: Copula, conditions: list[tuple[slice, Condition]]) -> "ConditionBoxes":
        """A box for each way to pick one from every condition."""
        sizes = [condition.log_shares.size for _, condition in conditions]
        n_axes = len(copula.latent_correlation())
        if (count := math.prod(sizes)) * n_axes > _MOST_CELLS:
            raise ValueError(
                f"given allows {count:,} combinations of levels, and this model takes up to "
                f"{_MOST_CELLS // n_axes:,}. Name fewer levels, or draw without a condition on a "
                "column that allows most of its own, and filter the rows."
            )
        lower, upper = np.multiply.outer([-np.inf, np.inf], np.ones((count, n_axes)))
        log_masses = np.zeros(count)
        for (axes, condition), picks in zip(
            conditions, np.unravel_index(range(count), sizes), strict=True
        ):
            lower[:, axes], upper[:, axes] = condition.lower[picks], condition.upper[picks]
            log_sides = cell_moments(condition.lower, condition.upper)[0].sum(axis=1)
            log_masses += (condition.log_shares + log_sides)[picks]
        return cls(lower, upper, log_masses + copula.log_ratio(lower, upper))

    def sample(self, copula: Copula, n_samples: int, rng: np.random.Generator) -> Array:
        """Latent scores that meet the conditions, of shape (n_samples, n_axes)."""
        lower, upper, log_masses = self
        which, several = np.zeros(n_samples, dtype=np.intp), log_masses.size > 1
        if several:
            which = rng.choice(log_masses.size, n_samples, p=special.softmax(log_masses))
            drawn, which = np.unique(which, return_inverse=True)
            lower, upper = lower[drawn], upper[drawn]
        inset = 1e-9 * np.minimum(upper - lower, 1)  # a bound itself belongs to the next level
        scores, rows = copula.sample_boxes(lower, upper, which, rng), which if several else [0]
        return np.clip(scores, (lower + inset)[rows], (upper - inset)[rows], out=scores)
