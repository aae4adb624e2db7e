"""One fitted mixture, the rows that it learns from, and what a kind of component must offer."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..._runtime import Array
from .components import Components
from .copula import MixtureCopula


class Member(NamedTuple):
    """The components of one fit, and their weights."""

    weights: Array
    components: Components

    def largest_first(self, least: float = 0.0) -> "Member":
        """In the order of their weights, without those below ``least``."""
        order = np.argsort(-self.weights, kind="stable")
        order = order[: max(np.count_nonzero(self.weights >= least), 1)]
        return Member(self.weights[order] / self.weights[order].sum(), self.components.take(order))


def average(members: Sequence[Member], shares: Sequence[float]) -> MixtureCopula:
    """The copula of the members' weighted average."""
    weights, groups = [], []
    for rank in dict.fromkeys(member.components.rank for member in members):
        alike = [i for i, member in enumerate(members) if member.components.rank == rank]
        first, *others = (members[i].components for i in alike)
        weights += [shares[i] * members[i].weights for i in alike]
        groups.append(first.joined(others))
    return MixtureCopula.of(np.concatenate(weights), groups)


class Picks(NamedTuple):
    """Some of the sampled rows, and their frequency weights."""

    rows: Array
    weights: Array

    @classmethod
    def of(cls, weights: Array) -> "Picks":
        """The rows with a positive weight."""
        return cls(np.flatnonzero(weights > 0), weights[weights > 0])

    def at_most(self, count: float, rng: np.random.Generator) -> "Picks":
        """About so many of them. Heavy rows all stay, and a light one stands for those left out."""
        if self.rows.size <= count:
            return self
        rate = count / self.weights.sum()
        for _ in range(20):
            rate *= count / np.minimum(rate * self.weights, 1).sum()
        kept = rng.random(self.rows.size) < rate * self.weights
        return Picks(self.rows[kept], np.maximum(self.weights[kept], 1 / rate) * min(rate, 1))


class Family(Protocol):
    """A kind of component, with the sampled rows in the form that fits it."""

    @property
    def rank(self) -> int | None:
        """The number of factors, or None for full matrices."""

    def microseconds(self, count: int) -> float:
        """What a row costs a whole fit of so many components, by a count of operations."""

    def fit(self, picks: Picks, count: int, seed: int, careful: bool) -> Member:
        """Fit from a random start. A ``careful`` fit is to stand alone, not to be averaged."""

    def resume(self, member: Member, picks: Picks) -> Member:
        """Go on from a fit to other rows."""

    def log_terms(self, member: Member, rows: Array) -> Array:
        """Each row's log chance together with each component, over that under independence."""
