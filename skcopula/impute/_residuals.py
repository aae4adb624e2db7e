"""The residuals' distribution in a linear analysis: sinh-arcsinh (Jones and Pewsey, 2009).

sinh(delta asinh((e - location) / scale) - epsilon) is standard normal. At epsilon = 0 and delta = 1
so is e itself. Real residuals are skewed and heavy-tailed, and a normal likelihood would impute
impossible covariates to explain them.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import special

from .._numerics.optimize import maximize
from .._numerics.tally import systematic_sample
from .._runtime import Array, stored

_MAX_FITTED = 1000  # order statistics
# Of location, log scale, epsilon and log delta. Above 1, delta would allow two modes.
_BOUNDS = np.array([-5.0, -7.0, -2.0, -1.5]), np.array([5.0, 2.0, 2.0, 0.0])
_SCORES = special.ndtri((np.arange(1000) + 0.5) / 1000)


@stored("location scale epsilon delta")
class SinhArcsinh(NamedTuple):
    """The parameters. Arrays of them broadcast."""

    location: float = 0.0
    scale: float = 1.0
    epsilon: float = 0.0  # positive for a long right tail
    delta: float = 1.0  # below 1 for heavy tails

    @classmethod
    def fit(cls, residuals: Array, weights: Array) -> Self:
        """The maximum likelihood shape of standardised residuals, moved to mean 0."""
        order = np.argsort(residuals)
        sample = residuals[order][systematic_sample(weights[order], min(order.size, _MAX_FITTED))]

        def log_likelihood(points: Array) -> Array:
            location, log_scale, epsilon, log_delta = points.T[:, :, None]
            shapes = cls(location, np.exp(log_scale), epsilon, np.exp(log_delta))
            return shapes.log_density(sample).mean(axis=1)

        best = maximize(log_likelihood, np.zeros(4), _BOUNDS, tolerance=0.1 / sample.size).point
        shape = cls(0.0, float(np.exp(best[1])), float(best[2]), float(np.exp(best[3])))
        return shape._replace(location=-float(shape.quantile(_SCORES).mean()))

    def log_density(self, residuals: Array) -> Array:
        """Less the constant log sqrt(2 pi)."""
        standard = (residuals - self.location) / self.scale
        squares = np.sinh(self.delta * np.arcsinh(standard) - self.epsilon) ** 2
        log_jacobian = (np.log1p(squares) - np.log1p(standard**2)) / 2
        return log_jacobian + np.log(self.delta / self.scale) - squares / 2

    def quantile(self, scores: Array) -> Array:
        """The residual at each normal score."""
        return self.location + self.scale * np.sinh(
            (np.arcsinh(scores) + self.epsilon) / self.delta
        )
