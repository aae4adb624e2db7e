"""Filtering one customer's rate through the gaps between their purchases, and back for slopes.

The rate is gamma (a, b). A gap of exposure g is Erlang with k phases, so it makes the rate gamma
(a + k, b + k g). Drift then moves the mean and the variance, and a gamma is matched to those.
A row of ``gaps`` is the exposure, the days, and the share of the rate that has not reverted.
"""

import math

from ..._runtime import Array, kernel
from .spans import Habits

# The columns of a customer's slopes: by the logs of four parameters, and by the two of drift.
BY_R, BY_ALPHA, BY_S, BY_BETA, BY_VARIANCE, BY_REVERSION = range(6)


@kernel
def forward(habits: Habits, alpha: float, k: int, gaps: Array, n: int, trail: Array) -> float:
    """The log density of the gaps. ``trail`` gets a and b before each, and after the last."""
    a, b, usual = habits.r, alpha, habits.r / alpha
    drifts = habits.variance > 0 or habits.reversion > 0
    total, product = -n * math.lgamma(k), 1.0
    for j in range(n):
        load = k * gaps[j, 0]
        growth, inverse = math.log1p(load / b), 1.0 / (b + load)
        trail[j, 0], trail[j, 1], trail[j, 2] = a, b, growth
        total -= a * growth
        product *= a * k * inverse
        for phase in range(1, k):
            product *= (a + phase) * load * inverse
        if not 1e-80 < product < 1e80:
            total, product = total + math.log(product), 1.0
        a, b = a + k, b + load
        if drifts:
            kept, mean = gaps[j, 2], a * inverse
            variance = (kept * mean) ** 2 * (1.0 / a + habits.variance * gaps[j, 1])
            variance += (1.0 - kept * kept) * usual / alpha
            mean = usual + kept * (mean - usual)
            b = mean / variance
            a = mean * b
    trail[n, 0], trail[n, 1] = a, b
    return total + math.log(product)


@kernel
def backward(
    habits: Habits,
    alpha: float,
    k: int,
    gaps: Array,
    n: int,
    trail: Array,
    weight: float,
    by_a: float,
    by_b: float,
    slopes: Array,
    by_gap: Array,
) -> None:
    """Add the slopes of ``weight`` times that density, and of whatever the last a and b enter."""
    usual = habits.r / alpha
    for j in range(n - 1, -1, -1):
        a, b, days, kept = trail[j, 0], trail[j, 1], gaps[j, 1], gaps[j, 2]
        inverse, by_shape = 1.0 / (b + k * gaps[j, 0]), 1.0 / (a + k)
        mean, spread = (a + k) * inverse, by_shape + habits.variance * days

        new_a, new_b = trail[j + 1, 0], trail[j + 1, 1]
        by_new_mean = new_b * (2.0 * by_a + by_b * new_b / new_a)
        by_variance = -(by_a * new_a + by_b * new_b) * new_b * new_b / new_a
        by_spread = by_variance * (kept * mean) ** 2
        by_kept = by_new_mean * (mean - usual)
        by_kept += 2.0 * by_variance * kept * (mean * mean * spread - usual / alpha)
        by_usual = by_new_mean * (1.0 - kept) * usual
        by_prior = by_variance * (1.0 - kept * kept) * usual / alpha
        slopes[BY_R] += by_usual + by_prior
        slopes[BY_ALPHA] -= by_usual + 2.0 * by_prior
        slopes[BY_VARIANCE] += by_spread * days
        slopes[BY_REVERSION] -= by_kept * kept * days
        by_mean = by_new_mean * kept + 2.0 * by_variance * kept * kept * mean * spread

        product, slope = a, 1.0  # of a (a + 1) ... (a + k - 1)
        for phase in range(1, k):
            product, slope = product * (a + phase), slope * (a + phase) + product
        by_load = -mean * (by_mean * inverse + weight)
        by_a = (
            by_mean * inverse - by_spread * by_shape**2 + weight * (slope / product - trail[j, 2])
        )
        by_b = by_load + weight * a / b
        by_gap[j] += k * by_load + weight * (k - 1) / gaps[j, 0]
    slopes[BY_R] += by_a * habits.r
    slopes[BY_ALPHA] += by_b * alpha


@kernel
def silence(k: int, a: float, b: float, exposure: float) -> tuple[float, float, float]:
    """The chance that fewer than k phases pass, and its slopes by a and by the exposure."""
    load = k * exposure
    growth, inverse = math.log1p(load / b), 1.0 / (b + load)
    term, term_slope, total, slope = 1.0, 0.0, 1.0, 0.0
    for phase in range(1, k):
        step = load * inverse / phase
        term, term_slope = (
            term * (a + phase - 1) * step,
            (term_slope * (a + phase - 1) + term) * step,
        )
        total, slope = total + term, slope + term_slope
    none = math.exp(-a * growth)
    return none * total, none * (slope - total * growth), -none * term * (a + k - 1) * k * inverse
