"""Forecasts of monthly revenue against simple baselines, order values, and a large log."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from harness import FOLDER, main, report, seconds, seconds_and_gigabytes
from statsmodels.tsa.holtwinters import ExponentialSmoothing

from skcopula import (
    CustomerBaseForecaster,
    DynamicParetoNBDRegressor,
    DynamicSpendRegressor,
    GammaGammaRegressor,
)
from skcopula.clv import summarize_transactions
from skcopula.datasets import load_cdnow

sys.path.append(str(Path(__file__).parents[1]))
from firms import simulate_firm

# The months ahead, and the first month of each holdout.
HOLDOUTS = {
    "essec": (12, ["2012-01", "2013-01", "2014-01", "2015-01"]),
    "relay": (3, ["2009-06", "2009-09", "2009-12"]),
    "superstore": (6, ["2019-07", "2020-01", "2020-07"]),
    "online_retail": (3, ["2011-06", "2011-09"]),
    "completejourney": (3, ["2017-07", "2017-10"]),
}


def read(name):
    return pd.read_csv(FOLDER / f"log_{name}.csv.gz", parse_dates=["date"]).dropna()


def baselines(revenue, horizon):
    """ETS has a damped trend, and a season where there are two years."""
    season = {"seasonal": "add", "seasonal_periods": 12} if revenue.size >= 24 else {}
    ets = ExponentialSmoothing(revenue, trend="add", damped_trend=True, **season).fit()
    last_year = revenue[-12:][:horizon] if revenue.size >= 12 else np.nan
    return {"ETS": ets.forecast(horizon), "last three": revenue[-3:].mean(), "last year": last_year}


def monthly_revenue():
    warnings.simplefilter("ignore")
    if not all((FOLDER / f"log_{name}.csv.gz").exists() for name in HOLDOUTS):
        return
    errors, is_covered = {}, []
    for name, (horizon, starts) in HOLDOUTS.items():
        log = read(name)
        revenue = log.amount.groupby(log.date.dt.to_period("M").dt.start_time).sum()
        for start in starts:
            end = (pd.Timestamp(start) - pd.Timedelta(days=1)).date()
            model = CustomerBaseForecaster(observation_end=end, n_jobs=2).fit(log)
            ours = model.forecast(horizon)
            actual = revenue.reindex(ours.index, fill_value=0)
            is_covered += actual.between(ours.revenue_lower, ours.revenue_upper).tolist()
            forecasts = {"ours": ours.revenue} | baselines(
                model.history_.revenue.to_numpy(), horizon
            )
            errors[name, start] = {
                method: (values - actual).abs().sum(skipna=False) / actual.sum()
                for method, values in forecasts.items()
            }
    by_log = pd.DataFrame(errors).T.groupby(level=0, sort=False).mean()
    for name, row in by_log.iterrows():
        ratio, detail = row.ours / row.drop("ours").min(), str(row.round(3).to_dict())
        report(f"{name}: error over the best baseline's", ratio, at_most=1.25, detail=detail)
    means = by_log.mean()
    detail = f"{means.ours:.3f} against {means.ETS:.3f}"
    report("mean error over ETS's", means.ours / means.ETS, at_most=0.9, detail=detail)
    detail = f"{np.mean(is_covered):.1%} of {len(is_covered)} months"
    report(
        "distance of the coverage from 90%",
        abs(np.mean(is_covered) - 0.9),
        at_most=0.05,
        detail=detail,
    )


def order_values():
    warnings.simplefilter("ignore")
    logs = {"CDNOW": (load_cdnow(), "1997-10")}
    logs |= {"essec": (read("essec"), "2015-01")} if (FOLDER / "log_essec.csv.gz").exists() else {}
    for name, (log, start) in logs.items():
        log = log[log.amount > 0].groupby(["customer", "date"], as_index=False).amount.sum()
        past = log[log.date < start]
        later = log[(log.date >= start) & log.customer.isin(past.customer)]
        X = summarize_transactions(past, "customer", "date", "amount", history="amounts")
        forecasts = {
            "ours": DynamicSpendRegressor().fit(X).predict(X),
            "Gamma-Gamma": GammaGammaRegressor().fit(X).predict(X),
            "last order": past.groupby("customer").amount.last(),
        }
        errors = (
            pd.DataFrame(forecasts, X.index).loc[later.customer].sub(later.amount.values, axis=0)
        )
        mae, rmse, bias = (
            errors.abs().mean(),
            (errors**2).mean() ** 0.5,
            errors.sum() / later.amount.sum(),
        )
        peer, most = ("last order", 1.1) if name == "essec" else ("Gamma-Gamma", 1)
        for label, scores, target in ("MAE", mae, most), ("RMSE", rmse, 1):
            detail = str(scores.round(1).to_dict())
            report(
                f"{name}: {label} over that of {peer}",
                scores.ours / scores[peer],
                at_most=target,
                detail=detail,
            )
        if name == "essec":
            report("essec: bias", abs(bias.ours), at_most=0.05, detail=str(bias.round(3).to_dict()))


def ten_million_orders():
    warnings.simplefilter("ignore")
    CustomerBaseForecaster().fit(simulate_firm(np.full(36, 20))).forecast()  # compiles
    log = simulate_firm(np.full(48, 36_000), growth=1.05)
    resident = psutil.Process().memory_info().rss / 1e9
    elapsed, gigabytes = seconds_and_gigabytes(
        lambda: CustomerBaseForecaster(n_jobs=2).fit(log).forecast()
    )
    X = summarize_transactions(log, "customer", "date", history=True)
    alone = seconds(lambda: DynamicParetoNBDRegressor(n_jobs=2).fit(X), 1)
    detail = f"{len(log):,} orders of {len(X):,} customers: {elapsed:.0f} s against {alone:.0f} s"
    report(
        "fit and forecast, over the dynamic fit alone", elapsed / alone, at_most=2, detail=detail
    )
    report("the process's memory, with the log", resident + gigabytes, at_most=2, unit="GB")


if __name__ == "__main__":
    main([monthly_revenue, order_values, ten_million_orders])
