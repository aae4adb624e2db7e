"""Ranking the bundles of a catalogue."""

from itertools import combinations
from math import comb
from typing import Any

import numpy as np
import pandas as pd

from .._latent.estimation.nearest_correlation import nearest_correlation
from .._latent.estimation.pairwise import fit_boxes
from .._numerics.optimize import Stopping
from .._numerics.tally import tally
from .._reading.arguments import check_count, check_option
from .._runtime import Array, Workers, chunks, warn
from ..exceptions import DataWarning
from ._data.tables import per_item
from ._demand.curves import Valuation
from ._demand.dependence import purchase_boxes
from ._demand.estimation import MAX_ITEMS, fit_demands
from ._pricing.profit import Bundles
from ._pricing.search import COARSE_EFFORT, best_discounts
from ._pricing.switching import normal_cuts

_MAX_BUNDLES = 50_000
_EFFORT = 0.25  # of integration, relative to that for a single bundle


def rank_bundles(
    prices: Any,
    purchases: Any,
    costs: Any,
    size: int = 2,
    *,
    item_prices: Any = None,
    margins: Any = "uniform",
    covariates: Any = None,
    sample_weight: Any = None,
    by: str = "lift",
    n_jobs: int | None = None,
    verbose: int = 0,
) -> pd.DataFrame:
    """Price every bundle of a catalogue, fitting each demand curve and each pair once.

    Parameters
    ----------
    prices, purchases : array-like or frame
        As X and y of :meth:`~skcopula.BundleValuationCopula.fit`, for any number of items.
    costs : sequence or mapping by item
        The items' costs.
    size : int, default=2
        The number of items in a bundle. At most 50,000 bundles are ranked.
    item_prices : sequence or mapping by item, optional
        The prices at which the items sell singly. By default, the one that most baskets faced.
    margins, covariates
        As in :class:`~skcopula.BundleValuationCopula`.
    sample_weight : array-like of shape (n_samples,), optional
        Frequency weights.
    by : {"lift", "gain"}, default="lift"
        Rank by the relative or by the absolute rise in profit.
    n_jobs : int, optional
        The number of workers, as in joblib.
    verbose : int, default=0
        If positive, show progress bars.

    Returns
    -------
    DataFrame
        ``items`` (a tuple), their mean ``correlation``, ``bundle_price``, ``discount``, ``profit``,
        ``baseline_profit``, ``observed_profit``, ``gain``, ``lift``, ``extrapolated``,
        ``identified``, and ``doubts`` as in :class:`BundlePrice`. The best comes first. Last come
        bundles with an unidentified demand curve, with items that were never bought together, or
        with no baseline profit.
    """
    check_option("by", by, ("lift", "gain"))
    n_items, size = np.shape(prices)[1] - np.size(covariates or []), check_count("size", size, 2)
    if size > n_items:
        raise ValueError(
            f"A bundle of {size} needs as many items, but prices has {n_items}. Add items"
            + (", or lower size." if n_items > 1 else ".")
        )
    if size > MAX_ITEMS or comb(n_items, size) > _MAX_BUNDLES:
        raise ValueError(
            f"{n_items} items make {comb(n_items, size):,} bundles of {size}. The limits are "
            f"{_MAX_BUNDLES:,} bundles, of up to {MAX_ITEMS} items. Change size, or the items."
        )
    workers = Workers(n_jobs, verbose)
    fit, baskets, _ = fit_demands(
        prices, purchases, sample_weight, margins, covariates, workers, Stopping(), np.inf
    )
    items, (faced, cuts, bought, weights) = fit.catalogue.items, baskets
    costs = per_item("costs", costs, items, others_allowed=True)
    if item_prices is None:
        item_prices = [_modal_price(column, weights) for column in faced.T]
    single_prices = per_item("item_prices", item_prices, items, others_allowed=True)

    columns = [_distinct_boxes(cuts[:, j], bought[:, j]) for j in range(n_items)]
    pairs = list(combinations(range(n_items), 2))
    correlation = np.eye(n_items)
    rho = workers.map(_fit_pair, [(columns[i], columns[j], weights) for i, j in pairs], "pairs")
    correlation[tuple(np.transpose(pairs))] = correlation.T[tuple(np.transpose(pairs))] = rho

    valuations = fit.market().valuations
    bundles = np.array(list(combinations(range(n_items), size)))
    given = valuations, correlation, single_prices, costs
    tasks = [(bundles[part], *given) for part in chunks(len(bundles), 320 if size == 2 else 20)]
    mean_rho, discount, profit, baseline = np.vstack(workers.map(_price, tasks, "bundles")).T
    texts = [
        fit.diagnose(b.tolist(), single_prices[b], d)
        for b, d in zip(bundles, discount, strict=True)
    ]
    observed, misfits = zip(
        *(
            fit.check_baseline(b.tolist(), single_prices[b], costs[b], each)
            for b, each in zip(bundles, baseline, strict=True)
        ),
        strict=True,
    )
    table = pd.DataFrame(
        {
            "items": [tuple(items[j] for j in bundle) for bundle in bundles],
            "correlation": mean_rho,
            "bundle_price": single_prices[bundles].sum(axis=1) - discount,
            "discount": discount,
            "profit": profit,
            "baseline_profit": baseline,
            "observed_profit": observed,
            "gain": profit - baseline,
            "lift": np.divide(profit - baseline, baseline, out=0 * profit, where=baseline > 0),
            "extrapolated": [bool(extrapolation) for _, extrapolation, _ in texts],
            "identified": [not unidentified for unidentified, _, _ in texts],
            "doubts": [
                (*unidentified, *extrapolation, *others, *misfit)
                for (unidentified, extrapolation, others), misfit in zip(
                    texts, misfits, strict=True
                )
            ],
        }
    )
    never_together = np.array(
        [bool(fit.diagnostics.pairs_never_together(bundle)) for bundle in bundles]
    )
    order = np.lexsort((-table[by], ~table["identified"] | never_together | (baseline <= 0)))
    for text in misfits[order[0]]:  # among many bundles, some would differ by chance
        warn(f"The first bundle, {table['items'][order[0]]}: {text}", DataWarning)
    return table.iloc[order].reset_index(drop=True)


def _modal_price(prices: Array, weights: Array) -> float:
    """The price that most baskets faced, and of several such, the one nearest to the mean."""
    levels, totals, _ = tally(prices, weights)
    if not totals.any():
        return np.nan
    modes = levels[totals == totals.max()]
    return float(modes[np.abs(modes - np.average(levels, weights=totals)).argmin()])


def _distinct_boxes(cuts: Array, bought: Array) -> tuple[Array, Array, Array]:
    """An item's distinct bounds, and each basket's code for them."""
    codes, distinct = pd.factorize(cuts + 1j * np.nan_to_num(bought, nan=-1))
    return *purchase_boxes(distinct.real, distinct.imag), codes


def _fit_pair(first: tuple[Array, ...], second: tuple[Array, ...], weights: Array) -> float:
    """The tetrachoric correlation, from a cross-tabulation of two results of _distinct_boxes."""
    codes, n_cells = first[2] * second[0].size + second[2], first[0].size * second[0].size
    codes, cells = pd.factorize(codes) if n_cells > codes.size else (codes, np.arange(n_cells))
    totals = np.bincount(codes, weights, cells.size)
    i, j = np.divmod(cells[totals > 0], second[0].size)
    lower, upper = (np.column_stack([first[side][i], second[side][j]]) for side in (0, 1))
    return fit_boxes(lower, upper, totals[totals > 0])[0]


def _price(
    items: Array, valuations: list[Valuation], correlation: Array, prices: Array, costs: Array
) -> Array:
    """For each row of ``items``: the mean correlation, best discount, profit and baseline."""
    size, cuts = items.shape[1], normal_cuts(valuations, prices)
    # Correlations that were fitted a pair at a time need not form a valid matrix.
    matrices = np.array([nearest_correlation(correlation[np.ix_(j, j)], floor=1e-6) for j in items])
    bundles = Bundles(valuations, _EFFORT, items, prices[items], cuts[items], matrices)
    discounts = best_discounts(bundles, costs, _EFFORT / 16 if size == 2 else COARSE_EFFORT)
    profits = bundles.profits(discounts, costs), bundles.separate_profits(costs)
    return np.column_stack(
        [matrices[:, *np.triu_indices(size, 1)].mean(axis=1), discounts, *profits]
    )
