"""The Gamma-Gamma model with a trend, a season and drifting levels."""

from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._reading.arguments import (
    check_max_samples,
    check_number,
    check_stopping,
    check_target,
    read_weights,
)
from .._reading.frames import record_features
from .._reading.partitions import by_partition
from .._runtime import Array, all_or_nothing, show, stored
from .._runtime.blas import one_blas_thread
from ._base import CustomerModel
from ._data.tables import SUMMARY_COLUMNS, CustomerTable
from ._data.time_units import in_units
from ._dynamic.setup import read_switches
from ._models.effects import LogLinearParameter
from ._spend.estimation import fit_dynamic_spend
from ._spend.fit import FIRST, MONTH_EFFECTS, PLACES, SEASON, TREND, DynamicSpendFit
from ._spend.orders import DatedAmounts, warn_of_largest_amount


@stored("_fit")
class DynamicSpendRegressor(CustomerModel):
    """A customer's coming order values, where those follow a trend, a season and their own drift.

    It reads a table from ``summarize_transactions(..., history="amounts")``. Each of ``trend``,
    ``season`` and ``drift`` is True, False or "auto", which keeps the component if it lowers the
    BIC. With all three off, it is the Gamma-Gamma model with first purchases. An amount that is 0
    or missing is left out.

    Parameters
    ----------
    horizon : str or timedelta, default="1Y"
        The coming time over which :meth:`predict` averages.
    trend : bool or "auto", default="auto"
        A log-linear rise or fall of everyone's amounts. After the data end it levels off, at two
        more years' worth. "auto" needs 11 months of data.
    season : bool or "auto", default="auto"
        A multiplier for each month of the year. "auto" needs 14 months of data.
    drift : bool or "auto", default="auto"
        Each customer's level changes at random, so recent amounts say more than old ones.
    covariates : list of columns or "remainder", optional
        Attributes that shift spend. Text and categorical columns are dummy-coded against their
        first level. "remainder" is every column except the summary's own.
    unit : str, optional
        The unit of T, such as "W". It is needed only if the table does not show it.
    max_iter : int, default=100
        The most quasi-Newton steps in one search. Each candidate set of components has its own.
    tol : "auto" or float, default="auto"
        A search stops when a step raises the mean log-likelihood per customer by less. With n
        customers, "auto" is 0.02 / n, and 1e-6 / n for the final model.
    max_samples : "auto", int or None, default="auto"
        The most customers from whom the parameters are estimated, or None for all. "auto" takes as
        many as have 200,000 orders.

    Attributes
    ----------
    components_ : list of str
        Those of "drift", "season" and "trend" that are in use.
    params_ : dict
        ``p``, ``q`` and ``gamma``, for covariates of 0, a monthly multiplier of 1 and the trend's
        level at the end of the data.
    first_ratio_ : float
        The mean of a first purchase over that of later ones.
    monthly_ : ndarray of shape (12,)
        The multipliers, from January on.
    growth_ : float
        What the trend multiplies amounts by in a year.
    reversion_ : float
        The rate of drift: levels t years apart have correlation ``exp(-reversion_ * t)``.
    heavy_tailed_ : bool
        Whether the means were scaled down to the data's, which a heavy tail would put them a tenth
        above.
    coef_ : ndarray
        A unit of a feature multiplies spend by ``exp(coef)``.
    features_ : list of str
        The names behind those coefficients.
    log_likelihood_, aic_, bic_ : float
        The total log-likelihood and the criteria based on it. It is that of every amount, and so
        not comparable with Gamma-Gamma's, which is that of their means.
    n_iter_ : int
        The most steps that one search took.
    converged_ : bool
        Whether the searches met their stopping rules. If not, ``fit`` has warned.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.

    See Also
    --------
    GammaGammaRegressor : The stationary model, which needs only each customer's mean.
    CustomerLifetimeValue : Purchases times spend, discounted.

    References
    ----------
    Fader, P. S. and Hardie, B. G. S. (2013). The Gamma-Gamma model of monetary value. Note 025,
    brucehardie.com.

    West, M., Harrison, P. J. and Migon, H. S. (1985). Dynamic generalized linear models and
    Bayesian forecasting. *Journal of the American Statistical Association* 80(389), 73-83.

    Examples
    --------
    >>> from skcopula.clv import summarize_transactions
    >>> from skcopula.datasets import load_cdnow
    >>> X = summarize_transactions(load_cdnow(), "customer", "date", "amount", history="amounts")
    >>> model = DynamicSpendRegressor(season=False, trend=False).fit(X)
    >>> model.components_
    ['drift']
    """

    def __init__(
        self,
        *,
        horizon: Any = "1Y",
        trend: bool | str = "auto",
        season: bool | str = "auto",
        drift: bool | str = "auto",
        covariates: Any = None,
        unit: str | None = None,
        max_iter: int = 100,
        tol: float | str = "auto",
        max_samples: int | str | None = "auto",
    ):
        self.horizon = horizon
        self.trend = trend
        self.season = season
        self.drift = drift
        self.covariates = covariates
        self.unit = unit
        self.max_iter = max_iter
        self.tol = tol
        self.max_samples = max_samples

    @all_or_nothing
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit by maximum likelihood.

        Parameters
        ----------
        X : frame
            A row per customer, from :func:`~skcopula.clv.summarize_transactions`.
        y : array-like of shape (n_samples,), optional
            A target for scorers. It plays no part in the fit.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights.

        Returns
        -------
        self
        """
        self._days()
        wanted = read_switches({name: getattr(self, name) for name in PLACES})
        limits = check_stopping(self), check_max_samples(self.max_samples)
        table = CustomerTable(X, self)
        check_target(y, table.n_rows)
        record_features(self, table.labels)
        weights = read_weights(X, sample_weight, table.n_rows)
        effects = LogLinearParameter.named(table, self.covariates, [], skipped=SUMMARY_COLUMNS)
        orders = DatedAmounts.read(table, effects.features(self, X), self.unit)
        if not weights[orders.counts > 1].any():
            raise ValueError(
                "No customer has two purchases with a positive amount. Summarise the log over a "
                "longer period."
            )
        warn_of_largest_amount(orders.days, orders.amounts)
        with one_blas_thread():
            fit, statistics = fit_dynamic_spend(effects, orders, weights, wanted, *limits)
        self._fit = replace(fit, unit=self.unit or orders.unit)
        self._record_fit(statistics, weights[orders.counts > 0].sum())
        return self

    @by_partition("prediction")
    def predict(self, X: Any, horizon: Any = None) -> Array:
        """Compute the expected amount of each customer's coming orders.

        Parameters
        ----------
        X : frame
            The customers.
        horizon : str or timedelta, optional
            The coming time over which to average, such as "3M". By default, the estimator's own.

        Returns
        -------
        ndarray of shape (n_samples,)
            For a Dask or polars lazy frame, a lazy frame with the column ``prediction``.
        """
        fit = self._fit if horizon is None else replace(self._fit, horizon=self._days(horizon))
        return fit.means(fit.read(self, X))

    def score_samples(self, X: Any) -> Array:
        """Compute the log-likelihood of each customer's amounts.

        Parameters
        ----------
        X : frame
            The customers.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._fit.log_likelihoods(self._fit.read(self, X))

    def __skcopula_fit__(self) -> DynamicSpendFit:
        return self._fit

    @property
    def _fit(self) -> DynamicSpendFit:
        check_is_fitted(self)
        return replace(self._kept, horizon=self._days())

    @_fit.setter
    def _fit(self, fit: DynamicSpendFit) -> None:
        self._kept, self.params_, self.components_ = fit, fit.params, list(fit.components)
        self.first_ratio_, self.growth_ = np.exp(fit.theta[[FIRST, TREND]]).tolist()
        self.monthly_ = np.exp(MONTH_EFFECTS @ fit.theta[SEASON])
        self.reversion_, self.heavy_tailed_ = fit.level_params.drift, fit.calibration != 1
        self.coef_, self.features_ = fit.coef, fit.effects.names

    def _estimates(self) -> pd.DataFrame:
        return self._fit.estimates()

    def _over(self, days: float) -> Self:
        """The fitted model, with this horizon."""
        return copy(self).set_params(horizon=pd.Timedelta(days=days))

    def _days(self, horizon: Any = None) -> float:
        horizon = self.horizon if horizon is None else horizon
        if (days := in_units("horizon", horizon, "D")) is horizon:
            raise ValueError(f"horizon={show(horizon)} has no unit. Write it as '52W' or '1Y'.")
        return check_number("horizon", days)
