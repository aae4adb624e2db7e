"""The mixture beside forests, boosting and StepMix, and its cost on long and on wide tables."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from categories import simulate
from harness import FOLDER, main, report, seconds, seconds_and_gigabytes
from scipy import sparse
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.model_selection import StratifiedKFold, cross_val_score
from tables import SIXTY

from skcopula import CopulaImputer, GaussianCopulaDensity, GaussianCopulaMixture
from skcopula.datasets import load_penguins

sys.path.append(str(Path(__file__).parents[1]))
import mixed
import ordinary

# The errors, and the samples' AUC, of a separate implementation that averages four mixtures of 8.
FIVE = {
    "palmerpenguins/penguins": (0.540, 0.132),
    "modeldata/credit_data": (0.772, 0.217),
    "AER/CPS1988": (0.837, 0.270),
    "ggplot2/diamonds": (0.267, 0.590),
    "ISLR/Wage": (0.683, 0.327),
}
AUC = {"modeldata/credit_data": 0.689, "AER/CPS1988": 0.634, "ggplot2/diamonds": 0.952}
warnings.simplefilter("ignore", UserWarning)


def impute(incomplete):
    return CopulaImputer("mixture", n_jobs=2).fit(incomplete).impute(incomplete)


def five_tables():
    times = []
    for name, targets in FIVE.items():
        X = mixed.complete(name)
        incomplete, fills = mixed.hide(X), (impute, mixed.fill_by_forests)
        ours, forests = (mixed.errors(X, incomplete, fill(incomplete)) for fill in fills)
        for kind, figure, peer, most in zip(
            ("RMSE", "error rate"), ours, forests, targets, strict=True
        ):
            report(f"{name}: {kind}", figure, at_most=1.01 * most, detail=f"forests {peer:.3f}")
        figure, peer = (
            seconds(lambda fill=fill, incomplete=incomplete: fill(incomplete), 1) for fill in fills
        )
        detail = f"{figure:.2f} s against {peer:.2f} s"
        report(f"{name}: time over the forests'", figure / peer, at_most=2, unit="x", detail=detail)
        times.append((figure, peer))
    figure, peer = np.sum(times, axis=0)
    report("All five: time over the forests'", figure / peer, at_most=2, unit="x")


def usable(name):
    """Complete rows, without labels of over 32 levels, which a forest per column cannot afford."""
    X = mixed.complete(name)
    return X.loc[
        :, [column.dtype.kind in "iufb" or column.nunique() <= 32 for _, column in X.items()]
    ]


def compare(X):
    incomplete, numbers = mixed.hide(X), X.select_dtypes("number").columns
    imputer = CopulaImputer("mixture", n_jobs=2).fit(incomplete)
    fills = {
        "mixture": imputer.impute(incomplete),
        "one copula": CopulaImputer().fit(incomplete).impute(incomplete),
        "forests": mixed.fill_by_forests(incomplete),
        "boosting": mixed.fill_by_boosting(incomplete),
    }
    errors = {name: mixed.errors(X, incomplete, filled) for name, filled in fills.items()}
    lower, upper = (
        end[:, X.columns.get_indexer(numbers)].astype(float)
        for end in imputer.predict_interval(incomplete, 0.9)
    )
    inside = ((lower <= X[numbers]) & (X[numbers] <= upper)).to_numpy()[incomplete[numbers].isna()]
    return (
        {name: pair[0] for name, pair in errors.items()}
        | {f"{name}, labels": pair[1] for name, pair in errors.items()}
        | {"coverage": inside.mean(), "rows": len(X)}
    )


def fifteen_tables(seed=1515):
    """They were drawn after the defaults had been chosen."""
    tables = {name: usable(name) for name in ordinary.drawn_at_random(25, seed, SIXTY + list(FIVE))}
    names = [name for name, X in tables.items() if len(X) >= 100 and X.shape[1] >= 3][:15]
    results = pd.DataFrame({name: compare(tables[name]) for name in names}).T
    print(
        results.round(3).to_string(), results.mean().round(3).to_string(), sep="\n", file=sys.stderr
    )
    for peer in ("forests", "boosting", "one copula"):
        ratio = results.mixture.mean() / results[peer].mean()
        report(f"15 tables: mean RMSE over that of {peer}", ratio, at_most=1)
    ratios = results.mixture / results.forests
    report(
        "15 tables: worst RMSE over the forests'", ratios.max(), at_most=1.1, detail=ratios.idxmax()
    )
    detail = f"mean {results.coverage.mean():.3f}"
    report("15 tables: least 90% coverage", results.coverage.min(), at_least=0.85, detail=detail)


def told_apart(real, sampled):
    """The AUC with which boosting tells sampled rows from real ones."""
    rows = pd.concat([real, sampled], ignore_index=True)
    rows = rows.astype(dict.fromkeys(rows.select_dtypes(exclude="number"), "category"))
    classifier = HistGradientBoostingClassifier(max_iter=60, random_state=0)
    folds = StratifiedKFold(3, shuffle=True, random_state=0)
    is_sampled = np.arange(len(rows)) >= len(real)
    return cross_val_score(classifier, rows, is_sampled, cv=folds, scoring="roc_auc").mean()


def samples():
    """The mean of five splits."""
    for name, most in AUC.items():
        table, aucs = mixed.as_loaded(name).dropna(), []
        for seed in range(5):
            X = table.sample(min(len(table), 4400), random_state=seed)
            train, real = X[::2], X[1::2]
            models = GaussianCopulaMixture(n_jobs=2), GaussianCopulaDensity()
            drawn = (model.fit(train).sample(len(real), random_state=seed) for model in models)
            aucs.append([told_apart(real, rows) for rows in drawn])
        mixture, one_copula = np.mean(aucs, axis=0)
        report(
            f"{name}: AUC of samples", mixture, at_most=most, detail=f"one copula {one_copula:.3f}"
        )


def baskets(n_rows, n_items, n_kinds, seed=0):
    """Sparse purchases of about 20 items, by kinds of shopper who each favour a few."""
    rng = np.random.default_rng(seed)
    tastes = rng.dirichlet(np.full(n_items, 0.3), n_kinds) * rng.lognormal(size=n_items)
    tastes /= tastes.sum(axis=1, keepdims=True)
    parts = [
        sparse.csr_array(rng.random((len(kinds), n_items)) < 20 * tastes[kinds])
        for kinds in np.array_split(rng.integers(n_kinds, size=n_rows), 50)
    ]
    return sparse.vstack(parts, format="csr").astype(float)


def latent_classes():
    """Both fit 16 classes to the binary items of a personality test, and are scored on them."""
    from stepmix import StepMix

    answers = mixed.as_loaded("psych/bfi").iloc[:, :25].dropna()
    for title, X in (
        ("bfi", (answers > 3).to_numpy(float)),
        ("baskets", baskets(20_000, 100, 12).toarray()),
    ):
        ours = GaussianCopulaMixture(n_components=16, rank=0, n_ensemble=1, n_jobs=2)
        peer = StepMix(16, measurement="binary", random_state=0, verbose=0, progress_bar=0)
        our_time, peer_time = (
            seconds(lambda model=model, X=X: model.fit(X), 2) for model in (ours, peer)
        )
        detail = f"{our_time:.2f} s for {ours.score(X):.3f}, "
        detail += f"against {peer_time:.2f} s for {peer.score(X):.3f}"
        report(
            f"{title}: 16 classes, StepMix's time over ours",
            peer_time / our_time,
            at_least=5,
            unit="x",
            detail=detail,
        )


def standard_tables():
    """RMSE in standard deviations, on the numbers of 70% of the rows, with 30% hidden."""
    for name, *bounds in [
        ("california", 0.581, 0.515),
        ("letter", 0.745, 0.445),
        ("magic", 0.747, 0.68),
    ]:
        if not (path := FOLDER / f"{name}.csv.gz").exists():
            continue
        table = pd.read_csv(path).sample(frac=0.7, random_state=0)
        numbers = table.select_dtypes("number")
        hidden = np.random.default_rng(0).random(numbers.shape) < 0.3
        X = numbers.mask(hidden)
        for density, bound in zip([None, "mixture"], bounds, strict=True):
            filled = CopulaImputer(density, n_jobs=2, random_state=0).fit(X).impute(X)
            errors = ((filled[numbers.columns] - numbers) / numbers.std()).to_numpy()[hidden]
            report(
                f"{name}, {density or 'one copula'}: RMSE",
                np.sqrt(np.mean(errors**2)),
                at_most=bound,
            )


def fit_cost(X):
    GaussianCopulaMixture().fit(load_penguins())  # compiles
    return seconds_and_gigabytes(lambda: GaussianCopulaMixture(n_jobs=2).fit(X))


def a_million_rows():
    X = simulate(1_000_000, [2] * 6 + [3, 4, 5, 8])
    elapsed, memory = fit_cost(X)
    report("Fit a mixture to 1,000,000 x 20", elapsed, at_most=300, unit="s")
    report("The same: memory beyond the input", memory, at_most=2, unit="GB")


def wide_and_sparse():
    elapsed, memory = fit_cost(baskets(50_000, 5000, 30))
    report("Fit a mixture to sparse 50,000 x 5,000", elapsed, at_most=600, unit="s")
    report("The same: memory beyond the input", memory, at_most=4, unit="GB")


if __name__ == "__main__":
    main(
        [
            five_tables,
            fifteen_tables,
            standard_tables,
            samples,
            latent_classes,
            a_million_rows,
            wide_and_sparse,
        ]
    )
