"""The questions that every purchase model answers."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd

from .._numerics.tally import distinct_rows
from .._reading.arguments import (
    check_count,
    check_fraction,
    check_number,
    check_target,
    check_weights,
    make_generator,
)
from .._reading.labels import check_row_order
from .._runtime.messages import show, warn
from .._runtime.parallel import chunks
from .._runtime.typing import Array, RandomStateLike
from ..exceptions import DataWarning
from . import _forecasts
from ._base import explain_infinite
from ._customers import SUMMARY_COLUMNS, Customers
from ._purchase_fit import FittedPurchaseModel
from ._units import check_horizon, check_rate, in_units

_MOST_MASSES = 250_000_000


class PurchaseModel(FittedPurchaseModel):
    """Forecasts from each customer's chance of being alive and their state if they are."""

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
        _times("horizon", in_units("horizon", self.horizon, "D"), 1, infinite=True)
        table = Customers(X, self)
        check_row_order(X, y=y, sample_weight=sample_weight)
        weights, counts = check_weights(sample_weight, table.n_rows), check_target(y, table.n_rows)
        self._fit(table, weights)
        if counts is not None:
            self._check_scale(weights @ counts, weights @ self._forecast(table))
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
        return self._evaluate(self._read(X))[:, 0].copy()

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
        """
        return self.discounted_purchases(X, 0.0, self.horizon if horizon is None else horizon)

    def predict_proba(self, X: Any, after: Any = 0.0) -> Array:
        """Compute the chances of being inactive and of being alive.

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
        rows = self._read(X)
        check_row_order(X, after=after)
        alive, state = self._state(rows, self._times("after", after, len(rows), infinite=True))
        alive = np.minimum(alive * self._by_chunks(_forecasts.still_alive, state), 1)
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
        rows = self._read(X)
        check_rate(rate, self.unit_)
        check_row_order(X, horizon=horizon)
        rate = check_number("rate", rate)
        return self._purchases(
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
        rows, t = self._read_new(X)[0], in_units("t", t, self.unit_)
        times = _times("t", np.ravel(t), np.size(t), infinite=True)
        found = self._purchases(np.repeat(rows, times.size, axis=0), np.tile(times, len(rows)), 0.0)
        return found.reshape((len(rows),) * (X is not None) + np.shape(t))[()]

    def predict_pmf(self, X: Any, max_purchases: int, horizon: Any = None) -> Array:
        """Compute the chances of 0, 1, ..., ``max_purchases`` purchases.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            The customers.
        max_purchases : int
            The largest count. What a row lacks of 1 is the chance of more.
        horizon : float or array-like of shape (n_samples,), optional
            How far ahead, in the unit of T. By default, the estimator's own.

        Returns
        -------
        ndarray of shape (n_samples, max_purchases + 1)
        """
        rows, most = self._read(X), check_count("max_purchases", max_purchases, minimum=0)
        if len(rows) * (most + 1) > _MOST_MASSES:
            raise ValueError(
                f"{len(rows):,} customers by {most + 1:,} counts is over the limit of "
                f"{_MOST_MASSES:,} probabilities. Pass fewer customers at a time."
            )
        check_row_order(X, horizon=horizon)
        return self._pmf(rows, self._finite_horizon(horizon, len(rows)), most)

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
        rows, tail = self._read(X), (1 - check_fraction("level", level)) / 2
        check_row_order(X, horizon=horizon)
        alive, state = self._state(rows, self._finite_horizon(horizon, len(rows)))
        return self._quantile(alive, state, 1 - tail), self._quantile(alive, state, tail)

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
        (rows, covariates), n_samples = self._read_new(X), check_count("n_samples", n_samples)
        if T is None and np.isnan(self._mean_age):
            raise ValueError(
                "This model has seen no data. Pass T, the time each customer is observed."
            )
        ages = self._times("T", self._mean_age if T is None else T, n_samples)
        rng = make_generator(self.random_state if random_state is None else random_state)
        picks = (
            np.arange(n_samples)
            if len(rows) == n_samples
            else rng.integers(len(rows), size=n_samples)
        )
        active, due, bought = self._simulate(rows[picks], ages, rng)
        # The k-th of n uniform times has a beta distribution.
        recency = active * rng.beta(np.maximum(bought, 1), due - bought + 1) * (bought > 0)
        columns = [
            bought,
            recency,
            ages,
            *(c.iloc[picks].reset_index(drop=True) for c in covariates),
        ]
        if not self._from_frame:
            return np.column_stack(columns)
        names = [
            n if isinstance(n, str) else d
            for (n, _), d in zip(self._history, SUMMARY_COLUMNS, strict=False)
        ]
        return pd.DataFrame(
            dict(zip(names + [c.name for c in self._covariates], columns, strict=True))
        )

    # What each model supplies.

    def _dropout_state(self, rows: Array, third: Array, fourth: Array) -> tuple[Array, Array]:
        """The two parameters of dropout, updated by having stayed so far."""
        raise NotImplementedError

    def _masses(self, state: Array, most: int) -> Array:
        raise NotImplementedError

    def _more_than(self, state: Array, counts: Array) -> Array:
        raise NotImplementedError

    def _draw_dropout(
        self, third: Array, fourth: Array, rng: np.random.Generator
    ) -> tuple[Any, Any]:
        """How long new customers stay, and the most repeat purchases that they will make."""
        raise NotImplementedError

    def _simulate(
        self, rows: Array, ages: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """The time in which purchases fall due, how many do, and how many of them are made."""
        r, alpha, third, fourth = self._evaluate(rows)[:, 2:].T
        lifetime, most = self._draw_dropout(third, fourth, rng)
        active = np.minimum(ages, lifetime)
        due = rng.poisson(np.minimum(rng.gamma(r) / alpha * active, 1e15))
        return active, due, np.minimum(due, most).astype(np.int64)

    def _state(self, rows: Array, times: Array) -> tuple[Array, Array]:
        _, alive, r, alpha, third, fourth = self._evaluate(rows).T
        dropout = self._dropout_state(rows, third, fourth)
        return alive, np.column_stack([r + rows[:, 0], alpha + rows[:, 2], *dropout, times])

    def _by_chunks(self, function: Callable[..., Array], state: Array, *more: Any) -> Array:
        first, inverse = distinct_rows(state)  # recency plays no part, so many rows agree
        tasks = [(self._model, state[first[part]], *more) for part in chunks(first.size, 5000)]
        return np.concatenate(self._workers().map(function, tasks, "forecasts"))[inverse]

    def _purchases(self, rows: Array, horizons: Array, rate: float) -> Array:
        alive, state = self._state(rows, horizons)
        if_alive = self._by_chunks(_forecasts.discounted_purchases, state, rate)
        return explain_infinite(
            np.maximum(alive, np.isinf(if_alive)) * if_alive,
            f"with {self._param_names[2]} at or below 1, too many never leave. Use a finite "
            "horizon or a discount rate.",
        )

    def _pmf(self, rows: Array, horizons: Array, most: int) -> Array:
        alive, state = self._state(rows, horizons)
        tasks = [(state[part], most) for part in chunks(len(rows), 100_000 // (most + 1))]
        masses = np.concatenate(self._workers().map(self._masses, tasks, "forecasts"))
        masses *= alive[:, None]
        masses[:, 0] += 1 - alive
        return masses

    def _quantile(self, alive: Array, state: Array, beyond: float) -> Array:
        """The smallest count that is exceeded with probability at most ``beyond``."""
        low, high = np.full(alive.size, -1.0), np.where(alive > beyond, np.inf, 0.0)
        while (open_ := np.flatnonzero(high - low > np.maximum(1, 1e-12 * low))).size:
            trial = np.minimum(2 * low[open_] + 2, np.floor((low + high)[open_] / 2))
            tasks = [(state[open_[part]], trial[part]) for part in chunks(open_.size, 5000)]
            chances = np.concatenate(
                self._workers().quiet().map(self._more_than, tasks, "quantiles")
            )
            too_low = alive[open_] * chances > beyond
            low[open_[too_low]], high[open_[~too_low]] = trial[too_low], trial[~too_low]
        return high

    def _times(self, name: str, value: Any, n_rows: int, infinite: bool = False) -> Array:
        if name == "horizon":
            check_horizon(value, self.unit_)
        return _times(name, in_units(name, value, self.unit_), n_rows, infinite)

    def _finite_horizon(self, horizon: Any, n_rows: int) -> Array:
        return self._times("horizon", self.horizon if horizon is None else horizon, n_rows)

    def _forecast(self, table: Customers) -> Array:
        horizons = self._times("horizon", self.horizon, table.n_rows, infinite=True)
        return self._purchases(self._read_table(table), horizons, 0.0)

    def _check_scale(self, seen: Any, expected: Any) -> None:
        if max(seen, expected) > 3 * min(seen, expected) + 20:
            warn(
                f"y sums to {seen:.0f}, but horizon={show(self.horizon)} gives {expected:.0f} "
                "expected purchases. Set horizon to the holdout's length, in the unit of T.",
                DataWarning,
            )


def _times(name: str, value: Any, n_rows: int, infinite: bool = False) -> Array:
    """A length of time for each row."""
    try:
        times = np.broadcast_to(np.asarray(value).astype(float, casting="same_kind"), n_rows)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a number in the unit of T, or one for each of the {n_rows} customers; "
            f"got {value!r:.60}."
        ) from None
    bad = ~(times >= 0) | (np.isinf(times) & (not infinite))
    if bad.any():
        finite = "" if infinite else "finite and "
        raise ValueError(
            f"{name} must be {finite}0 or more, in the unit of T; got {show(times[bad][0])}."
        )
    return times
