import numpy as np
import pandas as pd
import polars as pl
import pytest

from skcopula.bundling import baskets_from_lines
from skcopula.exceptions import DataWarning

COLUMNS = ["who", "day", "what", "total", "units"]
LINES = [
    ("a", "13/01/2024", "tea", "$6.00", 3),
    ("b", "13/01/2024", "tea", "$2.00", 1),
    ("c", "13/01/2024", "tea", "$9.00", 1),
    ("a", "14/01/2024", "milk", "$1.00", 1),
    ("b", "14/01/2024", "soap", "$4.00", 1),
    ("a", "15/01/2024", "tea", "$3.00", 1),
    ("a", "15/01/2024", "tea", "-$3.00", -1),
    ("b", "15/01/2024", "milk", "$3.00", 2),
]


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize("basket", ["who", ["day", "who"]])
def test_the_appendix_by_hand(library, basket):
    lines = library.DataFrame(dict(zip(COLUMNS, map(list, zip(*LINES, strict=True)), strict=True)))
    prices, purchases = baskets_from_lines(
        lines, basket, *COLUMNS[1:], items=["tea", "milk"], min_prices=2
    )
    assert isinstance(prices, library.DataFrame)
    np.testing.assert_array_equal(
        prices.to_numpy().T, [[2, 2, 2, 2, 2, 3, 3], [np.nan] * 3 + [1, 1, 1.5, 1.5]]
    )
    np.testing.assert_array_equal(
        purchases.to_numpy().T, [[1, 1, 1, 0, 0, 0, 0], [0, 0, 0, 1, 0, 0, 1]]
    )


def daily_lines(unit_prices):
    days = pd.date_range("2024-01-01", periods=len(unit_prices))
    return pd.DataFrame({"who": 1, "day": days, "what": "tea", "total": unit_prices, "units": 1})


def test_rare_prices_move_to_the_nearest_common_one():
    prices, _ = baskets_from_lines(
        daily_lines([1] * 20 + [1.4, 2.6] + [2] * 20 + [3] * 20), *COLUMNS
    )
    assert prices.tea.value_counts().to_dict() == {1: 21, 3: 21, 2: 20}


def test_items_with_too_few_prices_are_reported():
    lines = pd.DataFrame(LINES, columns=COLUMNS)
    with pytest.warns(DataWarning, match="left out, such as 'soap'"):
        assert list(baskets_from_lines(lines, *COLUMNS, min_prices=2)[0]) == ["milk", "tea"]
    with pytest.warns(DataWarning, match="are kept"):
        assert list(baskets_from_lines(lines, *COLUMNS, items=["soap"])[0]) == ["soap"]
    assert list(baskets_from_lines(lines, *COLUMNS, items=1, min_prices=2)[0]) == ["tea"]
    with pytest.raises(ValueError, match="'jam'"):
        baskets_from_lines(lines, *COLUMNS, items=["jam"])


def test_goods_sold_by_weight(rng):
    weights = rng.uniform(0.2, 2, 300)
    lines = daily_lines(np.repeat([2, 3, 4], 100) * weights).assign(units=weights)
    assert set(baskets_from_lines(lines, *COLUMNS)[0].tea) == {2, 3, 4}
    with pytest.warns(DataWarning, match="sold by weight"):
        baskets_from_lines(lines, *COLUMNS[:4])


@pytest.mark.parametrize("twin", ["CAF\u00c9", "cafe\u0301", "caf\u00e9.", "\uff43af\u00e9"])
def test_items_that_look_alike_are_named(twin):
    lines = pd.DataFrame(
        {"id": [1, 2], "day": "2024-03-01", "item": ["caf\u00e9", twin], "paid": 2}
    )
    with pytest.warns(DataWarning, match="'item' holds .* count as different"):
        prices, _ = baskets_from_lines(lines, "id", "day", "item", "paid", min_prices=1)
    assert prices.shape == (2, 2)
    with pytest.warns(DataWarning), pytest.raises(ValueError, match="No line has a value"):
        baskets_from_lines(lines.assign(item=None), "id", "day", "item", "paid")
