"""Forecasts of the dynamic model, from the filter's posterior. Times are in days.

An inter-purchase time is k exponential phases, of which j have elapsed at the forecast origin. The
phases N in a future exposure are taken as negative binomial, with the mean and variance that the
drifting rate gives them, and the purchases are floor((j + N) / k). This is exact without drift and
noise.

Purchases are counted up to a stopping time: dropout or the horizon, whichever is first. Discounting
at a rate is equivalent to one more exponential stopping time. ``stops`` holds the nodes and weights
of a quadrature over it. The weights before a horizon and the horizon's own sum to 1.
"""

import math

import numpy as np

from ..._numerics.quadrature import NODES, WEIGHTS
from ..._runtime import Array, inner_kernel, kernel
from .likelihood import FilterState
from .parameters import SHAPES
from .rate_filter import effective_shape
from .segments import (
    CLOSED_MULTIPLIER,
    DROPOUT,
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

_NEGLIGIBLE = 1e-10
_ANGLES = 2 * np.pi / np.arange(SHAPES.max() + 2).clip(1)  # of the first k-th root of unity
_COSINES, _SINES = np.cos(_ANGLES), np.sin(_ANGLES)


def without_noise(
    population: PopulationParams, filtered: FilterState
) -> tuple[PopulationParams, FilterState]:
    """Replace each noisy Erlang shape by a mixture of the two around its effective shape."""
    if not population.noise:
        return population, filtered
    effective = np.maximum([effective_shape(k, population.noise) for k in population.shapes], 1)
    below = np.floor(effective)
    above = (effective - below) * (below + 1) / effective  # the weight that matches 1 / shape
    posterior = np.repeat(filtered.posterior, 2, axis=1)
    posterior[:, :, 0] *= np.column_stack([1 - above, above]).ravel()
    shapes = np.column_stack([below, below + 1]).ravel().astype(np.int64)
    return population._replace(shapes=shapes, noise=0.0), filtered._replace(posterior=posterior)


@kernel
def survival(
    multipliers: RateMultipliers,
    population: PopulationParams,
    customers: CustomerArrays,
    filtered: FilterState,
    after: Array,
) -> Array:
    """P(alive ``after`` days past the forecast origin), of shape (n,)."""
    segments, sources = allocate_segments(multipliers)
    out = np.zeros(after.size)
    for i in range(out.size):
        path, origin = customers.path[i], customers.forecast_origin[i]
        n = split_into_segments(multipliers, path, origin, after[i], segments, sources)
        at_risk = exposures_at(segments, n - 1, after[i])[1]
        ratio = at_risk / (customers.beta[i] + filtered.exposures[i, 1])
        for c in range(population.shapes.size):
            out[i] += filtered.posterior[i, c, 0] * math.exp(-population.s * math.log1p(ratio))
    return out


@kernel
def expected_purchases(
    multipliers: RateMultipliers,
    population: PopulationParams,
    customers: CustomerArrays,
    filtered: FilterState,
    horizons: Array,
    rate: float,
) -> Array:
    """Expected discounted purchases, up to ``horizons`` of shape (n, m) that rise along rows."""
    segments, sources = allocate_segments(multipliers)
    stops, out = allocate_stops(len(segments), horizons.shape[1]), np.zeros(horizons.shape)
    phase_probs = np.empty(max(population.shapes))
    for i in range(len(out)):
        count = _customer_stops(
            multipliers,
            population,
            customers,
            filtered,
            i,
            horizons[i],
            rate,
            1.0,
            segments,
            sources,
            stops,
        )
        for c, k in enumerate(population.shapes):
            if not _is_probable(filtered, i, c):
                continue
            a, b, elapsed_phases = _phase_posterior(k, filtered, i, c, phase_probs)
            before, column = 0.0, 0
            for stop in range(count):
                shape, shape_per_phase, scale = _future_phases(
                    population, customers.alpha[i], k, a, b, elapsed_phases, stops[stop]
                )
                total = elapsed_phases + (shape + shape_per_phase * elapsed_phases) * scale
                remainder = _mean_remainder(k, phase_probs, shape, shape_per_phase, scale)
                purchases = max(total - remainder, 0.0) / k
                purchases *= stops[stop, WEIGHT] * filtered.posterior[i, c, 0] if scale > 0 else 0.0
                if stops[stop, IS_HORIZON]:
                    out[i, column] += before + purchases
                    column += 1
                else:
                    before += purchases
    return out


@kernel
def pmf(
    multipliers: RateMultipliers,
    population: PopulationParams,
    customers: CustomerArrays,
    filtered: FilterState,
    horizons: Array,
    max_count: int,
) -> Array:
    """P(0), ..., P(max_count) purchases. ``horizons`` has shape (n, 1)."""
    segments, sources = allocate_segments(multipliers)
    stops, out = allocate_stops(len(segments), 1), np.zeros((len(horizons), max_count + 1))
    phase_probs = np.empty(max(population.shapes))
    inverses = 1.0 / np.arange(1.0, phase_probs.size * (max_count + 1) + 1)
    for i in range(len(out)):
        largest_shape, out[i, 0] = 0.0, 1.0
        for c in range(population.shapes.size):
            largest_shape = max(
                largest_shape, filtered.posterior[i, c, 1] if _is_probable(filtered, i, c) else 0.0
            )
        relative_width = 3.0 / math.sqrt(largest_shape)
        count = _customer_stops(
            multipliers,
            population,
            customers,
            filtered,
            i,
            horizons[i],
            0.0,
            relative_width,
            segments,
            sources,
            stops,
        )
        for c, k in enumerate(population.shapes):
            if not _is_probable(filtered, i, c):
                continue
            a, b, elapsed_phases = _phase_posterior(k, filtered, i, c, phase_probs)
            out[i, 0] -= filtered.posterior[i, c, 0]
            for stop in range(count):
                shape, shape_per_phase, scale = _future_phases(
                    population, customers.alpha[i], k, a, b, elapsed_phases, stops[stop]
                )
                log1p_scale = math.log1p(scale)
                for j in range(k):
                    weight = filtered.posterior[i, c, 0] * stops[stop, WEIGHT] * phase_probs[j]
                    if weight > 1e-3 * _NEGLIGIBLE:
                        _add_counts(
                            k,
                            j,
                            shape + shape_per_phase * j,
                            scale,
                            log1p_scale,
                            weight,
                            inverses,
                            out[i],
                        )
        out[i, 0] = min(max(out[i, 0], 0.0), 1.0)
    return out


@inner_kernel
def _is_probable(filtered: FilterState, i: int, c: int) -> bool:
    """Whether shape c has a posterior probability that matters, for customer i."""
    likeliest = 0.0
    for other in range(filtered.posterior.shape[1]):
        likeliest = max(likeliest, filtered.posterior[i, other, 0])
    return filtered.posterior[i, c, 0] > _NEGLIGIBLE * likeliest


@inner_kernel
def _customer_stops(
    multipliers: RateMultipliers,
    population: PopulationParams,
    customers: CustomerArrays,
    filtered: FilterState,
    i: int,
    horizons: Array,
    rate: float,
    relative_width: float,
    segments: Array,
    sources: Array,
    stops: Array,
) -> int:
    """Fill in customer i's ``stops``, and return their number."""
    mean_interval, scale = math.inf, customers.beta[i] + filtered.exposures[i, 1]
    for c, k in enumerate(population.shapes):
        if _is_probable(filtered, i, c):
            a, b = filtered.posterior[i, c, 1], filtered.posterior[i, c, 2]
            mean_interval = min(mean_interval, (b + k * filtered.exposures[i, 0]) / (a + k))
    n = split_into_segments(
        multipliers,
        customers.path[i],
        customers.forecast_origin[i],
        horizons[-1],
        segments,
        sources,
    )
    return stopping_quadrature(
        population,
        scale,
        segments,
        sources,
        n,
        horizons,
        rate,
        mean_interval,
        relative_width,
        stops,
    )


@inner_kernel
def _phase_posterior(
    k: int, filtered: FilterState, i: int, c: int, phase_probs: Array
) -> tuple[float, float, float]:
    """Fill in P(j). Given j the rate is gamma (a + j, b): return a, b and E[j]."""
    a, scaled = filtered.posterior[i, c, 1], k * filtered.exposures[i, 0]
    b = filtered.posterior[i, c, 2] + scaled
    phase_probs[0], total, elapsed_phases = 1.0, 1.0, 0.0
    for j in range(1, k):
        phase_probs[j] = phase_probs[j - 1] * (a + j - 1) / j * scaled / b
        total, elapsed_phases = total + phase_probs[j], elapsed_phases + j * phase_probs[j]
    for j in range(k):
        phase_probs[j] /= total
    return a, b, elapsed_phases / total


@inner_kernel
def _future_phases(
    population: PopulationParams,
    alpha: float,
    k: int,
    a: float,
    b: float,
    elapsed_phases: float,
    stop: Array,
) -> tuple[float, float, float]:
    """N's negative binomial at a stop: its shape for j = 0, what each j adds, and its odds."""
    exposure, persistent, days = stop[TOTAL_EXPOSURE], stop[PERSISTENT_EXPOSURE], stop[TIME]
    if exposure <= 0:
        return 1.0, 0.0, 0.0
    reverted = population.r / alpha * max(exposure - persistent, 0.0)
    mean = reverted + persistent * (a + elapsed_phases) / b
    # The variance of the time-averaged rate is this many times what one day adds to the rate.
    decay = population.reversion * days
    effective_days = days / (3.0 + decay * (2.25 + decay))
    added_variance = (
        population.variance * mean**2
        + 2.0 * population.reversion * population.r * (exposure / alpha) ** 2
    )
    dispersion = (
        (persistent / b) ** 2 * (a + elapsed_phases) + effective_days * added_variance
    ) / mean
    return (reverted + persistent * a / b) / dispersion, persistent / b / dispersion, k * dispersion


@inner_kernel
def _mean_remainder(
    k: int, phase_probs: Array, shape: float, shape_per_phase: float, scale: float
) -> float:
    """E[(j + N) mod k], from the generating function at the k-th roots of unity."""
    total, root = (k - 1) / 2.0, complex(1.0, 0.0)
    first_root = complex(_COSINES[k], _SINES[k])
    for m in range(1, k // 2 + 1):
        root *= first_root
        real, imaginary = scale * (1.0 - root.real), -scale * root.imag
        log_modulus = 0.5 * math.log1p(real * (2.0 + real) + imaginary * imaginary)
        if shape * log_modulus > 35.0:  # so it is at all further roots
            break
        argument = math.atan2(imaginary, 1.0 + real)
        step = root * _polar(-shape_per_phase * log_modulus, -shape_per_phase * argument)
        series = 0j
        for j in range(k - 1, -1, -1):
            series = series * step + phase_probs[j]
        term = series * _polar(-shape * log_modulus, -shape * argument)
        # The real part of term / (1 / root - 1).
        real_part = -0.5 * (term.real + term.imag * root.imag / (1.0 - root.real))
        total += real_part * (1.0 if 2 * m == k else 2.0)
    return total


@inner_kernel
def _polar(log_size: float, angle: float) -> complex:
    return math.exp(log_size) * complex(math.cos(angle), math.sin(angle))


@inner_kernel
def _add_counts(
    k: int,
    elapsed_phases: int,
    shape: float,
    scale: float,
    log1p_scale: float,
    weight: float,
    inverses: Array,
    out: Array,
) -> None:
    """Add ``weight`` times the pmf of floor((j + N) / k) to ``out``, for one j."""
    z, mean = scale / (1.0 + scale), shape * scale
    n, log_mass = 0, -shape * log1p_scale
    if log_mass < -200.0:  # start where the masses do, so that none underflows
        start = max(mean - 9.0 * math.sqrt(mean * (1.0 + scale)), 0.0)
        if start >= inverses.size:
            return
        n = int(start)
        log_mass += math.lgamma(shape + n) - math.lgamma(shape) - math.lgamma(n + 1.0)
        log_mass += n * math.log(z)
    mass, phases_left = weight * math.exp(log_mass), k - (elapsed_phases + n) % k
    for count in range((elapsed_phases + n) // k, out.size):
        total = 0.0
        for _ in range(phases_left):
            total += mass
            mass *= z * (shape + n) * inverses[n]
            n += 1
        out[count] += total
        phases_left = k
        if n > mean and mass < 1e-18:
            break


# The columns of ``stops``. Persistent exposure is weighted by exp(-reversion time), which is the
# share of the present rate that has not yet reverted.
TIME, WEIGHT, TOTAL_EXPOSURE, PERSISTENT_EXPOSURE, IS_HORIZON = range(5)
FARTHEST = 200 * 365.25  # days; past this, the calendar is flat
_DETAILED = 3 * 365.25  # days; past this, panels run across months
_MOST_PANELS = 1000


@kernel
def allocate_stops(n_segments: int, n_horizons: int) -> Array:
    """Empty ``stops``, long enough for any one customer."""
    return np.empty((9 * (n_segments + n_horizons + _MOST_PANELS), 5))


@inner_kernel
def stopping_quadrature(
    population: PopulationParams,
    scale: float,
    segments: Array,
    sources: Array,
    n: int,
    horizons: Array,
    rate: float,
    mean_interval: float,
    relative_width: float,
    stops: Array,
) -> int:
    """Fill in ``stops`` up to each of the rising horizons, and return their number.

    ``scale`` is beta + C(T), and ``mean_interval`` the exposure between purchases. A panel is at
    most as wide as the time so far, and about ``relative_width`` times it if that is less.
    """
    s, count, segment, time = population.s, 0, 0, 0.0
    last_time = last_exposure = persistent = 0.0
    first_open = 0
    while first_open + 1 < n and segments[first_open, PURCHASE] < 1e3 * CLOSED_MULTIPLIER:
        first_open += 1
    time_scale = min(
        mean_interval / segments[first_open, PURCHASE],
        scale / ((s + 1.0) * segments[0, DROPOUT]),
        1.0 / rate,
    )
    for horizon in horizons:
        end = min(
            horizon, 40.0 / rate if rate > 0 else FARTHEST if horizon == math.inf else horizon
        )
        final = False
        while not final:
            final, width, n_nodes, edge = time >= end, 0.0, 1, end
            if not final:
                for ahead in range(segment + 1, n):
                    start = segments[ahead, START]
                    is_edge = start < _DETAILED or sources[ahead, STEP] != sources[ahead - 1, STEP]
                    if start >= end or (start > time and is_edge):
                        edge = min(start, end)
                        break
                max_width = max(time_scale, 1e-12 * end) + time
                max_width *= max(
                    min(1.0, relative_width + 2.0 * math.sqrt(time_scale / max_width)), 0.05
                )
                width = min(edge - time, max_width)
                n_nodes = int(2.5 + 5.5 * math.sqrt(width / max_width))
            for node in range(n_nodes):
                at = time + width * NODES[n_nodes, node]
                while segment + 1 < n and segments[segment + 1, START] <= at:
                    segment += 1
                exposure, at_risk = exposures_at(segments, segment, at)
                weight = math.exp(-s * math.log1p(at_risk / scale) - rate * at)
                if not final:
                    hazard = s * segments[segment, DROPOUT] / (scale + at_risk)
                    weight *= width * WEIGHTS[n_nodes, node] * (hazard + rate)
                elif horizon == math.inf and rate == 0:  # purchases grow evenly from here on
                    rest = (scale + at_risk) / (segments[segment, DROPOUT] * (s - 1.0))
                    at, exposure = at + rest, exposure + segments[segment, PURCHASE] * rest
                decay = population.reversion * (at - last_time)
                persistence = -math.expm1(-decay) / decay if decay > 0 else 1.0
                persistent += (
                    (exposure - last_exposure)
                    * persistence
                    * math.exp(-population.reversion * last_time)
                )
                stops[count, TIME] = at
                stops[count, WEIGHT] = weight
                stops[count, TOTAL_EXPOSURE] = exposure
                stops[count, PERSISTENT_EXPOSURE] = persistent
                stops[count, IS_HORIZON] = 1.0 if final else 0.0
                count, last_time, last_exposure = count + 1, at, exposure
            if not final:
                time = edge if width == edge - time else time + width
    return count
