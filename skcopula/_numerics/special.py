"""Special functions in log space, where SciPy's underflow or cancel."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from .._runtime import Array

_UNDERFLOW = 1e-280


def log1mexp(x: Any) -> Array:
    """``log(1 - exp(x))`` for x <= 0."""
    x = np.minimum(x, 0.0)
    with np.errstate(divide="ignore"):
        return np.where(x > -0.693, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


def log1p_ratio(shape: Any, x: Any) -> Array:
    """``log1p(shape * x) / shape``, continued to x at shape 0 and to infinity past the pole."""
    with np.errstate(all="ignore"):
        return np.where(shape == 0, x, np.log1p(np.maximum(shape * x, -1.0)) / shape)


def expm1_ratio(shape: Any, x: Any) -> Array:
    """The inverse of :func:`log1p_ratio`."""
    with np.errstate(all="ignore"):
        return np.where(shape == 0, x, np.expm1(shape * x) / shape)


def log_rising(a: Any, k: Any) -> Array:
    """``log(Gamma(a + k) / Gamma(a))``, without the cancellation at large a."""
    total = a + k
    with np.errstate(all="ignore"):
        stirling = (a - 0.5) * np.log1p(k / a) + k * (np.log(total) - 1)
        stirling = stirling + (1 / total - 1 / a) / 12 - (total**-3.0 - a**-3.0) / 360
        return np.where(a > 300, stirling, special.gammaln(total) - special.gammaln(a))


def log_beta(a: Any, b: Any) -> Array:
    """``log(B(a, b))``, which stays accurate when one argument is far the larger."""
    return special.gammaln(np.minimum(a, b)) - log_rising(np.maximum(a, b), np.minimum(a, b))


def log_normal_tails(z: Array) -> tuple[Array, Array]:
    """The logs of Φ(z) and 1 - Φ(z)."""
    return special.log_ndtr(z), special.log_ndtr(-z)


def log_ndtr_derivatives(t: Array) -> tuple[Array, Array, Array]:
    """``log(Φ(t))`` and its first two derivatives: the terms of a probit regression."""
    value = special.log_ndtr(t)
    first = np.exp(-0.5 * (t * t + np.log(2 * np.pi)) - value)
    return value, first, -first * (t + first)


def log_expit_derivatives(t: Array) -> tuple[Array, Array, Array]:
    """``log(expit(t))`` and its first two derivatives: the terms of a logistic regression."""
    first = special.expit(-t)
    return special.log_expit(t), first, -first * (1 - first)


def normal_score(log_cdf: Array, log_sf: Array) -> Array:
    """Φ⁻¹(p), from log p or log(1 - p), whichever is the smaller and so the more accurate."""
    score = special.ndtri_exp(np.minimum(log_cdf, log_sf))
    return np.where(log_cdf <= log_sf, score, -score)


def log_between(low: tuple[Array, Array], high: tuple[Array, Array]) -> Array:
    """The log probability between two points, each given as (log cdf, log sf)."""
    from_below = high[0] < low[1]
    larger, smaller = np.where(from_below, high[0], low[1]), np.where(from_below, low[0], high[1])
    with np.errstate(invalid="ignore"):
        return np.where(larger == -np.inf, -np.inf, larger + log1mexp(smaller - larger))


def log_gamma_tails(a: Any, x: Any) -> tuple[Array, Array]:
    """Logs of the regularised lower and upper incomplete gamma functions."""
    a, x = np.broadcast_arrays(a, x)
    below, above = special.gammainc(a, x), special.gammaincc(a, x)
    log_below, log_above = _logs_of_pair(below, above)
    for far, out, fraction in (
        ((below < _UNDERFLOW) & (x > 0), log_below, _lower_gamma_fraction),
        ((above < _UNDERFLOW) & (x < np.inf), log_above, _upper_gamma_fraction),
    ):
        if far.any():
            s, t = a[far], x[far]
            out[far] = s * np.log(t) - t - special.gammaln(s) - np.log(fraction(s, t))
    return log_below, log_above


def log_beta_tails(a: Any, b: Any, x: Any, rest: Any) -> tuple[Array, Array]:
    """Logs of the incomplete beta function and its complement. ``rest`` is an accurate 1 - x."""
    a, b, x, rest = np.broadcast_arrays(a, b, x, rest)
    small = x <= rest  # SciPy subtracts from 1 inside, so hand it the smaller of the two
    arguments = np.where(small, a, b), np.where(small, b, a), np.minimum(x, rest)
    near = special.betainc(*arguments)
    away, cancels = np.array(1 - near), near > 0.9  # SciPy's complement is ten times slower
    away[cancels] = special.betaincc(*(argument[cancels] for argument in arguments))
    below, above = np.where(small, near, away), np.where(small, away, near)
    log_below, log_above = _logs_of_pair(below, above)
    for tail, out, parts in (
        (below, log_below, (a, b, x, rest)),
        (above, log_above, (b, a, rest, x)),
    ):
        far = (tail < _UNDERFLOW) & (parts[2] > 0)
        if far.any():
            out[far] = _log_beta_fraction(*(part[far] for part in parts))
    return log_below, log_above


def gamma_quantile(shape: Any, z: Array) -> Array:
    """The quantiles of a gamma distribution of scale 1, at the normal scores z."""
    shape, tail = np.broadcast_to(shape, z.shape), special.ndtr(-np.abs(z))
    result, low = np.empty(z.shape), z <= 0
    result[low] = special.gammaincinv(shape[low], tail[low])
    result[~low] = special.gammainccinv(shape[~low], tail[~low])
    return result


def beta_quantile(a: Any, b: Any, z: Array, low: float = 0.0, high: float = 1.0) -> Array:
    """The quantiles of a beta distribution on (low, high), at the normal scores z."""
    shapes, tail = (np.where(z <= 0, a, b), np.where(z <= 0, b, a)), special.ndtr(-np.abs(z))
    inward = (high - low) * special.betaincinv(*shapes, tail)
    values = np.where(z <= 0, low + inward, high - inward)
    # With a small shape, rounding would put draws on an end, whose normal score is infinite.
    inside = np.clip(values, np.nextafter(low, high), np.nextafter(high, low))
    return np.where(np.isinf(z), values, inside)


def _logs_of_pair(p: Array, q: Array) -> tuple[Array, Array]:
    with np.errstate(divide="ignore"):
        return np.where(p < q, np.log(p), np.log1p(-q)), np.where(p < q, np.log1p(-p), np.log(q))


def _continued_fraction(term: Callable[[int], tuple[Any, Any]], first: Any) -> Array:
    """``first + a1 / (b1 + a2 / ...)``. This far into a tail, few terms are needed."""
    depth = 40
    value = term(depth)[1]
    for n in range(depth, 0, -1):
        value = (term(n - 1)[1] if n > 1 else first) + term(n)[0] / value
    return value


def _lower_gamma_fraction(a: Array, x: Array) -> Array:
    return _continued_fraction(lambda n: (-(a + n // 2) * x if n % 2 else n // 2 * x, a + n), a)


def _upper_gamma_fraction(a: Array, x: Array) -> Array:
    return _continued_fraction(lambda n: (n * (a - n), x - a + 2 * n + 1), x - a + 1)


def _log_beta_fraction(a: Array, b: Array, x: Array, rest: Array) -> Array:
    def term(n: int) -> tuple[Array, float]:
        m = n // 2
        if n % 2:
            return -(a + m) / (a + n - 1) * (a + b + m) / (a + n) * x, 1.0
        return m / (a + n - 1) * (b - m) / (a + n) * x, 1.0

    log_x, log_rest = _logs_of_pair(x, rest)
    return a * log_x + b * log_rest - log_beta(a, b) - np.log(a * _continued_fraction(term, 1.0))
