"""The waits that a user meets, each as a ratio to other work in the same run."""

import os
import subprocess
import sys
import tempfile
import warnings

import numpy as np
import pandas as pd
from harness import FOLDER, main, report, seconds
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from skcopula import (
    CustomerLifetimeValue,
    DynamicParetoNBDRegressor,
    GaussianCopulaMixture,
    ParetoNBDRegressor,
)
from skcopula.clv import summarize_transactions
from skcopula.datasets import make_transactions

FIRST_CALLS = """
import time
times = [time.perf_counter()]
import skcopula
from skcopula import clv, datasets
X = datasets.load_penguins()
skcopula.CopulaImputer().fit(X).impute(X)
times.append(time.perf_counter())
skcopula.GaussianCopulaMixture().fit(X).score(X)
times.append(time.perf_counter())
X = clv.summarize_transactions(datasets.load_cdnow(), "customer", "date", history=True)
skcopula.DynamicParetoNBDRegressor().fit(X)
print(*times, time.perf_counter())
"""


def ratio(name, ours, other, at_most):
    report(
        name, ours / other, at_most=at_most, unit="x", detail=f"{ours:.3g} s against {other:.3g} s"
    )


def first_calls():
    def run():
        command = [sys.executable, "-W", "ignore", "-c", FIRST_CALLS]
        printed = subprocess.check_output(command, env=environment)
        return np.diff([float(word) for word in printed.split()])

    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        cold, warm = run(), np.minimum(run(), run())
        ratio("Import, fit and impute the penguins: empty cache over full", cold[0], warm[0], 3)
        # Half of the 10 s and 12 s that these once took, where the warm penguins took 3 s.
        ratio("Compiling the mixture, over the warm penguins", cold[1] - warm[1], warm[0], 5 / 3)
        ratio("Compiling the dynamic fit, over the warm penguins", cold[2] - warm[2], warm[0], 2)
        environment["NUMBA_CACHE_DIR"] = os.path.join(cache, "precompiled")
        command = [sys.executable, "-m", "skcopula", "precompile"]
        compiling = seconds(lambda: subprocess.run(command, env=environment, check=True), 1)
        ratio(
            f"The penguins after precompile ({compiling:.0f} s), over warm", run()[0], warm[0], 1.5
        )


def mixture_on_adult():
    if not (path := FOLDER / "adult_train.csv.gz").exists():
        return
    X = pd.read_csv(path)
    X = X.astype({name: "category" for name in X if X[name].dtype.kind not in "if"})

    def boost():
        for name, column in X.items():
            is_label = column.dtype == "category"
            # Early stopping needs two rows of each label.
            rows = column.map(column.value_counts()).astype(int) > int(is_label)
            kind = HistGradientBoostingClassifier if is_label else HistGradientBoostingRegressor
            kind(random_state=0).fit(X[rows].drop(columns=name), column[rows])

    model = GaussianCopulaMixture(n_jobs=2, random_state=0).fit(X[:200])
    name = "The default mixture on adult, over boosting every column"
    ratio(name, seconds(lambda: model.fit(X), 1), seconds(boost, 1), 3)


def value_on_essec():
    if not (path := FOLDER / "log_essec.csv.gz").exists():
        return
    log = pd.read_csv(path)
    X = summarize_transactions(log, *log, observation_end="2014-12-31", history=True)
    plain = CustomerLifetimeValue(ParetoNBDRegressor(n_jobs=2))
    model = CustomerLifetimeValue(DynamicParetoNBDRegressor(n_jobs=2))

    def intervals(fitted):
        return lambda: (fitted.predict_interval(X), fitted.predict_interval(X, total=True))

    # The targets are 8 s and 3 s, on a machine where the plain model takes 0.27 s and 2.8 s.
    fits = seconds(lambda: model.fit(X), 2), seconds(lambda: plain.fit(X))
    ratio("A value model on essec: the dynamic fit over the plain", *fits, 30)
    ratio(
        "Its two intervals, likewise",
        seconds(intervals(model), 2),
        seconds(intervals(plain), 2),
        1.1,
    )


def forecasts():
    parts = {"monthly": 1 + 0.3 * np.sin(np.arange(12)), "volatility": 0.4, "n_jobs": 2}
    parts["gap_shapes"] = dict.fromkeys([1, 2, 3, 4, 7, 12], 1)
    model = DynamicParetoNBDRegressor.from_params(1.5, 8, 0.7, 40, **parts)
    log = make_transactions(2500, purchases=model, random_state=0)
    X = summarize_transactions(log, "customer", "date", history=True)
    daily, monthly = (seconds(lambda f=f: model.forecast(X, f, "2000D"), 2) for f in "DM")
    ratio(
        "Forecast 2,500 customers for 2,000 days: by day over by month", daily, monthly, 3.3
    )  # 2 s

    weeks, rng = pd.date_range("2024-01-01", periods=130, freq="7D"), np.random.default_rng(0)
    calendar = pd.MultiIndex.from_product([range(8000), weeks], names=["customer", "date"])
    calendar = calendar.to_frame(index=False).assign(mail=rng.random(len(calendar)) < 0.2)
    model = DynamicParetoNBDRegressor.from_params(
        1.5, 8, 0.7, 40, purchase_coef={"mail": 0.3}, calendar=calendar
    )
    row, sorting = (
        seconds(lambda: model.predict(X[:1]), 9),
        seconds(lambda: calendar.sort_values("date")),
    )
    ratio("One row with a calendar of 8,000 x 130 weeks, over sorting that", row, sorting, 0.22)


def lazy_fit():
    import polars as pl

    from skcopula import GaussianCopulaDensity
    from skcopula.datasets import make_mixed_data

    X = make_mixed_data(5_000_000, 8, missing=0.05, random_state=0)
    test, model = make_mixed_data(50_000, 8, random_state=0), GaussianCopulaDensity(n_jobs=2)
    with tempfile.NamedTemporaryFile(suffix=".parquet") as file:
        pl.from_pandas(X).write_parquet(file.name)
        model.fit(test)
        lazy, lazy_score = (
            seconds(lambda: model.fit(pl.scan_parquet(file.name)), 1),
            model.score(test),
        )
        whole, score = seconds(lambda: model.fit(X), 1), model.score(test)
    ratio("Fit 5,000,000 x 8 from a Parquet file, lazily, over in memory", lazy, whole, 2)
    report("The same: holdout log-likelihood lost", score - lazy_score, at_most=0.005)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main([first_calls, mixture_on_adult, value_on_essec, forecasts, lazy_fit])
