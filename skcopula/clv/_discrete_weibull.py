"""The beta-discrete-Weibull model of subscriptions."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._reading.arguments import check_number, check_stopping
from .._runtime import Array
from ._models.diagnostics import FitStatistics
from ._retention.geometric import SubscriptionFit
from ._retention.weibull import fit_weibull, with_shape
from ._subscription_model import SubscriptionModel


class BetaDiscreteWeibullRegressor(SubscriptionModel):
    """Retention of subscribers, whose own churn may rise or fall with tenure.

    A subscriber takes t renewals with probability ``(1 - theta) ** t ** c``, where theta is beta
    (``alpha``, ``beta``) across subscribers. Each one's churn rises with tenure if ``c`` is above
    1, and falls if it is below. At 1 this is the shifted beta-geometric model. A row holds the
    periods survived and whether the subscription has ended. Covariates z replace ``beta`` with
    ``beta * exp(-coef_ @ z)``. ``fit`` warns if the model is far from the Kaplan-Meier curve.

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
        ``alpha``, ``beta`` and ``c``, for a subscriber whose covariates are all 0.
    coef_ : ndarray
        A unit of a feature multiplies the odds of leaving at the first renewal by ``exp(coef)``.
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
    ShiftedBetaGeometricRegressor : Constant churn for each subscriber.
    skcopula.plotting.plot_retention : The model beside the Kaplan-Meier curve.

    References
    ----------
    Fader, P. S., Hardie, B. G. S., Liu, Y., Davin, J. and Steenburgh, T. (2018). "How to project
    customer retention" revisited: The role of duration dependence. *Journal of Interactive
    Marketing* 43, 1-16.

    Examples
    --------
    >>> truth = BetaDiscreteWeibullRegressor.from_params(0.5, 10, 1.5)
    >>> model = BetaDiscreteWeibullRegressor().fit(truth.sample(20_000, 24, random_state=0))
    >>> round(model.params_["c"], 1)
    1.5
    >>> truth.retention([1, 4, 20]).round(2)
    array([0.95, 0.92, 0.97])
    """

    _remedy = (
        "Churn that peaks when contracts end, or that falls and then rises, needs covariates or a "
        "fit for each plan."
    )

    @classmethod
    def from_params(
        cls, alpha: float, beta: float, c: float, *, coef: Any = None, **params: Any
    ) -> Self:
        """Build a fitted model from known values.

        Parameters
        ----------
        alpha, beta, c : float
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
        model = cls._from_values(alpha, beta, coef, params)
        fit = replace(model._fit, errors=np.append(model._fit.errors, 0))
        model._fit = with_shape(fit, check_number("c", c, positive=True))
        return model

    def _estimate(
        self, blank: SubscriptionFit, rows: Array, weights: Array, l2: float
    ) -> tuple[SubscriptionFit, FitStatistics]:
        return fit_weibull(blank, rows, weights, l2, check_stopping(self))
