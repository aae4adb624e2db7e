"""Each family against SciPy, and its derivatives against finite differences."""

import numpy as np
import pytest
from joint_truth import FAMILIES, distribution, simulate
from scipy import stats

from skcopula import JointRegressor
from skcopula._latent.estimation.partial_correlations import from_partials, to_partials
from skcopula._numerics.optimize import central_differences
from skcopula.regression._families import choice
from skcopula.regression._margins.calibration import _platt_derivatives


@pytest.mark.parametrize("name", FAMILIES)
def test_derivatives_in_the_predictors(name, rng):
    y, weights = simulate([name], 40, rng)[1].u.to_numpy(), np.ones(40)
    family = choice.FAMILIES[name].of(y, weights)
    eta = family.start(y, weights) + np.full((40, 1), 0.2)
    eta[:, family.sloped] += rng.normal(0, 0.5, (40, len(family.sloped)))
    value, gradient, hessian = family.derivatives(y, eta)
    np.testing.assert_allclose(value, family.log_density(y, eta), atol=1e-12)
    expected = central_differences(lambda at: family.log_density(y, at), eta)
    np.testing.assert_allclose(gradient, expected, rtol=1e-6, atol=1e-7)
    expected = central_differences(lambda at: family.derivatives(y, at).gradient, eta)
    np.testing.assert_allclose(hessian, expected, rtol=1e-6, atol=1e-7)
    expected = central_differences(lambda at: family.bounds(y, at), eta)
    np.testing.assert_allclose(family.interval_derivatives(y, eta), expected, atol=1e-9)


@pytest.mark.parametrize("name", FAMILIES)
def test_means_quantiles_and_tails_are_those_of_the_true_distribution(name, rng):
    X, y = simulate([name], 20_000, rng)
    model, rows = JointRegressor(name).fit(X, y.u), X[X.a.abs() < 1][:200]
    truth = distribution(name, rows)
    np.testing.assert_allclose(model.predict(rows), truth.mean(), atol=0.05, rtol=0.04)
    for level in (0.2, 0.9):
        quantiles = model.predict_quantiles(rows, level)[:, 0]
        assert np.abs(quantiles - truth.ppf(level)).mean() < 0.06
        at_most = model.predict_event(rows, {"u": (None, quantiles)})
        below = model.predict_event(rows, {"u": (None, quantiles - 1e-7)})
        assert (below <= level).all()
        assert (at_most >= level - 1e-9).all()
    assert stats.kstest(model.quantile_residuals(X, y.u, 0), "norm").statistic < 0.012


@pytest.mark.parametrize("name", [name for name in FAMILIES if name != "logit"])
def test_auto_finds_the_family(name, rng):
    assert JointRegressor().fit(*simulate([name], 2000, rng)).margins_ == {"u": name}


def test_amounts_in_whole_units_are_no_counts(rng):
    X, y = simulate(["log_normal", "hurdle_log_normal", "normal"], 2000, rng)
    margins = JointRegressor().fit(X, (1000 * y).round()).margins_
    assert list(margins.values()) == ["log_normal", "hurdle_log_normal", "normal"]


def test_a_long_table_chooses_on_a_subsample_that_keeps_rare_amounts(rng):
    X, y = simulate(["log_normal"], 100_000, rng)
    spend = y.u * (rng.uniform(size=len(y)) < 0.01)
    assert JointRegressor().fit(X, spend).margins_ == {"u": "hurdle_log_normal"}


def test_derivatives_of_platt_scaling(rng):
    data = (
        rng.normal(size=(30, 3)),
        np.log([0.2, 0.3, 0.5]),
        np.arange(30) % 3,
        rng.uniform(size=30),
    )
    theta = rng.normal(size=4)
    for order in (0, 1):
        expected = central_differences(lambda at, k=order: _platt_derivatives(*data, at)[k], theta)
        np.testing.assert_allclose(_platt_derivatives(*data, theta)[order + 1], expected, 1e-6)


def test_partial_correlations(rng):
    t = rng.normal(size=6)
    matrix = from_partials(t, 4)
    precision = np.linalg.inv(matrix)
    assert matrix[0, 1:] == pytest.approx(np.tanh(t[:3]))
    last = -precision[2, 3] / np.sqrt(precision[2, 2] * precision[3, 3])
    assert last == pytest.approx(np.tanh(t[-1]))
    assert to_partials(matrix) == pytest.approx(t)
