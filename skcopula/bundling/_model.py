"""Choices, profit and the best price for a bundle that has never been sold."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from scipy.stats import qmc
from sklearn.utils.validation import check_is_fitted

from .._latent.fitting.repair import repair
from .._reading.arguments import check_count, check_fraction, check_number, make_generator
from .._runtime.messages import warn
from .._runtime.typing import Array, RandomStateLike
from ..exceptions import ExtrapolationWarning, IdentificationWarning
from ._choices import Market
from ._doubts import describe_extrapolation, describe_unidentified
from ._fit import ValuationModel
from ._pricing import ROUGH, BundlePrice, best_discount, best_prices
from ._tables import per_item

Setting = Mapping[Any, Any] | None


class BundleValuationCopula(ValuationModel):
    """Consumers' joint valuations of some items, learnt from their separate sales.

    A basket holds an item if its valuation exceeds its price (Letham, Sun and Sheopuri, 2014). So
    each demand curve gives a margin, and joint purchases give a Gaussian copula. The model then
    predicts the profit of offering all the items as a bundle beside selling them singly.

    Parameters
    ----------
    margins : str, margin, list or dict, default="uniform"
        "uniform" (linear demand), "normal", "logistic", "log_normal", or "auto" for the best of
        those by BIC; or any continuous margin or frozen SciPy distribution. A list or a dict gives
        one for each item.
    copula : {"gaussian", "independence"}, default="gaussian"
        The dependence between valuations.
    covariates : list of columns, optional
        Columns of X that are not prices, such as the season. They shift each valuation, or the
        logarithm of a log-normal one. Text is dummy-coded.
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
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.
    """

    def choice_probabilities(
        self, prices: Any, bundle_price: float | None, *, covariates: Setting = None
    ) -> pd.Series:
        """Compute the chance of each thing that a consumer can choose.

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
        market, prices = self._market(covariates), per_item("prices", prices, self.items_)
        separate = market.separate_choices(prices)
        discount = _discount(prices, bundle_price)
        switching = np.minimum(market.switchers(prices, discount), separate)
        switching[-1] = separate[-1] * (discount > 0)
        names = [
            " + ".join(str(self.items_[j]) for j in np.flatnonzero(row)) for row in market.sets
        ]
        order = np.argsort(market.sets.sum(axis=1), kind="stable")
        index = ["bundle", "none", *(names[i] for i in order[1:])]
        return pd.Series(
            [switching.sum(), *(separate - switching)[order]], index, name="probability"
        )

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
        market = self._market(covariates)
        prices, costs = (
            per_item("prices", prices, self.items_),
            per_item("costs", costs, self.items_),
        )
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
            Choose the item prices too. The lift then includes the gain from repricing them.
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
        """
        market, tail = self._market(covariates), (1 - check_fraction("level", level)) / 2
        prices, costs = (
            per_item("prices", prices, self.items_),
            per_item("costs", costs, self.items_),
        )
        baseline = market.separate_profit(prices, costs)
        if not baseline > 0:
            raise ValueError(
                f"The profit with no bundle is {baseline:.3g}, so there is no lift to measure. "
                "Give prices that are above the costs, and at which the items sell."
            )
        offer = (
            best_prices(market, prices, costs)
            if free_item_prices
            else (prices, best_discount(market, prices, costs))
        )
        profit = market.profit(offer[0], offer[1], costs)
        lift, interval = profit / baseline - 1, (-np.inf, np.inf)
        if all(self._identified):
            interval = self._lift_interval(lift, offer, prices, costs, covariates, tail)
        bundle_price = float(offer[0].sum() - offer[1])
        advice = (
            f"Price the bundle at {bundle_price:.5g}." if offer[1] > 0 else "No discount helps."
        )
        unseen = self._warn_of_unseen(*offer)
        doubts = (*unseen, *self._flaws.describe(self.items_, range(prices.size)))
        return BundlePrice(
            bundle_price,
            pd.Series(offer[0], self.items_, name="price"),
            offer[1],
            profit,
            baseline,
            lift,
            interval,
            bool(unseen),
            " ".join([advice, *doubts]),
            doubts,
        )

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
            The seed. By default, the estimator's own.

        Returns
        -------
        DataFrame or ndarray of shape (n_samples, n_items)
            A pandas frame if the model was fitted on a frame.
        """
        market = self._market(covariates)
        rng = make_generator(self.random_state if random_state is None else random_state)
        scores = rng.standard_normal((check_count("n_samples", n_samples), len(self.items_)))
        scores = scores @ np.linalg.cholesky(market.correlation).T
        values = np.column_stack(
            [v.value(z) for v, z in zip(market.valuations, scores.T, strict=True)]
        )
        return pd.DataFrame(values, columns=self.items_) if self._from_frame else values

    def demand_table(self) -> pd.DataFrame:
        """Set each demand curve beside the purchase rates that it was fitted to.

        Returns
        -------
        DataFrame
            ``item``, ``price``, ``baskets``, and the ``observed`` and ``fitted`` rates, for up to
            20 groups of prices an item.
        """
        check_is_fitted(self)
        table = pd.DataFrame(
            np.vstack(self._rates), columns=["price", "baskets", "observed", "fitted"]
        )
        table.insert(0, "item", pd.Index(self.items_).repeat([len(rates) for rates in self._rates]))
        return table

    def _market(self, covariates: Setting) -> Market:
        row = self._setting(covariates)
        return Market([demand.at(row) for demand in self._demands], np.array(self.correlation_))

    def _warn_of_unseen(self, prices: Array, discount: float) -> list[str]:
        """Warn where an offer rests on valuations that the data do not show, and say where."""
        unknown = describe_unidentified(self.items_, self._identified)
        outside = describe_extrapolation(self.items_, prices, discount, self._seen)
        for doubt in unknown:
            warn(doubt, IdentificationWarning)
        for doubt in outside:
            warn(doubt, ExtrapolationWarning)
        return unknown + outside

    def _lift_interval(
        self,
        lift: float,
        offer: tuple[Array, float],
        prices: Array,
        costs: Array,
        covariates: Setting,
        tail: float,
    ) -> tuple[float, float]:
        """The offer's lift under draws of all parameters from their asymptotic distribution."""
        size, n_theta = len(self.items_), len(self._covariance)
        pairs, row = np.triu_indices(size, 1), self._setting(covariates)
        if not (n_theta or self._std_error.any()) or lift == 0:
            return lift, lift
        variances, axes = np.linalg.eigh(self._covariance)
        theta = np.concatenate([demand.theta for demand in self._demands])
        cuts = np.cumsum([demand.theta.size for demand in self._demands])[:-1]
        rho = self.correlation_[pairs]
        spread = np.minimum(self._std_error[pairs] / (1 - rho**2), 2)

        def market_at(noise: Array) -> Market:
            drawn = theta + axes @ (np.sqrt(np.maximum(variances, 0)) * noise[:n_theta])
            matrix = np.eye(size)
            matrix[pairs] = matrix[pairs[::-1]] = np.tanh(
                np.arctanh(rho) + spread * noise[n_theta:]
            )
            valuations = [
                d.at(row, own) for d, own in zip(self._demands, np.split(drawn, cuts), strict=True)
            ]
            return Market(valuations, repair(matrix, floor=1e-6), ROUGH)

        noises = special.ndtri(
            qmc.Sobol(n_theta + rho.size, seed=0).random(256 if size <= 6 else 128) + 2.0**-31
        )
        tasks = [(market_at(noise), offer, prices, costs) for noise in (0 * noises[0], *noises)]
        centre, *lifts = self._workers().map(_lift, tasks, "draws")
        # Centring on the same rough integration takes its error out.
        low, high = np.quantile(lifts, [tail, 1 - tail], method="nearest") - centre
        return lift + min(float(low), 0), lift + max(float(high), 0)


def _lift(market: Market, offer: tuple[Array, float], prices: Array, costs: Array) -> float:
    baseline = market.separate_profit(prices, costs)
    return market.profit(offer[0], offer[1], costs) / baseline - 1 if baseline > 0 else np.inf


def _discount(prices: Array, bundle_price: Any) -> float:
    if bundle_price is None:
        return 0.0
    return max(float(prices.sum()) - check_number("bundle_price", bundle_price, infinite=True), 0.0)
