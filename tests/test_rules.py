"""The rules that every public estimator keeps."""

import copy
import inspect

import numpy as np
import pandas as pd
import polars as pl
import pytest
import zoo
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.exceptions import NotFittedError

import skcopula

PUBLIC = [name for name in skcopula.__all__ if inspect.isclass(getattr(skcopula, name))]
PUBLIC.remove("CustomerBaseForecaster")  # it reads a log, and keeps its customers' histories
COVARIATES = ("purchase_covariates", "covariates")
pytestmark = [
    pytest.mark.parametrize("name", PUBLIC),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]


def rows(case, which):
    return case.X.iloc[which], None if case.y is None else pd.DataFrame(case.y).iloc[which].squeeze(
        axis=1
    )


def assert_same(first, second, case, tolerance=0.0):
    some = rows(case, slice(12))
    expected = zoo.answers(second, *some)
    for method, result in zoo.answers(first, *some).items():
        np.testing.assert_allclose(result, expected[method], tolerance, tolerance, err_msg=method)


def test_signatures_and_docstrings(name):
    cls = getattr(skcopula, name)
    assert issubclass(cls, BaseEstimator)
    for place, argument in enumerate(inspect.signature(cls).parameters.values()):
        wraps = place == 0 and argument.name in ("density", "purchases", "margins")
        assert argument.kind is argument.KEYWORD_ONLY or wraps, argument.name
        assert argument.name in cls.__doc__
    for method in ("fit", "score"):
        if hasattr(cls, method):
            arguments = list(inspect.signature(getattr(cls, method)).parameters)
            assert arguments[1:3] == ["X", "y"]
            assert "sample_weight" in arguments
    for method, function in inspect.getmembers(cls, callable):
        assert method.startswith("_") or inspect.getdoc(function), method
    assert ("n_jobs" in cls().get_params()) == ("verbose" in cls().get_params())


def test_unfitted_use_and_bad_input(name):
    case = zoo.cases()[name]
    methods = "predict", "transform", "impute", "sample"
    method = next(m for m in methods if hasattr(case.estimator, m))
    with pytest.raises(NotFittedError):
        getattr(clone(case.estimator), method)(case.X)
    label = next((c for c in ("frequency", "age") if c in case.X), case.X.columns[1])
    X = case.X.astype({label: float})
    X.loc[X.index[3], label] = np.inf
    with pytest.raises(ValueError, match=f"{label}.*inf"):
        getattr(clone(case.estimator).fit(X, case.y), method)(X)


def test_a_failed_refit_leaves_no_model(name):
    case, model = zoo.cases()[name], copy.deepcopy(zoo.fitted(name))
    with pytest.raises(ValueError, match="sample_weight"):
        model.fit(case.X, case.y, sample_weight=-np.ones(len(case.X)))
    assert vars(model).keys() == vars(clone(model)).keys()
    with pytest.raises(NotFittedError):
        zoo.answers(model, *rows(case, slice(3)))


@pytest.mark.slow
def test_input_and_settings_are_left_alone_and_no_rows_are_kept(name):
    case = zoo.cases()[name]
    X, model = copy.deepcopy(case.X), clone(case.estimator)
    settings = model.get_params()
    zoo.answers(model.fit(X, case.y), X[:5], rows(case, slice(5))[1])
    pd.testing.assert_frame_equal(X, case.X)
    assert all(value is settings[key] for key, value in model.get_params().items())
    todo = [value for key, value in vars(model).items() if key not in settings]
    while todo:
        value = todo.pop()
        assert not isinstance(value, pd.DataFrame | pd.Series)
        # A synthesizer needs the hashes of unique rows to refuse copies of them.
        if isinstance(value, np.ndarray | list) and getattr(value, "dtype", None) != np.uint64:
            assert len(value) != len(X)
        if isinstance(value, dict | list | tuple):
            todo += value.values() if isinstance(value, dict) else value
        elif type(value).__module__.startswith("skcopula"):
            todo += vars(value).values()


@pytest.mark.slow
def test_polars_gives_the_same_model(name):
    case = zoo.cases()[name]
    assert_same(case._replace(X=pl.from_pandas(case.X)).fit(), zoo.fitted(name), case, 1e-9)


@pytest.mark.slow
def test_weights_are_repeats(name, rng):
    case = zoo.cases()[name]
    weights = rng.integers(0, 4, len(case.X))
    repeats = np.repeat(np.arange(weights.size), weights)
    estimators = clone(case.estimator), clone(case.estimator)
    if name.endswith("CV"):  # folds follow the rows, so both must get the same ones
        for estimator, index in zip(estimators, (np.arange(weights.size), repeats), strict=True):
            estimator.set_params(cv=[(np.flatnonzero(index < 200), np.flatnonzero(index >= 200))])
    weighted = estimators[0].fit(case.X, case.y, sample_weight=weights)
    assert_same(weighted, estimators[1].fit(*rows(case, repeats)), case, 1e-6)
    if hasattr(weighted, "score"):
        expected = weighted.score(*rows(case, repeats[repeats < 60]))
        result = weighted.score(*rows(case, slice(60)), sample_weight=weights[:60])
        assert result == pytest.approx(expected)


@pytest.mark.slow
def test_row_order_batches_and_jobs_change_nothing(name, rng):
    case, model = zoo.cases()[name], zoo.fitted(name)
    if not name.endswith("CV"):
        X, y = rows(case, rng.permutation(len(case.X)))
        assert_same(case._replace(X=X, y=y).fit(), model, case, 1e-6)
    if "n_jobs" in model.get_params():
        assert_same(case.fit(n_jobs=2), model, case)
    alone = zoo.answers(model, *rows(case, [7]))
    for method, together in zoo.answers(model, *rows(case, slice(12))).items():
        np.testing.assert_allclose(alone[method][0], together[7], 1e-10, 1e-12, err_msg=method)


@pytest.mark.slow
def test_outputs(name):
    case, model = zoo.cases()[name], copy.deepcopy(zoo.fitted(name))
    X, y = rows(case, slice(12))
    for method in {"predict", "predict_proba"} & set(zoo.answers(model, X, y)):
        assert type(getattr(model, method)(X)) is np.ndarray
    if hasattr(model, "predict_proba"):
        chances = model.predict_proba(X)
        assert ((chances >= 0) & (chances <= 1)).all()
        has_one_label = is_classifier(model) and np.ndim(y) == 1
        assert not has_one_label or chances.sum(axis=1) == pytest.approx(1)
    if hasattr(model, "score_samples"):
        assert model.score(X, y) == pytest.approx(zoo.answers(model, X, y)["score_samples"].mean())
    if hasattr(model, "transform"):
        assert type(model.transform(X)) is np.ndarray
        frame = model.set_output(transform="pandas").transform(X)
        assert list(frame) == list(model.get_feature_names_out())
        assert frame.index.equals(X.index)
    if hasattr(model, "summary"):
        table = model.summary()
        assert list(table)[:4] == ["estimate", "std_error", "lower", "upper"]
        assert not (table.lower > table.upper).any()
    if hasattr(model, "sample"):
        given = {"X": X[:1]} if any(map(model.get_params().get, COVARIATES)) else {}
        assert len(model.sample(**given)) == 1
        pd.testing.assert_frame_equal(model.sample(**given), model.sample(random_state=0, **given))
