"""The methods that all purchase models share."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._reading.arguments import (
    check_count,
    check_fraction,
    check_number,
    check_stopping,
    check_target,
    make_generator,
    read_weights,
)
from .._reading.frames import record_features
from .._reading.labels import check_row_order
from .._reading.partitions import by_partition
from .._runtime import Array, RandomStateLike, Workers, all_or_nothing, show, stored, warn
from ..exceptions import DataWarning
from ._base import ActivityClassesMixin, CustomerModel
from ._data.closures import recorded_outages, warn_of_outages
from ._data.histories import Histories
from ._data.layout import HISTORY, CustomerLayout
from ._data.tables import CustomerTable
from ._data.time_units import check_rate, check_times, in_units
from ._models.diagnostics import FitStatistics
from ._models.purchase_estimation import blank_fit, fit_purchases, given_purchases
from ._models.purchase_fit import PurchaseFit

_MOST_MASSES = 250_000_000


@stored("_fit")
class PurchaseModel(ActivityClassesMixin, CustomerModel):
    """Forecasts from P(alive), and from the posterior of a customer who is alive."""

    _kind: ClassVar[str]

    def __init__(
        self,
        *,
        horizon: float | str = 1.0,
        purchase_covariates: Any = None,
        dropout_covariates: Any = None,
        l2: float = 0.0,
        columns: Any = HISTORY,
        max_iter: int = 200,
        tol: float | str = "auto",
        n_jobs: int | None = None,
        random_state: RandomStateLike = None,
        verbose: int = 0,
    ):
        self.horizon = horizon
        self.purchase_covariates = purchase_covariates
        self.dropout_covariates = dropout_covariates
        self.l2 = l2
        self.columns = columns
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @all_or_nothing
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit by maximum likelihood.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            A row per customer, as from :func:`~skcopula.clv.summarize_transactions`.
        y : array-like of shape (n_samples,), optional
            Holdout counts. They play no part in the fit, and are only checked against ``horizon``.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights.

        Returns
        -------
        self
        """
        check_times("horizon", in_units("horizon", self.horizon, "D"), 1, infinite=True)
        table, l2 = CustomerTable(X, self), check_number("l2", self.l2)
        weights = read_weights(X, sample_weight, table.n_rows, y)
        counts = check_target(y, table.n_rows)
        record_features(self, table.labels)
        rows, statistics = self._estimate(table, weights, l2)
        self._record_fit(statistics, weights.sum())
        if counts is not None:
            horizons = self._times("horizon", self.horizon, table.n_rows, infinite=True)
            observed = weights @ counts
            expected = weights @ self._fit.purchases(rows, horizons, 0.0)
            # 0 and 1 may say only who bought. The purchases can then be more, but not fewer.
            if counts.max() != 1 or expected < observed:
                self._check_scale(observed, expected)
        return self

    def score_samples(self, X: Any) -> Array:
        """Compute the log-likelihood of each customer's history.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            The customers.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._fit.log_likelihoods(self._fit.read(self, X))

    @by_partition("prediction")
    def predict(self, X: Any, horizon: Any = None) -> Array:
        """Compute the expected number of purchases from now on.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            The customers.
        horizon : float or array-like of shape (n_samples,), optional
            How far ahead, in the unit of T. By default, the estimator's own.

        Returns
        -------
        ndarray of shape (n_samples,)
            For a Dask or polars lazy frame, a lazy frame with the column ``prediction``.
        """
        return self.discounted_purchases(X, 0.0, self.horizon if horizon is None else horizon)

    def predict_proba(self, X: Any, after: Any = 0.0) -> Array:
        """Compute the probabilities of being inactive and of being alive.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            The customers.
        after : float or array-like of shape (n_samples,), default=0.0
            How long from now, in the unit of T, given only what is known now.

        Returns
        -------
        ndarray of shape (n_samples, 2)
            Inactive, then alive.
        """
        rows = self._fit.read(self, X)
        check_row_order(X, after=after)
        alive = self._fit.alive(rows, self._times("after", after, len(rows), infinite=True))
        return np.column_stack([1 - alive, alive])

    def discounted_purchases(self, X: Any, rate: float, horizon: Any = np.inf) -> Array:
        """Compute the expected purchases, each weighted by ``exp(-rate * time from now)``.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            The customers.
        rate : float
            The continuous discount rate per unit of T; see :func:`~skcopula.clv.continuous_rate`.
        horizon : float or array-like of shape (n_samples,), default=inf
            How far ahead, in the unit of T.

        Returns
        -------
        ndarray of shape (n_samples,)
            With no discounting and no horizon this can diverge. It is then inf, with a warning.
        """
        rows = self._fit.read(self, X)
        check_rate(rate, self.unit_)
        check_row_order(X, horizon=horizon)
        rate = check_number("rate", rate)
        return self._fit.purchases(
            rows, self._times("horizon", horizon, len(rows), infinite=True), rate
        )

    def expected_purchases(self, t: Any, X: Any = None) -> Any:
        """Compute a new customer's expected repeat purchases in their first ``t`` units of time.

        Parameters
        ----------
        t : float or array-like of shape (n_times,)
            The time since the first purchase.
        X : array-like or frame of shape (n_samples, n_features), optional
            The new customers' covariates, if the model has any.

        Returns
        -------
        float or ndarray
            Of the shape of ``t``, after a first axis for the rows of ``X`` if that is given.
        """
        rows, t = self._fit.read_new(self, X), self._fit.in_units("t", t)
        times = check_times("t", np.ravel(t), np.size(t), infinite=True)
        each = rows.take(np.repeat(np.arange(len(rows)), times.size))
        means = self._fit.purchases(each, np.tile(times, len(rows)), 0.0)
        return means.reshape((len(rows),) * (X is not None) + np.shape(t))[()]

    def predict_pmf(self, X: Any, max_purchases: int, horizon: Any = None) -> Array:
        """Compute the probabilities of 0, 1, ..., ``max_purchases`` purchases.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            The customers.
        max_purchases : int
            The largest count. What a row lacks of 1 is the probability of more.
        horizon : float or array-like of shape (n_samples,), optional
            How far ahead, in the unit of T. By default, the estimator's own.

        Returns
        -------
        ndarray of shape (n_samples, max_purchases + 1)
        """
        rows = self._fit.read(self, X)
        max_count = check_count("max_purchases", max_purchases, minimum=0)
        if len(rows) * (max_count + 1) > _MOST_MASSES:
            raise ValueError(
                f"{len(rows):,} customers by {max_count + 1:,} counts is over the limit of "
                f"{_MOST_MASSES:,} probabilities. Pass fewer customers at a time."
            )
        check_row_order(X, horizon=horizon)
        return self._fit.pmf(rows, self._finite_horizon(horizon, len(rows)), max_count)

    def predict_interval(
        self, X: Any, level: float = 0.9, horizon: Any = None
    ) -> tuple[Array, Array]:
        """Compute a central interval for each customer's number of purchases.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            The customers.
        level : float, default=0.9
            The interval, ends included, holds at least this probability.
        horizon : float or array-like of shape (n_samples,), optional
            How far ahead, in the unit of T. By default, the estimator's own.

        Returns
        -------
        lower, upper : ndarray of shape (n_samples,)
            Whole numbers.
        """
        rows, tail = self._fit.read(self, X), (1 - check_fraction("level", level)) / 2
        check_row_order(X, horizon=horizon)
        horizons = self._finite_horizon(horizon, len(rows))
        lower, upper = self._fit.quantiles(rows, horizons, [1 - tail, tail])
        return lower, upper

    def sample(
        self,
        n_samples: int = 1,
        T: Any = None,
        X: Any = None,
        *,
        random_state: RandomStateLike = None,
    ) -> Any:
        """Simulate customers.

        Parameters
        ----------
        n_samples : int, default=1
            How many.
        T : float or array-like of shape (n_samples,), optional
            How long each is observed. By default, the mean T of the training data.
        X : array-like or frame, optional
            Their covariates, if the model has any: a row for each, or rows to draw from.
        random_state : int, Generator or RandomState, optional
            The seed. By default, the estimator's own.

        Returns
        -------
        DataFrame or ndarray
            Frequency, recency, T and the covariates. It is a frame if the model was fitted on one,
            or has named covariates.
        """
        fit, n_samples = self._fit, check_count("n_samples", n_samples)
        rows = fit.read_new(self, X)
        if T is None and np.isnan(fit.mean_age):
            raise ValueError(
                "This model has seen no data. Pass T, the time each customer is observed."
            )
        ages = self._times("T", fit.typical_age if T is None else T, n_samples)
        rng = make_generator(self.random_state if random_state is None else random_state)
        indices, covariates = fit.static.draw_new(self, X, n_samples, rng)
        return self._as_table(fit.simulate(rows.take(indices), ages, rng), covariates)

    def __skcopula_fit__(self) -> PurchaseFit:
        return self._fit

    @property
    def _fit(self) -> PurchaseFit:
        check_is_fitted(self)
        return self._with_settings(self._kept)

    @_fit.setter
    def _fit(self, fit: PurchaseFit) -> None:
        self._keep(fit)

    def _with_settings(self, fit: PurchaseFit) -> PurchaseFit:
        return replace(fit, workers=Workers.of(self))

    def _keep(self, fit: PurchaseFit) -> None:
        self._kept, self.params_, self.unit_ = fit, dict(fit.params), fit.unit
        self.purchase_coef_, self.dropout_coef_ = fit.coefs()
        self.purchase_features_, self.dropout_features_ = map(fit.layout.names, (False, True))

    def _estimate(
        self, table: CustomerTable, weights: Array, l2: float
    ) -> tuple[Histories, FitStatistics]:
        """Estimate and keep the fit. Return the customers, and the statistics of the fit."""
        layout, rows = CustomerLayout.learn(
            table, self.columns, self.purchase_covariates, self.dropout_covariates
        )
        warn_of_outages(recorded_outages(table.notes))
        start = blank_fit(self._kind, layout)
        start = replace(start, unit=start.unit_of(table, rows), workers=Workers.of(self))
        stopping, name = check_stopping(self), type(self).__name__
        self._fit, statistics = fit_purchases(start, rows, weights, l2, stopping, name)
        return Histories(rows), statistics

    def _estimates(self) -> pd.DataFrame:
        return self._fit.estimates()

    def _as_table(self, drawn: Histories, covariates: dict[Any, pd.Series]) -> Any:
        layout, columns = self._fit.layout, [drawn.frequency, *drawn.rows.T[1:3]]
        return layout.as_table(layout.history, HISTORY, columns, covariates)

    @classmethod
    def _from_values(
        cls, values: list[float], coefs: tuple[Any, Any], params: dict[str, Any]
    ) -> Self:
        fit = given_purchases(cls._kind, values, coefs, params)
        model = cls(**params)
        model._fit = fit
        return model

    def _times(self, name: str, value: Any, n_rows: int, infinite: bool = False) -> Array:
        return check_times(name, self._fit.in_units(name, value), n_rows, infinite)

    def _finite_horizon(self, horizon: Any, n_rows: int) -> Array:
        return self._times("horizon", self.horizon if horizon is None else horizon, n_rows)

    def _check_scale(self, observed: Array, expected: Array) -> None:
        if max(observed, expected) > 3 * min(observed, expected) + 20:
            warn(
                f"y sums to {observed:.0f}, but horizon={show(self.horizon)} gives {expected:.0f} "
                "expected purchases. Set horizon to the holdout's length, in the unit of T.",
                DataWarning,
            )
