"""The filter of a customer's level of spend, its likelihood, and the gradient.

Before an order, the level is inverse gamma with mean m and shape k + 1. An amount z, net of the
calendar, is gamma with shape p around that level. So it is beta prime, and after it

    K = k + p,    M = (k m + p z) / K.

Over d years the level reverts to the population's, with w = exp(-drift d):

    m = mean + w (M - mean),    1 / k = w^2 / K + (1 - w^2) / k_0.

With no drift this is the Gamma-Gamma model, in which k_0 = q - 1 and mean = p gamma / k_0.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._runtime import Array, kernel


class LevelParams(NamedTuple):
    """The parameters above."""

    p: float
    k_0: float
    mean: float
    drift: float


def log_densities(params: LevelParams, intervals: Array, z: Array) -> Array:
    """Of each amount, given the customer's earlier ones. A first order's interval is inf."""
    return _log_beta_prime(params.p, *priors(params, intervals, z), z)


def posteriors(params: LevelParams, intervals: Array, z: Array) -> tuple[Array, Array]:
    """K and M after each order."""
    k, m = priors(params, intervals, z)
    return k + params.p, (k * m + params.p * z) / (k + params.p)


def reverted(params: LevelParams, shapes: Array, levels: Array, w: Array) -> tuple[Array, Array]:
    """The k and m that follow from K and M."""
    return 1 / (w**2 / shapes + (1 - w**2) / params.k_0), params.mean + w * (levels - params.mean)


def log_densities_and_gradients(
    params: LevelParams, intervals: Array, z: Array
) -> tuple[Array, Array]:
    """Also terms of shape (n, 5): the derivatives in the parameters' logs, and in each log z.

    Summed over a customer, the first four columns are the gradient of their log-likelihood.
    """
    (k, m), p = priors(params, intervals, z), params.p
    total = k * m + p * z
    shared, pull = special.digamma(p + k + 1) - np.log(total), (p + k + 1) / total
    by_k = shared - special.digamma(k + 1) + np.log(k * m) + (k + 1) / k - pull * m
    by_m = (k + 1) / m - pull * k
    gradients = np.zeros((z.size, 5))
    gradients[:, 0] = shared - special.digamma(p) + np.log(p * z) + 1 - pull * z
    gradients[:, 4] = (p - 1) / z - pull * p
    _add_later_orders(*params, intervals, z, k, m, by_k, by_m, gradients)
    gradients[:, :4] *= params
    gradients[:, 4] *= z
    return _log_beta_prime(p, k, m, z), gradients


def _log_beta_prime(p: float, k: Array, m: Array, z: Array) -> Array:
    odds = p * z / (k * m)
    return p * np.log(odds) - (p + k + 1) * np.log1p(odds) - special.betaln(p, k + 1) - np.log(z)


def priors(params: LevelParams, intervals: Array, z: Array) -> tuple[Array, Array]:
    """The k and m before each order."""
    k, m = np.empty(z.size), np.empty(z.size)
    _filter_levels(*params, intervals, z, k, m)
    return k, m


@kernel
def _filter_levels(
    p: float, k_0: float, mean: float, drift: float, intervals: Array, z: Array, k: Array, m: Array
) -> None:
    shape, level = k_0, mean
    for j in range(z.size):
        w = math.exp(-drift * intervals[j]) if intervals[j] < math.inf else 0.0
        k[j], m[j] = 1 / (w * w / shape + (1 - w * w) / k_0), mean + w * (level - mean)
        shape = k[j] + p
        level = (k[j] * m[j] + p * z[j]) / shape


@kernel
def _add_later_orders(
    p: float,
    k_0: float,
    mean: float,
    drift: float,
    intervals: Array,
    z: Array,
    k: Array,
    m: Array,
    by_k: Array,
    by_m: Array,
    gradients: Array,
) -> None:
    """Reverse-mode differentiation of the filter, from the last order back."""
    for j in range(z.size - 1, -1, -1):
        w = math.exp(-drift * intervals[j]) if intervals[j] < math.inf else 0.0
        by_variance = -by_k[j] * k[j] ** 2  # in 1 / k
        gradients[j, 1] -= by_variance * (1 - w * w) / k_0**2
        gradients[j, 2] += by_m[j] * (1 - w)
        if w > 0:
            i, shape = j - 1, k[j - 1] + p
            level = (k[i] * m[i] + p * z[i]) / shape
            by_w = by_m[j] * (level - mean) + by_variance * 2 * w * (1 / shape - 1 / k_0)
            by_level, by_shape = by_m[j] * w / shape, -by_variance * w * w / shape**2
            gradients[j, 3] -= by_w * w * intervals[j]
            gradients[i, 0] += by_level * (z[i] - level) + by_shape
            gradients[i, 4] += by_level * p
            by_k[i] += by_level * (m[i] - level) + by_shape
            by_m[i] += by_level * k[i]
