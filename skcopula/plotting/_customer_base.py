"""Plots of a whole customer base: revenue, cohorts and retention."""

from typing import Any

import numpy as np
import pandas as pd

from .._reading.arguments import read_weights
from .._runtime import fit_of
from ..clv import CustomerBaseForecaster
from ..clv._retention.geometric import SubscriptionFit
from ..clv._retention.kaplan_meier import LifeTable
from ._axes import ACCENT, DATA, MODEL, finish, get_axes, pyplot

_MAX_LAYERS = 16


def plot_revenue(
    forecaster: Any,
    horizon: Any = 12,
    *,
    level: float = 0.9,
    new_customers: Any = None,
    ax: Any = None,
) -> Any:
    """Plot past revenue, and its forecast with the interval and the existing customers' part.

    Parameters
    ----------
    forecaster : CustomerBaseForecaster
        Fitted, with amounts.
    horizon, level, new_customers : optional
        As for its ``forecast``.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib Axes
    """
    future = _checked(forecaster).forecast(horizon, level, new_customers)
    if "revenue" not in future:
        raise ValueError("The forecaster has no amounts. Name their column, or use plot_cohorts.")
    past, ax = forecaster.history_.query("complete"), get_axes(ax)
    ax.plot(past.index, past.revenue, color=DATA, label="Actual")
    ax.plot(future.index, future.revenue, color=MODEL, marker=".", label="Forecast")
    ax.plot(
        future.index, future.revenue_existing, color=ACCENT, ls="--", label="Existing customers"
    )
    band = future.index, future.revenue_lower, future.revenue_upper
    ax.fill_between(*band, color=MODEL, alpha=0.2, lw=0, label=f"{level:.0%} interval")
    return _finish_by_period(ax, "Revenue")


def plot_cohorts(
    forecaster: Any, horizon: Any = 12, *, new_customers: Any = None, ax: Any = None
) -> Any:
    """Plot revenue as a layer for each cohort, past and future.

    Cohorts are merged by quarter or by year, or by several years, to make at most 16 layers.

    Parameters
    ----------
    forecaster : CustomerBaseForecaster
        Fitted.
    horizon, new_customers : optional
        As for its ``forecast``.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib Axes
    """
    table = _checked(forecaster).cohorts(horizon, new_customers)
    dates, ax = table.index, get_axes(ax, (7.4, 4.2))
    step = -(-dates.year.nunique() // _MAX_LAYERS)
    years = (dates.year - (dates.year - dates.year[0]) % step).astype(str)
    groupings = dates.strftime("%Y-%m"), dates.to_period("Q").astype(str), years
    layers = table.groupby(next(each for each in groupings if each.nunique() <= _MAX_LAYERS)).sum()
    layers = layers[layers.sum(axis=1) > 0]
    colors = pyplot().get_cmap("viridis")(np.linspace(0, 1, len(layers)))
    ax.stackplot(table.columns, layers.to_numpy(), labels=layers.index, colors=colors)
    ax.axvline(forecaster.end_, color=ACCENT, lw=1)
    _finish_by_period(ax, "Purchases" if forecaster.spend_ is None else "Revenue")
    ax.legend(
        title="First purchase",
        frameon=False,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        fontsize="small",
    )
    return ax


def plot_retention(model: Any, X: Any, sample_weight: Any = None, *, ax: Any = None) -> Any:
    """Plot the Kaplan-Meier curve of some subscriptions, and the model's on the same ones at risk.

    Parameters
    ----------
    model : ShiftedBetaGeometricRegressor or BetaDiscreteWeibullRegressor
        Fitted, or inside a fitted ``CustomerLifetimeValue``.
    X : array-like or frame of shape (n_samples, n_features)
        The subscriptions.
    sample_weight : array-like of shape (n_samples,), optional
        Frequency weights.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib Axes
    """
    model = getattr(model, "purchases_", model)
    fit = fit_of(model, SubscriptionFit, "a fitted model of subscriptions")
    renewed, ended, betas = fit.read(model, X)
    weights = read_weights(X, sample_weight, betas.size, fitting=False)
    observed, fitted = LifeTable.of(fit, renewed, ended, betas, weights).survival()
    ax = get_axes(ax)
    ax.step(np.arange(observed.size), observed, where="post", color=DATA, label="Kaplan-Meier")
    ax.plot(fitted, color=MODEL, label="Model")
    ax.set_ylim(0, 1.02)
    return finish(ax, "Renewals", "Share still subscribing")


def _checked(forecaster: Any) -> CustomerBaseForecaster:
    if not isinstance(forecaster, CustomerBaseForecaster):
        kind = "its forecast" if isinstance(forecaster, pd.DataFrame) else f"{forecaster!r:.80}"
        raise TypeError(f"Pass a fitted CustomerBaseForecaster, not {kind}.")
    return forecaster


def _finish_by_period(ax: Any, label: str) -> Any:
    ax.set_ylim(bottom=0)
    ax.tick_params("x", labelrotation=30)
    return finish(ax, "Period", label)
