"""The parts of the analysis model, against SciPy, statsmodels and quadrature."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import integrate, stats

from skcopula import GaussianCopulaDensity
from skcopula._joint.joint import joint_of
from skcopula._numerics.least_squares import LogLinearScale, Ridge
from skcopula._reading.formulas import Formula
from skcopula._reading.frames import Table
from skcopula.impute._analysis import Analysis
from skcopula.impute._compatible import draw_compatible
from skcopula.impute._families import FAMILIES, LinearFamily, LogLinearFamily
from skcopula.impute._posterior import Parameters, draw_from_posterior
from skcopula.impute._residuals import SinhArcsinh
from skcopula.margins import Normal


@pytest.mark.parametrize("y", [-1.0, 2.0, 9.0])
def test_rejection_sampling_gives_the_exact_conditional(y, rng):
    """x is N(0, 1) and y is N(x^2, 1). At y = 9 nearly every proposal is rejected."""
    joint = joint_of(GaussianCopulaDensity.from_params([Normal(0, 1)] * 2, 0.5))
    formula = Formula.fit("I(x1**2)", pd.DataFrame({"x1": [0.0, 1.0]}))
    analysis = Analysis("gaussian", 0, "", formula, {1: joint.columns[1]}, {}, {})
    table = Table(np.tile([y, np.nan], (1500, 1)), joint.columns, False)
    parameters = Parameters(np.array([0.0, 1.0]), LinearFamily())
    draws = draw_compatible(joint, analysis, parameters, table, rng).values[:, 1]
    grid = np.linspace(-5, 5, 4001)
    cdf = np.cumsum(stats.norm.pdf(grid) * stats.norm.pdf(y - grid**2))
    assert stats.kstest(draws, lambda x: np.interp(x, grid, cdf / cdf[-1])).pvalue > 0.001


@pytest.mark.parametrize("name", FAMILIES)
def test_posterior_draws_have_the_glms_mean_and_covariance(name, rng):
    X = np.column_stack([np.ones(600), rng.normal(size=(600, 2))])
    y = FAMILIES[name].draw(X @ [0.2, 0.5, -0.3], rng)
    peer = sm.GLM(y, X, getattr(sm.families, name.title())()).fit()
    draws = [draw_from_posterior(FAMILIES[name], X, 3, y, np.ones(600), rng) for _ in range(150)]
    coefs = np.array([parameters.coefs for parameters, _ in draws])
    assert np.abs((coefs.mean(axis=0) - peer.params) / peer.bse).max() < 0.3
    assert coefs.std(axis=0) == pytest.approx(peer.bse, rel=0.2)


def test_overdispersed_counts(rng):
    truth, y, eta = LogLinearFamily(0.5), np.arange(6.0), np.log(3.0)
    expected = np.diff([stats.nbinom.logpmf(y, 2, 2 / (2 + mean)) for mean in (1, 3)], axis=0)[0]
    assert truth.log_likelihood(y, eta) - truth.log_likelihood(y, 0.0) == pytest.approx(expected)
    counts = truth.draw(np.full(20_000, eta), rng)
    fitted = truth.fitted(counts, np.full(20_000, 3.0), np.ones(20_000), 20_000, rng)
    assert fitted.dispersion == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize(
    "family",
    [
        LinearFamily(0.5, LogLinearScale(0.4, -2, 2), SinhArcsinh(0, 1, 0.5, 0.7)),
        LogLinearFamily(1),
    ],
)
def test_the_bound_is_the_likelihoods_peak(family):
    y = np.arange(4.0)
    peaks = family.log_likelihood(y[:, None], np.linspace(-20, 6, 5000)).max(axis=1)
    assert family.log_bound(y) == pytest.approx(peaks, abs=0.02)


def test_sinh_arcsinh_density_quantiles_and_fit(rng):
    shape = SinhArcsinh(0.0, 0.5, 0.4, 0.7)
    upper = shape.quantile(np.array(1.0))
    mass = integrate.quad(lambda e: np.exp(shape.log_density(e)), -np.inf, upper)[0]
    assert mass / np.sqrt(2 * np.pi) == pytest.approx(stats.norm.cdf(1))
    sample = shape.quantile(rng.normal(size=20_000))
    fitted = SinhArcsinh.fit(sample - sample.mean(), np.ones(sample.size))
    assert fitted == pytest.approx(shape._replace(location=-sample.mean()), abs=0.05)


@pytest.mark.parametrize("sd", [0.02, 0.3])
def test_the_ridge_penalty_is_the_noise_over_the_prior_variance(sd, rng):
    X, coefs = rng.normal(size=(20_000, 40)), rng.normal(size=40)
    coefs *= sd / np.sqrt(np.mean(coefs**2))
    y = 5 + X @ coefs + rng.normal(size=20_000)
    ridge = Ridge.by_evidence(np.ones((20_000, 1)), X, y, np.ones(20_000), 20_000)
    assert np.log(ridge.penalty * 20_000 * sd**2) == pytest.approx(0, abs=0.5)
    assert ridge.coefs == pytest.approx(coefs, abs=0.03)


def test_the_scale_follows_the_mean(rng):
    means = rng.normal(size=5000)
    scale = LogLinearScale.fit(means, np.exp(0.3 * means) * rng.normal(size=5000), np.ones(5000))
    assert scale.slope == pytest.approx(0.3, abs=0.08)  # the offset against zeros lowers it
