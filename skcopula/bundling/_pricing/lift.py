"""The uncertainty of a lift, and the price test that would settle its sign."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special
from scipy.stats import qmc

from ..._latent.estimation.nearest_correlation import nearest_correlation
from ..._runtime import Array, Workers, show
from .._demand.curves import Valuation
from .._demand.valuations import Valuations
from .profit import Market
from .search import COARSE_EFFORT
from .switching import subsets

_CANDIDATE_DISCOUNTS = np.array([0.05, 0.15, 0.35])  # as fractions of the summed unit profits
_MATERIAL_LIFT = 0.01
_POWER = 0.8


@dataclass(frozen=True, eq=False)
class Pricing:
    """A fit, the present prices and the costs, and how intervals are to be computed."""

    fit: Valuations
    prices: Array
    costs: Array
    covariates: Mapping[Any, Any] | None
    level: float
    workers: Workers

    @cached_property
    def market(self) -> Market:
        """The estimated valuations."""
        return self.fit.market(self.covariates)

    def baseline_profit(self) -> float:
        """The profit with no bundle, against which a lift is measured."""
        if not (baseline := self.market.separate_profit(self.prices, self.costs)) > 0:
            raise ValueError(
                f"The profit with no bundle is {baseline:.3g}, so there is no lift to measure. "
                "Give prices that are above the costs, and at which the items sell."
            )
        return baseline

    def lifts(self, item_prices: Array, discounts: Array) -> tuple[Array, Array, Array]:
        """The lift of each discount off these item prices, and the two ends of its interval.

        The ends are percentiles over ``_draws``, widened if need be to hold the estimate.
        """
        fit, offers = self.fit, (item_prices, discounts, self.prices, self.costs)
        lifts, tail = _lifts(self.market, *offers), (1 - self.level) / 2
        if not all(fit.identified):
            return lifts, lifts - np.inf, lifts + np.inf
        if not (fit.covariance.size or fit.std_error.any() or any(fit.shapes)) or not lifts.any():
            return lifts, lifts, lifts
        markets = self.market._replace(effort=COARSE_EFFORT), *self._draws
        centre, *drawn = self.workers.map(_lifts, [(each, *offers) for each in markets], "draws")
        # The centre has the same coarse integration, so its error cancels.
        low, high = np.quantile(drawn, [tail, 1 - tail], axis=0, method="nearest") - centre
        return lifts, lifts + np.minimum(low, 0), lifts + np.maximum(high, 0)

    def price_test(self, item_prices: Array, discount: float, lift: Array) -> str | None:
        """What to test, if the data cannot say whether this offer, or any bundle, pays.

        ``lift`` holds the offer's lift, and the two ends of its interval.
        """
        if discount == 0 and np.array_equal(item_prices, self.prices):
            discounts = _CANDIDATE_DISCOUNTS * np.maximum(self.prices - self.costs, 0).sum()
            lifts = np.array(self.lifts(item_prices, discounts))
            discount, lift = discounts[lifts[2].argmax()], lifts[:, lifts[2].argmax()]
            if lift[2] < _MATERIAL_LIFT:
                return None
        estimate, low, high = lift
        if not low < 0 < high:
            return None
        price, target = item_prices.sum() - discount, max(estimate, _MATERIAL_LIFT)
        offer = f"the bundle at {price:.4g}" if discount else "no bundle"
        if not np.array_equal(item_prices, self.prices):
            offer += ", with the new item prices,"
        n_baskets = float(f"{self._test_size(item_prices, discount, target):.2g}")
        ends = f": the lift lies between {low:.1%} and {high:.1%}" if np.isfinite(high) else ""
        sentences = [
            f"The data cannot say whether {offer} would pay{ends}.",
            *self._surer_offer(item_prices, discount),
            f"To settle it, offer {offer} to {n_baskets:,.0f} random baskets, and the present "
            f"prices to as many. That price test finds a lift of {target:.1%} four times in five.",
        ]
        if sales := self.describe(item_prices - discount):
            sentences += [f"Selling {sales}, and refitting, would also help."]
        return " ".join(sentences)

    def describe(self, item_prices: Array) -> str:
        """The items with their prices, in words, leaving out any whose price is not positive."""
        pairs = zip(self.fit.catalogue.items, item_prices, strict=True)
        return " and ".join(f"{show(item)} at {price:.4g}" for item, price in pairs if price > 0)

    def _surer_offer(self, item_prices: Array, discount: float) -> list[str]:
        """A sentence on the smaller discount whose lift is surest, if any clearly pays."""
        discounts = discount * np.array([0.25, 0.5, 0.75])
        _, lows, highs = self.lifts(item_prices, discounts)
        if not lows[best := lows.argmax()] >= 0.001:
            return []
        price = item_prices.sum() - discounts[best]
        return [f"At {price:.4g} it would, by {lows[best]:.1%} to {highs[best]:.1%}."]

    def _test_size(self, item_prices: Array, discount: float, lift: float) -> float:
        """The baskets in each arm of a two-sided test of equal mean profits."""
        variance = 0.0
        for prices, reduction in ((self.prices, 0.0), (item_prices, discount)):
            bundle, singles = self.market.choices(prices, reduction)
            profits = subsets(prices.size) @ (prices - self.costs)
            profits, masses = (
                np.append(profits, profits[-1] - reduction),
                np.append(singles, bundle),
            )
            variance += masses @ profits**2 - (masses @ profits) ** 2
        z = special.ndtri((1 + self.level) / 2) + special.ndtri(_POWER)
        return float(np.ceil(z**2 * variance / (lift * self.baseline_profit()) ** 2))

    @cached_property
    def _draws(self) -> list[Market]:
        """Valuations that the data allow. They are the same at every call.

        A curve of unknown shape is drawn from its posterior, and any other curve's
        parameters from their normal limit. Each correlation is drawn on Fisher's z scale, alone.
        """
        fit, row = self.fit, self.fit.catalogue.setting(self.covariates)
        size, n_theta, rng = len(fit.demands), len(fit.covariance), np.random.default_rng(0)
        pairs, count = np.triu_indices(size, 1), 256 if size <= 6 else 128
        rho = fit.correlation[pairs]
        noise = special.ndtri(qmc.Sobol(n_theta + rho.size or 1, seed=0).random(count) + 2.0**-31)
        variances, eigenvectors = np.linalg.eigh(fit.covariance)
        errors = (noise[:, :n_theta] * np.sqrt(np.maximum(variances, 0))) @ eigenvectors.T
        ends = np.cumsum([demand.theta.size for demand in fit.demands])[:-1]
        by_item = [
            [Valuation(margin, row @ effects) for margin, effects in shape.draws(count, rng)]
            if (shape := fit.shape_of(j))
            else [fit.demands[j].at(row, fit.demands[j].theta + error) for error in item_errors]
            for j, item_errors in enumerate(np.split(errors, ends, axis=1))
        ]
        z_errors = np.minimum(fit.std_error[pairs] / (1 - rho**2), 2)
        drawn = np.tanh(np.arctanh(rho) + z_errors * noise[:, n_theta : n_theta + rho.size])
        matrices = np.tile(np.eye(size), (count, 1, 1))
        matrices[:, *pairs] = matrices[:, *pairs[::-1]] = drawn
        return [
            Market(valuations, nearest_correlation(matrix, floor=1e-6), COARSE_EFFORT)
            for matrix, *valuations in zip(matrices, *by_item, strict=True)
        ]


def _lifts(
    market: Market, item_prices: Array, discounts: Array, prices: Array, costs: Array
) -> Array:
    if not (baseline := market.separate_profit(prices, costs)) > 0:
        return np.full(discounts.size, np.inf)
    bundles = market.bundle(item_prices).take(np.zeros(discounts.size, dtype=np.intp))
    return bundles.profits(discounts, costs) / baseline - 1
