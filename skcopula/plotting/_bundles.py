"""Plots of demand and of a bundle's profit."""

from typing import Any

import numpy as np
from scipy import special

from .._reading.arguments import check_fraction
from .._reading.labels import find_columns
from .._runtime import Workers
from ..bundling._data.tables import prices_and_costs
from ..bundling._demand.diagnostics import is_extrapolated
from ..bundling._demand.valuations import valuations_of
from ..bundling._pricing.lift import Pricing
from ._axes import ACCENT, DATA, MODEL, as_text, finish, get_axes


def plot_demand(model: Any, items: Any = None, *, ax: Any = None) -> Any:
    """Plot fitted demand curves through the observed purchase rates and their 95% intervals.

    Parameters
    ----------
    model : fitted BundleValuationCopula
        The model. Its covariates are at their means.
    items : label, position or list of them, optional
        By default, all.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib Axes
    """
    fit = valuations_of(model)
    valuations, ax = fit.market().valuations, get_axes(ax)
    for j in (
        range(len(valuations)) if items is None else find_columns(model.items_, items, "items")
    ):
        price, baskets, observed, _ = fit.rates[j].T
        ends = price[[0, -1]] if price.size > 1 else valuations[j].value(np.array([-2.0, 2.0]))
        grid = ends[0] + np.ptp(ends) * np.linspace(-0.08, 1.08, 200)
        (line,) = ax.plot(
            grid, special.ndtr(-valuations[j].score(grid)), label=as_text(model.items_[j])
        )
        half_width = 1.96 * np.sqrt(observed * (1 - observed) / baskets)
        ax.errorbar(price, observed, half_width, fmt="o", ms=4, color=line.get_color())
    ax.set_ylim(bottom=0)
    return finish(ax, "Price", "Share of baskets that buy")


def plot_bundle_profit(
    model: Any,
    prices: Any,
    costs: Any,
    *,
    covariates: Any = None,
    level: float | None = None,
    ax: Any = None,
) -> Any:
    """Plot the change in profit against the bundle's discount, beside that under independence.

    Discounts that depend on valuations outside the prices seen are shaded.

    Parameters
    ----------
    model : fitted BundleValuationCopula
        The model.
    prices, costs : sequence or mapping by item
        Of the single items.
    covariates : dict, optional
        Values of the covariates. By default, their means.
    level : float, optional
        Draw a band with this coverage, such as 0.95. It takes a few seconds for two items, and
        longer for more.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib Axes
    """
    fit = valuations_of(model)
    market = fit.market(covariates)._replace(effort=0.25)
    prices, costs = prices_and_costs(prices, costs, model.items_)
    coverage = 0.95 if level is None else check_fraction("level", level, 0.95)
    pricing = Pricing(fit, prices, costs, covariates, coverage, Workers.of(model))
    baseline = pricing.baseline_profit()
    discounts = np.linspace(0, 0.75 * np.maximum(prices - costs, 0).sum(), 61)
    ax, percent = get_axes(ax), 100 * discounts / prices.sum()
    independent = market._replace(correlation=np.eye(prices.size))
    for each, label, style in (
        (market, "Copula", {"color": MODEL}),
        (independent, "Independence", {"color": ACCENT, "ls": "--"}),
    ):
        lifts = [100 * (each.profit(prices, d, costs) / baseline - 1) for d in discounts]
        ax.plot(percent, lifts, label=label, **style)
    if level is not None:
        ends, label = pricing.lifts(prices, discounts[::3])[1:], f"{100 * level:g}% interval"
        ax.fill_between(
            percent[::3], *100 * np.array(ends), color=MODEL, alpha=0.2, lw=0, label=label
        )
        # Far beyond the prices seen, the band would flatten the curves.
        limit = 3 * max(np.abs(ax.lines[-2].get_ydata()).max(), 1)
        ax.set_ylim(np.clip(ax.get_ylim(), -limit, limit))
    ax.axhline(0, color=DATA, lw=0.8)
    outside = percent[[is_extrapolated(prices, d, fit.price_range).any() for d in discounts]]
    if outside.size:
        ax.axvspan(outside[0], percent[-1], color="0.92", zorder=0, label="Beyond the prices seen")
    return finish(ax, "Bundle discount (%)", "Change in profit (%)")
