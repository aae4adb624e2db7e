"""Tail probabilities, quantiles and expectations of many univariate normal mixtures."""

import math
from typing import NamedTuple

import numpy as np

from ..._numerics.roots import MAX_ITER, safeguarded_step
from ..._runtime import Array, kernel
from .normal import LOG_SQRT_2PI, cdf, quantile
from .step_quantiles import StepQuantiles, expectations


class NormalMixtures(NamedTuple):
    """Univariate normal mixtures with any numbers of components, as compressed sparse rows."""

    starts: Array  # (n_mixtures + 1,): mixture i has ``components[starts[i]:starts[i + 1]]``
    components: Array  # (n_components, 3): weight, mean and standard deviation

    @classmethod
    def concatenate(cls, batches: list["NormalMixtures"]) -> "NormalMixtures":
        """Join batches end to end."""
        sizes = np.concatenate([[0], *(np.diff(batch.starts) for batch in batches)])
        components = np.concatenate([np.empty((0, 3)), *(batch.components for batch in batches)])
        return cls(np.cumsum(sizes), components)

    def take(self, which: Array) -> "NormalMixtures":
        """The mixtures at these indices."""
        sizes = self.starts[which + 1] - self.starts[which]
        starts = np.append(0, np.cumsum(sizes))
        if which.size and (np.diff(which) == 1).all():
            return NormalMixtures(
                starts, self.components[self.starts[which[0]] : self.starts[which[-1] + 1]]
            )
        rows = np.repeat(self.starts[which] - starts[:-1], sizes) + np.arange(starts[-1])
        return NormalMixtures(starts, self.components.take(rows, axis=0))

    def merge(self, targets: Array, count: int) -> "NormalMixtures":
        """Pool the components into ``count`` mixtures. Mixture i goes into ``targets[i]``."""
        order = np.argsort(targets, kind="stable")
        starts, components = self.take(order)
        return NormalMixtures(
            starts[np.searchsorted(targets[order], np.arange(count + 1))], components
        )

    def survival(self, z: float | Array) -> Array:
        """P(Z > z), for one z or one for each mixture."""
        return _survival(self, np.full(self.starts.size - 1, z, dtype=float))

    def quantile(self, level: float | Array) -> Array:
        """The z with P(Z <= z) = level, for one level or one for each mixture."""
        return _quantiles(self, np.full(self.starts.size - 1, level, dtype=float))

    def max_abs_score(self) -> float:
        """A bound on |Z|: nine standard deviations beyond every component's mean."""
        return float((np.abs(self.components[:, 1]) + 9 * self.components[:, 2]).max(initial=0))

    def expectation(self, values: Array, places: Array, widths: Array) -> Array:
        """E[g(Z)] for the step quantile function g with these values, places and widths.

        g rises from ``values[i]`` to ``values[i + 1]`` at ``places[i]``. It jumps if ``widths[i]``
        is 0, and otherwise rises smoothly over that width.
        """
        return expectations(self.starts, self.components, StepQuantiles(values, places, widths**2))


@kernel
def _survival(mixtures: NormalMixtures, z: Array) -> Array:
    starts, components = mixtures
    out = np.empty(starts.size - 1)
    for i in range(out.size):
        above = total = 0.0
        for c in range(starts[i], starts[i + 1]):
            above += components[c, 0] * cdf((components[c, 1] - z[i]) / components[c, 2])
            total += components[c, 0]
        out[i] = above / total
    return out


@kernel
def _quantiles(mixtures: NormalMixtures, levels: Array) -> Array:
    starts, components = mixtures
    out = np.empty(starts.size - 1)
    for i in range(out.size):
        sign, tail = (1.0, levels[i]) if levels[i] < 0.5 else (-1.0, 1.0 - levels[i])
        score = quantile(levels[i])
        z, low, high = 0.0, math.inf, -math.inf
        for c in range(starts[i], starts[i + 1]):  # the components' quantiles bracket the root
            component_quantile = components[c, 1] + score * components[c, 2]
            z = z + components[c, 0] * component_quantile
            low = min(low, component_quantile)
            high = max(high, component_quantile)
        last = before_last = math.inf
        for _ in range(MAX_ITER):
            mass = density = 0.0
            for c in range(starts[i], starts[i + 1]):
                u = (z - components[c, 1]) / components[c, 2]
                mass += components[c, 0] * cdf(sign * u)
                density += (
                    components[c, 0] * math.exp(-0.5 * u * u - LOG_SQRT_2PI) / components[c, 2]
                )
            excess = sign * (mass - tail)
            low, high = (low, z) if excess > 0 else (z, high)
            step = -excess / density
            if abs(step) < 1e-10 or not high - low > 1e-10:
                z += step if abs(step) < 1e-10 else 0.0
                break
            last, before_last = safeguarded_step(z, step, low, high, before_last), last
            z += last
        out[i] = z
    return out
