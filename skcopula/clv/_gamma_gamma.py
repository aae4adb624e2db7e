"""The Gamma-Gamma model of spend per purchase."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._reading.arguments import (
    check_count,
    check_number,
    check_stopping,
    check_target,
    make_generator,
    read_weights,
)
from .._reading.frames import record_features
from .._reading.partitions import by_partition
from .._runtime import Array, RandomStateLike, all_or_nothing, show, stored, warn
from ..exceptions import DataWarning
from ._base import CustomerModel
from ._data.layout import CustomerLayout
from ._data.tables import SUMMARY_COLUMNS, CustomerTable, Field, check_columns, find_fields
from ._models.diagnostics import explain_infinite
from ._models.effects import LogLinearParameter
from ._models.spend_estimation import fit_spend
from ._models.spend_fit import SpendFit, read_spends

_COLUMNS = ("frequency", "monetary_value")


@stored("_fit")
class GammaGammaRegressor(CustomerModel):
    """A customer's mean spend per purchase, shrunk toward everyone's.

    Each purchase is gamma with shape ``p`` and a rate of the customer's own, which is gamma
    (``q``, ``gamma``). Spend is assumed not to depend on how often the customer buys, and ``fit``
    warns if it clearly does. Customers with no known purchase of any value play no part in the fit,
    and get the population's mean.

    Where a heavy tail would put that mean over a tenth above the customers' own, the likelihood is
    maximised with the two held equal.

    Parameters
    ----------
    columns : tuple of two labels or positions, default=("frequency", "monetary_value")
        Where to find the number of repeat purchases and their mean. With the default, an array is
        those two columns, or a whole summary in its own order.
    covariates : list of columns or "remainder", optional
        Attributes that shift spend. Text and categorical columns are dummy-coded against their
        first level. "remainder" is every column except the summary's own.
    first_purchase : label or position, optional
        The column of first amounts, such as ``"first_amount"``, which is all that is known of a
        one-time buyer. First purchases get a shape and a typical size of their own. NaN or 0 is a
        missing amount.
    max_iter : int, default=200
        The most Newton steps in one search for the maximum.
    tol : "auto" or float, default="auto"
        A search stops when a step raises the mean log-likelihood per customer by less. "auto" is
        about 1e-7 / n for n customers.
    random_state : int, Generator or RandomState, optional
        Seeds :meth:`sample`. The fit uses no randomness.

    Attributes
    ----------
    params_ : dict
        ``p``, ``q`` and ``gamma``, for a customer whose covariates are all 0.
    coef_ : ndarray
        A unit of a feature multiplies spend by ``exp(coef)``.
    features_ : list of str
        The names behind those coefficients.
    first_shape_, first_ratio_ : float or None
        With ``first_purchase``, its gamma's shape, and its mean over that of later purchases.
    heavy_tailed_ : bool
        Whether the mean was held at the customers' own.
    log_likelihood_, aic_, bic_ : float
        The total log-likelihood and the criteria based on it.
    n_iter_ : int
        The Newton steps of the search that gave the estimates.
    converged_ : bool
        Whether it met its stopping rule. If not, ``fit`` has warned.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.

    See Also
    --------
    CustomerLifetimeValue : Purchases times spend, discounted.
    skcopula.clv.summarize_transactions : Makes X from a log of orders.

    References
    ----------
    Fader, P. S., Hardie, B. G. S. and Lee, K. L. (2005). RFM and CLV: Using iso-value curves for
    customer base analysis. *Journal of Marketing Research* 42(4), 415-430.

    Fader, P. S. and Hardie, B. G. S. (2013). The Gamma-Gamma model of monetary value. Note 025,
    brucehardie.com.

    Examples
    --------
    >>> from skcopula.clv import summarize_transactions
    >>> from skcopula.datasets import load_cdnow
    >>> log = load_cdnow()
    >>> X = summarize_transactions(log, "customer", "date", "amount", calibration_end="1997-09-30")
    >>> model = GammaGammaRegressor().fit(X)
    >>> {name: round(value, 2) for name, value in model.params_.items()}
    {'p': 6.25, 'q': 3.74, 'gamma': 15.44}
    >>> model.predict(X[:2]).round(1)
    array([24.7, 18.9])
    """

    def __init__(
        self,
        *,
        columns: Any = _COLUMNS,
        covariates: Any = None,
        first_purchase: Any = None,
        max_iter: int = 200,
        tol: float | str = "auto",
        random_state: RandomStateLike = None,
    ):
        self.columns = columns
        self.covariates = covariates
        self.first_purchase = first_purchase
        self.max_iter = max_iter
        self.tol = tol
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
        table = CustomerTable(X, self)
        check_target(y, table.n_rows)
        positions, fields = find_fields(table, self.columns, _COLUMNS)
        if self.first_purchase is not None:
            if isinstance(self.first_purchase, bool) or self.first_purchase == "first_purchase":
                raise ValueError(
                    f"first_purchase={show(self.first_purchase)} is not a column of amounts. With "
                    "a summary's history, give 'first_amount'."
                )
            positions.append(table.find(self.first_purchase, "first_purchase"))
            fields.append((table.labels[positions[-1]], positions[-1]))
        record_features(self, table.labels)
        weights = read_weights(X, sample_weight, table.n_rows)
        effects = LogLinearParameter.named(
            table, self.covariates, positions, skipped=SUMMARY_COLUMNS
        )
        spends = read_spends(table, positions, effects.features(self, X))
        x = spends.x
        if n_zero_spend := np.count_nonzero((table.frequency(positions[0]) > x) & (weights > 0)):
            warn(
                f"{n_zero_spend} customers have repeat purchases worth 0, as after a full refund. "
                "The spend model leaves those out, as if there had been none.",
                DataWarning,
            )
        if not weights[x > 0].any():
            raise ValueError(
                "No customer has a repeat purchase with a positive monetary_value. Summarise the "
                "log with its amount column, or over a longer period."
            )
        if len(positions) > 2 and not weights[spends.first > 0].any():
            raise ValueError(
                f"Column {show(self.first_purchase)} has no positive amount. Leave it out."
            )
        kept = ((x > 0) | (spends.first > 0)) & (weights > 0)
        start = SpendFit({}, np.zeros(0), fields, table.from_frame)
        spends, stopping = spends.take(kept), check_stopping(self)
        self._fit, statistics = fit_spend(start, effects, spends, weights[kept], stopping)
        self._record_fit(statistics, weights[kept].sum())
        return self

    @classmethod
    def from_params(
        cls,
        p: float,
        q: float,
        gamma: float,
        *,
        coef: Any = None,
        first_shape: float | None = None,
        first_ratio: float = 1.0,
        **params: Any,
    ) -> Self:
        """Build a fitted model from known values.

        Parameters
        ----------
        p, q, gamma : float
            The parameters. The lifetimes package calls the last one ``v``.
        coef : dict or array-like, optional
            The effects of numeric covariates: a dict by column, or values in the order of
            ``covariates``.
        first_shape, first_ratio : float, optional
            With ``first_purchase``, as the attributes. By default it is like any other purchase.
        **params
            Passed to the constructor.

        Returns
        -------
        self
        """
        values = {"p": p, "q": q, "gamma": gamma}
        values |= {
            "first_shape": p if first_shape is None else first_shape,
            "first_ratio": first_ratio,
        }
        checked = [check_number(name, value, positive=True) for name, value in values.items()]
        effects = LogLinearParameter.given(np.log(gamma), coef, params)
        model = cls(**params)
        keys = check_columns(model.columns, _COLUMNS)
        keys += [model.first_purchase] * (model.first_purchase is not None)
        fields: list[Field] = [(key, None) for key in keys]
        first = tuple(checked[3:]) * (len(keys) - 2)
        size = 3 + len(first) + effects.coef.size
        model._fit = SpendFit(
            dict(zip(values, checked[:3], strict=False)),
            np.zeros(size),
            fields,
            from_frame=effects.layout.from_frame or isinstance(model.first_purchase, str),
            effects=effects if effects.names else None,
            first=first,
            covariance_factor=np.zeros((0, size)),
        )
        return model

    @by_partition("prediction")
    def predict(self, X: Any) -> Array:
        """Compute each customer's expected spend per purchase.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            The customers.

        Returns
        -------
        ndarray of shape (n_samples,)
            If ``q`` is given as 1 or less, the mean can diverge. It is then inf, with a warning.
            For a Dask or polars lazy frame, a lazy frame with the column ``prediction``.
        """
        means, q = self._fit.means(self._fit.read(self, X)), self.params_["q"]
        return explain_infinite(
            means,
            f"with q = {q:.3g}, at or below 1, spend is too heavy-tailed to have a mean without a "
            "customer's own purchases. Look for outliers, or fit large accounts separately.",
        )

    def score_samples(self, X: Any) -> Array:
        """Compute the log-likelihood of each customer's mean spend, and of any first amount.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            The customers.

        Returns
        -------
        ndarray of shape (n_samples,)
            0 for a customer with neither.
        """
        return self._fit.log_likelihoods(self._fit.read(self, X))

    def sample(
        self,
        n_samples: int = 1,
        frequency: Any = 1,
        X: Any = None,
        *,
        random_state: RandomStateLike = None,
    ) -> Any:
        """Simulate customers' mean spend.

        Parameters
        ----------
        n_samples : int, default=1
            How many.
        frequency : int or array-like of shape (n_samples,), default=1
            How many repeat purchases each has made.
        X : array-like or frame, optional
            Their covariates, if the model has any: a row for each, or rows to draw from.
        random_state : int, Generator or RandomState, optional
            The seed. By default, the estimator's own.

        Returns
        -------
        DataFrame or ndarray
            Frequency, monetary value, and any first amount and covariates. It is a frame if the
            model was fitted on one, or has named covariates.
        """
        check_is_fitted(self)
        n_samples = check_count("n_samples", n_samples)
        if np.size(frequency) not in (1, n_samples):
            raise ValueError(f"frequency has {np.size(frequency)} values. Give 1 or {n_samples}.")
        counts = pd.DataFrame({"frequency": np.broadcast_to(frequency, n_samples)})
        x = CustomerTable(counts, self).frequency(0)
        rng = make_generator(self.random_state if random_state is None else random_state)
        fit, (p, q, _) = self._fit, self.params_.values()
        layout = CustomerLayout([], [], [[], []], fit.from_frame)
        scales, covariates = np.array([self.params_["gamma"]]), dict[Any, pd.Series]()
        if fit.effects is not None:
            layout = fit.effects.layout
            indices, covariates = layout.draw_new(self, X, n_samples, rng)
            scales = fit.scales(fit.effects.features(self, X))[indices]
        totals, scales = rng.gamma(p * x), scales / rng.gamma(q, size=n_samples)
        columns = [x.astype(np.int64), scales * totals / np.maximum(x, 1)]
        if fit.first:
            shape, ratio = fit.first
            columns.append(scales * rng.gamma(shape, ratio * p / shape, n_samples))
        return layout.as_table(fit.fields, (*_COLUMNS, "first_amount"), columns, covariates)

    def __skcopula_fit__(self) -> SpendFit:
        return self._fit

    @property
    def _fit(self) -> SpendFit:
        check_is_fitted(self)
        return replace(self._kept, params=self.params_)  # a user may have assigned to it

    @_fit.setter
    def _fit(self, fit: SpendFit) -> None:
        self._kept, self.params_, self.heavy_tailed_ = fit, fit.params, fit.heavy_tailed
        first: tuple[float | None, ...] = fit.first or (None, None)
        self.first_shape_, self.first_ratio_ = first
        self.coef_ = np.zeros(0) if fit.effects is None else fit.effects.coef
        self.features_ = [] if fit.effects is None else fit.effects.names

    def _over(self, days: float) -> Self:
        """Its means are the same over any horizon."""
        return self

    def _estimates(self) -> pd.DataFrame:
        return self._fit.estimates()
