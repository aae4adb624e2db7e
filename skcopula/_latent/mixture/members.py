"""One fitted mixture, the rows that it learns from, and the protocol of its estimators."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..._numerics.optimize import Convergence
from ..._numerics.strata import sampling_rates
from ..._runtime import Array
from .components import Components
from .copula import MixtureCopula


class Member(NamedTuple):
    """One fitted mixture of an ensemble."""

    weights: Array  # (K,): the mixing weights
    components: Components
    convergence: Convergence = Convergence()

    def largest_first(self, min_weight: float = 0.0) -> "Member":
        """In decreasing order of mixing weight, without components below ``min_weight``."""
        order = np.argsort(-self.weights, kind="stable")
        order = order[: max(np.count_nonzero(self.weights >= min_weight), 1)]
        return Member(self.weights[order] / self.weights[order].sum(), self.components.take(order))


def average(members: Sequence[Member], stacking_weights: Sequence[float]) -> MixtureCopula:
    """The copula of the members' weighted average, which is again a mixture of normals."""
    weights, groups = [], []
    for rank in dict.fromkeys(member.components.rank for member in members):
        alike = [i for i, member in enumerate(members) if member.components.rank == rank]
        first, *others = (members[i].components for i in alike)
        weights += [stacking_weights[i] * members[i].weights for i in alike]
        groups.append(first.joined(others))
    return MixtureCopula.of(np.concatenate(weights), groups)


class WeightedSubsample(NamedTuple):
    """Some distinct rows, among which those of rare levels may be over-represented."""

    rows: Array  # (n,): row numbers
    weights: Array  # (n,): frequency weights, by which a component learns from each
    design_weights: Array  # (n,): inverse sampling rates: 1 for most rows, less for the rare
    level_sizes: Array  # (n,): the frequency weight of each row's rarest level

    @classmethod
    def of(
        cls, rows: Array, weights: Array, level_sizes: Array | None = None
    ) -> "WeightedSubsample":
        """Rows that were all sampled at one rate."""
        sizes = np.full(rows.size, np.inf) if level_sizes is None else level_sizes
        return cls(rows, weights, np.ones(rows.size), sizes)

    def weighted(self, weights: Array) -> "WeightedSubsample":
        """Those with a positive one of the new ``weights``, numbered by their position here."""
        places = np.flatnonzero(weights > 0)
        return WeightedSubsample(
            places, weights[places], self.design_weights[places], self.level_sizes[places]
        )

    def at_most(self, count: float, rng: np.random.Generator) -> "WeightedSubsample":
        """A Poisson sample of about ``count`` rows, with probability proportional to weight.

        Heavy rows all stay, and a light one stands for those that were left out.
        """
        if self.rows.size <= count:
            return self
        rate = count / self.weights.sum()
        for _ in range(20):
            rate *= count / np.minimum(rate * self.weights, 1).sum()
        rates = sampling_rates(rate, self.weights, self.level_sizes)
        kept, fractions = rng.random(self.rows.size) < rates * self.weights, np.minimum(rates, 1)
        weights = np.maximum(self.weights, 1 / rates) * fractions
        design_weights = self.design_weights * min(rate, 1) / fractions
        parts = self.rows, weights, design_weights, self.level_sizes * fractions
        return WeightedSubsample(*(part[kept] for part in parts))


class ComponentFamily(Protocol):
    """The estimator for components of one rank, with the rows in the form that it needs."""

    @property
    def rank(self) -> int | None:
        """The number of factors, or None for full matrices."""

    def fit(self, subsample: WeightedSubsample, count: int, seed: int, multistart: bool) -> Member:
        """Fit ``count`` components from a random start.

        With ``multistart``, take the best of several starts and run longer. That suits a fit whose
        components are read as segments.
        """

    def other_fits(self, subsample: WeightedSubsample, count: int, seed: int) -> list[Member]:
        """Fits from other kinds of start, which may reach a maximum that ``fit`` misses."""

    def warm_start(self, member: Member, subsample: WeightedSubsample) -> Member:
        """Go on from an earlier fit, which may have been to other rows."""

    def log_joint_ratios(self, member: Member, rows: Array) -> Array:
        """log(pi_k P(box | component k) / P(box | independence)), of shape (n_rows, K)."""
