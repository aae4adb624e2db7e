"""An argument is honoured, or named. None is accepted and then ignored or misread."""

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import KFold, cross_val_predict

from skcopula import (
    ConditionalAverageImputer,
    CopulaClassifier,
    CopulaImputer,
    CopulaRegressor,
    GaussianCopulaDensity,
    GaussianCopulaMixture,
    RandomInterceptRegressor,
    StudentCopulaDensity,
)
from skcopula.clv import summarize_transactions
from skcopula.datasets import load_bacon_and_eggs, load_cdnow, load_penguins
from skcopula.exceptions import DataWarning
from skcopula.geo import GroupMarginals
from skcopula.margins import LogNormal

BASKETS, PENGUINS = load_bacon_and_eggs(), load_penguins().dropna()
MARKET = GroupMarginals.from_moments(BASKETS.mean().to_frame().T, BASKETS.std().to_frame().T, 9)


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (GaussianCopulaDensity(n_draws=50), "n_draws"),
        (GaussianCopulaDensity(lkj_shape=3), "lkj_shape"),
        (StudentCopulaDensity(method="independence", df=4), "df"),
        (GaussianCopulaMixture(n_components=1, n_ensemble=4), "n_ensemble"),
        (RandomInterceptRegressor(n_chains=4), "n_chains"),
        (ConditionalAverageImputer(n_burnin=4), "n_burnin"),
        (ConditionalAverageImputer(survey_weight="w"), "survey_weight"),
        (ConditionalAverageImputer(marginals=MARKET, survey=BASKETS, log=["eggs"]), "log"),
    ],
)
def test_a_setting_without_effect_is_named(model, name):
    with pytest.warns(DataWarning, match=f"^{name} has no effect"):
        model.fit(BASKETS, np.arange(len(BASKETS)) % 7)


@pytest.mark.parametrize(
    "options", [{"merge": "W", "whole_periods": True}, {"refunds": "drop"}, {"decimal": ","}]
)
def test_an_option_of_a_summary_without_effect_is_named(options):
    with pytest.warns(DataWarning, match=f"^{next(iter(options))} has no effect"):
        summarize_transactions(load_cdnow(), "customer", "date", unit="M", **options)


def test_text_is_no_flag():
    with pytest.raises(ValueError, match="add_indicator must be True or False; got 'no'"):
        CopulaImputer(add_indicator="no").fit(BASKETS)
    with pytest.raises(ValueError, match="history must be True or False"):
        summarize_transactions(load_cdnow(), "customer", "date", history="False")


def test_a_listed_margin_of_an_unordered_column_is_named():
    with pytest.warns(DataWarning, match="'species' has no order, so its margin 'poisson'"):
        GaussianCopulaDensity(margins=["poisson", "auto"]).fit(PENGUINS[["species", "body_mass_g"]])


@pytest.mark.parametrize("missing", [np.nan, None, pd.NA, {1, np.nan}])
def test_a_missing_value_is_no_condition(missing):
    with pytest.raises(ValueError, match="'eggs' is given a missing value"):
        GaussianCopulaDensity().fit(BASKETS).sample(5, given={"eggs": missing})


def test_a_list_of_two_levels_is_a_range_with_a_warning():
    model = GaussianCopulaDensity(random_state=0).fit(BASKETS)
    with pytest.warns(DataWarning, match="read as the range"):
        assert set(model.sample(200, given={"eggs": [0, 2]}).eggs) == {0, 1, 2}
    assert set(model.sample(200, given={"eggs": {0, 2}}).eggs) == {0, 2}


def test_the_targets_margin_beside_a_feature_named_y(rng):
    X, price = (
        pd.DataFrame(rng.lognormal(size=(200, 2)), columns=["x", "y"]),
        rng.lognormal(size=200),
    )
    with pytest.warns(DataWarning, match="'y' in margins means that feature.*'y_'"):
        CopulaRegressor(GaussianCopulaDensity(margins={"y": "log_normal"})).fit(X, price)
    model = CopulaRegressor(GaussianCopulaDensity(margins={"y_": "log_normal"})).fit(X, price)
    assert isinstance(model.density_.margins_[2], LogNormal)


def test_an_order_that_cross_val_predict_has_lost():
    X = PENGUINS[["bill_length_mm", "flipper_length_mm"]].sample(frac=1, random_state=0)
    y = pd.qcut(PENGUINS.body_mass_g[X.index], 3, ["low", "mid", "high"])
    model = CopulaClassifier(ordered=True)
    with pytest.warns(DataWarning, match=r"cross_val_predict recodes.*y\.cat\.codes"):
        cross_val_predict(model, X, y, cv=2, method="predict_proba")
    chances = cross_val_predict(model, X, y.cat.codes, cv=KFold(2), method="predict_proba")
    for train, test in KFold(2).split(X):
        by_hand = model.fit(X.iloc[train], y.iloc[train]).predict_proba(X.iloc[test])
        np.testing.assert_allclose(chances[test], by_hand[:, [1, 2, 0]])  # high, low, mid


def test_text_that_sorts_in_the_wrong_order_is_named():
    y = pd.qcut(PENGUINS.body_mass_g, 3, ["low", "mid", "high"]).astype(str)
    with pytest.warns(DataWarning, match=r"taken to be in the order \['high', 'low', 'mid'\]"):
        CopulaClassifier(ordered=True).fit(PENGUINS[["flipper_length_mm"]], y)


def test_an_imputer_without_a_seed_takes_that_of_its_density():
    X = BASKETS.mask(np.arange(BASKETS.size).reshape(BASKETS.shape) % 5 == 0)
    imputer = CopulaImputer(GaussianCopulaDensity(random_state=3), strategy="sample").fit(X)
    np.testing.assert_array_equal(imputer.transform(X), imputer.transform(X))
