"""Accessors through which other packages use a margin's private methods.

F is the margin's cdf and Φ the standard normal cdf. The normal score of x is z = Φ⁻¹(F(x)). Values
and scores have shape (n,) and hold no NaN.
"""

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._numerics.special import normal_score
from .._runtime import Array
from ._base.margin import Margin
from ._base.observations import Observations
from ._base.parametric import Parametric, Params


def normal_scores(margin: Margin, values: Array) -> Array:
    """The normal score Φ⁻¹(F(x)) of each value x."""
    return margin._latent(values)


def values_at(margin: Margin, scores: Array) -> Array:
    """The quantile F⁻¹(Φ(z)) at each normal score z."""
    return margin._quantile(scores)


def nearest_levels(margin: Margin, values: Array) -> Array:
    """The level of a discrete margin that is nearest to each value, or else the value itself."""
    return margin._nearest_level(values)


def tails(margin: Margin, values: Array, strict: bool = False) -> Array:
    """P(X <= value) and P(X > value); with ``strict``, P(X < value) and P(X >= value)."""
    return np.exp(margin._tails(values, strict))


def log_density_under(family: Parametric, values: Array, params: Params) -> Array:
    """A family's log density or mass in its support, under parameters that vary by value."""
    return family._family_density(values, params)


def normal_scores_under(family: Parametric, values: Array, params: Params) -> Array:
    """The normal scores of values in its support, under such parameters."""
    return normal_score(*family._family_tails(values, params))


def step_quantiles(
    margin: Margin, reach: float = 0.0, spacing: float = 0.05
) -> tuple[Array, Array, Array]:
    """The step quantile function, as :meth:`Margin._step_quantiles` describes it."""
    return margin._step_quantiles(reach, spacing)


def is_discrete(margin: Margin) -> bool:
    """Whether all the mass is on separate values."""
    return margin._discrete


def uses_ranks(margin: Margin) -> bool:
    """Whether the copula is fitted to the ranks of the margin's training values alone."""
    return margin._uses_ranks


def has_mean(margin: Margin) -> bool:
    """Whether the mean is finite."""
    return margin._finite_mean


def is_estimated(margin: Margin) -> bool:
    """Whether the margin has a free parameter."""
    return n_parameters(margin) > 0


def has_converged(margin: Margin) -> bool:
    """Whether the maximisation of its likelihood converged."""
    return margin._converged


def n_parameters(margin: Margin) -> float:
    """How many parameters the fit estimated."""
    return margin._n_free


def parameter_table(margin: Margin) -> pd.DataFrame:
    """The margin's summary, without its warning."""
    return margin._summary()


def fit_quietly(margin: Margin, data: Observations) -> Margin:
    """Fit the margin in place, with no warning if that does not converge."""
    return margin._fit(data)


def refit_margin(margin: Margin, data: Observations) -> Margin:
    """A new margin of the same family, without any correction that a joint fit gave it."""
    return clone(margin._uncorrected)._fit(data)


def fitted_or_none(margin: Margin) -> Margin | None:
    """The margin with its fitted attributes, or None if it needs a fit."""
    return margin._adopt_fixed_params() if margin._ready else None
