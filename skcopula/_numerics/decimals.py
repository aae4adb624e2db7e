"""The number of decimal places to which values were rounded."""

import numpy as np

from .._runtime import Array

SINGLE_PRECISION = 1.2e-7
_MAX_DECIMALS = 10


def count_decimals(values: Array) -> tuple[int | None, float]:
    """The fewest places that write finite values, or None past ten, and the relative error.

    The error may be as large as float32 explains.
    """
    for decimals in range(_MAX_DECIMALS + 1):
        if _relative_error(values[:: values.size // 50 + 1], decimals) < np.inf and (
            (noise := _relative_error(values, decimals)) < np.inf
        ):
            return decimals, noise
    return None, 0.0


def _relative_error(values: Array, decimals: int) -> float:
    """The largest relative error of rounding, or inf if it is more than float32 explains."""
    size = np.abs(values)
    with np.errstate(over="ignore"):
        error = np.abs(np.round(values, decimals) - values)
    if (error > np.minimum(SINGLE_PRECISION * size, 0.4 * 10.0**-decimals)).any():
        return np.inf
    return float((error[size > 0] / size[size > 0]).max(initial=0))
