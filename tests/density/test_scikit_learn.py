import pickle

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse, stats
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from skcopula import (
    CensoredCopulaGraphicalModel,
    CensoredCopulaGraphicalModelCV,
    CopulaClassifier,
    CopulaImputer,
    CopulaRegressor,
    GaussianCopulaDensity,
    GaussianCopulaMixture,
    MultipleImputer,
    SarmanovDensity,
    StudentCopulaDensity,
)
from skcopula.datasets import load_bacon_and_eggs, make_mixed_data
from skcopula.exceptions import DataWarning, ExtrapolationWarning
from skcopula.margins import BetaBinomial, Normal


def expected_failures(estimator):
    reason = "predictions have a column for each feature"
    names = ["check_estimator_sparse_array", "check_estimator_sparse_matrix"]
    return dict.fromkeys(names, reason) if hasattr(estimator, "score_samples") else {}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skcopula.exceptions.DataWarning")
@parametrize_with_checks(
    [
        GaussianCopulaDensity(),
        GaussianCopulaMixture(),
        CopulaImputer(),
        CopulaImputer(strategy="median"),
        MultipleImputer(n_imputations=1),
        StudentCopulaDensity(df=8),
        CensoredCopulaGraphicalModel(),
        CensoredCopulaGraphicalModelCV(alphas=2),
        CopulaClassifier(),
        CopulaRegressor(),
        SarmanovDensity(),
    ],
    expected_failed_checks=expected_failures,
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.fixture(scope="module")
def X():
    return make_mixed_data(400, 10, missing=0.1, random_state=0)


def answers(model, X):
    return np.column_stack(
        [model.score_samples(X), model.predict(X), model.predict_proba(X), model.transform(X)]
    )


@pytest.mark.slow
@pytest.mark.parametrize("container", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array])
def test_sparse_equals_dense(X, container):
    dense = X.to_numpy()[:100]
    model, expected = (
        GaussianCopulaDensity().fit(container(dense)),
        GaussianCopulaDensity().fit(dense),
    )
    np.testing.assert_array_equal(answers(model, container(dense)), answers(expected, dense))


@pytest.mark.parametrize("method", ["pairwise", "full_ml"])
def test_weights_equal_repeats_in_any_row_order(rng, X, method):
    X, weights = X.iloc[:, :4], rng.integers(0, 4, len(X))
    repeated = X.loc[X.index.repeat(weights)].sample(frac=1, random_state=0)
    model = GaussianCopulaDensity(method=method).fit(X, sample_weight=weights)
    expected = GaussianCopulaDensity(method=method).fit(repeated)
    np.testing.assert_allclose(model.summary(), expected.summary(), atol=1e-6)
    assert model.score(X, sample_weight=weights) == pytest.approx(expected.score(repeated))


def test_shares_as_weights_warn(X):
    with pytest.warns(DataWarning, match="sample_weight sums to 1"):
        GaussianCopulaDensity().fit(X, sample_weight=np.full(len(X), 1 / len(X)))


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_results_depend_on_neither_workers_nor_other_rows(X, backend):
    serial = GaussianCopulaDensity(random_state=0).fit(X)
    with joblib.parallel_config(backend=backend):
        parallel = GaussianCopulaDensity(random_state=0, n_jobs=2).fit(X)
        found, draws = (
            answers(parallel, X),
            parallel.sample(2000, given={"visits": (2, 5), "rating": 1}),
        )
    np.testing.assert_array_equal(found, answers(serial, X))
    np.testing.assert_allclose(found[:20:-7], answers(serial, X[:20:-7]), rtol=1e-12)
    pd.testing.assert_frame_equal(draws, serial.sample(2000, given={"visits": (2, 5), "rating": 1}))


def test_input_is_not_modified_and_pickles_predict_alike(X):
    before = X.copy()
    model = GaussianCopulaDensity().fit(X)
    np.testing.assert_array_equal(
        answers(pickle.loads(pickle.dumps(model)), X[:30]), answers(model, X[:30])
    )
    pd.testing.assert_frame_equal(X, before)


def test_verbose_shows_progress(X, capsys):
    GaussianCopulaDensity(verbose=1, n_jobs=2).fit(X)
    assert "pairs: 100%" in capsys.readouterr().err


@pytest.mark.parametrize("estimator", [GaussianCopulaDensity, CopulaImputer])
@pytest.mark.parametrize(("output", "kind"), [("pandas", pd.DataFrame), ("polars", pl.DataFrame)])
def test_set_output(X, estimator, output, kind):
    result = estimator().set_output(transform=output).fit_transform(X)
    assert isinstance(result, kind)
    assert list(result.columns) == list(X)


def test_samples_keep_names_and_dtypes():
    X = make_mixed_data(200, random_state=0).astype(
        {"visits": "uint8", "member": bool, "age": "float32"}
    )
    model = GaussianCopulaDensity(random_state=0).fit(X)
    assert model.sample(5).dtypes.equals(X.dtypes)
    pd.testing.assert_frame_equal(model.sample(5), model.sample(5, random_state=0))
    with pytest.warns(ExtrapolationWarning):
        assert model.sample(given={"visits": 300}).visits[0] == 300  # widened, not wrapped around
    assert isinstance(GaussianCopulaDensity().fit(X.to_numpy(float)).sample(), np.ndarray)


def test_grid_search_over_margins_and_shrinkage():
    grid = {"margins": ["poisson", "normal", BetaBinomial(4)], "shrinkage": [0, 1]}
    search = GridSearchCV(GaussianCopulaDensity(), grid).fit(load_bacon_and_eggs())
    assert search.best_params_ == {"margins": grid["margins"][2], "shrinkage": 0}


def test_imputer_in_a_pipeline(X):
    y = make_mixed_data(400, 10, random_state=0).member
    pipeline = make_pipeline(CopulaImputer(), LogisticRegression(max_iter=2000))
    assert cross_val_score(pipeline, X.drop(columns="member"), y, scoring="roc_auc").mean() > 0.7


def test_assigning_to_fitted_parameters_changes_the_answers(rng):
    X, matrix = rng.normal(size=(50, 2)), np.array([[1, 0.7], [0.7, 1]])
    model = StudentCopulaDensity(df=3).fit(X)
    model.margins_, model.correlation_, model.df_ = [Normal(1, 2), Normal(0, 1)], matrix, np.inf
    truth = stats.multivariate_normal([1, 0], matrix * np.outer([2, 1], [2, 1]))
    np.testing.assert_allclose(model.score_samples(X), truth.logpdf(X), atol=1e-3)
