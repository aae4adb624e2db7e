"""The search for the most profitable discount, and for item prices to go with it."""

from functools import partial

import numpy as np
from scipy import optimize, special

from ..._numerics.peaks import find_peaks
from ..._runtime import Array, warn_unconverged
from .profit import Bundles, Market

COARSE_EFFORT = 0.125  # of integration during a search; the answer is then evaluated in full
# The discounts to scan, as fractions of the largest that could pay.
_GRID = np.concatenate([[0], np.geomspace(1e-3, 0.02, 4), np.linspace(0.04, 1, 25)])
_MAX_ITER = 200


def best_discounts(bundles: Bundles, costs: Array, coarse_effort: float = COARSE_EFFORT) -> Array:
    """The most profitable discount on each bundle, of shape (n,).

    Profit is not concave in the discount. So a grid is scanned at ``coarse_effort``, and up to
    three of its local maxima are refined by Brent's method.
    """

    def profits(effort: float, which: Array, discounts: Array) -> Array:
        return bundles.take(which)._replace(effort=effort).profits(discounts, costs)

    largest = np.maximum(bundles.unit_profits(costs), 0).sum(axis=1)
    tolerance = largest * (3e-6 if bundles.items.shape[1] <= 2 else 7e-4)  # as the integrals allow
    best, profitable = np.zeros(largest.size), np.flatnonzero(largest > 0)
    grid = np.outer(largest[profitable], _GRID)
    scan = profits(coarse_effort, profitable.repeat(_GRID.size), grid.ravel()).reshape(grid.shape)
    padded = np.pad(scan, ((0, 0), (1, 1)), constant_values=-np.inf)
    maxima = np.where((scan >= padded[:, :-2]) & (scan >= padded[:, 2:]), scan, -np.inf)
    best_profit, precise = scan[:, 0] + 1e-7 * np.abs(scan[:, 0]), partial(profits, bundles.effort)
    for peaks in np.argsort(-maxima, axis=1, kind="stable").T[:3]:
        rows = np.flatnonzero((peaks > 0) & (maxima[np.arange(peaks.size), peaks] > -np.inf))
        which, peaks = profitable[rows], peaks[rows]
        low, high = grid[rows, peaks - 1], grid[rows, np.minimum(peaks + 1, _GRID.size - 1)]
        discounts, profit = find_peaks(precise, which, low, high, tolerance[which])
        better = profit > best_profit[rows]
        best[which[better]], best_profit[rows[better]] = discounts[better], profit[better]
    return best


def best_discount(market: Market, prices: Array, costs: Array) -> float:
    """:func:`best_discounts` for the one bundle of all items."""
    return float(best_discounts(market.bundle(prices), costs)[0])


def best_prices(
    market: Market, prices: Array, costs: Array, ceilings: Array
) -> tuple[Array, float]:
    """The most profitable item prices, of shape (k,), and the discount, by L-BFGS-B.

    It starts from the present prices, from each item's monopoly price, and twice from above those.
    No price rises above its entry of ``ceilings``.
    """
    coarse, scores = market._replace(effort=COARSE_EFFORT), np.linspace(-4, 4.5, 1701)
    values = np.array([valuation.value(scores) for valuation in market.valuations])
    separate = values[
        np.arange(costs.size), ((values - costs[:, None]) * special.ndtr(-scores)).argmax(axis=1)
    ]
    lowest, highest = (
        np.minimum(costs, prices),
        np.maximum(np.minimum(values[:, -1], ceilings), prices),
    )
    separate = np.clip(separate, lowest, highest)
    unit = np.maximum(np.maximum(separate, prices) - lowest, 1e-9 * np.abs(highest) + 1e-300)
    scale = abs(market.separate_profit(separate, costs)) or 1.0

    def unpack(point: Array) -> tuple[Array, float]:
        item_prices = lowest + unit * point[:-1]
        return item_prices, max(
            float(item_prices.sum() - lowest.sum() - unit.sum() * point[-1]), 0.0
        )

    def profit(consumers: Market, offer: tuple[Array, float]) -> float:
        return consumers.profit(offer[0], offer[1], costs)

    candidates = [
        (item_prices, best_discount(market, item_prices, costs))
        for item_prices in (prices, separate)
    ]
    bundle = separate.sum() - max(candidates[1][1], 0.05 * unit.sum())
    starts = [(item_prices, item_prices.sum() - discount) for item_prices, discount in candidates]
    starts += [(np.minimum(separate + step * unit, highest), bundle) for step in (0.15, 0.6)]
    bounds = [*((0, top) for top in (highest - lowest) / unit), (0, None)]
    for item_prices, bundle_price in starts[-2 if prices.size > 6 else 0 :]:
        result = optimize.minimize(
            lambda point: -profit(coarse, unpack(point)) / scale,
            np.append((item_prices - lowest) / unit, (bundle_price - lowest.sum()) / unit.sum()),
            method="L-BFGS-B",
            bounds=bounds,
            options={"eps": 1e-4, "ftol": 1e-8, "maxiter": _MAX_ITER, "maxls": 6},
        )
        candidates.append(unpack(result.x))
        if result.status == 1:  # 2 is a line search that stalled on the integration error
            warn_unconverged("A search for the item prices", "Better prices may exist.")
    return max(candidates, key=lambda offer: profit(market, offer))
