"""Fitting the joint distribution of valuations to prices and purchases."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._joint.fit_codings import margin_per_column
from .._joint.given import read_params
from .._latent.boxes.integration import Integrator
from .._latent.boxes.probability import log_probability
from .._margins.access import is_discrete, is_estimated
from .._numerics.inference import explain_infinite_errors, summary_table
from .._numerics.tally import distinct_rows
from .._reading.arguments import check_option, check_weights, mean_score
from .._reading.covariates import Covariate, find_redundant, standardise
from .._reading.frames import record_features
from .._reading.labels import check_row_order, find_labels
from .._reading.records import Records
from .._runtime.fits import stored
from .._runtime.messages import show, warn
from .._runtime.parallel import Workers, chunks
from .._runtime.typing import Array, RandomStateLike
from ..exceptions import IdentificationWarning
from ._demand import Demand, Offers, fit_demand
from ._dependence import fit_correlation, purchase_boxes
from ._doubts import Flaws
from ._tables import read_prices, read_purchases
from ._trust import check_baskets, check_demand, joint_covariance, never_together, rates_by_price

MOST_ITEMS = 12


@stored(
    "_active _covariance known=_covariates _demands _from_frame _identified _labels _means "
    "_rates _scales _seen _std_error _flaws "
)
class ValuationModel(BaseEstimator):
    """Demand curves and their correlations: everything but the bundle itself."""

    def __init__(
        self,
        *,
        margins: Any = "uniform",
        copula: str = "gaussian",
        covariates: Any = None,
        n_jobs: int | None = None,
        random_state: RandomStateLike = None,
        verbose: int = 0,
    ):
        self.margins = margins
        self.copula = copula
        self.covariates = covariates
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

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
        self.__dict__.pop("correlation_", None)
        check_option("copula", self.copula, ("gaussian", "independence"))
        cuts, bought, weights = self._fit_margins(X, y, sample_weight, MOST_ITEMS)
        size = len(self.items_)
        correlation, self._std_error, converged = np.eye(size), np.zeros((size, size)), True
        if self.copula == "gaussian":
            correlation, self._std_error, converged = fit_correlation(
                *purchase_boxes(cuts, bought), weights, self._integrator()
            )
            for i, j in self._flaws.pairs_apart(range(size))[:1]:
                warn(
                    f"{show(self.items_[i])} and {show(self.items_[j])} were never bought "
                    "together, so their correlation is a guess. Add baskets, or leave one out.",
                    IdentificationWarning,
                )
        self._flaws.converged = bool(converged)
        if not converged:
            warn(
                "The correlations stopped short of a maximum of the likelihood. Drop items that "
                "repeat each other.",
                ConvergenceWarning,
            )
        self.correlation_ = correlation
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
        check_option("copula", model.copula, ("gaussian", "independence"))
        codings, model._from_frame, matrix = read_params(margins, correlation, "auto")
        columns, fitted = [own.column for own in codings], [own.margin for own in codings]
        if model.covariates is not None or any(is_discrete(margin) for margin in fitted):
            raise ValueError("from_params takes continuous margins, and no covariates. Fit those.")
        size = _check_size(len(columns), MOST_ITEMS)
        model.items_ = model._labels = [column.label for column in columns]
        record_features(model, model.items_)
        model._covariates, model._means, model._scales = [], np.zeros(0), np.ones(0)
        model._active = np.zeros(0, dtype=bool)
        model._set_demands([Demand(None, np.zeros(0), 0, margin) for margin in fitted])
        model._covariance, model._std_error = np.zeros((0, 0)), np.zeros((size, size))
        model._rates, model._identified = [np.zeros((0, 4))] * size, [True] * size
        model._seen, model._flaws = np.tile([-np.inf, np.inf], (size, 1)), Flaws()
        model.correlation_ = matrix if model.copula == "gaussian" else np.eye(size)
        return model

    def predict_proba(self, X: Any) -> Array:
        """Compute the chance that each item is bought on its own terms.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_items + n_covariates)
            Prices and covariates.

        Returns
        -------
        ndarray of shape (n_samples, n_items)
            0 for an item that is not on offer.
        """
        prices, covariates = self._read(X)
        scores = [
            d.at(covariates).score(np.nan_to_num(p))
            for d, p in zip(self._demands, prices.T, strict=True)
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
        prices, covariates = self._read(X)
        check_row_order(X, y=y)
        bought = read_purchases(y, self.items_, prices)
        first, inverse = distinct_rows(np.hstack([prices, bought, covariates]))
        scores = []
        for rows in (first[part] for part in chunks(first.size, 250_000)):
            boxes = purchase_boxes(self._cuts(prices[rows], covariates[rows]), bought[rows])
            scores.append(log_probability(np.array(self.correlation_), *boxes, self._integrator()))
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
            ``estimate``, ``std_error``, and 95% ``lower`` and ``upper``.
        """
        check_is_fitted(self)
        tables, done = [], 0
        for item, demand, identified in zip(
            self.items_, self._demands, self._identified, strict=True
        ):
            own = slice(done, done := done + demand.theta.size)
            here = self._reported(demand, demand.theta)
            steps = 1e-7 * np.eye(demand.theta.size)
            slopes = (
                np.reshape(
                    [self._reported(demand, demand.theta + s) - here for s in steps],
                    (len(steps), here.size),
                )
                / 1e-7
            )
            errors = np.sqrt(np.einsum("ip,ij,jp->p", slopes, self._covariance[own, own], slopes))
            names = [f"{item}.{name}" for name in here.index]
            tables.append(
                summary_table(
                    names, here, errors if identified else errors + np.inf, ["real"] * here.size
                )
            )
        pairs = np.triu_indices(len(self.items_), 1)
        names = [f"corr({self.items_[i]}, {self.items_[j]})" for i, j in zip(*pairs, strict=True)]
        tables.append(
            summary_table(
                names,
                self.correlation_[pairs],
                self._std_error[pairs],
                ["correlation"] * len(names),
            )
        )
        return explain_infinite_errors(
            pd.concat([table for table in tables if len(table)] or tables)
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.target_tags.required = tags.target_tags.multi_output = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "correlation_")

    def _fit_margins(
        self, X: Any, y: Any, sample_weight: Any, most_items: float
    ) -> tuple[Array, Array, Array]:
        """Fit the demand curves; return the distinct baskets' cuts, purchases and weights."""
        table = Records(X, self)
        keys = (
            []
            if self.covariates is None
            else [self.covariates]
            if np.ndim(self.covariates) == 0
            else self.covariates
        )
        self._covariates = [
            Covariate.describe(table, table.find(key, "covariates")) for key in keys
        ]
        taken = [covariate.position for covariate in self._covariates]
        self._labels, self._from_frame = table.labels, table.from_frame
        self.items_ = [label for j, label in enumerate(table.labels) if j not in taken]
        size = _check_size(len(self.items_), most_items)
        record_features(self, table.labels)
        prices, features = self._read_raw(table)
        check_row_order(X, y=y, sample_weight=sample_weight)
        weights = check_weights(sample_weight, table.n_rows)
        rows = np.hstack([prices, read_purchases(y, self.items_, prices), features])
        if not weights.all():
            rows, weights = rows[weights > 0], weights[weights > 0]
        first, inverse = distinct_rows(rows)
        (prices, bought, features), weights = (
            np.split(rows[first], [size, 2 * size], axis=1),
            np.bincount(inverse, weights),
        )
        self._flaws = Flaws([], never_together(bought), check_baskets(self.items_, prices, bought))

        self._means, self._scales = standardise(features, weights)
        gram = (features.T * (weights / weights.sum())) @ features
        self._active = ~find_redundant(gram, self._feature_names(), "demand", penalised=False)
        features = features[:, self._active]
        specs = margin_per_column(self.margins, self.items_)
        tasks = [
            (item, spec, prices[:, j], features, bought[:, j], weights)
            for j, (item, spec) in enumerate(zip(self.items_, specs, strict=True))
        ]
        demands, offers = zip(*self._workers().map(_fit_item, tasks, "items"), strict=True)
        self._set_demands(list(demands))
        self._assess(offers, prices, bought, features, weights)
        return self._cuts(prices, features), bought, weights

    def _assess(
        self,
        offers: tuple[Offers, ...],
        prices: Array,
        bought: Array,
        features: Array,
        weights: Array,
    ) -> None:
        """Record the curves' uncertainty, their fit, and the prices behind them."""
        self._covariance = joint_covariance(self._demands, prices, bought, features, weights)
        self._identified: list[bool] = []
        self._rates, seen, done = [], [], 0
        for item, demand, own in zip(self.items_, self._demands, offers, strict=True):
            block = slice(done, done := done + demand.theta.size)
            self._rates.append(rates_by_price(demand, own))
            covariance = self._covariance[block, block]
            identified, is_poor = check_demand(item, demand, own, covariance, self._rates[-1])
            self._flaws.poor_fits += [len(self._identified)] * is_poor
            self._identified.append(identified)
            # A curve that the user supplies is theirs to vouch for at any price.
            estimated = demand.family is not None or is_estimated(demand.given)
            seen.append([own.price.min(), own.price.max()] if estimated else [-np.inf, np.inf])
        self._seen = np.array(seen)

    def _set_demands(self, demands: list[Demand]) -> None:
        self._demands, self.margins_ = demands, [demand.parts()[0] for demand in demands]
        self.covariate_coef_ = np.array([self._effects(demand.parts()[1]) for demand in demands])

    def _effects(self, standardised: Array) -> Array:
        effects = np.zeros(self._active.size)
        effects[self._active] = standardised
        return effects / self._scales

    def _reported(self, demand: Demand, theta: Array) -> pd.Series:
        margin, effects = demand.parts(theta)
        params = {name: value for name, value in margin.params_.items() if np.ndim(value) == 0}
        return pd.Series(
            params
            | {
                f"shift[{name}]": e
                for name, e in zip(self._feature_names(), self._effects(effects), strict=True)
            },
            dtype=float,
        )

    def _feature_names(self) -> list[str]:
        return [name for covariate in self._covariates for name in covariate.features]

    def _workers(self) -> Workers:
        return Workers(self.n_jobs, self.verbose)

    def _integrator(self) -> Integrator:
        return Integrator(workers=self._workers())

    def _read_raw(self, table: Records) -> tuple[Array, Array]:
        """Prices and unscaled features."""
        table.align(self, self._labels)
        features = [
            covariate.encode(table, covariate.position or 0) for covariate in self._covariates
        ]
        prices = read_prices(table, [self._labels.index(item) for item in self.items_])
        return prices, np.hstack([np.empty((table.n_rows, 0)), *features])

    def _read(self, X: Any) -> tuple[Array, Array]:
        check_is_fitted(self)
        prices, features = self._read_raw(Records(X, self))
        return prices, ((features - self._means) / self._scales)[:, self._active]

    def _setting(self, covariates: Mapping[Any, Any] | None) -> Array:
        """One row of standardised features. Those that are not given are at their means."""
        check_is_fitted(self)
        setting, row, done = dict({} if covariates is None else covariates), self._means.copy(), 0
        names = [covariate.name for covariate in self._covariates]
        places = find_labels(names, list(setting), "covariates", "covariate")
        given = dict(zip(places, setting.values(), strict=True))
        for j, covariate in enumerate(self._covariates):
            own = slice(done, done := done + len(covariate.features))
            if j in given:
                row[own] = covariate.encode(Records(pd.DataFrame({names[j]: [given[j]]})), 0)[0]
        return ((row - self._means) / self._scales)[self._active]

    def _cuts(self, prices: Array, features: Array) -> Array:
        return np.column_stack(
            [d.cuts(p, features) for d, p in zip(self._demands, prices.T, strict=True)]
        )


def _fit_item(
    item: Any, spec: Any, price: Array, features: Array, bought: Array, weights: Array
) -> tuple[Demand, Offers]:
    offers = Offers.merged(price, features, bought, weights)
    try:
        return fit_demand(spec, offers), offers
    except ValueError as error:
        raise ValueError(f"Item {show(item)}: {error}") from None


def _check_size(n_items: int, most: float) -> int:
    if not 1 <= n_items <= most:
        raise ValueError(
            f"There are {n_items} items, and a bundle model takes 1 to {MOST_ITEMS}. To search a "
            "catalogue, use skcopula.bundling.rank_bundles."
        )
    return n_items
