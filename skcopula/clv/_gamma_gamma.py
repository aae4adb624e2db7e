"""The Gamma-Gamma model of spend per purchase."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._customers.doubts import estimates_table, explain_infinite
from .._customers.spend_fit import SpendFit, fit_spend, read_spends
from .._customers.spend_likelihood import log_likelihoods
from .._customers.tables import Customers, Field, check_columns, find_fields
from .._reading.arguments import (
    check_count,
    check_number,
    check_target,
    make_generator,
    read_weights,
)
from .._reading.frames import record_features
from .._runtime import Array, RandomStateLike, all_or_nothing, stored, warn
from ..exceptions import DataWarning
from ._base import CustomerModel

_COLUMNS = ("frequency", "monetary_value")


@stored("_fit")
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

    def __init__(self, *, columns: Any = _COLUMNS, random_state: RandomStateLike = None):
        self.columns = columns
        self.random_state = random_state

    @all_or_nothing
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
        table = Customers(X, self)
        check_target(y, table.n_rows)
        found, fields = find_fields(table, self.columns, _COLUMNS)
        record_features(self, table.labels)
        weights = read_weights(X, sample_weight, table.n_rows)
        x, m = read_spends(table, found)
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
        params, errors, log_likelihood = fit_spend(x[kept], m[kept], weights[kept])
        self._fit = SpendFit(params, errors, fields, table.from_frame)
        self._record_fit(log_likelihood, 3, weights[kept].sum())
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
        checked = {name: check_number(name, value, positive=True) for name, value in values.items()}
        fields: list[Field] = [(key, None) for key in check_columns(model.columns, _COLUMNS)]
        model._fit = SpendFit(checked, np.zeros(3), fields)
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
        x, m = self._fit.read(self, X)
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
        x, m = self._fit.read(self, X)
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
        if not self._fit.from_frame:
            return np.column_stack([x, m])
        (count, _), (spend, _) = self._fit.fields
        return pd.DataFrame({count: x.astype(np.int64), spend: m})

    @property
    def _fit(self) -> SpendFit:
        check_is_fitted(self)
        return replace(self._kept, params=self.params_)  # a user may have assigned to it

    @_fit.setter
    def _fit(self, fit: SpendFit) -> None:
        self._kept, self.params_ = fit, fit.params

    def _estimates(self) -> pd.DataFrame:
        return estimates_table(self.params_, {}, self._fit.errors)
