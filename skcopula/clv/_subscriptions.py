"""The shifted beta-geometric model of subscriptions."""

from typing import Any, Self

from .._reading.arguments import check_stopping
from .._runtime import Array
from ._models.diagnostics import FitStatistics
from ._retention.geometric import SubscriptionFit, fit_subscriptions
from ._subscription_model import SubscriptionModel


class ShiftedBetaGeometricRegressor(SubscriptionModel):
    """Retention of subscribers, whose cancellation at a renewal is observed.

    Each cancels at every renewal with a constant probability, which is beta (``alpha``, ``beta``)
    across subscribers. Those with a high one leave first, so a cohort's retention rises with age.
    A row holds the periods survived and whether the subscription has ended. Covariates z replace
    ``beta`` with ``beta * exp(-coef_ @ z)``. ``fit`` warns if the model is far from the
    Kaplan-Meier curve.

    Parameters
    ----------
    horizon : float or str, default=1.0
        How many periods ahead :meth:`predict` looks. It may be inf, or with a ``unit``, a duration
        such as "2Y".
    covariates : list of columns or "remainder", optional
        Attributes that shift the odds of leaving. Text and categorical columns are dummy-coded
        against their first level.
    l2 : float, default=0.0
        Subtracts ``l2`` times the sum of the squared effects of the standardised covariates from
        the total log-likelihood.
    start : {"auto", 0, 1}, default="auto"
        The periods of a subscription that ended at its first renewal: 0 if they count renewals, or
        1 if they include the period in which it ended. "auto" is 0 if any ended at 0, and else 1.
        For a running subscription they are always the renewals so far.
    columns : tuple of two labels or positions, default=("periods", "ended")
        Where those are. With the default, an array is read in that order. ``ended`` may hold 1 and
        0, True and False, or "yes" and "no".
    unit : str, optional
        The length of a period, such as "M" or "Y". With it, times may be durations, and a discount
        rate for another unit gives a warning.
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
        ``alpha`` and ``beta``, for a subscriber whose covariates are all 0.
    coef_ : ndarray
        A unit of a feature multiplies the odds of leaving by ``exp(coef)``.
    features_ : list of str
        The names behind those coefficients.
    start_ : int
        The ``start`` in use.
    log_likelihood_, aic_, bic_ : float
        The total log-likelihood, without the penalty, and the criteria based on it.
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
    BetaDiscreteWeibullRegressor : Churn that rises or falls with tenure.
    BGBBRegressor : At most one purchase a period, with unobserved dropout.

    References
    ----------
    Fader, P. S. and Hardie, B. G. S. (2007). How to project customer retention. *Journal of
    Interactive Marketing* 21(1), 76-90.

    Fader, P. S. and Hardie, B. G. S. (2010). Customer-base valuation in a contractual setting: The
    perils of ignoring heterogeneity. *Marketing Science* 29(1), 85-93.

    Examples
    --------
    Of 1,000 subscribers, 131 cancelled at the first renewal, and 491 took all seven:

    >>> X = [[1, 1], [2, 1], [3, 1], [4, 1], [5, 1], [6, 1], [7, 1], [7, 0]]
    >>> counts = [131, 126, 90, 60, 42, 34, 26, 491]
    >>> model = ShiftedBetaGeometricRegressor().fit(X, sample_weight=counts)
    >>> {name: round(value, 2) for name, value in model.params_.items()}
    {'alpha': 0.67, 'beta': 3.81}
    >>> model.survival([1, 12]).round(2)
    array([0.85, 0.38])
    """

    _remedy = "If churn rises or falls with tenure, try BetaDiscreteWeibullRegressor."

    @classmethod
    def from_params(cls, alpha: float, beta: float, *, coef: Any = None, **params: Any) -> Self:
        """Build a fitted model from known values.

        Parameters
        ----------
        alpha, beta : float
            The parameters.
        coef : dict or array-like, optional
            The effects of numeric covariates: a dict by column, or values in the order of
            ``covariates``.
        **params
            Passed to the constructor. Here ``start="auto"`` means 0.

        Returns
        -------
        self
        """
        return cls._from_values(alpha, beta, coef, params)

    def _estimate(
        self, blank: SubscriptionFit, rows: Array, weights: Array, l2: float
    ) -> tuple[SubscriptionFit, FitStatistics]:
        return fit_subscriptions(blank, rows, weights, l2, check_stopping(self))
