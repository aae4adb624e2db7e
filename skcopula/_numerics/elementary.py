"""exp and log1p of arrays inside kernels, in arithmetic that the compiler can vectorise.

A call of the C library's functions keeps a loop scalar, at about five times the cost. These are
good to two units in the last place.
"""

import math

import numpy as np

from .._runtime import Array, inner_kernel

_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # n times the first is exact
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to an integer, which is then in the lowest bits
_ROUNDER_BITS, _ROOT_HALF_BITS = np.array([_ROUNDER, math.sqrt(0.5)]).view(np.int64).tolist()
_EXP_SERIES = np.array([1 / math.factorial(power) for power in range(13, -1, -1)])
_ATANH_SERIES = 2 / np.arange(21.0, 2, -2)


@inner_kernel
def exp_in_place(x: Array, n: int) -> None:
    """Replace the first n values, of at most 709, by their exponentials. Below 1e-307 is 0.

    With x = m log 2 + r, exp(x) = 2^m exp(r), and the latter is a Taylor series.
    """
    for i in range(n):
        rounded = x[i] * (1 / _LOG2_HIGH) + _ROUNDER
        m = rounded - _ROUNDER
        r, series = x[i] - m * _LOG2_HIGH - m * _LOG2_LOW, 0.0
        for term in range(_EXP_SERIES.size):
            series = series * r + _EXP_SERIES[term]
        power = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
        x[i] = 0.0 if x[i] < -707.0 else series * power


@inner_kernel
def log1p_in_place(x: Array, n: int) -> None:
    """Replace the first n values, which are finite and above -1, by log(1 + x).

    With 1 + x = 2^m u and u near 1, log u = 2 atanh((u - 1) / (u + 1)), which is a Taylor series.
    """
    for i in range(n):
        whole = 1.0 + x[i]
        bits = np.float64(whole).view(np.int64)
        exponent = (bits - _ROOT_HALF_BITS) >> 52
        u = np.int64(bits - (exponent << 52)).view(np.float64)
        m = np.int64(exponent + _ROUNDER_BITS).view(np.float64) - _ROUNDER
        t, series = (u - 1.0) / (u + 1.0), 0.0
        for term in range(_ATANH_SERIES.size):
            series = (series + _ATANH_SERIES[term]) * (t * t)
        rounding = (x[i] - (whole - 1.0)) / whole
        x[i] = m * _LOG2_HIGH + (2.0 * t + (t * series + (rounding + m * _LOG2_LOW)))
