"""Plots that set a fitted density beside its data."""

from itertools import combinations
from typing import Any

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from .._joint.association import column_correlations, column_partial_correlations
from .._joint.codings.unordered import CategoryCoding
from .._joint.joint import Joint, joint_of
from .._reading.arguments import check_flags, make_generator
from .._reading.frames import read_table
from .._reading.labels import find_column
from .._runtime import Array, RandomStateLike
from ..margins._access import is_discrete
from ._axes import (
    DATA,
    MAX_TICKS,
    MODEL,
    as_text,
    finish,
    get_axes,
    is_skewed,
    label_ticks,
    log_scale,
    pyplot,
)
from ._graph import graph_of


def plot_correlation(
    model: Any, *, partial: bool = False, cluster: bool = True, ax: Any = None
) -> Any:
    """Draw the latent correlations as a heat map.

    Parameters
    ----------
    model : fitted copula
        The model.
    partial : bool, default=False
        Show a graphical model's partial correlations instead.
    cluster : bool, default=True
        Put like columns side by side.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib Axes
    """
    check_flags(partial=partial, cluster=cluster)
    joint = joint_of(model)
    matrix = latent = column_correlations(joint)
    if partial:
        graph = graph_of(model)
        matrix = column_partial_correlations(joint, graph.precision_, graph.partial_correlation_)
    order, labels = np.array(_modelled(joint)), joint.labels
    if cluster and order.size > 2:
        distances = squareform(1 - np.abs(latent[np.ix_(order, order)]), checks=False)
        tree = hierarchy.linkage(distances, "average", optimal_ordering=True)
        order = order[hierarchy.leaves_list(tree)]
    side = float(np.clip(2.5 + 0.11 * order.size, 4.5, 14))
    ax = get_axes(ax, (side + 1, side))
    image = ax.imshow(matrix[np.ix_(order, order)], cmap="RdBu", vmin=-1, vmax=1)
    legend = "Partial correlation" if partial else "Latent correlation"
    legend += "\n(strength only, for unordered columns)" if joint.categories else ""
    ax.figure.colorbar(image, ax=ax, shrink=0.7, label=legend)
    ticks = np.arange(0, order.size, 1 + order.size // 130)
    names, font = [as_text(labels[j]) for j in order[ticks]], 9 if order.size < 20 else 7
    ax.set_xticks(ticks, names, rotation=90, fontsize=font)
    ax.set_yticks(ticks, names, fontsize=font)
    return ax


def plot_margin(model: Any, X: Any, column: Any, *, ax: Any = None) -> Any:
    """Plot a column's survival function, in the data and under its margin.

    Heavy-tailed columns get logarithmic axes.

    Parameters
    ----------
    model : fitted copula
        The model.
    X : array-like, sparse matrix or frame
        The rows.
    column : label or position
        The column.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib Axes
    """
    joint = joint_of(model)
    table, j = read_table(model, X, joint.columns), find_column(joint.labels, column, "column")
    cells = table.column(_drawable(joint, j))
    if j in joint.categories:
        return _plot_shares(joint.categories[j], cells, get_axes(ax))
    values, counts = np.unique(cells[~np.isnan(cells)], return_counts=True)
    ax, above = get_axes(ax), 1 - np.cumsum(counts) / counts.sum()
    ax.plot(values[:-1], above[:-1], ".", color=DATA, label="Data")
    ax.plot(values[:-1], joint.margins[j].sf(values[:-1]), color=MODEL, label="Model")
    if label_ticks(ax.xaxis, table.columns[j]) and is_skewed(cells):
        ax.set_yscale("log")
        log_scale(ax.set_xscale)
        ax.set_xlim(-0.3, 1.5 * values[-1])
    return finish(ax, as_text(table.columns[j].label), "Share above")


def plot_pairs(
    model: Any, X: Any, pairs: Any = None, *, random_state: RandomStateLike = None, ax: Any = None
) -> Any:
    """Scatter pairs of columns from the data, and below them, from as many simulated rows.

    Parameters
    ----------
    model : fitted copula
        The model.
    X : array-like, sparse matrix or frame
        The rows. At most 20,000 are drawn.
    pairs : list of pairs of columns, optional
        By default, the most positively, the most negatively and the least correlated.
    random_state : int, Generator or RandomState, optional
        Seeds the simulation, and the jitter that parts equal counts.
    ax : array of matplotlib Axes of shape (2, n_pairs), optional
        Where to draw.

    Returns
    -------
    array of matplotlib Axes of shape (2, n_pairs)
    """
    joint = joint_of(model)
    labels, rng = joint.labels, make_generator(random_state)
    data, simulated = _data_and_simulation(model, X, rng)
    if pairs is None:
        entries = np.array(list(combinations(_modelled(joint), 2)))
        if not entries.size:
            raise ValueError("The model has one column, and so no pair. Use plot_margin.")
        values = column_correlations(joint)[tuple(entries.T)]
        pairs = entries[
            list(dict.fromkeys([values.argmax(), values.argmin(), np.abs(values).argmin()]))
        ]
    else:
        pairs = [
            [_drawable(joint, find_column(labels, key, "pairs")) for key in pair] for pair in pairs
        ]
    if ax is None:
        layout = {"figsize": (3.4 * len(pairs), 6.4), "layout": "constrained"}
        ax = pyplot().subplots(2, len(pairs), **layout)[1]
    axes = np.reshape(ax, (2, len(pairs)))
    for (top, bottom), pair in zip(axes.T, pairs, strict=True):
        bottom.sharex(top)
        bottom.sharey(top)
        sides = (top.set_xscale, top.set_yscale), (top.xaxis, top.yaxis)
        for scale, axis, j in zip(*sides, pair, strict=True):
            if label_ticks(axis, joint.columns[j]) and is_skewed(data[:, j]):
                log_scale(scale)
        jitter = rng.uniform(-0.3, 0.3, (len(data), 2)) * [
            is_discrete(joint.margins[j]) for j in pair
        ]
        for panel, rows, title, colour in (
            (top, data, "Data", DATA),
            (bottom, simulated, "Simulated", MODEL),
        ):
            panel.scatter(*(rows[:, pair] + jitter).T, s=5, color=colour, alpha=0.35, lw=0)
            finish(panel, *(as_text(labels[j]) for j in pair), legend=False).set_title(title)
    return axes


def plot_row_sums(
    model: Any, X: Any, columns: Any = None, *, random_state: RandomStateLike = None, ax: Any = None
) -> Any:
    """Plot the quantiles of the rows' totals against those of simulated rows.

    Parameters
    ----------
    model : fitted copula
        The model.
    X : array-like, sparse matrix or frame
        The rows. At most 20,000 are used, and those with missing values are left out.
    columns : list of columns, optional
        The columns to add up. By default, all.
    random_state : int, Generator or RandomState, optional
        Seeds the simulation.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib Axes
    """
    both = _data_and_simulation(model, X, make_generator(random_state))
    described = joint_of(model).columns
    positions = [j for j, column in enumerate(described) if not column.is_recoded]
    if columns is not None or not positions:
        positions = joint_of(model).positions(columns)
    for j in (j for j in positions if described[j].is_recoded):
        raise ValueError(f"{described[j]} holds no numbers to add. Name other columns.")
    data, simulated = (rows[:, positions].sum(axis=1) for rows in both)
    complete = ~np.isnan(data)
    if not complete.any():
        raise ValueError("Every row has a missing value in these columns. Name fewer.")
    ax = get_axes(ax, (4.8, 4.6))
    data, simulated = np.sort(data[complete]), np.sort(simulated[complete])
    ax.plot(simulated, data, ".", color=MODEL)
    ax.plot(*[data[[0, -1]]] * 2, color=DATA, lw=0.8)
    if is_skewed(data):
        log_scale(ax.set_xscale)
        log_scale(ax.set_yscale)
    return finish(ax, "Simulated row total", "Observed row total", legend=False)


def _modelled(joint: Joint) -> list[int]:
    return [j for j, column in enumerate(joint.columns) if column.role != "identifier"]


def _drawable(joint: Joint, j: int) -> int:
    if j not in _modelled(joint):
        raise ValueError(f"{joint.columns[j]} is an identifier, and is not modelled. Name another.")
    return j


def _plot_shares(coding: CategoryCoding, cells: Array, ax: Any) -> Any:
    shown, levels = np.argsort(coding.ranks)[:MAX_TICKS], coding.column.levels or []
    counts = np.bincount(cells[~np.isnan(cells)].astype(np.int64), minlength=len(levels))
    ax.bar(range(shown.size), counts[shown] / max(counts.sum(), 1), color=DATA, label="Data")
    ax.plot(coding.shares[shown], "o", color=MODEL, label="Model")
    ax.set_xticks(range(shown.size), [as_text(levels[j]) for j in shown], rotation=90)
    return finish(ax, as_text(coding.column.label), "Share")


def _data_and_simulation(model: Any, X: Any, rng: np.random.Generator) -> tuple[Array, Array]:
    joint = joint_of(model)
    table = read_table(model, X, joint.columns)
    data = table.rows(rng.permutation(table.n_rows)[:20_000])
    return data, joint.sample(len(data), rng)
