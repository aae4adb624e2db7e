"""The plots of a customer base show the forecaster's tables, and the Kaplan-Meier curve."""

import numpy as np
import pytest
from firms import simulate_firm
from scipy import stats

from skcopula import BetaDiscreteWeibullRegressor, CustomerBaseForecaster, ParetoNBDRegressor
from skcopula.clv import backtest
from skcopula.plotting import plot_backtest, plot_cohorts, plot_retention, plot_revenue


@pytest.mark.slow
def test_revenue_and_cohorts():
    log = simulate_firm(np.full(24, 60))
    model = CustomerBaseForecaster(purchases=ParetoNBDRegressor()).fit(log)
    forecast, ax = model.forecast(6, 0.8), plot_revenue(model, 6, level=0.8)
    assert ax.lines[0].get_ydata().sum() == pytest.approx(log.amount.sum())
    np.testing.assert_allclose(ax.lines[1].get_ydata(), forecast.revenue)
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == forecast.revenue_upper.max()
    layers = plot_cohorts(model, 6).collections
    assert len(layers) == 10
    top = layers[-1].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(max(forecast.revenue.max(), model.history_.revenue.max()))
    assert len(plot_backtest(backtest(model, log, cutoffs=1)).lines) == 3
    with pytest.raises(TypeError, match="not its forecast"):
        plot_revenue(forecast)


def test_retention(rng):
    model = BetaDiscreteWeibullRegressor.from_params(0.6, 20, 1.6)
    X = model.sample(500, rng.integers(1, 25, 500), random_state=0)
    observed, fitted = (line.get_ydata() for line in plot_retention(model, X).lines)
    faced = stats.CensoredData.right_censored(X.sum(axis=1), X[:, 1] == 0)
    np.testing.assert_allclose(observed, stats.ecdf(faced).sf.evaluate(np.arange(observed.size)))
    np.testing.assert_allclose(fitted, model.survival(np.arange(fitted.size)))
