"""The expected profit per consumer when a bundle is sold beside its single items.

With prices p, costs c, valuations V and a discount D on the bundle,

    profit = sum_i (p_i - c_i) P(V_i > p_i) + sum_S q_S [sum_{i not in S} (p_i - c_i) - D],

where q_S is the probability that a consumer would buy the set S of single items, but switches to
the bundle. ``switching.py`` computes q_S. The model is that of Letham, Sun and Sheopuri (2014).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._latent.boxes.integration import Integrator
from ..._latent.boxes.probability import log_probability
from ..._runtime import Array
from .._demand.curves import Valuation
from .switching import normal_cuts, subsets, switch_from_pairs, switch_from_sets


class Bundles(NamedTuple):
    """n bundles of k items each, at fixed prices of the single items."""

    valuations: list[Valuation]  # of every item that ``items`` refers to
    effort: float  # scales the number of integration points
    items: Array  # (n, k) positions in ``valuations``
    prices: Array  # (n, k)
    cuts: Array  # (n, k) normal scores of the prices
    correlation: Array  # (n, k, k) of the latent normals

    def take(self, rows: Array) -> "Bundles":
        """The bundles at these positions, which may repeat."""
        return Bundles(self.valuations, self.effort, *(field[rows] for field in self[2:]))

    def unit_profits(self, costs: Array) -> Array:
        """P - c, of shape (n, k). ``costs`` has an entry for each valuation."""
        return self.prices - costs[self.items]

    def separate_profits(self, costs: Array) -> Array:
        """The expected profit on each bundle's items when they are only sold singly."""
        return (self.unit_profits(costs) * special.ndtr(-self.cuts)).sum(axis=1)

    def profits(self, discounts: Array, costs: Array) -> Array:
        """The expected profit of each bundle at its discount, both of shape (n,)."""
        gains = self.unit_profits(costs) @ ~subsets(self.items.shape[1]).T - discounts[:, None]
        return self.separate_profits(costs) + (gains * self.switching(discounts)).sum(axis=1)

    def switching(self, discounts: Array) -> Array:
        """q_S, of shape (n, 2^k), with the sets S in the order of :func:`subsets`."""
        valuations, effort, items, prices, cuts, correlation = self
        if items.shape[1] == 2:  # vectorised over bundles, since a catalogue has many pairs
            rho = correlation[:, 0, 1]
            return switch_from_pairs(valuations, items, prices, cuts, rho, discounts, effort)
        probabilities = np.zeros((discounts.size, 2 ** items.shape[1]))
        for i in np.flatnonzero(discounts > 0):
            members = [valuations[j] for j in items[i]]
            probabilities[i] = switch_from_sets(
                members, prices[i], cuts[i], correlation[i], discounts[i], effort
            )
        return probabilities


class Market(NamedTuple):
    """The joint distribution of the valuations of k items, which are bundled all together."""

    valuations: list[Valuation]
    correlation: Array  # (k, k) of the latent normals
    effort: float = 1.0  # scales the number of integration points

    def bundle(self, prices: Array) -> Bundles:
        """The one bundle of all items, at these prices of shape (k,)."""
        items, cuts = np.arange(prices.size), normal_cuts(self.valuations, prices)
        fields = (field[None] for field in (items, prices, cuts, self.correlation))
        return Bundles(self.valuations, self.effort, *fields)

    def separate_profit(self, prices: Array, costs: Array) -> float:
        """:meth:`Bundles.separate_profits` for that bundle."""
        return float(self.bundle(prices).separate_profits(costs)[0])

    def profit(self, prices: Array, discount: float, costs: Array) -> float:
        """:meth:`Bundles.profits` for that bundle."""
        return float(self.bundle(prices).profits(np.array([discount]), costs)[0])

    def separate_choices(self, prices: Array) -> Array:
        """The probability of buying each set of items when there is no bundle, of shape (2^k,)."""
        sets, cuts = subsets(prices.size), np.clip(normal_cuts(self.valuations, prices), -30, 30)
        lower, upper = np.where(sets, cuts, -np.inf), np.where(sets, np.inf, cuts)
        probabilities = np.exp(log_probability(self.correlation, lower, upper, Integrator()))
        return probabilities / probabilities.sum()

    def choices(self, prices: Array, discount: float) -> tuple[float, Array]:
        """The probabilities of taking the bundle, and of buying each set of single items."""
        separate = self.separate_choices(prices)
        switching = np.minimum(self.bundle(prices).switching(np.array([discount]))[0], separate)
        switching[-1] = separate[-1] * (discount > 0)
        return float(switching.sum()), separate - switching
