import numpy as np
import polars as pl
import pytest
from joint_truth import simulate
from scipy import sparse
from sklearn import config_context
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from skcopula import CopulaImputer, JointClassifier, JointRegressor


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")  # their tables are tiny, and often separable
@parametrize_with_checks(
    [
        JointRegressor(),
        JointClassifier(),
        JointRegressor(Ridge()),
        JointClassifier(LogisticRegression()),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_a_search_over_a_pipeline_finds_the_true_model(rng):
    X, y = simulate(["probit", "poisson"], 600, rng)
    X.loc[::9, "a"] = np.nan
    pipeline = make_pipeline(CopulaImputer().set_output(transform="pandas"), JointRegressor())
    grid = {
        "jointregressor__copula": ["independence", "gaussian"],
        "jointregressor__covariates": ["1", "a + b"],
    }
    assert [*GridSearchCV(pipeline, grid, cv=2).fit(X, y).best_params_.values()] == [
        "gaussian",
        "a + b",
    ]


def test_a_search_reaches_the_margins_parameters(rng):
    search = GridSearchCV(JointRegressor(Ridge()), {"margins__alpha": [1e6, 1]}, cv=2)
    assert search.fit(*simulate(["normal"] * 2, 400, rng)).best_params_ == {"margins__alpha": 1}


@pytest.mark.parametrize("n_labels", [2, 3])
def test_multi_label_scorers(n_labels, rng):
    X, y = simulate(["probit"] * n_labels, 400, rng)
    chances = cross_val_predict(JointClassifier(), X, y, method="predict_proba", cv=2)
    assert chances.shape == y.shape
    assert cross_val_score(JointClassifier(), X, y, scoring="roc_auc", cv=2).min() > 0.6
    assert cross_val_score(JointClassifier(), X, y, scoring="f1_macro", cv=2).min() > 0.6


def test_groups_are_routed(rng):
    X, y = simulate(["probit", "normal"], 400, rng)
    groups = np.arange(400) // 4
    with config_context(enable_metadata_routing=True):
        model = JointRegressor().set_fit_request(groups=True)
        search = GridSearchCV(model, {"l2": [0.0]}, cv=GroupKFold(2)).fit(X, y, groups=groups)
    expected = JointRegressor().fit(X, y, groups=groups).summary()
    np.testing.assert_array_equal(search.best_estimator_.summary(), expected)


@pytest.mark.parametrize("convert", [pl.from_pandas, np.asarray, sparse.csr_array])
def test_containers(convert, rng):
    X, y = simulate(["probit", "poisson"], 200, rng)
    model, expected = JointRegressor().fit(convert(X), convert(y)), JointRegressor().fit(X, y)
    np.testing.assert_allclose(model.summary(), expected.summary())
    assert model.score(convert(X), convert(y)) == pytest.approx(expected.score(X, y))
