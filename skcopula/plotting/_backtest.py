"""The plot of a backtest."""

from typing import Any

import pandas as pd

from .._reading.labels import find_labels
from ._axes import DATA, as_text, finish, get_axes

_LABELS = {
    "mae": "Mean absolute error",
    "rmse": "Root mean squared error",
    "bias": "Total forecast over actual, less 1",
    "revenue_error": "Absolute errors over revenue",
    "log_score": "Log score (higher is better)",
    "coverage": "Share inside the interval",
}
_MARKERS = "osD^vP"


def plot_backtest(scores: pd.DataFrame, metric: str | None = None, *, ax: Any = None) -> Any:
    """Plot one score of each model, by cut-off.

    Parameters
    ----------
    scores : DataFrame
        From :func:`~skcopula.clv.backtest`.
    metric : str, optional
        One of its columns. By default "rmse", or for forecasters of totals, the first.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib Axes
    """
    if not isinstance(scores, pd.DataFrame) or not {"model", "cutoff"} <= set(scores.reset_index()):
        raise TypeError("scores has no model and cutoff. Pass the frame that backtest returns.")
    metric = metric or ("rmse" if "rmse" in scores else scores.columns[0])
    metric = scores.columns[find_labels(list(scores), [metric], "metric")[0]]
    table, ax = scores.reset_index().dropna(subset=metric), get_axes(ax)
    table["cutoff"] = pd.to_datetime(table["cutoff"])
    for i, (name, rows) in enumerate(table.groupby("model", sort=False)):
        style = {"color": DATA, "ls": ":"} if name == "naive" else {}
        marker = _MARKERS[i % len(_MARKERS)]
        ax.plot(rows["cutoff"], rows[metric], marker=marker, label=as_text(name), **style)
    if metric.endswith("bias"):
        ax.axhline(0, color=DATA, lw=0.5)
    cutoffs = table["cutoff"].drop_duplicates()
    ax.set_xticks(cutoffs, cutoffs.dt.strftime("%Y-%m-%d"), rotation=30, ha="right")
    label = _LABELS.get(metric.removeprefix("value_"), as_text(metric))
    return finish(ax, "End of calibration", label + " (spend)" * metric.startswith("value_"))
