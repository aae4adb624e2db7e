"""A standard bivariate normal on a rectangle, by quadrature along its narrower side.

The integrand is positive, so nothing cancels in the tails or on narrow cells, as it does when four
values of the distribution function are differenced. It is also log-concave: panels march outward
from its peak until it has died away.
"""

import math

import numpy as np

from ..._numerics.quadrature import NODES, WEIGHTS
from ..._runtime import Array, inner_kernel, kernel
from .normal import LOG_SQRT_2PI, truncated_moments


@kernel
def rectangles(lower: Array, upper: Array, rho: Array) -> Array:
    """The probability of each row's rectangle, under its own correlation. An empty one has none."""
    out = np.zeros(rho.size)
    for i in range(rho.size):
        a1, b1, a2, b2 = lower[i, 0], upper[i, 0], lower[i, 1], upper[i, 1]
        if a1 < b1 and a2 < b2:
            out[i] = math.exp(rectangle(a1, b1, a2, b2, rho[i], False)[0])
    return out


@kernel
def rectangle(
    a1: float, b1: float, a2: float, b2: float, rho: float, rough: bool
) -> tuple[float, float, float, float, float, float, float, float]:
    """Integrate over [a1, b1] x [a2, b2], where either side may be a point.

    Returns the log probability; its first two derivatives in ``rho``; and the means of x, y, xx,
    yy and xy. The log is good to about 1e-10, or with ``rough`` to about 1e-4.
    """
    swapped = b2 - a2 < b1 - a1
    if swapped:
        a1, b1, a2, b2 = a2, b2, a1, b1
    s = math.sqrt((1.0 - rho) * (1.0 + rho))
    peak = min(max(rho * min(max(0.0, a2), b2), a1), b1)
    if b1 - a1 <= _panel(peak, a2, b2, rho, s)[0]:
        peak = a1  # one panel covers it

    top = -math.inf
    total = score = bend = sx = sy = sxx = syy = sxy = 0.0
    for direction in (1.0, -1.0):
        edge, end = peak, (b1 if direction > 0 else a1)
        if edge == end and (a1 < b1 or direction < 0):
            continue
        for _ in range(200):
            longest, steepness = _panel(edge, a2, b2, rho, s)
            left = abs(end - edge)
            width = min(longest, left)
            n_nodes = _node_count(width * steepness, rough)
            log_height = 0.0
            for node in range(n_nodes):
                x = edge + direction * width * NODES[n_nodes, node]
                # y = rho x + s u, with u a truncated standard normal.
                log_mass, u, var, third, fourth = truncated_moments(
                    (a2 - rho * x) / s, (b2 - rho * x) / s
                )
                log_height = log_mass - 0.5 * x * x
                w = WEIGHTS[n_nodes, node] * (width if a1 < b1 else 1.0)
                if log_height > top:
                    fade = math.exp(top - log_height) if total > 0 else 0.0
                    total, score, bend = total * fade, score * fade, bend * fade
                    sx, sy, sxx, syy, sxy = sx * fade, sy * fade, sxx * fade, syy * fade, sxy * fade
                    top = log_height
                else:
                    w *= math.exp(log_height - top)
                first, second = _rho_derivatives(x, u, var, third, fourth, rho, s)
                y = rho * x + s * u
                total += w
                score += w * first
                bend += w * (second + first * first)
                sx += w * x
                sy += w * y
                sxx += w * x * x
                syy += w * (y * y + s * s * var)
                sxy += w * x * y
            if width >= left or log_height < top - (14.0 if rough else 27.0):
                break
            edge += direction * width

    log_p = top + math.log(total) - LOG_SQRT_2PI - (math.log(s) if a2 >= b2 else 0.0)
    if swapped:
        sx, sy, sxx, syy = sy, sx, syy, sxx
    k = 1.0 / total
    score *= k
    return log_p, score, bend * k - score * score, sx * k, sy * k, sxx * k, syy * k, sxy * k


@inner_kernel
def _panel(x: float, a: float, b: float, rho: float, s: float) -> tuple[float, float]:
    """The longest safe panel from x, and a bound on how fast the log integrand changes there."""
    inside = min(rho * x - a, b - rho * x) / s
    slope = abs(x) + abs(rho) / s * max(-inside, 0.0)
    longest = 3.0 * s
    if inside > 7.0:  # far from both edges the inner mass is 1, however small s is
        longest = max(longest, min(3.0, (inside - 7.0) * s))
    return min(longest, 14.0 / (slope + 1e-300)), slope + 1.0 / s


@inner_kernel
def _node_count(span: float, rough: bool) -> int:
    if span < (0.04 if rough else 1e-5):
        return 1
    if span < (0.5 if rough else 0.015):
        return 2
    if span < (2.5 if rough else 0.3):
        return 4
    return 8 if rough or span < 2.5 else 12


@inner_kernel
def _rho_derivatives(
    x: float, u: float, var: float, third: float, fourth: float, rho: float, s: float
) -> tuple[float, float]:
    """Derivatives in rho of log P(y in its interval | x), from the cumulants of the residual."""
    c, t = rho / (s * s), x / s
    uu = u * u + var
    # The complete-data score is c (1 - u^2) + t u. Louis's identity adds its variance to the mean
    # of its derivative.
    lean = t - 2.0 * c * u
    spread = lean * lean * var - 2.0 * c * lean * third + c * c * (fourth + 2.0 * var * var)
    slope = (1.0 / (s * s) + 2.0 * c * c) * (1.0 - uu) - 2.0 * c * c * uu + 4.0 * c * t * u - t * t
    return c * (1.0 - uu) + t * u, slope + spread
