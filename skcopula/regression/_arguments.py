"""Checking a joint regression's arguments, and reading its training data."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import is_classifier, is_regressor
from sklearn.model_selection import GroupKFold, KFold, check_cv

from .._reading.arguments import (
    check_count,
    check_max_samples,
    check_number,
    check_option,
    check_stopping,
    make_generator,
    read_weights,
    warn_if_unused,
)
from .._reading.frames import record_features
from .._runtime import Array
from ._data.covariates import choose_covariates, read_covariates, read_records
from ._data.outcomes import Outcomes, check_not_covariates, read_groups, read_selection
from ._estimation.data import TrainingRows
from ._estimation.estimate import CopulaSettings
from ._estimation.full_ml import MAX_OUTCOMES
from ._estimation.margins import MarginSettings, seeded
from ._families.choice import FAMILIES


def read_training_rows(
    model: Any, X: Any, y: Any, sample_weight: Any, groups: Any
) -> tuple[TrainingRows, Array]:
    """The rows of positive weight, and a mask of those among all."""
    if y is None:
        raise ValueError(
            f"{type(model).__name__} requires y to be passed, but the target y is None."
        )
    records = read_records(X, model)
    record_features(model, records.labels)
    weights = read_weights(X, sample_weight, records.n_rows, y)
    counted = weights > 0
    outcomes = Outcomes.describe(y, counted)
    values = outcomes.read(y, records.n_rows)
    values[~counted] = np.nan
    selectors = read_selection(model.observed_if, outcomes, values)
    entries = outcomes.entries(model.covariates, "covariates", None)
    choices = choose_covariates(records, entries)
    check_not_covariates(outcomes, values, records, choices.positions)
    reader, table, terms = read_covariates(records, choices, weights)
    if (clusters := read_groups(groups, records.n_rows)) is not None:
        clusters = np.unique(clusters[counted], return_inverse=True)[1]
        if not clusters.any():
            raise ValueError("groups has one cluster. Give several, or leave it out.")
    # Folds, subsamples and integration need a seed that never changes, if none is given.
    seed = (
        0 if model.random_state is None else int(make_generator(model.random_state).integers(2**31))
    )
    values = values if counted.all() else np.asfortranarray(values[counted])
    data = TrainingRows(
        reader, outcomes, table, terms, values, weights[counted], clusters, selectors, seed
    )
    return data, counted


def read_margin_settings(
    model: Any, data: TrainingRows, counted: Array, method: str
) -> MarginSettings:
    """Each outcome's entry of ``margins``, and the folds if one is an estimator."""
    entries, names = data.outcomes.entries(model.margins, "margins", "auto"), data.outcomes.names
    for j, entry in enumerate(entries):
        if isinstance(entry, str):
            check_option("margins", entry, ["auto", *FAMILIES])
            continue
        is_estimator = hasattr(entry, "__sklearn_tags__") and not isinstance(entry, type)
        if not (is_estimator and (is_classifier(entry) or is_regressor(entry))):
            raise TypeError(
                f"The margin of {names[j]!r} is {entry!r:.80}. Use 'auto', a scikit-learn "
                f"regressor or classifier, or one of {list(FAMILIES)}. A dict gives one for each "
                "outcome."
            )
        if j in data.selectors and method == "ml" and model.copula != "independence":
            raise ValueError(
                f"{names[j]!r} is in observed_if, and an estimator cannot be corrected for "
                "selection. Give it a family such as 'normal', or use copula='independence'."
            )
        entries[j] = entry if model.random_state is None else seeded(entry, data.seed)
    are_families = [isinstance(entry, str) for entry in entries]
    if all(are_families):
        warn_if_unused(model, "unless a margin is a scikit-learn estimator", cv=model.cv)
    l2 = check_number("l2", model.l2)
    if not any(are_families):
        warn_if_unused(model, "on margins that are scikit-learn estimators", l2=l2)
    folds = None if all(are_families) else _folds(model.cv, data, counted)
    return MarginSettings(entries, l2, folds, check_stopping(model))


def read_copula_settings(model: Any, data: TrainingRows) -> tuple[CopulaSettings, str]:
    """The copula's settings, and the method that "auto" stands for."""
    check_option("copula", model.copula, ("gaussian", "student", "independence"))
    check_option("method", model.method, ("auto", "two_stage", "ml"))
    method = model.method if model.method != "auto" else "ml" if data.selectors else "two_stage"
    is_independent, size = model.copula == "independence", len(data.terms)
    df: float | None = np.inf
    if model.copula != "student":
        warn_if_unused(model, "without copula='student'", df=model.df)
    elif size == 1:
        warn_if_unused(model, "on one outcome", copula=model.copula)
    elif isinstance(model.df, str) and model.df == "auto":
        df = None
    elif (df := check_number("df", model.df, positive=True, infinite=True)) < 1:
        raise ValueError(f"df must be 'auto', or a number of 1 or more; got {df}.")
    if method == "ml" and not is_independent and size > 1:
        warn_if_unused(
            model, "under method='ml', which uses all rows", max_samples=model.max_samples
        )
        if size > MAX_OUTCOMES:
            raise ValueError(
                f"y has {size} outcomes, and method='ml' takes up to {MAX_OUTCOMES}. Use "
                "method='two_stage', or fewer outcomes."
            )
    max_samples = check_max_samples(model.max_samples)
    return CopulaSettings(df, is_independent, max_samples, check_stopping(model)), method


def _folds(cv: Any, data: TrainingRows, counted: Array) -> Array:
    """The fold of each counted row. A number of folds are shuffled, and keep clusters whole."""
    groups, rows = data.groups, np.flatnonzero(counted)
    if isinstance(cv, Integral):
        kind = KFold if groups is None else GroupKFold
        cv = kind(check_count("cv", cv, 2), shuffle=True, random_state=data.seed)
    if hasattr(cv, "split"):
        splits = [rows[test] for _, test in cv.split(data.table, data.y[:, 0], groups)]
    else:  # indices among all rows
        splits = [np.arange(counted.size)[test] for _, test in check_cv(cv).split()]
    folds, times = np.zeros((2, counted.size), dtype=np.intp)
    for fold, test in enumerate(splits):
        folds[test] = fold
        times[test] += 1
    if (times[counted] != 1).any():
        raise ValueError(f"cv={cv!r:.80} must hold out every row exactly once, as KFold does.")
    return folds[counted]
