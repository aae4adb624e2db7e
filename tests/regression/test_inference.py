"""Standard errors, against simulation and the jackknife."""

import numpy as np
import pandas as pd
import pytest
from joint_truth import named, simulate, true_effects, true_parameters

from skcopula import JointRegressor
from skcopula._numerics.optimize import central_differences
from skcopula.regression._estimation import full_ml

MIXED = ["hurdle_gamma", "ordered_probit", "log_normal"]


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"copula": "student"}])
def test_the_gradient_and_hessian_of_the_full_likelihood(settings, rng, monkeypatch):
    X, y = simulate(MIXED, 120, rng, df=5)
    y, seen = y.mask(rng.uniform(size=y.shape) < 0.1), []
    problem = full_ml._problem
    monkeypatch.setattr(full_ml, "_problem", lambda *a: seen.append(a[0]) or problem(*a))
    JointRegressor(named(MIXED), method="ml", **settings).fit(X, y, rng.uniform(1, 2, 120))
    (likelihood,) = seen
    phi = [stage.estimated.estimate.theta for stage in likelihood.stages]
    point = np.concatenate([*phi, [0.4, 0.3, 0.2, 1.5][: likelihood.n_copula]])
    point = point + rng.normal(0, 0.05, point.size)
    tolerance = 0.02 if settings else 1e-4
    expected = central_differences(lambda at: likelihood.value_and_gradient(at)[0], point)
    np.testing.assert_allclose(likelihood.value_and_gradient(point)[1], expected, atol=tolerance)
    expected = -central_differences(lambda at: likelihood.value_and_gradient(at)[1], point, 1e-3)
    error = np.abs(likelihood.derivatives(point)[2] + expected).max()
    assert error < tolerance * np.abs(expected).max()


@pytest.mark.parametrize("method", ["two_stage", "ml"])
def test_clustered_errors_are_the_infinitesimal_jackknifes(method, rng):
    """The derivative of the estimate in a cluster's weight is that cluster's influence."""
    families, groups = ["probit", "normal"], np.arange(300) // 10
    X, y = simulate(families, 300, rng, rho=0.7, cluster_size=10)
    model = JointRegressor(named(families), method=method)
    table = model.fit(X, y, groups=groups).summary()
    changes = [
        model.fit(X, y, 1 + 0.02 * (groups == g)).summary().estimate - table.estimate
        for g in range(30)
    ]
    expected = np.sqrt(30 / 29 * np.sum(np.square(changes), axis=0)) / 0.02
    np.testing.assert_allclose(table.std_error, expected, rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("families", "settings"),
    [
        (MIXED, {}),
        (MIXED, {"method": "ml"}),
        (["negative_binomial", "beta"], {"copula": "student"}),
        (["poisson", "probit", "logit", "ordered_probit"], {"method": "ml"}),
    ],
)
def test_the_truth_is_recovered(families, settings, rng):
    X, y = simulate(families, 3000, rng, df=4 if "copula" in settings else np.inf)
    model = JointRegressor(named(families), **settings).fit(X, y)
    truth, table = true_parameters(families), model.summary()
    if "copula" in settings:
        truth["df"] = 4
    assert list(table.index) == list(truth.index)
    assert ((table.estimate - truth).abs() < 3.5 * table.std_error).all()
    assert (table.std_error < 0.25 * truth.abs().clip(0.3)).all()
    effects = model.average_effect(X, "b", (0, 1))
    assert ((effects.estimate - true_effects(families, X)).abs() < 3.5 * effects.std_error).all()
    assert model.log_likelihood_ == pytest.approx(model.score(X, y) * len(X))


@pytest.mark.slow
def test_errors_allow_for_the_subsample(rng):
    families, estimates = ["probit", "normal"], []
    for seed in range(150):
        X, y = simulate(families, 2000, rng)
        model = JointRegressor(named(families), max_samples=300, random_state=seed)
        estimates.append(model.fit(X, y, np.full(2000, 1)).summary().iloc[-1])
    estimates = pd.DataFrame(estimates)
    assert estimates.std_error.mean() == pytest.approx(estimates.estimate.std(), rel=0.2)
    assert estimates.std_error.mean() > 2 * JointRegressor().fit(X, y).summary().std_error.iloc[-1]


def test_a_long_table_has_the_fit_of_its_distinct_rows(rng):
    X, y = simulate(["probit", "poisson"], 300, rng)
    expected = JointRegressor(method="ml").fit(X, y, np.full(300, 41))
    model = JointRegressor(method="ml").fit(pd.concat([X] * 41), pd.concat([y] * 41))
    np.testing.assert_allclose(model.summary(), expected.summary(), atol=2e-6)
    assert model.log_likelihood_ == pytest.approx(expected.log_likelihood_, abs=1e-6)


def test_a_subsample_does_not_depend_on_the_order_of_rows(rng):
    X, y = simulate(["probit", "poisson"], 3000, rng)
    model, order = JointRegressor(max_samples=500), rng.permutation(3000)
    expected = model.fit(X, y).summary()
    np.testing.assert_allclose(model.fit(X.iloc[order], y.iloc[order]).summary(), expected, 1e-6)


def test_an_uplift_in_a_trial_is_the_difference_of_means(rng):
    X = pd.DataFrame({"arm": rng.choice(["none", "mail"], 4000), "fan": rng.integers(2, size=4000)})
    chance = 0.1 + (X.arm == "mail") * np.where(X.fan, 0.2, 0.01)
    y = pd.DataFrame({"visit": rng.uniform(size=4000) < chance})
    y["spend"] = rng.lognormal(size=4000) * (rng.uniform(size=4000) < chance)
    model = JointRegressor({"spend": "hurdle_gamma"}, covariates="arm * fan").fit(X, y)
    for fan in (0, 1):
        arms = y[X.fan == fan].astype(float).groupby(X.arm)
        effect = model.average_effect(X[X.fan == fan], "arm", ("none", "mail"))
        np.testing.assert_allclose(effect.estimate, -arms.mean().diff().iloc[1], atol=1e-8)
        expected = np.sqrt((arms.var(ddof=0) / arms.count()).sum())
        np.testing.assert_allclose(effect.std_error, expected, rtol=1e-5)
    weighted = model.average_effect(X, "arm", ("none", "mail"), sample_weight=X.fan)
    pd.testing.assert_frame_equal(weighted, effect)


def test_full_likelihood_allows_values_to_be_missing_at_random(rng):
    X, y = simulate(["normal", "normal"], 4000, rng, rho=0.7)
    y["v"] = y.v.where(y.u < 0.5)
    two_stage, ml = (JointRegressor("normal", method=m).fit(X, y) for m in ("two_stage", "ml"))
    assert two_stage.coef_["v"].Intercept < -0.3
    assert ml.coef_["v"].Intercept == pytest.approx(0.3, abs=0.15)


@pytest.mark.slow
def test_claim_sizes_are_seen_where_there_are_claims(rng):
    X, y = simulate(["poisson", "log_normal"], 4000, rng, rho=-0.6)
    y["v"] = (y.v * np.exp(-0.5 * X.a)).where(y.u > 0)
    margins = {"u": "poisson", "v": "log_normal"}
    model = JointRegressor(margins, covariates={"v": ["b"]}, observed_if={"v": "u"}).fit(X, y)
    assert model.correlation_[0, 1] == pytest.approx(-0.6, abs=0.05)
    assert model.coef_["v"].tolist() == pytest.approx([0.3, -0.4], abs=0.06)
    claimed = model.predict(X[y.u > 0], given={"u": (1, None)})
    assert claimed.mean(axis=0) == pytest.approx(y[y.u > 0].mean().tolist(), rel=0.02)
    residuals = model.quantile_residuals(X, y, 0)[:, 1]
    assert [np.nanmean(residuals), np.nanstd(residuals)] == pytest.approx([0, 1], abs=0.03)
