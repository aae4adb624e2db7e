import numpy as np
import oracles
import pytest
from scipy import optimize, stats

from skcopula._latent.boxes.integration import Integrator
from skcopula._latent.copulas.contamination import contaminate
from skcopula._latent.copulas.gaussian import GaussianCopula
from skcopula._latent.copulas.student import make_copula
from skcopula._latent.estimation.em import EM, LatentNormal, WeightedBoxes, fit_unit_variances
from skcopula._latent.estimation.prior import InverseWishartPrior
from skcopula._latent.estimation.shrinkage import raise_shrinkage
from skcopula._numerics.optimize import Stopping
from skcopula._runtime.parallel import Workers

TRUTH = oracles.one_factor(np.array([0.9, -0.7, 0.8]))


def run(lower, upper, free, df=np.inf):
    n, size = lower.shape
    copula, rows = (
        make_copula(np.eye(size), df, Integrator("ep")),
        WeightedBoxes(lower, upper, np.ones(n)),
    )
    free = np.asarray(free)
    em = EM(copula, rows, InverseWishartPrior(n, np.zeros(size), n_prior=0), free)
    return em.run(LatentNormal.standard(np.eye(size)), Stopping(tol=1e-4), Workers())[0]


def test_free_axes_of_points_get_the_sample_moments(rng):
    z = rng.multivariate_normal([1, -2, 0], 4 * TRUTH, 300)
    fit = run(z, z, [True] * 3)
    np.testing.assert_allclose(fit.mean, z.mean(axis=0), atol=1e-6)
    np.testing.assert_allclose(fit.scale, z.std(axis=0), atol=1e-6)
    np.testing.assert_allclose(fit.correlation, np.corrcoef(z.T), atol=1e-6)


def test_values_missing_at_random_match_the_regression_formula(rng):
    """With x standard and always seen, the maximum follows from regressing y on x."""
    z = rng.multivariate_normal([0, 0.5], [[1, 1.2], [1.2, 2.25]], 2000)
    hidden = np.column_stack([np.zeros(2000, bool), z[:, 0] > 0.5])
    fit = run(np.where(hidden, -np.inf, z), np.where(hidden, np.inf, z), [False, True])
    x, y = z[~hidden[:, 1]].T
    slope, intercept = np.polyfit(x, y, 1)
    scale = np.sqrt(slope**2 + np.var(y - slope * x))
    np.testing.assert_allclose(fit.mean, [0, intercept], atol=0.01)
    np.testing.assert_allclose(fit.scale, [1, scale], atol=0.01)
    assert fit.correlation[0, 1] == pytest.approx(slope / scale, abs=0.005)


@pytest.mark.parametrize("df", [np.inf, 4])
def test_intervals_recover_the_truth(rng, df):
    z = make_copula(TRUTH, df, Integrator()).sample(5000, rng)
    cuts = np.array([-np.inf, -0.5, 0.8, np.inf])
    level = np.digitize(z, cuts)
    fit = run(cuts[level - 1], cuts[level], [False] * 3, df)
    np.testing.assert_allclose(fit.correlation, TRUTH, atol=0.03)


def test_unit_variances_match_a_general_optimiser(rng):
    z = rng.multivariate_normal(np.zeros(3), TRUTH, 40) * [1.3, 0.8, 1]

    def matrix(entries):
        result = np.eye(3)
        result[np.triu_indices(3, 1)] = result[np.tril_indices(3, -1)] = entries
        return result

    def loss(entries):
        if np.linalg.eigvalsh(matrix(entries))[0] < 1e-6:
            return 1e9
        return -stats.multivariate_normal.logpdf(z, cov=matrix(entries)).sum()

    best = optimize.minimize(loss, np.zeros(3), method="Nelder-Mead", tol=1e-9).x
    fit = fit_unit_variances(z.T @ z / 40, np.ones(3, bool))
    np.testing.assert_allclose(fit, matrix(best), atol=1e-3)


def test_the_prior_damps_noise_and_keeps_an_exact_relation(rng):
    z = rng.normal(size=(40, 12))
    sample, prior = np.corrcoef(z.T), InverseWishartPrior(40, np.zeros(12))
    errors = [
        np.linalg.norm(each - np.eye(12)) for each in (prior.posterior_scatter(sample), sample)
    ]
    assert errors[0] < errors[1] / 2
    z[:, 1] = z[:, 0]
    assert prior.posterior_scatter(np.corrcoef(z.T))[0, 1] > 0.9999


def test_shrinkage_rises_to_what_the_rows_show_and_never_falls(rng):
    z = rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 5000)
    rows, near = WeightedBoxes(z, z, np.ones(5000)), 1 - 1e-7
    copula = GaussianCopula(np.array([[1, near], [near, 1]]), Integrator())
    assert raise_shrinkage(copula, rows, 0.0)[0] == pytest.approx(0.1, rel=0.2)
    assert raise_shrinkage(copula, rows, 0.5) == (0.5, 0.0)


def test_contamination_is_a_mixture_with_independence():
    ratios = np.array([-np.inf, -1e4, -99, -18, 0, 30, 800])
    expected = np.logaddexp(np.log1p(-1e-8) + ratios, np.log(1e-8))
    np.testing.assert_allclose(contaminate(ratios), expected, rtol=1e-12, atol=1e-15)
