"""Margins around a scikit-learn estimator, which gives a mean or class scores but no distribution.

The distribution around its predictions is fitted by ``calibration.py``.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._runtime import Array, stored
from .._data.covariates import Terms
from .._families.continuous import LocationScaleFamily
from .._families.levels import CategoricalFamily
from .._families.protocol import Family, Parameter
from .parametric import LinearPredictors

_PROBABILITY_FLOOR = 0.02  # times a class's share: a forest gives probabilities of exactly 0


@stored("terms dtypes estimator")
@dataclass(frozen=True, eq=False)
class EstimatorMargin:
    """An estimator, fitted to all rows. With ``dtypes`` it reads columns, or else features."""

    terms: Terms
    dtypes: dict[str, str] | None
    estimator: Any

    def description(self) -> Any:
        return self.estimator

    def parameters(self) -> tuple[list[Parameter], Array]:
        return [], np.empty(0)

    def contrast_error(self, first: pd.DataFrame, second: pd.DataFrame, weights: Array) -> float:
        return np.nan

    def inputs(self, table: pd.DataFrame) -> Any:
        """What the estimator takes as X."""
        return estimator_inputs(self.terms, self.dtypes, table)


@stored("family shares slope intercepts")
@dataclass(frozen=True, eq=False)
class ClassifierMargin(EstimatorMargin):
    """Level k has a probability in proportion to exp(slope * score_k + intercepts[k])."""

    family: CategoricalFamily
    shares: Array  # (L,): of the levels in the fit
    slope: float
    intercepts: Array  # (L,)

    def predictors(self, table: pd.DataFrame) -> Array:
        scores = class_scores(self.estimator, self.inputs(table), self.family.values, self.shares)
        return special.log_softmax(self.slope * scores + self.intercepts, axis=1)


@stored("linear offset")
@dataclass(frozen=True, eq=False)
class RegressorMargin(EstimatorMargin):
    """A regression on the estimator's prediction m, or with an ``offset``, on log(m + offset)."""

    linear: LinearPredictors
    offset: float | None

    @property
    def family(self) -> Family:
        return self.linear.family

    def predictors(self, table: pd.DataFrame) -> Array:
        return self.linear(as_feature(predict(self.estimator, self.inputs(table)), self.offset))


@stored("family knots linear limits")
@dataclass(frozen=True, eq=False)
class ResidualMargin(EstimatorMargin):
    """The prediction, plus a residual whose scale is the mean of a gamma regression.

    The features of that regression are in :func:`scale_features`. Its result stays within the
    ``limits`` that it reached on the training rows.
    """

    family: LocationScaleFamily
    knots: Array
    linear: LinearPredictors
    limits: tuple[float, float]

    def predictors(self, table: pd.DataFrame) -> Array:
        mean = predict(self.estimator, self.inputs(table))
        eta = self.linear(scale_features(mean, self.terms.encode(table), self.knots))
        return np.column_stack([mean, np.clip(self.linear.family.mean(eta), *self.limits)])


def estimator_inputs(terms: Terms, dtypes: dict[str, str] | None, table: pd.DataFrame) -> Any:
    """The numeric features, or the columns in these dtypes."""
    return terms.encode(table) if dtypes is None else table[terms.columns].astype(dtypes)


def predict(estimator: Any, inputs: Any) -> Array:
    """A regressor's predictions, as a vector of floats."""
    return np.asarray(estimator.predict(inputs), dtype=float).ravel()


def class_labels(values: Array) -> Array:
    """The classes under which a classifier sees some levels: themselves if they are whole."""
    return values.astype(np.int64) if (values % 1 == 0).all() else np.arange(values.size)


def class_scores(estimator: Any, inputs: Any, values: Array, shares: Array) -> Array:
    """Log probabilities, up to calibration, of shape (n_rows, L). A fit may lack some levels."""
    probabilities = np.zeros((len(inputs), values.size))
    known = np.searchsorted(class_labels(values), estimator.classes_)
    if hasattr(estimator, "predict_proba"):
        probabilities[:, known] = estimator.predict_proba(inputs)
    elif hasattr(estimator, "decision_function"):
        decision = estimator.decision_function(inputs)
        decision = np.column_stack([0 * decision, decision]) if decision.ndim == 1 else decision
        probabilities[:, known] = special.softmax(decision, axis=1)
    else:
        probabilities[:, known] = estimator.predict(inputs)[:, None] == estimator.classes_
    return np.log(probabilities + _PROBABILITY_FLOOR * shares)


def as_feature(prediction: Array, offset: float | None) -> Array:
    """A column of predictions, or with an offset, of their logs."""
    return (prediction if offset is None else np.log(np.maximum(prediction, 0) + offset))[:, None]


def scale_knots(mean: Array, features: Array) -> Array:
    """The prediction's quartiles, and each feature's median."""
    return np.append(np.quantile(mean, [0.25, 0.5, 0.75]), np.median(features, axis=0))


def scale_features(mean: Array, features: Array, knots: Array) -> Array:
    """Linear splines in the prediction and in each feature, with these knots.

    A second flexible estimator would learn each row's own residual from its neighbours', whose
    predictions were fitted to it, and the intervals would be too narrow.
    """
    bent = np.abs(np.column_stack([mean, mean, mean, features]) - knots)
    return np.column_stack([mean, features, bent])
