"""The kernels' machine code on disk.

numba's own cache notices a change in a kernel's file only, not in the kernels and constants that it
takes from other files, and one damaged entry stops every later run. Here an entry is named after
all that went into it and starts with a checksum. Whatever cannot be read is compiled again, and
whatever cannot be written is left unwritten.
"""

import hashlib
import multiprocessing
import os
import pickle
import sys
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np

_CHECKSUM_BYTES = hashlib.sha256().digest_size
compilation_announced = threading.Event()


class KernelCache:
    """One kernel's entries, behind the methods that numba's dispatcher calls on its cache."""

    def __init__(self, dispatcher: Callable[..., object]):
        self.dispatcher = dispatcher

    @property
    def cache_path(self) -> str | None:
        """Where new entries go."""
        folder = cache_folders()[1]
        return None if folder is None else str(folder)

    def load_overload(self, signature: object, context: Any) -> object:
        """The compiled kernel for these types, or None."""
        for folder in cache_folders()[0]:
            # A missing or damaged entry, or a numba whose internals differ, can raise anything.
            with suppress(Exception):
                context.refresh()
                content = (folder / self._name(signature, context)).read_bytes()
                checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if checksum == hashlib.sha256(payload).digest():
                    result = numba.core.compiler.CompileResult
                    return result._rebuild(context, *pickle.loads(payload))
        _announce_compilation()
        return None

    def save_overload(self, signature: object, compiled: Any) -> None:
        """Write the entry whole, or not at all."""
        if (folder := cache_folders()[1]) is None:
            return
        draft = _draft_in(folder)
        with suppress(Exception):
            if not compiled.library.has_dynamic_globals:  # addresses in this process
                payload = numba.core.serialize.dumps(compiled._reduce())
                draft.write_bytes(hashlib.sha256(payload).digest() + payload)
                draft.replace(folder / self._name(signature, compiled.target_context))
        with suppress(OSError):
            draft.unlink(missing_ok=True)

    def flush(self) -> None:
        """No entry is ever stale, so there is none to drop."""

    def _name(self, signature: object, context: Any) -> str:
        versions = sys.version, numba.__version__, np.__version__, context.codegen().magic_tuple()
        key = fingerprint(self.dispatcher), list(_describe_types(signature)), versions
        return hashlib.sha256(repr(key).encode()).hexdigest()[:24] + ".nbc"


@cache
def fingerprint(dispatcher: Any) -> str:
    """A hash of a kernel's bytecode and options, and of every kernel and constant that it reads.

    Comments, docstrings and line numbers play no part.
    """
    function = dispatcher.py_func
    names = sorted(set(_names_in(function.__code__)))
    scope = [function.__globals__[name] for name in names if name in function.__globals__]
    scope += [cell.cell_contents for cell in function.__closure__ or ()]
    modules = [vars(value) for value in scope if _is_our_module(value)]
    scope += [module[name] for module in modules for name in names if name in module]
    parts = (
        (function.__module__, function.__qualname__),
        sorted(dispatcher.targetoptions.items()),
        _describe_code(function.__code__, function.__doc__),
        function.__defaults__,
        [value for value in scope if value is not dispatcher],
    )
    return hashlib.sha256(repr(_describe(parts)).encode()).hexdigest()


@cache
def cache_folders() -> tuple[list[Path], Path | None]:
    """The folders to read, and the last of them if it can be written.

    An installation that cannot be written may still hold entries, as an image's does.
    """
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    roots = numba.config.CACHE_DIR, Path(__file__).parents[1] / "__pycache__", user_cache
    folders = [Path(root) / "skcopula" for root in roots if root]
    for count, folder in enumerate(folders, 1):
        # Not by tempfile: on Windows, it can retry for hours in a folder that is read-only.
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            (probe := _draft_in(folder)).write_bytes(b"")
            probe.unlink()
            return folders[:count], folder
    return folders, None


def _announce_compilation() -> None:
    """Tell a user at a prompt, in a notebook or at a terminal why they wait, once in a process."""
    if compilation_announced.is_set():
        return
    compilation_announced.set()
    with suppress(AttributeError, OSError, ValueError):  # there may be no usable stderr
        is_watched = hasattr(sys, "ps1") or "ipykernel" in sys.modules or sys.stderr.isatty()
        if is_watched and multiprocessing.parent_process() is None:
            outlook = "The result is kept, so this wait will not recur."
            if cache_folders()[1] is None:
                outlook = "Set NUMBA_CACHE_DIR to a writable folder, or every process will."
            sys.stderr.write(f"skcopula is compiling its numerical routines. {outlook}\n")


def _draft_in(folder: Path) -> Path:
    return folder / f"{uuid.uuid4().hex[:24]}.tmp"


def _is_our_module(value: object) -> bool:
    return isinstance(value, ModuleType) and value.__name__.startswith("skcopula")


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _describe_code(code: CodeType, docstring: str | None = None) -> tuple[object, ...]:
    constants = [None if value is docstring else value for value in code.co_consts]
    return code.co_code, code.co_names, code.co_varnames, constants


def _describe(value: Any) -> object:
    """The value in plain types whose repr is the same in every process."""
    if hasattr(value, "py_func"):
        return fingerprint(value)
    if isinstance(value, CodeType):
        return _describe(_describe_code(value))
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, tuple | list):
        return getattr(value, "_fields", ()), [_describe(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, ModuleType) or callable(value):
        return getattr(value, "__name__", repr(value)), getattr(value, "_fields", ())
    return value


def _describe_types(types: Any) -> Iterator[object]:
    """A named tuple's type prints without the names of its fields."""
    for numba_type in getattr(types, "args", types):
        yield str(numba_type), getattr(numba_type, "fields", ())
        if isinstance(numba_type, numba.types.BaseTuple):
            yield from _describe_types(numba_type.types)
