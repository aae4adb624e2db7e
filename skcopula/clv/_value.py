"""Customer lifetime value: purchases times spend, discounted."""

from copy import copy
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .._reading.arguments import check_fraction, check_number, check_target, warn_if_unused
from .._reading.frames import record_features
from .._reading.labels import check_row_order
from .._reading.partitions import by_partition
from .._runtime import Array, all_or_nothing, show, stored, warn
from ..exceptions import DataWarning
from ._base import CustomerModel
from ._beta_bernoulli import BGBBRegressor
from ._beta_geometric import BGNBDRegressor
from ._data.tables import CustomerTable
from ._data.time_units import check_horizon, check_rate, check_times, in_units
from ._dynamic.customers import days_in
from ._dynamic_spend import DynamicSpendRegressor
from ._gamma_gamma import GammaGammaRegressor
from ._models.families import FAMILIES
from ._models.purchase_fit import purchase_fit_of
from ._models.spend_fit import SPEND_PARAMETERS
from ._models.value import ValueDistribution
from ._pareto import ParetoNBDRegressor
from ._purchase_model import PurchaseModel
from ._retention.value import read_prices, value_quantiles
from ._spend.fit import spend_fit_of
from ._subscription_model import SubscriptionModel

_DEFAULT_HORIZON = 52.0
_SPEND_GAMMA = "spend_gamma"
_LONGEST_SPEND = 3650.0  # days


@stored("purchases_ spend_ params_")
class CustomerLifetimeValue(CustomerModel):
    """The present value of a customer's future purchases.

    The value is ``margin`` times the expected spend per purchase times the expected purchases
    within ``horizon``, where a purchase t from now counts ``exp(-discount_rate * t)``. Both
    ``horizon`` and ``discount_rate`` are in the unit of T. For subscriptions they are in periods,
    and the next renewal is due now.

    Parameters
    ----------
    purchases : purchase model or subscription model, optional
        By default, ``ParetoNBDRegressor()``. Its own ``horizon`` is not used.
    spend : GammaGammaRegressor or DynamicSpendRegressor, optional
        By default, ``GammaGammaRegressor()``. The other's own ``horizon`` is not used.
    price : float or label, optional
        With a subscription model, in the place of ``spend``: what is paid at each renewal, or its
        column. By default, the column "price" or "monetary_value".
    horizon : float or str, default=52.0
        How far ahead: a number in the unit of T, which may be inf, or a duration such as "1Y".
    discount_rate : float, default=0.0
        The continuous rate per unit of T. For 10% a year with T in weeks, that is
        ``skcopula.clv.continuous_rate(0.10, "W")``, not 0.10.
    margin : float, default=1.0
        The share of spend that is profit.

    Attributes
    ----------
    purchases_, spend_ : estimators
        The fitted models. A purchase model that was given no horizon has this one's, if finite.
        ``spend_`` is None for subscriptions.
    unit_ : str or None
        The unit of T, such as "W", if the table shows it.
    params_ : dict
        The parameters of both. Beside the BG/BB's ``gamma``, that of spend is ``spend_gamma``.
    log_likelihood_, aic_, bic_ : float
        The sums of theirs.
    n_iter_ : int
        The larger of theirs. Set ``max_iter`` and ``tol`` on ``purchases`` and ``spend``.
    converged_ : bool
        Whether both converged.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.

    See Also
    --------
    ParetoNBDRegressor : Dropout at any time.
    GammaGammaRegressor : Spend per purchase.
    skcopula.clv.continuous_rate : Converts an annual discount rate.

    References
    ----------
    Fader, P. S., Hardie, B. G. S. and Lee, K. L. (2005). RFM and CLV: Using iso-value curves for
    customer base analysis. *Journal of Marketing Research* 42(4), 415-430.

    Examples
    --------
    >>> from skcopula.clv import continuous_rate, summarize_transactions
    >>> from skcopula.datasets import load_cdnow
    >>> X = summarize_transactions(load_cdnow(), "customer", "date", "amount")
    >>> rate = continuous_rate(0.10, "W")
    >>> model = CustomerLifetimeValue(horizon="2Y", discount_rate=rate, margin=0.3).fit(X)
    >>> model.predict(X[:2]).round()
    array([18.,  1.])
    """

    purchases_: Any
    spend_: Any

    def __init__(
        self,
        purchases: Any = None,
        *,
        spend: Any = None,
        price: Any = None,
        horizon: float | str = _DEFAULT_HORIZON,
        discount_rate: float = 0.0,
        margin: float = 1.0,
    ):
        self.purchases = purchases
        self.spend = spend
        self.price = price
        self.horizon = horizon
        self.discount_rate = discount_rate
        self.margin = margin

    @all_or_nothing
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit both models.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            A row per customer, as from :func:`~skcopula.clv.summarize_transactions` with amounts.
        y : array-like of shape (n_samples,), optional
            A target for scorers. It plays no part in the fit.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights.

        Returns
        -------
        self
        """
        self._check_settings()
        table = CustomerTable(X, self)
        check_target(y, table.n_rows)
        purchases = ParetoNBDRegressor() if self.purchases is None else clone(self.purchases)
        if _is_for_subscriptions(purchases):
            read_prices(self.price, table)
            self.purchases_, self.spend_ = purchases.fit(X, None, sample_weight=sample_weight), None
            for name in ("params_", "log_likelihood_", "aic_", "bic_", "n_iter_", "converged_"):
                setattr(self, name, getattr(purchases, name, None))
            record_features(self, table.labels)
            return self
        spend = GammaGammaRegressor() if self.spend is None else clone(self.spend)
        self._adopt(
            *(model.fit(X, None, sample_weight=sample_weight) for model in (purchases, spend))
        )
        record_features(self, table.labels)
        for name in ("log_likelihood_", "aic_", "bic_"):
            if hasattr(purchases, name) and hasattr(spend, name):
                setattr(self, name, getattr(purchases, name) + getattr(spend, name))
        # A frozen model from an early file, or from known values, has no record of a solver.
        if all(getattr(part, "n_iter_", None) for part in (purchases, spend)):
            self.n_iter_ = max(purchases.n_iter_, spend.n_iter_)
            self.converged_ = purchases.converged_ and spend.converged_
        check_horizon(self.horizon, purchases.unit_)
        check_rate(self.discount_rate, purchases.unit_)
        if self.discount_rate * purchase_fit_of(purchases)[1].mean_age > 3:
            warn(
                f"discount_rate={show(self.discount_rate)} is per unit of T, so money would lose "
                "over 95% of its value in the time that a customer has been observed. If it is an "
                "annual rate, convert it with skcopula.clv.continuous_rate.",
                DataWarning,
            )
        return self

    @classmethod
    def from_params(cls, **params: Any) -> Self:
        """Build a fitted model from known values.

        Parameters
        ----------
        **params
            Either fitted models as ``purchases`` and ``spend``, or the names in ``params_``:
            ``r``, ``alpha``, ``p``, ``q``, ``gamma``, and ``s`` and ``beta`` for the Pareto/NBD or
            ``a`` and ``b`` for the BG/NBD. Other keywords go to the constructor.

        Returns
        -------
        self
        """
        if _is_for_subscriptions(params.get("purchases")):
            model = cls(**params)
            model._check_settings()
            check_is_fitted(model.purchases)
            model.purchases_, model.spend_, model.params_ = (
                model.purchases,
                None,
                model.purchases.params_,
            )
            return model
        others = {"a": BGNBDRegressor, "delta": BGBBRegressor}
        default = next(
            (model_class for name, model_class in others.items() if name in params),
            ParetoNBDRegressor,
        )
        parts = []
        for argument, fallback in (("purchases", default), ("spend", GammaGammaRegressor)):
            part: Any = params.get(argument) or fallback()
            names = SPEND_PARAMETERS if argument == "spend" else FAMILIES[part._kind].parameters
            # The BG/BB has a gamma too, which it takes only along with its other parameters.
            distinctive = [name for name in names if argument == "spend" or name != "gamma"]
            if argument == "spend" and _SPEND_GAMMA in params:
                params["gamma"] = params.pop(_SPEND_GAMMA)
            if any(name in params for name in distinctive) or not hasattr(part, "params_"):
                values = [params.pop(name, None) for name in names]
                part = type(part).from_params(*values, **part.get_params())
            parts.append(part)
        model = cls(**params)
        model._check_settings()
        model._adopt(*parts)
        return model

    @property
    def unit_(self) -> str | None:
        """The unit of T, if the table showed it."""
        return self.purchases_.unit if self.spend_ is None else self.purchases_.unit_

    @by_partition("prediction")
    def predict(self, X: Any, horizon: Any = None) -> Array:
        """Compute each customer's value.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            The customers.
        horizon : float or array-like of shape (n_samples,), optional
            How far ahead, in the unit of T. By default, the estimator's own.

        Returns
        -------
        ndarray of shape (n_samples,)
            In the currency of ``monetary_value``. Past purchases are not included.
            For a Dask or polars lazy frame, a lazy frame with the column ``prediction``.
        """
        check_is_fitted(self)
        self._check_settings()
        horizon = self.horizon if horizon is None else horizon
        if self.spend_ is None:
            purchases = self.purchases_.residual_value(X, self.discount_rate, horizon)
            amounts = read_prices(self.price, CustomerTable(X, self))
        else:
            purchases = self.purchases_.discounted_purchases(X, self.discount_rate, horizon)
            amounts = self._spend_over(horizon).predict(X)
        with np.errstate(invalid="ignore"):  # nothing times an infinite mean is still nothing
            values = self.margin * purchases * amounts
        return np.where(np.isnan(values), 0.0, values)

    def predict_interval(
        self, X: Any, level: float = 0.9, total: bool = False, horizon: Any = None
    ) -> tuple[Any, Any]:
        """Compute a central interval for the value that each customer will bring, or for the sum.

        A customer's interval covers the randomness of their purchases and spend, and the posterior
        of their own rates. The sum's also covers the error of the parameters. Neither covers a
        model that is wrong, or a change that hits all customers at once, which in a large customer
        base matter more than all the rest. With a ``discount_rate`` the ends are approximate. For
        subscriptions the sum's is a normal approximation, without the error of the parameters.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            The customers.
        level : float, default=0.9
            The probability inside the interval. It holds more where an end is 0.
        total : bool, default=False
            Give one interval for the sum, from 4,000 draws with a fixed seed.
        horizon : float or array-like of shape (n_samples,), optional
            How far ahead, in the unit of T. By default, the estimator's own.

        Returns
        -------
        lower, upper : ndarray of shape (n_samples,), or float
        """
        check_is_fitted(self)
        self._check_settings()
        tail = (1 - check_fraction("level", level)) / 2
        horizon = self.horizon if horizon is None else horizon
        if not isinstance(total, bool | np.bool_):
            raise ValueError(f"total must be True or False; got {show(total)}.")
        if self.spend_ is None:
            *subscribers, is_running = self.purchases_._read(X, "horizon", horizon)
            prices = read_prices(self.price, CustomerTable(X, self)) * is_running
            ends = value_quantiles(
                self.purchases_._fit, subscribers, prices, self.discount_rate, tail, total
            )
            return tuple(np.sort(self.margin * ends, axis=0))
        model, fit = purchase_fit_of(self)
        customers, rate = fit.read(model, X), float(self.discount_rate)
        check_row_order(X, horizon=horizon)
        horizons = check_times("horizon", fit.in_units("horizon", horizon), len(customers), True)
        if rate == 0 and np.isinf(horizons).any():
            raise ValueError("An interval needs a finite horizon or a discount_rate. Give one.")
        spend = spend_fit_of(self._spend_over(horizon))
        distribution = ValueDistribution(
            fit, customers, spend, spend.read(self.spend_, X), horizons, rate
        )
        ends = distribution.total_quantiles(tail) if total else distribution.quantiles(tail)
        lower, upper = np.sort(self.margin * ends, axis=0)
        return lower, upper

    def score_samples(self, X: Any) -> Array:
        """Compute the log-likelihood of each customer's history and spend.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            The customers.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        check_is_fitted(self)
        values = self.purchases_.score_samples(X)
        return values if self.spend_ is None else values + self.spend_.score_samples(X)

    def summary(self) -> pd.DataFrame:
        """Tabulate the parameters of both models.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, and 95% ``lower`` and ``upper``.
        """
        check_is_fitted(self)
        if self.spend_ is None:
            return self.purchases_.summary()
        return pd.concat([self.purchases_.summary(), self.spend_.summary().rename(self._renamed())])

    def _spend_over(self, horizon: Any) -> Any:
        """The model of spend, for the time in which most of the value falls."""
        if self.unit_ is None:
            return self.spend_
        lengths = [
            np.mean(in_units("horizon", horizon, self.unit_)),
            2 / (self.discount_rate or 1e-300),
        ]
        return self.spend_._over(min(min(lengths) * days_in(self.unit_), _LONGEST_SPEND))

    def _renamed(self) -> dict[str, str]:
        return {"gamma": _SPEND_GAMMA} if "gamma" in self.purchases_.params_ else {}

    def _adopt(self, purchases: Any, spend: Any) -> None:
        self.purchases_, self.spend_ = purchases, spend
        self.params_ = (
            purchases.params_ | pd.Series(spend.params_).rename(self._renamed()).to_dict()
        )
        if self.margin >= 5:
            warn(f"margin={show(self.margin)} is a share of spend. For 30%, give 0.3.", DataWarning)
        if self.horizon == _DEFAULT_HORIZON and purchases.horizon not in (1, _DEFAULT_HORIZON):
            warn(
                f"The purchase model's horizon={show(purchases.horizon)} is not used: the value is "
                f"for horizon={show(self.horizon)}. Set horizon on CustomerLifetimeValue itself.",
                DataWarning,
            )
        is_finite = in_units("horizon", self.horizon, "D") < np.inf
        if isinstance(purchases, PurchaseModel) and purchases.horizon == 1 and is_finite:
            self.purchases_ = copy(purchases).set_params(horizon=self.horizon)

    def _check_settings(self) -> None:
        check_number("horizon", in_units("horizon", self.horizon, "D"), infinite=True)
        check_number("discount_rate", self.discount_rate)
        if not (isinstance(self.margin, Real) and np.isfinite(float(self.margin))):
            raise ValueError(f"margin must be a number, such as 0.3; got {show(self.margin)}.")
        if isinstance(self.spend, Real):
            raise TypeError(f"spend={self.spend!r} is no model. For subscriptions, set price.")
        for name, kind, example in (
            ("purchases", PurchaseModel | SubscriptionModel, "ParetoNBDRegressor()"),
            ("spend", GammaGammaRegressor | DynamicSpendRegressor, "GammaGammaRegressor()"),
        ):
            model = getattr(self, name)
            if model is not None and not isinstance(getattr(model, "estimator", model), kind):
                raise TypeError(f"{name}={model!r} is not usable. Pass a model such as {example}.")
        if not _is_for_subscriptions(self.purchases):
            warn_if_unused(self, "without a subscription model", price=self.price)
        elif self.spend is not None:
            raise TypeError("A subscription model takes a price for each period, and no spend.")


def _is_for_subscriptions(model: Any) -> bool:
    return isinstance(getattr(model, "estimator", model), SubscriptionModel)
