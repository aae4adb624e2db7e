"""Fitting a distribution around a scikit-learn estimator, by cross-fitting.

A flexible estimator's training residuals are too small, so everything here is fitted to
out-of-fold predictions, and so is the copula. New rows get the estimator that saw all rows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from inspect import signature
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from sklearn import get_config
from sklearn.base import clone, is_classifier
from sklearn.dummy import DummyClassifier
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from ..._numerics.maximum_likelihood import PenalisedLikelihood
from ..._numerics.optimize import Convergence, Stopping
from ..._runtime import Array, Workers
from ...margins import Smooth
from .._data.covariates import Terms
from .._families.choice import FAMILIES, candidate_names, comparable_log_likelihood
from .._families.continuous import GammaFamily, LocationScaleFamily
from .._families.levels import CategoricalFamily, levels_of
from .features import Features
from .learned import (
    ClassifierMargin,
    RegressorMargin,
    ResidualMargin,
    as_feature,
    class_labels,
    class_scores,
    estimator_inputs,
    predict,
    scale_features,
    scale_knots,
)
from .likelihood import MarginFit, fit_margin
from .parametric import LinearPredictors, best_by_bic, bic
from .protocol import ConditionalMargin

_NO_LOG_LINK = ("normal", "beta", "probit", "ordered_probit")
_OFFSET = 0.05  # of a mean, added to a prediction before its log is taken


class CrossFit(NamedTuple):
    """A margin, and the out-of-fold predictors of the rows that it was fitted to."""

    margin: ConditionalMargin
    eta: Array
    convergence: Convergence


@dataclass(frozen=True, eq=False)
class Training:
    """The rows that observe one outcome, and how to fit an estimator to them."""

    estimator: Any
    terms: Terms
    dtypes: dict[str, str] | None
    table: pd.DataFrame
    y: Array
    weights: Array
    folds: Array  # (n,): the fold in which each row is held out
    stopping: Stopping
    workers: Workers

    def cross_fit(self, target: Array, answer: Callable[[Any, Any], Array]) -> tuple[Any, Array]:
        """The estimator on all rows, and ``answer(estimator, inputs)`` out of fold."""
        inputs = estimator_inputs(self.terms, self.dtypes, self.table)
        held_out = [self.folds == fold for fold in np.unique(self.folds)]
        tasks = [(self.estimator, inputs, target, self.weights, rows, answer) for rows in held_out]
        parts = np.concatenate(self.workers.map(_answer_fold, tasks, "folds"))
        order = np.argsort(np.argsort(self.folds, kind="stable"))
        return _fitted(self.estimator, inputs, target, self.weights), parts[order]


def fit_estimator_margin(training: Training, has_labels: bool) -> CrossFit:
    """Calibrate a classifier, or find the likeliest distribution around a regressor."""
    if is_classifier(training.estimator):
        return _fit_classifier(training)
    y, weights = training.y, training.weights
    estimator, mean = training.cross_fit(y, predict)
    names = candidate_names(y, weights, has_labels)

    def offset(name: str) -> float | None:
        return None if name in _NO_LOG_LINK else _OFFSET * np.average(y, weights=weights)

    def fit(name: str) -> MarginFit:
        features = Features.of(as_feature(mean.copy(), offset(name)), ["prediction"], weights)
        return fit_margin(FAMILIES[name].of(y, weights), features, y, training.stopping)

    best = best_by_bic(names, fit)
    if "normal" in names and not best.is_degenerate:
        residual = _fit_residuals(training, estimator, mean)
        family, size = residual.margin.family, best.estimate.theta.size
        criterion = -2 * comparable_log_likelihood(family, y, residual.eta, weights)
        # It contains the normal family, and is charged as many parameters as its rival.
        if best.likelihood.family.name == "normal" or criterion + size * np.log(
            weights.sum()
        ) < bic(best):
            return residual
    likelihood, phi = best.likelihood, best.estimate.theta
    linear, shift = LinearPredictors.of(likelihood, phi), offset(likelihood.family.name)
    margin = RegressorMargin(training.terms, training.dtypes, estimator, linear, shift)
    return CrossFit(margin, likelihood.predictors(phi), best.estimate.convergence)


def _fit_residuals(training: Training, estimator: Any, mean: Array) -> CrossFit:
    """Model the scale of the residuals, and then their standardised distribution."""
    y, weights = training.y, training.weights
    sizes = np.abs(y - mean)
    sizes += _OFFSET * np.average(sizes, weights=weights)  # a gamma regression takes no 0
    covariates = training.terms.encode(training.table)
    raw = scale_features(mean, covariates, knots := scale_knots(mean, covariates))
    # With l2 equal to the number of slopes, the log scale has a prior variance of a half.
    features = Features.of(raw, [""] * raw.shape[1], weights, l2=raw.shape[1])
    gamma = GammaFamily.of(sizes, weights)
    whole, scale = fit_margin(gamma, features, sizes, training.stopping), np.empty(y.size)
    for rows in (training.folds == fold for fold in np.unique(training.folds)):
        fit = fit_margin(gamma, features, np.where(rows, np.nan, sizes), training.stopping)
        scale[rows] = gamma.mean(fit.likelihood.predictors(fit.estimate.theta, rows))
    reached = gamma.mean(whole.likelihood.predictors(whole.estimate.theta))
    limits = float(reached.min()), float(reached.max())
    scale = np.clip(scale, *limits)
    residuals = Smooth().fit((y - mean) / scale, sample_weight=weights)
    family = LocationScaleFamily(residuals, 0.0 if y.min() >= 0 else -np.inf)
    linear = LinearPredictors.of(whole.likelihood, whole.estimate.theta)
    margin = ResidualMargin(
        training.terms, training.dtypes, estimator, family, knots, linear, limits
    )
    return CrossFit(margin, np.column_stack([mean, scale]), whole.estimate.convergence)


def _fit_classifier(training: Training) -> CrossFit:
    """Platt scaling: a multinomial logit with one slope on the scores, and an intercept a level."""
    family, weights = CategoricalFamily(levels_of(training.y)), training.weights
    codes, size = np.searchsorted(family.values, training.y), family.values.size
    shares = (counts := family.counts(training.y, weights)) / counts.sum()
    answer = partial(class_scores, values=family.values, shares=shares)
    estimator, scores = training.cross_fit(class_labels(family.values)[codes], answer)
    # theta is the change from the estimator's own answer, under a standard normal prior.
    derivatives = partial(
        _platt_derivatives, scores - np.log(shares), np.log(shares), codes, weights
    )
    problem = PenalisedLikelihood(
        derivatives, weights.sum(), np.ones(1 + size, bool), np.eye(1 + size)
    )
    fit = problem.maximize([np.zeros(1 + size)], training.stopping)
    slope, intercepts = 1 + fit.theta[0], fit.theta[1:] - fit.theta[0] * np.log(shares)
    margin = ClassifierMargin(
        training.terms, training.dtypes, estimator, family, shares, slope, intercepts
    )
    return CrossFit(
        margin, special.log_softmax(slope * scores + intercepts, axis=1), fit.convergence
    )


def _platt_derivatives(
    scores: Array, log_shares: Array, codes: Array, weights: Array, theta: Array
) -> tuple[float, Array, Array]:
    """Level k has the log odds (1 + theta_0) score_k + log share_k + theta_k, for k from 1."""
    log_p = special.log_softmax((1 + theta[0]) * scores + log_shares + theta[1:], axis=1)
    p, rows = np.exp(log_p), np.arange(codes.size)
    centred, weighted = scores - (p * scores).sum(axis=1, keepdims=True), p * weights[:, None]
    expected = weighted.sum(axis=0)
    by_intercept = np.bincount(codes, weights, expected.size) - expected
    information = np.empty((theta.size, theta.size))
    information[0, 0] = (weighted * centred**2).sum()
    information[0, 1:] = information[1:, 0] = (weighted * centred).sum(axis=0)
    information[1:, 1:] = np.diag(expected) - weighted.T @ p
    gradient = np.append(weights @ centred[rows, codes], by_intercept)
    return float(weights @ log_p[rows, codes]), gradient, -information


def _answer_fold(
    estimator: Any,
    inputs: Any,
    target: Array,
    weights: Array,
    held_out: Array,
    answer: Callable[[Any, Any], Array],
) -> Array:
    rest = ~held_out
    return answer(_fitted(estimator, inputs[rest], target[rest], weights[rest]), inputs[held_out])


def _fitted(estimator: Any, inputs: Any, target: Array, weights: Array) -> Any:
    """A fitted copy. Most classifiers refuse one class, which is all that a fold may hold."""
    if is_classifier(estimator) and target.min() == target.max():
        estimator = DummyClassifier()
    if (weights == 1).all():
        return clone(estimator).fit(inputs, target)
    last, prefix = estimator, ""
    while isinstance(last, Pipeline) and not get_config()["enable_metadata_routing"]:
        prefix, last = f"{prefix}{last.steps[-1][0]}__", last[-1]
    takes_any = any(p.kind is p.VAR_KEYWORD for p in signature(last.fit).parameters.values())
    if not (takes_any or has_fit_parameter(last, "sample_weight")):
        raise ValueError(
            f"The margin {type(last).__name__} takes no sample_weight. Use an estimator that does, "
            "or repeat the rows."
        )
    return clone(estimator).fit(inputs, target, **{f"{prefix}sample_weight": weights})
