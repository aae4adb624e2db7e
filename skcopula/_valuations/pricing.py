"""Searching for the most profitable prices."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, special

from .._runtime import Array
from .choices import Market

ROUGH = 0.125  # the effort for searching; the answer is then evaluated in full


@dataclass(frozen=True)
class BundlePrice:
    """The best offer, and how far to trust it.

    Attributes
    ----------
    bundle_price : float
        The sum of the item prices if no discount helps.
    item_prices : Series
        The prices of the items on their own.
    discount : float
        The sum of the item prices less the bundle price. It is 0 if no discount helps.
    profit, baseline_profit : float
        Per consumer: of this offer, and of the given item prices with no bundle.
    lift : float
        ``profit / baseline_profit - 1``.
    lift_interval : tuple of float
        The lift's range at these prices, given the uncertainty of margins and correlations. It is
        infinite if a demand curve is not identified.
    extrapolated : bool
        Whether the answer depends on valuations outside the range of prices seen.
    message : str
        The advice in words, with the doubts.
    doubts : tuple of str
        Short reasons not to trust the price, from the fit and from this offer. Empty if there are
        none.
    """

    bundle_price: float
    item_prices: pd.Series
    discount: float
    profit: float
    baseline_profit: float
    lift: float
    lift_interval: tuple[float, float]
    extrapolated: bool
    message: str
    doubts: tuple[str, ...] = ()


def best_discount(market: Market, prices: Array, costs: Array) -> float:
    """Profit is not concave, so scan all discounts that could pay, and refine each peak."""
    rough, largest = market._replace(effort=ROUGH), np.maximum(prices - costs, 0).sum()
    if largest == 0:
        return 0.0
    grid = largest * np.concatenate([[0], np.geomspace(1e-3, 0.02, 4), np.linspace(0.04, 1, 25)])
    profits = np.array([rough.profit(prices, discount, costs) for discount in grid])
    padded = np.pad(profits, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((profits >= padded[:-2]) & (profits >= padded[2:]))
    best, most = 0.0, profits[0] + 1e-7 * abs(profits[0])
    for peak in peaks[np.argsort(-profits[peaks])][:3]:
        if peak > 0:
            found = optimize.minimize_scalar(
                lambda discount: -market.profit(prices, discount, costs),
                bounds=(grid[peak - 1], grid[min(peak + 1, grid.size - 1)]),
                options={"xatol": largest * (1e-5 if prices.size <= 2 else 2e-3)},
            )
            best, most = (float(found.x), -found.fun) if -found.fun > most else (best, most)
    return best


def best_prices(market: Market, prices: Array, costs: Array) -> tuple[Array, float]:
    """Item prices and discount, searched from the present prices, the best separate, and above."""
    rough, scores = market._replace(effort=ROUGH), np.linspace(-4, 4.5, 1701)
    values = np.array([valuation.value(scores) for valuation in market.valuations])
    separate = values[
        np.arange(costs.size), ((values - costs[:, None]) * special.ndtr(-scores)).argmax(axis=1)
    ]
    lowest, highest = np.minimum(costs, prices), np.maximum(values[:, -1], prices)
    separate = np.clip(separate, lowest, highest)
    unit = np.maximum(np.maximum(separate, prices) - lowest, 1e-9 * np.abs(highest) + 1e-300)
    scale = abs(market.separate_profit(separate, costs)) or 1.0

    def unpack(point: Array) -> tuple[Array, float]:
        own = lowest + unit * point[:-1]
        return own, max(float(own.sum() - lowest.sum() - unit.sum() * point[-1]), 0.0)

    def profit(consumers: Market, offer: tuple[Array, float]) -> float:
        return consumers.profit(offer[0], offer[1], costs)

    candidates = [(own, best_discount(market, own, costs)) for own in (prices, separate)]
    bundle = separate.sum() - max(candidates[1][1], 0.05 * unit.sum())
    starts = [(own, own.sum() - discount) for own, discount in candidates]
    starts += [(np.minimum(separate + step * unit, highest), bundle) for step in (0.15, 0.6)]
    bounds = [*((0, top) for top in (highest - lowest) / unit), (0, None)]
    for own, bundle_price in starts[-2 if prices.size > 6 else 0 :]:
        found = optimize.minimize(
            lambda point: -profit(rough, unpack(point)) / scale,
            np.append((own - lowest) / unit, (bundle_price - lowest.sum()) / unit.sum()),
            method="L-BFGS-B",
            bounds=bounds,
            options={"eps": 1e-4, "ftol": 1e-8, "maxiter": 40, "maxls": 6},
        )
        candidates.append(unpack(found.x))
    return max(candidates, key=lambda offer: profit(market, offer))


def is_extrapolated(prices: Array, discount: float, seen: Array) -> Array:
    """For each item, whether valuations from price - discount to price reach outside ``seen``."""
    slack = 1e-9 * np.abs(prices)
    return (prices - discount < seen[:, 0] - slack) | (prices > seen[:, 1] + slack)
