"""The first stage: each outcome's margin, fitted on its own."""

import operator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from ..._numerics.optimize import Convergence, Stopping
from ..._reading.formulas import Formula
from ..._runtime import Array, Workers, show
from .._data.covariates import Terms
from .._families.choice import FAMILIES, candidate_names
from .._families.levels import MAX_LEVELS
from .._families.protocol import Family
from .._margins.calibration import Training, fit_estimator_margin
from .._margins.features import Features
from .._margins.likelihood import MarginFit, fit_margin
from .._margins.parametric import LinearPredictors, ParametricMargin, best_by_bic
from .._margins.protocol import ConditionalMargin
from .data import Subsample, TrainingRows

_ROWS_TO_CHOOSE = 20_000  # families are compared on so many


class MarginSettings(NamedTuple):
    """How to fit the margins."""

    entries: list[Any]  # for each outcome "auto", a family's name or an estimator
    l2: float
    folds: Array | None  # (n,): each row's fold, if an entry is an estimator
    stopping: Stopping


@dataclass(frozen=True, eq=False)
class FirstStage:
    """One outcome's margin on the training rows."""

    margin: ConditionalMargin  # without standard errors
    eta: Array  # (n, K); out of fold, under an estimator
    y: Array  # (n,): the values that inform the copula, with NaN for the others
    log_likelihood: float
    convergence: Convergence
    regression: MarginFit | None  # None under an estimator

    @property
    def family(self) -> Family:
        """The distribution that eta sets."""
        return self.margin.family

    @property
    def estimated(self) -> MarginFit | None:
        """The regression, if its sampling error reaches the copula."""
        return None if self.regression is None or self.regression.is_degenerate else self.regression


def fit_margins(data: TrainingRows, settings: MarginSettings, workers: Workers) -> list[FirstStage]:
    """Fit every outcome to the rows that observe it."""
    features: dict[Terms, Features] = {}
    tasks: list[tuple[partial[FirstStage]]] = []
    for j, entry in enumerate(settings.entries):
        _check_support(entry, data, j)
        y, terms = data.y[:, j], data.terms[j]
        has_labels, rows = bool(data.outcomes.columns[j].levels), ~np.isnan(y)
        if not isinstance(entry, str):
            training = _training(entry, data, j, settings, workers.quiet())
            tasks.append((partial(_cross_fit, training, y, has_labels),))
            continue
        if terms not in features:
            raw = terms.encode(data.table)
            features[terms] = Features.of(raw, terms.names, data.weights, settings.l2)
        names = (
            candidate_names(y[rows], data.weights[rows], has_labels) if entry == "auto" else [entry]
        )
        few = data.subsample(_ROWS_TO_CHOOSE) if len(names) > 1 else None
        tasks.append((partial(_regress, names, terms, features[terms], y, few, settings.stopping),))
    return workers.map(operator.call, tasks, "margins")


def _regress(
    names: list[str],
    terms: Terms,
    features: Features,
    y: Array,
    few: Subsample | None,
    stopping: Stopping,
) -> FirstStage:
    """Choose among the families on a few rows, and fit the best to all."""

    def fit(name: str, features: Features, y: Array) -> MarginFit:
        rows = ~np.isnan(y)
        return fit_margin(FAMILIES[name].of(y[rows], features.weights[rows]), features, y, stopping)

    if few is not None and few.rows.size < y.size:
        scaled = features.take(few.rows, few.weights * few.rows.size / few.weights.sum())
        names = [
            best_by_bic(names, partial(fit, features=scaled, y=y[few.rows])).likelihood.family.name
        ]
    best = best_by_bic(names, partial(fit, features=features, y=y))
    likelihood, estimate = best.likelihood, best.estimate
    linear, size = LinearPredictors.of(likelihood, estimate.theta), likelihood.design.size
    margin = ParametricMargin(terms, linear, np.zeros((size, size)), np.zeros(size, dtype=bool))
    informing = np.full(y.size, np.nan) if best.is_degenerate else y
    eta = likelihood.predictors(estimate.theta)
    convergence = Convergence() if best.is_degenerate else estimate.convergence
    return FirstStage(margin, eta, informing, estimate.log_likelihood, convergence, best)


def _cross_fit(training: Training, y: Array, has_labels: bool) -> FirstStage:
    margin, observed_eta, convergence = fit_estimator_margin(training, has_labels)
    eta = np.zeros((y.size, observed_eta.shape[1]))
    eta[~np.isnan(y)] = observed_eta
    value = float(training.weights @ margin.family.log_density(training.y, observed_eta))
    informing = y if np.ptp(training.y) else np.full(y.size, np.nan)
    return FirstStage(margin, eta, informing, value, convergence, None)


def _training(
    estimator: Any, data: TrainingRows, j: int, settings: MarginSettings, workers: Workers
) -> Training:
    rows, terms, name = ~np.isnan(data.y[:, j]), data.terms[j], data.outcomes.names[j]
    assert settings.folds is not None
    if np.unique(settings.folds[rows]).size < 2 or not terms.names:
        raise ValueError(
            f"The margin of {name!r} is an estimator, which needs a covariate, and observed values "
            "in two folds or more. Give it more, or name a family such as 'normal'."
        )
    dtypes = None
    if _reads_columns(estimator) and not isinstance(terms, Formula):
        labelled = [c for c in data.reader.columns if c.levels and c.name in terms.columns]
        dtypes = {column.name: column.dtype for column in labelled}
    y, weights, folds = data.y[rows, j], data.weights[rows], settings.folds[rows]
    return Training(
        estimator, terms, dtypes, data.table[rows], y, weights, folds, settings.stopping, workers
    )


def _reads_columns(estimator: Any) -> bool:
    """Whether it is a pipeline whose first step picks columns by name, or encodes labels."""
    if not isinstance(estimator, Pipeline):
        return False
    first = estimator[0]
    is_encoder = hasattr(first, "__sklearn_tags__") and get_tags(first).input_tags.categorical
    return hasattr(first, "transformers") or is_encoder or _reads_columns(first)


def seeded(estimator: Any, seed: int) -> Any:
    """A copy in which every ``random_state`` that was None has the seed."""
    params = estimator.get_params().items()
    unset = [key for key, value in params if key.endswith("random_state") and value is None]
    return clone(estimator).set_params(**dict.fromkeys(unset, seed))


def _check_support(entry: Any, data: TrainingRows, j: int) -> None:
    y, name = data.y[:, j], data.outcomes.names[j]
    if not (observed := ~np.isnan(y)).any():
        raise ValueError(f"Outcome {name!r} is missing (NaN) in every row. Drop it from y.")
    if not isinstance(entry, str):
        if is_classifier(entry) and (count := np.unique(y[observed]).size) > MAX_LEVELS:
            raise ValueError(
                f"Outcome {name!r} has {count:,} values, and a classifier may have {MAX_LEVELS}. "
                "Give it a regressor, in a dict of margins by outcome."
            )
    elif entry != "auto":
        family = FAMILIES[entry].of(y[observed], data.weights[observed])
        for row in np.flatnonzero(observed & ~family.supports(y))[:1]:
            suited = candidate_names(y[observed], data.weights[observed], False)
            raise ValueError(
                f"Outcome {name!r} holds {show(y[row])} in the row with index "
                f"{show(data.table.index[row])}, and the margin {entry!r} takes {family.support}. "
                f"Correct the value, or use 'auto' or one of {suited}."
            )
