"""The parameters that the dynamic model adds, as one vector, and the months that they act on.

The vector holds the log multiplier of each month of the year, the trend in logs a year, the drift's
variance and reversion a year, and the logs of the shares of the kinds of gap, up to a constant.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from ..._reading.arguments import check_number
from ..._runtime import Array, show

YEAR = 365.25
SHAPES = np.array([1, 2, 3, 4, 7, 12])
SEASON, TREND, DRIFT, GAPS = slice(0, 12), slice(12, 13), slice(13, 15), slice(15, 21)
MONTHLY = slice(0, 13)  # the season and the trend
PARTS = {"season": SEASON, "trend": TREND, "drift": DRIFT, "regularity": GAPS}
MONTH_NAMES = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905
# Bursts that fade faster than this fit the past better, and forecast worse.
FASTEST_REVERSION = 0.5
_TREND_YEARS = 0.25  # how much more of its trend the future gets, in all


def no_parts() -> Array:
    """The vector of the plain Pareto/NBD."""
    return np.append(np.zeros(GAPS.start + 1), np.full(SHAPES.size - 1, -np.inf))


def gap_shares(parts: Array) -> Array:
    """The share of customers with each of the ``SHAPES``."""
    return special.softmax(parts[GAPS])


def month_starts(first: float, last: float) -> Array:
    """The first days of the months that these two days span."""
    ends = np.floor([first, last]).astype("datetime64[D]").astype("datetime64[M]")
    return np.arange(ends[0], ends[1] + 1).astype("datetime64[D]").astype(float)


def month_features(starts: Array, end: float) -> Array:
    """What the season and the trend multiply. The trend is 0 at ``end``, and then levels off."""
    months = starts.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
    years = (starts + YEAR / 24 - end) / YEAR
    ahead = -_TREND_YEARS * np.expm1(-np.maximum(years, 0) / _TREND_YEARS)
    return np.column_stack([np.eye(12)[months % 12], np.minimum(years, 0) + ahead])


def given_parts(
    monthly: Any, growth: Any, volatility: Any, reversion: Any, gap_shapes: Any
) -> tuple[Array, list[str]]:
    """The vector for known values, and the names of the parts in use."""
    parts = no_parts()
    if monthly is not None:
        if np.shape(monthly) != (12,):
            raise ValueError(f"monthly has shape {np.shape(monthly)}. Give 12, from January on.")
        parts[SEASON] = np.log([check_number("monthly", own, positive=True) for own in monthly])
    parts[TREND] = np.log(check_number("growth", growth, positive=True))
    parts[DRIFT] = check_number("volatility", volatility) ** 2, check_number("reversion", reversion)
    shares = gap_shapes if isinstance(gap_shapes, Mapping) else {gap_shapes: 1}
    if unknown := [shape for shape in shares if shape not in SHAPES.tolist()]:
        raise ValueError(f"gap_shapes has {show(unknown[0])}. Use some of {SHAPES.tolist()}.")
    weights = [check_number("A share in gap_shapes", shares.get(k, 0)) for k in SHAPES.tolist()]
    if not any(weights):
        raise ValueError("Every share in gap_shapes is 0. Make one positive.")
    with np.errstate(divide="ignore"):
        parts[GAPS] = np.log(np.divide(weights, sum(weights)))
    return parts, [name for name, own in PARTS.items() if (parts[own] != no_parts()[own]).any()]
