"""What sets the purchase models apart: how their customers leave.

``third`` and ``fourth`` are each customer's two parameters of dropout. A ``state`` is described in
``forecasts``.
"""

from typing import Protocol

import numpy as np
from scipy import special

from .._numerics.special import log_rising
from .._runtime import Array
from .forecasts import pareto_masses, pareto_more_than
from .likelihood import BG, MODIFIED_BG, PARETO


class Family(Protocol):
    """One way of leaving."""

    kernel: int
    parameters: tuple[str, ...]
    # For each set of effects: its name, the parameter that it scales, and Fader and Hardie's sign.
    effect_sets: tuple[tuple[str, int, int], ...]
    time_slots: tuple[int, ...]  # the parameters that are in units of time

    def dropout_state(self, rows: Array, third: Array, fourth: Array) -> tuple[Array, Array]:
        """The two parameters of dropout, updated by having stayed so far."""

    def masses(self, state: Array, most: int) -> Array:
        """A living customer's chances of 0 to ``most`` purchases."""

    def more_than(self, state: Array, counts: Array) -> Array:
        """Their chance of more than so many."""

    def draw_dropout(
        self, third: Array, fourth: Array, rng: np.random.Generator
    ) -> tuple[Array | float, Array | float]:
        """How long new customers stay, and the most repeat purchases that they will make."""


class Pareto(Family):
    """Customers leave at any time."""

    kernel, parameters, time_slots = PARETO, ("r", "alpha", "s", "beta"), (1, 3)
    effect_sets = (("purchase", 1, -1), ("dropout", 3, -1))

    def dropout_state(self, rows: Array, third: Array, fourth: Array) -> tuple[Array, Array]:
        return third, fourth + rows[:, 2]

    def masses(self, state: Array, most: int) -> Array:
        return pareto_masses(state, most)

    def more_than(self, state: Array, counts: Array) -> Array:
        return pareto_more_than(state, counts)

    def draw_dropout(
        self, third: Array, fourth: Array, rng: np.random.Generator
    ) -> tuple[Array, float]:
        with np.errstate(over="ignore"):
            return fourth * np.expm1(rng.exponential(size=third.size) / third), np.inf


class BetaGeometric(Family):
    """Customers leave after a repeat purchase, or in the modified model after any."""

    parameters, time_slots = ("r", "alpha", "a", "b"), (1,)
    effect_sets = (("purchase", 1, -1), ("dropout_a", 2, 1), ("dropout_b", 3, 1))

    def __init__(self, kernel: int):
        self.kernel = kernel

    def dropout_state(self, rows: Array, third: Array, fourth: Array) -> tuple[Array, Array]:
        return third, fourth + rows[:, 0] + (self.kernel == MODIFIED_BG)

    def masses(self, state: Array, most: int) -> Array:
        # n purchases: exactly n fall due and the customer stays, or more do and they leave at n.
        shape, scale, a, b, t = state.T[:, :, None]
        n, z = np.arange(most + 1.0), t / (scale + t)
        log_due = log_rising(shape, n) - special.gammaln(n + 1) - shape * np.log1p(t / scale)
        masses = np.exp(log_due + special.xlogy(n, z) + log_rising(b, n) - log_rising(a + b, n))
        masses[:, 1:] += _more_than(shape, z, a, b, n[:-1]) * a / (a + b + n[:-1])
        return masses

    def more_than(self, state: Array, counts: Array) -> Array:
        shape, scale, a, b, t = state.T
        return _more_than(shape, t / (scale + t), a, b, counts)

    def draw_dropout(
        self, third: Array, fourth: Array, rng: np.random.Generator
    ) -> tuple[float, Array]:
        chances = rng.geometric(np.maximum(rng.beta(third, fourth), 1e-15))
        return np.inf, chances - (self.kernel == MODIFIED_BG)


def _more_than(shape: Array, z: Array, a: Array, b: Array, n: Array) -> Array:
    """More than n purchases fall due, and the customer stays through the first n."""
    return special.betainc(n + 1, shape, z) * np.exp(log_rising(b, n) - log_rising(a + b, n))


FAMILIES: dict[str, Family] = {
    "pareto": Pareto(),
    "beta_geometric": BetaGeometric(BG),
    "modified_beta_geometric": BetaGeometric(MODIFIED_BG),
}
