"""Quantile residuals of a joint regression."""

from typing import Any

import numpy as np
from scipy import special

from .._runtime import RandomStateLike
from ..regression._model import joint_regression_of
from ._axes import DATA, MODEL, as_text, finish, get_panels

_MOST_POINTS = 1000


def plot_quantile_residuals(
    model: Any,
    X: Any,
    y: Any,
    *,
    outcomes: Any = None,
    random_state: RandomStateLike = None,
    axes: Any = None,
) -> Any:
    """Plot each outcome's sorted quantile residuals against those of a normal sample.

    If a margin has the right shape, its points follow the diagonal. The band holds each point with
    probability 0.95. A yes/no outcome has no shape to get wrong, and nearly always follows it.

    Parameters
    ----------
    model : fitted JointRegressor or JointClassifier, or a Pipeline that ends in one
        The model.
    X : array-like, sparse matrix or frame of shape (n_samples, n_features)
        The covariates. If a margin is a flexible estimator, use rows that it was not fitted to.
    y : array-like, sparse matrix or frame of shape (n_samples, n_outcomes)
        The outcomes.
    outcomes : label, position or list of them, optional
        The outcomes to show, up to 24. By default, all.
    random_state : int, Generator or RandomState, optional
        Seeds the residuals of discrete values.
    axes : sequence of matplotlib Axes, optional
        Where to draw, with one for each outcome.

    Returns
    -------
    ndarray of matplotlib Axes, with one for each outcome
    """
    if hasattr(model, "steps"):
        X, model = model[:-1].transform(X) if len(model) > 1 else X, model[-1]
    described = joint_regression_of(model).outcomes
    positions = described.positions(outcomes)
    residuals = model.quantile_residuals(X, y, random_state).reshape(-1, len(described.columns))
    axes = get_panels(axes, len(positions), "outcome")
    for ax, j in zip(axes, positions, strict=True):
        values = np.sort(residuals[~np.isnan(residuals[:, j]), j])
        n = values.size
        # Ranks evenly spaced in their normal scores, so that all the extreme points are shown.
        scores = np.linspace(-1, 1, _MOST_POINTS) * special.ndtri(n / (n + 1)) if n else np.empty(0)
        ranks = np.unique(np.rint(special.ndtr(scores) * (n + 1)).astype(int))
        levels = np.array([[0.025], [0.5], [0.975]])
        low, expected, high = special.ndtri(special.betaincinv(ranks, n + 1 - ranks, levels))
        ax.fill_between(expected, low, high, color=MODEL, alpha=0.2, lw=0)
        ax.plot(expected, expected, color=MODEL, lw=1)
        ax.plot(expected, values[ranks - 1], ".", color=DATA, ms=3)
        ax.set_title(as_text(described.names[j]))
        finish(ax, "Normal quantile", "Quantile residual", legend=False)
    return axes
