import numpy as np
import pytest
from scipy import special, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.frozen import FrozenEstimator

from skcopula import CopulaImputer, GaussianCopulaDensity, StudentCopulaDensity
from skcopula._latent.boxes.streams import stream_states
from skcopula._latent.estimation.gibbs import draw_latent, metropolis_scale_move
from skcopula.datasets import load_bacon_and_eggs, make_mixed_data
from skcopula.margins import Bernoulli, BetaBinomial, DiscreteParetoIV, LogNormal, Normal, Poisson

unmixed = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


@pytest.mark.parametrize(
    "ends",
    [
        (-np.inf, np.inf),
        (-0.5, np.inf),
        (-np.inf, -0.3),
        (7, np.inf),
        (-1, 0.5),
        (0.05, 1.8),
        (2, 2.3),
        (2, 3),
        (-9, -8.99),
    ],
)
def test_truncated_normal_draws(rng, ends):
    latent = np.zeros((1, 20_000))
    draw_latent(
        latent,
        np.eye(1),
        np.zeros((1, 20_000), np.int32),
        np.array([ends], float),
        np.ones(20_000),
        np.arange(1),
        stream_states(rng, 1),
    )
    assert stats.kstest(latent[0], stats.truncnorm(*ends).cdf).pvalue > 1e-3


def test_free_draws_are_normal_into_the_tails(rng):
    latent, free = np.zeros((1, 4_000_000)), np.array([[-np.inf, np.inf]])
    codes, row_scales = np.zeros(latent.shape, np.int32), np.ones(latent.size)
    draw_latent(latent, np.eye(1), codes, free, row_scales, np.arange(1), stream_states(rng, 1))
    edges = np.array([-np.inf, *np.linspace(-4.2, 4.2, 169), np.inf])
    expected = latent.size * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(latent, edges)[0], expected).pvalue > 1e-3


@pytest.mark.slow
def test_bacon_and_eggs_posterior():
    model = GaussianCopulaDensity(
        margins=BetaBinomial(4), method="mcmc", n_draws=10_000, random_state=0
    )
    row = model.fit(load_bacon_and_eggs()).summary().loc["corr(eggs, bacon)"]
    assert (row.estimate, row.std_error) == pytest.approx((0.3206, 0.0577), abs=0.003)
    assert model.correlation_draws_.shape == (2, 10_000, 2, 2)
    assert model.spearman_[0, 1] == pytest.approx(
        6 / np.pi * np.arcsin(model.correlation_draws_[..., 0, 1] / 2).mean(), abs=0.004
    )


@unmixed
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("df", "size"), [(np.inf, 4), (4, 3)])
@pytest.mark.study
def test_simulation_based_calibration(rng, df, size):
    margins, entries, ranks = (
        [Poisson(2), Normal(0, 1), Bernoulli(0.4), BetaBinomial(4, 1, 2)][:size],
        np.triu_indices(size, 1),
        [],
    )
    while len(ranks) < 300:
        truth = np.eye(size)
        truth[entries] = truth[entries[::-1]] = rng.uniform(-1, 1, entries[0].size)
        if np.linalg.eigvalsh(truth)[0] < 1e-6:  # what is left is uniform over valid matrices
            continue
        X = StudentCopulaDensity.from_params(margins, truth, df=df).sample(20, random_state=rng)
        X[rng.random(X.shape) < 0.1] = np.nan
        model = StudentCopulaDensity(
            df=df,
            margins=margins,
            method="mcmc",
            n_draws=180,
            n_burnin=60,
            n_chains=1,
            random_state=rng,
        )
        draws = model.fit(X).correlation_draws_[0, ::20]
        ranks.append(
            [
                *(draws < truth).sum(axis=0)[entries],
                np.sum(np.linalg.det(draws) < np.linalg.det(truth)),
            ]
        )
    for statistic_ranks in np.transpose(ranks):
        assert stats.chisquare(np.bincount(statistic_ranks, minlength=10)).pvalue > 1e-3


@pytest.mark.parametrize("size", [2, 5])
def test_the_scale_move_keeps_the_posterior_along_its_ray(rng, size):
    latent, row_scales = rng.normal(size=(size, 12)), rng.uniform(0.7, 1.5, 12)
    bounds, codes = np.array([[-np.inf, 0.3], [0.3, np.inf], [0.1, 0.1]]), np.arange(12) % 3
    correlation, ray = np.eye(size), np.full(size - 1, (size - 1) ** -0.5)
    grid = np.linspace(0.0005, 0.9995, 1000)[:, None]
    cell = stats.norm(grid * (ray @ latent[1:]), np.sqrt(1 - grid**2) * row_scales)
    logs = np.choose(codes, [cell.logcdf(0.3), cell.logsf(0.3), cell.logpdf(0.1)]).sum(axis=1)
    logs += (np.log(1 - grid**2) + (size - 2) * np.log(grid))[:, 0]
    cumulative = np.append(0, np.cumsum(special.softmax(logs)))
    starts, ends = np.interp(rng.random(5000), cumulative, np.linspace(0, 1, 1001)), []
    for radius in starts:  # exact draws must stay exact
        correlation[0, 1:] = correlation[1:, 0] = radius * ray
        for _ in range(8):
            precision = np.linalg.inv(correlation)
            metropolis_scale_move(
                correlation, precision, 0, latent, row_scales, (codes, bounds), 2.0, rng
            )
        ends.append(correlation[0, 1:] @ ray)
    assert np.corrcoef(starts, ends)[0, 1] < 0.7
    assert (
        stats.kstest(np.interp(ends, np.linspace(0, 1, 1001), cumulative), "uniform").pvalue > 1e-3
    )


def test_the_prior_against_a_grid(rng):
    X, grid = rng.normal(size=(4, 2)), np.linspace(-0.999, 0.999, 999)
    logs = [
        stats.multivariate_normal(cov=[[1, r], [r, 1]]).logpdf(X).sum() + 2 * np.log(1 - r * r)
        for r in grid
    ]
    model = GaussianCopulaDensity(
        margins=Normal(0, 1), method="mcmc", lkj_shape=3, n_draws=5000, random_state=0
    ).fit(X)
    ecdf = stats.ecdf(model.correlation_draws_[..., 0, 1].ravel()).cdf.evaluate(grid)
    np.testing.assert_allclose(ecdf, np.cumsum(special.softmax(logs)), atol=0.025)


def test_short_chains_warn_and_workers_change_nothing():
    X = make_mixed_data(300, random_state=0)
    with pytest.warns(ConvergenceWarning, match="R-hat"):
        first, second = (
            GaussianCopulaDensity(
                method="mcmc", n_draws=30, n_burnin=0, n_jobs=n, random_state=0
            ).fit(X)
            for n in (1, 2)
        )
    np.testing.assert_array_equal(first.correlation_draws_, second.correlation_draws_)
    first.set_params(method="pairwise", n_draws=1000, n_burnin=500)
    assert not hasattr(first.fit(X), "correlation_draws_")


def test_weights_are_repeats_and_must_be_whole():
    cells = load_bacon_and_eggs().value_counts()
    model = GaussianCopulaDensity(margins=BetaBinomial(4), method="mcmc", random_state=0)
    assert model.fit(cells.index.to_frame(), sample_weight=cells).summary().std_error.iloc[
        -1
    ] == pytest.approx(0.0577, rel=0.15)
    with pytest.raises(ValueError, match="whole numbers"):
        model.fit(cells.index.to_frame(), sample_weight=cells + 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("cls", [GaussianCopulaDensity, StudentCopulaDensity])
def test_predictions_and_draws_integrate_over_the_posterior(rng, cls):
    settings = {"df": 1e5} if cls is StudentCopulaDensity else {}
    model = cls(margins=Normal(0, 1), method="mcmc", random_state=0, **settings).fit(
        rng.normal(size=(6, 2))
    )
    rho, X = model.correlation_draws_[..., 0, 1].ravel(), np.array([[3.0, np.nan]] * 200)
    sd = np.sqrt(9 * rho.var() + 1 - np.mean(rho**2))
    assert sd > 1.2
    assert model.sample(10_000, given={0: 3.0})[:, 1].std() == pytest.approx(sd, rel=0.1)
    lower, upper = CopulaImputer(FrozenEstimator(model)).fit(X).predict_interval(X[:1], 0.68)
    below = [
        stats.norm.cdf(end[0, 1], 3 * rho, np.sqrt(1 - rho**2)).mean() for end in (lower, upper)
    ]
    assert below == pytest.approx([0.16, 0.84], abs=0.03)
    imputer = CopulaImputer(FrozenEstimator(model), strategy="sample", random_state=rng).fit(X)
    assert np.std([imputer.transform(X)[:, 1].mean() for _ in range(60)]) == pytest.approx(
        3 * rho.std(), rel=0.3
    )
    assert np.corrcoef(model.sample(50_000).T)[0, 1] == pytest.approx(rho.mean(), abs=0.02)


@pytest.mark.slow
def test_implied_pearson_correlations():
    margins = [LogNormal(0, 1), LogNormal(2, 0.5), Bernoulli(0.5), Bernoulli(0.5), Normal(3, 9)]
    pearson = GaussianCopulaDensity.from_params(margins, 0.8).pearson_correlation()
    expected = [
        np.expm1(0.4) / np.sqrt(np.expm1(1) * np.expm1(0.25)),
        2 / np.pi * np.arcsin(0.8),
        0.8 * np.sqrt(2 / np.pi),
    ]
    np.testing.assert_allclose([pearson[0, 1], pearson[2, 3], pearson[3, 4]], expected, atol=1e-4)
    assert StudentCopulaDensity.from_params(margins[2:4], 0.8, df=3).pearson_correlation()[
        0, 1
    ] == pytest.approx(expected[1], abs=0.006)
    with pytest.raises(ValueError, match="no variance"):
        GaussianCopulaDensity.from_params(
            [DiscreteParetoIV(0.6, 1, 1, 0)] * 2, 0.5
        ).pearson_correlation()
