"""Time and peak memory at each benchmark's size, and at ten times as many rows."""

import subprocess
import sys
import tempfile
import warnings

import numpy as np
import pandas as pd
from clv import CDNOW, random_log
from density import visits
from harness import report, seconds_and_gigabytes

import skcopula as sk
from skcopula import datasets
from skcopula.bundling import rank_bundles
from skcopula.clv import summarize_transactions
from skcopula.geo import GroupMarginals

# Each takes the number of rows, prepares the data, and returns the work to measure.


def fit_counts(n=19_436):
    X = visits()[1].sample(n, random_state=0)
    return lambda: sk.GaussianCopulaDensity(margins="empirical", n_jobs=2).fit(X)


def fit_graph(n=19_436):
    X = visits()[1].sample(n, random_state=0)
    return lambda: sk.CensoredCopulaGraphicalModel(n_jobs=2).fit(X)


def score_counts(n=19_436):
    truth = visits()[1].set_params(n_jobs=2)
    X = truth.sample(n, random_state=0)
    return lambda: truth.score_samples(X)


def fit_mixed(n=1_000_000):
    X = datasets.make_mixed_data(n, 20, missing=0.05, random_state=0)
    return lambda: sk.GaussianCopulaDensity(n_jobs=2).fit(X)


def sample_posterior(n=10_000):
    X = datasets.make_media_panel(n, 45, medium="site", random_state=0)
    chains = {"method": "mcmc", "n_draws": 100, "n_burnin": 0, "n_jobs": 2}
    return lambda: sk.GaussianCopulaDensity(margins="negative_binomial", **chains).fit(X)


def fit_bundle(n=1_000_000):
    data = datasets.make_baskets(n, 5, correlation=0.3, random_state=0)
    return lambda: sk.BundleValuationCopula(n_jobs=2).fit(*data)


def rank(n=100_000):
    data = datasets.make_baskets(n, 20, correlation=0.1, random_state=0)
    return lambda: rank_bundles(*data, 40, item_prices=100, n_jobs=2)


def fit_brackets(n=33_000):
    data = datasets.make_masked_customers(n, 1, 10, random_state=0)
    return lambda: GroupMarginals.from_bins(data.counts, data.edges, data.population, data.log)


def imputer(data):
    tables = GroupMarginals.from_bins(data.counts, data.edges, data.population, data.log)
    return sk.ConditionalAverageImputer(marginals=tables, survey=data.survey, group="zip", n_jobs=2)


def fit_survey(n=20_000):
    data = datasets.make_masked_customers(1000, 1, n, random_state=0)
    model = imputer(data)
    return lambda: model.fit(data.X)


def transform_customers(n=1_000_000):
    data = datasets.make_masked_customers(1000, n // 1000, random_state=0)
    model = imputer(data).fit(data.X)
    return lambda: model.transform(data.X)


def fit_reml(n=100_000):
    data = datasets.make_masked_customers(n // 100, 100, random_state=0)
    return lambda: sk.RandomInterceptRegressor(group="zip").fit(data.X, data.y)


def fit_pareto(n=1_000_000):
    rng = np.random.default_rng(0)
    covariates = pd.DataFrame(rng.normal(size=(n, 5)), columns=list("abcde"))
    effects = dict.fromkeys("abcde", 0.2)
    truth = sk.ParetoNBDRegressor.from_params(
        *CDNOW[sk.ParetoNBDRegressor], purchase_coef=effects, dropout_coef=effects, n_jobs=2
    )
    X = truth.sample(n, rng.uniform(27, 78, n), covariates, random_state=0)
    return lambda: truth.fit(X)


def summarize(n=2_000_000):
    log = random_log(n)
    return lambda: summarize_transactions(log, "id", "date", "amount")


def summarize_lazily(n=2_000_000):
    import polars as pl

    file = tempfile.NamedTemporaryFile(suffix=".parquet")  # noqa: SIM115 (the work keeps it open)
    pl.from_pandas(random_log(n)).write_parquet(file.name)
    return lambda: summarize_transactions(pl.scan_parquet(file.name), "id", "date", "amount")


JOBS = [
    *(fit_counts, fit_graph, score_counts, fit_mixed, sample_posterior, fit_bundle, rank),
    *(fit_brackets, fit_survey, transform_customers, fit_reml, fit_pareto),
    *(summarize, summarize_lazily),
]


def measure(job, n):
    """In a process of its own, so that memory freed earlier hides nothing."""
    printed = subprocess.check_output([sys.executable, __file__, job.__name__, str(n)])
    return [float(word) for word in printed.split()]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    chosen = [job for job in JOBS if job.__name__ in sys.argv or len(sys.argv) == 1]
    if sys.argv[-1].isdigit():
        chosen[0](2000)()  # loads the compiled code
        print(*seconds_and_gigabytes(chosen[0](int(sys.argv[-1]))))
        sys.exit()
    for job in chosen:
        n = job.__defaults__[0]
        (time, memory), (more_time, more_memory) = measure(job, n), measure(job, 10 * n)
        detail = f"{time:.2f} to {more_time:.1f} s; {memory:.2f} to {more_memory:.2f} GB"
        name = f"{job.__name__}, ten times {n:,} rows"
        report(
            name, more_time / time, at_most=12 if job is summarize else 14, unit="x", detail=detail
        )
