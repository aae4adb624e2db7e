"""The published CDNOW figures, from the raw log."""

import numpy as np
import pytest

from skcopula import (
    BGNBDRegressor,
    CustomerLifetimeValue,
    GammaGammaRegressor,
    MBGNBDRegressor,
    ParetoNBDRegressor,
)
from skcopula.clv import continuous_rate, summarize_transactions
from skcopula.datasets import load_cdnow


@pytest.fixture(scope="module")
def X():
    return summarize_transactions(
        load_cdnow(), "customer", "date", "amount", calibration_end="1997-09-30"
    )


def test_summary(X):
    assert (len(X), X.frequency.sum(), X.frequency_holdout.sum()) == (2357, 2457, 1882)
    np.testing.assert_allclose(X.iloc[0, :4], [2, 30.43, 38.86, 22.345], atol=0.005)
    assert (X.duration_holdout == 39).all()


@pytest.mark.parametrize(
    ("cls", "params", "errors", "log_likelihood"),
    [
        (
            ParetoNBDRegressor,
            [0.553, 10.578, 0.606, 11.669],
            [0.0476, 0.8427, 0.1873, 6.21],
            -9594.976,
        ),
        (
            BGNBDRegressor,
            [0.24259, 4.41360, 0.79292, 2.42589],
            [0.01256, 0.3782, 0.1857, 0.7053],
            -9582.429,
        ),
        (MBGNBDRegressor, [0.525, 6.183, 0.891, 1.614], None, None),
        (GammaGammaRegressor, [6.25, 3.74, 15.44], None, -4055.918),
    ],
)
def test_fits(X, cls, params, errors, log_likelihood):
    model = cls().fit(X)
    np.testing.assert_allclose(list(model.params_.values()), params, rtol=1.2e-3)
    if errors:
        np.testing.assert_allclose(model.summary().std_error, errors, rtol=1e-3)
    if log_likelihood:
        assert model.log_likelihood_ == pytest.approx(log_likelihood, abs=1e-3)
        assert model.score(X) * len(X) == pytest.approx(log_likelihood, abs=1e-3)
        assert model.aic_ == pytest.approx(2 * len(params) - 2 * log_likelihood, abs=2e-3)


@pytest.mark.parametrize(
    ("cls", "alive", "purchases"),
    [(ParetoNBDRegressor, 0.997874, 25.456), (BGNBDRegressor, 0.968852, 25.757)],
)
def test_one_customer_as_in_btyd(X, cls, alive, purchases):
    model, customer = cls(horizon=52).fit(X), [[26, 30.85714, 31]]
    assert model.predict_proba(customer)[0, 1] == pytest.approx(alive, rel=1e-3)
    assert model.predict(customer)[0] == pytest.approx(purchases, rel=1e-3)
    assert model.bic_ == pytest.approx(4 * np.log(2357) - 2 * model.log_likelihood_)


def test_value_is_margin_times_spend_times_discounted_purchases(X):
    rate = continuous_rate(0.15)
    model = CustomerLifetimeValue(BGNBDRegressor(), discount_rate=rate, margin=0.3).fit(X)
    # Sum the value of each day's purchases, discounted by the annual rate itself.
    days = np.linspace(0, 52, 365)
    daily = np.diff([model.purchases_.predict(X[:5], t) for t in days], axis=0)
    discount = 1.15 ** (-(days[1:] + days[:-1]) / 2 * 7 / 365.25)
    expected = 0.3 * GammaGammaRegressor().fit(X).predict(X[:5]) * (discount @ daily)
    np.testing.assert_allclose(model.predict(X[:5]), expected, rtol=1e-6)
    copy = CustomerLifetimeValue.from_params(**model.params_, discount_rate=rate, margin=0.3)
    np.testing.assert_allclose(copy.predict(X), model.predict(X))
    assert list(model.summary().index) == ["r", "alpha", "a", "b", "p", "q", "gamma"]
