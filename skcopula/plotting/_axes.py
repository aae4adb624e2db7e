"""Axes, colours and labels that all plots share."""

from typing import Any

DATA, MODEL, ACCENT = "#4d4d4d", "#0072b2", "#d55e00"  # distinct in colour-blind vision too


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
