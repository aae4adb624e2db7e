"""The methods that the two subscription models share."""

from datetime import timedelta
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._reading.arguments import (
    check_count,
    check_number,
    check_target,
    make_generator,
    read_weights,
)
from .._reading.frames import record_features
from .._reading.labels import check_row_order
from .._reading.partitions import by_partition
from .._runtime import Array, RandomStateLike, all_or_nothing, show, stored
from ._base import ActivityClassesMixin, CustomerModel
from ._data.tables import CustomerTable, Field, check_columns, find_fields
from ._data.time_units import TimeSpan, check_rate_per_period, check_times, in_units
from ._models.diagnostics import FitStatistics, estimates_table, explain_infinite
from ._models.effects import LogLinearParameter
from ._retention.geometric import (
    SubscriptionFit,
    read_subscriptions,
    renewals,
    warn_of_odd_endings,
)
from ._retention.kaplan_meier import LifeTable

_COLUMNS = ("periods", "ended")


@stored("_fit")
class SubscriptionModel(ActivityClassesMixin, CustomerModel):
    """Forecasts of renewals, from a survival function."""

    _remedy: ClassVar[str]  # for a poor fit

    def __init__(
        self,
        *,
        horizon: float | str = 1.0,
        covariates: Any = None,
        l2: float = 0.0,
        start: int | str = "auto",
        columns: Any = _COLUMNS,
        unit: str | None = None,
        max_iter: int = 200,
        tol: float | str = "auto",
        random_state: RandomStateLike = None,
    ):
        self.horizon = horizon
        self.covariates = covariates
        self.l2 = l2
        self.start = start
        self.columns = columns
        self.unit = unit
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state

    @all_or_nothing
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit by maximum likelihood.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            A row per subscription, running or ended.
        y : array-like of shape (n_samples,), optional
            A target for scorers. It plays no part in the fit.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights, such as the counts in a cohort's table.

        Returns
        -------
        self
        """
        check_number("horizon", self._in_periods("horizon", self.horizon), infinite=True)
        table, l2 = CustomerTable(X, self), check_number("l2", self.l2)
        check_target(y, table.n_rows)
        weights = read_weights(X, sample_weight, table.n_rows, y)
        positions, fields = find_fields(table, self.columns, _COLUMNS)
        record_features(self, table.labels)
        periods, ended = read_subscriptions(table, positions)
        start = self._start(int(not ((periods == 0) & (ended * weights > 0)).any()))
        warn_of_odd_endings(periods, ended, weights, start if self.start == "auto" else None)
        effects = LogLinearParameter.named(table, self.covariates, positions)
        blank = SubscriptionFit(1.0, effects, np.zeros(0), fields, start)
        renewed = renewals(table, positions, periods, ended * (weights > 0), start)
        rows = np.column_stack([renewed, ended, effects.features(self, X)])
        self._fit, statistics = self._estimate(blank, rows, weights, l2)
        betas = self._fit.betas(self, X)
        LifeTable.of(self._fit, renewed, ended, betas, weights).warn_if_poor(self._remedy)
        self._record_fit(statistics, weights.sum())
        return self

    def score_samples(self, X: Any) -> Array:
        """Compute the log-likelihood of each subscription.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            The subscriptions.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        renewed, ended, betas = self._fit.read(self, X)
        return self._fit.log_likelihoods(betas, renewed, ended)

    @by_partition("prediction")
    def predict(self, X: Any, horizon: Any = None) -> Array:
        """Compute the expected number of further renewals.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            The subscriptions.
        horizon : float or array-like of shape (n_samples,), optional
            How many periods ahead. By default, the estimator's own.

        Returns
        -------
        ndarray of shape (n_samples,)
            0 for those that have ended.
            For a Dask or polars lazy frame, a lazy frame with the column ``prediction``.
        """
        return self.residual_value(X, 0.0, self.horizon if horizon is None else horizon)

    def predict_proba(self, X: Any, after: Any = 1) -> Array:
        """Compute the probabilities of having left and of still subscribing.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            The subscriptions.
        after : float or array-like of shape (n_samples,), default=1
            After how many more renewals.

        Returns
        -------
        ndarray of shape (n_samples, 2)
            Left, then subscribing.
        """
        *subscribers, running = self._read(X, "after", after)
        staying = self._fit.survival(*subscribers) * running
        return np.column_stack([1 - staying, staying])

    def residual_value(self, X: Any, rate: float, horizon: Any = np.inf) -> Array:
        """Compute the present value of the further renewals, for a payment of 1 at each.

        As in Fader and Hardie (2010), the next renewal is due now, and is not discounted.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            The subscriptions.
        rate : float
            The continuous discount rate per period; see :func:`~skcopula.clv.continuous_rate`.
        horizon : float or array-like of shape (n_samples,), default=inf
            How many periods ahead.

        Returns
        -------
        ndarray of shape (n_samples,)
            With no discounting and no horizon this can diverge. It is then inf, with a warning.
        """
        betas, renewed, times, running = self._read(X, "horizon", horizon)
        check_number("rate", rate)
        check_rate_per_period(rate, self.unit)
        values = self._fit.further_renewals(betas, renewed, times, float(rate))
        return explain_infinite(
            np.where(running, values, 0.0),
            f"with {'alpha times c' if 'c' in self.params_ else 'alpha'} at or below 1, too many "
            "never leave. Use a finite horizon or a discount rate.",
        )

    def survival(self, t: Any, X: Any = None) -> Any:
        """Compute the share of a new cohort that is left after ``t`` renewals.

        Parameters
        ----------
        t : int or array-like of shape (n_times,)
            The numbers of renewals.
        X : array-like or frame of shape (n_samples, n_features), optional
            The new subscribers' covariates, if the model has any.

        Returns
        -------
        float or ndarray
            Of the shape of ``t``, after a first axis for the rows of ``X`` if that is given.
        """
        t = self._in_periods("t", t)
        betas, times = self._fit.betas(self, X), check_times("t", np.ravel(t), np.size(t), True)
        betas, times = np.repeat(betas, times.size), np.tile(times, betas.size)
        shares = self._fit.survival(betas, 0 * betas, times)
        return shares.reshape((-1,) * (X is not None) + np.shape(t))[()]

    def retention(self, t: Any, X: Any = None) -> Any:
        """Compute the share of those who reach their ``t``-th renewal that take it.

        Parameters
        ----------
        t : int or array-like of shape (n_times,)
            The renewals, counted from 1.
        X : array-like or frame of shape (n_samples, n_features), optional
            The subscribers' covariates, if the model has any.

        Returns
        -------
        float or ndarray
            Of the shape of ``t``, after a first axis for the rows of ``X`` if that is given.
        """
        t = self._in_periods("t", t)
        times = np.floor(check_times("t", np.ravel(t), np.size(t)))
        if (times < 1).any():
            raise ValueError(f"t is {show(times.min())}. Renewals are counted from 1.")
        betas = self._fit.betas(self, X)
        betas, renewed = np.repeat(betas, times.size), np.tile(times - 1, betas.size)
        shares = self._fit.survival(betas, renewed, np.ones(betas.size))
        return shares.reshape((-1,) * (X is not None) + np.shape(t))[()]

    def sample(
        self,
        n_samples: int = 1,
        T: Any = 12,
        X: Any = None,
        *,
        random_state: RandomStateLike = None,
    ) -> Any:
        """Simulate subscriptions.

        Parameters
        ----------
        n_samples : int, default=1
            How many.
        T : int or array-like of shape (n_samples,), default=12
            Over how many renewals each is observed.
        X : array-like or frame, optional
            Their covariates, if the model has any: a row for each, or rows to draw from.
        random_state : int, Generator or RandomState, optional
            The seed. By default, the estimator's own.

        Returns
        -------
        DataFrame or ndarray
            The periods, the end and the covariates. It is a frame if the model was fitted on one,
            or has named covariates.
        """
        fit, n_samples = self._fit, check_count("n_samples", n_samples)
        ages = np.floor(check_times("T", self._in_periods("T", T), n_samples)).astype(np.int64)
        rng = make_generator(self.random_state if random_state is None else random_state)
        indices, covariates = fit.effects.layout.draw_new(self, X, n_samples, rng)
        stays = np.minimum(fit.draw(fit.betas(self, X)[indices], rng), ages).astype(np.int64)
        ended = (stays < ages).astype(np.int64)
        drawn = [stays + fit.start * ended, ended]
        return fit.effects.layout.as_table(fit.fields, _COLUMNS, drawn, covariates)

    def __skcopula_fit__(self) -> SubscriptionFit:
        return self._fit

    @property
    def _fit(self) -> SubscriptionFit:
        check_is_fitted(self)
        return self._kept

    @_fit.setter
    def _fit(self, fit: SubscriptionFit) -> None:
        self._kept, self.params_ = fit, fit.params
        self.coef_, self.features_, self.start_ = fit.effects.coef, fit.effects.names, fit.start

    def _estimates(self) -> pd.DataFrame:
        effects = dict(
            zip([f"dropout[{name}]" for name in self.features_], self.coef_, strict=True)
        )
        return estimates_table(self.params_, effects, self._fit.errors)

    def _start(self, detected: int) -> int:
        if self.start not in ("auto", 0, 1):
            raise ValueError(f"start={show(self.start)} is not known. Use 'auto', 0 or 1.")
        return detected if self.start == "auto" else int(self.start)

    def _estimate(
        self, blank: SubscriptionFit, rows: Array, weights: Array, l2: float
    ) -> tuple[SubscriptionFit, FitStatistics]:
        raise NotImplementedError

    @classmethod
    def _from_values(cls, alpha: float, beta: float, coef: Any, params: dict[str, Any]) -> Self:
        """With the fit of a shifted beta-geometric model."""
        effects = LogLinearParameter.given(
            -np.log(check_number("beta", beta, positive=True)), coef, params
        )
        model, errors = cls(**params), np.zeros(2 + effects.coef.size)
        fields: list[Field] = [(key, None) for key in check_columns(model.columns, _COLUMNS)]
        alpha = check_number("alpha", alpha, positive=True)
        model._fit = SubscriptionFit(alpha, effects, errors, fields, model._start(0))
        return model

    def _read(self, X: Any, name: str, times: Any) -> tuple[Array, Array, Array, Array]:
        """Each row's beta, renewals, time ahead, and whether it is running."""
        renewed, ended, betas = self._fit.read(self, X)
        check_row_order(X, **{name: times})
        times = check_times(name, self._in_periods(name, times), betas.size, True)
        return betas, renewed, times, ended == 0

    def _in_periods(self, name: str, value: Any) -> Any:
        if self.unit is not None:
            return in_units(name, value, str(TimeSpan.read(self.unit, "unit")), whole=True)
        if isinstance(value, str | timedelta):
            raise ValueError(
                f"{name}={value!r} is a duration, but the model does not know how long a period "
                "is. Give a number of renewals, or set unit."
            )
        return value
