"""Rubin's rules, with Barnard and Rubin's degrees of freedom."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import BaseEstimator

from .._reading.arguments import check_number
from .._reading.frames import split_frame
from .._runtime import Array, show, warn
from ..exceptions import IdentificationWarning


def pool(results: Any, variances: Any = None, *, df: float | None = None) -> pd.DataFrame:
    r"""Combine one analysis of each of m imputed tables, by Rubin's rules.

    The estimate is the mean of the m estimates. With :math:`W` the mean of their variances and
    :math:`B` the variance between them, its variance is :math:`T = W + (1 + 1/m) B`. With
    :math:`\lambda = 1 - W / T`, the interval's degrees of freedom :math:`\nu` follow from

    .. math::
        \frac{1}{\nu} = \frac{\lambda^2}{m - 1}
        + \frac{\nu_0 + 3}{\nu_0 (\nu_0 + 1) (1 - \lambda)}.

    Parameters
    ----------
    results : sequence of fitted models or summaries, or array-like of shape (m, k)
        statsmodels results, fitted skcopula models, or frames with the columns ``estimate`` and
        ``std_error``. Parameters are matched by name: a frame's index, or else its first column
        of text. statsmodels' ``params`` are pooled as they are, so a mixed model's variances stay
        relative to the residual's. With ``variances``, the estimates themselves:
        an array, or a frame or list of Series with the parameters' names.
    variances : array-like of shape (m, k), optional
        The squared standard errors of those estimates.
    df : float, optional
        :math:`\nu_0`, the degrees of freedom that the analysis would have with no missing value.
        By default that of statsmodels' own tests, or infinite for other results.

    Returns
    -------
    DataFrame with a row for each parameter
        ``estimate``, ``std_error``, the 95% interval from ``lower`` to ``upper``, ``df``, the
        two-sided ``p_value`` against 0, and ``missing_information``: the share of the information
        on the parameter that the missing values cost. Intervals are symmetric, so pool an odds
        ratio by its log.

    References
    ----------
    Barnard, J. and Rubin, D. B. (1999). Small-sample degrees of freedom with multiple imputation.
    *Biometrika* 86(4), 948-955.

    Examples
    --------
    >>> from skcopula.inference import pool
    >>> pool([[1.0], [2.0], [3.0]], [[1.0], [1.0], [1.0]]).iloc[0, :2].round(3).tolist()
    [2.0, 1.528]
    """
    if variances is None:
        estimates, variances, residual_df = _read_fits(results)
    else:
        estimates, variances, residual_df = (
            _rows(results, "results"),
            _rows(variances, "variances"),
            np.inf,
        )
    complete_df = (
        residual_df if df is None else check_number("df", df, positive=True, infinite=True)
    )
    if (m := len(estimates)) < 2:
        raise ValueError(f"pool needs the results of two imputations or more, and got {m}.")
    if len(variances) != m:
        raise ValueError(
            f"There are {m} results and {len(variances)} rows of variances. Give one each."
        )
    names = estimates[0].index
    values, within = _aligned(estimates, names, "results"), _aligned(variances, names, "variances")
    for row, j in np.argwhere(
        ~np.isfinite(values) | (within < 0) | ((within == 0) & (values != values[0]))
    )[:1]:
        raise ValueError(
            f"Result {row} has the estimate {show(values[row, j])} and the variance "
            f"{show(within[row, j])} for {names[j]!r}. Give a finite estimate, and its squared "
            "standard error."
        )
    if unknown := names[~np.isfinite(within).all(axis=0)].tolist():
        warn(
            f"Some results have no finite standard error for {unknown[:10]}, so the pooled ones "
            "have none. Simplify the analysis, or merge rare levels.",
            IdentificationWarning,
        )
    return pd.DataFrame(
        _rubins_rules(values, within, complete_df),
        names.set_names("parameter") if names.nlevels == 1 else names,
    )


def _rubins_rules(values: Array, within: Array, complete_df: float) -> dict[str, Array]:
    m, estimate = len(values), values.mean(axis=0)
    added = (1 + 1 / m) * (values - values[0]).var(axis=0, ddof=1)  # exactly 0 for equal results
    total = within.mean(axis=0) + added
    share = added / np.where(total > 0, total, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        observed_df = complete_df * (1 - 2 / (complete_df + 3)) * np.maximum(1 - share, 1e-12)
        df, error = 1 / (share**2 / (m - 1) + 1 / observed_df), np.sqrt(total)
        half_width = special.stdtrit(df, 0.975) * error
        p_value = 2 * special.stdtr(df, -np.abs(np.where(estimate == 0, 0, estimate / error)))
    return {
        "estimate": estimate,
        "std_error": error,
        "lower": estimate - half_width,
        "upper": estimate + half_width,
        "df": df,
        "p_value": p_value,
        "missing_information": share + (1 - share) * 2 / (df + 3),
    }


def _read_fits(results: Any) -> tuple[list[pd.Series], list[pd.Series], float]:
    """Each fit's estimates and variances, and the least of their residual degrees of freedom."""
    is_frame = isinstance(_as_pandas(results), pd.DataFrame)
    if is_frame or not np.iterable(results) or hasattr(results, "steps"):
        raise ValueError(
            f"results is one {type(results).__name__}. Give a list with a fit for each imputation, "
            "or estimates together with their variances."
        )
    estimates, variances, df, outcomes = [], [], np.inf, set()
    for place, result in enumerate(results):
        fit = result[-1] if hasattr(result, "steps") else result
        if (errors := _standard_errors(fit)) is not None:
            estimate, error = _as_series(fit.params), _as_series(errors)
            names = getattr(getattr(fit, "model", None), "exog_names", None) or ()
            if isinstance(fit.params, np.ndarray) and len(names) == estimate.size:
                estimate.index = error.index = pd.Index(names)
            outcomes.add(str(getattr(getattr(fit, "model", None), "endog_names", None)))
            df = min(df, getattr(fit, "df_resid_inference", getattr(fit, "df_resid", np.inf)))
        else:
            table = _as_pandas(
                fit.summary() if isinstance(fit, BaseEstimator) and hasattr(fit, "summary") else fit
            )
            if not (isinstance(table, pd.DataFrame) and {"estimate", "std_error"} <= set(table)):
                raise TypeError(
                    f"Result {place} is a {type(fit).__name__}, which has no standard errors. Give "
                    "fitted statsmodels or skcopula models, or estimates with their variances."
                )
            labels = table.select_dtypes(exclude="number")
            if table.index.dtype.kind == "i" and labels.shape[1]:
                table = table.set_index(labels.columns[0])
            estimate, error = table["estimate"], table["std_error"]
        estimates.append(estimate)
        variances.append(error**2)
    if len(outcomes := outcomes - {"y", "None"}) > 1:  # statsmodels calls an array y
        raise ValueError(
            f"The results have different outcomes, {sorted(outcomes)}. Pool each one's apart."
        )
    return estimates, variances, df if df > 0 else np.inf


def _standard_errors(fit: Any) -> Any:
    """Those of a statsmodels result, or None."""
    try:
        return fit.bse if hasattr(fit, "params") else None
    except (AttributeError, NotImplementedError):  # as after fit_regularized
        return None


def _as_pandas(values: Any) -> Any:
    """Any library's frame as pandas'. Anything else is passed on."""
    cells = None if isinstance(values, pd.DataFrame) else split_frame(values)
    return values if cells is None else pd.DataFrame(dict(cells))


def _rows(values: Any, argument: str) -> list[pd.Series]:
    """A Series for each imputation."""
    values = _as_pandas(values)
    if isinstance(values, list | tuple | np.ndarray) and any(np.ndim(row) > 1 for row in values):
        raise ValueError(
            f"{argument} holds matrices. Give a number for each parameter, such as the diagonal of "
            "a covariance matrix."
        )
    try:
        rows = (row for _, row in values.iterrows()) if isinstance(values, pd.DataFrame) else values
        series = [_as_series(row) for row in rows]
    except (TypeError, ValueError):
        raise ValueError(
            f"With variances, {argument} must hold numbers, with a row for each imputation and a "
            "column for each parameter. Fitted models need no variances."
        ) from None
    return series


def _as_series(values: Any) -> pd.Series:
    """A table of parameters, as a multinomial logit has, goes by row and column."""
    if isinstance(values, pd.DataFrame):
        return values.stack(future_stack=True)
    is_labelled = isinstance(values, pd.Series | dict)
    return pd.Series(values if is_labelled else np.ravel(values), dtype=float)


def _aligned(rows: list[pd.Series], names: pd.Index, argument: str) -> Array:
    """The rows in the order of the names. Variances without labels go by position."""
    aligned = []
    for place, row in enumerate(rows):
        is_plain = isinstance(row.index, pd.RangeIndex) and argument == "variances"
        if row.index.equals(names) or (is_plain and row.size == names.size):
            aligned.append(row.to_numpy(float))
        elif (differing := names.symmetric_difference(row.index, sort=False).tolist()) or not (
            names.is_unique and row.index.is_unique
        ):
            raise ValueError(
                f"Entry {place} of {argument} and the first result differ in the parameters "
                f"{differing[:10]}. Fit the same model to every table, with the same levels."
            )
        else:
            aligned.append(row.reindex(names).to_numpy(float))
    return np.array(aligned)
