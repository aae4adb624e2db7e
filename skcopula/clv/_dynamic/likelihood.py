"""The dynamic model's log-likelihood, its score, and the posterior at the end of each history.

The likelihood is a mixture over the Erlang shape k. Each term is the density of the observed
inter-purchase times, from ``rate_filter``, times the probability of no purchase since the last,
from ``censoring``. Densities are per day. A name ``d_y`` is a derivative in y. The
formula is in docs/methods/customer-models.md.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._runtime import Array, inner_kernel, kernel
from .censoring import (
    BLOCK,
    D_A,
    D_B,
    LATEST,
    MASS,
    N_NODE_ROWS,
    NEGLIGIBLE,
    WEIGHT,
    A,
    B,
    add_to_segment,
    censored_interval,
)
from .rate_filter import backward, forward, inflate_variance
from .segments import (
    DROPOUT,
    MONTH,
    PURCHASE,
    START,
    STEP,
    CustomerArrays,
    PopulationParams,
    RateMultipliers,
    allocate_segments,
    exposures_at,
    split_into_segments,
)

_SHORTEST_INTERVAL = 1e-9


class FilterState(NamedTuple):
    """What the filter knows of n customers at the end of their histories.

    Attributes
    ----------
    log_likelihoods : ndarray of shape (n,)
        With time in days.
    posterior : ndarray of shape (n, n_shapes, 3)
        For each Erlang shape: P(alive and of that shape), and the gamma (a, b) of the purchase rate
        at the last purchase.
    exposures : ndarray of shape (n, 2)
        The exposure since the last purchase, and the time at risk since acquisition.
    """

    log_likelihoods: Array
    posterior: Array
    exposures: Array


class CustomerScores(NamedTuple):
    """The gradient of each of n customers' log-likelihoods. n is 0 if it was not asked for.

    Attributes
    ----------
    params : ndarray of shape (n, 7)
        In log r, log alpha, log s, log beta, and the variance, reversion and noise.
    shape_posterior : ndarray of shape (n, n_shapes)
        The posterior probability of each Erlang shape. Less the prior, it is the logits' score.
    months : ndarray of shape (n, n_months)
        In the log of each month's multiplier.
    purchase_slopes, dropout_slopes : ndarray of shape (n, n_varying)
        In the slopes of the time-varying features in log a(t) and log c(t).
    """

    params: Array
    shape_posterior: Array
    months: Array
    purchase_slopes: Array
    dropout_slopes: Array


def filter_customers(
    multipliers: RateMultipliers,
    population: PopulationParams,
    customers: CustomerArrays,
    features: Array,
    with_scores: bool,
) -> tuple[FilterState, CustomerScores]:
    """Run the filter. ``features``, of shape (n_steps, n_varying), are the calendar's."""
    n, n_shapes = customers.acquisition.size, population.shapes.size
    filtered = FilterState(np.empty(n), np.empty((n, n_shapes, 3)), np.empty((n, 2)))
    widths = (7, n_shapes, multipliers.month_starts.size, features.shape[1], features.shape[1])
    scores = CustomerScores(*(np.zeros((n * with_scores, width)) for width in widths))
    _filter(multipliers, population, customers, features, filtered, scores)
    return filtered, scores


@kernel
def _filter(
    multipliers: RateMultipliers,
    population: PopulationParams,
    customers: CustomerArrays,
    features: Array,
    filtered: FilterState,
    scores: CustomerScores,
) -> None:
    n_shapes, max_count = population.shapes.size, 0
    for i in range(customers.acquisition.size):
        max_count = max(max_count, customers.offsets[i + 1] - customers.offsets[i])
    segments, sources = allocate_segments(multipliers)
    d_segments, score = np.zeros((len(segments), 4)), np.zeros(7)
    intervals, traces = np.empty((max_count, 3)), np.empty((n_shapes, max_count + 1, 3))
    segment_of = np.empty(max_count, np.int64)
    d_intervals = np.zeros(max_count + 1)
    by_shape, nodes = np.empty((n_shapes, 7)), np.zeros((N_NODE_ROWS, BLOCK))

    for i in range(customers.acquisition.size):
        first, age, alpha = customers.offsets[i], customers.ages[i], customers.alpha[i]
        x = customers.offsets[i + 1] - first
        n = split_into_segments(
            multipliers, customers.path[i], customers.acquisition[i], age, segments, sources
        )
        segment, last, last_exposure, value = 0, 0.0, 0.0, 0.0
        for j in range(x):
            time = customers.times[first + j]
            while segment + 1 < n and segments[segment + 1, START] <= time:
                segment += 1
            exposure = exposures_at(segments, segment, time)[0]
            intervals[j, 0] = max(exposure - last_exposure, _SHORTEST_INTERVAL)
            intervals[j, 1] = time - last
            intervals[j, 2] = math.exp(-population.reversion * (time - last))
            segment_of[j], d_intervals[j], last, last_exposure = segment, 0.0, time, exposure
            value += math.log(segments[segment, PURCHASE])

        log_largest = -math.inf
        by_shape.fill(0.0)
        for c in range(n_shapes):
            density = forward(population, alpha, population.shapes[c], intervals, x, traces[c])
            by_shape[c, WEIGHT] = density + math.log(population.shape_probs[c])
            a, b = traces[c, x, 0], traces[c, x, 1]
            filtered.posterior[i, c, 1], filtered.posterior[i, c, 2] = a, b
            by_shape[c, A], by_shape[c, B] = inflate_variance(
                population.shapes[c], population.noise, a, b
            )
            log_largest = max(log_largest, by_shape[c, WEIGHT])
        for c in range(n_shapes):
            by_shape[c, WEIGHT] = math.exp(by_shape[c, WEIGHT] - log_largest)

        score.fill(0.0)
        d_segments[:n].fill(0.0)
        beta = customers.beta[i]
        total, survival, d_censored = censored_interval(
            population, beta, segments, n, segment, last, age, by_shape, nodes, score, d_segments
        )
        at_risk = exposures_at(segments, segment, last)[1]
        filtered.log_likelihoods[i] = (
            value + log_largest + math.log(total) - population.s * math.log1p(at_risk / beta)
        )
        exposure, filtered.exposures[i, 1] = exposures_at(segments, n - 1, age)
        filtered.exposures[i, 0] = max(exposure - last_exposure, 0.0)
        for c in range(n_shapes):
            filtered.posterior[i, c, 0] = survival * by_shape[c, LATEST] / total
        if not scores.params.size:
            continue

        for c in range(n_shapes):
            k, mass = population.shapes[c], by_shape[c, MASS]
            d_a, d_b = by_shape[c, D_A], by_shape[c, D_B]
            scores.shape_posterior[i, c] = mass / total
            if mass > NEGLIGIBLE * total:
                backward(
                    population,
                    alpha,
                    k,
                    intervals,
                    x,
                    traces[c],
                    mass,
                    d_a,
                    d_b,
                    score,
                    d_intervals,
                )
        for j in range(7):
            scores.params[i, j] = score[j] / total
        d_intervals[x] = d_censored
        for j in range(x):  # a purchase ends one interval and starts the next
            time = customers.times[first + j]
            add_to_segment(
                segments, segment_of[j], time, d_intervals[j] - d_intervals[j + 1], 0.0, d_segments
            )
            d_segments[segment_of[j], 0] += total
        _add_calendar_scores(segments, sources, n, d_segments, features, 1.0 / total, scores, i)


@inner_kernel
def _add_calendar_scores(
    segments: Array,
    sources: Array,
    n: int,
    d_segments: Array,
    features: Array,
    scale: float,
    scores: CustomerScores,
    i: int,
) -> None:
    """Turn the derivatives by segment into customer i's scores by month and by feature."""
    d_exposure = d_at_risk = length = 0.0
    for segment in range(n - 1, -1, -1):
        d_purchase = scale * (
            d_segments[segment, 0] + d_exposure * segments[segment, PURCHASE] * length
        )
        d_dropout = scale * (
            d_segments[segment, 1] + d_at_risk * segments[segment, DROPOUT] * length
        )
        scores.months[i, sources[segment, MONTH]] += d_purchase
        for j in range(features.shape[1]):
            scores.purchase_slopes[i, j] += d_purchase * features[sources[segment, STEP], j]
            scores.dropout_slopes[i, j] += d_dropout * features[sources[segment, STEP], j]
        d_exposure += d_segments[segment, 2]
        d_at_risk += d_segments[segment, 3]
        length = segments[segment, START] - segments[max(segment - 1, 0), START]
