"""The bundle model beside the paper's corner sum."""

import warnings
from itertools import product

import numpy as np
from harness import main, report, seconds
from scipy import stats

from skcopula import BundleValuationCopula
from skcopula.bundling import rank_bundles
from skcopula.datasets import load_tafeng_bundle, make_baskets

warnings.simplefilter("ignore", UserWarning)


def corner_sum(cuts, bought, correlation):
    """Equation 7 of the paper, for one basket. Corners at minus infinity are skipped."""
    total = 0.0
    for lowered in product(*[(False, True) if each else (False,) for each in bought]):
        corner = np.where(bought & ~np.array(lowered), 8.0, cuts)
        total += (-1) ** sum(lowered) * stats.multivariate_normal.cdf(corner, cov=correlation)
    return total


def fit_tafeng():
    prices, purchases = load_tafeng_bundle()
    model = BundleValuationCopula()
    ours = seconds(lambda: model.fit(prices, purchases))
    rows = list(
        zip(
            stats.norm.isf(model.predict_proba(prices[:300])),
            purchases[:300].to_numpy(bool),
            strict=True,
        )
    )
    one_pass = (
        seconds(lambda: [corner_sum(*row, model.correlation_) for row in rows], 1)
        * len(prices)
        / 300
    )
    report("Fit Ta-Feng's 119,578 baskets", ours, at_most=1, unit="s")
    report(
        "The same, against one evaluation of the corner sum",
        one_pass / ours,
        at_least=100,
        unit="x",
        detail=f"{one_pass:.0f} s, projected from 300 rows",
    )


def fit_a_million():
    for name, levels in (
        ("3 prices each", (50, 75, 100)),
        ("all prices distinct", np.linspace(50, 100, 100_000)),
    ):
        prices, purchases = make_baskets(
            1_000_000, 5, correlation=0.3, price_levels=levels, random_state=0
        )
        model = BundleValuationCopula(n_jobs=2).fit(prices[:1000], purchases[:1000])
        report(
            f"Fit 1,000,000 baskets of five items, {name}",
            seconds(lambda m=model, p=prices, b=purchases: m.fit(p, b), 1),
            at_most=10,
            unit="s",
        )


def rank():
    prices, purchases = make_baskets(100_000, 50, correlation=0.1, random_state=0)
    rank_bundles(prices.iloc[:500, :2], purchases.iloc[:500, :2], 40)
    report(
        "Rank all pairs of 50 items, 100,000 baskets",
        seconds(lambda: rank_bundles(prices, purchases, 40, item_prices=100, n_jobs=2), 1),
        at_most=5,
        unit="s",
    )


if __name__ == "__main__":
    main([fit_tafeng, fit_a_million, rank])
