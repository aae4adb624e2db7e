"""Stopping the threads of a parallel job that was interrupted. Python signals only the main one."""

import threading
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager

_abandoned: set[int] = set()
_current = threading.local()


@contextmanager
def new_job() -> Iterator[int]:
    """A job's number, which counts as abandoned if the block ends in an exception."""
    job = uuid.uuid4().int
    try:
        yield job
    except BaseException:
        _abandoned.add(job)
        raise


@contextmanager
def working_for(job: int) -> Iterator[None]:
    """Mark this thread as running one of the job's tasks."""
    previous, _current.job = getattr(_current, "job", None), job
    try:
        stop_if_abandoned()
        yield
    finally:
        _current.job = previous


def stop_if_abandoned() -> None:
    """Long loops call this, so that they end when no one waits for their result."""
    if getattr(_current, "job", None) in _abandoned:
        raise CancelledError
