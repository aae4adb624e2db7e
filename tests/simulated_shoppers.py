"""Consumers with known valuations, and a bundle's true lift by counting their choices."""

import numpy as np
from scipy import stats
from scipy.stats import qmc

SHAPES = ("log-normal", "two-humped", "uniform")
PRICES, COSTS = np.array([100.0, 100.0]), np.array([50.0, 50.0])


def quantile_function(shape, rng):
    """That of a random distribution of this shape, under which some buy at a price of 100."""
    if shape == "log-normal":
        return stats.lognorm(rng.uniform(0.25, 0.7), scale=rng.uniform(65, 110)).ppf
    if shape == "uniform":
        low, high = rng.uniform([-25, 120], [60, 200])
        return stats.uniform(low, high - low).ppf
    means, deviations = rng.uniform([35, 100], [75, 135]), rng.uniform(8, 20, 2)
    share, grid = rng.uniform(0.3, 0.7), np.linspace(-100, 300, 4001)
    cdf = stats.norm.cdf(grid[:, None], means, deviations) @ [share, 1 - share]
    return lambda u: np.interp(u, cdf, grid)


class Shoppers:
    """Two items, whose valuations have one kind of shape and a Gaussian copula."""

    def __init__(self, shape, correlation, rng):
        self.quantiles = [quantile_function(shape, rng) for _ in range(2)]
        self.factor = np.linalg.cholesky([[1, correlation], [correlation, 1]])
        self.people = self._valuations(stats.norm.ppf(qmc.Sobol(2, seed=1).random(2**17)))
        self.reservation_prices = np.minimum(self.people, PRICES).sum(axis=1)
        self.single_profits = (self.people > PRICES) @ (PRICES - COSTS)

    def _valuations(self, normals):
        levels = stats.norm.cdf(self.factor @ normals.T)
        return np.column_stack([q(u) for q, u in zip(self.quantiles, levels, strict=True)])

    def baskets(self, n_baskets, price_levels, rng):
        prices = rng.choice(np.asarray(price_levels, float), (n_baskets, 2))
        return prices, self._valuations(rng.normal(size=(n_baskets, 2))) > prices

    def profits(self, bundle_price):
        """The profit on each person, who takes whatever leaves the greatest surplus."""
        takes_bundle = self.reservation_prices > bundle_price
        return np.where(takes_bundle, bundle_price - COSTS.sum(), self.single_profits)

    def lift(self, bundle_price):
        return self.profits(bundle_price).mean() / self.profits(np.inf).mean() - 1

    def profit_lost(self, bundle_price):
        """The share of the best bundle price's profit that this price gives up."""
        best = max(self.profits(price).mean() for price in np.arange(110, 200.5, 1))
        return max(1 - self.profits(bundle_price).mean() / best, 0)
