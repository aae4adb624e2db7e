"""The probability of no purchase since the last one, integrated over the time of dropout.

Given an Erlang shape k and a gamma (a, b) rate, there is no purchase in an exposure g if fewer than
k phases elapse. Their number is negative binomial, so with z = k g / (b + k g),

    P(no purchase) = (1 + k g / b)^-a  sum over p < k of  a (a + 1) ... (a + p - 1) z^p / p!.

The integral takes Gauss-Legendre panels, none across two segments. A customer who last bought years
ago has hundreds of nodes, which are most of a fit's work. So they are evaluated in blocks, by loops
that vectorise. A name ``d_y`` is a derivative in y.
"""

import math

from ..._numerics.elementary import exp_in_place, log1p_in_place
from ..._numerics.quadrature import NODES, WEIGHTS
from ..._runtime import Array, inner_kernel
from .rate_filter import D_BETA, D_S
from .segments import DROPOUT, PURCHASE, START, PopulationParams, exposures_at

NEGLIGIBLE = 1e-13
# The columns of ``by_shape``: the prior times the density of the intervals; the inflated a and b;
# the likelihood and its derivatives in those two; and the integrand at the latest node.
WEIGHT, A, B, MASS, D_A, D_B, LATEST = range(7)
# The rows of ``nodes``, which holds a block. For each node: its segment and time; the exposure
# since the last purchase, and the time at risk; its weight; and P(no purchase), summed over the
# shapes, with its derivative in the exposure. The rest is scratch.
_SEGMENT, _TIME, _EXPOSURE, _AT_RISK, _NODE_WEIGHT, _NO_PURCHASE, _D_EXPOSURE = range(7)
_DROPOUT_LOG, _LOG, _POWER, _Z, _Z_POWER, _SERIES, _D_SERIES = range(7, 14)
N_NODE_ROWS, BLOCK = 14, 64
_MAX_PANEL_NODES = 9
_MAX_BLOCK_DECAY = 30.0  # a block ends where the integrand may have become negligible


@inner_kernel
def censored_interval(
    population: PopulationParams,
    beta: float,
    segments: Array,
    n: int,
    segment: int,
    last: float,
    age: float,
    by_shape: Array,
    nodes: Array,
    score: Array,
    d_segments: Array,
) -> tuple[float, float, float]:
    """P(no purchase from ``last`` to ``age`` | alive at ``last``).

    Returns that, weighted over the shapes; P(alive at ``age`` | alive at ``last``); and the first's
    derivative in the censored exposure. Derivatives are added to ``by_shape``, ``score`` and
    ``d_segments``. They are of the probability, and the caller divides to get those of its log.
    """
    s, time = population.s, last
    last_exposure, last_at_risk = exposures_at(segments, segment, last)
    last_log = math.log1p(last_at_risk / beta)
    total = d_censored = 0.0
    while True:
        count, block_decay, final = 0, 0.0, False
        while not final and count < BLOCK - _MAX_PANEL_NODES and block_decay < _MAX_BLOCK_DECAY:
            while segment + 1 < n and segments[segment + 1, START] <= time:
                segment += 1
            final, width, n_nodes = time >= age, 0.0, 1  # the last node is for those still alive
            edge = segments[segment + 1, START] if segment + 1 < n else age
            if not final:
                exposure, at_risk = exposures_at(segments, segment, time)
                resolution, decay = _resolution(
                    population,
                    segments[segment, PURCHASE],
                    segments[segment, DROPOUT] / (beta + at_risk),
                    exposure - last_exposure,
                    by_shape,
                    total,
                )
                width = min(edge - time, max(1.0 / resolution, 1e-9 * age))
                n_nodes = min(int(3.0 + 6.0 * math.sqrt(width * resolution)), _MAX_PANEL_NODES)
                block_decay += width * decay
            for node in range(n_nodes):
                at = time + width * NODES[n_nodes, node]
                exposure, at_risk = exposures_at(segments, segment, at)
                hazard = s * segments[segment, DROPOUT] / (beta + at_risk)
                nodes[_SEGMENT, count], nodes[_TIME, count] = segment, at
                nodes[_EXPOSURE, count] = max(exposure - last_exposure, 0.0)
                nodes[_AT_RISK, count] = at_risk
                nodes[_NODE_WEIGHT, count] = (
                    1.0 if final else width * WEIGHTS[n_nodes, node] * hazard
                )
                nodes[_NO_PURCHASE, count] = nodes[_D_EXPOSURE, count] = 0.0
                count += 1
            time = edge if width == edge - time else time + width

        _log_and_power(nodes, count, _AT_RISK, last_at_risk, 1.0 / (beta + last_at_risk), s)
        survival = nodes[_POWER, count - 1]
        for i in range(count):
            nodes[_NODE_WEIGHT, i] *= nodes[_POWER, i]
            nodes[_DROPOUT_LOG, i] = last_log + nodes[_LOG, i]
        for c in range(len(by_shape)):
            if _matters(by_shape, c, 0.0 if final else total):
                _add_shape(population.shapes[c], by_shape[c], nodes, count)

        for i in range(count):
            is_dropout = 0.0 if final and i == count - 1 else 1.0
            mass = nodes[_NODE_WEIGHT, i] * nodes[_NO_PURCHASE, i]
            d_exposure = nodes[_NODE_WEIGHT, i] * nodes[_D_EXPOSURE, i]
            at_risk, place = nodes[_AT_RISK, i], int(nodes[_SEGMENT, i])
            total, d_censored = total + mass, d_censored + d_exposure
            d_at_risk = -mass * (s + is_dropout) / (beta + at_risk)
            score[D_S] += mass * (is_dropout - s * nodes[_DROPOUT_LOG, i])
            score[D_BETA] += mass * s + d_at_risk * beta
            add_to_segment(segments, place, nodes[_TIME, i], d_exposure, d_at_risk, d_segments)
            d_segments[place, 1] += mass * is_dropout
        if final:
            return total, survival, d_censored
        if nodes[_NO_PURCHASE, count - 1] * survival < NEGLIGIBLE * total:
            time = age  # later dropout times are negligible


@inner_kernel
def _matters(by_shape: Array, c: int, total: float) -> bool:
    """Whether later nodes of shape c can add to this total. Its integrand only falls."""
    return by_shape[c, WEIGHT] > NEGLIGIBLE and by_shape[c, LATEST] >= NEGLIGIBLE * total


@inner_kernel
def _resolution(
    population: PopulationParams,
    purchase: float,
    inverse_distance: float,
    exposure: float,
    by_shape: Array,
    total: float,
) -> tuple[float, float]:
    """One over the widest panel, and a bound on the rate at which the integrand falls.

    That rate and the distance to the nearest singularity set the width. ``inverse_distance`` comes
    in as that of the dropout time's density.
    """
    decay = (population.s + 1.0) * inverse_distance
    for c in range(len(by_shape)):
        if _matters(by_shape, c, total):
            k = population.shapes[c]
            inverse_scale = k * purchase / (by_shape[c, B] + k * exposure)
            inverse_distance = max(inverse_distance, inverse_scale)
            decay = max(decay, (by_shape[c, A] + k - 1) * inverse_scale)
    return max(inverse_distance / 1.5, decay / 8.0), decay


@inner_kernel
def _padded(count: int) -> int:
    """A whole number of unrolled vectors. The spare nodes are computed, and never summed."""
    return (count + 15) & -16


@inner_kernel
def _log_and_power(
    nodes: Array, count: int, row: int, origin: float, factor: float, exponent: float
) -> None:
    """With y = factor (nodes[row] - origin), fill in log(1 + y) and (1 + y)^-exponent."""
    size, values, logs, powers = _padded(count), nodes[row], nodes[_LOG], nodes[_POWER]
    for i in range(size):
        logs[i] = max(factor * (values[i] - origin), 0.0)
    log1p_in_place(logs, size)
    for i in range(size):
        powers[i] = -exponent * logs[i]
    exp_in_place(powers, size)


@inner_kernel
def _add_shape(k: int, terms: Array, nodes: Array, count: int) -> None:
    """Add one shape's P(no purchase) to the nodes, and its sums to its row of ``by_shape``."""
    a, b, size = terms[A], terms[B], _padded(count)
    _log_and_power(nodes, count, _EXPOSURE, 0.0, k / b, a)
    exposure, z, z_power = nodes[_EXPOSURE], nodes[_Z], nodes[_Z_POWER]
    series, d_series = nodes[_SERIES], nodes[_D_SERIES]
    for i in range(size):
        z[i] = k * exposure[i] / (b + k * exposure[i])
        z_power[i], series[i], d_series[i] = 1.0, 1.0, 0.0
    coefficient, d_coefficient = 1.0, 0.0
    for phase in range(1, k):
        d_coefficient = (d_coefficient * (a + phase - 1) + coefficient) / phase
        coefficient *= (a + phase - 1) / phase
        for i in range(size):
            power = z_power[i] * z[i]
            z_power[i] = power
            series[i] += coefficient * power
            d_series[i] += d_coefficient * power
    factor = -terms[WEIGHT] * coefficient * (a + k - 1) * k
    no_phase, no_purchase, d_exposure = nodes[_POWER], nodes[_NO_PURCHASE], nodes[_D_EXPOSURE]
    for i in range(size):  # from here on, z_power is the derivative in the exposure
        z_power[i] *= factor * no_phase[i] / (b + k * exposure[i])
        d_exposure[i] += z_power[i]
    prior = terms[WEIGHT]
    for i in range(size):
        no_phase[i] *= prior
        no_purchase[i] += no_phase[i] * series[i]
    mass = d_a = d_log_exposure = 0.0
    for i in range(count):
        weight = nodes[_NODE_WEIGHT, i]
        mass += weight * no_phase[i] * series[i]
        d_a += weight * no_phase[i] * (d_series[i] - series[i] * nodes[_LOG, i])
        d_log_exposure += weight * z_power[i] * exposure[i]
    terms[MASS] += mass
    terms[D_A] += d_a
    terms[D_B] -= d_log_exposure / b
    terms[LATEST] = no_phase[count - 1] * series[count - 1]


@inner_kernel
def add_to_segment(
    segments: Array,
    segment: int,
    time: float,
    d_exposure: float,
    d_at_risk: float,
    d_segments: Array,
) -> None:
    """Record derivatives in A(time) and C(time).

    Columns 0 and 1 of ``d_segments`` are in this segment's log a and log c. Columns 2 and 3 are in
    A and C at its start, which the likelihood then passes back to earlier segments.
    """
    elapsed = time - segments[segment, START]
    d_segments[segment, 0] += d_exposure * segments[segment, PURCHASE] * elapsed
    d_segments[segment, 1] += d_at_risk * segments[segment, DROPOUT] * elapsed
    d_segments[segment, 2] += d_exposure
    d_segments[segment, 3] += d_at_risk
