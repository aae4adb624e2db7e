"""How far a fitted margin's mean and masses are from those of its column."""

import numpy as np

from .._numerics.curves import Curves
from .._runtime import Array
from .adjusted import Reshaped
from .base import Margin
from .parametric import weighted_moments

_FEWEST_ROWS, _MANY_LEVELS = 0.02, 50  # among many levels, only those with this share are compared
_MOST_SHIFT = 0.02  # in normal scores
_MOST_ADDED = 0.5  # standard errors, to the error of the mean or of a share


def misfit(margin: Margin, values: Array, weights: Array) -> Array:
    """The errors of the mean and then of the levels' shares, in the column's standard errors.

    ``values`` are distinct. A share p is compared as 2 arcsin sqrt(p), whose variance is 1 / n.
    """
    n, (mean, variance) = weights.sum(), weighted_moments(values, weights)
    compared = margin._is_mass(values) & (
        (values.size <= _MANY_LEVELS) | (weights >= _FEWEST_ROWS * n) | (values == 0)
    )
    shares = np.exp(margin._log_density(values[compared])), weights[compared] / n
    fitted, observed = 2 * np.arcsin(np.sqrt(np.minimum(shares, 1)))
    return np.sqrt(n) * np.append((margin._mean() - mean) / np.sqrt(variance), fitted - observed)


def reshape_faithfully(
    margin: Margin, curve: Curves, values: Array, weights: Array
) -> Margin | None:
    """The margin with its scores passed through the curve, unless that misstates the column.

    A mixture learns from a sample of a long table, so the scores get a small shift that restores
    the mean: one Newton step.
    """

    def shifted(shift: float) -> Margin:
        return Reshaped(margin).along(curve._replace(heights=curve.heights + shift))

    before = misfit(margin, values, weights)
    at_0, at_most = (misfit(shifted(shift), values, weights)[0] for shift in (0.0, _MOST_SHIFT))
    if not np.isfinite([before[0], at_0, at_most]).all() or at_0 == at_most:
        return None
    reshaped = shifted(_MOST_SHIFT * np.clip((at_0 - before[0]) / (at_0 - at_most), -1, 1))
    added = np.abs(misfit(reshaped, values, weights)) - np.abs(before)
    return reshaped if added.max() <= _MOST_ADDED else None
