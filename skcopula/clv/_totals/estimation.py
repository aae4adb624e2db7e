"""From a summary and its two fitted models to a ``CustomerBaseFit``."""

from typing import Any

import numpy as np
import pandas as pd

from ..._runtime import Array, warn
from ...exceptions import IdentificationWarning
from .._data.tables import CustomerTable
from .._dynamic.customers import days_in
from .._dynamic.estimation import FEWEST_DAYS
from .._dynamic.parameters import YEAR
from .._models.purchase_fit import purchase_fit_of
from .._spend.fit import spend_fit_of
from .._spend.orders import read_orders, warn_of_largest_amount
from .fit import CustomerBaseFit, Spending, gamma_per_day
from .past import PastTotals

_MIN_PERIODS, _MIN_RECENT = 3, 100


def read_past(X: pd.DataFrame, freq: str, is_end_given: bool) -> PastTotals:
    """A missing amount counts as the mean one."""
    days, amounts, counts, ends, _ = read_orders(CustomerTable(X), "W")
    warn_of_largest_amount(days, amounts)
    if not (amounts > 0).any():
        raise ValueError("The log has no positive amount. Check the column, or pass amount=None.")
    if (is_missing := np.isnan(amounts)).any():
        amounts[is_missing] = amounts[~is_missing].mean()
    return PastTotals.of(days, amounts, counts, ends.max(), freq, is_end_given)


def check_length(past: PastTotals) -> None:
    """Refuse too few periods, and warn of too few for a season."""
    if (n_usable := np.sum(past.is_usable & past.is_complete)) < _MIN_PERIODS:
        raise ValueError(
            f"The log has {n_usable} whole periods of freq={past.freq!r}, and a forecast needs "
            f"{_MIN_PERIODS}. Use a shorter freq, or a longer log."
        )
    if (days := np.ptp(past.revenue_series().edges)) < FEWEST_DAYS["season"]:
        warn(
            f"The log's usable periods span {days / YEAR * 12:.1f} months, which is too short to "
            "show a season, so the forecast has none. It takes 14 months, and better two years.",
            IdentificationWarning,
        )


def fit_customer_base(
    X: pd.DataFrame, past: PastTotals, purchases: Any, spend: Any
) -> CustomerBaseFit:
    """``spend`` is None for a log without amounts."""
    model, fit = purchase_fit_of(purchases)
    acquisition = X["first_purchase"].to_numpy("datetime64[D]").astype(float)
    r, alpha = gamma_per_day(fit)
    n_old = past.count_old_customers(r, alpha)
    arrivals = past.arrival_series(n_old * past.first_seen(past.observed_edges, r, alpha))
    scale = past.revenue_series().error_scale(max(round(YEAR / 2 / days_in(past.freq)), 1))
    cohorts = np.searchsorted(past.edges, acquisition, "right") - 1
    ones = np.ones(len(X))
    spending = Spending(ones, ones, 1.0, 1.0) if spend is None else _spending(X, acquisition, spend)
    return CustomerBaseFit(past, fit.read(model, X), cohorts, spending, arrivals, n_old, scale)


def _spending(X: pd.DataFrame, acquisition: Array, spend: Any) -> Spending:
    """New customers will spend as those of the last year do."""
    fit = spend_fit_of(spend)
    now, long_run = fit.levels(spend, X)
    first = X["first_amount"].to_numpy(float) / fit.multipliers(acquisition)
    known = np.flatnonzero(~np.isnan(first))
    dates = np.sort(acquisition[known])
    recent = known[acquisition[known] >= min(dates[-1] - YEAR, dates[-_MIN_RECENT:][0])]
    return Spending(now, long_run, float(first[recent].mean()), float(now[recent].mean()))
