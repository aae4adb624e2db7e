"""Rectangle probabilities of the standard bivariate Student distribution.

P(T in A) = E[P(Z in s A)] over the scale s, by Gauss-Hermite quadrature. See ``student_scale``.
"""

import math

from ..._runtime import kernel
from .bivariate import RectangleSummary, rectangle
from .student_scale import PAIR_RULE_SIZES, PairMixing


@kernel
def student_rectangle(
    a1: float, b1: float, a2: float, b2: float, rho: float, rough: bool, mixing: PairMixing
) -> RectangleSummary:
    """As :func:`rectangle`, mixed over the scale. The moments are of the scaled, normal values."""
    df, residual_var = mixing.df, (1.0 - rho) * (1.0 + rho)
    x = min(max(rho * min(max(0.0, a2), b2), a1), b1)
    y = min(max(rho * x, a2), b2)
    # The squared Mahalanobis distance to the nearest point.
    q = x * x + (y - rho * x) ** 2 / residual_var
    local_sd = math.sqrt(residual_var * (df + q) / (df + 2.0))
    if max(b1 - a1, b2 - a2) <= (
        0.04 * local_sd / (1.0 + abs(y - rho * x) / local_sd) if rough else 0.0
    ):
        log_area = (math.log(b1 - a1) if b1 > a1 else 0.0) + (math.log(b2 - a2) if b2 > a2 else 0.0)
        return _density(0.5 * (a1 + b1), 0.5 * (a2 + b2), rho, df, log_area)

    narrow = int(b1 - a1 < 1.5 * local_sd) + int(b2 - a2 < 1.5 * local_sd)
    rule = 0 if rough and narrow > 0 else 1
    rate, n_points = 0.5 * (df + q), int(a1 == b1) + int(a2 == b2)
    log_scale = -math.inf
    total = score = second_moment = sx = sy = sxx = syy = sxy = 0.0
    for node in range(PAIR_RULE_SIZES[rule]):
        square = mixing.nodes[narrow, rule, node] / rate
        s = math.sqrt(square)
        log_p, first, second, x, y, xx, yy, xy = rectangle(
            s * a1, s * b1, s * a2, s * b2, rho, rough
        )
        log_p += mixing.log_weights[narrow, rule, node] + 0.5 * q * square + n_points * math.log(s)
        if node == 0:
            log_scale = log_p  # the rule makes all terms of like size, apart from its own weights
        w = math.exp(log_p - log_scale)
        total = total + w
        score = score + w * first
        second_moment = second_moment + w * (second + first * first)
        sx, sy = sx + w * s * x, sy + w * s * y
        sxx, syy, sxy = sxx + w * xx, syy + w * yy, sxy + w * xy
    inverse = 1.0 / total
    log_p, score = log_scale + math.log(total) - 0.5 * df * math.log1p(q / df), score * inverse
    return (
        log_p,
        score,
        second_moment * inverse - score * score,
        sx * inverse,
        sy * inverse,
        sxx * inverse,
        syy * inverse,
        sxy * inverse,
    )


@kernel
def _density(x: float, y: float, rho: float, df: float, log_area: float) -> RectangleSummary:
    """The same results for a cell so small that it is its density times its area."""
    residual_var = (1.0 - rho) * (1.0 + rho)
    q = x * x + (y - rho * x) ** 2 / residual_var
    w = (df + 2.0) / (df + q)  # the mean of s^2
    # The first two derivatives of q in rho.
    dq = 2.0 * (rho * q - x * y) / residual_var
    d2q = 2.0 * (q + 2.0 * rho * dq) / residual_var
    log_p = log_area - 0.5 * (
        (df + 2.0) * math.log1p(q / df) + math.log(4.0 * math.pi**2 * residual_var)
    )
    second = (1.0 + rho * rho) / (residual_var * residual_var) - 0.5 * w * (
        d2q - dq * dq / (df + q)
    )
    return (
        log_p,
        rho / residual_var - 0.5 * w * dq,
        second,
        w * x,
        w * y,
        w * x * x,
        w * y * y,
        w * x * y,
    )
