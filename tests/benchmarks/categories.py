"""Tables as they were loaded: accuracy and time beside forests, and cost at a million rows."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from harness import main, report, seconds, seconds_and_gigabytes
from sklearn.model_selection import StratifiedKFold, cross_val_score
from tables import SIXTY

from skcopula import CopulaClassifier, CopulaImputer, GaussianCopulaDensity
from skcopula.datasets import load_penguins

sys.path.append(str(Path(__file__).parents[1]))
import mixed
import ordinary

# The errors of a separate implementation, by plain EM on trees that are split at half their mass.
FIVE = {
    "palmerpenguins/penguins": (0.589, 0.132),
    "modeldata/credit_data": (0.808, 0.221),
    "AER/CPS1988": (0.850, 0.281),
    "ggplot2/diamonds": (0.306, 0.596),
    "ISLR/Wage": (0.691, 0.324),
}
warnings.simplefilter("ignore", UserWarning)


def impute(holed):
    return CopulaImputer().fit(holed).impute(holed)


def five_tables():
    for name, targets in FIVE.items():
        X = mixed.complete(name)
        holed, fills = mixed.hide(X), (impute, mixed.fill_by_forests)
        ours, forests = (mixed.errors(X, holed, fill(holed)) for fill in fills)
        for kind, own, peer, most in zip(
            ("RMSE", "error rate"), ours, forests, targets, strict=True
        ):
            report(f"{name}: {kind}", own, at_most=1.02 * most, detail=f"forests {peer:.3f}")
        own, peer = (seconds(lambda fill=fill, holed=holed: fill(holed), 2) for fill in fills)
        detail = f"{own:.2f} s against {peer:.2f} s"
        report(f"{name}: time over the forests'", own / peer, at_most=1, unit="x", detail=detail)


def species():
    X, folds = load_penguins(), StratifiedKFold(5, shuffle=True, random_state=0)
    scores = cross_val_score(CopulaClassifier(), X.drop(columns="species"), X.species, cv=folds)
    report("Penguin species: accuracy", scores.mean(), at_least=0.97)


def goes_through(X):
    """The holdout gain over independence. It raises if a table does not come back as it was."""
    train, test = ordinary.split(X)
    model = GaussianCopulaDensity().fit(train)
    score, imputer = model.score(test), CopulaImputer(strategy="median").fit(X)
    holed = X.mask(X.isna() | mixed.hide(X).isna()) if X.notna().all(axis=None) else X
    filled = imputer.impute(holed)
    assert np.isfinite(score)
    assert model.sample(100).dtypes.equals(X.dtypes)
    assert filled.dtypes.equals(holed.dtypes)
    assert filled.drop(columns=imputer.identifiers_).notna().all(axis=None)
    return score - GaussianCopulaDensity(method="independence").fit(train).score(test)


def as_loaded():
    """All rows and columns. The 40 were drawn after the defaults had been chosen."""
    forty = ordinary.drawn_at_random(40, 1414, SIXTY + list(FIVE))
    for title, names in ("60 tables", SIXTY), ("40 new tables", forty):
        gains = pd.Series({name: goes_through(mixed.as_loaded(name)) for name in names})
        detail = f"{gains.idxmin()}; median {gains.median():.2f}"
        report(f"{title}: least holdout gain", gains.min(), at_least=-0.1, detail=detail)


def simulate(n_rows, sizes):
    """Ten numbers, and categories that are multinomial logits of three factors behind them."""
    rng = np.random.default_rng(0)
    factors = rng.standard_normal((n_rows, 3))
    X = pd.DataFrame(factors @ rng.standard_normal((3, 10)) + rng.standard_normal((n_rows, 10)))
    X = X.add_prefix("x").assign(x0=np.exp(X[0] / 2).round(2), x1=rng.poisson(np.exp(X[1] / 3)))
    for j, size in enumerate(sizes):
        slopes, parts = rng.standard_normal((3, min(size, 100))), np.array_split(factors, 50)
        odds = (part @ slopes for part in parts)
        codes = np.concatenate([(own + rng.gumbel(size=own.shape)).argmax(axis=1) for own in odds])
        codes += 100 * rng.integers(max(size // 100, 1), size=n_rows)
        X[f"c{j}"] = pd.Series([f"level {code}" for code in range(size)]).take(codes).array
    return X


def fit_cost(X):
    GaussianCopulaDensity().fit(load_penguins())  # compiles
    return seconds_and_gigabytes(lambda: GaussianCopulaDensity().fit(X))


def a_million_rows():
    X = simulate(1_000_000, [30] * 5)
    (whole, memory), (quarter, _) = fit_cost(X), fit_cost(X[:250_000])
    report("Fit 1,000,000 x (10 numbers + 5 x 30 levels)", whole, at_most=60, unit="s")
    report("The same: memory beyond the input", memory, at_most=2, unit="GB")
    report(
        "The same: time over that of a quarter of the rows", whole / quarter, at_most=4, unit="x"
    )


def many_levels():
    many, few = (fit_cost(simulate(1_000_000, [size]))[0] for size in (100_000, 100))
    detail = f"{many:.1f} s against {few:.1f} s"
    report("Fit with 100,000 levels, over 100", many / few, at_most=1, unit="x", detail=detail)


if __name__ == "__main__":
    main([five_tables, species, as_loaded, a_million_rows, many_levels])
