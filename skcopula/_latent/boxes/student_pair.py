"""A standard bivariate Student distribution on a rectangle."""

import math

from ..._runtime import kernel
from .bivariate import rectangle
from .student_scale import PAIR_RULE_SIZES, PairMixing

Result = tuple[float, float, float, float, float, float, float, float]


@kernel
def student_rectangle(
    a1: float, b1: float, a2: float, b2: float, rho: float, rough: bool, mixing: PairMixing
) -> Result:
    """As :func:`rectangle`, mixed over the scale. The moments are of the scaled, normal values."""
    df, rest = mixing.df, (1.0 - rho) * (1.0 + rho)
    x = min(max(rho * min(max(0.0, a2), b2), a1), b1)
    y = min(max(rho * x, a2), b2)
    q = x * x + (y - rho * x) ** 2 / rest  # the squared distance to the nearest point
    spread = math.sqrt(rest * (df + q) / (df + 2.0))
    if max(b1 - a1, b2 - a2) <= (
        0.04 * spread / (1.0 + abs(y - rho * x) / spread) if rough else 0.0
    ):
        log_area = (math.log(b1 - a1) if b1 > a1 else 0.0) + (math.log(b2 - a2) if b2 > a2 else 0.0)
        return _density(0.5 * (a1 + b1), 0.5 * (a2 + b2), rho, df, log_area)

    narrow = int(b1 - a1 < 1.5 * spread) + int(b2 - a2 < 1.5 * spread)
    rule = 0 if rough and narrow > 0 else 1
    rate, n_points = 0.5 * (df + q), int(a1 == b1) + int(a2 == b2)
    top = -math.inf
    total = score = bend = sx = sy = sxx = syy = sxy = 0.0
    for node in range(PAIR_RULE_SIZES[rule]):
        square = mixing.nodes[narrow, rule, node] / rate
        s = math.sqrt(square)
        log_p, first, second, x, y, xx, yy, xy = rectangle(
            s * a1, s * b1, s * a2, s * b2, rho, rough
        )
        log_p += mixing.log_weights[narrow, rule, node] + 0.5 * q * square + n_points * math.log(s)
        if node == 0:
            top = log_p  # the rule makes all terms of like size, apart from its own weights
        w = math.exp(log_p - top)
        total, score, bend = total + w, score + w * first, bend + w * (second + first * first)
        sx, sy = sx + w * s * x, sy + w * s * y
        sxx, syy, sxy = sxx + w * xx, syy + w * yy, sxy + w * xy
    k = 1.0 / total
    log_p, score = top + math.log(total) - 0.5 * df * math.log1p(q / df), score * k
    return log_p, score, bend * k - score * score, sx * k, sy * k, sxx * k, syy * k, sxy * k


@kernel
def _density(x: float, y: float, rho: float, df: float, log_area: float) -> Result:
    rest = (1.0 - rho) * (1.0 + rho)
    q = x * x + (y - rho * x) ** 2 / rest
    w = (df + 2.0) / (df + q)  # the mean of s^2
    slope = 2.0 * (rho * q - x * y) / rest
    curve = 2.0 * (q + 2.0 * rho * slope) / rest
    log_p = log_area - 0.5 * ((df + 2.0) * math.log1p(q / df) + math.log(4.0 * math.pi**2 * rest))
    second = (1.0 + rho * rho) / (rest * rest) - 0.5 * w * (curve - slope * slope / (df + q))
    return (
        log_p,
        rho / rest - 0.5 * w * slope,
        second,
        w * x,
        w * y,
        w * x * x,
        w * y * y,
        w * x * y,
    )
