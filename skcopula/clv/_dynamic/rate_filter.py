"""An assumed-density filter for one customer's purchase rate, and its reverse-mode derivative.

The rate is gamma (a, b), with b in days. An inter-purchase time of exposure g is Erlang with k
phases, so conjugacy updates the rate to gamma (a + k, b + k g). Drift then moves its mean and
variance, and a gamma is matched to those two moments. For k > 1 each interval has a rate noise of
its own. That inflates the variance in the predictive density, and makes the interval count for
fewer than k phases in the update.

A row of ``intervals``, of shape (x, 3), has the exposure, the days elapsed, and the persistence
exp(-reversion days). A name ``d_y`` is the derivative of the result in y.
"""

import math

from ..._runtime import Array, inner_kernel, kernel
from .segments import PopulationParams

# The entries of a customer's score: in the logs of the first four, and in the last three as such.
D_R, D_ALPHA, D_S, D_BETA, D_VARIANCE, D_REVERSION, D_NOISE = range(7)


@kernel
def effective_shape(k: int, noise: float) -> float:
    """The Erlang shape that has about the variation of shape k with this noise."""
    return k / (1.0 + noise * (k + 1)) if k > 1 else 1.0


@inner_kernel
def inflate_variance(k: int, noise: float, a: float, b: float) -> tuple[float, float]:
    """The gamma (a, b) of the rate within one interval, which includes that interval's noise."""
    return (a / (1.0 + a * noise), b * (1.0 - noise) / (1.0 + a * noise)) if k > 1 else (a, b)


@inner_kernel
def forward(
    population: PopulationParams, alpha: float, k: int, intervals: Array, n: int, trace: Array
) -> float:
    """The log density of the first n intervals, given Erlang shape k.

    Each is beta prime given the earlier ones. Row j of ``trace`` receives (a, b) before interval j
    and log(1 + k g / b) for the inflated b, and row n receives the final (a, b).
    """
    a, b, prior_mean = population.r, alpha, population.r / alpha
    drifts = population.variance > 0 or population.reversion > 0
    k_effective = effective_shape(k, population.noise)
    total, product = -n * math.lgamma(k), 1.0
    for j in range(n):
        scaled = k * intervals[j, 0]
        (inflated_a, inflated_b) = inflate_variance(k, population.noise, a, b)
        log_ratio, inverse = math.log1p(scaled / inflated_b), 1.0 / (inflated_b + scaled)
        trace[j, 0], trace[j, 1], trace[j, 2] = a, b, log_ratio
        total -= inflated_a * log_ratio
        product *= inflated_a * k * inverse
        for phase in range(1, k):
            product *= (inflated_a + phase) * scaled * inverse
        if not 1e-80 < product < 1e80:
            total, product = total + math.log(product), 1.0
        a, b = a + k_effective, b + k_effective * intervals[j, 0]
        if drifts:
            persistence, mean = intervals[j, 2], a / b
            variance = (persistence * mean) ** 2 * (1.0 / a + population.variance * intervals[j, 1])
            variance += (1.0 - persistence * persistence) * prior_mean / alpha
            mean = prior_mean + persistence * (mean - prior_mean)
            b = mean / variance
            a = mean * b
    trace[n, 0], trace[n, 1] = a, b
    return total + math.log(product)


@inner_kernel
def backward(
    population: PopulationParams,
    alpha: float,
    k: int,
    intervals: Array,
    n: int,
    trace: Array,
    weight: float,
    d_inflated_a: float,
    d_inflated_b: float,
    score: Array,
    d_exposure: Array,
) -> None:
    """Differentiate :func:`forward`, from the last interval to the first.

    Adds the gradient of ``weight`` times the log density to ``score``, of shape (7,), and to
    ``d_exposure``, by interval. ``d_inflated_a`` and ``d_inflated_b`` carry in the gradient of the
    censored last interval.
    """
    prior_mean = population.r / alpha
    k_effective = effective_shape(k, population.noise)
    noise = population.noise
    d_a, d_b = _inflation_adjoint(
        k, noise, trace[n, 0], trace[n, 1], d_inflated_a, d_inflated_b, score
    )
    for j in range(n - 1, -1, -1):
        a = trace[j, 0]
        b = trace[j, 1]
        exposure = intervals[j, 0]
        days = intervals[j, 1]
        persistence = intervals[j, 2]
        inverse, inverse_shape = 1.0 / (b + k_effective * exposure), 1.0 / (a + k_effective)
        mean = (a + k_effective) * inverse
        relative_variance = inverse_shape + population.variance * days

        new_a, new_b = trace[j + 1, 0], trace[j + 1, 1]
        d_new_mean = new_b * (2.0 * d_a + d_b * new_b / new_a)
        d_variance = -(d_a * new_a + d_b * new_b) * new_b * new_b / new_a
        d_relative_variance = d_variance * (persistence * mean) ** 2
        d_persistence = d_new_mean * (mean - prior_mean)
        d_persistence += (
            2.0 * d_variance * persistence * (mean * mean * relative_variance - prior_mean / alpha)
        )
        d_prior_mean = d_new_mean * (1.0 - persistence) * prior_mean
        d_prior_variance = d_variance * (1.0 - persistence * persistence) * prior_mean / alpha
        score[D_R] += d_prior_mean + d_prior_variance
        score[D_ALPHA] -= d_prior_mean + 2.0 * d_prior_variance
        score[D_VARIANCE] += d_relative_variance * days
        score[D_REVERSION] -= d_persistence * persistence * days
        d_mean = (
            d_new_mean * persistence
            + 2.0 * d_variance * persistence * persistence * mean * relative_variance
        )
        d_a = d_mean * inverse - d_relative_variance * inverse_shape**2
        d_b = -d_mean * mean * inverse
        if k > 1:
            score[D_NOISE] -= (d_a + d_b * exposure) * k_effective * k_effective * (k + 1) / k

        inflated_a, inflated_b = inflate_variance(k, noise, a, b)
        product, d_product = inflated_a, 1.0  # of a (a + 1) ... (a + k - 1)
        for phase in range(1, k):
            product, d_product = (
                product * (inflated_a + phase),
                d_product * (inflated_a + phase) + product,
            )
        posterior_mean = weight * (inflated_a + k) / (inflated_b + k * exposure)
        d_exposure[j] += d_b * k_effective - k * posterior_mean + weight * (k - 1) / exposure
        d_inflated_a = weight * (d_product / product - trace[j, 2])
        direct = _inflation_adjoint(
            k, noise, a, b, d_inflated_a, weight * inflated_a / inflated_b - posterior_mean, score
        )
        d_a, d_b = d_a + direct[0], d_b + direct[1]
    score[D_R] += d_a * population.r
    score[D_ALPHA] += d_b * alpha


@inner_kernel
def _inflation_adjoint(
    k: int, noise: float, a: float, b: float, d_a: float, d_b: float, score: Array
) -> tuple[float, float]:
    """From derivatives in the inflated (a, b) to those in (a, b). Adds that in the noise."""
    if k == 1:
        return d_a, d_b
    factor = 1.0 / (1.0 + a * noise)
    d_log_b = d_b * b * (1.0 - noise) * factor
    score[D_NOISE] -= d_a * (a * factor) ** 2 + d_log_b * (1.0 / (1.0 - noise) + a * factor)
    return (d_a * factor - d_log_b * noise) * factor, d_log_b / b
