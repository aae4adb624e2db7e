"""The forecast of a whole customer base, from its log."""

import warnings
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from .._reading.arguments import check_count, check_fraction, check_number, warn_if_unused
from .._runtime import Array, all_or_nothing, show, stored, warn
from .._runtime.blas import one_blas_thread
from ..exceptions import DataWarning
from ._beta_bernoulli import BGBBRegressor
from ._data.attributes import as_pandas
from ._data.time_units import Rate, TimeSpan, check_rate_per_period, in_units
from ._dynamic.customers import days_in
from ._dynamic_pareto import DynamicParetoNBDRegressor
from ._dynamic_spend import DynamicSpendRegressor
from ._gamma_gamma import GammaGammaRegressor
from ._models.purchase_fit import purchase_fit_of
from ._models.spend_fit import SpendFit
from ._purchase_model import PurchaseModel
from ._spend.fit import spend_fit_of
from ._summarize import summarize_transactions
from ._totals.estimation import check_length, fit_customer_base, read_past
from ._totals.fit import CustomerBaseFit, Projection, gamma_per_day
from ._totals.past import PastTotals

_MAX_HORIZON = 600
_CONSTANT_SPEND = SpendFit({}, np.zeros(0), [])
_READING = ("refunds", "date_format", "decimal", "merge", "observation_end")


@stored("_base purchases_ spend_")
class CustomerBaseForecaster(BaseEstimator):
    """New customers, purchases and revenue by period, from a log of orders.

    A purchase model and a model of spend forecast the existing customers. A time series forecasts
    the arrivals, and each of those buys as a new customer does. The sum is averaged with a time
    series of the totals, which also gives the intervals.

    Parameters
    ----------
    customer, date : label or position, default="customer" and "date"
        The log's columns.
    amount : label, position or None, default="amount"
        With None, only customers and purchases are forecast.
    freq : str, default="M"
        The periods: "W", "M" or "Q". Weeks start on Monday.
    purchases : purchase model, optional
        By default, ``DynamicParetoNBDRegressor()``. Its ``closed`` days and a ``calendar`` for all
        customers are used, and it can have no other covariates.
    spend : DynamicSpendRegressor or GammaGammaRegressor, optional
        By default, ``DynamicSpendRegressor()``.
    observation_end, merge, refunds, date_format, decimal : optional
        As for :func:`~skcopula.clv.summarize_transactions`. A refund lowers the revenue of the
        period in which the purchase was made.
    n_jobs : int, optional
        The number of workers of the default purchase model. Results do not depend on it.
    verbose : int, default=0
        If positive, it shows progress bars.

    Attributes
    ----------
    history_ : DataFrame
        ``new_customers``, ``purchases`` and ``revenue`` in each period of the log, and whether it
        is ``complete``. A missing amount counts as the mean one.
    purchases_, spend_ : estimators
        The fitted models, with times in weeks. ``spend_`` is None without amounts.
    n_old_customers_ : float
        The estimated number who were customers before the log began, and so only look new in it.
        A launch after which arrivals stop looks the same.
    end_ : Timestamp
        The last day observed. Without ``observation_end``, a log that stops no further short of a
        period's end than its recent pauses between orders is taken to cover that period.

    See Also
    --------
    CustomerLifetimeValue : The value of each existing customer.
    skcopula.clv.backtest : What it would have forecast at earlier dates.
    skcopula.plotting.plot_revenue : The forecast with its band.

    References
    ----------
    McCarthy, D. M., Fader, P. S. and Hardie, B. G. S. (2017). Valuing subscription-based businesses
    using publicly disclosed customer data. *Journal of Marketing* 81(1), 17-35.

    McCarthy, D. M. and Fader, P. S. (2018). Customer-based corporate valuation for publicly traded
    noncontractual firms. *Journal of Marketing Research* 55(5), 617-635.

    Examples
    --------
    CDNOW's customers all arrived in one quarter, so no more are expected:

    >>> from skcopula import ParetoNBDRegressor
    >>> from skcopula.datasets import load_cdnow
    >>> model = CustomerBaseForecaster(purchases=ParetoNBDRegressor()).fit(load_cdnow())
    >>> forecast = model.forecast(3)
    >>> forecast.index.strftime("%Y-%m").tolist(), forecast.new_customers.round().tolist()
    (['1998-07', '1998-08', '1998-09'], [0.0, 0.0, 0.0])
    """

    _base: CustomerBaseFit

    def __init__(
        self,
        customer: Any = "customer",
        date: Any = "date",
        amount: Any = "amount",
        *,
        freq: str = "M",
        purchases: Any = None,
        spend: Any = None,
        observation_end: Any = None,
        merge: str | None = "D",
        refunds: str = "net",
        date_format: str | None = None,
        decimal: str | None = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ):
        self.customer = customer
        self.date = date
        self.amount = amount
        self.freq = freq
        self.purchases = purchases
        self.spend = spend
        self.observation_end = observation_end
        self.merge = merge
        self.refunds = refunds
        self.date_format = date_format
        self.decimal = decimal
        self.n_jobs = n_jobs
        self.verbose = verbose

    @all_or_nothing
    def fit(self, X: Any, y: Any = None) -> Self:
        """Read the log, and fit the models.

        Parameters
        ----------
        X : frame
            The log, with a row for each order: pandas, polars, lazy or Dask.
        y : None
            Not used.

        Returns
        -------
        self
        """
        purchases, spend = self._models()
        warn_if_unused(self.fit, "on a forecaster", y=y)
        summary, past = self._read(X)
        check_length(past)
        with warnings.catch_warnings():  # these have just been given
            for message in ".*too short to show a season, so that is left out", "The purchase of":
                warnings.filterwarnings("ignore", message)
            self.purchases_ = purchases.fit(summary)
            self.spend_ = None if spend is None else spend.fit(summary)
        with one_blas_thread():
            self._base = fit_customer_base(summary, past, self.purchases_, self.spend_)
        return self

    @property
    def history_(self) -> pd.DataFrame:
        """The log's totals by period."""
        return totals_by_period(self._fitted().past, self.spend_ is not None)

    @property
    def n_old_customers_(self) -> float:
        """Those in the log who were customers before it began."""
        fit, rates = self._fitted(), gamma_per_day(purchase_fit_of(self.purchases_)[1])
        return fit.n_old * float(fit.past.first_seen(fit.past.observed_edges, *rates).sum())

    @property
    def end_(self) -> pd.Timestamp:
        """The last day observed."""
        return _as_index(np.array([self._fitted().past.origin - 1]))[0]

    def forecast(
        self, horizon: Any = 12, level: float = 0.9, new_customers: Any = None
    ) -> pd.DataFrame:
        """Forecast the totals of the coming periods.

        If the log ends within a period, that is the first, and its totals include its days so far.

        Parameters
        ----------
        horizon : int or str, default=12
            The number of periods, up to 600, or a duration such as "1Y".
        level : float, default=0.9
            The probability inside each period's interval.
        new_customers : float or array-like of shape (horizon,), optional
            Your plan for the arrivals in each period, in the place of their forecast. They buy as
            recent new customers have. A dated Series is matched by period. In a period that has
            begun, the plan includes those who have come, and is at least their number.

        Returns
        -------
        DataFrame
            Indexed by each period's first day: ``new_customers``, ``purchases`` and, with amounts,
            ``revenue``. That is ``revenue_existing``, from those who are in the log, plus
            ``revenue_new``. Its interval runs from ``revenue_lower`` to ``revenue_upper``.
        """
        z = special.ndtri((1 + check_fraction("level", level)) / 2)
        future, past = self._project(horizon, new_customers), self._fitted().past
        size, begun = future.purchases.size, slice(past.n_complete, None)

        def so_far(totals: Array) -> Array:
            return np.pad(totals[begun], (0, size - totals[begun].size))

        columns = {
            "new_customers": future.new_customers + so_far(past.new_customers),
            "purchases": future.purchases + so_far(past.purchases),
        }
        if self.spend_ is not None:
            earned = so_far(past.revenue.sum(axis=0))
            existing, new = future.existing.sum(axis=0), future.new.sum(axis=0)
            roots, widths = np.sqrt(existing + new), z * future.root_errors
            columns |= {
                "revenue": earned + existing + new,
                "revenue_existing": earned + existing,
                "revenue_new": new,
                "revenue_lower": earned + np.maximum(roots - widths, 0) ** 2,
                "revenue_upper": earned + (roots + widths) ** 2,
            }
        return pd.DataFrame(columns, _as_index(future.edges[:-1]))

    def cohorts(self, horizon: Any = 12, new_customers: Any = None) -> pd.DataFrame:
        """Tabulate the revenue of each cohort, past and future.

        Parameters
        ----------
        horizon, new_customers : optional
            As for :meth:`forecast`.

        Returns
        -------
        DataFrame
            A row for each cohort, which is the period of a first purchase, and a column for each
            period. A column sums to that period's revenue, or without amounts, its purchases.
        """
        future, past = self._project(horizon, new_customers), self._fitted().past
        n_past, first = past.purchases.size, past.n_complete
        table = np.pad(past.revenue, (0, first + future.purchases.size - n_past))
        table[:n_past, first:] += future.existing
        table[first:, first:] += future.new
        starts = np.append(past.edges[:first], future.edges[:-1])
        return pd.DataFrame(table, _as_index(starts).rename("cohort"), _as_index(starts))

    def customer_equity(
        self,
        horizon: Any,
        discount_rate: float = 0.0,
        *,
        new_customers: Any = None,
        margin: float = 1.0,
    ) -> pd.Series:
        """Compute the present value of the revenue that is still to come, times a margin.

        Parameters
        ----------
        horizon : int or str
            As for :meth:`forecast`.
        discount_rate : float, default=0.0
            The continuous rate per period, or one from :func:`~skcopula.clv.continuous_rate`, in
            any unit. A period's revenue is discounted from its middle.
        new_customers : float or array-like of shape (horizon,), optional
            As for :meth:`forecast`. No cost of acquisition is subtracted.
        margin : float, default=1.0
            The share of revenue that is profit.

        Returns
        -------
        Series
            ``existing``, ``new`` and ``total``.
        """
        past, rate = self._fitted().past, check_number("discount_rate", discount_rate)
        if self.spend_ is None:
            raise ValueError("Equity needs amounts. Name their column in amount, and fit again.")
        if check_number("margin", margin) >= 5:
            warn(f"margin={show(margin)} is a share of revenue. For 30%, give 0.3.", DataWarning)
        if not isinstance(discount_rate, Rate):
            check_rate_per_period(discount_rate, past.freq)
        future = self._project(horizon, new_customers)
        edges = np.maximum(future.edges, past.origin) - past.origin
        length = days_in(getattr(discount_rate, "unit", past.freq))
        factors = margin * np.exp(-rate * (edges[1:] + edges[:-1]) / 2 / length)
        existing, new = (part.sum(axis=0) @ factors for part in (future.existing, future.new))
        return pd.Series({"existing": existing, "new": new, "total": existing + new}, name="equity")

    def _fitted(self) -> CustomerBaseFit:
        check_is_fitted(self)
        return self._base

    def _freq(self) -> str:
        if (span := TimeSpan.read(self.freq, "freq")).unit not in ("W", "M", "Q"):
            raise ValueError(f"freq={self.freq!r} is not usable. Use 'W', 'M' or 'Q'.")
        return str(span)

    def _models(self) -> tuple[Any, Any]:
        self._freq()
        purchases, spend = self.purchases, self.spend
        if purchases is None:
            purchases = DynamicParetoNBDRegressor(n_jobs=self.n_jobs, verbose=self.verbose)
        if not isinstance(purchases, PurchaseModel) or isinstance(purchases, BGBBRegressor):
            raise TypeError(
                f"purchases={purchases!r} is not usable. Pass a model in continuous time, such as "
                "ParetoNBDRegressor()."
            )
        if self.amount is None:
            warn_if_unused(self, "without amount", spend=spend)
            return clone(purchases), None
        spend = DynamicSpendRegressor() if spend is None else spend
        if not isinstance(spend, DynamicSpendRegressor | GammaGammaRegressor):
            raise TypeError(
                f"spend={spend!r} is not usable. Pass one such as GammaGammaRegressor()."
            )
        return clone(purchases), clone(spend)

    def _read(self, log: Any) -> tuple[pd.DataFrame, PastTotals]:
        """The summary, and the totals. Without amounts, each purchase has one of 1."""
        options = {name: getattr(self, name) for name in _READING}
        history = True if self.amount is None else "amounts"
        X = as_pandas(
            summarize_transactions(
                log, self.customer, self.date, self.amount, history=history, **options
            )
        )
        if X.empty:
            raise ValueError(
                f"Column {show(self.amount)} holds only refunds. If sales are negative in it, "
                "change its sign."
            )
        if self.amount is None:
            X = X.assign(first_amount=1.0, purchase_amounts=X["purchase_times"].map(np.ones_like))
        return X, read_past(X, self._freq(), self.observation_end is not None)

    def _project(self, horizon: Any, new_customers: Any) -> Projection:
        fit = self._fitted()
        count = in_units("horizon", horizon, fit.past.freq, whole=True)
        count = check_count("horizon", count if count is horizon else int(count))
        if count > _MAX_HORIZON:
            raise ValueError(
                f"horizon={show(horizon)} is over the limit of {_MAX_HORIZON} periods."
            )
        plan = None if new_customers is None else self._read_plan(new_customers, count)
        spend = _CONSTANT_SPEND if self.spend_ is None else spend_fit_of(self.spend_)
        with one_blas_thread():
            return fit.project(purchase_fit_of(self.purchases_)[1], spend, count, plan)

    def _read_plan(self, new_customers: Any, horizon: int) -> Array:
        """Less those who have arrived in a period that has begun."""
        past = self._fitted().past
        periods = _as_index(past.future_edges(horizon)[:-1])
        index = getattr(new_customers, "index", None)
        if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
            dates = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
            places = _as_index(past.future_edges(horizon)).searchsorted(dates, "right") - 1
            if sorted(places[(places >= 0) & (places < horizon)]) != list(range(horizon)):
                raise ValueError(
                    f"new_customers needs one date in each period from {periods[0]:%Y-%m-%d} to "
                    f"{periods[-1]:%Y-%m-%d}. Correct its index, or the horizon."
                )
            new_customers = new_customers.set_axis(places).loc[range(horizon)]
        try:
            plan = np.array(np.broadcast_to(np.asarray(new_customers, dtype=float), horizon))
        except (TypeError, ValueError):
            plan = np.full(1, np.nan)
        if not (np.isfinite(plan) & (plan >= 0)).all():
            raise ValueError(
                f"new_customers must be a number, 0 or more, or one for each of the {horizon} "
                f"periods; got {new_customers!r:.80}."
            )
        plan[0] = max(plan[0] - past.new_customers[past.n_complete :].sum(), 0)
        return plan


def totals_by_period(past: PastTotals, has_amounts: bool) -> pd.DataFrame:
    """The table of ``history_``."""
    columns = {"new_customers": past.new_customers, "purchases": past.purchases}
    columns |= {"revenue": past.revenue.sum(axis=0)} if has_amounts else {}
    return pd.DataFrame(columns | {"complete": past.is_complete}, _as_index(past.edges[:-1]))


def _as_index(days: Array) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(days.astype("datetime64[D]").astype("datetime64[us]"), name="period")
