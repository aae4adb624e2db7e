"""The published closed forms, in mpmath. Nothing here calls skcopula."""

import mpmath as mp


def _hypergeometric(a, b, z):
    """2F1(a, b; a + 1; z) by Euler's integral, as mpmath's series stalls near 1 for large a."""
    cuts = [0, *(mp.mpf(10) ** k for k in range(-8, 4)), mp.inf]
    return mp.quad(lambda w: mp.exp(-w) * (1 - z * mp.exp(-w / a)) ** -b, cuts)


def pareto(r, alpha, s, beta, x, tx, T):
    """Fader and Hardie (2007), equations 2 to 4: the log-likelihood and P(alive)."""
    r, alpha, s, beta, x, tx, T = map(mp.mpf, (r, alpha, s, beta, x, tx, T))
    total, larger = r + s + x, max(alpha, beta)

    def term(b, t):
        z = abs(alpha - beta) / (larger + t)
        if b <= 20:
            return _hypergeometric(total, b, z) / (larger + t) ** total
        # Euler's transformation takes out the steep factor.
        rest = (
            mp.hyp2f1(1, total + 1 - b, total + 1, z, maxterms=10**6)
            if z < 0.9
            else _tame(total, b, z)
        )
        return (1 - z) ** (1 - b) * rest / (larger + t) ** total

    first, second = (s + 1, s) if alpha >= beta else (r + x, r + x + 1)
    mixture = (s * term(first, tx) + (r + x) * term(second, T)) / total
    log_likelihood = mp.loggamma(r + x) - mp.loggamma(r) + r * mp.log(alpha) + s * mp.log(beta)
    return log_likelihood + mp.log(mixture), (alpha + T) ** -(r + x) * (beta + T) ** -s / mixture


def _tame(a, b, z):
    """2F1(1, a + 1 - b; a + 1; z) by Euler's integral."""
    cuts = [0, *(mp.mpf(10) ** k for k in range(-8, 4)), mp.inf]
    return mp.quad(lambda w: mp.exp(-w) * (1 + z * mp.expm1(-w / a)) ** (b - a - 1), cuts)


def pareto_purchases_if_alive(r, alpha, s, beta, x, T, t):
    r, alpha, s, beta, T = map(mp.mpf, (r, alpha, s, beta, T))
    ratio = (beta + T) / (beta + T + t)
    return (
        (r + x)
        * (beta + T)
        / (alpha + T)
        * (-mp.log(ratio) if s == 1 else (1 - ratio ** (s - 1)) / (s - 1))
    )


def pareto_discounted_if_alive(r, alpha, s, beta, x, T, rate):
    r, alpha, s, beta, T, rate = map(mp.mpf, (r, alpha, s, beta, T, rate))
    return (
        (r + x)
        / (alpha + T)
        * (beta + T) ** s
        * rate ** (s - 1)
        * mp.hyperu(s, s, rate * (beta + T))
    )


def beta_geometric(r, alpha, a, b, x, tx, T, modified):
    r, alpha, a, b, x, tx, T = map(mp.mpf, (r, alpha, a, b, x, tx, T))
    n = x + modified
    common = mp.gamma(r + x) * alpha**r / mp.gamma(r) / mp.beta(a, b)
    alive = mp.beta(a, b + n) / (alpha + T) ** (r + x)
    gone = mp.beta(a + 1, b + n - 1) / (alpha + tx) ** (r + x) if n > 0 else 0
    return mp.log(common * (alive + gone)), alive / (alive + gone)


def beta_mean(function, a, b):
    """E[function(p)] for a beta p, by quadrature over the logit."""
    a, b = mp.mpf(a), mp.mpf(b)
    centre = mp.log(a / b)
    cuts = sorted(
        {centre + step for step in (-400, -100, -40, *range(-28, 9, 2), 15, 40, 150, 600)}
    )

    def integrand(y):
        return function(1 / (1 + mp.exp(-y))) * mp.exp(a * y) / (1 + mp.exp(y)) ** (a + b)

    scale = max(integrand(y) for y in cuts)
    return (
        scale
        * mp.quad(lambda y: integrand(y) / scale, cuts, method="gauss-legendre", maxdegree=4)
        / mp.beta(a, b)
    )
