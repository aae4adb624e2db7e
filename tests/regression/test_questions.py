"""Events, conditional answers and draws, against enumeration and closed forms."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from joint_truth import named, simulate
from scipy import stats

from skcopula import JointClassifier, JointRegressor

KINDS = ["probit", "negative_binomial", "hurdle_log_normal"]


@cache
def fitted(copula="gaussian"):
    X, y = simulate(KINDS, 600, np.random.default_rng(0), rho=0.6)
    settings = {"copula": "student", "df": 4} if copula == "student" else {}
    return JointRegressor(named(KINDS), **settings).fit(X, y), X[:3], y[:3]


def test_normal_outcomes_have_the_textbook_conditional(rng):
    X, y = simulate(["normal", "normal"], 300, rng)
    model = JointRegressor("normal").fit(X, y)
    scale_u, scale_v, rho = model.summary().estimate.iloc[[3, 7, 8]]
    means = model.predict(X)
    mean, sd = (
        means[:, 1] + rho * scale_v / scale_u * (y.u - means[:, 0]),
        scale_v * np.sqrt(1 - rho**2),
    )
    np.testing.assert_allclose(
        model.predict(X, given=y[["u"]]), np.column_stack([y.u, mean]), atol=1e-8
    )
    upper = model.predict_interval(X, 0.8, given={"u": y.u})[1][:, 1]
    np.testing.assert_allclose(upper, stats.norm.ppf(0.9, mean, sd), atol=1e-8)
    chances = model.predict_event(X, {"v": (1, 2)}, given=y.assign(v=np.nan).to_numpy())
    np.testing.assert_allclose(chances, np.diff(stats.norm.cdf([[1], [2]], mean, sd), axis=0)[0])
    covariance = np.outer([scale_u, scale_v], [scale_u, scale_v]) * model.correlation_
    expected = stats.multivariate_normal(cov=covariance).logpdf(y - means)
    np.testing.assert_allclose(model.score_samples(X, y), expected)
    # Heckman's correction: the inverse Mills ratio.
    mills = stats.norm.pdf(means[:, 0] / scale_u) / stats.norm.cdf(means[:, 0] / scale_u)
    expected = means + np.outer(mills, [scale_u, rho * scale_v])
    np.testing.assert_allclose(model.predict(X, given={"u": (0, None)}), expected, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("copula", ["gaussian", "student"])
def test_answers_agree_with_filtered_draws(copula):
    model, X, _ = fitted(copula)
    draws = model.sample_y(X, 100_000, random_state=0)
    u, v, w = draws.transpose(1, 0, 2)
    np.testing.assert_allclose(model.predict(X), draws.mean(axis=2), rtol=0.03)
    event = {"u": 1, "v": {0, 2, 3}, "w": (0.5, None)}
    is_met = (u == 1) & np.isin(v, [0, 2, 3]) & (w >= 0.5)
    np.testing.assert_allclose(model.predict_event(X, event), is_met.mean(axis=1), atol=0.005)
    given, kept = {"u": 1, "v": (1, None)}, (u == 1) & (v >= 1)
    expected = np.array([row[:, mask].mean(axis=1) for row, mask in zip(draws, kept, strict=True)])
    np.testing.assert_allclose(model.predict(X, given), expected, rtol=0.04)
    np.testing.assert_allclose(model.sample_y(X, 20_000, 0, given).mean(axis=2), expected, 0.06)
    expected = [np.quantile(row[mask], 0.9) for row, mask in zip(w, kept, strict=True)]
    np.testing.assert_allclose(model.predict_quantiles(X, [0.9], given)[:, 2, 0], expected, 0.04)
    expected = (is_met & kept).sum(axis=1) / kept.sum(axis=1)
    np.testing.assert_allclose(model.predict_event(X, event, given), expected, atol=0.01)


def test_the_likelihood_sums_to_the_margins_and_gives_the_conditional_mean():
    model, X, _ = fitted()
    y = pd.DataFrame(product([0, 1], range(150), [np.nan]), columns=[*"uvw"])
    rows = X.iloc[[0] * len(y)].reset_index(drop=True)
    p = np.exp(model.score_samples(rows, y)).reshape(2, -1)
    assert p.sum() == pytest.approx(1)
    assert p[1].sum() == pytest.approx(model.predict(X)[0, 0])
    assert p[1] @ np.arange(150) / p[1].sum() == pytest.approx(
        model.predict(X, {"u": 1})[0, 1], 1e-4
    )


def test_the_conditional_mean_of_a_long_tailed_count(rng):
    X, y = simulate(["normal", "log_normal"], 500, rng)
    model = JointRegressor({"v": "negative_binomial"}).fit(X, y.assign(v=(y.v**2 * 30).round()))
    grid = pd.DataFrame({"u": 2.0, "v": np.arange(30_000)})
    p = np.exp(model.score_samples(X.iloc[[0] * len(grid)].reset_index(drop=True), grid))
    assert model.predict(X[:1], {"u": 2.0})[0, 1] == pytest.approx(p @ grid.v / p.sum(), rel=1e-3)


def test_a_known_value_decides_an_event():
    model, X, _ = fitted()
    given = {"w": [0.0, 2.0, 5.0]}
    assert model.predict_event(X, {"w": (1, 3)}, given).tolist() == pytest.approx([0, 1, 0])
    assert model.predict_event(X, {"w": (2, None)}, given).tolist() == pytest.approx([0, 1, 1])
    assert model.predict_event(X, {"v": (0.2, 0.8)}).tolist() == [0, 0, 0]


def test_draws_do_not_depend_on_the_batch():
    model, X, _ = fitted()
    draws = model.sample_y(X, 50, random_state=1)
    np.testing.assert_allclose(model.sample_y(X[::-1], 50, random_state=1)[::-1], draws)
    assert not np.array_equal(*model.sample_y(X.iloc[[0, 0]], 50, random_state=1))


@pytest.mark.parametrize("given", [None, {"w": 1}])
def test_the_likeliest_set_of_labels(given, rng):
    X, y = simulate(["probit"] * 6, 500, rng, rho=0.7)
    model, X = JointClassifier().fit(X, y), X[:15]
    sets = np.array(list(product([0.0, 1.0], repeat=6)))
    sets = sets[sets[:, 2] == 1] if given else sets
    scores = np.transpose([model.score_samples(X, np.tile(row, (15, 1))) for row in sets])
    np.testing.assert_array_equal(model.predict(X, given), sets[scores.argmax(axis=1)])
    chances = model.predict_proba(X, given)
    p = np.exp(scores)
    np.testing.assert_allclose(chances, p @ sets / p.sum(axis=1, keepdims=True), atol=2e-3)
    assert (model.predict(X, given) != (chances > 0.5)).any()


def test_labels_come_back_as_they_were_given(rng):
    X, y = simulate(["probit"] * 2, 200, rng)
    words = y.map({0: "no", 1: "yes"}.get)
    model = JointClassifier().fit(X, words)
    expected = JointClassifier().fit(X, y == 1)
    np.testing.assert_array_equal(model.predict(X) == "yes", expected.predict(X))
    assert [list(levels) for levels in model.classes_] == [["no", "yes"]] * 2
    np.testing.assert_allclose(
        model.predict_event(X, {"u": "yes"}), expected.predict_proba(X)[:, 0]
    )
    assert model.score(X, words[["v", "u"]]) == pytest.approx(expected.score(X, y))


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"w": 2.5}, "2.5 for 'w', which has probability 0"),
        ({"u": 2}, "2 for 'u', which has probability 0"),
        ({"v": (3, 1)}, "lower end first"),
        ({"v": [1, 3]}, "a set of values, or a tuple"),
        ({"v": np.nan}, "Give a value"),
        ({"u": {0, 1}, "v": set(range(6000))}, "12,000 combinations"),
        ({"x": 1}, "outcome 'x', which does not exist"),
    ],
)
def test_bad_events(event, message):
    model, X, _ = fitted()
    with pytest.raises(ValueError, match=message):
        model.predict_event(X, event)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"v": -1}, "-1 for 'v', which has probability 0"),
        ({"v": (0.2, 0.8)}, "'v' between 0.2 and 0.8"),
        ({"v": [1, 2]}, "2 rows"),
        (np.ones((3, 2)), "2 columns without labels"),
    ],
)
def test_bad_conditions(given, message):
    model, X, _ = fitted()
    with pytest.raises(ValueError, match=message):
        model.predict(X, given)
