"""Labels are matched by label or refused, by every function that takes them."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest

from skcopula import (
    BGNBDRegressor,
    BundleValuationCopula,
    GaussianCopulaDensity,
    RandomInterceptRegressor,
)
from skcopula._reading.labels import find_column, find_columns, match_labels
from skcopula.clv import summarize_transactions
from skcopula.exceptions import DataWarning
from skcopula.margins import Poisson, Uniform
from skcopula.media import plan_schedule
from skcopula.metrics import relative_error_in_reach


@pytest.mark.parametrize(
    ("label", "key"),
    [
        ("101", 101),
        (101, "101"),
        (101, "101.0"),
        ("101", np.float64(101)),
        ("Customer ID", "customer_id"),
        (" CustomerID\u00a0", "customer id"),
        ('\ufeff"date"', "date"),
        ("\xef\xbb\xbfdate", "date"),
    ],
)
def test_near_misses_match(label, key):
    assert find_column(["other", label], key, "date") == 1


def test_what_does_not_match():
    assert match_labels(["Tea", "tea"], ["TEA"]) == [None]
    assert match_labels(["tea"], ["Tea", "tea"]) == [None, 0]
    assert match_labels(["1_23", 1], ["12_3", True]) == [None, None]
    for labels, key, hint in [
        (["income", "age"], "incme", "Did you mean 'income'"),
        (["Tea", "tea"], "TEA", "'Tea' or 'tea'"),
        (["00123", "x"], 123, "Did you mean '00123'"),
        (["Sales", "Unnamed: 1"], "id", "skiprows"),
    ]:
        with pytest.raises(ValueError, match=hint):
            find_column(labels, key, "items")


def test_whole_numbers_are_all_labels_or_all_positions():
    assert find_columns([101, 102], [1, 0], "columns") == [1, 0]
    assert find_columns(["a", "b"], ["b", -2], "columns") == [1, 0]
    assert find_columns(["1", "2"], [2, 1], "columns") == [1, 0]
    with pytest.raises(ValueError, match="names column 0"):
        find_columns([1, 2, 3], [0, 1], "columns")
    with pytest.warns(DataWarning, match="position or a label. It is taken for column '2'"):
        assert find_column(["1", "2", "3"], 1, "column") == 1


@pytest.mark.parametrize("mark", [";", "\t", "|"])
def test_a_wrong_separator_is_named(mark):
    log = pd.read_csv(io.StringIO("id,day\n1,2024-01-05\n".replace(",", mark)))
    with pytest.raises(ValueError, match="sep=") as error:
        summarize_transactions(log, "id", "day")
    assert f"sep={mark!r}" in str(error.value)


def test_costs():
    model = BundleValuationCopula.from_params({"101": Uniform(25, 150), "102": Uniform(0, 250)}, 0)
    by_hand = 0.4 * (100 - 70) + 0.6 * (100 - 10)
    for costs in ({102: 10, 101: 70}, pd.Series({102: 10, 101: 70}), pd.Series([70, 10]), [70, 10]):
        assert model.expected_profit(100, None, costs) == pytest.approx(by_hand)
    for costs in (pd.Series({102: 10, 999: 70}), pd.Series({1: 10, 0: 70}), {102: 10, 0: 70}):
        with pytest.raises(ValueError, match="does not exist"):
            model.expected_profit(100, None, costs)
    with pytest.raises(ValueError, match="given twice"):
        model.expected_profit(100, None, {"102": 10, 101: 70, " 101": 5})


@pytest.mark.parametrize(
    ("items", "columns"),
    [
        (["tea", "milk"], ["milk", "Tea"]),
        ([7, 9], ["9", "7"]),
        (["tea_price", "milk_price"], ["bought_milk", "bought_tea"]),
    ],
)
def test_purchases_follow_their_items(rng, items, columns):
    prices = pd.DataFrame(rng.choice([50.0, 75, 100], (4000, 2)), columns=items)
    bought = rng.random((4000, 2)) * [125, 250] > prices.to_numpy()
    model = BundleValuationCopula().fit(prices, pd.DataFrame(bought[:, ::-1], columns=columns))
    assert [m.params_["high"] for m in model.margins_] == pytest.approx([125, 250], rel=0.15)
    np.testing.assert_array_equal(
        model.predict_proba(prices[items[::-1]]), model.predict_proba(prices)
    )
    with pytest.raises(ValueError, match="y has no column"):
        model.fit(prices, pd.DataFrame(bought, columns=[207, 209]))


def test_frames_labelled_by_numbers(rng):
    X = pd.DataFrame(rng.poisson([1, 9], (200, 2)), columns=[101, 205])
    density, regressor = GaussianCopulaDensity().fit(X), RandomInterceptRegressor().fit(X, X[101])
    assert density.score(X[[205, 101]]) == density.score(X)
    np.testing.assert_allclose(regressor.predict(X[[205, 101]]), X[101], atol=1e-6)
    for method in (density.score_samples, regressor.predict):
        with pytest.raises(ValueError, match="no column 205"):
            method(X.set_axis([101, 206], axis=1))


def test_mappings_of_vehicles_and_effects():
    model = GaussianCopulaDensity.from_params({"1": Poisson(1), "2": Poisson(0.1)}, 0.0)
    assert plan_schedule(model, {2: 5, 1: 50}, 5).schedule == ["2"]
    effects = pd.Series({"b": 0.2, "a": 0.1})
    purchases = BGNBDRegressor.from_params(
        1, 4, 1, 2, purchase_coef=effects, purchase_covariates=["a", "b"]
    )
    assert purchases.purchase_coef_ == pytest.approx([0.1, 0.2])
    shares = pd.Series([3, 3, 3, 0, 1]).value_counts(normalize=True)
    assert relative_error_in_reach(shares, [0.6, 0.4]) == pytest.approx(0.5)


def test_frames_of_one_row_or_column():
    model = BundleValuationCopula.from_params({"tea": Uniform(25, 150), "milk": Uniform(0, 250)}, 0)
    costs = pd.DataFrame({"cost": [10, 70]}, ["milk", "tea"])
    for frame in (costs, costs.T, pl.DataFrame({"milk": [10], "tea": [70]})):
        assert model.expected_profit(100, None, frame) == pytest.approx(66)
    with pytest.raises(ValueError, match="'foo'"):
        model.expected_profit(100, None, costs.T.rename(columns={"tea": "foo"}))


def test_rows_in_another_order(rng):
    X = pd.DataFrame({"frequency": 1, "recency": 2.0, "T": 3 + rng.random(9)}, list("abcdefghi"))
    purchases, shuffled = BGNBDRegressor.from_params(1, 4, 1, 2), X["T"][::-1]
    with pytest.warns(DataWarning, match="horizon has the index of X in another order"):
        purchases.predict(X, shuffled)
    with pytest.warns(DataWarning, match="y has the index of X in another order"):
        RandomInterceptRegressor().fit(X[["T"]], shuffled)
    purchases.predict(X, shuffled.reset_index(drop=True))
