"""Order values that move: against Gamma-Gamma, finite differences and known truth."""

import numpy as np
import pandas as pd
import pytest
from firms import simulate_firm
from scipy import integrate, optimize, stats

from skcopula import CustomerLifetimeValue, DynamicSpendRegressor, GammaGammaRegressor
from skcopula.clv import backtest, summarize_transactions
from skcopula.clv._spend.filter import LevelParams, log_densities, log_densities_and_gradients
from skcopula.datasets import load_cdnow

STATIC = {"trend": False, "season": False, "drift": False}


def summary(log, **options):
    return summarize_transactions(log, "customer", "date", "amount", history="amounts", **options)


def moving_log(seed=0):
    """Levels revert at 0.5 a year. Amounts rise 10% a year, and by half in December."""
    log = simulate_firm(np.full(48, 60), seed, lifetime=3000).drop_duplicates(["customer", "date"])
    log, rng = log.sort_values(["customer", "date"], ignore_index=True), np.random.default_rng(seed)
    years, scores = (log.date - log.date.min()).dt.days.to_numpy() / 365.25, np.zeros(len(log))
    w = np.exp(-0.5 * np.abs(np.diff(years, prepend=0))) * log.customer.duplicated().to_numpy()
    for j, shock in enumerate(rng.normal(size=len(log))):
        scores[j] = w[j] * scores[j - 1] + np.sqrt(1 - w[j] ** 2) * shock
    log["mean"] = 200 / stats.gamma(5).ppf(stats.norm.cdf(scores)) * 1.1**years
    log["mean"] *= np.where(log.date.dt.month == 12, 1.5, 1) * np.where(log.customer % 2, 1.3, 1)
    return log.assign(amount=log["mean"] * rng.gamma(10, 0.1, len(log)))


def test_the_summary_lists_the_amounts():
    log = pd.DataFrame({"customer": [1, 1, 1, 1, 2], "amount": [5, 7, 1, 9, 3.0]})
    log["date"] = pd.to_datetime(
        ["2024-01-01", "2024-03-01", "2024-03-01", "2024-02-01", "2024-02-01"]
    )
    assert summary(log).purchase_amounts.map(list).tolist() == [[9, 8], []]
    with pytest.raises(ValueError, match="needs amounts"):
        summarize_transactions(log, "customer", "date", history="amounts")


def test_without_drift_the_likelihood_is_the_integral_over_the_level():
    z = np.array([3.0, 5.5, 2.0])
    level = stats.invgamma(3.5, scale=2.5 * 4)
    expected = integrate.quad(
        lambda m: level.pdf(m) * stats.gamma(6, scale=m / 6).pdf(z).prod(), 0, 60
    )
    values = log_densities(LevelParams(6, 2.5, 4, 0), np.array([np.inf, 0.3, 2]), z)
    assert values.sum() == pytest.approx(np.log(expected[0]))


def test_the_gradient(rng):
    intervals = np.where(np.arange(12) % 4, rng.exponential(size=12), np.inf)
    point = np.append(np.log([4, 2, 3, 0.6]), rng.normal(1, 0.5, 12))

    def arguments(point):
        return LevelParams(*np.exp(point[:4])), intervals, np.exp(point[4:])

    terms = log_densities_and_gradients(*arguments(point))[1]
    expected = optimize.approx_fprime(point, lambda at: log_densities(*arguments(at)).sum(), 1e-7)
    np.testing.assert_allclose([*terms[:, :4].sum(axis=0), *terms[:, 4]], expected, atol=1e-4)


def test_a_stationary_firm_needs_no_component_and_matches_gamma_gamma():
    X = summary(simulate_firm(np.full(36, 100)).drop_duplicates(["customer", "date"]))
    model = DynamicSpendRegressor().fit(X)
    assert model.components_ == []
    table = model.summary()
    assert (np.abs(table.estimate - [5, 4, 30, 1]) < 3 * table.std_error).all()
    p, q, gamma = model.params_.values()
    peer = GammaGammaRegressor.from_params(
        p, q, gamma, first_ratio=model.first_ratio_, first_purchase="first_amount"
    )
    np.testing.assert_allclose(model.predict(X), peer.predict(X))
    assert model.score_samples(X).sum() == pytest.approx(model.log_likelihood_)


def test_trend_season_drift_and_covariates_are_recovered():
    log = moving_log()
    X = summary(log[log.date < "2023"]).assign(is_odd=lambda X: X.index % 2)
    model = DynamicSpendRegressor(covariates=["is_odd"]).fit(X)
    assert model.components_ == ["drift", "season", "trend"]
    assert model.growth_ == pytest.approx(1.1, abs=0.025)
    assert model.monthly_[11] / model.monthly_[:11].mean() == pytest.approx(1.5, abs=0.06)
    assert model.reversion_ == pytest.approx(0.5, rel=0.3)
    assert np.exp(model.coef_[0]) == pytest.approx(1.3, abs=0.06)
    later = log[(log.date >= "2023") & log.customer.isin(X.index)]
    dynamic, static = (
        pd.Series(each.predict(X), X.index)[later.customer].to_numpy() - later.amount
        for each in (model, GammaGammaRegressor(covariates=["is_odd"]).fit(X))
    )
    assert abs(dynamic.sum()) < 0.04 * later.amount.sum() < abs(static.sum())
    assert np.mean(dynamic**2) < 0.92 * np.mean(static**2)
    sampled = DynamicSpendRegressor(covariates=["is_odd"], max_samples=1000).fit(X)
    np.testing.assert_allclose(sampled.predict(X), model.predict(X), rtol=0.1)


@pytest.mark.slow
def test_on_cdnow_it_is_no_worse_than_gamma_gamma():
    log = (
        load_cdnow().groupby(["customer", "date"], as_index=False).amount.sum().query("amount > 0")
    )
    X, later = summary(log[log.date < "1997-10"]), log[log.date >= "1997-10"]
    later = later[later.customer.isin(X.index)]
    dynamic, static = (
        pd.Series(model.fit(X).predict(X), X.index)[later.customer].to_numpy() - later.amount
        for model in (DynamicSpendRegressor(), GammaGammaRegressor())
    )
    assert dynamic.abs().mean() < static.abs().mean()
    assert np.mean(dynamic**2) < np.mean(static**2)


def test_a_heavy_tail_does_not_inflate_the_mean(rng):
    log = simulate_firm(np.full(24, 100))
    log["amount"] = np.minimum(rng.lognormal(4, 1.6, len(log)), 1500)
    model = DynamicSpendRegressor().fit(X := summary(log))
    assert model.heavy_tailed_
    assert model.predict(X).mean() == pytest.approx(log.amount.mean(), rel=0.06)


@pytest.mark.filterwarnings("ignore:.*first purchase is in the holdout")
@pytest.mark.slow
def test_lifetime_value_takes_it():
    log = moving_log(1)
    X = summary(log, calibration_end="2022-12-31")
    model = CustomerLifetimeValue(spend=DynamicSpendRegressor(), horizon="1Y").fit(X)
    actual = X.frequency_holdout * X.monetary_value_holdout
    assert model.predict(X).sum() == pytest.approx(actual.sum(), rel=0.05)
    lower, upper = model.predict_interval(X)
    assert 0.87 < actual.between(lower, upper).mean() < 0.97
    lower, upper = model.predict_interval(X, total=True)
    assert lower < model.predict(X).sum() < upper < 1.2 * lower


def test_mistakes():
    log = load_cdnow()
    with pytest.raises(ValueError, match="history='amounts'"):
        DynamicSpendRegressor().fit(summarize_transactions(log, "customer", "date", "amount"))
    X = summary(log)
    with pytest.raises(ValueError, match="horizon=52 has no unit"):
        DynamicSpendRegressor(horizon=52).fit(X)
    with pytest.raises(ValueError, match=r"purchase_amounts.*not negative"):
        DynamicSpendRegressor().fit(X.assign(purchase_amounts=X.purchase_amounts.map(np.negative)))
    with pytest.raises(ValueError, match="two purchases"):
        DynamicSpendRegressor(**STATIC).fit(X.query("frequency == 0"))


@pytest.mark.slow
def test_backtest_gives_it_the_amounts():
    model = CustomerLifetimeValue(spend=DynamicSpendRegressor())
    scores = backtest(model, simulate_firm(np.full(36, 60)), "customer", "date", "amount", 1)
    assert abs(scores.value_bias.iloc[0]) < 0.15
