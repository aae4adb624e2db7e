"""Scoring forecasts of totals by period, beside simple baselines."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from ..._runtime import Array, Workers, show
from ...exceptions import DataWarning, IdentificationWarning
from .._dynamic.customers import days_in
from .._dynamic.parameters import YEAR

RECENT, LAST_YEAR = "last three periods", "same period last year"
_TOTALS = ["revenue", "purchases", "new_customers"]


def score_totals(
    models: dict[Any, Any],
    log: Any,
    cutoffs: list[int],
    horizon: int,
    history: pd.DataFrame,
    level: float,
    workers: Workers,
) -> pd.DataFrame:
    """``history`` has the log's periods, and a cut-off is the position of a holdout's first."""
    tasks = [
        (model, log, history.index[cutoff] - pd.Timedelta(days=1), horizon, level)
        for model in models.values()
        for cutoff in cutoffs
    ]
    keys = [(name, cutoff) for name in models for cutoff in cutoffs]
    forecasts = dict(zip(keys, workers.map(_forecast, tasks, "forecasts"), strict=True))
    n_per_year = round(YEAR / days_in(next(iter(models.values())).freq))
    for cutoff in cutoffs:
        recent = history[max(cutoff - 3, 0) : cutoff].mean()
        forecasts[RECENT, cutoff] = pd.DataFrame([recent] * horizon)
    for cutoff in (cutoff for cutoff in cutoffs if cutoff >= n_per_year):
        forecasts[LAST_YEAR, cutoff] = history.iloc[
            cutoff - n_per_year + np.arange(horizon) % n_per_year
        ]
    rows = [
        _scores(table, history[cutoff : cutoff + horizon])
        for (_, cutoff), table in forecasts.items()
    ]
    dated = [(name, history.index[cutoff] - pd.Timedelta(days=1)) for name, cutoff in forecasts]
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(dated, names=["model", "cutoff"]))


def check_same_periods(models: dict[Any, Any]) -> None:
    """Refuse forecasters whose totals cannot be compared."""
    if len(freqs := {model.freq for model in models.values()}) > 1:
        raise ValueError(f"The forecasters have the freqs {show(sorted(freqs))}. Give them one.")


def _forecast(model: Any, log: Any, end: pd.Timestamp, horizon: int, level: float) -> pd.DataFrame:
    with warnings.catch_warnings():  # the log's flaws have been told, and early fits are short
        for category in DataWarning, IdentificationWarning:
            warnings.simplefilter("ignore", category)
        return clone(model).set_params(observation_end=end.date()).fit(log).forecast(horizon, level)


def _scores(forecast: pd.DataFrame, actual: pd.DataFrame) -> dict[str, float]:
    def column(name: str) -> Array:
        return forecast[name].to_numpy()[: len(actual)]

    scores: dict[str, float] = {}
    for name in (name for name in _TOTALS if name in actual):
        errors, total = column(name) - actual[name].to_numpy(), actual[name].sum() or np.nan
        scores |= {
            f"{name}_error": np.abs(errors).sum() / total,
            f"{name}_bias": errors.sum() / total,
        }
    if "revenue_lower" in forecast:
        is_inside = actual["revenue"].between(column("revenue_lower"), column("revenue_upper"))
        scores["coverage"] = is_inside.mean()
    return scores
