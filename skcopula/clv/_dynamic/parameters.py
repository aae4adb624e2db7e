"""psi, the vector of the 22 parameters that the dynamic model adds to the Pareto/NBD's theta.

- ``SEASON``: the log multiplier of each month of the year.
- ``TREND``: the slope of the log purchase rate, per year.
- ``DRIFT``: the variance of the random walk and the speed of reversion, both per year.
- ``NOISE``: the noise in the rate from one inter-purchase time to the next.
- ``SHAPE_LOGITS``: the log probabilities of the Erlang ``SHAPES``, up to a constant.
"""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._numerics.inference import summary_table
from ..._reading.arguments import check_number
from ..._runtime import Array, show

YEAR = 365.25
SHAPES = np.array([1, 2, 3, 4, 7, 12])
SEASON, TREND, DRIFT = slice(0, 12), slice(12, 13), slice(13, 15)
NOISE, SHAPE_LOGITS = slice(15, 16), slice(16, 22)
MONTHLY, BOUNDED = slice(0, 13), slice(13, 16)
COMPONENTS = {"season": SEASON, "trend": TREND, "drift": DRIFT, "regularity": slice(15, 22)}
MONTH_NAMES = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905
# Of the variance, reversion and noise. Faster reversion fits bursts better, but forecasts worse.
# With more noise, an interval of two phases would vary more than an exponential one.
UPPER_BOUNDS = np.array([25.0, 0.5, 1 / 3])
_TREND_YEARS = 0.25  # how much more of its trend the future gets, in all


def stationary_psi() -> Array:
    """The psi at which the model is the Pareto/NBD."""
    return np.append(np.zeros(SHAPE_LOGITS.start + 1), np.full(SHAPES.size - 1, -np.inf))


def shape_probabilities(psi: Array) -> Array:
    """The mixing probability of each of the ``SHAPES``."""
    return special.softmax(psi[SHAPE_LOGITS])


def month_starts(first: float, last: float) -> Array:
    """The first days of the months that these two days span."""
    ends = np.floor([first, last]).astype("datetime64[D]").astype("datetime64[M]")
    months = np.arange(ends.view(np.int64)[0], ends.view(np.int64)[1] + 1, dtype=np.int64)
    return months.view("datetime64[M]").astype("datetime64[D]").astype(float)


def month_features(starts: Array, end: float) -> Array:
    """The regressors of months, of shape (n_months, 13): 12 indicators, and years from ``end``.

    Past ``end`` the years are damped, so that the trend levels off.
    """
    months = starts.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
    years = (starts + YEAR / 24 - end) / YEAR
    ahead = -_TREND_YEARS * np.expm1(-np.maximum(years, 0) / _TREND_YEARS)
    return np.column_stack([np.eye(12)[months % 12], np.minimum(years, 0) + ahead])


def psi_tables(
    psi: Array, errors: Array, covariance_factor: Array, used: Collection[str]
) -> list[pd.DataFrame]:
    """The summaries of the components in use, on the scale of the estimator's attributes."""
    monthly, shares = np.exp(psi[MONTHLY]), shape_probabilities(psi)
    names = [*(f"monthly[{name}]" for name in MONTH_NAMES), "growth", "volatility", "reversion"]
    names += ["gap_noise", *(f"gap_shapes[{k}]" for k in SHAPES)]
    of_shares = covariance_factor[:, SHAPE_LOGITS] @ (np.diag(shares) - np.outer(shares, shares))
    values = np.concatenate([monthly, psi[BOUNDED], shares])
    errors = np.concatenate(
        [monthly * errors[MONTHLY], errors[BOUNDED], np.linalg.norm(of_shares, axis=0)]
    )
    kinds = (
        ["positive"] * monthly.size + ["real"] * UPPER_BOUNDS.size + ["probability"] * shares.size
    )
    table = summary_table(names, values, errors, kinds).clip(lower=0)
    sd, _, lower, upper = np.sqrt(table.loc["volatility"])  # it was the variance's row
    table.loc["volatility"] = sd, np.sqrt(sd**2 + errors[DRIFT.start]) - sd, lower, upper
    return [table[entries] for name, entries in COMPONENTS.items() if name in used]


def given_psi(
    monthly: Any, growth: Any, volatility: Any, reversion: Any, gap_shapes: Any, gap_noise: Any
) -> tuple[Array, list[str]]:
    """Psi for known values, and the names of the components in use."""
    psi = stationary_psi()
    if monthly is not None:
        if np.shape(monthly) != (12,):
            raise ValueError(f"monthly has shape {np.shape(monthly)}. Give 12, from January on.")
        psi[SEASON] = np.log([check_number("monthly", value, positive=True) for value in monthly])
    psi[TREND] = np.log(check_number("growth", growth, positive=True))
    psi[DRIFT] = check_number("volatility", volatility) ** 2, check_number("reversion", reversion)
    if (noise := check_number("gap_noise", gap_noise)) > UPPER_BOUNDS[-1]:
        raise ValueError(f"gap_noise is {show(noise)}. The most that it can be is 1/3.")
    psi[NOISE] = noise
    shares = gap_shapes if isinstance(gap_shapes, Mapping) else {gap_shapes: 1}
    if unknown := [shape for shape in shares if shape not in SHAPES.tolist()]:
        raise ValueError(f"gap_shapes has {show(unknown[0])}. Use some of {SHAPES.tolist()}.")
    weights = [check_number("A share in gap_shapes", shares.get(k, 0)) for k in SHAPES.tolist()]
    if not any(weights):
        raise ValueError("Every share in gap_shapes is 0. Make one positive.")
    with np.errstate(divide="ignore"):
        psi[SHAPE_LOGITS] = np.log(np.divide(weights, sum(weights)))
    return psi, [
        name
        for name, entries in COMPONENTS.items()
        if (psi[entries] != stationary_psi()[entries]).any()
    ]
