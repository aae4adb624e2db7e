"""Running independent tasks through joblib, in a fixed order, with a progress bar."""

import os
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeVar

from joblib.parallel import ThreadingBackend, get_active_backend, parallel_config
from sklearn import config_context, get_config
from sklearn.base import BaseEstimator
from sklearn.utils.parallel import Parallel, delayed

from .blas import one_blas_thread
from .cancellation import new_job, stop_if_abandoned, working_for

_Result = TypeVar("_Result")
_Call = tuple[int, Callable[..., Any], tuple[Any, ...]]  # a job, a function and its arguments
_LONG_COLUMN = 50_000  # shorter ones cost mostly Python, which threads only slow down


@dataclass(frozen=True)
class Workers:
    """An estimator's ``n_jobs`` and ``verbose``, as one thing to pass down."""

    n_jobs: int | None = None
    verbose: int = 0

    @classmethod
    def of(cls, model: BaseEstimator) -> "Workers":
        """Those that an estimator's present settings ask for."""
        return cls(model.n_jobs, model.verbose)

    def map(
        self, function: Callable[..., _Result], tasks: Sequence[tuple[Any, ...]], label: str
    ) -> list[_Result]:
        """Call ``function(*task)`` for each task, and return the results in the tasks' order."""
        n_jobs, nested = _share_of_cores(self.n_jobs) if len(tasks) > 1 else (1, False)
        with one_blas_thread() if n_jobs > 1 or nested else nullcontext():
            if n_jobs == 1:
                return self._collect((function(*task) for task in tasks), len(tasks), label)
            with _runner(n_jobs, bool(self.verbose)) as run, new_job() as job:
                results = run([(job, function, task) for task in tasks])
                return self._collect(results, len(tasks), label)

    def map_columns(
        self, function: Callable[..., _Result], tasks: Sequence[tuple[Any, ...]], n_rows: int
    ) -> list[_Result]:
        """The same in this process whatever the backend, so tasks may write to shared arrays."""
        if n_rows < _LONG_COLUMN:  # not through ``map``: Dask sends tasks away even for one job
            return [function(*task) for task in tasks]
        n_jobs = min(_share_of_cores(self.n_jobs)[0], len(tasks))
        with parallel_config(backend="threading"):
            return Workers(n_jobs).map(function, tasks, "columns")

    def quiet(self) -> "Workers":
        """The same workers without a progress bar, for work inside an iteration."""
        return Workers(self.n_jobs)

    def progress(self, items: Iterable[Any], total: int | None, label: str) -> Iterable[Any]:
        """Pass ``items`` through, under a progress bar if one was asked for."""
        if not self.verbose:
            return items
        from tqdm import tqdm

        return tqdm(items, total=total, desc=label)

    def _collect(self, results: Iterable[_Result], total: int, label: str) -> list[_Result]:
        collected = []
        for result in self.progress(results, total, label):
            stop_if_abandoned()
            collected.append(result)
        return collected


def chunks(n_items: int, size: int) -> list[slice]:
    """Cut ``range(n_items)`` into slices. They never depend on ``n_jobs``, so sums repeat."""
    size = max(size, 1)
    return [slice(start, min(start + size, n_items)) for start in range(0, n_items, size)]


def _call(job: int, function: Callable[..., _Result], task: tuple[Any, ...]) -> _Result:
    # Dask scatters bare array arguments, and loses them with a worker. Inside a tuple they stay
    # with the task, which can then run again elsewhere.
    with working_for(job):
        return function(*task)


@contextmanager
def _runner(n_jobs: int, streaming: bool) -> Iterator[Callable[[list[_Call]], Iterable[Any]]]:
    """A function from calls to their results in order, on joblib's active backend.

    joblib polls for results every 10 ms, which is as long as one evaluation of a likelihood takes.
    So its own threads are replaced by an executor, with the settings that they would have.
    """
    backend = get_active_backend(prefer="threads")[0]
    if type(backend) is not ThreadingBackend:
        parallel = (streaming and _streaming(n_jobs)) or Parallel(n_jobs=n_jobs, prefer="threads")
        yield lambda calls: parallel(delayed(_call)(*call) for call in calls)
        return
    config, nested = get_config(), backend.get_nested_backend()[0]

    def in_thread(call: _Call) -> Any:
        with config_context(**config), parallel_config(backend=nested, n_jobs=None):
            return _call(*call)

    executor = ThreadPoolExecutor(n_jobs)
    try:
        with warnings.catch_warnings():  # tasks that overlap can restore each other's filters
            yield lambda calls: _in_order([executor.submit(in_thread, call) for call in calls])
    finally:
        executor.shutdown(wait=False, cancel_futures=True)


def _in_order(futures: list[Future[_Result]]) -> Iterator[_Result]:
    """Their results. An error is raised at once, and waits for no earlier task."""
    finished = as_completed(futures)
    for future in futures:
        while not future.done():
            next(finished).result()
        yield future.result()


def _streaming(n_jobs: int | None) -> Parallel | None:
    """A runner that yields results as they come, if the active backend can."""
    try:
        return Parallel(n_jobs=n_jobs, prefer="threads", return_as="generator")
    except ValueError:
        return None


def _share_of_cores(n_jobs: int | None) -> tuple[int, bool]:
    """How many jobs to run, and whether this is already inside one of joblib's own."""
    if not isinstance(n_jobs, Real | None):
        raise TypeError(f"n_jobs={n_jobs!r} is not a number. Give an integer, or -1 for all cores.")
    backend = get_active_backend(prefer="threads")[0]
    wanted = backend.effective_n_jobs((get_active_backend()[1] or 1) if n_jobs is None else n_jobs)
    if not (backend.nesting_level and getattr(backend, "uses_threads", False)):
        return wanted, False
    # loky tells each of its processes its share of the cores. An outer thread has just its own.
    share = os.environ.get("OMP_NUM_THREADS", "")
    in_process = threading.current_thread() is threading.main_thread() and share.isdigit()
    return max(min(wanted, int(share) if in_process else 1), 1), True
