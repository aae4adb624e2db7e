"""The Gamma-Gamma likelihood of the mean m of x purchases."""

import numpy as np
from scipy import special

from .._numerics.special import log_beta
from .._runtime import Array


def log_likelihoods(x: Array, m: Array, p: float, q: float, gamma: float) -> Array:
    """Each customer's log density of m: x m / gamma is beta prime (p x, q)."""
    shape, ratio = p * x, x * m / gamma
    return -log_beta(shape, q) - shape * np.log1p(1 / ratio) - q * np.log1p(ratio) - np.log(m)


class MeanLogLikelihood:
    """The weighted mean over customers, with its derivatives in the logs of p, q and gamma."""

    def __init__(self, x: Array, m: Array, weights: Array):
        self.x, self.total, self.shares = x, x * m, weights / weights.sum()
        # The gamma functions depend on frequency alone, so take each frequency once.
        self.levels, codes = np.unique(x, return_inverse=True)
        self.level_shares = np.bincount(codes, self.shares)
        self.constant = self.shares @ np.log(m)

    def __call__(self, logs: Array) -> tuple[float, Array, Array]:
        p, q, gamma = np.exp(logs)
        w, shape, ratio = self.shares, p * self.x, self.total / gamma
        u = 1 / (1 + ratio)
        by_p, by_q = -(w * shape) @ np.log1p(1 / ratio), -q * (w @ np.log1p(ratio))
        from_p, from_q = -(w * shape) @ u, q * (w @ (ratio * u))
        bend = -(w * (shape + q)) @ (ratio * u * u)

        v, k = self.level_shares, p * self.levels
        joint, joint_bend = special.digamma(k + q), special.polygamma(1, k + q)
        slope_p = by_p + v @ (k * (joint - special.digamma(k)))
        slope_q = by_q + q * (v @ joint - special.digamma(q))
        pp = slope_p + v @ (k * k * (joint_bend - special.polygamma(1, k)))
        qq = slope_q + q * q * (v @ joint_bend - special.polygamma(1, q))
        pq = q * v @ (k * joint_bend)
        return (
            by_p + by_q - v @ log_beta(k, q) - self.constant,
            np.array([slope_p, slope_q, from_p + from_q]),
            np.array([[pp, pq, from_p], [pq, qq, from_q], [from_p, from_q, bend]]),
        )
