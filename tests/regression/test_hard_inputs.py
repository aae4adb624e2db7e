"""Joint regressions on data that do not identify them, and on users' mistakes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from joint_truth import simulate
from sklearn.exceptions import ConvergenceWarning

import skcopula
from skcopula import JointClassifier, JointRegressor
from skcopula.exceptions import DataWarning, IdentificationWarning

both_methods = pytest.mark.parametrize("method", ["two_stage", "ml"])


@pytest.fixture
def data(rng):
    return simulate(["probit", "normal"], 300, rng)


@both_methods
@pytest.mark.parametrize("family", ["probit", "logit", "ordered_probit", "poisson", "hurdle_gamma"])
def test_a_level_that_never_responds(family, method, rng):
    X, y = simulate([family, "normal"], 400, rng)
    X["region"] = np.where(np.arange(400) < 8, "island", "coast")
    y.loc[:7, "u"] = 0
    with pytest.warns(IdentificationWarning) as caught:
        model = JointRegressor({"u": family}, method=method).fit(X, y)
    assert str(caught[0].message).startswith("'region[T.island]' can predict some rows of 'u'")
    assert model.converged_
    assert -20 < model.coef_["u"].filter(like="island").min() < -1
    assert model.predict(X)[:8, 0].mean() < 0.02
    assert model.coef_["u"]["a"] == pytest.approx(0.5, abs=0.25)


@both_methods
@pytest.mark.filterwarnings("ignore:The correlation may be at 1")
def test_complete_separation(data, method):
    X, y = data
    with pytest.warns(IdentificationWarning, match="^'a' can predict some rows of 'u'"):
        model = JointRegressor(method=method).fit(X, y.assign(u=X.a > 0))
    assert 3 < model.coef_["u"]["a"] < 15


def test_rare_events_and_far_covariates_are_no_separation(rng):
    X, y = simulate(["logit"], 100_000, rng)
    JointClassifier().fit(X, np.arange(len(X)) < 6)
    X.loc[y.u.argmax(), "a"] = 3000
    assert JointClassifier("logit").fit(X, y).coef_["u"]["a"] == pytest.approx(0.5, abs=0.03)


@both_methods
def test_collinear_and_constant_covariates(data, method):
    X, y = data
    with pytest.warns(IdentificationWarning) as caught:
        model = JointRegressor(method=method).fit(X.assign(c=X.a - 2 * X.b, d=7), y)
    assert "'c' is collinear with ['a', 'b']" in str(caught[0].message)
    assert "'d' is constant" in str(caught[1].message)
    with pytest.warns(IdentificationWarning, match=r"\['u: c', 'u: d', 'v: c', 'v: d'\]"):
        table = model.summary()
    expected = JointRegressor(method=method).fit(X, y).summary()
    np.testing.assert_allclose(table.loc[expected.index], expected, atol=1e-6)
    with pytest.warns(IdentificationWarning, match="do not identify"):
        effects = model.average_effect(X.assign(c=0, d=7), "c", (0, 1))
    assert np.isinf(effects.std_error).all()


def test_a_covariate_that_is_constant_where_an_outcome_is_seen(data):
    X, y = data
    with pytest.warns(IdentificationWarning, match="inform 'v', the covariate 'b' is constant"):
        JointRegressor().fit(X, y.assign(v=y.v.where(X.b == 1)))


@both_methods
@pytest.mark.parametrize(
    ("family", "value"),
    [("auto", 0), ("auto", 1), ("auto", 7.5), ("poisson", 0), ("hurdle_gamma", 0), ("gamma", 3)],
)
def test_an_outcome_with_one_value(data, family, value, method):
    X, y = data
    with pytest.warns(IdentificationWarning, match=f"'w' is always {value},"):
        model = JointRegressor({"w": family}, method=method).fit(X, y.assign(w=value))
    assert model.predict(X)[:, 2] == pytest.approx(value, abs=0.005)
    expected = JointRegressor(method=method).fit(X, y).correlation_[0, 1]
    assert model.correlation_[0, 1:] == pytest.approx([expected, 0], abs=1e-3)
    assert np.isfinite(model.score(X, y.assign(w=value)))


def test_an_outcome_that_the_covariates_determine(data):
    X, y = data
    with pytest.warns(IdentificationWarning, match="fit 'v' exactly"):
        model = JointRegressor().fit(X, y.assign(v=3 * X.a + 1))
    assert model.coef_["v"].tolist() == pytest.approx([1, 3, 0], abs=1e-8)


@both_methods
def test_outcomes_that_are_never_seen_together(method, rng):
    X, y = simulate(["normal"] * 3, 2000, rng)
    y.loc[:999, "u"] = y.loc[1000:, "v"] = np.nan
    with pytest.warns(IdentificationWarning, match=r"No row observes both.*\('u', 'v'\)"):
        model = JointRegressor(method=method).fit(X, y)
    with pytest.warns(IdentificationWarning, match=r"identify \['correlation: u, v'\]"):
        table = model.summary()
    if method == "two_stage":  # they are taken as independent given the third
        assert table.estimate.iloc[-3] == pytest.approx(table.estimate[-2:].prod())
    assert table.estimate[-2:].tolist() == pytest.approx([0.5, 0.5], abs=0.08)


@both_methods
@pytest.mark.parametrize("kind", ["nested", "opposite", "copy", "amount", "count"])
def test_a_correlation_of_one(data, kind, method):
    X, y = data
    y = {
        "nested": pd.DataFrame({"u": y.v > -1, "v": y.v > 1}),
        "opposite": y.assign(v=1 - y.u),
        "amount": y.assign(u=y.v > -1, v=np.exp(y.v) * (y.v > 1)),
        "count": y.assign(u=y.v >= 1, v=y.v.clip(0) // 1),
        "copy": y.assign(u=2 * y.v),
    }[kind]
    with pytest.warns(IdentificationWarning, match=r"at 1 or -1 in \('u', 'v'\)"):
        model = JointRegressor(method=method).fit(X, y)
    assert 0.8 < abs(model.correlation_[0, 1]) < 1
    assert np.isfinite(model.score(X, y))


@pytest.mark.filterwarnings("ignore::skcopula.exceptions.IdentificationWarning")
def test_many_labels_on_few_rows_give_a_matrix_that_scores_new_rows(rng):
    X, y = simulate(["probit"] * 6, 1060, rng, rho=0.8)
    fits = (JointClassifier(copula=c).fit(X[:60], y[:60]) for c in ("gaussian", "independence"))
    joint, apart = (fit.score(X[60:], y[60:]) for fit in fits)
    assert joint > apart + 0.5


@pytest.mark.filterwarnings("ignore:The likelihood has more than one maximum")
def test_selection_that_is_not_identified_corrected_or_true(data):
    X, y = data
    with pytest.raises(ValueError, match=r"'v' is seen only where 'u'.*rows \[\d+, \d+.*NaN"):
        JointRegressor(observed_if={"v": "u"}).fit(X, y)
    y = y.assign(v=y.v.where(y.u == 1))
    with pytest.warns(IdentificationWarning, match="say so in observed_if"):
        JointRegressor().fit(X, y)
    with pytest.warns(IdentificationWarning, match="exclusion restriction"):
        JointRegressor(observed_if={"v": "u"}).fit(X, y)
    with pytest.warns(IdentificationWarning, match="no correction"):
        JointRegressor(observed_if={"v": "u"}, method="two_stage").fit(X, y)
    with pytest.raises(ValueError, match="'v' decides where 'u' is seen"):
        JointRegressor(observed_if={"u": "v"}).fit(X, y)
    two_part = JointRegressor(observed_if={"v": "u"}, copula="independence").fit(X, y)
    expected = JointRegressor().fit(X[y.u == 1], y.v.dropna()).coef_["v"]
    pd.testing.assert_series_equal(two_part.coef_["v"], expected)


def test_an_outcome_among_the_covariates(data):
    X, y = data
    with pytest.raises(ValueError, match="'v' is also a covariate"):
        JointRegressor().fit(X.join(y.v), y)
    model = JointRegressor(covariates="a + b").fit(X.join(y), y)
    np.testing.assert_allclose(model.predict(X), JointRegressor().fit(X, y).predict(X))
    assert "v" in JointRegressor().fit(X.assign(v=y.v.to_numpy()[::-1]), y).coef_["v"]


def test_missing_covariates(data):
    X, y = data
    X.loc[5, "b"] = np.nan
    with pytest.raises(ValueError, match=r"'b' holds nan in row 5.*CopulaImputer"):
        JointRegressor().fit(X, y)
    JointRegressor(covariates=["a"]).fit(X, y)


@both_methods
def test_units_change_nothing(data, method):
    X, y = data
    model = JointRegressor(covariates="a + I(a**2) + b", method=method)
    expected = model.fit(X, y).predict(X), model.summary().iloc[-1]
    X, y = X.assign(a=1e6 + 1e3 * X.a, b=1e-6 * X.b), y.assign(v=1e7 * y.v)
    np.testing.assert_allclose(model.fit(X, y).predict(X) / [1, 1e7], expected[0], atol=1e-6)
    np.testing.assert_allclose(model.summary().iloc[-1], expected[1], atol=1e-5)


@pytest.mark.parametrize("covariates", [None, "a + plan"])
def test_a_new_level(data, covariates):
    X, y = data
    X["plan"] = ["basic", "pro", "pro"] * 100
    model = JointRegressor(covariates=covariates).fit(X, y)
    assert "plan[T.pro]" in model.coef_["v"]
    with pytest.warns(DataWarning, match="'plan' holds 'team'.*commonest level, 'pro'"):
        result = model.predict(X.assign(plan="team"))
    np.testing.assert_array_equal(result, model.predict(X.assign(plan="Pro ")))
    with pytest.raises(ValueError, match="no level 'team'"):
        model.average_effect(X, "plan", ("basic", "team"))


def test_a_new_level_of_a_term(data):
    X, y = data
    with pytest.warns(DataWarning, match="reference level"):
        JointRegressor(covariates="C(b)").fit(X, y).predict(X.assign(b=2))


def test_terms_keep_what_they_learned_and_names_may_have_spaces(data):
    X, y = data
    X = X.rename(columns={"a": "age (years)"})
    model = JointRegressor(covariates="poly(`age (years)`, 2) + sqrt(b)").fit(X, y)
    expected = JointRegressor(covariates="x0 + I(x0**2) + x1").fit(X.to_numpy(), y)
    np.testing.assert_allclose(model.predict(X[:3]), expected.predict(X[:3].to_numpy()), 1e-7)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("a + bb", "column 'bb', which does not exist"),
        ("u ~ a", "only the right side"),
        (".", "A dot is not supported"),
        ("a - 1", "no intercept"),
        ("a + (b", "cannot be read"),
        ("log(b)", r"'log\(b\)' is -inf in the row"),
        ("I(a.values)", "not allowed"),
        ("print(a)", "not allowed"),
        ("np.load(a)", "not allowed"),
        ("I([t for t in a])", "not allowed"),
    ],
)
def test_bad_formulas(data, formula, message):
    with pytest.raises(ValueError, match=message):
        JointRegressor(covariates=formula).fit(*data)


@pytest.mark.parametrize("spline", ["bs(a, df=5)", "cr(a, df=4)"])
def test_splines_fit_beside_the_intercept_and_take_new_rows(spline, rng, tmp_path):
    X = pd.DataFrame({"a": rng.uniform(-2, 2, 2000)})
    model = JointRegressor(covariates=spline).fit(X, np.sin(X.a) + rng.normal(0, 0.2, 2000))
    skcopula.save(model, tmp_path / "model")
    new = pd.DataFrame({"a": [-1.0, 0.5, 2.05]})
    predictions = skcopula.load(tmp_path / "model").predict(new)
    np.testing.assert_allclose(predictions, np.sin(new.a), atol=0.08)


def test_a_power_outside_a_function_is_named(data):
    with pytest.warns(DataWarning, match=r"Write a square as I\(x\*\*2\)"):
        JointRegressor(covariates="log1p(b) + a^2").fit(*data)
    JointRegressor(covariates="(a + b)**2 + I((a - 1)**2) + {a**3}").fit(*data)


def test_a_known_outcome_in_another_order(data):
    X, y = data
    with pytest.warns(DataWarning, match=r"given\['v'\] has the index of X in another order"):
        JointRegressor().fit(X, y).predict(X, given={"v": y.v.sort_values()})


def test_a_saved_formula_runs_no_code(data, tmp_path):
    model = JointRegressor(covariates="I(a)").fit(*data)
    margins = model._regression.margins
    margins[0] = replace(margins[0], terms=replace(margins[0].terms, text="print(a)"))
    skcopula.save(model, tmp_path / "model")
    with pytest.raises(ValueError, match="not allowed"):
        skcopula.load(tmp_path / "model").predict(data[0])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"margins": "gaussian"}, "'gaussian' is not known"),
        ({"margins": {"v": "gamma"}}, r"'v' holds -.*'gamma' takes positive numbers.*'normal'"),
        ({"margins": "probit"}, "'v' holds .* takes two values"),
        ({"margins": {"w": "normal"}}, "outcome 'w', which does not exist"),
        ({"covariates": {"u": ["c"]}}, "column 'c', which does not exist"),
        ({"copula": "clayton"}, "'clayton' is not known"),
        ({"l2": -1}, "l2 must be"),
    ],
)
def test_bad_settings(data, settings, message):
    with pytest.raises(ValueError, match=message):
        JointRegressor(**settings).fit(*data)


@pytest.mark.parametrize("settings", [{"df": 4}, {"cv": 3}, {"max_samples": 99, "method": "ml"}])
def test_a_setting_without_effect_is_named(data, settings):
    with pytest.warns(DataWarning, match=f"^{next(iter(settings))} has no effect"):
        JointRegressor(**settings).fit(*data)


def test_bad_outcomes_and_groups(data):
    X, y = data
    with pytest.raises(ValueError, match="'w' has 3 levels with no order"):
        JointRegressor().fit(X, y.assign(w=[*"abc"] * 100))
    with pytest.raises(ValueError, match=r"'w' is missing .* in every row"):
        JointRegressor().fit(X, y.assign(w=np.nan))
    with pytest.raises(ValueError, match=r"'v' is continuous.*JointRegressor"):
        JointClassifier().fit(X, y)
    with pytest.raises(ValueError, match="takes up to 20"):
        JointRegressor(method="ml").fit(X, np.tile(y, 11))
    with pytest.raises(ValueError, match="groups has 5 rows"):
        JointRegressor().fit(X, y, groups=range(5))
    with pytest.warns(DataWarning, match="groups has 2 clusters"):
        JointRegressor().fit(X, y, groups=X.b)


def test_values_that_a_margin_does_not_allow(rng):
    X, y = simulate(["ordered_probit", "log_normal"], 300, rng)
    model, rows = JointRegressor().fit(X, y), X[:1]
    with pytest.warns(DataWarning, match="'u' holds 4 in row 0.*nearest level"):
        assert model.score(rows, [[4, 1]]) == model.score(rows, [[3, 1]])
    with pytest.warns(DataWarning, match="'v' holds 0 in row 0.*-inf"):
        assert model.score(rows, [[3, 0]]) == -np.inf
    with pytest.warns(DataWarning, match="Pass y"):
        model.score_samples(rows)


@both_methods
def test_a_search_that_is_cut_short_says_so(data, method):
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        assert not JointRegressor(max_iter=1, method=method).fit(*data).converged_


@both_methods
@pytest.mark.parametrize("family", ["normal", "gamma"])
def test_a_nearly_exact_fit_converges(data, family, method):
    X, y = data
    mean = 100 + 3 * X.a if family == "normal" else np.exp(3 * X.a)
    model = JointRegressor({"v": family}, method=method).fit(
        X, y.assign(v=mean * (1 + 1e-3 * y.v) if family == "gamma" else mean + 1e-4 * y.v)
    )
    assert model.coef_["v"]["a"] == pytest.approx(3, abs=2e-3)
    assert model.correlation_[0, 1] == pytest.approx(0.5, abs=0.15)


@pytest.mark.filterwarnings("ignore:The correlation may be at 1")
def test_separated_ratings(data):
    X, y = data
    with pytest.warns(IdentificationWarning, match="'a' can predict some rows of 'u'"):
        model = JointRegressor({"u": "ordered_probit"}).fit(X, y.assign(u=X.a.round()))
    assert model.converged_


@pytest.mark.filterwarnings("ignore::skcopula.exceptions.IdentificationWarning")
def test_a_correlation_that_the_rows_hardly_inform_stays_inside(rng):
    X, y = simulate(["probit", "normal"], 1060, rng)
    y["u"] = X.b
    joint, apart = (JointRegressor(method=m).fit(X[:60], y[:60]) for m in ("ml", "two_stage"))
    assert joint.score(X[60:], y[60:]) > apart.score(X[60:], y[60:]) - 0.1


def test_a_covariate_that_separates_the_lower_ratings_from_the_higher(rng):
    X = pd.DataFrame({"a": rng.normal(size=80), "is_warm": np.arange(80) % 2})
    with pytest.warns(IdentificationWarning, match="^'is_warm' can predict some rows"):
        model = JointRegressor("ordered_probit").fit(X, 4 * X.is_warm + rng.integers(4, size=80))
    assert model.converged_
