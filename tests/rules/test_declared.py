"""What each rule means, row by row, and what is refused."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from ruled import RULES, orders

from skcopula import CopulaImputer, CopulaSynthesizer, MultipleImputer
from skcopula.exceptions import DataWarning
from skcopula.rules import Determines, OnlyIf, Order, Product, Sum

NAN = np.nan
GRADES = pd.CategoricalDtype(["low", "mid", "high"], ordered=True)
USERS = [CopulaImputer(), MultipleImputer(n_imputations=1), CopulaSynthesizer(None, refine=False)]
by_user = pytest.mark.parametrize("model", USERS, ids=lambda model: type(model).__name__)


@pytest.mark.parametrize(
    ("rule", "columns", "expected"),
    [
        (Order("a", "b"), {"a": [1, 2, 3, NAN], "b": [2, 2, 1, 0]}, "++-+"),
        (Order("a", "b", strict=True), {"a": [1, 2, 3], "b": [2, 2, NAN]}, "+-+"),
        (
            Order("a", "b"),
            {"a": [f"2024-03-0{day}" for day in "125"], "b": pd.to_datetime(["2024-03-02"] * 3)},
            "++-",
        ),
        (
            Order("a", "b"),
            {
                "a": pd.Series(["low", "high", "mid"], dtype=GRADES),
                "b": pd.Series(["high", "mid", "mid"], dtype=GRADES),
            },
            "+-+",
        ),
        (Sum(["a", "b"], "c"), {"a": [0.1, 1, 1], "b": [0.2, 2, NAN], "c": [0.3, 3.1, 9]}, "+-+"),
        (Sum(["a", "b"], "c"), {"a": [10**9, 10**9], "b": [1, 2], "c": [10**9 + 1] * 2}, "+-"),
        (Sum(["a", "b"], 100), {"a": [40, 40], "b": [60, 61]}, "+-"),
        (Sum(["a", "b"], 100, tolerance=1), {"a": [40, 40], "b": [61, 62]}, "+-"),
        (Sum(["a", "b"], 1), {"a": [True, True, False], "b": [False, True, False]}, "+--"),
        (Product(["a", "b"], "c"), {"a": [0.333] * 2, "b": [2, 2], "c": [0.67, 0.66]}, "+-"),
        (Product(["a", "a"], "c"), {"a": [3, 4], "c": [9, 8]}, "+-"),
        (Determines("a", "b"), {"a": [*"xxxy", None], "b": [1, 1, 2, 2, 5]}, "++-++"),
        (OnlyIf("a", {"b": "y"}), {"a": [5, 5, 0, 5], "b": ["y", "n", "n", None]}, "+-++"),
        (OnlyIf("a", {"b": (18, None)}, NAN), {"a": [1, 0, NAN], "b": [18, 17, 17]}, "+-+"),
        (OnlyIf("a", {"b": {1, 3}}, "none"), {"a": ["x", "x", "none"], "b": [3, 2, 2]}, "+-+"),
        (OnlyIf("a", {"b": 1, "c": 1}), {"a": [5, 5, 5], "b": [1, 1, 0], "c": [1, 0, 1]}, "+--"),
    ],
)
def test_holds(rule, columns, expected):
    assert rule.holds(pd.DataFrame(columns)).tolist() == [sign == "+" for sign in expected]


def test_positions_and_polars():
    assert Sum([0, 1], total=2).holds(np.array([[1, 2, 3], [1, 2, 4]])).tolist() == [True, False]
    assert Sum([0, 1], total=2.0).holds(np.array([[1, 1, 3], [1, 2, 3]])).tolist() == [True, False]
    X = orders(50)
    X.loc[7, "bill"] += 0.05
    assert np.flatnonzero(~RULES[3].holds(pl.from_pandas(X))).tolist() == [7]


def test_a_repr_is_the_rule():
    rules = [
        *RULES,
        Order(0, 1, strict=True),
        Sum(("a b", "it's"), np.int64(100), tolerance=0.5),
        OnlyIf("a", {"b": {"x", "y"}, "c": (pd.Timestamp("2024-01-01"), None)}, "none"),
    ]
    assert eval(repr(rules)) == rules
    assert len(set(rules)) == len(rules)


@pytest.mark.parametrize(
    ("rule", "error", "message"),
    [
        (lambda: Sum("goods", "bill"), TypeError, "list of columns"),
        (lambda: OnlyIf("points", "member"), TypeError, "dict by column"),
        (lambda: Order("ordered", "shiped"), ValueError, "shiped.*shipped"),
        (lambda: Order("age", "age"), ValueError, "to itself"),
        (lambda: Order("age", "shipped"), TypeError, "numbers with dates"),
        (lambda: Sum(["city", "age"], "bill"), TypeError, "'city' holds labels"),
        (lambda: Sum(["age", "age"], "bill"), ValueError, "'age' twice"),
        (lambda: OnlyIf("points", {"age": (60, 20)}), ValueError, "lower end first"),
    ],
)
def test_a_bad_rule_is_refused(rule, error, message):
    with pytest.raises(error, match=message):
        rule().holds(orders(30))


@by_user
@pytest.mark.parametrize(
    ("rules", "message"),
    [
        (
            [*RULES[:2], Order("arrived", "ordered")],
            r"cycle: Order\('ordered', 'shipped'\), .*Order\('arrived', 'ordered'\)",
        ),
        (
            [Sum(["goods", "postage"], "bill"), Order("bill", "goods")],
            r"Order\('bill', 'goods'\) is broken by 100 of.*contradict Sum\(",
        ),
        ([OnlyIf("points", {"city": "Lyons"})], "Lyons.*Lyon"),
        ("automatic", "'auto'"),
    ],
)
def test_rules_that_cannot_hold_are_named(model, rules, message):
    with pytest.raises(ValueError, match=message):
        model.set_params(rules=rules).fit(orders(100))


@by_user
def test_a_rule_that_a_few_rows_break_warns_with_their_number(model):
    X = orders(300)[["ordered", "shipped", "age"]]
    X.loc[:2, "shipped"] -= pd.Timedelta(days=30)
    with pytest.warns(DataWarning, match="broken by 3 of the 300 rows"):
        model.set_params(rules=RULES[:1]).fit(X)
    assert model.rules_ == RULES[:1]
