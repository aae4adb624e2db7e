import numpy as np
import pytest
from scipy import integrate, optimize, stats

from skcopula.margins import (
    Censored,
    DiscreteParetoIV,
    Gamma,
    Hurdle,
    LogNormal,
    NegativeBinomial,
    Normal,
    Poisson,
    Select,
)  # fmt: skip


def test_hurdle_over_a_count_family_is_fitted_as_truncated(rng):
    x = rng.poisson(1.3, 4000) * (rng.random(4000) < 0.6)
    fitted = Hurdle("poisson").fit(x)
    mu = optimize.brentq(lambda m: m / -np.expm1(-m) - x[x > 0].mean(), 0.1, 5)
    assert fitted.params_ == pytest.approx({"p_zero": np.mean(x == 0), "mu": mu})
    assert np.exp(fitted.logpdf(np.arange(60))).sum() == pytest.approx(1)
    assert fitted.mean() == pytest.approx(x.mean())
    assert list(fitted.summary().index) == ["p_zero", "mu"]


@pytest.mark.parametrize("positive", [LogNormal(1, 0.5), Normal(1, 2), stats.gamma(3)])
def test_hurdle_over_a_continuous_family(positive):
    margin = Hurdle(positive, p_zero=0.3)

    def moment(power, top=np.inf):
        return integrate.quad(lambda x: x**power * np.exp(margin.logpdf(x)), 1e-300, top)[0]

    assert np.exp(margin.logpdf(0)) == pytest.approx(0.3)
    assert moment(0) == pytest.approx(0.7)
    assert margin.cdf(2) == pytest.approx(0.3 + moment(0, 2))
    assert margin.mean() == pytest.approx(moment(1), rel=1e-5)
    np.testing.assert_allclose(margin.cdf(margin.ppf([0.1, 0.3, 0.5, 0.99])), [0.3, 0.3, 0.5, 0.99])


def test_hurdle_from_intervals_that_may_hold_zero(rng):
    x = Hurdle(Poisson(3), p_zero=0.4).sample(20_000, random_state=rng)
    coarse = (x <= 2) & (rng.random(x.size) < 0.5)
    fitted = Hurdle(Poisson()).fit_intervals(np.where(coarse, 0, x), np.where(coarse, 2, x))
    assert fitted.params_ == pytest.approx({"p_zero": 0.4, "mu": 3}, rel=0.03)


@pytest.mark.parametrize(
    "positive", ["poisson", "log_normal", "discrete_pareto_iv", "smooth", "empirical"]
)
def test_hurdle_on_zeros_alone(positive):
    fitted = Hurdle(positive).fit(np.zeros(10))
    assert fitted.logpdf(0) == 0
    assert fitted.mean() == 0
    assert not fitted.sample(5).any()


def test_censored_normal_matches_scipy(rng):
    x = np.clip(rng.normal(50, 15, 2000), 30, 65)
    fitted = Censored(Normal(), 30, 65).fit(x)
    data = stats.CensoredData(x[(x > 30) & (x < 65)], left=x[x == 30], right=x[x == 65])
    peer = stats.norm(*stats.norm.fit(data))
    np.testing.assert_allclose(list(fitted.params_.values()), peer.args, rtol=1e-4)
    np.testing.assert_allclose(
        np.exp(fitted.logpdf([29, 30, 40, 65])),
        [0, peer.cdf(30), peer.pdf(40), peer.sf(65)],
        rtol=1e-3,
    )
    assert fitted.mean() == pytest.approx(peer.expect(lambda v: np.clip(v, 30, 65)), rel=1e-4)
    with pytest.raises(ValueError, match="value 70 lies beyond"):
        fitted.fit([40, 70])


def test_top_coded_counts(rng):
    fitted = Censored(Poisson(), upper=5).fit(np.minimum(rng.poisson(4, 20_000), 5))
    assert fitted.params_["mu"] == pytest.approx(4, abs=0.05)
    assert np.exp(fitted.logpdf(np.arange(8))).sum() == pytest.approx(1)
    assert Censored(DiscreteParetoIV(2, 1, 1, 0), upper=9).mean() < 9


@pytest.mark.parametrize(
    "truth", [Poisson(2), NegativeBinomial(2, 1), Gamma(2, 1), LogNormal(0, 1), Normal(0, 1)]
)
def test_select_finds_the_true_family(rng, truth):
    names = ["poisson", "negative_binomial", "gamma", "log_normal", "normal"]
    assert type(Select(names).fit(truth.sample(3000, random_state=rng)).margin_) is type(truth)


def test_select_compares_masses_with_masses(rng):
    x = rng.poisson(0.1, 2000)
    fitted = Select(["poisson", "normal", "exponential"], criterion="aic").fit(x)
    assert fitted.scores_[0] == pytest.approx(2 - 2 * stats.poisson.logpmf(x, x.mean()).sum())
    assert (fitted.scores_ > 0.99 * fitted.scores_[0]).all()
    with pytest.raises(ValueError, match=r"No candidate.*value -1"):
        Select(["poisson", "gamma"]).fit([-1.0, 2.0])


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
def test_select_prefers_a_mass_on_repeated_zeros_in_any_unit(rng, unit):
    x = np.maximum(rng.lognormal(size=400) - 0.8, 0) * unit
    assert isinstance(Select(["exponential", Hurdle("gamma")]).fit(x).margin_, Hurdle)
