"""Margins that are scikit-learn estimators."""

import numpy as np
import pandas as pd
import pytest
from joint_truth import simulate
from sklearn.compose import make_column_transformer
from sklearn.ensemble import ExtraTreesRegressor, RandomForestClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeClassifier
from sklearn.model_selection import TimeSeriesSplit
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from skcopula import JointClassifier, JointRegressor
from skcopula.exceptions import DataWarning, IdentificationWarning


@pytest.mark.slow
def test_a_forest_that_interpolates_still_covers_and_finds_the_correlation(rng):
    X = rng.normal(size=(8000, 3))
    noise = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 8000)
    y = np.sin(2 * X[:, :1]) + noise * np.column_stack([np.exp(0.6 * X[:, 1]), np.ones(8000)])
    model = JointRegressor(ExtraTreesRegressor(30), random_state=0).fit(X[:3000], y[:3000])
    X, y = X[3000:], y[3000:]
    lower, upper = model.predict_interval(X)
    is_covered = (lower <= y) & (y <= upper)
    assert is_covered.mean(axis=0) == pytest.approx([0.9, 0.9], abs=0.02)
    for rows in (X[:, 1] < -1, X[:, 1] > 1):  # a constant scale covers 100% and 60% of these
        assert is_covered[rows, 0].mean() == pytest.approx(0.9, abs=0.05)
    assert model.correlation_[0, 1] == pytest.approx(0.6, abs=0.07)
    np.testing.assert_array_equal(model.predict(X)[:, 0], model.margins_[0].predict(X))


@pytest.mark.parametrize(
    "classifier",
    [RandomForestClassifier(10), LogisticRegression(class_weight={0: 1, 1: 9}), RidgeClassifier()],
    ids=["forest", "biased", "no probabilities"],
)
def test_class_probabilities_are_calibrated(classifier, rng):
    X, y = simulate(["logit", "logit"], 4000, rng)
    train, test = (X[:1500], y[:1500]), (X[1500:], y[1500:])
    model = JointClassifier(classifier, random_state=0).fit(*train)
    assert model.score(*test) > JointClassifier("logit").fit(*train).score(*test) - 0.06
    assert model.predict_proba(test[0]).mean() == pytest.approx(test[1].mean(axis=None), abs=0.03)
    assert model.correlation_[0, 1] == pytest.approx(0.5, abs=0.12)


def test_counts_amounts_and_levels_keep_their_support(rng):
    X, y = simulate(["negative_binomial", "hurdle_gamma", "ordered_probit"], 1500, rng)
    margins = {"u": LinearRegression(), "v": LinearRegression(), "w": LogisticRegression()}
    model = JointRegressor(margins).fit(X, y)
    draws = model.sample_y(X, 5, random_state=0)
    assert (draws >= 0).all()
    assert (draws[:, [0, 2]] % 1 == 0).all()
    assert (draws == 0).mean(axis=(0, 2)) == pytest.approx((y == 0).mean().tolist(), abs=0.03)
    assert model.score(X, y) > JointRegressor(covariates=[]).fit(X, y).score(X, y) + 0.2


@pytest.mark.parametrize("method", ["two_stage", "ml"])
def test_what_is_not_valid_is_named(method, rng):
    X, y = simulate(["normal", "probit", "poisson"], 400, rng)
    model = JointRegressor({"u": LinearRegression()}, method=method).fit(X, y)
    with pytest.warns(DataWarning, match=r"\['u'\] are scikit-learn estimators"):
        table = model.summary()
    assert table.index[table.lower.isna()].tolist() == ["correlation: u, v", "correlation: u, w"]
    assert list(model.coef_) == ["v", "w"]
    with pytest.warns(DataWarning, match="effects have no standard errors"):
        effects = model.average_effect(X, "a", (0, 1))
    assert effects.std_error.isna().tolist() == [True, False, False]
    assert effects.estimate["u"] == pytest.approx(LinearRegression().fit(X, y.u).coef_[0])
    assert np.isnan(model.aic_)


def test_a_pipeline_gets_columns_or_features_as_it_needs_and_the_weights(rng):
    X, y = simulate(["normal"], 300, rng)
    X["b"], weights = np.where(X.b, "web", "shop"), rng.uniform(0.5, 2, 300)
    encoder = make_column_transformer((OneHotEncoder(drop="first"), ["b"]), remainder="passthrough")
    expected = JointRegressor("normal").fit(X, y, weights).predict(X)
    for first in (encoder, StandardScaler()):
        model = JointRegressor(make_pipeline(first, LinearRegression())).fit(X, y, weights)
        np.testing.assert_allclose(model.predict(X), expected, atol=1e-7)
    with pytest.raises(ValueError, match="KNeighborsRegressor takes no sample_weight"):
        JointRegressor(KNeighborsRegressor()).fit(X, y, weights)


def test_folds_keep_clusters_whole(rng):
    X, y = simulate(["normal"], 150, rng)
    X, y, groups = pd.concat([X] * 4), pd.concat([y] * 4), np.tile(np.arange(150), 4)
    model = JointRegressor(KNeighborsRegressor(1)).fit(X, y, groups=groups)
    lower, upper = model.predict_interval(X)
    assert np.median(upper - lower) > 5  # the noise alone gives 4.9; a row's copies would give 0


def test_no_answer_is_negative_if_no_outcome_was(rng):
    X, y = simulate(["normal"], 500, rng)
    model = JointRegressor(LinearRegression()).fit(X, y - y.min())
    assert model.predict(X.assign(a=-50)).max() == model.sample_y(X.assign(a=-50)).min() == 0


def test_a_label_that_one_row_has_or_none(rng):
    X, y = simulate(["probit"], 100, rng)
    y = y.assign(rare=1.0 * (y.index == 3), never=0.0)
    with pytest.warns(IdentificationWarning) as caught:
        model = JointClassifier(LogisticRegression()).fit(X, y)
    assert "'never' is always 0" in str(caught[0].message)
    assert (model.predict_proba(X)[:, 1:].mean(axis=0) < 0.03).all()


def test_bad_estimators_and_folds(rng):
    X, y = simulate(["probit", "normal"], 200, rng)
    with pytest.raises(TypeError, match="margin of 'u' is StandardScaler"):
        JointRegressor(StandardScaler()).fit(X, y)
    with pytest.raises(ValueError, match="'v' has 200 values, and a classifier"):
        JointRegressor(LogisticRegression()).fit(X, y)
    with pytest.raises(ValueError, match="every row exactly once"):
        JointRegressor(LinearRegression(), cv=TimeSeriesSplit()).fit(X, y)
    selected = JointRegressor({"v": LinearRegression()}, observed_if={"v": "u"})
    with pytest.raises(ValueError, match="cannot be corrected for selection"):
        selected.fit(X, y.assign(v=y.v.where(y.u == 1)))
