"""Comparing models by what they would have forecast at earlier dates."""

import datetime as dt
import warnings
from collections import Counter
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from .._reading.arguments import check_count, check_fraction, check_number, warn_if_unused
from .._reading.dates import DAY, parse_moment
from .._runtime import Array, Workers, show, warn
from ..exceptions import DataWarning
from ._customer_base import CustomerBaseForecaster, totals_by_period
from ._data.attributes import as_pandas, find_attributes
from ._data.time_units import TimeSpan, in_units
from ._dynamic.customers import days_in
from ._dynamic_spend import DynamicSpendRegressor
from ._models.purchase_fit import purchase_fit_of
from ._purchase_model import PurchaseModel
from ._summarize import summarize_transactions
from ._totals.backtest import check_same_periods, score_totals
from ._value import CustomerLifetimeValue

_NAIVE = "naive"
_RAREST = 1e-15  # so that one count beyond a model's precision does not decide the log score


def backtest(
    models: Any,
    log: Any,
    customer: Any = None,
    date: Any = None,
    amount: Any = None,
    cutoffs: Any = 3,
    horizon: Any = None,
    *,
    attributes: Any = None,
    level: float = 0.9,
    n_jobs: int | None = None,
    verbose: int = 0,
    **options: Any,
) -> pd.DataFrame:
    """Fit models to a log up to some earlier dates, and score their forecasts of what followed.

    Only customers who had bought by a cut-off are forecast. The baseline, "naive", has each keep
    their own past rate, over at least a quarter of the horizon. Its counts are Poisson, with a mean
    of at least a tenth of everyone's.

    A ``CustomerBaseForecaster`` is scored on its totals by period, new customers included. Its
    baselines are the mean of the last three periods, and the same period last year.

    Parameters
    ----------
    models : estimator, list or dict
        Purchase models, ``CustomerLifetimeValue`` models, or pipelines that end in one; or else
        forecasters. A dict names them. They are cloned, and their own horizons are not used.
    log, customer, date, amount
        As for :func:`summarize_transactions`. A forecaster's own columns are the default, and its
        periods are the unit.
    cutoffs : int or list of dates, default=3
        The last days of the calibration periods. A count spaces them a horizon apart, back from
        the end of the log, or closer if the log is short.
    horizon : float or str, optional
        The length of each holdout: a duration such as "13W", or a number in the summary's unit. By
        default, counted holdouts share the log's second half, up to 26 weeks each, and those after
        given dates run to its end.
    attributes : frame, optional
        Covariates, with the customer as index or as a column. By default, those that a model
        names are taken from each customer's first row in the log.
    level : float, default=0.9
        That of the intervals.
    n_jobs : int, optional
        The number of workers, as in joblib. Results do not depend on it.
    verbose : int, default=0
        If positive, show a progress bar.
    **options
        Passed to :func:`summarize_transactions`, such as ``unit`` or ``date_format``.

    Returns
    -------
    DataFrame
        Indexed by ``model`` and ``cutoff``.

        - ``mae``, ``rmse``: the errors of each customer's number of purchases.
        - ``bias``: the total forecast over the actual total, less 1.
        - ``log_score``: the mean log probability of the actual numbers. Higher is better.
        - ``coverage``: the share of them inside their intervals. Counts are whole, so this is
          usually above ``level``.
        - If any model is a ``CustomerLifetimeValue``: ``value_mae``, ``value_rmse``, ``value_bias``
          and ``value_coverage``, for spend without a margin or discounting.
        - For forecasters instead: ``revenue_error``, the sum of the periods' absolute errors over
          their revenue, and ``revenue_bias``; the same for ``purchases`` and ``new_customers``;
          and the ``coverage`` of the revenue's intervals.
    """
    named, tail = _by_name(models), (1 - check_fraction("level", level)) / 2
    if any(isinstance(model, CustomerBaseForecaster) for model in named.values()):
        settings = {"customer": customer, "date": date, "amount": amount} | options
        warn_if_unused(backtest, "for forecasters of totals", attributes=attributes)
        return _backtest_totals(
            named, log, settings, cutoffs, horizon, level, Workers(n_jobs, verbose)
        )
    if customer is None or date is None:
        raise TypeError("backtest needs customer and date: the names of the log's columns.")
    if fixed := sorted({"calibration_end", "history"} & set(options)):
        raise TypeError(f"backtest sets {fixed[0]} itself. Leave it out, and give cutoffs.")
    with_value = any(isinstance(_last(model), CustomerLifetimeValue) for model in named.values())
    if with_value and amount is None:
        raise ValueError("A CustomerLifetimeValue needs amounts. Name their column in amount.")

    spends = [getattr(_last(model), "spend", None) for model in named.values()]
    spends = [getattr(spend, "estimator", spend) for spend in spends]
    history = "amounts" if any(isinstance(each, DynamicSpendRegressor) for each in spends) else True

    def summary(**more: Any) -> pd.DataFrame:
        table = summarize_transactions(
            log, customer, date, amount, history=history, **options | more
        )
        return as_pandas(table)

    whole = summary(whole_periods=False)  # this one tells of any flaws in the log
    unit = TimeSpan.read(options.get("unit", "W"), "unit")
    acquisition = whole["first_purchase"].to_numpy("datetime64[us]").view(np.int64)
    last = int((acquisition + whole["T"].to_numpy() * unit.microseconds).max() + 1000) // DAY
    holdouts = find_holdouts(int(acquisition.min()) // DAY, last, cutoffs, horizon, options)
    source = (log, customer, date, options.get("date_format"))
    joined = [find_attributes(_last(model), attributes, whole, *source) for model in named.values()]

    rows: dict[Any, dict[str, float]] = {}
    for cutoff, end in Workers(None, verbose).progress(holdouts, len(holdouts), "cut-offs"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            X = summary(calibration_end=cutoff, observation_end=end)
        holdout = X.filter(like="_holdout")
        X = X.drop(columns=holdout.columns)
        tables = [X.assign(**dict(columns.items())) for columns in joined]
        tasks = [(*pair, holdout, tail) for pair in zip(named.values(), tables, strict=True)]
        scores = Workers(n_jobs).map(_model_scores, tasks, "models")
        scores.append(_naive_scores(X, holdout, tail, with_value))
        rows |= {
            (name, cutoff): score for name, score in zip([*named, _NAIVE], scores, strict=True)
        }
    keys = [(name, cutoff) for name in [*named, _NAIVE] for cutoff, _ in holdouts]
    dated = [(name, pd.Timestamp(cutoff)) for name, cutoff in keys]
    index = pd.MultiIndex.from_tuples(dated, names=["model", "cutoff"])
    return pd.DataFrame([rows[key] for key in keys], index)


def _backtest_totals(
    named: dict[Any, Any],
    log: Any,
    settings: dict[str, Any],
    cutoffs: Any,
    horizon: Any,
    level: float,
    workers: Workers,
) -> pd.DataFrame:
    """Cut-offs move back to the end of a period."""
    if not all(isinstance(model, CustomerBaseForecaster) for model in named.values()):
        raise TypeError(
            "models mixes forecasters of totals with models of customers. Give one kind."
        )
    given = {name: value for name, value in settings.items() if value is not None}
    named = {name: clone(model).set_params(**given) for name, model in named.items()}
    check_same_periods(named)
    first = next(iter(named.values()))
    past = first._read(log)[1]
    history = totals_by_period(past, first.amount is not None)[: past.n_complete].drop(
        columns="complete"
    )
    days = past.edges[: past.n_complete + 1].astype(np.int64)
    options = {"unit": past.freq, "whole_periods": True, "date_format": first.date_format}
    if horizon is None and isinstance(cutoffs, Integral):
        longest = max(round(_LONGEST_DEFAULT / days_in(past.freq)), 1)
        horizon = int(np.clip(len(history) // (2 * check_count("cutoffs", cutoffs)), 1, longest))
    ends = np.array(
        find_holdouts(days[0], days[-1] - 1, cutoffs, horizon, options), "datetime64[D]"
    )
    starts, stops = np.searchsorted(days, ends.astype(np.int64) + 1).T
    return score_totals(
        named, log, starts.tolist(), int((stops - starts).max()), history, level, workers
    )


def _by_name(models: Any) -> dict[Any, Any]:
    if not isinstance(models, Mapping):
        listed, seen = models if isinstance(models, list | tuple) else [models], Counter[str]()
        models = {}
        for model in listed:
            seen[name := type(_last(model)).__name__] += 1
            models[name if seen[name] == 1 else f"{name} {seen[name]}"] = model
    for model in models.values():
        is_for_customers = isinstance(_last(model), PurchaseModel | CustomerLifetimeValue)
        if not (is_for_customers or isinstance(model, CustomerBaseForecaster)):
            raise TypeError(
                f"models has {model!r:.80}, which cannot be backtested. Pass models such as "
                "ParetoNBDRegressor() or CustomerLifetimeValue()."
            )
    if _NAIVE in models:
        raise ValueError(f"models has one named {_NAIVE!r}, as the baseline is. Rename it.")
    return dict(models)


def _last(model: Any) -> Any:
    return model[-1] if isinstance(model, Pipeline) else model


def _model_scores(model: Any, X: Any, holdout: pd.DataFrame, tail: float) -> dict[str, float]:
    counts = holdout["frequency_holdout"].to_numpy()
    horizons = holdout["duration_holdout"].to_numpy(float)
    fitted = clone(model).fit(X)
    if isinstance(fitted, Pipeline):
        X, fitted = fitted[:-1].transform(X) if len(fitted) > 1 else X, fitted[-1]
    purchases, fit = purchase_fit_of(fitted)
    customers, probabilities = fit.read(purchases, X), np.empty(counts.size)
    for rows, pmf in fit.pmf_in_batches(customers, horizons, counts):
        probabilities[rows] = pmf[np.arange(rows.size), counts[rows]]
    interval = fit.quantiles(customers, horizons, [1 - tail, tail])
    scores = _scores(counts, fit.purchases(customers, horizons, 0.0), interval, probabilities)
    if isinstance(fitted, CustomerLifetimeValue):
        fitted.set_params(discount_rate=0.0, margin=1.0)
        ends = fitted.predict_interval(X, 1 - 2 * tail, horizon=horizons)
        scores |= _value_scores(holdout, fitted.predict(X, horizons), ends)
    return scores


def _naive_scores(
    X: pd.DataFrame, holdout: pd.DataFrame, tail: float, with_value: bool
) -> dict[str, float]:
    counts = holdout["frequency_holdout"].to_numpy()
    horizons = holdout["duration_holdout"].to_numpy(float)
    means = X["frequency"].to_numpy() * horizons / np.maximum(X["T"].to_numpy(), horizons / 4)
    poisson = stats.poisson(np.maximum(means, max(means.mean() / 10, _RAREST)))
    scores = _scores(counts, means, poisson.interval(1 - 2 * tail), poisson.pmf(counts))
    if with_value:
        scores |= _value_scores(holdout, means * X["monetary_value"].to_numpy(), None)
    return scores


def _value_scores(holdout: pd.DataFrame, means: Array, interval: Any) -> dict[str, float]:
    actual = (holdout["frequency_holdout"] * holdout["monetary_value_holdout"]).to_numpy()
    return {
        f"value_{name}": score for name, score in _scores(actual, means, interval, None).items()
    }


def _scores(
    actual: Array, means: Array, interval: Any, probabilities: Array | None
) -> dict[str, float]:
    scores = {
        "mae": np.abs(means - actual).mean(),
        "rmse": np.sqrt(np.mean((means - actual) ** 2)),
        "bias": means.sum() / actual.sum() - 1 if actual.any() else np.nan,
    }
    if probabilities is not None:
        scores["log_score"] = np.log(np.maximum(probabilities, _RAREST)).mean()
    if interval is not None:
        scores["coverage"] = np.mean((interval[0] <= actual) & (actual <= interval[1]))
    return scores


_LONGEST_DEFAULT = 182  # days


def find_holdouts(
    first: int, last: int, cutoffs: Any, horizon: Any, options: dict[str, Any]
) -> list[tuple[dt.date, dt.date]]:
    """The last day of each calibration and of its holdout. ``first`` and ``last`` are the log's."""
    unit = TimeSpan.read(options.get("unit", "W"), "unit")
    whole = options.get("whole_periods", False)
    days = _period_ends(first, last, unit) if whole else np.arange(first, last + 1)
    ahead = None
    if horizon is not None:
        ahead = check_number("horizon", in_units("horizon", horizon, str(unit)), positive=True)
        ahead = max(round(ahead if whole else ahead * unit.microseconds / DAY), 1)

    if isinstance(cutoffs, Integral):
        count = check_count("cutoffs", cutoffs)
        if ahead is None:
            ahead = min(days.size // (2 * count), _LONGEST_DEFAULT)
            ahead = max(ahead - ahead % 7 if ahead > 7 and not whole else ahead, 1)
        latest = days.size - 1 - ahead
        if latest < max(count, days.size // 10):
            raise ValueError(
                f"The log runs from {_date(first)} to {_date(last)}, which is too short for "
                f"cutoffs={count} with horizon={show(horizon)}. Lower one of them."
            )
        # Holdouts overlap only where the first fit would otherwise have too little of the log.
        room = latest - min(days.size // 3, latest // 2)
        cuts = latest - np.arange(count)[::-1] * max(min(ahead, room // max(count - 1, 1)), 1)
    else:
        cuts = _cutoff_positions(days, cutoffs, options.get("date_format"))
    ends = cuts + (days.size if ahead is None else ahead)
    if ahead is not None and ends[-1] >= days.size:
        warn(
            f"The log ends on {_date(last)}, so the holdout after {_date(days[cuts[-1]])} is "
            f"shorter than horizon={show(horizon)}.",
            DataWarning,
        )
    ends = np.minimum(ends, days.size - 1)
    return [(_date(days[cut]), _date(days[end])) for cut, end in zip(cuts, ends, strict=True)]


def _period_ends(first: int, last: int, unit: TimeSpan) -> Array:
    """The last days of the periods that the log covers, or very nearly does."""
    days = np.arange(first, last + 2 + unit.microseconds // DAY // 10)
    return days[:-1][np.diff(unit.window(days * DAY)) > 0]


def _cutoff_positions(days: Array, cutoffs: Any, date_format: str | None) -> Array:
    given = list(cutoffs) if np.ndim(cutoffs) == 1 else [cutoffs]
    dates = [parse_moment(cutoff, "cutoffs", date_format, None) // DAY for cutoff in given]
    positions = np.searchsorted(days, dates, "right") - 1
    if not given or (outside := (positions < 1) | (positions >= days.size - 1)).any():
        subject = f"has {show(given[outside.argmax()])}" if given else "is empty"
        raise ValueError(
            f"cutoffs {subject}. Give a count, or dates that leave some of the log on both sides: "
            f"it runs from {_date(days[0])} to {_date(days[-1])}."
        )
    return np.unique(positions)


def _date(day: int) -> dt.date:
    return dt.date(1970, 1, 1) + dt.timedelta(days=int(day))
