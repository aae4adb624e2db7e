"""The best offer of all the items as a bundle, with its interval and its diagnostics."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..._runtime import Array, warn
from ...exceptions import DataWarning, ExtrapolationWarning, IdentificationWarning
from .._demand.diagnostics import is_extrapolated
from .._demand.monotone import Monotone
from .lift import Pricing
from .search import best_discount, best_prices


@dataclass(frozen=True)
class BundlePrice:
    """The most profitable offer, with its uncertainty and diagnostics.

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
    observed_profit : float
        What a basket earned at the given item prices, with each item counted over the baskets that
        faced its price, whatever their covariates. It is NaN if a price was never charged.
    lift : float
        ``profit / baseline_profit - 1``.
    lift_interval : tuple of float
        A confidence interval for the lift at these prices, from the sampling error of the margins
        and correlations. Under "auto" and "monotone" margins it also covers the uncertainty of the
        curves' shapes. It is infinite if a demand curve is not identified.
    extrapolated : bool
        Whether the answer depends on valuations outside the range of prices seen.
    message : str
        The advice in words, followed by ``doubts``.
    doubts : tuple of str
        A sentence for each diagnostic that the fit or this offer fails. Empty if all pass.
    price_test : str or None
        If the data cannot say whether a bundle pays, the test that would settle it. It is also the
        last of ``doubts``.
    """

    bundle_price: float
    item_prices: pd.Series
    discount: float
    profit: float
    baseline_profit: float
    observed_profit: float = field(default=np.nan, kw_only=True)
    lift: float
    lift_interval: tuple[float, float]
    extrapolated: bool
    message: str
    doubts: tuple[str, ...] = ()
    price_test: str | None = None


def best_offer(pricing: Pricing, free_item_prices: bool) -> BundlePrice:
    """Optimise the offer, and warn of what is doubtful in it."""
    fit, prices, costs = pricing.fit, pricing.prices, pricing.costs
    market, baseline = pricing.market, pricing.baseline_profit()
    if free_item_prices:
        # A monotone curve has no family to carry it on, and a flat end would make any price pay.
        is_monotone = [isinstance(each.margin, Monotone) for each in market.valuations]
        ceilings = np.where(is_monotone, fit.price_range[:, 1], np.inf)
        item_prices, discount = best_prices(market, prices, costs, ceilings)
    else:
        item_prices, discount = prices, best_discount(market, prices, costs)
    lift, low, high = (float(each[0]) for each in pricing.lifts(item_prices, np.array([discount])))
    price = float(item_prices.sum() - discount)
    unidentified, extrapolation, others = fit.diagnose(
        list(range(prices.size)), item_prices, discount
    )
    for text in unidentified + extrapolation:
        warn(text, IdentificationWarning if text in unidentified else ExtrapolationWarning)
    observed, misfit = _checked_baseline(pricing)
    price_test = pricing.price_test(item_prices, discount, np.array([lift, low, high]))
    doubts = (*unidentified, *extrapolation, *others, *misfit, *filter(None, [price_test]))
    advice = f"Price the bundle at {price:.5g}." if discount > 0 else "No discount helps."
    if not np.array_equal(item_prices, prices):
        advice += f" Price {pricing.describe(item_prices)}."
    return BundlePrice(
        bundle_price=price,
        item_prices=pd.Series(item_prices, fit.catalogue.items, name="price"),
        discount=discount,
        profit=market.profit(item_prices, discount, costs),
        baseline_profit=baseline,
        observed_profit=observed,
        lift=lift,
        lift_interval=(low, high),
        extrapolated=bool(unidentified or extrapolation),
        message=" ".join([advice, *doubts]),
        doubts=doubts,
        price_test=price_test,
    )


def profit_table(pricing: Pricing, discounts: Array) -> pd.DataFrame:
    """A row for each discount off the present prices."""
    fit, prices = pricing.fit, pricing.prices
    baseline, (lifts, lower, upper) = pricing.baseline_profit(), pricing.lifts(prices, discounts)
    for text in fit.diagnose(list(range(prices.size)), prices, 0.0)[0]:
        warn(text, IdentificationWarning)
    columns = {
        "discount": discounts,
        "bundle_share": [pricing.market.choices(prices, discount)[0] for discount in discounts],
        "profit": baseline * (1 + lifts),
        "baseline_profit": baseline,
        "observed_profit": _checked_baseline(pricing)[0],
        "lift": lifts,
        "lower": lower,
        "upper": upper,
        "extrapolated": [is_extrapolated(prices, d, fit.price_range).any() for d in discounts],
    }
    return pd.DataFrame(columns)


def _checked_baseline(pricing: Pricing) -> tuple[float, list[str]]:
    fit, prices, costs = pricing.fit, pricing.prices, pricing.costs
    everything = list(range(prices.size))
    observed, misfit = fit.check_baseline(everything, prices, costs, pricing.baseline_profit())
    for text in misfit:
        warn(text, DataWarning)
    return observed, misfit
