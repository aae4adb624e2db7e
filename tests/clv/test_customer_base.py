"""The forecaster against simulated firms' own futures, and on awkward logs."""

from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from firms import revenue_by_cohort, simulate_firm
from sklearn.exceptions import NotFittedError

from skcopula import (
    BGBBRegressor,
    CustomerBaseForecaster,
    DynamicParetoNBDRegressor,
    GammaGammaRegressor,
    ParetoNBDRegressor,
)
from skcopula.clv import backtest, continuous_rate
from skcopula.exceptions import DataWarning, IdentificationWarning

SEASON = np.tile([1, 0.8, 0.9, 1, 1, 0.9, 0.7, 0.8, 1, 1.1, 1.4, 1.8], 4)
ARRIVALS = 300 * SEASON
LOG = simulate_firm(ARRIVALS, growth=1.08)
PAST, TRUTH = LOG[LOG.date < "2023"], revenue_by_cohort(LOG)


def quick(**settings):
    return CustomerBaseForecaster(purchases=ParetoNBDRegressor(), **settings)


@cache
def fitted():
    return quick().fit(PAST)


def error(forecast, actual):
    return np.abs(np.asarray(forecast) - np.asarray(actual)).sum() / np.sum(actual)


@pytest.mark.parametrize("is_default", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_arrivals_cohorts_and_equity_are_recovered(is_default):
    model = CustomerBaseForecaster().fit(PAST) if is_default else fitted()
    forecast, future = model.forecast(12), TRUTH.iloc[:, 36:]
    assert forecast.index.equals(future.columns.rename("period"))
    assert error(forecast.new_customers, ARRIVALS[36:]) < 0.06 < error(300, ARRIVALS[36:]) / 2
    assert error(forecast.revenue, future.sum()) < 0.06
    assert error(TRUTH.sum().iloc[24:36], future.sum()) > 0.2  # the same month last year
    assert future.sum().between(forecast.revenue_lower, forecast.revenue_upper).sum() >= 10
    by_year = [
        table.sum(axis=1).groupby(lambda d: d.year).sum()
        for table in (model.cohorts().iloc[:, 36:], future)
    ]
    np.testing.assert_allclose(*by_year, rtol=0.12)
    discounted = future @ 1.1 ** -((np.arange(12) + 0.5) / 12)
    expected = [discounted[:36].sum(), discounted[36:].sum(), discounted.sum()]
    np.testing.assert_allclose(model.customer_equity(12, continuous_rate(0.1)), expected, rtol=0.07)


def test_the_parts_sum_to_the_total():
    model = fitted()
    forecast, cohorts = model.forecast("1Y"), model.cohorts(12)
    np.testing.assert_allclose(cohorts.iloc[:36, :36], TRUTH.iloc[:36, :36])
    np.testing.assert_allclose(cohorts.sum(), [*model.history_.revenue, *forecast.revenue])
    np.testing.assert_allclose(cohorts.iloc[36:, 36:].sum(), forecast.revenue_new)
    np.testing.assert_allclose(forecast.revenue_existing + forecast.revenue_new, forecast.revenue)
    np.testing.assert_allclose(model.forecast(3), forecast[:3], rtol=1e-4)
    assert model.customer_equity(12, margin=0.5).total == pytest.approx(forecast.revenue.sum() / 2)
    rates = continuous_rate(0.1, "M"), continuous_rate(0.1, "W"), np.log(1.1) / 12
    assert np.ptp([model.customer_equity(12, rate).total for rate in rates]) < 1e-6


def test_a_plan_for_new_customers():
    plan = np.append(np.zeros(4), np.full(8, 900))
    future = revenue_by_cohort(simulate_firm(np.append(ARRIVALS[:36], plan), 1, 1.08)).iloc[
        36:, 36:
    ]
    forecast = fitted().forecast(12, new_customers=plan)
    assert forecast.new_customers.tolist() == plan.tolist()
    assert error(forecast.revenue_new, future.sum()) < 0.1
    assert forecast.revenue_existing.equals(fitted().forecast(12).revenue_existing)
    assert fitted().customer_equity(12, new_customers=0).new == 0
    dated = pd.Series(plan, pd.period_range("2023-01", periods=12, freq="M"))[::-1]
    pd.testing.assert_frame_equal(fitted().forecast(12, new_customers=dated), forecast)
    for bad in [1, 2], -5, dated[1:], "many":
        with pytest.raises(ValueError, match="new_customers"):
            fitted().forecast(12, new_customers=bad)


@pytest.mark.slow
def test_a_log_that_starts_late_has_no_wave_of_arrivals():
    log = simulate_firm(np.full(60, 200), lifetime=3000)
    model = quick().fit(log[log.date.between("2022-07", "2023-12-31")])
    first_seen = model.history_.new_customers
    assert first_seen.iloc[0] > 5 * 200
    assert model.forecast(12).new_customers.between(160, 260).all()
    assert model.n_old_customers_ == pytest.approx((first_seen - 200).sum(), rel=0.3)
    assert fitted().n_old_customers_ < 0.03 * ARRIVALS[:36].sum()


@pytest.mark.slow
def test_a_closed_panel_gains_no_customers():
    log = simulate_firm(np.append([1500, 1500], np.zeros(22)))
    assert quick().fit(log).forecast(12).new_customers.sum() < 10


@pytest.mark.slow
def test_a_partial_last_month_is_no_fall():
    model = quick().fit(LOG[LOG.date <= "2023-03-10"])
    forecast = model.forecast(3)
    assert not model.history_.complete.iloc[-1]
    assert forecast.index[0] == pd.Timestamp("2023-03-01")
    np.testing.assert_allclose(forecast.revenue, TRUTH.sum()["2023-03":"2023-05"], rtol=0.1)
    np.testing.assert_allclose(forecast.new_customers, ARRIVALS[38:41], rtol=0.15)
    np.testing.assert_allclose(model.cohorts(3).sum().iloc[-3:], forecast.revenue)
    assert model.forecast(1, new_customers=500).new_customers.item() == 500


@pytest.mark.slow
def test_a_month_without_orders_is_a_row_of_zeros():
    log = PAST[PAST.date.dt.to_period("M") != "2022-08"]
    purchases = DynamicParetoNBDRegressor(
        closed=["2022-08"], season=False, trend=False, drift=False, regularity=False
    )
    model = CustomerBaseForecaster(purchases=purchases).fit(log)
    assert model.history_.loc["2022-08-01"].tolist() == [0, 0, 0, True]
    assert error(model.forecast(12).revenue, TRUTH.sum()[36:]) < 0.1
    purchases.set_params(closed=["2022-08", "2023-02"])
    assert (
        CustomerBaseForecaster(purchases=purchases).fit(log).forecast(3).loc["2023-02-01"].max()
        < 0.01
    )
    with pytest.warns(DataWarning, match="no orders from 2022-08-01"):
        quick().fit(log)


@pytest.mark.filterwarnings("ignore:The data do not identify")
def test_a_short_log_has_no_season():
    with pytest.warns(IdentificationWarning, match="9.0 months"):
        arrivals = quick().fit(LOG[LOG.date < "2020-10"]).forecast(12).new_customers
    assert np.abs(np.diff(arrivals / arrivals.index.days_in_month, 2)).max() < 0.1
    with pytest.raises(ValueError, match="2 whole periods"):
        quick().fit(LOG[LOG.date < "2020-03-15"])


@pytest.mark.parametrize(("freq", "horizon", "pandas_freq"), [("W", 26, "W"), ("Q", 4, "Q")])
@pytest.mark.slow
def test_weeks_and_quarters(freq, horizon, pandas_freq):
    forecast = quick(freq=freq, spend=GammaGammaRegressor()).fit(PAST).forecast(horizon)
    actual = LOG.amount.groupby(LOG.date.dt.to_period(pandas_freq).dt.start_time).sum()
    assert error(forecast.revenue, actual[forecast.index]) < 0.1


@pytest.mark.slow
def test_lazy_logs_text_and_no_amounts():
    expected = fitted().forecast(3)
    lazy = pl.from_pandas(PAST.astype(str).set_axis(["id", "day", "paid"], axis=1)).lazy()
    model = quick(customer="id", date="day", amount="paid").fit(lazy)
    pd.testing.assert_frame_equal(model.forecast(3), expected, rtol=1e-5)
    counts = quick(amount=None).fit(PAST).forecast(3)
    pd.testing.assert_frame_equal(counts, expected[["new_customers", "purchases"]])


@pytest.mark.slow
def test_backtest_scores_the_totals():
    scores = backtest(quick(), LOG, cutoffs=["2022-12-31", "2023-06-30"], horizon=6)
    actual = TRUTH.sum()[36:42]
    errors = scores.xs("2022-12-31", level="cutoff").revenue_error
    assert errors.to_dict() == pytest.approx(
        {
            "CustomerBaseForecaster": error(fitted().forecast(6).revenue, actual),
            "last three periods": error(TRUTH.sum()[33:36].mean(), actual),
            "same period last year": error(TRUTH.sum()[24:30], actual),
        }
    )
    assert len(backtest({"a": quick()}, PAST, "customer", "date", "amount", 1, "1Q").loc["a"]) == 1
    with pytest.raises(TypeError, match="mixes"):
        backtest([quick(), ParetoNBDRegressor()], PAST)


def test_mistakes():
    with pytest.raises(NotFittedError):
        quick().forecast()
    with pytest.raises(ValueError, match="freq='D'"):
        quick(freq="D").fit(PAST)
    with pytest.raises(TypeError, match="continuous time"):
        CustomerBaseForecaster(purchases=BGBBRegressor()).fit(PAST)
    with pytest.raises(ValueError, match="horizon"):
        fitted().forecast(0)
    with pytest.warns(DataWarning, match="annual"):
        fitted().customer_equity(12, 0.1)


@pytest.mark.slow
def test_most_of_a_quarter_informs_the_next():
    log = simulate_firm(np.append(np.full(24, 100), np.full(6, 400)))
    forecast = quick(freq="Q").fit(log[log.date <= "2022-03-15"]).forecast(2)
    assert forecast.new_customers.iloc[1] > 2.5 * 300


@pytest.mark.slow
def test_an_enormous_order_and_a_ledger_of_negative_sales():
    log = PAST.assign(amount=PAST.amount.mask(PAST.index == 5, 1e6))
    with pytest.warns(
        DataWarning, match=f"on {log.date[5]:%Y-%m-%d} is .* times the 99th"
    ) as record:
        quick().fit(log)
    assert len(record) == 1
    with pytest.warns(DataWarning), pytest.raises(ValueError, match="'amount' holds only refunds"):
        quick().fit(PAST.assign(amount=-PAST.amount))
