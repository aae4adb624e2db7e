"""The Dask backend, on a LocalCluster that listens on loopback only."""

import os
import threading
import time

import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
import zoo
from distributed import Client, LocalCluster
from sklearn.model_selection import cross_val_score

import skcopula
from skcopula._runtime.parallel import Workers
from skcopula.clv import summarize_transactions
from skcopula.datasets import load_cdnow, make_mixed_data, make_site_visits

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning"),
]


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    options["worker_dashboard_address"] = "127.0.0.1:0"
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        yield client


def tasks_run(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


X = make_site_visits(1500, 12, random_state=0)
DENSITY = skcopula.GaussianCopulaDensity(margins="negative_binomial", n_jobs=2, random_state=0)
MIXTURE = skcopula.GaussianCopulaMixture(n_components=3, n_ensemble=4, n_jobs=2)


def chains():
    model = skcopula.GaussianCopulaDensity(**DENSITY.get_params())
    return model.set_params(method="mcmc", n_draws=300, n_burnin=10).fit(X).correlation_draws_


JOBS = {
    "pairs": lambda: DENSITY.fit(X).correlation_,
    "rows": lambda: DENSITY.fit(X).score_samples(X),
    "chains": chains,
    "members": lambda: MIXTURE.fit(X[:500]).score_samples(X[:500]),
    "folds": lambda: zoo.cases()["CensoredCopulaGraphicalModelCV"].fit(n_jobs=2).precision_,
    "cross_val_score": lambda: cross_val_score(DENSITY, X[:300], cv=2, n_jobs=2),
}


@pytest.mark.parametrize("job", JOBS)
def test_work_runs_on_the_workers_with_the_same_result(client, job, monkeypatch):
    with joblib.parallel_config(backend="threading"):
        expected = JOBS[job]()
    sent, local_map = {}, Workers.map

    def counting(self, function, tasks, label):
        start, results = tasks_run(client), local_map(self, function, tasks, label)
        sent[label] = sent.get(label, 0) + tasks_run(client) - start
        return results

    monkeypatch.setattr(Workers, "map", counting)
    start = tasks_run(client)
    with joblib.parallel_config(backend="dask"):
        np.testing.assert_allclose(JOBS[job](), expected, rtol=1e-12)
    assert sent.get(job, tasks_run(client) - start) > 0


@pytest.mark.parametrize("n_rows", [500, 70_000])
def test_columns_of_any_length_are_filled_on_the_client(client, n_rows):
    table = make_mixed_data(n_rows, missing=0.1, random_state=0)
    imputer = skcopula.CopulaImputer(n_jobs=2, random_state=0).fit(table[:500])
    expected = imputer.transform(table)
    with joblib.parallel_config(backend="dask"):
        np.testing.assert_allclose(imputer.transform(table), expected, rtol=1e-12)


def while_losing_a_worker(client, work):
    """Run ``work`` again and again, until a run has seen a worker die."""
    client.wait_for_workers(2)
    victim, start = next(iter(client.run(os.getpid).values())), tasks_run(client)

    def kill():
        while tasks_run(client) < start + 3:
            time.sleep(0.005)
        os.kill(victim, 9)

    (killer := threading.Thread(target=kill, daemon=True)).start()
    results = [work()]
    while killer.is_alive():
        results.append(work())
    return results


@pytest.mark.parametrize("job", ["rows", "chains"])
def test_the_loss_of_a_worker_changes_nothing(client, job):
    expected = JOBS[job]()
    with joblib.parallel_config(backend="dask"):
        for result in while_losing_a_worker(client, JOBS[job]):
            np.testing.assert_allclose(result, expected, rtol=1e-12)


def test_a_dask_log_survives_the_loss_of_a_worker(client):
    log, columns = load_cdnow(), ("customer", "date", "amount")
    expected, parts = summarize_transactions(log, *columns), dd.from_pandas(log, npartitions=8)
    for result in while_losing_a_worker(client, lambda: summarize_transactions(parts, *columns)):
        pd.testing.assert_frame_equal(result, expected)


def test_lazy_histories_and_the_dynamic_model(client):
    log, columns = load_cdnow(), ("customer", "date", "amount")
    X = summarize_transactions(log, *columns, history=True)
    lazy_summary = summarize_transactions(
        dd.from_pandas(log, npartitions=4), *columns, history=True
    )
    pd.testing.assert_frame_equal(lazy_summary, X)
    model = skcopula.DynamicParetoNBDRegressor.from_params(
        0.5, 9, 0.6, 12, volatility=0.5, n_jobs=2
    )
    expected, start = model.predict(X), tasks_run(client)
    with joblib.parallel_config(backend="dask"):
        np.testing.assert_array_equal(model.predict(lazy_summary), expected)
    assert tasks_run(client) > start


def test_a_dask_frame_is_imputed_on_the_workers_despite_the_loss_of_one(client):
    table = make_mixed_data(4000, missing=0.1, random_state=0)
    imputer = skcopula.CopulaImputer(random_state=0).fit(table[:500])
    filled, expected = imputer.impute(dd.from_pandas(table, npartitions=12)), imputer.impute(table)
    for result in while_losing_a_worker(client, filled.compute):
        pd.testing.assert_frame_equal(result, expected)


def test_a_table_larger_than_any_worker_is_fitted_and_imputed_despite_the_loss_of_one():
    def orders(part):
        """25,000 rows of about 1,000 bytes each. Workers cannot import this module."""
        X = make_mixed_data(25_000, 4, missing=0.05, random_state=part)
        notes = np.array([letter * 1000 for letter in "abc"], dtype=object)
        return X.assign(note=pd.array(notes[np.arange(len(X)) % 3], dtype="string[pyarrow]"))

    limit, n_parts = 1.5e9, 75
    assert orders(0).memory_usage(deep=True).sum() * n_parts > 1.2 * limit
    X = dd.from_map(orders, range(n_parts), meta=orders(0)[:0])
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    options |= {"worker_dashboard_address": "127.0.0.1:0", "memory_limit": limit}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        (imputer, *_) = while_losing_a_worker(client, lambda: skcopula.CopulaImputer().fit(X))
        filled = imputer.impute(X).drop(columns="note")
        (result, *_) = while_losing_a_worker(client, filled.compute)
    assert len(result) == 25_000 * n_parts
    assert result.notna().all(axis=None)
    expected = imputer.impute(orders(n_parts - 1)).drop(columns="note")
    pd.testing.assert_frame_equal(result[-25_000:], expected)
    visits = pd.concat(
        [
            make_mixed_data(25_000, 4, missing=0.05, random_state=part).visits
            for part in range(n_parts)
        ]
    )
    margin = imputer.density_.margins_[list(X.columns).index("visits")]
    assert margin.cdf(0) == pytest.approx((visits.dropna() == 0).mean(), abs=2e-5)
