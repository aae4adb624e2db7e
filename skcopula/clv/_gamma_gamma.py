"""The Gamma-Gamma model of spend per purchase."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special
from sklearn.utils.validation import check_is_fitted

from .._numerics.inference import standard_errors
from .._numerics.optimize import maximize
from .._reading.arguments import (
    check_count,
    check_number,
    check_target,
    check_weights,
    make_generator,
)
from .._reading.frames import record_features
from .._reading.labels import check_row_order
from .._runtime.fits import stored
from .._runtime.messages import warn
from .._runtime.typing import Array, RandomStateLike
from ..exceptions import DataWarning
from ._base import CustomerModel, explain_infinite
from ._customers import Customers, check_columns, locate
from ._fitting import LIMIT
from ._spend_likelihood import MeanLogLikelihood, log_likelihoods

_COLUMNS = ("frequency", "monetary_value")
_CLEAR_DEPENDENCE = 0.25
_INFLATED = 1.25


@stored("_errors _fields _from_frame _n_free ")
class GammaGammaRegressor(CustomerModel):
    """A customer's mean spend per purchase, shrunk toward everyone's.

    Each purchase is gamma with shape ``p`` and a rate of the customer's own, which is gamma
    (``q``, ``gamma``). Spend is assumed not to depend on how often the customer buys, and ``fit``
    warns if it clearly does. Customers with no repeat purchase, or none of any value, play no part
    in the fit and get the population's mean.

    Parameters
    ----------
    columns : tuple of two labels or positions, default=("frequency", "monetary_value")
        Where to find the number of repeat purchases and their mean. With the default, an array is
        those two columns, or a whole summary in its own order.
    random_state : int, Generator or RandomState, optional
        Seeds :meth:`sample`. The fit uses no randomness.

    Attributes
    ----------
    params_ : dict
        ``p``, ``q`` and ``gamma``.
    log_likelihood_, aic_, bic_ : float
        The total log-likelihood and the criteria based on it.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.
    """

    _param_names = ("p", "q", "gamma")

    def __init__(self, *, columns: Any = _COLUMNS, random_state: RandomStateLike = None):
        self.columns = columns
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit by maximum likelihood.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            A row per customer, as from :func:`~skcopula.clv.summarize_transactions`.
        y : array-like of shape (n_samples,), optional
            A target for scorers. It plays no part in the fit.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights.

        Returns
        -------
        self
        """
        self.__dict__.pop("params_", None)
        table = Customers(X, self)
        check_row_order(X, sample_weight=sample_weight)
        check_target(y, table.n_rows)
        found = [table.find(key, "columns") for key in check_columns(self.columns, _COLUMNS)]
        names = [table.labels[j] for j in found] if table.named else list(self.columns)
        self._fields: list[tuple[Any, int | None]] = list(zip(names, found, strict=True))
        self._from_frame = table.from_frame
        record_features(self, table.labels)
        weights = check_weights(sample_weight, table.n_rows)
        x, m = _spends(table, found)
        if worthless := np.count_nonzero((table.frequency(found[0]) > x) & (weights > 0)):
            warn(
                f"{worthless} customers have repeat purchases worth 0, as after a full refund. The "
                "spend model leaves them out, and predicts the population's mean for them.",
                DataWarning,
            )
        kept = (x > 0) & (weights > 0)
        if not kept.any():
            raise ValueError(
                "No customer has a repeat purchase with a positive monetary_value. Summarise the "
                "log with its amount column, or over a longer period."
            )
        self._maximize(x[kept], m[kept], weights[kept])
        self._warn_if_dependent(x[kept], m[kept], weights[kept])
        self._warn_if_inflated(m[kept], weights[kept])
        return self

    @classmethod
    def from_params(cls, p: float, q: float, gamma: float, **params: Any) -> Self:
        """Build a fitted model from known values.

        Parameters
        ----------
        p, q, gamma : float
            The parameters. The lifetimes package calls the last one ``v``.
        **params
            Passed to the constructor.

        Returns
        -------
        self
        """
        model, values = cls(**params), {"p": p, "q": q, "gamma": gamma}
        model.params_ = {name: check_number(name, v, positive=True) for name, v in values.items()}
        model._fields = [(key, None) for key in check_columns(model.columns, _COLUMNS)]
        model._from_frame, model._errors = False, np.zeros(3)
        return model

    def predict(self, X: Any) -> Array:
        """Compute each customer's expected spend per purchase.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            The customers.

        Returns
        -------
        ndarray of shape (n_samples,)
            If ``q`` is 1 or less, the mean can diverge. It is then inf, with a warning.
        """
        x, m = self._read(X)
        p, q, gamma = self.params_.values()
        with np.errstate(divide="ignore"):
            means = p * (gamma + x * m) / np.maximum(p * x + q - 1, 0)
        return explain_infinite(
            means,
            f"with q = {q:.3g}, at or below 1, spend is too heavy-tailed to have a mean without a "
            "customer's own purchases. Look for outliers, or fit large accounts separately.",
        )

    def score_samples(self, X: Any) -> Array:
        """Compute the log-likelihood of each customer's mean spend.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            The customers.

        Returns
        -------
        ndarray of shape (n_samples,)
            0 for a customer with no repeat spend.
        """
        x, m = self._read(X)
        scores = np.zeros(x.size)
        scores[x > 0] = log_likelihoods(x[x > 0], m[x > 0], *self.params_.values())
        return scores

    def sample(
        self, n_samples: int = 1, frequency: Any = 1, *, random_state: RandomStateLike = None
    ) -> Any:
        """Simulate customers' mean spend.

        Parameters
        ----------
        n_samples : int, default=1
            How many.
        frequency : int or array-like of shape (n_samples,), default=1
            How many repeat purchases each has made.
        random_state : int, Generator or RandomState, optional
            The seed. By default, the estimator's own.

        Returns
        -------
        DataFrame or ndarray of shape (n_samples, 2)
            Frequency and monetary value, as a frame if the model was fitted on one.
        """
        check_is_fitted(self)
        n_samples = check_count("n_samples", n_samples)
        if np.size(frequency) not in (1, n_samples):
            raise ValueError(f"frequency has {np.size(frequency)} values. Give 1 or {n_samples}.")
        counts = pd.DataFrame({"frequency": np.broadcast_to(frequency, n_samples)})
        x = Customers(counts, self).frequency(0)
        rng = make_generator(self.random_state if random_state is None else random_state)
        p, q, gamma = self.params_.values()
        m = gamma * rng.gamma(p * x) / (rng.gamma(q, size=n_samples) * np.maximum(x, 1))
        if not self._from_frame:
            return np.column_stack([x, m])
        return pd.DataFrame({self._fields[0][0]: x.astype(np.int64), self._fields[1][0]: m})

    def _read(self, X: Any) -> tuple[Array, Array]:
        check_is_fitted(self)
        table = Customers(X, self)
        return _spends(table, locate(self, table, self._fields))

    def _maximize(self, x: Array, m: Array, weights: Array) -> None:
        total, unit = weights.sum(), np.exp(np.average(np.log(m), weights=weights))
        objective, limits = MeanLogLikelihood(x, m / unit, weights), np.full(3, LIMIT)
        tolerance = 1e-7 / max(total, 100)
        optima = [
            maximize(
                None,
                np.log([p, q, q / p]),
                (-limits, limits),
                tolerance=tolerance,
                derivatives=objective,
            )
            for p, q in ((4, 4), (1, 20), (20, 1))
        ]
        best = max(optima, key=lambda found: found.value)
        values = np.exp(best.point) * [1, 1, unit]
        self.params_ = dict(zip(self._param_names, values.tolist(), strict=True))
        self._record_fit(total * (best.value - np.log(unit)), 3, total)
        errors = standard_errors(-best.hessian * total, np.eye(3), 1e-9 * total + 1e-5)
        errors[np.abs(best.point) >= LIMIT] = np.inf
        self._errors = errors * values
        self._warn_of_doubts(
            best.converged,
            list(self._param_names),
            errors,
            "That happens with few repeat customers, or when spend varies only between customers "
            "or only within them. Compare the predictions with customers' own means.",
        )

    def _warn_if_inflated(self, m: Array, weights: Array) -> None:
        """As q falls toward 1, the fitted tail gives a mean far above any that the data show."""
        p, q, gamma = self.params_.values()
        seen = np.average(m, weights=weights)
        if q > 1 and (fitted := p * gamma / (q - 1)) > _INFLATED * seen:
            warn(
                f"Spend is too heavy-tailed for this model: with q = {q:.3g}, a one-time buyer is "
                f"expected to spend {fitted:.4g}, though repeat buyers average {seen:.4g}. Fit "
                "large accounts separately, or use that average for customers with few purchases.",
                DataWarning,
            )

    def _warn_if_dependent(self, x: Array, m: Array, weights: Array) -> None:
        if x.min() == x.max() or m.min() == m.max():
            return
        # Under the model, this form of log spend has the same mean at every frequency.
        spend = np.log(m * x) - special.digamma(self.params_["p"] * x)
        covariance = np.cov(np.log(x), spend, aweights=weights, ddof=0)
        correlation = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1] + 1e-300)
        if abs(correlation) > max(_CLEAR_DEPENDENCE, 4 / np.sqrt(weights.sum())):
            warn(
                "Frequency and spend are dependent: their logs have correlation "
                f"{correlation:.2f}. The model assumes that they are not, so it will misjudge "
                "customers with few purchases. Fit segments separately.",
                DataWarning,
            )


def _spends(table: Customers, positions: list[int]) -> tuple[Array, Array]:
    """Frequency and mean spend, with frequency 0 wherever there is no spend to learn from."""
    x, m = table.frequency(positions[0]), table.numbers(positions[1])
    table.refuse(
        m < 0,
        positions[1],
        "Spend cannot be negative. Net refunds with summarize_transactions, or set it to 0.",
    )
    return np.where(m > 0, x, 0.0), m
