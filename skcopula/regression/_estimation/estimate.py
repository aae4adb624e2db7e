"""What either method of estimation takes and gives."""

from typing import NamedTuple

from ..._latent.boxes.gradients import Gradients
from ..._latent.copulas.gaussian import GaussianCopula
from ..._numerics.optimize import Convergence, Stopping
from ..._runtime import Array
from .._margins.protocol import ConditionalMargin


class CopulaSettings(NamedTuple):
    """How to fit the copula."""

    df: float | None  # inf for the Gaussian copula; None to estimate it
    is_independent: bool
    max_samples: float | None  # None chooses by the number of pairs
    stopping: Stopping


class Estimate(NamedTuple):
    """Margins and a copula, with their standard errors."""

    margins: list[ConditionalMargin]
    copula: GaussianCopula
    correlation_errors: Array  # (d, d)
    df: float
    df_error: float  # 0 if df was not estimated
    log_likelihood: float
    convergence: Convergence
    y: Array  # (m, d): the rows behind the copula
    boxes: Array  # (2, m, d): their latent bounds
    other_maxima: Array  # a row for each: the log-likelihood, then the correlations of all pairs


def through_bounds(gradients: Gradients, axis: int, derivatives: Array) -> Array:
    """The gradient of each row's log ratio in one outcome's eta, of shape (n, K)."""
    return (
        gradients.lower[:, axis, None] * derivatives[0]
        + gradients.upper[:, axis, None] * derivatives[1]
    )
