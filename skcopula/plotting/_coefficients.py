"""Coefficients with their intervals."""

from typing import Any

import numpy as np
import pandas as pd

from .._reading.arguments import warn_if_unused
from ..regression._joint_base import JointModel
from ..regression._model import joint_regression_of
from ..regression._report import slope_table
from ._axes import DATA, as_text, finish, get_axes

_NOT_COEFFICIENTS = ("intercept", "residual_variance", "group_variance")
_COLUMNS = ["estimate", "lower", "upper"]


def plot_coefficients(model: Any, *, outcomes: Any = None, ax: Any = None) -> Any:
    """Plot regression coefficients with their 95% intervals.

    Parameters
    ----------
    model : fitted regression, a Pipeline that ends in one, or a DataFrame
        A ``JointRegressor``, a ``JointClassifier`` or a ``RandomInterceptRegressor``. A frame is
        the result of :func:`~skcopula.geo.compare_models`, and shows all its models.
    outcomes : label, position or list of them, optional
        Of a joint regression, the outcomes to show. By default all, although their units differ.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib Axes
    """
    last = model[-1] if hasattr(model, "steps") else model
    if isinstance(last, JointModel):
        fits = {"": slope_table(joint_regression_of(last), outcomes)}
    else:
        warn_if_unused(plot_coefficients, "without a joint regression", outcomes=outcomes)
        fits = _compared(last) if isinstance(last, pd.DataFrame) else {"": last.summary()}
        fits = {label: fit.drop(list(_NOT_COEFFICIENTS)) for label, fit in fits.items()}
    names = next(iter(fits.values())).index
    ax = get_axes(ax, (6.4, 1.6 + 0.2 * len(names) * (len(fits) + 0.5)))
    for place, (label, fit) in enumerate(fits.items()):
        estimate, lower, upper = fit[_COLUMNS].to_numpy().T
        heights = np.arange(len(names)) + 0.7 * (place - (len(fits) - 1) / 2) / len(fits)
        errors, marker = [estimate - lower, upper - estimate], "osD^"[place % 4]
        ax.errorbar(estimate, heights, xerr=errors, fmt=marker, ms=4, label=as_text(label))
    ax.axvline(0, color=DATA, lw=0.8)
    ax.set_yticks(np.arange(len(names)), [as_text(name) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)
    return finish(ax, "Coefficient", "", legend=len(fits) > 1)


def _compared(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each model's estimates and intervals, from a comparison."""
    names = [name for name in table.index if f"{name} lower" in table.index]
    parts = [table.loc[[f"{name}{end}" for name in names]] for end in ("", " lower", " upper")]
    return {
        label: pd.DataFrame(np.transpose([part[label] for part in parts]), names, _COLUMNS)
        for label in table
    }
