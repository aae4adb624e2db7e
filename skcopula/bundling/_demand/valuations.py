"""The fitted joint distribution of valuations."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..._numerics.inference import correlation_table, stack_summaries, summary_table
from ..._reading.covariates import feature_names
from ..._runtime import Array, fit_of, stored
from .._data.tables import Catalogue
from .._pricing.profit import Market
from .curves import Demand
from .diagnostics import BundleDiagnostics, describe_extrapolation, describe_unidentified
from .monotone import ShapePosterior
from .sales import ObservedProfit


@stored(
    "catalogue demands covariance rates identified seen=price_range flaws=diagnostics "
    "correlation std_error shapes sales"
)
@dataclass(frozen=True, eq=False)
class Valuations:
    """The demand curves and the Gaussian copula of k items, with their errors and diagnostics."""

    catalogue: Catalogue
    demands: list[Demand]
    covariance: Array  # of all curves' ``theta``, stacked
    rates: list[Array]  # for each item, the table of ``rates_by_price``
    identified: list[bool]  # for each item
    price_range: Array  # (k, 2) the lowest and highest price in the data
    diagnostics: BundleDiagnostics
    correlation: Array  # (k, k) of the latent normals
    std_error: Array  # (k, k) of the correlations
    # For each item. Both lists are empty for given valuations, and in files of formats 1 and 2.
    shapes: list[ShapePosterior | None] = field(default_factory=list)  # as in ``DemandFit``
    sales: list[Array] = field(default_factory=list)  # ``rates_by_price``, ungrouped

    def shape_of(self, j: int) -> ShapePosterior | None:
        """The posterior of an item's curve, unless its family was taken as known."""
        return self.shapes[j] if self.shapes else None

    def check_baseline(
        self, bundle: list[int], prices: Array, costs: Array, baseline: float
    ) -> tuple[float, list[str]]:
        """The observed profit, and a sentence if the model's ``baseline`` is far from it.

        A curve that is not identified has a sentence of its own.
        """
        profit = ObservedProfit.at([(self.sales or self.rates)[j] for j in bundle], prices, costs)
        texts = profit.describe(baseline, all(map(self.shape_of, bundle)))
        return profit.observed, texts if all(self.identified[j] for j in bundle) else []

    def market(self, covariates: Mapping[Any, Any] | None = None) -> Market:
        """The joint distribution of valuations at these values of the covariates."""
        row = self.catalogue.setting(covariates)
        return Market([demand.at(row) for demand in self.demands], np.array(self.correlation))

    def cuts(self, prices: Array, features: Array) -> Array:
        """The normal score above which each item is bought in each basket, of shape (n, k)."""
        offers = zip(self.demands, prices.T, strict=True)
        return np.column_stack([demand.cuts(price, features) for demand, price in offers])

    def diagnose(self, bundle: list[int], prices: Array, discount: float) -> tuple[list[str], ...]:
        """Three lists of sentences on an offer: identification, extrapolation, and the rest."""
        items = [self.catalogue.items[j] for j in bundle]
        return (
            describe_unidentified(items, [self.identified[j] for j in bundle]),
            describe_extrapolation(items, prices, discount, self.price_range[bundle]),
            self.diagnostics.describe(self.catalogue.items, bundle),
        )

    def summary(self) -> pd.DataFrame:
        """The margins' parameters and effects, with delta-method errors, and the correlations."""
        tables, offset, items = [], 0, self.catalogue.items
        for j, (item, demand) in enumerate(zip(items, self.demands, strict=True)):
            block, size = slice(offset, offset := offset + demand.theta.size), demand.theta.size
            if demand.family is None and (shape := self.shape_of(j)):
                tables.append(self._monotone_summary(j, shape))
                continue
            estimates = self._reported(demand, demand.theta)
            differences = [
                self._reported(demand, demand.theta + s) - estimates for s in 1e-7 * np.eye(size)
            ]
            jacobian = np.reshape(differences, (size, estimates.size)) / 1e-7
            errors = np.sqrt(
                np.einsum("ip,ij,jp->p", jacobian, self.covariance[block, block], jacobian)
            )
            errors += 0 if self.identified[j] else np.inf
            names = [f"{item}.{name}" for name in estimates.index]
            tables.append(summary_table(names, estimates, errors, ["real"] * estimates.size))
        pairs = np.triu_indices(len(items), 1)
        tables.append(correlation_table(items, self.correlation[pairs], self.std_error[pairs]))
        return stack_summaries(tables)

    def _monotone_summary(self, j: int, shape: ShapePosterior) -> pd.DataFrame:
        """The purchase rates at the prices seen, and the effects, with posterior errors."""
        prices, item = self.rates[j][:, 0], self.catalogue.items[j]
        estimates, *draws = (
            np.append(margin.sf(prices), self.catalogue.raw_effects(effects))
            for margin, effects in (shape.curve(), *shape.draws(256, np.random.default_rng(0)))
        )
        names = [f"{item}.demand({price:.6g})" for price in prices]
        names += [f"{item}.shift[{name}]" for name in feature_names(self.catalogue.covariates)]
        errors = np.std(draws, axis=0) + (0 if self.identified[j] else np.inf)
        kinds = ["probability"] * prices.size + ["real"] * (len(names) - prices.size)
        return summary_table(names, estimates, errors, kinds)

    def _reported(self, demand: Demand, theta: Array) -> pd.Series:
        margin, effects = demand.parts(theta)
        params = {name: value for name, value in margin.params_.items() if np.ndim(value) == 0}
        names = [f"shift[{name}]" for name in feature_names(self.catalogue.covariates)]
        shifts = zip(names, self.catalogue.raw_effects(effects), strict=True)
        return pd.Series(params | dict(shifts), dtype=float)


def valuations_of(model: Any) -> Valuations:
    """A fitted bundle model's valuations."""
    return fit_of(model, Valuations, "a fitted BundleValuationCopula")
