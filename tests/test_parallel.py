"""Nested parallel work finishes, and an interrupt stops a long fit."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.model_selection import cross_val_score
from threadpoolctl import threadpool_info

from skcopula import CopulaImputer, GaussianCopulaDensity
from skcopula._runtime.parallel import Workers
from skcopula.datasets import make_mixed_data, make_site_visits

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


@posix
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["threading", "loky", "fork"])
def test_nested_jobs_finish_with_the_same_scores(backend):
    X = make_site_visits(600, 12, random_state=0)
    model = GaussianCopulaDensity(margins="negative_binomial", n_jobs=2, random_state=0)
    expected = cross_val_score(model, X, cv=2)  # so that threads have run before the fork
    if backend == "fork":
        with multiprocessing.get_context("fork").Pool(1) as pool:
            scores = pool.apply_async(cross_val_score, (model, X), {"cv": 2}).get(timeout=120)
    else:
        with joblib.parallel_config(backend=backend):
            scores = cross_val_score(model, X, cv=2, n_jobs=2)
    np.testing.assert_allclose(scores, expected, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_long_columns_are_filled_in_this_process_whatever_the_backend(backend):
    X = make_mixed_data(90_000, missing=0.2, random_state=0)
    X["shop"] = np.where(np.arange(len(X)) % 500, np.where(X["age"] > 40, "a", "b"), None)
    model = CopulaImputer(random_state=0).fit(X[:2000]).set_output(transform="pandas")
    in_pieces = pd.concat([model.transform(X[start::3]) for start in range(3)]).sort_index()
    with joblib.parallel_config(backend=backend):
        pd.testing.assert_frame_equal(model.set_params(n_jobs=2).transform(X), in_pieces)


@pytest.fixture
def blas_limit():
    """These tests are about threads, so they run without the usual limit."""


def blas_threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


def test_blas_has_one_thread_in_tasks_and_its_own_afterwards():
    before = blas_threads()
    outer = joblib.Parallel(4, backend="threading")
    assert np.all(np.array(Workers(2).map(blas_threads, [()] * 4, "")) == 1)
    outer(joblib.delayed(Workers(2).map)(blas_threads, [()] * 4, "") for _ in range(12))
    assert blas_threads() == before


def test_jobs_given_as_text_are_refused_by_name():
    with pytest.raises(TypeError, match="n_jobs='2' is not a number"):
        Workers("2").map(abs, [(1,), (2,)], "")


def test_nested_jobs_share_the_cores():
    def inner_threads():
        return set(Workers(-1).map(_thread, [()] * 40, ""))

    outer = joblib.Parallel(joblib.cpu_count() + 1, backend="threading")
    assert all(
        len(threads) == 1 for threads in outer(joblib.delayed(inner_threads)() for _ in range(4))
    )


def test_threads_have_the_callers_configuration_and_keep_the_order():
    def task(delay):
        time.sleep(delay)
        return delay, sklearn.get_config()["transform_output"]

    delays = [0.03, 0.0, 0.01, 0.0]
    with sklearn.config_context(transform_output="pandas"):
        results = Workers(2).map(task, [(delay,) for delay in delays], "")
    assert results == [(delay, "pandas") for delay in delays]


@pytest.mark.parametrize("first_fails", [True, False])
def test_the_other_threads_of_a_failed_job_stop(first_fails):
    started, ended = threading.Event(), threading.Event()

    def task(fails):
        if fails:
            started.wait(60)
            raise ZeroDivisionError
        started.set()
        try:
            Workers().map(time.sleep, [(0.01,)] * 30_000, "")
        finally:
            ended.set()

    with pytest.raises(ZeroDivisionError):
        Workers(2).map(task, [(first_fails,), (not first_fails,)], "")
    assert ended.wait(60)


def _thread():
    time.sleep(0.001)
    return threading.get_ident()


@posix
@pytest.mark.slow
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_interrupt_stops_a_fit_that_would_take_hours(n_jobs):
    lines = [
        "import signal, skcopula",
        "signal.signal(signal.SIGINT, signal.default_int_handler)",
        "X = skcopula.datasets.make_media_panel(random_state=0)",
        f"model = skcopula.GaussianCopulaDensity(method='mcmc', n_jobs={n_jobs}, verbose=1)",
        "model.set_params(n_burnin=10**7).fit(X)",
    ]
    command = [sys.executable, "-c", "; ".join(lines)]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        try:
            printed = b""
            while printed.count(b"sweeps") < 2 and process.poll() is None:
                printed += process.stderr.read1()
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=120)[1]
        finally:
            process.kill()
