"""Monotone demand curves, the observed profit, and a lift's uncertainty under unknown shapes."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, sparse, stats
from simulated_shoppers import COSTS, PRICES, Shoppers

from skcopula import BundleValuationCopula, plotting
from skcopula._numerics.optimize import finite_differences
from skcopula.bundling import rank_bundles
from skcopula.bundling._demand import monotone
from skcopula.datasets import load_tafeng_bundle, make_baskets
from skcopula.exceptions import DataWarning, IdentificationWarning
from skcopula.margins import Normal, Uniform

pytestmark = pytest.mark.filterwarnings("ignore::skcopula.exceptions.ExtrapolationWarning")


def two_humps(price):
    return 0.6 * stats.norm.sf(price, 50, 8) + 0.4 * stats.norm.sf(price, 110, 10)


def test_derivatives_of_the_log_posterior(rng):
    prior = monotone.ShapePrior(np.array([0.0, 2, 3, 5, 9]), 6.0, 2, 1.5, 1)
    probit = monotone._Probit(sparse.csr_array(rng.normal(size=(30, 6)) / 4), rng.random(30))
    xi = 0.2 * rng.normal(size=prior.size)
    expected = finite_differences(partial(monotone._log_posteriors, probit, prior), xi)
    for ours, numerical in zip(monotone._derivatives(probit, prior, xi), expected, strict=True):
        np.testing.assert_allclose(ours, numerical, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("margins", ["monotone", "auto"])
def test_a_curve_with_two_humps(rng, margins):
    price = rng.uniform(30, 130, (40_000, 1))
    model = BundleValuationCopula(margins=margins).fit(
        price, rng.random(price.shape) < two_humps(price)
    )
    margin, grid = model.margins_[0], np.linspace(35, 125, 50)
    np.testing.assert_allclose(model.predict_proba(grid[:, None])[:, 0], two_humps(grid), atol=0.03)
    np.testing.assert_allclose(margin.ppf(margin.cdf(grid)), grid)
    fine = np.linspace(40, 120, 20_001)
    mass = integrate.trapezoid(np.exp(margin.logpdf(fine)), fine)
    assert mass == pytest.approx(margin.cdf(120) - margin.cdf(40), abs=1e-4)
    assert model.converged_


@pytest.mark.slow
@pytest.mark.parametrize("levels", [(50, 100), (50, 75, 100), range(40, 120, 5)])
def test_auto_keeps_a_family_that_fits(levels):
    X, y = make_baskets(5000, margins=[Normal(80, 30)] * 2, price_levels=levels, random_state=0)
    margins = BundleValuationCopula(margins="auto").fit(X, y).margins_
    assert not any(isinstance(margin, monotone.Monotone) for margin in margins)


@pytest.mark.slow
def test_errors_and_covariates_of_a_monotone_curve(rng):
    X = pd.DataFrame({"tea": rng.choice([40.0, 55, 100, 120], 40_000), "cold": rng.random(40_000)})
    scores = stats.norm.ppf(two_humps(X.tea)) + 0.5 * (X.cold - 0.5)
    y = rng.normal(size=len(X)) < scores
    model = BundleValuationCopula(margins="monotone", covariates=["cold"]).fit(X, y)
    table, rates = model.summary(), two_humps(np.array([40, 55, 100, 120]))
    assert (np.abs(table.estimate - [*rates, 0.5]) < 3 * table.std_error).all()
    np.testing.assert_allclose(table.std_error[:4], np.sqrt(rates * (1 - rates) / 1e4), rtol=0.2)
    drawn = model.sample(100_000, covariates={"cold": 1}, random_state=0).tea
    expected = stats.norm.cdf(stats.norm.ppf(two_humps(100)) + 0.25)
    assert (drawn > 100).mean() == pytest.approx(expected, abs=0.015)


def test_a_monotone_curve_without_a_price_effect(rng):
    X, y = rng.choice([1.0, 2, 3], (3000, 1)), rng.random((3000, 1)) < 0.3
    with pytest.warns(IdentificationWarning, match="do not clearly fall"):
        BundleValuationCopula(margins="monotone").fit(X, y)
    with pytest.raises(ValueError, match="one price"):
        BundleValuationCopula(margins="monotone").fit(0 * X + 2, y)
    with pytest.raises(ValueError, match=r"named 'monotonic'.*'monotone'"):
        BundleValuationCopula(margins="monotonic").fit(X, y)


@pytest.mark.filterwarnings("ignore:.*fits poorly")
def test_the_till_beside_the_baseline():
    X, y = (part.iloc[:, :2] for part in load_tafeng_bundle())
    till = (
        10 * y.iloc[:, 0][X.iloc[:, 0] == 25].mean() + 6 * y.iloc[:, 1][X.iloc[:, 1] == 15].mean()
    )
    model = BundleValuationCopula().fit(X, y)
    with pytest.warns(DataWarning, match="0.639 a basket.*earned 0.321.*margins='auto'"):
        best = model.optimize_bundle([25, 15], [15, 9])
    assert best.observed_profit == pytest.approx(till)
    assert any("earned 0.321" in doubt for doubt in best.doubts)
    assert np.isnan(model.optimize_bundle([24, 15], [15, 9]).observed_profit)
    with pytest.warns(DataWarning, match="earned 0.321"):
        ranked = rank_bundles(X, y, [15, 9], item_prices=[25, 15])
    assert ranked.observed_profit[0] == pytest.approx(till)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fits poorly")
@pytest.mark.parametrize("pair", [[0, 1], [0, 2], [1, 2]])
def test_auto_matches_the_till(pair):
    X, y = (part.iloc[:, pair] for part in load_tafeng_bundle())
    usual = X.mode().iloc[0]
    best = BundleValuationCopula(margins="auto").fit(X, y).optimize_bundle(usual, 0.6 * usual)
    assert best.baseline_profit == pytest.approx(best.observed_profit, rel=0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fits poorly")
def test_free_prices_do_not_follow_a_flat_end():
    X, y = (part.iloc[:, [0, 2]] for part in load_tafeng_bundle())
    best = (
        BundleValuationCopula(margins="monotone")
        .fit(X, y)
        .optimize_bundle([25, 22], [15, 13], True)
    )
    assert (best.item_prices <= X.max() + 1e-9).all()
    assert best.lift > 0
    assert f"'{X.columns[0]}' at {best.item_prices.iloc[0]:.4g}" in best.message


def test_observed_profit_among_many_prices(rng):
    X = rng.choice(np.arange(50, 100, 0.1).astype(np.float32), (20_000, 1))
    y = rng.uniform(0, 150, X.shape) > X
    table = BundleValuationCopula().fit(X, y).profit_table(70.1, [65], 50)
    assert table.observed_profit[65] == pytest.approx(20.1 * y[np.abs(X - 70.1) < 0.01].mean())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skcopula.exceptions.DataWarning")
def test_intervals_cover_under_two_humps():
    # Uniform margins cover about one in ten. The long study is a benchmark.
    covered = []
    for rng in map(np.random.default_rng, range(16)):
        shoppers = Shoppers("two-humped", -0.3, rng)
        model = BundleValuationCopula(margins="auto")
        model.fit(*shoppers.baskets(20_000, (50, 75, 100), rng))
        table = model.profit_table(PRICES, [185], COSTS)
        covered.append(table.lower[185] <= shoppers.lift(185) <= table.upper[185])
    assert sum(covered) >= 13


@pytest.mark.slow
def test_the_price_test_has_its_power(rng):
    shoppers = Shoppers("uniform", 0.0, rng)
    model = BundleValuationCopula(margins="auto")
    best = model.fit(*shoppers.baskets(3000, (100, 115), rng)).optimize_bundle(PRICES, COSTS)
    assert best.price_test == best.doubts[-1]
    pattern = r"bundle at ([\d.]+) to ([\d,]+) random.*lift of ([\d.]+)%"
    price, size, lift = (
        float(x.replace(",", "")) for x in re.search(pattern, best.message).groups()
    )
    present, offered = shoppers.profits(np.inf), shoppers.profits(price)
    z = lift / 100 * present.mean() / np.sqrt((present.var() + offered.var()) / size)
    assert stats.norm.cdf(z - 1.96) == pytest.approx(0.8, abs=0.08)


@pytest.mark.slow
def test_intervals_widen_beyond_the_prices_seen(rng):
    shoppers, widths = Shoppers("uniform", -0.5, rng), []
    for levels in (range(70, 101, 5), (95, 100, 105)):
        model = BundleValuationCopula(margins="auto").fit(*shoppers.baskets(200_000, levels, rng))
        row = model.profit_table(PRICES, [175], COSTS).iloc[0]
        assert row.lower < shoppers.lift(175) < row.upper
        assert row.extrapolated == (min(levels) > 75)
        widths.append(row.upper - row.lower)
    assert widths[1] > 4 * widths[0]


@pytest.mark.slow
def test_a_clear_gain_needs_no_test():
    X, y = make_baskets(20_000, margins=[Uniform(0, 150)] * 2, correlation=-0.5, random_state=0)
    model = BundleValuationCopula().fit(X, y)
    best = model.optimize_bundle(PRICES, COSTS)
    row = model.profit_table(PRICES, [best.bundle_price, 200], COSTS)
    assert best.price_test is None
    assert (row.lower.iloc[0], row.upper.iloc[0]) == pytest.approx(best.lift_interval)
    assert row.bundle_share.iloc[0] == model.choice_probabilities(PRICES, best.bundle_price).bundle
    assert row.loc[200, ["lift", "lower", "upper"]].tolist() == pytest.approx([0, 0, 0])


@pytest.mark.slow
def test_the_band_of_the_profit_plot():
    model = BundleValuationCopula().fit(*make_baskets(2000, random_state=0))
    ax = plotting.plot_bundle_profit(model, PRICES, COSTS, level=0.9)
    band, row = (
        ax.collections[0].get_paths()[0].vertices,
        model.profit_table(PRICES, 170, COSTS, level=0.9),
    )
    ends = np.unique(band[np.isclose(band[:, 0], 15), 1])
    np.testing.assert_allclose(ends, 100 * row.loc[170, ["lower", "upper"]].to_numpy(float))
