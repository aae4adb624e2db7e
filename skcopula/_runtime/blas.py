"""Holding BLAS to one thread while our own threads use the cores."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_holder = threading.Lock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS inside the block, unless another block already does.

    The limit is process-wide, and must be lifted by the thread that set it. Overlapping limits
    would restore each other's value, and leave the user's BLAS with one thread for good.
    """
    if not _holder.acquire(blocking=False):
        yield
        return
    try:
        with _thread_pools().limit(limits=1, user_api="blas"):
            yield
    finally:
        _holder.release()


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()  # scanning the loaded libraries takes milliseconds
