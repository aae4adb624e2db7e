"""Maximum likelihood for the binary regression P(buy) = G(x'theta), where x holds the price.

G is the cdf of the standard uniform, normal (probit) or logistic (logit) distribution. Each is
log-concave, so Newton's method finds the global maximum. The uniform's log-likelihood has kinks at
0 and 1: it is convolved with logistic noise, whose scale is then lowered to nothing in stages.
"""

from functools import partial

import numpy as np
from scipy import special

from ..._numerics.optimize import Convergence, Stopping, maximize
from ..._numerics.special import log1mexp, log_expit_derivatives, log_ndtr_derivatives
from ..._numerics.tally import systematic_sample
from ..._runtime import Array

MAX_PRICE_SLOPE = -1e-4  # per standard deviation of price: a survival function must fall
_MAX_COEF = 50.0


def fit_binary_regression(
    family: str, design: Array, bought: Array, weights: Array, stopping: Stopping
) -> tuple[Array, Convergence]:
    """Estimate theta. ``design`` holds ones, then the standardised price and covariates."""
    rate = np.clip(np.average(bought, weights=weights), 1e-6, 1 - 1e-6)
    start = np.zeros(design.shape[1])
    start[0] = {"uniform": rate, "logistic": special.logit(rate)}.get(family, special.ndtri(rate))
    # Steps are of about unit size, so measure the uniform's index in multiples of a rare rate.
    unit = min(rate, 1 - rate) if family == "uniform" else 1.0
    low, high = np.full(start.size, -_MAX_COEF / unit), np.full(start.size, _MAX_COEF / unit)
    high[1] = MAX_PRICE_SLOPE
    stages = [
        (slice(None), weights, smoothing * unit)
        for smoothing in ([0.1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-8] if family == "uniform" else [0])
    ]
    if len(design) > 50_000:  # a subsample gives the start
        picks = systematic_sample(weights, 10_000)
        stages = [(picks, np.ones(picks.size), stages[0][2]), *stages[2 * (len(stages) > 1) :]]  # type: ignore[list-item]
    point, solved, n_iter = start / unit, False, 1
    for rows, w, smoothing in stages:
        sign = 2.0 * bought[rows] - 1
        signed = design[rows] * (unit * sign[:, None])
        offset = (sign < 0) * (family == "uniform")  # 1 - G(t) is G(1 - t), or else G(-t)
        derivatives = partial(_derivatives, family, smoothing, signed, offset, w / w.sum())
        optimum = maximize(
            None,
            point,
            (low, high),
            tolerance=stopping.tolerance(1e-12),
            derivatives=derivatives,
            max_iter=stopping.max_iter,
        )
        point, stage = optimum.point, optimum.convergence
        n_iter = max(n_iter, stage.n_iter)
        # The least smoothed stage can stall on a kink, within a millionth of the stage before it.
        solved = stage.converged or (solved and 0 < smoothing < 1e-7 * unit)
        index = signed @ point + offset
        if (
            len(signed) == len(design)
            and np.minimum(np.abs(index), np.abs(index - 1)).min() > 30 * smoothing
        ):
            break  # no row is near a kink
    return point * unit, Convergence(n_iter, bool(solved))


def _derivatives(
    family: str, smoothing: float, signed: Array, offset: Array, weights: Array, point: Array
) -> tuple[float, Array, Array]:
    """The mean log-likelihood, its gradient and its Hessian in theta, for weights that sum to 1.

    A row's likelihood is G(t), with t = signed @ theta + offset, whether it bought or not.
    """
    t = signed @ point + offset
    if family == "uniform":
        value, first, second = _smoothed_uniform(t, smoothing)
    elif family == "logistic":
        value, first, second = log_expit_derivatives(t)
    else:
        value, first, second = log_ndtr_derivatives(t)
    return (
        float(weights @ value),
        (weights * first) @ signed,
        (signed.T * (weights * second)) @ signed,
    )


def _smoothed_uniform(t: Array, smoothing: float) -> tuple[Array, Array, Array]:
    """The value and first two derivatives of log G(t), for a uniform plus logistic noise.

    G(t) = s [softplus(t / s) - softplus((t - 1) / s)], with s = ``smoothing``.
    """
    with np.errstate(all="ignore"):
        value, first = np.log(np.minimum(t, 1)), (t < 1) / t
        second = -first * first
        near = np.flatnonzero((t < 35 * smoothing) | (np.abs(t - 1) < 35 * smoothing))
        a, b = t[near] / smoothing, (t[near] - 1) / smoothing
        log_a, log_b = (np.where(x < -30, x, np.log(np.logaddexp(0, x))) for x in (a, b))
        value[near] = np.log(smoothing) + log_a + log1mexp(log_b - log_a)
        log_density = special.log_expit(a) + special.log_expit(-b) + log1mexp(-1 / smoothing)
        first[near] = np.exp(log_density - value[near])
        second[near] = np.minimum(
            first[near] * ((special.expit(-a) - special.expit(b)) / smoothing - first[near]), 0
        )
    return value, first, second
