"""Two-stage estimation by inference functions for margins (Joe and Xu 1996).

Each demand curve is fitted alone, and then the correlations with the curves held fixed.
"""

from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ..._joint.estimation.codings import margin_per_column
from ..._joint.given import read_params
from ..._latent.boxes.integration import Integrator
from ..._numerics.optimize import Convergence, Stopping
from ..._numerics.tally import distinct_rows
from ..._reading.arguments import read_weights
from ..._reading.covariates import (
    Covariate,
    encode_features,
    feature_names,
    find_redundant,
    standardise,
)
from ..._reading.records import Records
from ..._runtime import Array, Workers, show, warn
from ...exceptions import DataWarning, IdentificationWarning
from ...margins._access import is_discrete, is_estimated
from .._data.tables import Catalogue, read_prices, read_purchases
from .curves import Demand, DemandFit, ItemOffers, fit_demand, joint_covariance
from .dependence import fit_valuation_correlation, purchase_boxes
from .diagnostics import (
    BundleDiagnostics,
    check_baskets,
    check_demand,
    never_together,
    rates_by_price,
)
from .valuations import Valuations

MAX_ITEMS = 12


class DistinctBaskets(NamedTuple):
    """The n distinct baskets, for k items."""

    prices: Array  # (n, k), NaN where the item was not on offer
    cuts: Array  # (n, k) normal scores of the prices under the fitted curves
    bought: Array  # (n, k) 1, 0 or NaN
    weights: Array  # (n,) frequency weights


def fit_demands(
    X: Any,
    y: Any,
    sample_weight: Any,
    margins: Any,
    covariates: Any,
    workers: Workers,
    stopping: Stopping,
    max_items: float = MAX_ITEMS,
) -> tuple[Valuations, DistinctBaskets, Convergence]:
    """Fit each item's demand curve. The valuations are as yet independent."""
    table = Records(X)
    keys = [] if covariates is None else [covariates] if np.ndim(covariates) == 0 else covariates
    columns = [Covariate.describe(table, table.find(key, "covariates")) for key in keys]
    places = [
        j for j in range(len(table.labels)) if j not in [column.position for column in columns]
    ]
    items, size = [table.labels[j] for j in places], _check_size(len(places), max_items)
    features, prices = encode_features(columns, table), read_prices(table, places)
    weights = read_weights(X, sample_weight, table.n_rows, y)
    rows = np.hstack([prices, read_purchases(y, items, prices), features])
    if not weights.all():
        rows, weights = rows[weights > 0], weights[weights > 0]
    first, inverse = distinct_rows(rows)
    prices, bought, features = np.split(rows[first], [size, 2 * size], axis=1)
    weights = np.bincount(inverse, weights)
    if np.isin(prices, (0, 1)).all() and (prices == 0).any() and not (bought == 0).any():
        warn(
            "Every price is 0 or 1, and every item was always bought, so the prices and the "
            "purchases look swapped. Pass the prices first.",
            DataWarning,
        )
    diagnostics = BundleDiagnostics(
        [], never_together(bought), check_baskets(items, prices, bought)
    )

    means, scales = standardise(features, weights)
    gram = (features.T * (weights / weights.sum())) @ features
    active = ~find_redundant(gram, feature_names(columns), "demand", penalised=False)
    catalogue = Catalogue(table.labels, items, columns, table.from_frame, means, scales, active)
    features, specs = features[:, active], margin_per_column(margins, items)
    tasks = [
        (items[j], specs[j], prices[:, j], features, bought[:, j], weights, stopping)
        for j in range(size)
    ]
    curves, offers = zip(*workers.map(_fit_item, tasks, "items"), strict=True)
    demands, runs, shapes = map(list, zip(*curves, strict=True))

    covariance = joint_covariance(demands, prices, bought, features, weights)
    fit = replace(
        _as_given(catalogue, demands, np.eye(size)),
        covariance=covariance,
        diagnostics=diagnostics,
        shapes=shapes,
        sales=[rates_by_price(*item, grouped=False) for item in zip(demands, offers, strict=True)],
    )
    offset = 0
    for j, (demand, item_offers) in enumerate(zip(demands, offers, strict=True)):
        block = slice(offset, offset := offset + demand.theta.size)
        fit.rates[j] = rates = rates_by_price(demand, item_offers)
        fit.identified[j], is_poor = check_demand(
            items[j], demand, item_offers, covariance[block, block], rates
        )
        diagnostics.poor_fits += [j] * is_poor
        # A fully specified margin rests on no data, so it is never extrapolated.
        if demand.family is not None or is_estimated(demand.given):
            fit.price_range[j] = item_offers.price.min(), item_offers.price.max()
    baskets = DistinctBaskets(prices, fit.cuts(prices, features), bought, weights)
    return fit, baskets, reduce(Convergence.followed_by, runs)


def fit_dependence(
    fit: Valuations,
    baskets: DistinctBaskets,
    workers: Workers,
    stopping: Stopping,
    max_samples: float | None,
) -> tuple[Valuations, Convergence]:
    """Fit the correlations by the likelihood of whole baskets."""
    boxes, items = purchase_boxes(baskets.cuts, baskets.bought), fit.catalogue.items
    matrix, errors, convergence = fit_valuation_correlation(
        *boxes, baskets.weights, Integrator(workers=workers), stopping, max_samples
    )
    for i, j in fit.diagnostics.pairs_never_together(range(len(items)))[:1]:
        warn(
            f"{show(items[i])} and {show(items[j])} were never bought together, so their "
            "correlation is a guess. Add baskets, or leave one out.",
            IdentificationWarning,
        )
    remedy = "Raise max_iter or max_samples, or drop items that repeat each other."
    convergence.reported("The fit of the correlations", remedy)
    diagnostics = replace(fit.diagnostics, converged=convergence.converged)
    return replace(fit, correlation=matrix, std_error=errors, diagnostics=diagnostics), convergence


def given_valuations(margins: Any, correlation: Any, covariates: Any) -> Valuations:
    """Valuations with known margins and correlations."""
    codings, named, matrix = read_params(margins, correlation, "auto")
    if covariates is not None or any(is_discrete(coding.margin) for coding in codings):
        raise ValueError("from_params takes continuous margins, and no covariates. Fit those.")
    _check_size(len(codings), MAX_ITEMS)
    items, empty = [coding.column.label for coding in codings], np.zeros(0)
    catalogue = Catalogue(items, items, [], named, empty, empty, empty.astype(bool))
    return _as_given(
        catalogue, [Demand(None, empty, 0, coding.margin) for coding in codings], matrix
    )


def _as_given(catalogue: Catalogue, demands: list[Demand], matrix: Array) -> Valuations:
    """Valuations with no sampling error, which pass every diagnostic."""
    size = len(demands)
    return Valuations(
        catalogue,
        demands,
        covariance=np.zeros((0, 0)),
        rates=[np.zeros((0, 4))] * size,
        identified=[True] * size,
        price_range=np.tile([-np.inf, np.inf], (size, 1)),
        diagnostics=BundleDiagnostics(),
        correlation=matrix,
        std_error=np.zeros((size, size)),
    )


def _fit_item(
    item: Any,
    spec: Any,
    price: Array,
    features: Array,
    bought: Array,
    weights: Array,
    stopping: Stopping,
) -> tuple[DemandFit, ItemOffers]:
    offers = ItemOffers.merged(price, features, bought, weights)
    try:
        curve = fit_demand(spec, offers, stopping)
    except ValueError as error:
        raise ValueError(f"Item {show(item)}: {error}") from None
    remedy = "Raise max_iter, or use fewer covariates or another margin. See plot_demand."
    curve.convergence.reported(f"The demand curve of {show(item)}", remedy)
    return curve, offers


def _check_size(n_items: int, max_items: float) -> int:
    if not 1 <= n_items <= max_items:
        raise ValueError(
            f"There are {n_items} items, and a bundle model takes 1 to {MAX_ITEMS}. To search a "
            "catalogue, use skcopula.bundling.rank_bundles."
        )
    return n_items
