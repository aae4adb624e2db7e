"""Plots of exposure, of plans, and of Markov chains."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._joint.joint import joint_of
from .._reading.arguments import check_count
from .._reading.frames import read_table
from .._reading.labels import find_columns
from .._reading.schedules import read_schedule
from ..media import ExposureDistribution, exposure_distribution, reach_curve
from ._axes import ACCENT, DATA, MODEL, as_text, finish, get_axes, pyplot


def plot_exposure(
    model: Any, schedule: Any = None, X: Any = None, *, max_exposures: int = 20, ax: Any = None
) -> Any:
    """Plot a schedule's exposure distribution, beside a panel's if one is given.

    Parameters
    ----------
    model : fitted density, or ExposureDistribution
        The model.
    schedule : list of columns, or mapping by column, optional
        As in :func:`~skcopula.media.exposure_distribution`.
    X : array-like, sparse matrix or frame, optional
        A panel to count. Rows with missing values in the schedule are left out.
    max_exposures : int, default=20
        The last bar holds this many or more.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib Axes
    """
    is_result = isinstance(model, ExposureDistribution)
    pmf = (model if is_result else exposure_distribution(model, schedule)).pmf
    most, ax = min(check_count("max_exposures", max_exposures), pmf.size - 1), get_axes(ax)
    counts = np.arange(most + 1)
    ax.bar(counts, np.append(pmf[:most], pmf[most:].sum()), color=MODEL, label="Model")
    if X is not None:
        joint = joint_of(model)
        table = read_table(model, X, joint.columns)
        positions, insertions = read_schedule(joint.labels, schedule)
        if any(insertions.values()):
            raise ValueError("X cannot be counted at other insertions. Give schedule as a list.")
        totals = np.zeros(table.n_rows)
        for j in set(positions) - set(insertions):
            totals += table.column(j)
        totals = np.minimum(totals[~np.isnan(totals)], most).astype(np.int64)
        shares = np.bincount(totals, minlength=most + 1) / totals.size
        ax.plot(counts, shares, "o", color=ACCENT, label="Panel")
    ticks = counts[::-1][:: 1 + most // 12]
    ax.set_xticks(
        ticks, [f"{tick}+" if tick == most < pmf.size - 1 else str(tick) for tick in ticks]
    )
    return finish(ax, "Exposures", "Share of people")


def plot_reach_curve(
    model: Any,
    costs: Any,
    budgets: Any,
    *,
    min_exposures: int = 1,
    method: str = "greedy",
    max_insertions: Any = None,
    given: Mapping[Any, Any] | None = None,
    level: float = 0.95,
    ax: Any = None,
) -> Any:
    """Plot the reach of the best plan against its budget, with a band for its interval.

    Parameters
    ----------
    model, costs, min_exposures, method, max_insertions, given, level
        As in :func:`~skcopula.media.plan_schedule`.
    budgets : array-like
        The budgets to plan for.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib Axes

    See Also
    --------
    skcopula.media.reach_curve : The same plans, in a table.
    """
    curve = reach_curve(
        model,
        costs,
        budgets,
        min_exposures=min_exposures,
        method=method,
        max_insertions=max_insertions,
        given=given,
        level=level,
    )
    ax, has_error = get_axes(ax), bool((curve["upper"] > curve["lower"]).any())
    ax.plot(curve.index, curve["reach"], "o-", color=MODEL, label="Best plan")
    if has_error:
        label, ends = f"{100 * level:g}% interval", (curve["lower"], curve["upper"])
        ax.fill_between(curve.index, *ends, color=MODEL, alpha=0.2, lw=0, label=label)
    ax.set_ylim(bottom=0)
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.4g}%")
    people = "Share of the target group" if given else "Share"
    return finish(
        ax, "Budget", f"{people} with {min_exposures} or more exposures", legend=has_error
    )


def plot_traces(model: Any, pairs: Any = None, *, ax: Any = None) -> Any:
    """Plot each chain's draws of some correlations.

    Parameters
    ----------
    model : estimator fitted with ``method="mcmc"``
        The model.
    pairs : list of pairs of columns, optional
        By default, the three with the smallest effective sample size.
    ax : list of matplotlib Axes, optional
        Where to draw, one for each pair.

    Returns
    -------
    array of matplotlib Axes
    """
    if not hasattr(model, "correlation_draws_"):
        raise ValueError("The model has no draws. Fit one copula with method='mcmc'.")
    if hasattr(model, "marginals_"):
        labels = list(model.marginals_.mean)
    else:
        labels = [column.label for column in joint_of(model).columns if column.role == "ordered"]
    if pairs is None:
        entries = np.triu_indices(len(labels), 1)
        pairs = np.transpose(entries)[np.argsort(model.ess_[entries])[:3]]
    else:
        pairs = [find_columns(labels, pair, "pairs") for pair in pairs]
    if ax is None:
        ax = pyplot().subplots(
            len(pairs), figsize=(6.4, 0.6 + 1.7 * len(pairs)), sharex=True, layout="constrained"
        )[1]
    axes = np.ravel(ax)
    for panel, (i, j) in zip(axes, pairs, strict=True):
        panel.set_prop_cycle(color=[MODEL, ACCENT, DATA, "#009e73"])
        panel.plot(model.correlation_draws_[:, :, i, j].T, lw=0.5, alpha=0.8)
        checks = f"R-hat {model.rhat_[i, j]:.3f}, ESS {model.ess_[i, j]:.0f}"
        title = f"{labels[i]} and {labels[j]}: {checks}"
        finish(panel, "Draw" if panel is axes[-1] else "", "Correlation", legend=False).set_title(
            as_text(title), fontsize=10
        )
    return axes
