"""Tails that are extrapolated from the body of a column, for judging its far values.

A few values in the wrong unit give a flexible margin a heavy tail, in which they look ordinary. The
sample quantiles up to the 98th percentile are little affected by them. Through three of those
passes a shifted log-normal tail, x(z) = a + b exp(c z), which is exact for normal and log-normal
data. The lower tail of a positive column is taken both in x and in log x.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._numerics.special import expm1_ratio, log1p_ratio
from .._runtime import Array, stored

_FIRST_SHARE, _LAST_SHARE = 0.5, 0.04  # of the values beyond the median, those beyond a quantile
_FEWEST_BEYOND = 6.0  # rows beyond the last quantile
_ALLOWANCE = 1.0  # in normal scores, for the error of the extrapolation
_MAX_SCORE = 8.0
_MAX_LOGGED_RATE = 0.6  # about that of a density that stays finite at 0, as the exponential does


@stored("sign is_logged start score slope rate")
class RobustTail(NamedTuple):
    """One tail. With t = sign * x, or sign * log x, t = start + slope * expm1(rate * u) / rate.

    Here u is the distance in normal scores beyond ``score``.
    """

    sign: int  # -1 for the lower tail
    is_logged: bool
    start: float
    score: float  # positive in both tails
    slope: float
    rate: float

    def scores(self, values: Array) -> Array:
        """A lower bound on the size of each normal score in this tail. It is 0 elsewhere."""
        with np.errstate(divide="ignore", invalid="ignore"):
            beyond = self.sign * (np.log(values) if self.is_logged else values) - self.start
        rows, scores = np.isfinite(beyond) & (beyond > 0), np.zeros(values.size)
        scores[rows] = self.score + log1p_ratio(self.rate, beyond[rows] / self.slope) - _ALLOWANCE
        return np.clip(scores, 0, _MAX_SCORE)

    def values(self, scores: Array) -> Array:
        """The values at normal scores of these sizes."""
        t = self.sign * (self.start + self.slope * expm1_ratio(self.rate, scores - self.score))
        return np.exp(t) if self.is_logged else t


def robust_tails(levels: Array, weights: Array) -> tuple[RobustTail, ...]:
    """The tails of sorted distinct values. A side with few rows or few values has none."""
    tails, total = [], weights.sum()
    for sign in (-1, 1):
        values, cumulative = levels[::sign], np.cumsum(weights[::sign])
        beyond_median = total - cumulative[np.searchsorted(cumulative, total / 2)]
        beyond = np.array([_FIRST_SHARE, _LAST_SHARE]) * beyond_median
        beyond[1] = max(beyond[1], _FEWEST_BEYOND)
        if beyond[0] < 2 * beyond[1]:
            continue
        first, last = -special.ndtri(beyond / total)
        scores, step = np.linspace(first, last, 3, retstep=True)
        quantiles = values[np.searchsorted(cumulative, total * special.ndtr(scores))]
        for is_logged in (False, True) if sign < 0 and quantiles[2] > 0 else (False,):
            t = sign * (np.log(quantiles) if is_logged else quantiles.astype(float))
            if (rises := np.diff(t)).all():
                limit = _MAX_LOGGED_RATE if is_logged else np.inf
                rate = float(np.clip(np.log(rises[1] / rises[0]) / step, 0, limit))
                slope = float(rises[1] / step / special.exprel(-rate * step))
                tails.append(RobustTail(sign, is_logged, float(t[2]), float(last), slope, rate))
    return tuple(tails)
