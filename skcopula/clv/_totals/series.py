"""A forecast of one series of totals, from a structural model (Harvey 1989).

    sqrt(total / days) = level + damped trend + season + noise.

The root steadies the variance of a sum of orders, and lets a total be 0.
The level is a random walk, the slope an Ornstein-Uhlenbeck process, and the season an effect for
each month that changes slowly. The sum is a Gaussian process. Forecasts are averaged over a grid of
the four variances, by their marginal likelihood, so a part counts as far as the series supports it.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ..._runtime import Array, stored
from .._dynamic.estimation import FEWEST_DAYS
from .._dynamic.parameters import YEAR
from .._spend.fit import months_of

# Standard deviations, relative to the last year's mean: of a month's noise, a year's change of
# level, the yearly slope, and a month's effect.
_NOISES, _LEVELS = (0.02, 0.04, 0.08, 0.16, 0.32, 0.64), (0.03, 0.1, 0.3, 0.9)
_SLOPES, _SEASONS = (0.0, 0.1, 0.3, 1.0, 3.0), (0.0, 0.05, 0.15, 0.45, 1.3)
_TREND_YEARS, _SEASON_YEARS = 1.0, 20.0  # over which a slope, and a month's effect, persist
_MAX_PERIODS = 160
_PRIOR_VARIANCE = 100.0  # of the mean
_N_ORIGINS, _PRIOR_ORIGINS, _MIN_PERIODS = 12, 6.0, 6


class Forecast(NamedTuple):
    """The mean of each coming total, and the mean and the standard deviation of its root."""

    means: Array
    roots: Array
    errors: Array


@stored("edges totals dispersion")
class TotalsSeries(NamedTuple):
    """The totals of some periods, whose sampling variance is ``dispersion`` times their mean.

    ``edges``, of shape (n, 2), has each period's first day and the day after its last.
    """

    edges: Array
    totals: Array
    dispersion: float

    def take(self, rows: slice | Array) -> "TotalsSeries":
        """Some of the periods."""
        return TotalsSeries(self.edges[rows], self.totals[rows], self.dispersion)

    def forecast(self, edges: Array, implied: Array | None = None) -> Forecast:
        """For the periods with these edges.

        ``implied`` has another model's totals, past and coming. The series' differences from it
        are then a second set of candidates for the means.
        """
        past = self.take(slice(-_MAX_PERIODS, None))
        n, end, both = len(past.totals), past.edges[-1, 1], np.vstack([past.edges, edges])
        lengths, is_recent = both[:, 1] - both[:, 0], past.edges[:, 1] > end - YEAR
        rate = (past.totals[is_recent].sum() + self.dispersion) / lengths[:n][is_recent].sum()
        units = np.sqrt(rate * lengths) / 2  # so that a change of 0.1 is about a tenth of the total
        roots, sampling = np.sqrt(past.totals) / units[:n], self.dispersion / 4 / units**2
        kernels = _kernels(both, end)
        kernels, diagonals = kernels[:, :n].copy(), np.diagonal(kernels, 0, 1, 2)[:, n:]
        is_long = np.ptp(past.edges) >= FEWEST_DAYS["season"]
        seasons = _SEASONS if is_long else (0.0,)
        grid = np.square(list(product(_NOISES, _LEVELS, _SLOPES, seasons)))
        offsets = np.zeros((1, len(both)))
        if implied is not None and is_long:  # a short series fits it better than it forecasts
            implied = implied[-len(both) :]
            factor = past.totals[is_recent].sum() / (implied[:n][is_recent].sum() + 1e-300)
            offsets = np.vstack([offsets, np.sqrt(factor * implied) / units])
        offsets += (roots - offsets[:, :n]).mean(axis=1, keepdims=True)
        evidence, variances = np.empty((len(offsets), len(grid))), np.empty((len(grid), len(edges)))
        means = np.empty((*evidence.shape, len(edges)))
        for g, scales in enumerate(grid):
            covariance = np.tensordot(scales, kernels, 1) + _PRIOR_VARIANCE
            lower = np.linalg.cholesky(covariance[:, :n] + np.diag(sampling[:n]))
            right = np.hstack([(roots - offsets[:, :n]).T, covariance[:, n:]])
            solved = linalg.solve_triangular(lower, right, lower=True, check_finite=False)
            residuals, loadings = np.split(solved, [len(offsets)], axis=1)
            evidence[:, g] = -np.sum(residuals**2, axis=0) / 2 - np.log(np.diag(lower)).sum()
            means[:, g] = offsets[:, n:] + residuals.T @ loadings
            variances[g] = scales @ diagonals + _PRIOR_VARIANCE - np.sum(loadings**2, axis=0)
        # The errors are those without the other model, whose own are not known.
        mean = (weights := special.softmax(evidence[0])) @ means[0]
        variance = weights @ (variances + (means[0] - mean) ** 2) + sampling[n:]
        weights = special.softmax(evidence)
        mean = np.maximum(np.tensordot(weights, means), 0)
        # The square loses the noise's variance. That of the level would grow without a limit.
        noise = weights.sum(axis=0) @ grid[:, 0] * diagonals[0] + sampling[n:]
        totals = (mean**2 + np.minimum(noise, mean**2)) * units[n:] ** 2
        return Forecast(totals, mean * units[n:], np.sqrt(variance) * units[n:])

    def error_scale(self, horizon: int) -> float:
        """What the forecasts from earlier origins say that the errors should be multiplied by."""
        n, squares = len(self.totals), []
        origins = np.unique(np.linspace(max(_MIN_PERIODS, n // 2), n - 1, _N_ORIGINS).astype(int))
        for origin in origins if n > _MIN_PERIODS else ():
            later = self.take(slice(origin, origin + horizon))
            _, roots, errors = self.take(slice(origin)).forecast(later.edges)
            squares.append(np.mean(((np.sqrt(later.totals) - roots) / errors) ** 2))
        return float(np.sqrt((np.sum(squares) + _PRIOR_ORIGINS) / (len(squares) + _PRIOR_ORIGINS)))


def _kernels(edges: Array, origin: float) -> Array:
    """The covariances of the noise, level, trend and season at unit scale, of shape (4, n, n)."""
    years, lengths = (edges.mean(axis=1) - origin) / YEAR, edges[:, 1] - edges[:, 0]
    distances, sizes = np.abs(years[:, None] - years), np.abs(years)
    days = edges[:, :1] + lengths[:, None] * (np.arange(21) + 0.5) / 21
    months = np.eye(12)[months_of(days)].mean(axis=1)

    def integrated(t: Array) -> Array:
        """Half the variance of the slope's integral over t years."""
        return _TREND_YEARS * t + _TREND_YEARS**2 * np.expm1(-t / _TREND_YEARS)

    return np.array(
        [
            np.diag(YEAR / 12 / lengths),
            (sizes[:, None] + sizes - distances) / 2,
            integrated(sizes)[:, None] + integrated(sizes) - integrated(distances),
            months @ months.T * np.exp(-distances / _SEASON_YEARS),
        ]
    )
