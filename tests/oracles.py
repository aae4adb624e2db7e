"""Independent references: nothing here calls skcopula."""

import numpy as np
from scipy import special, stats


def one_factor(loadings):
    correlation = np.outer(loadings, loadings)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def log_interval(a, b):
    mirror = a > -b
    a, b = np.where(mirror, -b, a), np.where(mirror, -a, b)
    high = special.log_ndtr(b)
    with np.errstate(divide="ignore"):
        return high + np.log(-np.expm1(special.log_ndtr(a) - high))


def _factor_terms(loadings, lower, upper, n_nodes):
    factor = np.linspace(-14, 14, n_nodes)[:, None]
    sd = np.sqrt(1 - loadings**2)
    a, b = (lower - loadings * factor) / sd, (upper - loadings * factor) / sd
    point = lower == upper
    cells = np.where(
        point, stats.norm.logpdf(np.where(point, a, 0)) - np.log(sd), log_interval(a, b)
    )
    terms = cells.sum(axis=1) + stats.norm.logpdf(factor[:, 0]) + np.log(28 / (n_nodes - 1))
    return factor, sd, a, b, cells, terms


def one_factor_log_probability(loadings, lower, upper, n_nodes=2001):
    """Given the factor the columns are independent, so any box is a one-dimensional integral."""
    return special.logsumexp(_factor_terms(loadings, lower, upper, n_nodes)[-1])


def one_factor_mean(loadings, lower, upper, n_nodes=2001):
    factor, sd, a, b, cells, terms = _factor_terms(loadings, lower, upper, n_nodes)
    residual = np.exp(stats.norm.logpdf(a) - cells) - np.exp(stats.norm.logpdf(b) - cells)
    means = np.where(lower == upper, lower, loadings * factor + sd * residual)
    return special.softmax(terms) @ means


def random_boxes(rng, loadings, n_rows, kind):
    """Boxes around draws from the model itself, cut as binary, ordinal or sparse count columns."""
    size = loadings.size
    z = rng.multivariate_normal(np.zeros(size), one_factor(loadings), n_rows)
    lower, upper = np.empty((2, n_rows, size))
    for j in range(size):
        inner = {
            "binary": rng.uniform(-1.5, 1.5, 1),
            "ordinal": np.sort(rng.uniform(-2, 2, 4)),
            "counts": 1.17 + np.log1p(np.arange(400)) / 3,
        }[kind]
        cuts = np.concatenate([[-np.inf], inner, [np.inf]])
        level = np.searchsorted(cuts, z[:, j])
        lower[:, j], upper[:, j] = cuts[level - 1], cuts[level]
    return lower, upper


def student_log_probability(loadings, lower, upper, df, n_nodes=161):
    """The same for a Student copula and normal scores, by a second integral over the scale.

    Points get the density of their normal scores.
    """
    low, high = (np.sign(z) * stats.t.isf(stats.norm.sf(np.abs(z)), df) for z in (lower, upper))
    point = lower == upper
    logs = np.linspace(-30 / df - 4, 2, n_nodes)
    terms = [
        one_factor_log_probability(loadings, low * np.exp(u), high * np.exp(u), 401)
        + point.sum() * u
        for u in logs
    ]
    prior = stats.chi.logpdf(np.exp(logs), df, scale=df**-0.5) + logs + np.log(logs[1] - logs[0])
    jacobian = stats.norm.logpdf(lower[point]) - stats.t.logpdf(low[point], df)
    return special.logsumexp(terms + prior) + jacobian.sum()
