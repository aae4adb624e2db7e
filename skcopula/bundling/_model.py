"""The estimator of joint valuations, which prices a bundle that has never been sold."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._latent.boxes.integration import Integrator
from .._latent.boxes.probability import log_probability
from .._latent.copulas.gaussian import GaussianCopula
from .._numerics.tally import distinct_rows
from .._reading.arguments import (
    check_count,
    check_flags,
    check_fraction,
    check_max_samples,
    check_number,
    check_option,
    check_stopping,
    make_generator,
    mean_score,
)
from .._reading.frames import record_features
from .._reading.labels import check_row_order
from .._runtime import Array, RandomStateLike, Workers, all_or_nothing, chunks, stored
from ._data.tables import per_item, prices_and_costs, read_purchases
from ._demand.dependence import purchase_boxes
from ._demand.estimation import fit_demands, fit_dependence, given_valuations
from ._demand.valuations import Valuations
from ._pricing.lift import Pricing
from ._pricing.offers import BundlePrice, best_offer, profit_table
from ._pricing.switching import subsets

_COPULAS = ("gaussian", "independence")
Setting = Mapping[Any, Any] | None


@stored("_fit n_iter_ converged_")
class BundleValuationCopula(BaseEstimator):
    """Consumers' joint valuations of some items, learnt from their separate sales.

    A basket holds an item if its valuation exceeds its price (Letham, Sun and Sheopuri, 2014). So
    each demand curve gives a margin, and joint purchases give a Gaussian copula. They are fitted in
    that order, by inference functions for margins. The model then predicts the profit of offering
    all the items as a bundle beside selling them singly.

    Parameters
    ----------
    margins : str, margin, list or dict, default="uniform"
        "uniform" (linear demand), "normal", "logistic", "log_normal", "monotone" (a falling curve
        of any shape), or "auto" for the best of those by BIC; or any continuous margin or frozen
        SciPy distribution. A list or a dict gives one for each item. Under "auto" and "monotone",
        intervals for lift allow for the curve's shape being unknown.
    copula : {"gaussian", "independence"}, default="gaussian"
        The dependence between valuations.
    covariates : list of columns, optional
        Columns of X that are not prices, such as the season. They shift each valuation, the
        logarithm of a log-normal one, or the normal score of a monotone one. Text is dummy-coded.
    max_iter : int, default=300
        The most iterations of each solver: Newton's method for a demand curve, and L-BFGS for the
        correlations of three or more items.
    tol : "auto" or float, default="auto"
        A solver stops when an iteration raises the mean log-likelihood per basket by less. With n
        baskets, "auto" is 1e-12 for the standard demand curves, 1e-5 / n for a monotone one, and
        1e-7 / n for L-BFGS.
    max_samples : "auto", int or None, default="auto"
        The most distinct baskets that L-BFGS sees, or None for all. "auto" is all up to 30,000,
        and 15,000 beyond. Newton steps on all baskets then finish the fit. Give at least 100 for
        each pair of items.
    n_jobs : int, optional
        The number of workers, as in joblib. Results do not depend on it.
    random_state : int, Generator or RandomState, optional
        Seeds :meth:`sample`. Nothing else is random.
    verbose : int, default=0
        If positive, show progress bars.

    Attributes
    ----------
    items_ : list
        The labels of the price columns, at most 12.
    margins_ : list of margins
        Each item's valuations, with the covariates at their means.
    covariate_coef_ : ndarray of shape (n_items, n_covariate_features)
        The shift per unit of each covariate.
    correlation_ : ndarray of shape (n_items, n_items)
        The latent correlation matrix.
    n_iter_ : int
        The most iterations that a solver took.
    converged_ : bool
        Whether every solver met its stopping rule. If not, ``fit`` has warned.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.

    See Also
    --------
    skcopula.bundling.baskets_from_lines : Turn receipts into prices and purchases.
    skcopula.bundling.rank_bundles : Price every bundle of a catalogue.

    References
    ----------
    Letham, B., Sun, W. and Sheopuri, A. (2014). Latent variable copula inference for bundle pricing
    from retail transaction data. *Proceedings of the 31st International Conference on Machine
    Learning*, PMLR 32(1), 217-225.

    Joe, H. and Xu, J. J. (1996). The estimation method of inference functions for margins for
    multivariate models. Technical Report 166, Statistics, University of British Columbia.

    Examples
    --------
    >>> from skcopula import BundleValuationCopula
    >>> from skcopula.datasets import make_baskets
    >>> from skcopula.margins import Uniform
    >>> prices, purchases = make_baskets(
    ...     20_000, margins=[Uniform(0, 150)] * 2, correlation=-0.5, random_state=0
    ... )
    >>> model = BundleValuationCopula().fit(prices, purchases)
    >>> print(model.correlation_[0, 1].round(1))
    -0.5
    >>> best = model.optimize_bundle(prices=[100, 100], costs=[50, 50])
    >>> round(best.bundle_price, -1)
    170.0
    """

    def __init__(
        self,
        *,
        margins: Any = "uniform",
        copula: str = "gaussian",
        covariates: Any = None,
        max_iter: int = 300,
        tol: float | str = "auto",
        max_samples: int | str | None = "auto",
        n_jobs: int | None = None,
        random_state: RandomStateLike = None,
        verbose: int = 0,
    ):
        self.margins = margins
        self.copula = copula
        self.covariates = covariates
        self.max_iter = max_iter
        self.tol = tol
        self.max_samples = max_samples
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @all_or_nothing
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit each item's demand curve, then the correlations by the likelihood of whole baskets.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_items + n_covariates)
            The prices that each basket faced, with NaN for an item that was not on offer.
        y : array-like or frame of shape (n_samples, n_items)
            The purchases. Any positive quantity is one.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights.

        Returns
        -------
        self
        """
        check_option("copula", self.copula, _COPULAS)
        workers, stopping = Workers.of(self), check_stopping(self)
        max_samples = check_max_samples(self.max_samples)
        fit, baskets, convergence = fit_demands(
            X, y, sample_weight, self.margins, self.covariates, workers, stopping
        )
        if self.copula == "gaussian":
            fit, second_stage = fit_dependence(fit, baskets, workers, stopping, max_samples)
            convergence = convergence.followed_by(second_stage)
        self._fit, (self.n_iter_, self.converged_) = fit, convergence
        return self

    @classmethod
    def from_params(cls, margins: Any, correlation: Any, **params: Any) -> Self:
        """Build a fitted model from known valuations.

        Parameters
        ----------
        margins : margin, list or dict
            Fully specified margins or frozen SciPy distributions. The keys of a dict name the
            items.
        correlation : array-like of shape (n_items, n_items), or float
            The latent correlation matrix, or one value for every pair.
        **params
            Passed to the constructor.

        Returns
        -------
        self
        """
        model = cls(margins=margins, **params)
        check_option("copula", model.copula, _COPULAS)
        fit = given_valuations(margins, correlation, model.covariates)
        identity = np.eye(len(fit.demands))
        model._fit = fit if model.copula == "gaussian" else replace(fit, correlation=identity)
        return model

    def predict_proba(self, X: Any) -> Array:
        """Compute the probability that each item is bought when there is no bundle.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_items + n_covariates)
            Prices and covariates.

        Returns
        -------
        ndarray of shape (n_samples, n_items)
            0 for an item that is not on offer.
        """
        prices, covariates = self._fit.catalogue.read(self, X)
        scores = [
            d.at(covariates).score(np.nan_to_num(p))
            for d, p in zip(self._fit.demands, prices.T, strict=True)
        ]
        return np.where(np.isnan(prices), 0.0, special.ndtr(-np.column_stack(scores)))

    def predict(self, X: Any) -> Array:
        """Tell which items are more likely than not to be bought.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_items + n_covariates)
            Prices and covariates.

        Returns
        -------
        ndarray of shape (n_samples, n_items)
            0 or 1.
        """
        return (self.predict_proba(X) > 0.5).astype(np.int64)

    def score_samples(self, X: Any, y: Any) -> Array:
        """Compute the log-likelihood of each basket.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_items + n_covariates)
            Prices and covariates.
        y : array-like or frame of shape (n_samples, n_items)
            The purchases. One that a margin rules out is given probability 1e-9.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        prices, covariates = self._fit.catalogue.read(self, X)
        check_row_order(X, y=y)
        bought = read_purchases(y, self.items_, prices)
        first, inverse = distinct_rows(np.hstack([prices, bought, covariates]))
        scores, integrator = [], Integrator(workers=Workers.of(self))
        for rows in (first[part] for part in chunks(first.size, 250_000)):
            boxes = purchase_boxes(self._fit.cuts(prices[rows], covariates[rows]), bought[rows])
            scores.append(log_probability(np.array(self.correlation_), *boxes, integrator))
        return np.concatenate(scores)[inverse]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Compute the mean log-likelihood of the baskets.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_items + n_covariates)
            Prices and covariates.
        y : array-like or frame of shape (n_samples, n_items)
            The purchases.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights.

        Returns
        -------
        float
        """
        return mean_score(self.score_samples(X, y), X, sample_weight)

    def summary(self) -> pd.DataFrame:
        """Tabulate the margins' parameters, the covariates' effects and the correlations.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, and 95% ``lower`` and ``upper``. A monotone curve has its
            purchase rates at the prices seen in place of parameters.
        """
        return self._fit.summary()

    def choice_probabilities(
        self, prices: Any, bundle_price: float | None, *, covariates: Setting = None
    ) -> pd.Series:
        """Compute the probability of each choice open to a consumer.

        Parameters
        ----------
        prices : sequence or mapping by item
            The prices of the single items.
        bundle_price : float or None
            None means no bundle. Nobody takes one that is not cheaper than its parts.
        covariates : dict, optional
            Values of the covariates. By default, their means.

        Returns
        -------
        Series
            By "bundle", "none", and each set of single items, such as "tea" and "tea + milk".
        """
        market, prices = self._fit.market(covariates), per_item("prices", prices, self.items_)
        bundle, singles = market.choices(prices, _discount(prices, bundle_price))
        sets = subsets(prices.size)
        names = [" + ".join(str(self.items_[j]) for j in np.flatnonzero(row)) for row in sets]
        order = np.argsort(sets.sum(axis=1), kind="stable")
        index = ["bundle", "none", *(names[i] for i in order[1:])]
        return pd.Series([bundle, *singles[order]], index, name="probability")

    def expected_profit(
        self, prices: Any, bundle_price: Any, costs: Any, *, covariates: Setting = None
    ) -> Any:
        """Compute the expected profit per consumer.

        Parameters
        ----------
        prices, costs : sequence or mapping by item
            Of the single items. The bundle costs the sum of its parts.
        bundle_price : float, array-like or None
            None means no bundle, and an array gives a curve.
        covariates : dict, optional
            Values of the covariates. By default, their means.

        Returns
        -------
        float or ndarray of the shape of ``bundle_price``
        """
        market = self._fit.market(covariates)
        prices, costs = prices_and_costs(prices, costs, self.items_)
        profits = [
            market.profit(prices, _discount(prices, each), costs) for each in np.ravel(bundle_price)
        ]
        return np.reshape(profits, np.shape(bundle_price))[()]

    def optimize_bundle(
        self,
        prices: Any,
        costs: Any,
        free_item_prices: bool = False,
        *,
        covariates: Setting = None,
        level: float = 0.95,
    ) -> BundlePrice:
        """Find the most profitable bundle price.

        Parameters
        ----------
        prices, costs : sequence or mapping by item
            The present prices, which set the baseline, and the costs.
        free_item_prices : bool, default=False
            Choose the item prices too. The lift then includes the gain from repricing them. An item
            with a monotone curve stays at or below the highest price at which it was sold.
        covariates : dict, optional
            Values of the covariates. By default, their means.
        level : float, default=0.95
            The coverage of ``lift_interval``.

        Returns
        -------
        BundlePrice

        Warns
        -----
        ExtrapolationWarning
            If the answer depends on valuations outside the range of prices seen.
        IdentificationWarning
            If a demand curve is not identified.
        DataWarning
            If ``baseline_profit`` and ``observed_profit`` differ by more than sampling error, and
            by more than 10%.
        """
        check_flags(free_item_prices=free_item_prices)
        return best_offer(self._pricing(prices, costs, covariates, level), free_item_prices)

    def profit_table(
        self,
        prices: Any,
        bundle_prices: Any,
        costs: Any,
        *,
        covariates: Setting = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Tabulate several prices for the bundle, with an interval for the lift of each.

        Parameters
        ----------
        prices, costs : sequence or mapping by item
            The present prices, which set the baseline, and the costs.
        bundle_prices : array-like
            The prices to compare.
        covariates : dict, optional
            Values of the covariates. By default, their means.
        level : float, default=0.95
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            A row for each ``bundle_price``: ``bundle_share``, the share of baskets that take it;
            ``lower`` and ``upper`` for the lift; and ``discount``, ``profit``, ``baseline_profit``,
            ``observed_profit``, ``lift`` and ``extrapolated``, as in
            :class:`~skcopula.bundling.BundlePrice`.
        """
        pricing, listed = self._pricing(prices, costs, covariates, level), np.ravel(bundle_prices)
        if not listed.size:
            raise ValueError("bundle_prices is empty. Give at least one price.")
        discounts = np.array([_discount(pricing.prices, price) for price in listed])
        return profit_table(pricing, discounts).set_axis(pd.Index(listed, name="bundle_price"))

    def sample(
        self,
        n_samples: int = 1,
        *,
        covariates: Setting = None,
        random_state: RandomStateLike = None,
    ) -> Any:
        """Draw consumers' valuations.

        Parameters
        ----------
        n_samples : int, default=1
            How many.
        covariates : dict, optional
            Values of the covariates. By default, their means.
        random_state : int, Generator or RandomState, optional
            The seed. By default, the estimator's.

        Returns
        -------
        DataFrame or ndarray of shape (n_samples, n_items)
            A pandas frame if the model was fitted on a frame.
        """
        market = self._fit.market(covariates)
        rng = make_generator(self.random_state if random_state is None else random_state)
        scores = GaussianCopula(market.correlation).sample(check_count("n_samples", n_samples), rng)
        values = np.column_stack(
            [v.value(z) for v, z in zip(market.valuations, scores.T, strict=True)]
        )
        return (
            pd.DataFrame(values, columns=self.items_) if self._fit.catalogue.from_frame else values
        )

    def demand_table(self) -> pd.DataFrame:
        """Tabulate the observed and the fitted purchase rates by price.

        Returns
        -------
        DataFrame
            ``item``, ``price``, ``baskets``, and the ``observed`` and ``fitted`` rates, for up to
            20 groups of prices an item.
        """
        rates = self._fit.rates
        table = pd.DataFrame(np.vstack(rates), columns=["price", "baskets", "observed", "fitted"])
        table.insert(0, "item", pd.Index(self.items_).repeat([len(rows) for rows in rates]))
        return table

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.target_tags.required = tags.target_tags.multi_output = True
        return tags

    def __skcopula_fit__(self) -> Valuations:
        return self._fit

    def _pricing(self, prices: Any, costs: Any, covariates: Setting, level: float) -> Pricing:
        fit, level = self._fit, check_fraction("level", level)
        prices, costs = prices_and_costs(prices, costs, self.items_)
        return Pricing(fit, prices, costs, covariates, level, Workers.of(self))

    @property
    def _fit(self) -> Valuations:
        check_is_fitted(self)
        return replace(self._kept, correlation=self.correlation_)  # a user may have assigned to it

    @_fit.setter
    def _fit(self, fit: Valuations) -> None:
        self._kept, self.items_, self.correlation_ = fit, fit.catalogue.items, fit.correlation
        self.margins_, effects = map(list, zip(*(d.parts() for d in fit.demands), strict=True))
        self.covariate_coef_ = np.array([fit.catalogue.raw_effects(row) for row in effects])
        record_features(self, fit.catalogue.labels)


def _discount(prices: Array, bundle_price: Any) -> float:
    if bundle_price is None:
        return 0.0
    return max(float(prices.sum()) - check_number("bundle_price", bundle_price, infinite=True), 0.0)
