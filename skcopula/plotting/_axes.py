"""Axes, colours and labels that all plots share."""

from typing import Any

import numpy as np

from .._reading.columns import Column
from .._runtime import Array

DATA, MODEL, ACCENT = "#4d4d4d", "#0072b2", "#d55e00"  # distinct in colour-blind vision too
MAX_TICKS, MAX_PANELS, _PANELS_PER_ROW = 32, 24, 4


def pyplot() -> Any:
    """Import matplotlib, or say how to get it."""
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError(
            "Plots need matplotlib. Install it, or install skcopula with its 'plot' extra."
        ) from None
    return pyplot


def get_axes(ax: Any, size: tuple[float, float] = (6.4, 4.2)) -> Any:
    """The user's axes, or those of a new figure."""
    return pyplot().subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def get_panels(axes: Any, count: int, noun: str) -> Any:
    """The user's axes, or those of a new figure: one for each outcome, or each column."""
    if not 0 < count <= MAX_PANELS:
        raise ValueError(f"There are {count} {noun}s. Name 1 to {MAX_PANELS} in {noun}s.")
    if axes is None:
        n_columns, n_rows = min(count, _PANELS_PER_ROW), -(-count // _PANELS_PER_ROW)
        figure = pyplot().figure(figsize=(3 * n_columns, 3 * n_rows), layout="constrained")
        axes = [figure.add_subplot(n_rows, n_columns, k + 1) for k in range(count)]
    if np.size(axes) != count:
        raise ValueError(f"axes has {np.size(axes)} entries. Give {count}, one for each {noun}.")
    return np.ravel(axes)


def as_text(label: Any) -> str:
    """A user's label, escaped so that matplotlib shows it as it is: not as maths, nor hidden."""
    text = str(label).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def finish(ax: Any, xlabel: str, ylabel: str, *, legend: bool = True) -> Any:
    """Label the axes, and clear away the frame."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    if legend:
        ax.legend(frameon=False)
    return ax


def label_ticks(axis: Any, column: Column) -> bool:
    """Show levels and dates as such. Returns whether the axis is left to plain numbers."""
    if column.role == "category":
        levels = column.levels or []
        ticks = range(0, len(levels), 1 + (len(levels) - 1) // MAX_TICKS)
        axis.set_ticks(ticks, [as_text(levels[j]) for j in ticks])
    elif column.is_recoded:
        axis.set_major_formatter(lambda value, _: as_text(column.write(value)))
    if column.is_recoded and axis.axis_name == "x":
        for panel in axis.axes.get_shared_x_axes().get_siblings(axis.axes):
            panel.tick_params("x", labelrotation=90)
    return not column.is_recoded


def is_skewed(values: Array) -> bool:
    """Whether the values call for a logarithmic axis."""
    positive = values[values > 0]
    return bool(
        positive.size and not (values < 0).any() and positive.max() > 20 * np.median(positive)
    )


def log_scale(set_scale: Any) -> None:
    """Make an axis logarithmic, with a place for zero."""
    set_scale("symlog", linthresh=1, linscale=0.4)
