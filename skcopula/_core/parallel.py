"""Running independent tasks through joblib, in a fixed order, with a progress bar."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Workers:
    """An estimator's ``n_jobs`` and ``verbose``, as one thing to pass down."""

    n_jobs: int | None = None
    verbose: int = 0

    def map(
        self, function: Callable[..., _Result], tasks: Sequence[tuple[Any, ...]], label: str
    ) -> list[_Result]:
        """Call ``function(*task)`` for each task, and return the results in the tasks' order."""
        if len(tasks) <= 1 or effective_n_jobs(self.n_jobs) == 1:
            return self._collect((function(*task) for task in tasks), len(tasks), label)
        with _thread_pools().limit(limits=1, user_api="blas"):
            parallel = Parallel(n_jobs=self.n_jobs, prefer="threads")
            if self.verbose:
                parallel = _streaming(self.n_jobs) or parallel
            results = parallel(delayed(_call)(function, task) for task in tasks)
            return self._collect(results, len(tasks), label)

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
        return list(self.progress(results, total, label))


def chunks(n_items: int, size: int) -> list[slice]:
    """Cut ``range(n_items)`` into slices. They never depend on ``n_jobs``, so sums repeat."""
    size = max(size, 1)
    return [slice(start, min(start + size, n_items)) for start in range(0, n_items, size)]


def _call(function: Callable[..., _Result], task: tuple[Any, ...]) -> _Result:
    # Dask scatters bare array arguments, and loses them with a worker. Inside a tuple they stay
    # with the task, which can then run again elsewhere.
    return function(*task)


def _streaming(n_jobs: int | None) -> Parallel | None:
    """A runner that yields results as they come, if the active backend can."""
    try:
        return Parallel(n_jobs=n_jobs, prefer="threads", return_as="generator")
    except ValueError:
        return None


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()  # scanning the loaded libraries takes milliseconds
