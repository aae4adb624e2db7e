"""The tables that describe a fitted joint regression."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from .._numerics.inference import explain_infinite_errors, summary_table
from .._reading.labels import find_column
from .._runtime import Array, show, stored, warn
from ..exceptions import DataWarning
from ._model import JointRegression


@stored("method correlation_errors df df_error log_likelihood n_parameters n_rows other_maxima")
@dataclass(frozen=True, eq=False)
class FitReport:
    """What the estimation found, beyond what predictions need."""

    method: str
    correlation_errors: Array  # of the pairs, as in ``np.triu_indices``; empty without a copula
    df: float
    df_error: float  # 0 if df was not estimated
    log_likelihood: float
    n_parameters: float  # NaN if a margin is an estimator
    n_rows: float
    other_maxima: Array  # as in ``Estimate``


def summary(model: JointRegression, report: FitReport) -> pd.DataFrame:
    """Each regression's parameters, then the copula's."""
    rows = []
    for name, margin in zip(model.outcomes.names, model.margins, strict=True):
        parameters, errors = margin.parameters()
        pairs = zip(parameters, errors, strict=True)
        rows += [(f"{name}: {row.name}", row.value, error, row.kind) for row, error in pairs]
    copula = zip(_pair_names(model), _correlations(model), report.correlation_errors, strict=False)
    rows += [(*row, "correlation") for row in copula]
    rows += [("df", report.df, report.df_error, "positive")] * (report.df_error > 0)
    if learned := _learned(model):
        warn(
            f"The margins of {learned} are scikit-learn estimators, so they have no coefficients, "
            "and their correlations no standard errors. Those are correlations of out-of-fold "
            "residuals, which include the estimators' own errors. Under method='ml', the other "
            "standard errors take the estimators' predictions as known.",
            DataWarning,
        )
    return explain_infinite_errors(_table(rows))


def coefficients(model: JointRegression) -> dict[object, pd.Series]:
    """The intercept and the slopes of each outcome that has them."""
    result: dict[object, pd.Series] = {}
    for label, margin in zip(model.outcomes.labels, model.margins, strict=True):
        if parameters := margin.parameters()[0]:
            rows = [row for row in parameters if row.role != "other"]
            names = [row.name for row in rows]
            result[label] = pd.Series([row.value for row in rows], names, float, label)
    return result


def slope_table(model: JointRegression, outcomes: object) -> pd.DataFrame:
    """The summary of the estimated slopes of some outcomes, or for None, of all."""
    rows = [
        (f"{model.outcomes.names[j]}: {row.name}", row.value, error, row.kind)
        for j in model.outcomes.positions(outcomes)
        for row, error in zip(*model.margins[j].parameters(), strict=True)
        if row.role == "slope" and np.isfinite(error)
    ]
    if not rows:
        raise ValueError("These outcomes have no slopes. Give one a family, and some covariates.")
    return _table(rows)


def maxima(model: JointRegression, report: FitReport) -> pd.DataFrame:
    """The log-likelihood and the correlations at each maximum, from the highest down."""
    rows = [[report.log_likelihood, *_correlations(model)], *report.other_maxima]
    return pd.DataFrame(rows, columns=["log_likelihood", *_pair_names(model)])


def average_effect(
    model: JointRegression, table: pd.DataFrame, column: object, values: object, weights: Array
) -> pd.DataFrame:
    """Each outcome's mean with a covariate at the second value, less its mean at the first."""
    position = find_column(model.reader.labels, column, "column")
    used = {covariate.position: covariate for covariate in model.reader.columns}
    if position not in used:
        raise ValueError(
            f"No outcome has {show(column)} among its covariates. Use one of "
            f"{[covariate.name for covariate in used.values()][:12]}, or refit with it."
        )
    if not isinstance(values, tuple | list | np.ndarray) or len(values) != 2:
        raise ValueError(f"values must be a pair (from, to), such as (0, 1); got {values!r}.")
    covariate, shares = used[position], weights / weights.sum()
    first, second = table.copy(deep=False), table.copy(deep=False)
    first[covariate.name], second[covariate.name] = (
        covariate.constant(v, len(table)) for v in values
    )
    effects, errors = np.zeros((2, len(model.margins)))
    for j, margin in enumerate(model.margins):
        if covariate.name in margin.terms.columns:
            before, after = (margin.family.mean(margin.predictors(t)) for t in (first, second))
            effects[j], errors[j] = (
                shares @ (after - before),
                margin.contrast_error(first, second, shares),
            )
    names = model.outcomes.names
    if learned := [name for name, error in zip(names, errors, strict=True) if np.isnan(error)]:
        warn(
            f"The margins of {learned} are scikit-learn estimators, so their effects have no "
            "standard errors, and regularisation tends to shrink them. For an interval, give those "
            "outcomes a family.",
            DataWarning,
        )
    rows = [(*row, "real") for row in zip(names, effects, errors, strict=True)]
    result = explain_infinite_errors(_table(rows))
    return result.set_axis(pd.Index(model.outcomes.labels, name="outcome", tupleize_cols=False))


def _table(rows: list[tuple[str, float, float, str]]) -> pd.DataFrame:
    """A summary of names, estimates, errors and kinds. A missing error gives no interval."""
    names, estimates, errors, kinds = zip(*rows, strict=True) if rows else [()] * 4
    table = summary_table(names, np.array(estimates), np.array(errors), kinds)
    table.loc[table["std_error"].isna(), ["lower", "upper"]] = np.nan
    return table


def _learned(model: JointRegression) -> list[str]:
    pairs = zip(model.outcomes.names, model.margins, strict=True)
    return [name for name, margin in pairs if not isinstance(margin.description(), str)]


def _pair_names(model: JointRegression) -> list[str]:
    return [f"correlation: {j}, {k}" for j, k in combinations(model.outcomes.names, 2)]


def _correlations(model: JointRegression) -> Array:
    return model.copula.correlation[np.triu_indices(len(model.margins), 1)]
