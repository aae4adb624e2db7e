"""Rectangle probabilities of the standard bivariate normal, by Gauss-Legendre quadrature.

With s = sqrt(1 - rho^2) and x the narrower side,

    P = integral over [a1, b1] of phi(x) (Phi((b2 - rho x) / s) - Phi((a2 - rho x) / s)) dx.

The integrand is positive, so nothing cancels in the tails or on narrow cells, as it does when four
values of the distribution function are differenced. It is also log-concave, so panels are added
outward from its mode until it is negligible.

Where nothing can cancel, the corners give the same result ten times sooner. By Plackett's (1954)
identity, dP / d rho is the sum of the density at the four corners, with alternating signs.
"""

import math

import numpy as np

from ..._numerics.quadrature import NODES, WEIGHTS
from ..._runtime import Array, inner_kernel, kernel
from .normal import LOG_SQRT_2PI, cdf, truncated_moments

# The log probability; its first two derivatives in rho; and the means of x, y, xx, yy and xy.
RectangleSummary = tuple[float, float, float, float, float, float, float, float]
# The corners are used within these limits, where they give P to an absolute 1e-15.
_MAX_CORNER_RHO, _MIN_CORNER_WIDTH, _MIN_CORNER_PROBABILITY = 1 - 1e-8, 0.25, 1e-5


@kernel
def rectangles(lower: Array, upper: Array, rho: Array) -> Array:
    """The probability of each row's rectangle, or 0 if it is empty.

    ``lower`` and ``upper`` have shape (n_rows, 2), and ``rho`` has shape (n_rows,).
    """
    out = np.zeros(rho.size)
    for i in range(rho.size):
        a1, b1, a2, b2 = lower[i, 0], upper[i, 0], lower[i, 1], upper[i, 1]
        if a1 < b1 and a2 < b2:
            out[i] = math.exp(rectangle(a1, b1, a2, b2, rho[i], False)[0])
    return out


@kernel
def rectangle(
    a1: float, b1: float, a2: float, b2: float, rho: float, rough: bool
) -> RectangleSummary:
    """Integrate over [a1, b1] x [a2, b2], where either side may be a point.

    The log probability is good to about 1e-10, or with ``rough`` to about 1e-4.
    """
    if abs(rho) < _MAX_CORNER_RHO and min(b1 - a1, b2 - a2) > _MIN_CORNER_WIDTH:
        summary = _by_corners(a1, b1, a2, b2, rho)
        if summary[0] > math.log(_MIN_CORNER_PROBABILITY):
            return summary
    return _by_panels(a1, b1, a2, b2, rho, rough)


@inner_kernel
def _by_corners(a1: float, b1: float, a2: float, b2: float, rho: float) -> RectangleSummary:
    """P is its value at rho = 0, plus the integral of dP / d rho. The moments are closed forms."""
    residual_var = (1.0 - rho) * (1.0 + rho)
    s = math.sqrt(residual_var)
    p, first, second = _mass(a1, b1) * _mass(a2, b2), 0.0, 0.0
    for h, k, sign in ((a1, a2, 1.0), (a1, b2, -1.0), (b1, a2, -1.0), (b1, b2, 1.0)):
        if abs(h) + abs(k) < math.inf:
            q = (h - rho * k) ** 2 / residual_var + k * k
            density = sign * math.exp(-0.5 * q) / (2.0 * math.pi * s)
            p += sign * _corner_covariance(h, k, rho)
            first += density
            second += density * (rho + h * k - rho * q) / residual_var
    # Integration by parts turns the moments into the density along the edges (Rosenbaum, 1961).
    shift_x, scale_x = _edge_terms(a1, b1, a2, b2, rho, s)
    shift_y, scale_y = _edge_terms(a2, b2, a1, b1, rho, s)
    inverse = 1.0 / p
    cross = residual_var * first
    return (
        math.log(p) if p > 0 else -math.inf,
        first * inverse,
        (second - first * first * inverse) * inverse,
        (shift_x + rho * shift_y) * inverse,
        (shift_y + rho * shift_x) * inverse,
        1.0 + (scale_x + rho * (rho * scale_y + cross)) * inverse,
        1.0 + (scale_y + rho * (rho * scale_x + cross)) * inverse,
        rho + (rho * (scale_x + scale_y) + cross) * inverse,
    )


@inner_kernel
def _corner_covariance(h: float, k: float, rho: float) -> float:
    """P(X < h, Y < k) - P(X < h) P(Y < k)."""
    if abs(rho) < 0.78:
        return _corner_integral(h, k, rho)
    # The line X - Y = h - k cuts the quadrant into two whose correlations are small.
    sign = math.copysign(1.0, rho)
    k, r = sign * k, math.sqrt(0.5 * (1.0 - abs(rho)))
    cut, below_h, below_k = (h - k) / (2.0 * r), cdf(h), cdf(k)
    independent = below_h + cdf(cut) * (below_k - below_h) - below_h * below_k
    return sign * (independent + _corner_integral(cut, k, -r) + _corner_integral(-cut, h, -r))


@inner_kernel
def _corner_integral(h: float, k: float, rho: float) -> float:
    """The density at (h, k), integrated over the correlation 2t / (1 + t^2) from 0 to rho."""
    end = rho / (1.0 + math.sqrt(1.0 - rho * rho))
    n_nodes = 7 if abs(end) < 0.2 else 12
    total = 0.0
    for node in range(n_nodes):
        t = end * NODES[n_nodes, node]
        plus, minus = 1.0 + t * t, 1.0 - t * t
        exponent = plus * (2.0 * t * h * k - 0.5 * plus * (h * h + k * k)) / (minus * minus)
        total += WEIGHTS[n_nodes, node] * math.exp(exponent) / plus
    return total * end / math.pi


@inner_kernel
def _edge_terms(
    a: float, b: float, low: float, high: float, rho: float, s: float
) -> tuple[float, float]:
    """f(a) - f(b) and a f(a) - b f(b), where f(x) = phi(x) P(low < Y < high | X = x)."""
    shift = scale = 0.0
    for x, sign in ((a, 1.0), (b, -1.0)):
        if abs(x) < math.inf:
            mass = _mass((low - rho * x) / s, (high - rho * x) / s)
            edge = sign * mass * math.exp(-0.5 * x * x - LOG_SQRT_2PI)
            shift += edge
            scale += x * edge
    return shift, scale


@inner_kernel
def _mass(a: float, b: float) -> float:
    """Phi(b) - Phi(a), from the tail in which it keeps its digits."""
    if a > -b:
        a, b = -b, -a
    return cdf(b) - cdf(a) if a > -math.inf else cdf(b)


@inner_kernel
def _by_panels(
    a1: float, b1: float, a2: float, b2: float, rho: float, rough: bool
) -> RectangleSummary:
    """Integrate along the narrower side."""
    swapped = b2 - a2 < b1 - a1
    if swapped:
        a1, b1, a2, b2 = a2, b2, a1, b1
    s = math.sqrt((1.0 - rho) * (1.0 + rho))
    mode = min(max(rho * min(max(0.0, a2), b2), a1), b1)
    if b1 - a1 <= _panel(mode, a2, b2, rho, s)[0]:
        mode = a1  # one panel covers it

    # The sums are kept relative to exp(log_scale), the largest integrand so far.
    log_scale = -math.inf
    total = score = second_moment = sx = sy = sxx = syy = sxy = 0.0
    for direction in (1.0, -1.0):
        edge, end = mode, (b1 if direction > 0 else a1)
        if edge == end and (a1 < b1 or direction < 0):
            continue
        for _ in range(200):
            longest, steepness = _panel(edge, a2, b2, rho, s)
            remaining = abs(end - edge)
            width = min(longest, remaining)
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
                if log_height > log_scale:
                    rescale = math.exp(log_scale - log_height) if total > 0 else 0.0
                    total = total * rescale
                    score = score * rescale
                    second_moment = second_moment * rescale
                    sx = sx * rescale
                    sy = sy * rescale
                    sxx = sxx * rescale
                    syy = syy * rescale
                    sxy = sxy * rescale
                    log_scale = log_height
                else:
                    w *= math.exp(log_height - log_scale)
                first, second = _rho_derivatives(x, u, var, third, fourth, rho, s)
                y = rho * x + s * u
                total += w
                score += w * first
                second_moment += w * (second + first * first)
                sx += w * x
                sy += w * y
                sxx += w * x * x
                syy += w * (y * y + s * s * var)
                sxy += w * x * y
            if width >= remaining or log_height < log_scale - (14.0 if rough else 27.0):
                break
            edge += direction * width

    log_p = log_scale + math.log(total) - LOG_SQRT_2PI - (math.log(s) if a2 >= b2 else 0.0)
    if swapped:
        sx, sy, sxx, syy = sy, sx, syy, sxx
    inverse = 1.0 / total
    score *= inverse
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


@inner_kernel
def _panel(x: float, a: float, b: float, rho: float, s: float) -> tuple[float, float]:
    """The longest safe panel from x, and a bound on how fast the log integrand changes there."""
    depth = min(rho * x - a, b - rho * x) / s
    gradient_bound = abs(x) + abs(rho) / s * max(-depth, 0.0)
    longest = 3.0 * s
    if depth > 7.0:  # far from both edges the inner mass is 1, however small s is
        longest = max(longest, min(3.0, (depth - 7.0) * s))
    return min(longest, 14.0 / (gradient_bound + 1e-300)), gradient_bound + 1.0 / s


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
    # The complete-data score is c (1 - u^2) + t u. The observed-data Hessian is the score's
    # variance plus the mean of its derivative (Louis, 1982).
    linear_term = t - 2.0 * c * u
    score_variance = (
        linear_term * linear_term * var
        - 2.0 * c * linear_term * third
        + c * c * (fourth + 2.0 * var * var)
    )
    mean_hessian = (
        (1.0 / (s * s) + 2.0 * c * c) * (1.0 - uu) - 2.0 * c * c * uu + 4.0 * c * t * u - t * t
    )
    return c * (1.0 - uu) + t * u, mean_hessian + score_variance
