"""plot_synthetic shows the fractions that the two tables hold."""

import numpy as np
import pandas as pd
import pytest

from skcopula.plotting import plot_synthetic


def table(rng, ids):
    return pd.DataFrame(
        {
            "id": ids,
            "$plan^": rng.choice(["$a^", "_b", "c"], 200),
            "age": np.where(rng.random(200) < 0.2, np.nan, rng.integers(18, 80, 200)),
            "day": pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, 99, 200), "D"),
        }
    )


def test_each_column_is_shown_beside_the_real_one(rng):
    real, drawn = (table(rng, [f"{start}{k}" for k in range(200)]) for start in ("N", "fake-"))
    plan, age, _ = plot_synthetic(real, drawn)
    real_plans, drawn_plans = (X["$plan^"].value_counts().sort_index() / 200 for X in (real, drawn))
    assert [bar.get_height() for bar in plan.patches] == pytest.approx(real_plans.tolist())
    assert plan.lines[0].get_ydata() == pytest.approx(drawn_plans.tolist())
    fractions, edges, _ = age.patches[1].get_data()
    assert fractions[:3].sum() == pytest.approx((drawn.age.dropna() < edges[3]).mean())
    assert f"{drawn.age.isna().mean():.1%} synthetic" in age.get_title()
    assert len(plot_synthetic(real, drawn, columns="age")) == 1
    with pytest.raises(ValueError, match="'id' is an identifier"):
        plot_synthetic(real, drawn, columns=["id"])


def test_a_wide_table_shows_the_columns_that_differ_most(rng):
    real, drawn = rng.normal(size=(2, 100, 30))
    drawn[:, -1] += 3
    axes = plot_synthetic(real, drawn)
    assert len(axes) == 24
    assert "29" in axes[-1].get_xlabel()
