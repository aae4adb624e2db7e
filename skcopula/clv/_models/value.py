"""The predictive distribution of customers' value, from those of purchases and of spend.

Given n more purchases, total spend is ``scale`` times a beta prime (n p, ``shape``) variable, where
(shape, scale) is the Gamma-Gamma posterior. Value is the mixture of those over n.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
from scipy import special

from ..._numerics.roots import find_roots
from ..._numerics.special import log_beta
from ..._numerics.tally import systematic_sample
from ..._runtime import Array, chunks
from .._data.histories import Histories
from .purchase_fit import PurchaseFit

_MOST_CELLS = 2_000_000  # at a time
_BIN_RATIO = 1.03  # large counts this close are taken together
_GROUPS, _DRAWS, _SAMPLE = 1000, 4000, 500


class SpendModel(Protocol):
    """A fit under which each customer's mean amount is inverse gamma."""

    @property
    def params(self) -> dict[str, float]:
        """They include p, the shape of an amount."""

    @property
    def covariance_factor(self) -> Array | None:
        """F, with F'F the covariance of the coordinates of ``shifted``."""

    def posterior(self, spends: Any, /) -> tuple[Array, Array]:
        """The shape and the rate of each customer's gamma rate."""

    def means(self, spends: Any, /) -> Array:
        """Their expected amounts."""

    def shifted(self, step: Array) -> Self:
        """The fit with its parameters moved."""


@dataclass(frozen=True, eq=False)
class ValueDistribution:
    """The predictive distribution of n customers' discounted future spend.

    Attributes
    ----------
    purchases, customers : PurchaseFit, Histories
        The purchase model, and the histories as it reads them.
    spend, spends : SpendModel, and the customers as it reads them
        The same for spend.
    horizons : ndarray of shape (n,)
        In the unit of T.
    rate : float
        The continuous discount rate per unit of T.
    """

    purchases: PurchaseFit
    customers: Histories
    spend: SpendModel
    spends: Any
    horizons: Array
    rate: float

    def quantiles(self, tail: float) -> Array:
        """Each customer's lower and upper quantile, of shape (2, n)."""
        ends = np.zeros((2, len(self.customers)))
        for rows, counts, pmf, shape, scale in self._batches(tail / 100):
            for side, level in enumerate((tail, 1 - tail)):
                standard = _quantile(self.spend.params["p"] * counts, pmf, shape, level)
                ends[side, rows] = scale * standard
        return ends

    def total_quantiles(self, tail: float) -> Array:
        """The two quantiles of the sum, by seeded simulation, with the parameters' error."""
        n, rng = len(self.customers), np.random.default_rng(0)
        draws = int(np.clip(2e7 / n, 100, _DRAWS))
        sums, done = np.zeros((min(n, _GROUPS), draws)), 0
        for _, counts, pmf, shape, scale in self._batches(1e-5, in_order=True):
            for part in chunks(shape.size, _MOST_CELLS // draws):
                values = _draw(
                    self.spend.params["p"] * counts[part], pmf[part], shape[part], draws, rng
                )
                groups = (done + np.arange(len(values))) % len(sums)
                np.add.at(sums, groups, values * scale[part, None])
                done += len(values)
        # Customers are independent, so any draw of one group goes with any of another.
        totals = np.take_along_axis(sums, rng.integers(draws, size=(len(sums), _DRAWS)), 1).sum(0)
        errors = special.ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS) * self._log_total_error()
        return np.quantile(totals * np.exp(errors), [tail, 1 - tail])

    @cached_property
    def _mean_purchases(self) -> Array:
        return self.purchases.purchases(self.customers, self.horizons, self.rate)

    def _batches(self, tail_level: float, in_order: bool = False) -> Iterator[tuple[Array, ...]]:
        """Yield positions, binned purchase counts, their pmf, and the posterior shape and scale.

        Counts beyond the upper ``tail_level`` are lumped. Discounting is approximated by a shorter
        horizon, with spend rescaled to keep the mean.
        """
        fit, horizons = self.purchases, self.horizons
        shape, scale = self.spend.posterior(self.spends)
        if self.rate > 0:
            horizons = -np.expm1(-self.rate * horizons) / self.rate
            horizons = np.ceil(horizons) if fit.family.counts_periods else horizons
            undiscounted = np.maximum(fit.purchases(self.customers, horizons, 0.0), 1e-300)
            scale = scale * self._mean_purchases / undiscounted
        order = (
            np.lexsort((shape, scale, self._mean_purchases)) if in_order else np.arange(shape.size)
        )
        customers, horizons = self.customers.take(order), horizons[order]
        for rows, pmf in fit.pmf_to_tail(customers, horizons, tail_level):
            yield order[rows], *_binned(pmf), shape[order[rows]], scale[order[rows]]

    def _log_total_error(self) -> float:
        """The standard error of the log of the expected total, by the delta method."""
        fit, spend = self.purchases, self.spend
        if fit.covariance_factor is None or spend.covariance_factor is None:
            raise ValueError(
                "This model comes from a file that does not hold the errors which an interval for "
                "the total needs. Fit it again."
            )
        means = spend.means(self.spends)
        if np.isinf(means).any():
            return 0.0  # which is so only of known parameters
        values = means * self._mean_purchases
        if not values.any():
            return 0.0
        order = np.argsort(values)
        indices, counts = np.unique(
            order[systematic_sample(values[order], _SAMPLE)], return_counts=True
        )
        subsample = self.customers.take(indices)
        spends = self.spends.take(indices)
        horizons = self.horizons[indices]

        def derivative(direction: Array, of_spend: bool) -> float:
            step = 0.01 / max(np.abs(direction).max(), 0.1)
            if of_spend:
                moved = spend.shifted(step * direction).means(spends) / means[indices]
            else:
                moved = fit.shifted(step * direction).purchases(subsample, horizons, self.rate)
                moved *= means[indices] / values[indices]
            return np.log(np.average(moved, weights=counts)) / step

        derivatives = [derivative(row, False) for row in fit.covariance_factor]
        return float(
            np.linalg.norm(derivatives + [derivative(row, True) for row in spend.covariance_factor])
        )


def _binned(pmf: Array) -> tuple[Array, Array]:
    """Each bin's mean count and its mass. The last takes what lies beyond."""
    counts = np.arange(pmf.shape[1])
    pmf[:, -1] += np.maximum(1 - pmf.sum(axis=1), 0)
    starts = np.unique(np.floor(np.log(counts + 0.5) / np.log(_BIN_RATIO)), return_index=True)[1]
    totals = np.add.reduceat(pmf, starts, axis=1)
    means = np.add.reduceat(pmf * counts, starts, axis=1) / np.maximum(totals, 1e-300)
    return np.maximum(means, starts), totals


def _quantile(shapes: Array, pmf: Array, shape: Array, level: float) -> Array:
    """A quantile of each mixture of beta primes and an atom at 0, by root finding in logs."""
    quantiles, positive = np.zeros(shape.size), pmf[:, 0] < level
    shapes, pmf, shape = shapes[positive], pmf[positive], shape[positive]

    def excess(which: Array, t: Array) -> tuple[Array, Array]:
        row, column = np.nonzero(pmf[which, 1:] > 1e-10)
        cells, at = (which[row], column + 1), t[row]
        a, b, weights = shapes[cells], shape[cells[0]], pmf[cells]
        below = special.betainc(a, b, special.expit(at))
        log_density = a * special.log_expit(at) + b * special.log_expit(-at) - log_beta(a, b)
        cdf = pmf[which, 0] + np.bincount(row, weights * below, t.size)
        return cdf - level, np.bincount(row, weights * np.exp(log_density), t.size)

    start = np.log((shapes * pmf).sum(axis=1) / shape)
    subject = "the ends of the customers' intervals"
    quantiles[positive] = np.exp(
        find_roots(excess, start, tolerance=1e-9, max_step=2.0, subject=subject)
    )
    return quantiles


def _draw(shapes: Array, pmf: Array, shape: Array, draws: int, rng: np.random.Generator) -> Array:
    """Draws from each row's mixture of beta primes."""
    counts = rng.multinomial(draws, pmf / pmf.sum(axis=1)[:, None])
    drawn_shapes = rng.permuted(
        np.repeat(shapes.ravel(), counts.ravel()).reshape(-1, draws), axis=1
    )
    return rng.gamma(drawn_shapes) / np.maximum(
        rng.gamma(shape[:, None], size=drawn_shapes.shape), 1e-300
    )
