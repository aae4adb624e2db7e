"""Answers keep to what a column plainly is, and to what the fit has seen."""

import numpy as np
import ordinary
import pandas as pd
import pytest
from scipy import sparse

from skcopula import (
    CensoredCopulaGraphicalModelCV,
    CopulaImputer,
    CopulaRegressor,
    GaussianCopulaDensity,
    SarmanovDensity,
)
from skcopula.exceptions import ExtrapolationWarning

# From a normal score to a column, with the column's limits and decimals.
COLUMNS = {
    "share": (lambda z: (1 / (1 + np.exp(-2 * z))).round(4), 0, 1, 4),
    "percentage": (lambda z: (100 / (1 + np.exp(-z - 2))).round(1), 0, 100, 1),
    "whole percentage": (lambda z: (100 / (1 + np.exp(-z - 2))).round(), 0, 100, 0),
    "price": (lambda z: np.abs(7 + 3 * z).round(2), 0, np.inf, 2),
    "debt": (lambda z: -np.exp(z).round(2), -np.inf, 0, 2),
    "top code": (lambda z: np.minimum(250 + 40 * z, 300).round(1), 0, 300, 1),
    "capped count": (lambda z: np.minimum(np.exp(4 + z), 150).round(), 0, 150, 0),
    "minimum fee": (lambda z: np.maximum(np.exp(2 + z), 4.99).round(2), 4.99, np.inf, 2),
    "never as -1": (lambda z: np.where(z < -0.5, -1, np.exp(3 + z).round(2)), -1, np.inf, 2),
    "count or -9": (lambda z: np.where(z < -1, -9, np.exp(4 + z).round()), -9, np.inf, 0),
    "heavy count": (lambda z: np.exp(3 + 2 * z).round(), 0, np.inf, 0),
}


@pytest.mark.parametrize("name", COLUMNS)
def test_answers_keep_limits_pile_ups_and_decimals(rng, name):
    shape, low, high, decimals = COLUMNS[name]
    z = rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 1000)
    X, holed = np.column_stack([shape(z[:, 0]), z[:, 1]]), z * [np.nan, 1]
    model, imputer = GaussianCopulaDensity().fit(X), CopulaImputer(random_state=0).fit(X)
    draws = model.sample(50_000, random_state=0)[:, 0]
    fills = [imputer.set_params(strategy=how).transform(holed) for how in ("median", "sample")]
    fills += [*imputer.predict_interval(holed, 0.999), model.sample(500, given={1: 3.0})]
    values = np.concatenate([draws, *(fill[:, 0] for fill in fills)])
    assert low <= values.min() <= values.max() <= high
    beyond = np.maximum(values - X[:, 0].max(), X[:, 0].min() - values)
    assert beyond.max() <= 2 * np.ptp(X[:, 0]) + 10.0**-decimals / 2
    np.testing.assert_array_equal(values, values.round(decimals))
    for end in low, high:
        assert np.mean(draws == end) == pytest.approx(np.mean(X[:, 0] == end), abs=0.015)
    outside = np.clip([[low - 1, 0], [high + 1, 0], [1e9, 0], [-1e9, 0]], -1e9, 1e9)
    assert np.isfinite(model.score_samples(outside)).all()


@pytest.mark.parametrize(
    ("name", "label", "high"),
    [
        ("wooldridge/charity", "propresp", 1),
        ("carData/UN", "pctUrban", 100),
        ("ISLR/Carseats", "Sales", 50),
        ("wooldridge/k401k", "totelg", 220_000),
    ],
)
def test_real_columns_keep_their_range(name, label, high):
    X = ordinary.load(name)[[label]]
    model = GaussianCopulaDensity().fit(X)
    assert model.sample(20_000, random_state=0)[label].between(0, high).all()
    assert np.isfinite(model.predict(X[:3])).all()


def test_cents_survive_single_precision(rng):
    prices = rng.lognormal(8, 1, (2000, 1)).round(2).astype(np.float32).astype(float)
    draws = GaussianCopulaDensity().fit(prices).sample(2000, random_state=0)
    np.testing.assert_array_equal(draws, draws.round(2))


def test_a_chosen_margin_is_neither_limited_nor_rounded(rng):
    model = GaussianCopulaDensity(margins="normal").fit(rng.exponential(size=(300, 1)).round(2))
    draws = model.sample(300, random_state=0)
    assert draws.min() < 0
    assert (draws != draws.round(2)).all()


@pytest.mark.parametrize("decimals", [0, 9])
def test_far_predictions_warn_and_stay_near_the_data(rng, decimals):
    X = pd.DataFrame({"x": rng.uniform(0, 100, 500)})
    model = CopulaRegressor().fit(X, (3 * X.x + rng.normal(0, 5, 500)).round(decimals))
    assert model.predict(pd.DataFrame({"x": [50, 101]})) == pytest.approx([150, 303], rel=0.1)
    for far in 150, 1e6:
        with pytest.warns(ExtrapolationWarning, match=f"'x' holds {far:.0f}, but ran from"):
            assert 290 < model.predict(pd.DataFrame({"x": [far]}))[0] < 450


def test_far_values_are_named_on_both_sides(rng):
    model = GaussianCopulaDensity().fit(rng.uniform(10, 20, (300, 2)))
    with pytest.warns(ExtrapolationWarning, match="holds -500 and 960, but"):
        model.predict([[960, 15], [-400, 15], [-500, 15], [700, 15]], 1)


def test_chosen_margins_extrapolate_with_a_warning(rng):
    x = rng.normal(size=(500, 1))
    model = CopulaRegressor(GaussianCopulaDensity(margins="normal"))
    model.fit(x, 3 * x[:, 0] + rng.normal(0, 0.1, 500))
    with pytest.warns(ExtrapolationWarning, match="shape of the margins"):
        assert model.predict([[20]]) == pytest.approx(60, rel=0.01)


def test_far_and_reversed_conditions(rng):
    model = GaussianCopulaDensity().fit(rng.uniform(10, 99, (300, 2)))
    for condition in 1e7, 101, (500, None), (None, 1e-3):
        with pytest.warns(ExtrapolationWarning, match="Column 0 is given"):
            assert 0 <= model.sample(given={0: condition})[0, 1] <= 100
    model.sample(given={0: (-1e7, 1e7), 1: (50, 1e7)})  # a warning would raise
    with pytest.raises(ValueError, match="lower end first"):
        model.sample(given={0: (50, 30)})


def test_a_cell_does_not_warn_in_its_own_prediction(rng):
    model = GaussianCopulaDensity().fit(rng.normal(size=(200, 2)))
    assert model.predict([[1e9, 0]], 0) == model.predict([[0, 0]], 0)


def test_seeded_draws_are_the_same_alone_as_in_a_batch(rng):
    z = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 3000)
    imputer, holed = CopulaImputer(strategy="sample", random_state=0).fit(z), z[:300] * [1, np.nan]
    alone = np.vstack([imputer.transform([row]) for row in holed])
    np.testing.assert_array_equal(alone, imputer.transform(holed))
    for draws in alone, imputer.transform(np.repeat(holed[:1], 300, axis=0)):
        residuals = draws[:, 1] - 0.6 * draws[:, 0]
        assert (residuals.mean(), residuals.std()) == pytest.approx((0, 0.8), abs=0.15)


@pytest.mark.parametrize(
    "model",
    [
        GaussianCopulaDensity(),
        CopulaImputer(),
        CopulaRegressor(),
        CensoredCopulaGraphicalModelCV(),
        SarmanovDensity(),
    ],
    ids=repr,
)
@pytest.mark.parametrize("form", [np.asarray, pd.DataFrame, sparse.csr_array, np.ndarray.tolist])
def test_a_table_too_wide_is_refused(model, form):
    with pytest.raises(ValueError, match=r"60,000 columns.*up to 5,000"):
        model.fit(form(np.eye(10, 60_000)), np.arange(10.0))
