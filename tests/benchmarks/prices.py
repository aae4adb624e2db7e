"""Bundle prices: the baseline against the till, the coverage of lift, and the profit lost."""

import sys
import warnings
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from harness import main, report
from joblib import Parallel, delayed

from skcopula import BundleValuationCopula
from skcopula.datasets import load_tafeng_bundle

sys.path.append(str(Path(__file__).parents[1]))
from simulated_shoppers import COSTS, PRICES, SHAPES, Shoppers

warnings.simplefilter("ignore", UserWarning)
PRICE_LEVELS = {
    "50, 75, 100": (50, 75, 100),
    "90, 100, 110": (90, 100, 110),
    "40 to 130 by 10": range(40, 131, 10),
}


def against_the_till():
    prices, purchases = load_tafeng_bundle()
    for pair in map(list, combinations(range(3), 2)):
        X, y = prices.iloc[:, pair], purchases.iloc[:, pair]
        usual, errors = X.mode().iloc[0], {}
        for margins in ("auto", "uniform"):
            model = BundleValuationCopula(margins=margins).fit(X, y)
            best = model.optimize_bundle(usual, 0.6 * usual)
            errors[margins] = 100 * abs(best.baseline_profit / best.observed_profit - 1)
        name = f"Ta-Feng's items {pair} at their usual prices: error of the baseline"
        report(
            name, errors["auto"], at_most=10, unit="%", detail=f"uniform {errors['uniform']:.0f}"
        )


def one_market(shape, levels, seed):
    warnings.simplefilter("ignore", UserWarning)
    rng = np.random.default_rng([SHAPES.index(shape), seed])
    shoppers = Shoppers(shape, rng.uniform(-0.6, 0.6), rng)
    X, y = shoppers.baskets(rng.choice([2000, 10_000, 50_000]), PRICE_LEVELS[levels], rng)
    rows = []
    for margins in ("auto", "uniform"):
        model = BundleValuationCopula(margins=margins).fit(X, y)
        best = model.optimize_bundle(PRICES, COSTS)
        (low, high), lift = best.lift_interval, shoppers.lift(best.bundle_price)
        lost = shoppers.profit_lost(best.bundle_price)
        undecided = best.price_test is not None
        rows.append([shape, levels, margins, low <= lift <= high, high - low, lost, undecided])
    return rows


def coverage(seeds=range(1000, 1040)):
    tasks = [(shape, levels, seed) for shape in SHAPES for levels in PRICE_LEVELS for seed in seeds]
    rows = Parallel(2)(delayed(one_market)(*task) for task in tasks)
    columns = ["shape", "levels", "margins", "covered", "width", "lost", "undecided"]
    table = pd.DataFrame([row for pair in rows for row in pair], columns=columns)
    for key in ("shape", "levels"):
        for name, group in table.groupby(key):
            auto, uniform = (group[group.margins == margins] for margins in ("auto", "uniform"))
            detail = (
                f"median width {auto.width.median():.1%}, profit lost {auto.lost.mean():.2%}, "
                f"undecided {auto.undecided.mean():.0%}; uniform margins cover "
                f"{uniform.covered.mean():.0%}, and lose {uniform.lost.mean():.2%}"
            )
            covered = 100 * auto.covered.mean()
            report(f"Coverage of lift, {name}", covered, at_least=90, unit="%", detail=detail)


if __name__ == "__main__":
    main([against_the_till, coverage])
