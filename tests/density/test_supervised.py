import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats
from sklearn.metrics import log_loss

from skcopula import (
    CensoredCopulaGraphicalModel,
    CopulaClassifier,
    CopulaRegressor,
    GaussianCopulaDensity,
    StudentCopulaDensity,
)
from skcopula.datasets import load_penguins, make_mixed_data
from skcopula.exceptions import DataWarning


@pytest.mark.parametrize(
    "density",
    [
        None,
        GaussianCopulaDensity(margins="normal", discrete=[]),
        StudentCopulaDensity(df=50),
        CensoredCopulaGraphicalModel(margins=["normal"] * 2),
    ],
)
def test_classifier_recovers_an_ordered_probit(rng, density):
    X = rng.normal(size=(4000, 2))
    labels, cuts = ["low", "mid", "high"], np.array([-0.5, 1.0])
    y = pd.Categorical.from_codes(
        np.digitize(X @ [1, -0.5] + rng.normal(size=4000), cuts), labels, ordered=True
    )
    model = CopulaClassifier(density).fit(X, pd.Series(y))
    rows = np.array([[1, 0.5], [np.nan, 1], [np.nan, np.nan]])
    below = stats.norm.cdf(cuts, np.array([[0.75], [-0.5], [0]]), np.sqrt([[1], [2], [2.25]]))
    assert model.classes_.tolist() == ["high", "low", "mid"]
    np.testing.assert_allclose(
        model.predict_proba(rows), np.diff(below, prepend=0, append=1)[:, [2, 0, 1]], atol=0.03
    )


def test_classifier_nearly_matches_the_true_model_on_mixed_data():
    X, truth = make_mixed_data(3000, missing=0.2, return_truth=True, random_state=0)
    X = X.dropna(subset="member")
    result = (
        CopulaClassifier()
        .fit(X[:1500].drop(columns="member"), X.member[:1500])
        .predict_proba(X[1500:].drop(columns="member"))
    )
    assert log_loss(X.member[1500:], result) < 1.02 * log_loss(
        X.member[1500:], truth.predict_proba(X[1500:], "member")
    )


def test_text_classes_warn_under_a_density_that_needs_an_order(rng):
    model = CopulaClassifier(GaussianCopulaDensity(method="pairwise"))
    with pytest.warns(DataWarning, match="alphabetical"):
        model.fit(rng.normal(size=(30, 2)), ["red", "green", "blue"] * 10)


def test_regressor_gives_the_mean_and_quantiles_of_a_skewed_target(rng):
    X = pd.DataFrame(rng.normal(size=(5000, 2)), columns=["a", "y"])
    target = np.exp(X.a + 0.5 * rng.normal(size=5000))
    model, rows = CopulaRegressor().fit(X, target), pd.DataFrame({"a": [1, np.nan], "y": 0.0})
    np.testing.assert_allclose(model.predict(rows), np.exp([1.125, 0.625]), rtol=0.05)
    np.testing.assert_allclose(model.predict(rows, quantile=0.5), [np.e, 1], rtol=0.05)


def test_quantiles_and_intervals_of_a_regressor(rng):
    X = rng.normal(size=(4000, 2))
    y = np.exp(X[:, 0] + 0.5 * rng.normal(size=4000))
    model, X, y = CopulaRegressor().fit(X[:2000], y[:2000]), X[2000:], y[2000:]
    ratios = model.predict_quantiles(X, [0.1587, 0.5, 0.8413]) / np.exp(X[:, :1])
    np.testing.assert_allclose(np.log(np.median(ratios, axis=0)), [-0.5, 0, 0.5], atol=0.06)
    lower, upper = model.predict_interval(X, level=0.8)
    assert np.mean((lower <= y) & (y <= upper)) == pytest.approx(0.8, abs=0.03)
    with pytest.raises(ValueError, match="q must be a number between 0 and 1"):
        model.predict_quantiles(X, [10, 90])


@pytest.mark.parametrize("convert", [lambda X: X, pl.from_pandas, lambda X: X.to_numpy()])
def test_a_table_may_lack_the_columns_that_are_predicted(convert):
    X = load_penguins().dropna()
    model, asked = GaussianCopulaDensity().fit(convert(X)), ["body_mass_g", "species"]
    places = [X.columns.get_loc(name) for name in asked]
    for method, argument, names in [
        (model.predict, places, asked),
        (model.predict_proba, places[0], asked[:1]),
        (model.predict_levels, places[1], asked[1:]),
    ]:
        expected = method(convert(X.assign(**dict.fromkeys(names, np.nan))), argument)
        np.testing.assert_array_equal(method(convert(X.drop(columns=names)), argument), expected)
    with pytest.raises(ValueError, match="feature"):
        model.predict(convert(X.drop(columns=asked)), places[0])
