"""Diagnostics of the bundle model: identification, goodness of fit and extrapolation.

The fit warns of them, and keeps them so that every price can repeat those that concern it.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special, stats

from ..._runtime import Array, show, stored, warn
from ...exceptions import DataWarning, IdentificationWarning
from .curves import Demand, ItemOffers, price_effect
from .monotone import Monotone


@stored("poor_fits apart=never_together lacks_non_buyers converged", alias="Flaws")
@dataclass
class BundleDiagnostics:
    """The outcomes of the checks at fitting. Items are given by position."""

    poor_fits: list[int] = field(default_factory=list)  # the items whose curves fail the test
    never_together: Array | None = None  # (k, k) whether no basket holds both items
    lacks_non_buyers: bool = False  # whether every basket holds one of the items
    converged: bool = True  # of the correlations

    def pairs_never_together(self, bundle: Iterable[int]) -> list[tuple[int, int]]:
        """The pairs among these items that were never bought together."""
        flags = self.never_together
        return [] if flags is None else [pair for pair in combinations(bundle, 2) if flags[pair]]

    def describe(self, items: list[Any], bundle: Iterable[int]) -> list[str]:
        """A sentence for each failed check that concerns these items."""
        members, texts = list(bundle), []
        for i, j in self.pairs_never_together(members)[:1]:
            texts.append(
                f"{show(items[i])} and {show(items[j])} were never bought together, so their "
                "correlation is a guess, and they may be substitutes."
            )
        if poor := [items[j] for j in members if j in self.poor_fits]:
            texts.append(f"The demand curves of {poor} fit poorly.")
        if self.lacks_non_buyers:
            texts.append("The non-buyers seem to be missing, so the correlations are too low.")
        if not self.converged:
            texts.append("The fit of the correlations did not converge.")
        return texts


def describe_unidentified(items: list[Any], identified: Iterable[bool]) -> list[str]:
    """A sentence on any items whose demand curves are not identified."""
    unidentified = [item for item, flag in zip(items, identified, strict=True) if not flag]
    sentence = f"The valuations of {unidentified} are not identified, so do not act on this price."
    return [sentence] if unidentified else []


def is_extrapolated(prices: Array, discount: float, price_range: Array) -> Array:
    """For each item, whether [price - discount, price] leaves its row of ``price_range``."""
    slack = 1e-9 * np.abs(prices)
    return (prices - discount < price_range[:, 0] - slack) | (prices > price_range[:, 1] + slack)


def describe_extrapolation(
    items: list[Any], prices: Array, discount: float, price_range: Array
) -> list[str]:
    """A sentence on the first item, if any, for which :func:`is_extrapolated` holds."""
    for j in np.flatnonzero(is_extrapolated(prices, discount, price_range)):
        price, (low, high) = prices[j], price_range[j]
        span = f"from {price - discount:.4g} to {price:.4g}" if discount else f"at {price:.4g}"
        far = price > 10 * high or price < low / 10
        return [
            f"The answer depends on valuations of {show(items[j])} {span}, but its prices ran only "
            f"from {low:.4g} to {high:.4g}. "
            + ("Check the unit of the prices." if far else "Test it before a full launch.")
        ]
    return []


_MAX_PRICE_GROUPS, _MAX_PRICES = 20, 10_000


def rates_by_price(demand: Demand, offers: ItemOffers, grouped: bool = True) -> Array:
    """Rows of price, baskets, observed rate and fitted rate.

    They are for up to 20 groups of prices, or if not ``grouped``, the 10,000 commonest prices.
    """
    levels, codes = np.unique(offers.price, return_inverse=True)
    if grouped and levels.size > _MAX_PRICE_GROUPS:
        sizes = np.bincount(codes, offers.weights)
        group = ((np.cumsum(sizes) - sizes / 2) / sizes.sum() * _MAX_PRICE_GROUPS).astype(np.int64)
        codes = np.unique(group, return_inverse=True)[1][codes]
    probability = special.ndtr(-demand.cuts(offers.price, offers.covariates))
    sizes = np.bincount(codes, offers.weights)
    price, observed, fitted = (
        np.bincount(codes, offers.weights * x) / sizes
        for x in (offers.price, offers.bought, probability)
    )
    commonest = np.sort(np.argsort(-sizes, kind="stable")[:_MAX_PRICES])
    return np.column_stack([price, sizes, observed, fitted])[commonest]


def check_demand(
    item: Any, demand: Demand, offers: ItemOffers, covariance: Array, rates: Array
) -> tuple[bool, bool]:
    """Whether a curve is identified, and whether it fits poorly, with a warning of either fault.

    It is not identified if price separates the outcomes, or demand does not clearly fall. It fits
    poorly if Pearson's chi-squared test on ``rates`` rejects at 0.001, and the mean absolute error
    is also over 5% of the rarer outcome's rate, since a large sample rejects every curve.
    """
    if not rates.size:
        return True, False
    yes, no = offers.price[offers.bought > 0], offers.price[offers.bought == 0]
    n_free = float(demand.theta.size - demand.n_covariates)
    n_free += demand.given.n_effective if isinstance(demand.given, Monotone) else 0
    if n_free:
        if not (yes.size and no.size) or yes.max() <= no.min():
            problem = "One price separates the baskets that bought it from those that did not"
        elif not _falls(demand, offers, covariance, rates):
            problem = "Its purchases do not clearly fall as its price rises"
        else:
            problem = ""
        if problem:
            warn(
                f"Item {show(item)}: {problem}, so its valuations are not identified and no price "
                "can be trusted. Add data at other prices, a covariate, or a margin of your own.",
                IdentificationWarning,
            )
            return False, False

    price, sizes, observed, fitted = rates.T
    terms = sizes * (observed - fitted) ** 2 / (fitted * (1 - fitted) + 1 / sizes)
    df = max(price.size - n_free, 1)
    rarer = min(np.average(observed, weights=sizes), 1 - np.average(observed, weights=sizes))
    material = np.average(np.abs(observed - fitted), weights=sizes) > 0.05 * rarer
    if material and stats.chi2.sf(terms.sum(), df) < 1e-3:
        worst = terms.argmax()
        warn(
            f"Item {show(item)}: its demand curve fits poorly. At price {price[worst]:.4g}, "
            f"{observed[worst]:.2%} of baskets bought it, against a fitted {fitted[worst]:.2%}. "
            "Add covariates for seasons and promotions, or if you have not, try margins='auto'.",
            DataWarning,
        )
        return True, True
    return True, False


def check_baskets(items: list[Any], prices: Array, bought: Array) -> bool:
    """Warn of tables that lack their refusals. Returns whether the non-buyers are missing."""
    for j in np.flatnonzero(~(bought == 0).any(axis=0) & (bought == 1).any(axis=0)):
        if (np.isnan(bought[:, j]) & np.isfinite(prices[:, j])).any():
            raise ValueError(
                f"The purchases of {show(items[j])} have missing values and no 0, as in "
                "a pivot table, so no basket refused it. If NaN means not bought, use fillna(0)."
            )
    if bought.shape[1] < 2 or not (bought == 1).any(axis=1).all():
        return False
    warn(
        "Every basket holds at least one of the items, so the non-buyers seem to be missing. That "
        "makes the correlations far too negative. Build the baskets from the lines of all items, "
        "with baskets_from_lines(..., items=...).",
        DataWarning,
    )
    return True


def never_together(bought: Array) -> Array:
    """For each pair of items, whether no basket holds both."""
    holds = (bought == 1).astype(np.float32)
    return (holds.T @ holds == 0) & ~np.eye(bought.shape[1], dtype=bool)


def _falls(demand: Demand, offers: ItemOffers, covariance: Array, rates: Array) -> bool:
    """Whether the price's slope is two standard errors below 0; without one, the rates' trend."""
    if demand.family is not None:
        return bool(demand.theta[1] < -2 * np.sqrt(covariance[1, 1]))
    if isinstance(demand.given, Monotone):  # it falls by construction
        return len(rates) < 2 or price_effect(offers) < -2
    return (
        len(rates) < 2 or np.cov(rates[:, 0], rates[:, 2], aweights=rates[:, 1], ddof=0)[0, 1] < 0
    )
