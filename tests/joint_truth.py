"""Outcomes with known regressions and a known copula, drawn with SciPy's distributions alone."""

import numpy as np
import pandas as pd
from scipy import special, stats

INTERCEPT, SLOPES = 0.3, {"a": 0.5, "b": -0.4}
NONZERO = {"Intercept": -0.2, "a": -0.3, "b": 0.6}
THRESHOLDS = np.array([-0.8, 0.1, 1.0])
DISPERSIONS = {
    "normal": {"scale": 1.5},
    "log_normal": {"scale": 0.7},
    "gamma": {"shape": 2.0},
    "beta": {"precision": 6.0},
    "negative_binomial": {"shape": 1.5},
    "hurdle_log_normal": {"scale": 0.7},
    "hurdle_gamma": {"shape": 2.0},
}
FAMILIES = [*DISPERSIONS, "probit", "logit", "ordered_probit", "poisson"]


class Hurdle:
    def __init__(self, nonzero, amount):
        self.p, self.amount = nonzero, amount

    def cdf(self, y):
        return np.where(y < 0, 0, 1 - self.p + self.p * self.amount.cdf(y))

    def ppf(self, u):
        return np.where(u <= 1 - self.p, 0, self.amount.ppf(1 - (1 - u) / self.p))

    def mean(self):
        return self.p * self.amount.mean()


class Ordered:
    def __init__(self, location):
        self.cumulative = stats.norm.cdf(THRESHOLDS[:, None] - location)

    def ppf(self, u):
        return (u > self.cumulative).sum(axis=0) * 1.0

    def mean(self):
        return (1 - self.cumulative).sum(axis=0)


def distribution(family, X):
    eta = INTERCEPT + X[list(SLOPES)].to_numpy() @ list(SLOPES.values())
    mu, p = np.exp(eta), special.expit(eta)
    if family.startswith("hurdle_"):
        index = NONZERO["Intercept"] + NONZERO["a"] * X.a + NONZERO["b"] * X.b
        return Hurdle(stats.norm.cdf(index), distribution(family.removeprefix("hurdle_"), X))
    return {
        "normal": lambda: stats.norm(eta, 1.5),
        "log_normal": lambda: stats.lognorm(0.7, scale=mu),
        "gamma": lambda: stats.gamma(2.0, scale=mu / 2),
        "beta": lambda: stats.beta(6 * p, 6 * (1 - p)),
        "probit": lambda: stats.bernoulli(stats.norm.cdf(eta)),
        "logit": lambda: stats.bernoulli(p),
        "ordered_probit": lambda: Ordered(eta - INTERCEPT),
        "poisson": lambda: stats.poisson(mu),
        "negative_binomial": lambda: stats.nbinom(1.5, 1.5 / (1.5 + mu)),
    }[family]()


def simulate(families, n, rng, rho=0.5, df=np.inf, cluster_size=1):
    """X, and the outcomes u, v, ... Clusters share covariate a and half of the latent variance."""
    d, groups = len(families), np.arange(n) // cluster_size
    X = pd.DataFrame({"a": rng.normal(size=n)[groups], "b": rng.integers(2, size=n) * 1.0})
    matrix = rho + (1 - rho) * np.eye(d)
    first, second = rng.multivariate_normal(np.zeros(d), matrix, (2, n))
    z = (first[groups] + second) / np.sqrt(2)
    u = stats.norm.cdf(z)
    if df < np.inf:
        u = stats.t.cdf(z / np.sqrt(rng.chisquare(df, (n, 1)) / df), df)
    y = {
        name: distribution(f, X).ppf(u[:, j]) for j, (name, f) in enumerate(named(families).items())
    }
    return X, pd.DataFrame(y)


def named(families):
    return dict(zip("uvwxyz", families, strict=False))


def true_parameters(families, rho=0.5):
    """In the order of a summary."""
    truth = {}
    for name, family in named(families).items():
        rows = {"Intercept": INTERCEPT, **SLOPES, **DISPERSIONS.get(family, {})}
        if family == "ordered_probit":
            rows = SLOPES | {f"threshold {k}": value for k, value in enumerate(THRESHOLDS, 1)}
        if family.startswith("hurdle_"):
            rows = {f"nonzero[{key}]": value for key, value in NONZERO.items()} | rows
        truth |= {f"{name}: {key}": value for key, value in rows.items()}
    names = list(named(families))
    pairs = [f"correlation: {j}, {k}" for i, j in enumerate(names) for k in names[i + 1 :]]
    return pd.Series(truth | dict.fromkeys(pairs, rho))


def true_effects(families, X):
    """Of b from 0 to 1, averaged over the rows."""
    means = [[distribution(f, X.assign(b=b)).mean().mean() for f in families] for b in (0.0, 1.0)]
    return np.diff(means, axis=0)[0]
