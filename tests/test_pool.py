"""Rubin's rules against R's mice."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from joint_truth import simulate
from scipy import stats
from sklearn.linear_model import LinearRegression

from skcopula import JointRegressor
from skcopula.exceptions import IdentificationWarning
from skcopula.inference import pool

ESTIMATES = np.array([[26.816, 26.184, 26.692, 27.076, 26.528]]).T
VARIANCES = np.array([[0.7888227, 0.5449227, 0.7764973, 0.6764760, 0.5379173]]).T


def test_the_published_example():
    row = pool(ESTIMATES, VARIANCES, df=24).iloc[0]
    result = [row.estimate, row.std_error**2, row.df, row.missing_information]
    assert result == pytest.approx([26.6592, 0.797651, 16.41929, 0.2522468], rel=5e-7)
    assert [row.lower, row.upper] == pytest.approx(
        stats.t.interval(0.95, row.df, row.estimate, row.std_error)
    )
    shifted = pool(ESTIMATES.ravel() - row.lower, VARIANCES.ravel(), df=24)
    assert shifted.p_value[0] == pytest.approx(0.05)


def test_without_complete_data_degrees_of_freedom_it_is_rubins_own():
    ratio = 1.2 * ESTIMATES.var(ddof=1) / VARIANCES.mean()
    assert pool(ESTIMATES, VARIANCES).df[0] == pytest.approx(4 * (1 + 1 / ratio) ** 2)


def test_equal_results_lose_nothing(rng):
    model = JointRegressor().fit(*simulate(["probit", "normal"], 200, rng))
    table = pool([model, model, model.summary()])
    pd.testing.assert_frame_equal(table.iloc[:3, :4], model.summary()[:3])
    assert np.isinf(table.df).all()
    assert not table.missing_information.any()


def test_statsmodels_results_are_matched_by_name(rng):
    tables = [pd.concat(simulate(["normal"], 30, rng), axis=1) for _ in range(3)]
    fits = [smf.ols("u ~ a + b", table).fit() for table in tables]
    expected = pool([fit.params for fit in fits], [fit.bse.to_numpy() ** 2 for fit in fits], df=27)
    assert list(expected.index) == ["Intercept", "a", "b"]
    pd.testing.assert_frame_equal(
        pool([*fits[:2], smf.ols("u ~ b + a", tables[2]).fit()]), expected
    )
    with pytest.raises(ValueError, match=r"Entry 2 of results.*\['b'\]"):
        pool([*fits[:2], smf.ols("u ~ a", tables[2]).fit()])
    with pytest.raises(ValueError, match="Give a list"):
        pool(fits[0])
    with pytest.raises(ValueError, match="need no variances"):
        pool(fits, VARIANCES)


def test_bad_input():
    with pytest.raises(ValueError, match="two imputations or more, and got 1"):
        pool(ESTIMATES[:1], VARIANCES[:1])
    with pytest.raises(ValueError, match="5 results and 4 rows"):
        pool(ESTIMATES, VARIANCES[:4])
    with pytest.raises(ValueError, match=r"variance -0\.78"):
        pool(ESTIMATES, -VARIANCES)
    with pytest.raises(TypeError, match="LinearRegression, which has no standard errors"):
        pool([LinearRegression()] * 2)
    with pytest.raises(TypeError, match="with their variances"):
        pool(ESTIMATES)
    with pytest.warns(IdentificationWarning, match="no finite standard error"):
        assert pool([1, 2], [1, np.inf]).upper[0] == np.inf


def test_frames_of_any_library_with_names_in_a_column():
    expected = pool([{"a": 1, "b": 10}, {"a": 2, "b": 12}], [[0.01, 0.04]] * 2)
    columns = (
        pl.DataFrame({"a": [1, 2], "b": [10, 12]}),
        pl.DataFrame({"b": [0.04] * 2, "a": [0.01] * 2}),
    )
    pd.testing.assert_frame_equal(pool(*columns), expected)
    tables = [
        pd.DataFrame({"term": ["a", "b"], "estimate": [1, 10], "std_error": [0.1, 0.2]}),
        pl.DataFrame({"term": ["b", "a"], "estimate": [12, 2], "std_error": [0.2, 0.1]}),
    ]
    pd.testing.assert_frame_equal(pool(tables), expected)


def test_what_statsmodels_knows_of_clusters_and_penalties(rng):
    model = smf.ols("u ~ a", pd.concat(simulate(["normal"], 300, rng), axis=1))
    fit = model.fit(cov_type="cluster", use_t=True, cov_kwds={"groups": np.arange(300) % 6})
    assert pool([fit] * 2).df["a"] == pytest.approx(5 * 6 / 8)
    with pytest.raises(TypeError, match="has no standard errors"):
        pool([model.fit_regularized()] * 2)
    with pytest.raises(ValueError, match="diagonal"):
        pool([fit.params] * 2, [fit.cov_params()] * 2)
    with pytest.raises(ValueError, match="variance 0"):
        pool([1, 3], [0, 0])


def test_different_outcomes_are_refused(rng):
    table = pd.DataFrame(rng.normal(size=(20, 3)), columns=["a", "b", "x"])
    with pytest.raises(ValueError, match=r"different outcomes, \['a', 'b'\]"):
        pool([smf.ols(f"{name} ~ x", table).fit() for name in "ab"])
