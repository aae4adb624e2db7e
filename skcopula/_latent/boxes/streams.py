"""A stream of random numbers for each draw, so that no draw depends on those made beside it."""

import math

import numpy as np

from ..._runtime import Array, inner_kernel, kernel
from .normal import cdf, quantile

# A generator that seeds all the streams, or the seed of each.
Seeds = np.random.Generator | Array


def _ziggurat(edge: float = 3.6541528853610088, area: float = 0.00492867323399) -> Array:
    """The half-widths of 256 equal layers under exp(-x^2 / 2) (Marsaglia and Tsang, 2000)."""
    widths = [area * math.exp(edge**2 / 2), edge]
    for _ in range(254):
        widths.append(
            math.sqrt(-2 * math.log(area / widths[-1] + math.exp(-(widths[-1] ** 2) / 2)))
        )
    return np.array([*widths, 0.0])


_WIDTHS = _ziggurat()
_HEIGHTS = np.exp(-(_WIDTHS**2) / 2)


def stream_states(seeds: Seeds, count: int) -> Array:
    """The states of ``count`` streams, for the caller to advance."""
    if isinstance(seeds, np.random.Generator):
        return seeds.integers(2**64, size=count, dtype=np.uint64)
    return seeds.copy()


def seeds_of_rows(keys: Array, rng: np.random.Generator) -> Array:
    """A seed for each row from its key, and from how many equal rows come before it."""
    order = np.argsort(keys, kind="stable")
    repeats = np.empty(keys.size, dtype=np.uint64)
    repeats[order] = np.arange(keys.size) - np.searchsorted(keys[order], keys[order])
    return _scrambled(_scrambled(keys + stream_states(rng, 1)) + repeats)


@kernel
def uniform(state: Array) -> float:
    """The next number in (0, 1) from SplitMix64, whose whole state is ``state[0]``."""
    return (float(_next_bits(state) >> np.uint64(12)) + 0.5) * 2.0**-52


@inner_kernel
def normal(state: Array) -> float:
    """The next standard normal. Compiled into its caller, it takes a third of NumPy's time."""
    while True:
        bits = _next_bits(state)
        layer = np.int64(bits & np.uint64(255))
        x = float(np.int64(bits) >> 11) * 2.0**-52 * _WIDTHS[layer]
        if abs(x) < _WIDTHS[layer + 1]:
            return x
        if layer == 0:
            return math.copysign(quantile(uniform(state) * cdf(-_WIDTHS[1])), x)
        low, high = _HEIGHTS[layer], _HEIGHTS[layer + 1]
        if low + uniform(state) * (high - low) < math.exp(-0.5 * x * x):
            return x


@inner_kernel
def _next_bits(state: Array) -> np.uint64:
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    return _scramble(state[0])


@kernel
def uniforms(states: Array, count: int) -> Array:
    """The next ``count`` numbers of each stream, as a row."""
    out = np.empty((states.size, count))
    for i in range(states.size):
        for j in range(count):
            out[i, j] = uniform(states[i : i + 1])
    return out


@kernel
def _scrambled(keys: Array) -> Array:
    out = np.empty_like(keys)
    for i in range(keys.size):
        out[i] = _scramble(keys[i])
    return out


@kernel
def _scramble(z: np.uint64) -> np.uint64:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))
