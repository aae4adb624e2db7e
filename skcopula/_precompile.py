"""Compiling the kernels ahead of their first use, by running small jobs that call them all."""

import warnings
from collections.abc import Callable

import numpy as np
from joblib import Parallel, delayed

from . import bundling, clv, datasets, density, geo, impute, media, regression, synthesis
from ._joint.joint import joint_of
from ._runtime import warn
from ._runtime.kernel_cache import cache_folders, compilation_announced


def precompile(n_jobs: int | None = None) -> None:
    """Compile skcopula's numerical routines now, so that no first call waits for that.

    The machine code is kept on disk, for every later process with the same versions of Python,
    NumPy and numba, on the same kind of processor. ``python -m skcopula precompile`` does the same.

    Parameters
    ----------
    n_jobs : int, optional
        The number of processes, as in joblib. Up to four help.

    Warns
    -----
    RuntimeWarning
        If no folder for the machine code can be written.
    """
    if cache_folders()[1] is None:
        warn(
            "No folder for compiled code can be written, so every process will compile again. Set "
            "NUMBA_CACHE_DIR to one that can.",
            RuntimeWarning,
        )
    # numba compiles under a global lock, so threads would not help.
    Parallel(n_jobs, backend="loky")(delayed(_quietly)(job) for job in JOBS)


def _quietly(job: Callable[[], None]) -> None:
    compilation_announced.set()
    with warnings.catch_warnings(action="ignore"):  # the tables and the chains are short
        job()


def _densities() -> None:
    birds = datasets.load_penguins()
    mixed = datasets.make_mixed_data(200, missing=0.05, random_state=0)
    for X in (birds, mixed):
        for strategy in ("mean", "median", "sample"):
            imputer = impute.CopulaImputer(strategy=strategy, random_state=0).fit(X)
            imputer.impute(X)
        imputer.density_.score(X)
        imputer.density_.transform(X)
        imputer.density_.predict(X)
        imputer.density_.suspect_cells(X)
    density.StudentCopulaDensity().fit(mixed).predict_proba(mixed)
    density.GaussianCopulaDensity(method="ml").fit(mixed)
    visits = datasets.make_site_visits(300, 8, random_state=0)
    rare = np.random.default_rng(0).random((300, 3)) < 0.02
    for X in (mixed, rare):
        density.GaussianCopulaDensity(method="mcmc", n_draws=10, n_burnin=30).fit(X)
    graph = density.CensoredCopulaGraphicalModelCV(
        margins="empirical", alphas=2, dfs=[6, np.inf], cv=2, criterion="pairwise"
    )
    graph.fit(visits).predict_proba(visits)
    for model in (density.GaussianCopulaDensity(), density.StudentCopulaDensity(df=6)):
        joint_of(model.fit(visits)).copula.pairs_above(np.zeros(visits.shape[1]))
    wide = datasets.make_site_visits(100, 30, random_state=0)  # its cells share one run of EP
    density.GaussianCopulaDensity(margins="empirical").fit(wide).predict_proba(wide[:5])


def _customers() -> None:
    log = datasets.load_cdnow().query("customer <= 300")
    X = clv.summarize_transactions(log, "customer", "date", "amount", history="amounts")
    dynamic = clv.DynamicParetoNBDRegressor(season=True, trend=True, drift=True, regularity=True)
    for model in (clv.ParetoNBDRegressor(), clv.BGNBDRegressor(), dynamic):
        model.fit(X).predict_proba(X)
        model.discounted_purchases(X, 0.01)
        model.predict_interval(X)
        model.predict_pmf(X, 3)
    dynamic.sample(10, 50, random_state=0)
    clv.DynamicSpendRegressor().fit(X).predict(X)
    clv.CustomerLifetimeValue().fit(X).predict_interval(X[:5])
    donors = clv.BGBBRegressor.from_params(1.2, 0.8, 0.7, 3).sample(100, 6, random_state=0)
    yearly = clv.BGBBRegressor().fit(donors)
    yearly.predict_interval(donors)
    yearly.predict_pmf(donors, 3)
    members = clv.ShiftedBetaGeometricRegressor.from_params(0.7, 3).sample(100, 12, random_state=0)
    clv.ShiftedBetaGeometricRegressor().fit(members).predict(members)


def _mixtures() -> None:
    X = datasets.make_mixed_data(200, missing=0.05, random_state=0)
    for rank in (None, 0, 1):
        model = density.GaussianCopulaMixture(n_components=2, rank=rank, n_ensemble=2).fit(X)
        model.score(X)
        model.transform(X[:20])
        model.predict(X[:20], quantile=0.5)
        model.predict(X[:20])
        model.sample(5, given={"visits": 1})


def _other_models() -> None:
    X = datasets.make_mixed_data(600, random_state=0)
    synthesis.CopulaSynthesizer(None, refine=True, random_state=0).fit(X).sample(5)
    covariates, outcomes = X[["age"]], X[["visits", "member"]]
    joint = regression.JointRegressor().fit(covariates, outcomes)
    joint.predict_interval(covariates[:5])
    joint.predict_interval(covariates[:5], given={"member": True})
    panel = datasets.make_media_panel(200, 3, random_state=0)
    media.plan_schedule(density.GaussianCopulaDensity().fit(panel), 1, 2)
    for n_items in (2, 3):
        baskets = datasets.make_baskets(300, n_items, random_state=0)
        bundling.BundleValuationCopula().fit(*baskets).expected_profit(100, 150, 50)
    masked = datasets.make_masked_customers(12, 20, 300, random_state=0)
    geo.GroupMarginals.from_bins(masked.counts, masked.edges, masked.population, masked.log)


JOBS = (_densities, _customers, _mixtures, _other_models)
