"""Joint regression: speed against statsmodels, and held-out likelihood on real tables."""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from harness import FOLDER, main, report, seconds, seconds_and_gigabytes
from scipy import optimize, stats
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.multioutput import ClassifierChain
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

sys.path.insert(0, str(Path(__file__).parents[1]))
from joint_tables import TABLES, load

from skcopula import JointClassifier, JointRegressor
from skcopula._latent.estimation.correlation import CorrelationSettings, fit_correlation

warnings.simplefilter("ignore", UserWarning)


def bivariate_probit():
    if not (path := FOLDER / "german_health.csv.gz").exists():
        return
    people = pd.read_csv(path).eval("income = hhninc / 10_000")
    X = people[["female", "age", "income", "hhkids", "educ", "married"]]
    y, design = (people[["docvis", "hospvis"]] > 0).astype(int), sm.add_constant(X)
    model = JointClassifier(method="ml")
    ours = seconds(lambda: model.fit(X, y).summary(), 7)
    theirs = seconds(lambda: [sm.Probit(y[name], design).fit(disp=0).bse for name in y], 7)
    detail = f"{ours:.3f} s against {theirs:.3f} s"
    report("Bivariate probit, over two probits", ours / theirs, at_most=5, unit="x", detail=detail)
    # From a separate implementation of the likelihood.
    expected = [-25285.0664, 0.298122, 0.013893, 0.355108, 0.016015, 0.104964, 0.021884]
    rows = model.summary().loc[
        ["correlation: docvis, hospvis", "docvis: female", "hospvis: female"]
    ]
    result = [round(model.log_likelihood_, 4), *rows.iloc[:, :2].to_numpy().ravel()]
    report("Its largest error", np.abs(np.subtract(result, expected)).max(), at_most=5e-7)


def counts_over_five_years():
    """Joe's example in CopulaModel: correlations of given boxes, under his NB1 margin."""
    if not (path := FOLDER / "rwmsubset.csv.gz").exists():
        return
    years = pd.read_csv(path).eval("a = (age - 50) / 10")
    log_mean = "1.93177 + 0.32745 * sex + 0.23882 * a + 0.14761 * a**2 - 0.19367 * hsat"
    mean = np.exp(years.eval(log_mean + " + 0.0067280 * handper - 1.16791 * univ"))
    margin = stats.nbinom(mean / 5.02802, 1 / 6.02802)
    lower, upper = (stats.norm.ppf(margin.cdf(years.docvis - k)).reshape(-1, 5) for k in (1, 0))
    fit = fit_correlation(
        lower, upper, np.ones(len(lower)), CorrelationSettings(shrinkage=0, use_em=False)
    )
    result = fit.latent.correlation[[0, 0, 3], [1, 2, 4]]
    error = np.abs(result - [0.44664, 0.70741, 0.45770]).max()
    report("Joe's latent correlations: largest error", error, at_most=5e-6, detail=str(result))

    def loss(rho, pair):
        normal = stats.multivariate_normal(cov=[[1, rho], [rho, 1]])
        return -np.log(normal.cdf(upper[:, pair], lower_limit=lower[:, pair])).sum()

    search = partial(optimize.minimize_scalar, loss, bounds=(0, 0.9), options={"xatol": 1e-9})
    expected = [search(args=(pair,)).x for pair in ([0, 1], [0, 2], [3, 4])]
    report("The same against SciPy's maximum", np.abs(result - expected).max(), at_most=1e-6)


def million_rows():
    rng, n = np.random.default_rng(0), 1_000_000
    X = rng.normal(size=(n, 20))
    y = X @ rng.normal(0, 0.1, (20, 10)) + 0.8 * rng.normal(size=(n, 10))
    y += 0.6 * rng.normal(size=(n, 1))
    y[:, :4], y[:, 7:] = y[:, :4] > 0.5, rng.poisson(np.exp(0.3 * y[:, 7:]))
    families = ["probit"] * 4 + ["normal"] * 3 + ["poisson"] * 3
    model = JointRegressor(dict(enumerate(families))).fit(X[:30_000], y[:30_000])
    ours, memory = seconds_and_gigabytes(lambda: model.fit(X, y).summary())
    chosen = seconds(lambda: JointRegressor().fit(X, y).summary(), 1)
    design = sm.add_constant(X)
    fits = {
        "probit": lambda outcome: sm.Probit(outcome, design).fit(disp=0),
        "normal": lambda outcome: sm.OLS(outcome, design).fit(),
        "poisson": lambda outcome: sm.Poisson(outcome, design).fit(disp=0),
    }
    theirs = seconds(lambda: [fits[family](y[:, j]).bse for j, family in enumerate(families)], 1)
    detail = f"{ours:.1f} s against {theirs:.1f} s; {chosen:.1f} s with margins='auto'"
    name = "1,000,000 x 20, ten outcomes, over statsmodels' margins"
    report(name, ours / theirs, at_most=1, unit="x", detail=detail)
    report("Its memory, with the data", memory + (X.nbytes + y.nbytes) / 1e9, at_most=2, unit="GB")


def hillstrom():
    if not (path := FOLDER / "hillstrom.csv.gz").exists():
        return
    trial = pd.read_csv(path)
    X, y = trial[["segment", "womens"]], trial[["visit", "conversion", "spend"]]
    model = JointRegressor({"spend": "hurdle_gamma"}, covariates="segment * womens").fit(X, y)
    for mail in ("Womens E-Mail", "Mens E-Mail"):
        for womens, rows in trial.groupby("womens"):
            effect = model.average_effect(rows, "segment", ("No E-Mail", mail))
            means = rows.groupby("segment")[list(y)].mean()
            error = (effect.estimate - means.loc[mail] + means.loc["No E-Mail"]).abs().max()
            detail = f"visits {effect.estimate.visit:.4f}, spend {effect.estimate.spend:.3f}"
            report(f"Uplift of {mail}, womens={womens}: error", error, at_most=1e-6, detail=detail)


def real_tables():
    folds = KFold(5, shuffle=True, random_state=0)
    for name in TABLES:
        X, y = load(name)
        joint, apart = (
            cross_val_score(JointRegressor(copula=copula), X, y, cv=folds, error_score="raise")
            for copula in ("gaussian", "independence")
        )
        detail = f"{y.shape[0]:,} rows, {y.shape[1]} outcomes; {apart.mean():.3f} if independent"
        report(f"{name}: gain a row", (joint - apart).mean(), at_least=0, detail=detail)


def multi_label():
    for name, n_labels in (("emotions", 6), ("yeast", 14)):
        if not (path := FOLDER / f"multilabel_{name}.csv.gz").exists():
            continue
        table = pd.read_csv(path)
        is_training = table.pop("split") == "train"
        X, y = table.to_numpy()[:, :-n_labels], table.to_numpy()[:, -n_labels:].astype(int)
        train, test = (X[is_training], y[is_training]), (X[~is_training], y[~is_training])
        print(f"\n{name}: joint log loss, and share of label sets that are right")
        logistic = GridSearchCV(
            LogisticRegression(max_iter=1000), {"C": np.logspace(-3, 0, 7)}, scoring="neg_log_loss"
        )
        trees = ExtraTreesClassifier(100, min_samples_leaf=2, random_state=0)
        for label, chained in (
            ("logistic", make_pipeline(StandardScaler(), logistic)),
            ("extra trees", CalibratedClassifierCV(trees, ensemble=False)),
        ):
            chain = ClassifierChain(chained).fit(*train)
            right = (chain.predict(test[0]) == test[1]).all(axis=1).mean()
            print(f"| chain, {label} | {_chain_loss(chain, *test):.2f} | {right:.3f} |", flush=True)
        l2 = (
            GridSearchCV(JointClassifier(copula="independence"), {"l2": [3, 10, 30, 100, 300]})
            .fit(*train)
            .best_params_["l2"]
        )
        for label, model in {
            "independent probits": JointClassifier(l2=l2, copula="independence"),
            "copula, probits without l2": JointClassifier(),
            f"copula, probits with l2={l2}": JointClassifier(l2=l2),
            "copula, extra trees": JointClassifier(trees, n_jobs=2),
        }.items():
            right = (model.fit(*train).predict(test[0]) == test[1]).all(axis=1).mean()
            print(f"| {label} | {-model.score(*test):.2f} | {right:.3f} |", flush=True)


def _chain_loss(chain, X, y):
    """Each label's log loss given the true labels before it."""
    total = 0.0
    for j, link in enumerate(chain.estimators_):
        p = link.predict_proba(np.hstack([X, y[:, :j]]))
        total -= np.log(p[np.arange(len(y)), y[:, j]]).mean()
    return total


if __name__ == "__main__":
    main(
        [
            bivariate_probit,
            counts_over_five_years,
            million_rows,
            hillstrom,
            real_tables,
            multi_label,
        ]
    )
