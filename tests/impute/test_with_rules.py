"""Fills keep the rules, and observed cells stay."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from ruled import RULES, broken, orders, with_holes

from skcopula import CopulaImputer, GaussianCopulaDensity, MultipleImputer
from skcopula.exceptions import DataWarning
from skcopula.rules import Determines, OnlyIf, Order, Sum

TRUTH = orders(400)
HOLED = with_holes(TRUTH, 0.15)


def check(filled):
    assert broken(filled) == {}
    assert filled.drop(columns="years").notna().all().all()
    assert filled.years.notna().equals(filled.member.astype(bool))
    pd.testing.assert_frame_equal(filled.mask(HOLED.isna()), HOLED)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_fills_break_the_rules_unless_they_are_given():
    filled = CopulaImputer(strategy="sample", random_state=0).fit(HOLED).impute(HOLED)
    assert {"shipped", "goods", "bill", "years"} <= broken(filled).keys()


@pytest.mark.parametrize("strategy", ["mean", "median", "sample"])
def test_single_imputation(strategy):
    imputer = CopulaImputer(strategy=strategy, rules=RULES, random_state=0).fit(HOLED)
    check(filled := imputer.impute(HOLED))
    is_implied = HOLED.postage.isna() & HOLED.goods.notna() & HOLED.bill.notna()
    assert is_implied.sum() > 20
    np.testing.assert_allclose(filled.postage[is_implied], TRUTH.postage[is_implied])
    # A delay has a standard deviation of 1.4 days, and the dates one of 105.
    assert (filled.shipped - TRUTH.shipped)[HOLED.ordered.notna()].abs().max().days < 10
    assert imputer.transform(HOLED).shape == HOLED.shape
    assert list(imputer.get_feature_names_out()) == list(HOLED)


@pytest.mark.filterwarnings("ignore::skcopula.exceptions.ExtrapolationWarning")
@pytest.mark.parametrize("analysis", [None, pytest.param("age ~ price", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_multiple_imputation(analysis):
    imputer = MultipleImputer(n_imputations=2, analysis=analysis, rules=RULES, random_state=0)
    first, second = imputer.fit(HOLED).impute(HOLED)
    check(first)
    check(second)
    assert (first.price != second.price).sum() > 5


@pytest.mark.slow
def test_found_rules_polars_and_a_density_with_margins():
    density = GaussianCopulaDensity(margins={"age": "normal"})
    imputer = CopulaImputer(density, rules="auto").fit(X := pl.from_pandas(HOLED))
    assert set(RULES[:7]) <= set(imputer.rules_)
    assert broken(imputer.impute(X).to_pandas()) == {}


def test_a_row_is_filled_alike_in_any_batch():
    imputer = CopulaImputer(strategy="sample", rules=RULES, random_state=0).fit(HOLED)
    np.testing.assert_allclose(imputer.transform(HOLED[:40]), imputer.transform(HOLED)[:40])


def test_intervals_keep_the_rules_and_cover(rng):
    start = rng.uniform(0, 100, 3000)
    X = pd.DataFrame({"start": start, "end": start + rng.exponential(3, 3000)})
    imputer = CopulaImputer(rules=[Order("start", "end")]).fit(X[:1000][["start", "end"]])
    lower, upper = imputer.predict_interval(X[1000:][["start"]].assign(end=np.nan), level=0.9)
    assert (lower[:, 1] >= start[1000:]).all()
    end = X.end[1000:]
    assert np.mean((lower[:, 1] <= end) & (end <= upper[:, 1])) == pytest.approx(0.9, abs=0.03)


def test_columns_that_are_not_asked_for_stay_missing():
    imputer = CopulaImputer(columns=["bill"], rules=RULES).fit(HOLED)
    filled = imputer.impute(HOLED)
    pd.testing.assert_frame_equal(filled.drop(columns="bill"), HOLED.drop(columns="bill"))
    assert filled.bill.notna().all()
    assert broken(filled) == {}


def test_a_new_label_is_kept_and_meets_no_condition():
    rule = OnlyIf("points", {"city": "Lyon"})
    X = TRUTH[["city", "age"]].assign(points=TRUTH.age * (TRUTH.city == "Lyon"))
    new = pd.DataFrame({"city": ["Oslo"], "age": [40], "points": [np.nan]})
    with pytest.warns(UserWarning, match="Oslo"):
        filled = CopulaImputer(rules=[rule]).fit(X).impute(new)
    assert filled.iloc[0].tolist() == ["Oslo", 40, 0]


def test_observed_cells_that_leave_no_fill_are_reported():
    imputer = CopulaImputer(rules=RULES[:2]).fit(TRUTH[["ordered", "shipped", "arrived"]])
    row = TRUTH[["ordered", "shipped", "arrived"]][:1].assign(
        shipped=pd.NaT, arrived=lambda X: X.ordered - pd.Timedelta(days=1)
    )
    with pytest.warns(DataWarning, match="No fill keeps.*position 0"):
        assert imputer.impute(row).shipped.isna().all()


def test_unknown_parts_stay_positive_and_meet_the_total(rng):
    X = pd.DataFrame(rng.poisson([1, 4, 20], (500, 3)), columns=[*"abc"])
    X["total"] = X.sum(axis=1)
    new = pd.DataFrame({"a": np.nan, "b": np.nan, "c": [0, 20, np.nan], "total": [0, 21, 12]})
    for strategy in "mean", "sample":
        imputer = CopulaImputer(strategy=strategy, rules=[Sum([*"abc"], "total")], random_state=0)
        filled = imputer.fit(X).impute(new)
        assert (filled >= 0).all().all()
        assert strategy == "mean" or (filled % 1 == 0).all().all()
        assert filled[[*"abc"]].sum(axis=1).tolist() == pytest.approx([0, 21, 12])


@pytest.mark.parametrize("strategy", ["median", "sample"])
def test_a_product_within_a_sum_leaves_no_part_negative(strategy):
    X = TRUTH[["price", "quantity", "goods", "postage", "bill"]].astype(float)
    X.loc[:149, ["quantity", "goods", "postage"]] = np.nan
    filled = CopulaImputer(strategy=strategy, rules=RULES[2:4], random_state=0).fit(X).impute(X)
    assert (filled.postage >= 0).all()
    assert (filled.quantity % 1 == 0).all()
    np.testing.assert_allclose(filled.price * filled.quantity + filled.postage, filled.bill)


def test_a_label_that_no_key_gives_leaves_the_key_missing():
    X = TRUTH[["city", "continent", "age"]].assign(city=TRUTH.city.mask(TRUTH.city == "Lima"))
    with pytest.warns(DataWarning, match="No fill keeps Determines.*saw no value"):
        filled = CopulaImputer(rules=RULES[5:6]).fit(X).impute(X)
    pd.testing.assert_frame_equal(filled, X)


def test_a_number_is_found_from_its_log_though_the_fit_never_saw_it(rng):
    wage = rng.choice(np.arange(300, 3000, 5) / 100, 500)
    X = pd.DataFrame({"wage": wage, "log": np.log(wage)})
    X.loc[:99, "wage"] = np.nan
    filled = CopulaImputer(rules=[Determines("wage", "log")]).fit(X).impute(X)
    np.testing.assert_allclose(filled.wage, wage, atol=0.02)


def test_what_does_not_apply_passes_down_a_chain():
    X = TRUTH[["member", "years", "age"]].assign(gift=TRUTH.age.where(TRUTH.years >= 5))
    rules = [RULES[7], OnlyIf("gift", {"years": (5, None)}, np.nan)]
    pd.testing.assert_frame_equal(CopulaImputer(rules=rules).fit(X).impute(X), X)


@pytest.mark.parametrize("strategy", ["mean", "sample"])
def test_a_key_agrees_with_all_that_it_determines(strategy, rng):
    store = rng.integers(40, size=600)
    X = pd.DataFrame({"store": store, "size": store * 7 % 5, "town": (store % 8).astype(str)})
    X["region"] = "r" + (store % 2).astype(str).astype(object)
    X["town"] = "t" + X.town
    rules = [Determines("store", "size"), Determines("store", "town"), Determines("town", "region")]
    holed = X.mask(rng.random(X.shape) < 0.3)
    filled = CopulaImputer(strategy=strategy, rules=rules, random_state=0).fit(holed).impute(holed)
    assert len(filled.merge(X.drop_duplicates().astype(filled.dtypes))) == 600


def test_a_lookup_and_a_sum_may_give_one_column_in_single_precision(rng):
    X = pd.DataFrame({"count": rng.integers(2, 20, 300), "log_rate": rng.normal(size=300)})
    X["log_count"] = np.log(X["count"])
    X = X.assign(log_total=X.log_count + X.log_rate).astype("float32").astype(float)
    rules = [Sum(["log_count", "log_rate"], "log_total"), Determines("count", "log_count")]
    holed = X.copy()
    holed.loc[:99, ["count", "log_count"]] = np.nan
    np.testing.assert_allclose(CopulaImputer(rules=rules).fit(holed).impute(holed), X, rtol=1e-5)
