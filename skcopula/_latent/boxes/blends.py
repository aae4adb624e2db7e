"""Tail probabilities, quantiles and expectations of many small blends of normals."""

import math
from typing import NamedTuple

import numpy as np

from ..._runtime import Array, kernel
from .normal import LOG_SQRT_2PI, cdf, quantile


class Blends(NamedTuple):
    """Blend i has the rows ``starts[i]:starts[i + 1]`` of ``components``: weight, mean, sd."""

    starts: Array
    components: Array

    @classmethod
    def concatenate(cls, parts: list["Blends"]) -> "Blends":
        """Join batches end to end."""
        sizes = np.concatenate([[0], *(np.diff(part.starts) for part in parts)])
        components = np.concatenate([np.empty((0, 3)), *(part.components for part in parts)])
        return cls(np.cumsum(sizes), components)

    def take(self, which: Array) -> "Blends":
        """Some of the blends."""
        sizes = self.starts[which + 1] - self.starts[which]
        starts = np.append(0, np.cumsum(sizes))
        if which.size and (np.diff(which) == 1).all():
            return Blends(
                starts, self.components[self.starts[which[0]] : self.starts[which[-1] + 1]]
            )
        rows = np.repeat(self.starts[which] - starts[:-1], sizes) + np.arange(starts[-1])
        return Blends(starts, self.components.take(rows, axis=0))

    def merge(self, places: Array, count: int) -> "Blends":
        """Pool the components into ``count`` blends, given the place of each present one."""
        order = np.argsort(places, kind="stable")
        starts, components = self.take(order)
        return Blends(starts[np.searchsorted(places[order], np.arange(count + 1))], components)

    def survival(self, z: float) -> Array:
        """P(Z > z)."""
        return _survival(self, float(z))

    def quantile(self, level: float) -> Array:
        """The z with P(Z <= z) = level."""
        return _quantiles(self, float(level))

    def reach(self) -> float:
        """A bound on |Z| that no blend passes."""
        return float((np.abs(self.components[:, 1]) + 9 * self.components[:, 2]).max(initial=0))

    def expectation(self, values: Array, places: Array, widths: Array) -> Array:
        """E[g(Z)], where g climbs from ``values[i]`` to ``values[i + 1]`` around ``places[i]``.

        It jumps there if ``widths[i]`` is 0, and otherwise rises smoothly over that width.
        """
        return _expectations(self, values, places, widths**2)

    def rough_expectation(self, values: Array, places: Array, widths: Array) -> Array:
        """The same to about 1e-4 of an sd, for blends of very many normals.

        Each normal sees steps merged into bins of up to its sd. A lone step stays exact.
        """
        weights, _, spreads = self.components.T
        scales, means = np.floor(np.log2(spreads)), np.empty(weights.size)
        for scale in np.unique(scales):
            own = self.components[scales == scale]
            steps = _coarser(values, places, widths, 2.0**scale)
            means[scales == scale] = _expectations(Blends(np.arange(len(own) + 1), own), *steps)
        owners = np.repeat(np.arange(self.starts.size - 1), np.diff(self.starts))
        return np.bincount(owners, weights * means) / np.bincount(owners, weights)


def _coarser(values: Array, places: Array, widths: Array, size: float) -> tuple[Array, ...]:
    """A staircase with one step in each bin. Its blur takes in the spread of those it replaces."""
    _, first, bins = np.unique(np.floor(places / size), return_index=True, return_inverse=True)
    heights = np.diff(values) + 1e-300
    shares = heights / np.bincount(bins, heights)[bins]
    centres = np.bincount(bins, shares * places)
    blurs = np.bincount(bins, shares * (widths**2 - 12 * (places - centres[bins]) ** 2))
    return np.append(values[first], values[-1]), centres, blurs


@kernel
def _survival(blends: Blends, z: float) -> Array:
    starts, parts = blends
    out = np.empty(starts.size - 1)
    for i in range(out.size):
        above = total = 0.0
        for c in range(starts[i], starts[i + 1]):
            above += parts[c, 0] * cdf((parts[c, 1] - z) / parts[c, 2])
            total += parts[c, 0]
        out[i] = above / total
    return out


@kernel
def _quantiles(blends: Blends, level: float) -> Array:
    starts, parts = blends
    out = np.empty(starts.size - 1)
    sign, tail = (1.0, level) if level < 0.5 else (-1.0, 1.0 - level)
    score = quantile(level)
    for i in range(out.size):
        z, low, high = 0.0, math.inf, -math.inf
        for c in range(starts[i], starts[i + 1]):  # the components' own quantiles bracket it
            own = parts[c, 1] + score * parts[c, 2]
            z, low, high = z + parts[c, 0] * own, min(low, own), max(high, own)
        for _ in range(100):
            mass = density = 0.0
            for c in range(starts[i], starts[i + 1]):
                u = (z - parts[c, 1]) / parts[c, 2]
                mass += parts[c, 0] * cdf(sign * u)
                density += parts[c, 0] * math.exp(-0.5 * u * u - LOG_SQRT_2PI) / parts[c, 2]
            excess = sign * (mass - tail)
            low, high = (low, z) if excess > 0 else (z, high)
            following = z - excess / density
            if not low <= following <= high:
                following = 0.5 * (low + high)
            z, moved = following, abs(following - z)
            if moved < 1e-10:
                break
        out[i] = z
    return out


@kernel
def _expectations(blends: Blends, values: Array, places: Array, blurs: Array) -> Array:
    starts, parts = blends
    out = np.empty(starts.size - 1)
    for i in range(out.size):
        weighted = total = 0.0
        for c in range(starts[i], starts[i + 1]):
            mean, var = parts[c, 1], parts[c, 2] * parts[c, 2]
            anchor, high = 0, places.size
            while anchor < high:
                middle = (anchor + high) // 2
                anchor, high = (middle + 1, high) if places[middle] < mean else (anchor, middle)
            # Walk outward from the step at the mean, so that far-off values cannot cancel.
            change = size = 0.0
            for direction in (1, -1):
                j = anchor if direction > 0 else anchor - 1
                while 0 <= j < places.size:
                    # Cutting a slope into steps adds width^2 / 12 of variance. Take it back.
                    blur = blurs[j]
                    distance = abs(places[j] - mean) / math.sqrt(max(var - blur / 12, blur / 4))
                    term = (values[j + 1] - values[j]) * cdf(-distance)
                    change += direction * term
                    size += term
                    if distance > 7.0 and term <= 1e-12 * size:
                        break
                    j += direction
            weighted += parts[c, 0] * (values[anchor] + change)
            total += parts[c, 0]
        out[i] = weighted / total
    return out
