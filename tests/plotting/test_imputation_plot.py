"""plot_imputations shows the shares that the copies hold."""

import numpy as np
import pandas as pd
import pytest

from skcopula import CopulaImputer, MultipleImputer
from skcopula.plotting import plot_imputations


@pytest.fixture
def X(rng):
    X = pd.DataFrame(
        {
            "$spend$": np.exp(2 * rng.normal(size=200)),
            "plan": rng.choice(["$a^", "_b", "c"], 200),
            "age": rng.integers(18, 80, 200),
            "day": pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, 99, 200), "D"),
        }
    )
    return X.mask(rng.random(X.shape) < 0.2).assign(whole=rng.normal(size=200))


def test_each_copy_is_shown_beside_the_observed_values(X):
    imputer = MultipleImputer(n_imputations=3, random_state=0).fit(X)
    spend, plan, age, _ = plot_imputations(imputer, X)
    assert spend.get_xscale() == "symlog"
    assert [bar.get_height() for bar in plan.patches] == pytest.approx(
        X.plan.value_counts(normalize=True).sort_index().tolist()
    )
    for copy, dots, outline in zip(imputer.impute(X), plan.lines, age.patches[1:], strict=True):
        assert dots.get_ydata()[2] == pytest.approx((copy.plan[X.plan.isna()] == "c").mean())
        shares, edges, _ = outline.get_data()
        assert shares[:3].sum() == pytest.approx((copy.age[X.age.isna()] < edges[3]).mean())


def test_one_fill_and_mistakes(X):
    imputer = CopulaImputer(strategy="median").fit(X)
    (ax,) = plot_imputations(imputer, X, columns="plan")
    assert len(ax.lines) == 1
    with pytest.raises(ValueError, match="'whole' has no missing value"):
        plot_imputations(imputer, X, columns="whole")
    with pytest.raises(ValueError, match="before imputing"):
        plot_imputations(imputer, imputer.impute(X))
    with pytest.raises(TypeError, match="MultipleImputer"):
        plot_imputations([X], X)
