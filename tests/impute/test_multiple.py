"""Multiple imputation, against known coefficients and exact posteriors."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from missing_designs import DESIGNS
from sklearn.exceptions import ConvergenceWarning
from sklearn.frozen import FrozenEstimator

from skcopula import (
    CensoredCopulaGraphicalModelCV,
    GaussianCopulaDensity,
    GaussianCopulaMixture,
    MultipleImputer,
    StudentCopulaDensity,
    load,
    save,
)
from skcopula.datasets import load_penguins
from skcopula.exceptions import DataWarning, ExtrapolationWarning, IdentificationWarning
from skcopula.inference import pool


def impute(X, n_imputations=2, **params):
    return MultipleImputer(n_imputations=n_imputations, random_state=0, **params).fit(X).impute(X)


def pooled_and_complete(name, n_rows, **params):
    design = DESIGNS[name]
    complete, X = design.draw(np.random.default_rng(0), n_rows)
    return pool([*map(design.analyse, impute(X, 4, **params))]), design.analyse(complete)


@pytest.fixture
def table(rng):
    return DESIGNS["categorical"].draw(rng, 120)[1]


@pytest.mark.parametrize("name", ["outcome", "logistic", "categorical"])
def test_main_effects_are_recovered(name):
    pooled, complete = pooled_and_complete(name, 4000)
    assert ((pooled.estimate - complete.params).abs() < 3 * pooled.std_error).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["interaction", "square", "poisson"])
def test_draws_agree_with_the_analysis_only_if_it_is_given(name):
    def largest_error(**params):
        pooled, complete = pooled_and_complete(name, 4000, **params)
        return ((pooled.estimate - complete.params) / complete.bse).abs().max()

    design = DESIGNS[name]
    assert largest_error(analysis=design.analysis, family=design.family) < 3 < largest_error()


@pytest.mark.parametrize("kind", ["number", "label"])
def test_copies_differ_by_the_uncertainty_of_the_margin_too(kind, rng):
    """With r of n values observed, the copies' means have the variance s^2 (n - r) / (n r)."""
    values = pd.Series(rng.normal(size=500) if kind == "number" else rng.choice([*"abc"], 500))
    X = pd.DataFrame({"x": values.mask(values.index >= 50), "z": rng.normal(size=500)})
    numbers = [c.x if kind == "number" else 1.0 * (c.x == "a") for c in impute(X, 60)]
    ratio = np.var([x.mean() for x in numbers]) / (numbers[0][:50].var() * 450 / (500 * 50))
    assert 0.55 < ratio < 1.7  # fixed parameters give 0.1


def test_a_u_shape_is_imputed_though_the_copula_has_none(rng):
    z = rng.normal(size=3000)
    X = pd.DataFrame({"x": z**2 + rng.normal(size=3000), "z": z})
    X.loc[:999, "x"] = np.nan
    copy = impute(X, 1)[0][:1000]
    assert np.polyfit(copy.z, copy.x, 2)[0] == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_skewed_residuals_are_not_blamed_on_the_covariate(rng):
    x = rng.normal(size=3000)
    y = x + np.exp(rng.normal(size=3000))
    hidden = rng.random(3000) < np.where(y > 3, 0.7, 0.2)
    copies = impute(pd.DataFrame({"y": y, "x": np.where(hidden, np.nan, x)}), analysis="y ~ x")
    assert np.mean([c.x[hidden].std() for c in copies]) == pytest.approx(x[hidden].std(), rel=0.1)


@pytest.mark.filterwarnings("ignore:Nearly every value differs")
@pytest.mark.parametrize("analysis", [None, "body_mass_g ~ flipper_length_mm * sex"])
def test_copies_are_the_users_table(analysis, rng):
    X = load_penguins()[::3].astype({"body_mass_g": "Int64", "island": "category"})
    X = X.assign(day=pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, 99, len(X)), "D"))
    X = X.mask(rng.random(X.shape) < 0.1).assign(name=[f"bird {k}" for k in X.index])
    first, second = impute(X, analysis=analysis)
    assert not first.equals(second)
    assert first.notna().all(axis=None)
    pd.testing.assert_frame_equal(first.mask(X.isna()), X)


def test_polars_arrays_and_marks(table):
    expected = impute(table)[0]
    from_polars = impute(pl.from_pandas(table.astype({"g": "str"})))[0]
    assert isinstance(from_polars, pl.DataFrame)
    assert from_polars["g"].to_list() == expected.g.tolist()
    array = np.column_stack([table.y, table.z.mask(table.g.isna(), -999)])
    (copy,) = impute(array, 1, analysis="x0 ~ x1", missing_values=-999)
    assert np.abs(copy).max() < 10


@pytest.mark.parametrize("analysis", [None, "y ~ g + z"])
def test_with_nothing_missing_the_copies_are_equal(analysis, table):
    X = table.dropna()
    for copy in impute(X, analysis=analysis):
        pd.testing.assert_frame_equal(copy, X)


def test_a_level_seen_once_stays_in_every_refit(table):
    X = table.astype({"g": object})
    X.loc[0, "g"] = "once"
    imputer = MultipleImputer(n_imputations=8, random_state=0).fit(X)
    blank = pd.concat([X[:1].assign(g=None)] * 3000)
    assert sum((copy.g == "once").any() for copy in imputer.impute(blank)) >= 7


def test_a_heavy_row_counts_as_many_with_an_analysis():
    """Where y is 1, half of x is missing, and two thirds of the rest are 1."""
    X = pd.DataFrame({"y": [0, 0, 1, 1, 1], "x": [0, 1, 0, 1, np.nan]})
    weights = np.array([600, 200, 200, 400, 600])
    imputer = MultipleImputer(n_imputations=3, analysis="y ~ x", family="binomial", random_state=0)
    copies = imputer.fit(X, sample_weight=weights).impute(X.loc[[4] * 2000])
    assert [copy.x.mean() for copy in copies] == pytest.approx([2 / 3] * 3, abs=0.07)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skcopula.exceptions.DataWarning")
@pytest.mark.parametrize(
    "density",
    [
        GaussianCopulaMixture(n_components=2, rank=None, n_ensemble=1),
        StudentCopulaDensity(df=20),
        CensoredCopulaGraphicalModelCV(alphas=3),
    ],
    ids=["mixture", "student", "graph"],
)
def test_other_densities(density, rng):
    X = pd.DataFrame(rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 1500), columns=[*"ab"])
    X.loc[:499, "a"] = np.nan
    for copy in impute(X, density=density):
        assert copy[:500].corr().a.b == pytest.approx(0.7, abs=0.1)


def test_imputed_outcomes_are_possible(rng):
    x = np.exp(rng.normal(size=150))
    X = pd.DataFrame({"y": rng.poisson(np.exp(0.3 * np.minimum(x, 6))), "x": x})
    X.loc[:40, "y"], X.loc[0, "x"] = np.nan, 500
    for family, analysis in [
        ("poisson", "y ~ x"),
        ("gaussian", "y ~ x"),
        ("gaussian", "log1p(y)~x"),
    ]:
        (copy,) = impute(X, 1, analysis=analysis, family=family)
        assert copy.y.between(0, 2 * X.y.max()).all()
        assert (copy.y % 1 == 0).all()


def test_an_outcome_keeps_to_its_scale_and_its_mean(rng):
    x = rng.normal(size=600)
    y = 10 * np.clip(np.rint(7 + x + rng.normal(size=600)), 3, 10)
    X = pd.DataFrame({"a score": np.where(np.arange(600) < 300, np.nan, y), "x": x})
    imputer = MultipleImputer(n_imputations=1, analysis='Q("a score") ~ x', random_state=0).fit(X)
    draws = imputer.impute(X)[0]["a score"][:300]
    assert (draws % 10 == 0).mean() > 0.98
    assert draws.mean() == pytest.approx(y[:300].mean(), abs=3)
    with pytest.warns(ExtrapolationWarning, match="'x' holds 300"):
        imputer.impute(X[:1].assign(x=300.0))


@pytest.mark.filterwarnings("ignore:.*missing values that depend")
@pytest.mark.parametrize(
    "params", [{"analysis": "y ~ C(g, Sum)"}, {"density": StudentCopulaDensity(df=8)}], ids=str
)
def test_a_saved_imputer_gives_the_same_copies(params, table, tmp_path):
    X = table.assign(a=table.z > 0, b=table.y + table.z > 0, z=table.z.mask(table.index < 30))
    imputer = MultipleImputer(n_imputations=1, random_state=0, **params).fit(X)
    save(imputer, tmp_path / "imputer")
    pd.testing.assert_frame_equal(load(tmp_path / "imputer").impute(X)[0], imputer.impute(X)[0])


def test_an_empty_column_stays_empty(table):
    with pytest.warns(DataWarning, match="no observed value"):
        (copy,) = impute(table.assign(e=np.nan), 1, analysis="y ~ g")
    assert copy.isna().any().tolist() == [False, False, False, True]


def test_a_count_used_as_a_factor_keeps_to_its_levels(rng):
    X = pd.DataFrame({"y": rng.normal(size=200), "kids": rng.choice([0, 1, 2, 3, 5, 9], 200)})
    X = X.mask(rng.random(X.shape) < 0.3)
    density = GaussianCopulaDensity(margins={"kids": "negative_binomial"})
    imputer = MultipleImputer(density, n_imputations=1, analysis="y ~ C(kids)", random_state=0)
    (copy,) = imputer.fit(X).impute(X)
    assert set(copy.kids) == {0, 1, 2, 3, 5, 9}
    with pytest.raises(ValueError, match="undefined where kids = 4"):
        imputer.impute(pd.DataFrame({"y": [np.nan], "kids": [4]}))


@pytest.mark.slow
def test_chains_that_cannot_be_trusted_say_so(table):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        assert (
            not MultipleImputer(n_imputations=1, analysis="y ~ g", max_iter=2).fit(table).converged_
        )
    X = pd.DataFrame({"y": table.z, "z": table.z.mask(table.g.isna())})
    with pytest.warns(IdentificationWarning, match="computed from"):
        impute(X, 1, analysis="y ~ z")


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"analysis": "g + z"}, "not a formula with an outcome"),
        ({"analysis": "Y ~ z"}, "'y'"),
        ({"analysis": "y ~ w"}, "'w'"),
        ({"analysis": "y ~ y + z"}, "both sides"),
        ({"analysis": "g ~ z"}, "no order"),
        ({"analysis": "log(y) ~ z"}, "log is undefined"),
        ({"analysis": "y ~ log(z)"}, "undefined where z = -"),
        ({"analysis": "y ~ z", "family": "binomial"}, "takes 0 and 1"),
        ({"analysis": "y ~ z", "family": "poisson"}, "whole numbers"),
        ({"analysis": "y ~ z", "family": "logit"}, "binomial"),
        ({"analysis": "y ~ g * poly(z, 25)"}, "78 coefficients"),
        ({"analysis": "np.log(y + 9) ~ z"}, "log1p"),
        ({"n_imputations": 0}, "n_imputations"),
    ],
)
def test_bad_arguments(params, message, table):
    with pytest.raises(ValueError, match=message):
        MultipleImputer(**params).fit(table)


def test_unusable_settings_are_named(table):
    with pytest.warns(UserWarning, match="family"):
        impute(table, 1, family="poisson")
    with pytest.warns(DataWarning, match="y is not used"):
        MultipleImputer(n_imputations=1).fit(table[["g", "z"]], table.y)
    with pytest.raises(TypeError, match="frozen"):
        impute(table, density=FrozenEstimator(GaussianCopulaDensity().fit(table.dropna())))
