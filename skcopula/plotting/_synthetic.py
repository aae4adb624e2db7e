"""Synthetic beside real values."""

from typing import Any

import numpy as np

from .._reading.labels import find_columns
from ..metrics._synthetic.fidelity import shape_errors
from ..metrics._synthetic.tables import read_together
from ._axes import MAX_PANELS, get_panels
from ._comparison import add_legend, compare_samples


def plot_synthetic(real: Any, synthetic: Any, *, columns: Any = None, axes: Any = None) -> Any:
    """Plot each column of a synthetic table beside the real one's.

    Independent columns would match here too, so read :func:`~skcopula.metrics.synthetic_report` as
    well.

    Parameters
    ----------
    real, synthetic : array-like or frame of shape (n_samples, n_features)
        Two tables with the same columns. Identifiers are left out.
    columns : label, position or list of them, optional
        The columns to show, up to 24. By default, the 24 that differ most.
    axes : sequence of matplotlib Axes, optional
        Where to draw, with one for each column.

    Returns
    -------
    ndarray of matplotlib Axes, with one for each column
    """
    data = read_together(real=real, synthetic=synthetic)
    (first, second), labels = data.tables, [column.label for column in data.columns]
    errors = shape_errors(first, second, data.is_label)
    shown = np.flatnonzero(~np.isnan(errors))
    positions = sorted(shown[np.argsort(-errors[shown], kind="stable")[:MAX_PANELS]])
    if columns is not None:
        named = [data.labels[j] for j in find_columns(data.labels, columns, "columns")]
        for label in (each for each in named if each not in [labels[j] for j in shown]):
            raise ValueError(
                f"Column {label!r} is an identifier, or empty. Leave it out of columns."
            )
        positions = [labels.index(label) for label in named]
    axes = get_panels(axes, len(positions), "column")
    for ax, j in zip(axes, positions, strict=True):
        compare_samples(ax, data.columns[j], first[:, j], [second[:, j]], ("Real", "Synthetic"))
        if any(rates := [np.isnan(values[:, j]).mean() for values in data.tables]):
            ax.set_title("Missing: {:.1%} real, {:.1%} synthetic".format(*rates), fontsize="small")
    add_legend(axes[0])
    return axes
