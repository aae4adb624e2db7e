"""The models that count periods: the BG/BB and the shifted beta-geometric."""

import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import integrate, special, stats

from skcopula import (
    BGBBRegressor,
    CustomerLifetimeValue,
    GammaGammaRegressor,
    ShiftedBetaGeometricRegressor,
    plotting,
)
from skcopula.clv import summarize_transactions
from skcopula.datasets import load_cdnow
from skcopula.exceptions import DataWarning, IdentificationWarning

DONORS = (1.204, 0.750, 0.657, 2.783)  # Fader, Hardie and Shang (2010)


def probability_of(pattern, a, b, c, d):
    """A run of decisions, summed over how long the customer lived."""
    total, n = 0.0, len(pattern)
    for lived in range(n + 1):
        if not any(pattern[lived:]):
            buys = special.beta(a + sum(pattern), b + lived - sum(pattern)) / special.beta(a, b)
            total += buys * special.beta(c + (lived < n), d + lived) / special.beta(c, d)
    return total


@pytest.mark.parametrize("past", [(0, 0, 0), (1, 0, 0), (0, 1, 1), (1, 1, 1), ()])
def test_the_bgbb_matches_a_list_of_all_futures(past):
    row = [
        [sum(past), max((j + 1 for j, outcome in enumerate(past) if outcome), default=0), len(past)]
    ]
    futures = np.array(list(itertools.product((0, 1), repeat=5)))
    probabilities = np.array([probability_of((*past, *outcome), *DONORS) for outcome in futures])
    model = BGBBRegressor.from_params(*DONORS, horizon=5)
    assert model.score_samples(row) == pytest.approx(np.log(probabilities.sum()), abs=1e-12)
    probabilities /= probabilities.sum()
    pmf = np.bincount(futures.sum(axis=1), probabilities)
    np.testing.assert_allclose(model.predict_pmf(row, 5)[0], pmf)
    np.testing.assert_allclose(model.predict_pmf(row, 2)[0], pmf[:3])
    assert model.predict(row, 5.9) == pytest.approx(probabilities @ futures.sum(axis=1))
    discounted = probabilities @ futures @ 1.1 ** -np.arange(1.0, 6)
    assert model.discounted_purchases(row, np.log(1.1), 5) == pytest.approx(discounted)
    ends = np.searchsorted(np.cumsum(pmf), [0.1, 0.9])
    assert np.ravel(model.predict_interval(row, 0.8)).tolist() == ends.tolist()


def test_published_forecasts_for_donors():
    """From R's BTYD, for the next ten years."""
    means = BGBBRegressor.from_params(1.204, 0.750, 0.657, 2.784).predict(
        [[0, 0, 6], [4, 5, 6]], 10
    )
    assert means == pytest.approx([0.1302, 3.628], rel=1e-3)


def test_the_bgbb_recovers_covariates(rng):
    z = rng.normal(size=20_000)
    buys, leaves = rng.beta(1.2, 0.8 * np.exp(-0.5 * z)), rng.beta(0.7, 3 * np.exp(0.4 * z))
    alive = np.cumprod(rng.random((8, z.size)) > leaves, axis=0)
    bought = alive * (rng.random(alive.shape) < buys)
    recency = (bought.T * np.arange(1, 9)).max(axis=1)
    X = pd.DataFrame({"frequency": bought.sum(axis=0), "recency": recency, "T": 8, "z": z})
    model = BGBBRegressor(purchase_covariates="z", dropout_covariates="z").fit(X)
    table = model.summary()
    assert (np.abs(table.estimate - [1.2, 0.8, 0.7, 3, 0.5, -0.4]) < 3.5 * table.std_error).all()
    assert (table.std_error < 0.1 * table.estimate.abs()).all()
    assert model.predict_proba(X)[:, 1].mean() == pytest.approx(alive[-1].mean(), abs=0.01)
    drawn = model.sample(20_000, X=X, random_state=0)
    np.testing.assert_allclose(drawn.mean()[:3], X.mean()[:3], rtol=0.03)


def test_a_log_in_whole_years():
    days = ["2019-12-30", "2020-01-02", "2020-11-01", "2022-05-05", "2023-12-28", "2021-01-01"]
    log = pd.DataFrame({"id": [1] * 5 + [2], "day": days, "gift": [5, 10, 20, 40, 7, 1]})
    X = summarize_transactions(log, *log, "Y", calibration_end="2022-12-31", whole_periods=True)
    assert X.to_numpy().tolist() == [[2, 3, 3, 35, 1, 1, 7], [0, 0, 1, 0, 0, 1, 0]]
    with pytest.warns(DataWarning, match="2022-06-30, part of the way through one of the years"):
        summarize_transactions(log, *log, "Y", observation_end="2022-06-30", whole_periods=True)
    with pytest.raises(ValueError, match="whole_periods=True"):
        BGBBRegressor().fit(summarize_transactions(log, *log, "Y"))
    with pytest.raises(ValueError, match="frequency is 3 in row 0"):
        BGBBRegressor.from_params(*DONORS).predict([[3, 2, 6]])


def test_the_bgbb_in_value_and_plots():
    X = BGBBRegressor.from_params(*DONORS).sample(2000, 6, random_state=0)
    spend = GammaGammaRegressor.from_params(6, 4, 20).sample(2000, X[:, 0], random_state=0)
    X = np.column_stack([X, spend[:, 1]])
    value = CustomerLifetimeValue(BGBBRegressor(), horizon=5).fit(X)
    assert list(value.params_) == list(value.summary().index)
    again = CustomerLifetimeValue.from_params(**value.params_, horizon=5)
    np.testing.assert_allclose(again.predict(X), value.predict(X))
    alive = plotting.plot_alive_map(value).images[0].get_array()
    assert alive[4, 2] == pytest.approx(value.purchases_.predict_proba([[3, 5, 6, 1]])[0, 1])
    assert alive.mask[1, 2]
    assert plotting.plot_customer_history(value, [1, 3], 6).lines[0].get_xdata().size == 7
    pyplot.close("all")


@pytest.mark.parametrize("start", [0, 1])
def test_the_published_high_end_cohort(start):
    """Fader and Hardie (2007) give the shares left, and the estimates 0.668 and 3.806."""
    left = np.array([1000, 869, 743, 653, 593, 551, 517, 491])
    X = np.column_stack([np.append(np.arange(7) + start, 7), [1] * 7 + [0]])
    model = ShiftedBetaGeometricRegressor().fit(X, sample_weight=-np.diff(left, append=0))
    assert model.start_ == start
    assert model.params_ == pytest.approx({"alpha": 0.668, "beta": 3.806}, abs=1e-3)
    assert model.log_likelihood_ == pytest.approx(-1611.158, abs=1e-3)


def test_subscriptions_match_quadrature():
    model = ShiftedBetaGeometricRegressor.from_params(1.5, 4)

    def mean(function):
        return integrate.quad(lambda p: function(p) * stats.beta.pdf(p, 1.5, 4), 0, 1)[0]

    left = np.array([mean(lambda p, t=t: (1 - p) ** t) for t in range(8)])
    np.testing.assert_allclose(model.survival(np.arange(8)), left)
    np.testing.assert_allclose(model.retention(np.arange(1, 8)), left[1:] / left[:-1])
    X = [[3, 0], [3, 1]]
    assert np.exp(model.score_samples(X)) == pytest.approx([left[3], left[3] - left[4]])
    assert model.predict(X, 4) == pytest.approx([left[4:].sum() / left[3], 0])
    assert model.predict_proba(X, 2)[:, 1] == pytest.approx([left[5] / left[3], 0])
    assert model.predict(X, np.inf)[0] == pytest.approx(mean(lambda p: (1 - p) ** 4 / p) / left[3])
    value = mean(lambda p: (1 - p) ** 4 / (1 - (1 - p) / 1.1)) / left[3]
    assert model.residual_value(X, np.log(1.1)) == pytest.approx([value, 0])
    with pytest.warns(IdentificationWarning, match="infinite for 1 customers"):
        ShiftedBetaGeometricRegressor.from_params(0.7, 4).predict(X, np.inf)


@pytest.mark.slow
def test_subscriptions_recover_covariates(rng):
    X = pd.DataFrame(
        {"plan": rng.choice(["basic", "plus"], 20_000), "age": rng.normal(40, 9, 20_000)}
    )
    leaves = rng.beta(0.8, 2 * np.exp(0.6 * (X.plan == "plus") + 0.02 * X.age))
    stays, seen = rng.geometric(leaves.clip(1e-9)) - 1, rng.integers(1, 24, 20_000)
    X = X.assign(periods=np.minimum(stays, seen), ended=np.where(stays < seen, "Yes", "No"))
    model = ShiftedBetaGeometricRegressor(covariates="remainder").fit(X)
    table = model.summary()
    assert (np.abs(table.estimate - [0.8, 2, -0.6, -0.02]) < 3.5 * table.std_error).all()
    assert (table.std_error < 0.1 * table.estimate.abs()).all()
    assert model.survival(5, X).mean() == pytest.approx(np.mean(stays >= 5), abs=0.01)
    assert model.sample(20_000, seen, X, random_state=0).periods.mean() == pytest.approx(
        X.periods.mean(), rel=0.03
    )

    def total(point):
        coef = {"plus": point[2], "age": point[3]}
        known = ShiftedBetaGeometricRegressor.from_params(*point[:2], coef=coef)
        return known.score_samples(X.assign(plus=X.plan == "plus")).sum()

    steps = np.diag(table.std_error) / 20
    hessian = [
        [
            sum(
                u * v * total(table.estimate.to_numpy() + u * a + v * b)
                for u in (1, -1)
                for v in (1, -1)
            )
            for a in steps
        ]
        for b in steps
    ]
    np.testing.assert_allclose(np.diag(np.linalg.inv(-100 * np.array(hessian))), 1, rtol=0.01)


@pytest.mark.parametrize(
    ("rows", "settings", "message"),
    [
        ([[1.5, 0], [2, 1]], {}, "1.5 in row 0. Count whole billing periods"),
        ([[1, 0], [1, 7]], {}, "7 in row 1. Give 1 if it has ended"),
        ([[0, 1], [2, 1]], {"start": 1}, "Set start=0"),
        ([[0, 0], [0, 0]], {}, "No subscription has reached a renewal"),
        ([[0, 1], [2, 1]], {"start": 2}, "start=2 is not known"),
    ],
)
def test_bad_subscriptions(rows, settings, message):
    with pytest.raises(ValueError, match=message):
        ShiftedBetaGeometricRegressor(**settings).fit(rows)


def test_whole_periods_are_never_guessed_to_be_days():
    X = BGBBRegressor.from_params(*DONORS).sample(300, np.arange(100, 400), random_state=0)
    model = BGBBRegressor(horizon=52).fit(X)
    assert model.unit_ is None
    with pytest.raises(ValueError, match="unit of T is not known"):
        model.predict(X, "52W")


def test_durations_are_rounded_to_whole_periods():
    X = summarize_transactions(load_cdnow(), "customer", "date", "amount", "M", whole_periods=True)
    value = CustomerLifetimeValue(BGBBRegressor(), horizon=3).fit(X)
    for duration in ("13W", pd.Timedelta(days=90)):
        np.testing.assert_array_equal(value.predict(X, duration), value.predict(X))
        ends = value.predict_interval(X[:9], horizon=duration)
        np.testing.assert_array_equal(ends, value.predict_interval(X[:9]))
    with pytest.warns(DataWarning, match="0.33 months.*takes 0"):
        value.predict(X, "10D")


@pytest.mark.filterwarnings("ignore::skcopula.exceptions.IdentificationWarning")
@pytest.mark.filterwarnings("ignore:The model fits the Kaplan-Meier")
def test_odd_subscriptions():
    model = ShiftedBetaGeometricRegressor()
    with pytest.warns(DataWarning, match="1 subscriptions ended at 0 periods and 300 at 1"):
        model.fit([[0, 1], [1, 1], [2, 1], [2, 0]], sample_weight=[1, 300, 100, 600])
    with pytest.warns(DataWarning, match="Every subscription has ended"):
        model.fit([[1, 1], [2, 1]], sample_weight=[300, 100])
    with pytest.raises(ValueError, match="number of renewals"):
        model.predict([[1, 0]], "1Y")
