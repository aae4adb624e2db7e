"""Which groups to mail."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from sklearn.utils.validation import check_is_fitted

from .._core.validation import check_fraction
from ._imputer import ConditionalAverageImputer
from ._mixed_model import MixedFit, Sums
from ._regressor import RandomInterceptRegressor


def rank_groups(pipeline: Any, level: float = 0.95) -> pd.DataFrame:
    """Rank all groups of the tables by the expected value of a random resident.

    Groups with no customers yet are included, with wider intervals. Features that are not in the
    tables are held at their training means.

    Parameters
    ----------
    pipeline : fitted Pipeline
        A ConditionalAverageImputer, then a RandomInterceptRegressor.
    level : float, default=0.95
        The coverage of the interval for the group's mean value.

    Returns
    -------
    DataFrame
        Indexed by group, best first: ``expected_value``, ``lower``, ``upper``, ``population`` and
        ``customers``.
    """
    steps = [
        step for _, step in getattr(getattr(pipeline, "best_estimator_", pipeline), "steps", [])
    ]
    if not (
        len(steps) == 2
        and isinstance(steps[0], ConditionalAverageImputer)
        and isinstance(steps[1], RandomInterceptRegressor)
    ):
        raise TypeError(
            "rank_groups needs a Pipeline of a ConditionalAverageImputer and a "
            "RandomInterceptRegressor."
        )
    imputer, model = steps
    check_is_fitted(model)
    marginals, layout = imputer.marginals_, imputer._layout()

    # Conditional averages average out to the group's own mean.
    features, done = np.zeros((len(marginals._keys), len(model.coef_))), 0
    for covariate in model._covariates:
        if (j := layout[covariate.position][1]) is not None:
            mean, variance = imputer._mean[:-1, j], imputer._std[:-1, j] ** 2
            value = (
                mean if imputer.output == "log" else marginals._variables[j].average(mean, variance)
            )
            features[:, done] = (value - model._means[done]) / model._scales[done]
        done += len(covariate.features)
    design = np.column_stack([np.ones(len(features)), features])[:, model._active]

    sums, fit, known = (
        Sums(*model._sums),
        MixedFit(*model._fit),
        {key: i for i, key in enumerate(model._keys)},
    )
    own = np.array([known.get(key, -1) for key in marginals._keys])
    trust = np.where(own >= 0, model._trust()[own], 0)
    value = (
        model._means[-1]
        + model._scales[-1] * design @ fit.coef
        + np.where(own >= 0, model._group_effects()[own], 0)
    )
    lever = design - trust[:, None] * sums.means[own, :-1]
    variance = ((lever @ fit.covariance) * lever).sum(axis=1) + fit.variances[1] * (1 - trust)
    reach = (
        special.ndtri((1 + check_fraction("level", level)) / 2)
        * model._scales[-1]
        * np.sqrt(variance)
    )
    table = pd.DataFrame(
        {
            "expected_value": value,
            "lower": value - reach,
            "upper": value + reach,
            "population": marginals._population,
            "customers": np.where(own >= 0, sums.sizes[own], 0),
        },
        index=pd.Index(marginals._labels, name="group"),
    )
    return table.sort_values("expected_value", ascending=False, kind="stable")
