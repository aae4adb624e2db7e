"""What the joint regressor and the joint classifier share."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._latent.boxes.integration import Integrator
from .._reading.arguments import check_count, make_generator, mean_score, read_weights
from .._reading.labels import check_row_order
from .._runtime import Array, RandomStateLike, Workers, all_or_nothing, stored, warn
from ..exceptions import DataWarning
from . import _report
from ._arguments import read_copula_settings, read_margin_settings, read_training_rows
from ._data.conditions import Ranges, read_event, read_given
from ._estimation.data import TrainingRows
from ._estimation.fit import fit_joint_regression
from ._model import JointRegression


@stored("_regression _report n_iter_ converged_")
class JointModel(BaseEstimator):
    """An estimator around a ``JointRegression``."""

    def __init__(
        self,
        margins: Any = "auto",
        *,
        covariates: Any = None,
        observed_if: Any = None,
        copula: str = "gaussian",
        df: float | str = "auto",
        method: str = "auto",
        l2: float = 0.0,
        cv: Any = 5,
        max_samples: int | str | None = "auto",
        max_iter: int = 300,
        tol: float | str = "auto",
        n_jobs: int | None = None,
        random_state: RandomStateLike = None,
        verbose: int = 0,
    ):
        self.margins = margins
        self.covariates = covariates
        self.observed_if = observed_if
        self.copula = copula
        self.df = df
        self.method = method
        self.l2 = l2
        self.cv = cv
        self.max_samples = max_samples
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @all_or_nothing
    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit each outcome's margin, and their copula.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The covariates: numbers, text and categoricals, with no missing values.
        y : array-like, sparse matrix or frame of shape (n_samples, n_outcomes) or (n_samples,)
            The outcomes: numbers, two labels, or an ordered categorical. NaN is a missing value.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights.
        groups : array-like of shape (n_samples,), optional
            Clusters, such as the customer behind each row. Standard errors then allow for any
            dependence within a cluster, and folds keep clusters whole.

        Returns
        -------
        self
        """
        check_row_order(X, groups=groups)
        data, counted = read_training_rows(self, X, y, sample_weight, groups)
        self._check_outcomes(data)
        copula, method = read_copula_settings(self, data)
        margins = read_margin_settings(self, data, counted, method)
        fit = fit_joint_regression(data, margins, copula, method, Workers.of(self))
        self._regression, self._report, (self.n_iter_, self.converged_) = fit
        return self

    @property
    def coef_(self) -> dict[Any, pd.Series]:
        """The intercept and slopes, by outcome."""
        return _report.coefficients(self._model)

    @property
    def correlation_(self) -> Array:
        """The correlation matrix of the latent variables."""
        return self._model.copula.correlation

    @property
    def margins_(self) -> dict[Any, Any]:
        """The family's name or the fitted estimator, by outcome."""
        model = self._model
        pairs = zip(model.outcomes.labels, model.margins, strict=True)
        return {label: margin.description() for label, margin in pairs}

    @property
    def df_(self) -> float:
        """The copula's degrees of freedom."""
        return self._fit_report.df

    @property
    def method_(self) -> str:
        """The method that was used."""
        return self._fit_report.method

    @property
    def log_likelihood_(self) -> float:
        """The total over the training rows."""
        return self._fit_report.log_likelihood

    @property
    def aic_(self) -> float:
        """Akaike's information criterion."""
        return 2 * (self._fit_report.n_parameters - self.log_likelihood_)

    @property
    def bic_(self) -> float:
        """Schwarz's criterion."""
        report = self._fit_report
        return float(report.n_parameters * np.log(report.n_rows) - 2 * report.log_likelihood)

    @property
    def maxima_(self) -> pd.DataFrame:
        """The log-likelihood and the correlations at each maximum that was found."""
        return _report.maxima(self._model, self._report)

    def summary(self) -> pd.DataFrame:
        """Tabulate the parameters, with standard errors and 95% intervals.

        Returns
        -------
        DataFrame
            Columns ``estimate``, ``std_error``, ``lower`` and ``upper``. Rows are named as in
            "wage: Intercept", "wage: educ", "wage: scale" and "correlation: lfp, wage". A margin
            that is an estimator has no rows, and its correlations have no standard errors.
        """
        return _report.summary(self._model, self._report)

    def average_effect(
        self, X: Any, column: Any, values: Any, sample_weight: Any = None
    ) -> pd.DataFrame:
        """Estimate how the outcomes' means change when one covariate does.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The rows to average over. Pass some of them for the effect in a segment.
        column : label or position
            The covariate, which is set to each value in all rows.
        values : pair
            ``(a, b)``, for the mean at ``b`` less the mean at ``a``.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights.

        Returns
        -------
        DataFrame of shape (n_outcomes, 4)
            As :meth:`summary`, by outcome. Standard errors come from the delta method, with the
            rows of X held fixed. They are NaN for a margin that is an estimator. The effect is
            causal only if the covariate was randomised, or the others remove all confounding.
        """
        model = self._model
        table = model.reader.read(X, self)
        weights = read_weights(X, sample_weight, len(table), fitting=False)
        return _report.average_effect(model, table, column, values, weights)

    def score_samples(self, X: Any, y: Any = None) -> Array:
        """Compute the log-likelihood of each row's outcomes, given its covariates.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The covariates.
        y : array-like, sparse matrix or frame of shape (n_samples, n_outcomes)
            The outcomes. Missing ones are integrated out, so without y every row scores 0.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        model = self._model
        table = model.reader.read(X, self)
        if y is None:
            warn("Without y no outcome is observed, so every row scores 0. Pass y.", DataWarning)
            return np.zeros(len(table))
        check_row_order(X, y=y)
        return model.score_samples(table, model.outcomes.read(y, len(table)))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Compute the mean log-likelihood of the outcomes.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The covariates.
        y : array-like, sparse matrix or frame of shape (n_samples, n_outcomes)
            The outcomes. Missing ones are integrated out.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights.

        Returns
        -------
        float
        """
        return mean_score(self.score_samples(X, y), X, sample_weight)

    def predict_event(self, X: Any, event: Any, given: Any = None) -> Array:
        """Compute the probability that the outcomes meet some conditions together.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The covariates.
        event : dict
            By outcome: a value, a set of values, or a closed range ``(low, high)`` with None for
            an open end. For example ``{"visit": 1, "spend": (50, None)}``.
        given : frame, array-like or dict, optional
            What is known of the outcomes, as in :meth:`predict`.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        model, table, known = self._read(X, given)
        return model.event_probabilities(
            table, read_event(event, model.outcomes, len(table)), known
        )

    def sample_y(
        self, X: Any, n_samples: int = 1, random_state: RandomStateLike = None, given: Any = None
    ) -> Array:
        """Draw the outcomes together, for each row.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples_X, n_features)
            The covariates.
        n_samples : int, default=1
            The number of draws for each row.
        random_state : int, Generator or RandomState, optional
            The seed. By default, the estimator's own.
        given : frame, array-like or dict, optional
            What is known of the outcomes, as in :meth:`predict`.

        Returns
        -------
        ndarray of shape (n_samples_X, n_outcomes, n_samples)
            Text levels count as 0, 1, ... If y had one dimension, the middle axis is left out.
        """
        model, table, known = self._read(X, given)
        count = check_count("n_samples", n_samples)
        return self._as_y(model.draws(table, count, known, self._generator(random_state)))

    def quantile_residuals(self, X: Any, y: Any, random_state: RandomStateLike = None) -> Array:
        """Compute residuals that are standard normal if the margins are right.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The covariates.
        y : array-like, sparse matrix or frame of shape (n_samples, n_outcomes)
            The outcomes.
        random_state : int, Generator or RandomState, optional
            Seeds the draw within the interval of a discrete value. By default, the estimator's own.

        Returns
        -------
        ndarray of shape (n_samples, n_outcomes)
            NaN for a missing value. An outcome in ``observed_if`` is taken given its selection.
        """
        model, table, _ = self._read(X, None)
        check_row_order(X, y=y)
        values = model.outcomes.read(y, len(table))
        return self._as_y(model.quantile_residuals(table, values, self._generator(random_state)))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.multi_output = True
        return tags

    def __skcopula_fit__(self) -> JointRegression:
        return self._model

    @property
    def _model(self) -> JointRegression:
        check_is_fitted(self)
        model = self._regression
        integrator = Integrator(seed=model.seed, workers=Workers.of(self))
        return replace(model, copula=model.copula.using(integrator))

    @property
    def _fit_report(self) -> _report.FitReport:
        check_is_fitted(self)
        return self._report

    def _check_outcomes(self, data: TrainingRows) -> None:
        """Refuse outcomes that this estimator does not take."""

    def _read(self, X: Any, given: Any) -> tuple[JointRegression, pd.DataFrame, Ranges]:
        model = self._model
        table = model.reader.read(X, self)
        columns = given.items() if isinstance(given, Mapping) else ()
        check_row_order(X, given=given, **{f"given[{key!r}]": entry for key, entry in columns})
        return model, table, read_given(given, model.outcomes, len(table))

    def _as_y(self, answers: Array) -> Array:
        """Without the axis of the outcomes, if y had none."""
        return answers[:, 0] if self._regression.outcomes.is_vector else answers

    def _generator(self, random_state: RandomStateLike) -> np.random.Generator:
        return make_generator(self.random_state if random_state is None else random_state)
