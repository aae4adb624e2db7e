"""The decorators for numba kernels, and where their machine code is cached."""

import gc
import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_PACKAGE = Path(__file__).parents[1]


def kernel(function: _Function) -> _Function:
    """Compile ``function`` on first use, without the GIL, and cache it on disk if possible."""
    # "contract" fuses multiply-adds. Most other fastmath flags would break infinite bounds.
    return _compiled(function, {"contract"})


def summing_kernel(function: _Function) -> _Function:
    """A kernel whose sums may be reordered, so that they vectorise."""
    return _compiled(function, {"contract", "reassoc"})


def inner_kernel(function: _Function) -> _Function:
    """A kernel that only kernels call, and that allocates nothing.

    With no entry from Python and no reference counts, it compiles sooner and is cheaper to call.
    Its callers' cached code includes it.
    """
    return _jit(function, fastmath={"contract"}, no_cpython_wrapper=True, _nrt=False)


def _compiled(function: _Function, fastmath: set[str]) -> _Function:
    folder = _cache_folder(Path(function.__code__.co_filename).parent)
    if folder is None:
        return _jit(function, fastmath=fastmath, _nrt=True)
    # numba reads this setting while decorating, so other libraries' kernels are unaffected.
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return _jit(function, fastmath=fastmath, _nrt=True, cache=True)
    finally:
        numba.config.CACHE_DIR = previous


def _jit(function: _Function, **options: object) -> _Function:
    common = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled = numba.njit(**common, **options)(function)
    if compiled is not function:  # as it is under NUMBA_DISABLE_JIT
        compiled.get_call_template = partial(_without_literals, compiled.get_call_template)
        compiled.compile = partial(_without_collections, compiled.compile)
    return cast(_Function, compiled)


def _without_literals(find: Callable[..., object], args: list[object], named: object) -> object:
    """Numba would compile a kernel again for each constant that another passes to it."""
    return find(tuple(map(numba.types.unliteral, args)), named)


def _without_collections(compile_for: Callable[[object], object], signature: object) -> object:
    """The compiler makes so many objects that the collector would take a tenth of its time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        return compile_for(signature)
    finally:
        if was_on:
            gc.enable()


def source_digest(folders: list[Path]) -> str:
    """Fingerprint every file in ``folders`` that defines a kernel."""
    digest = hashlib.sha256()
    for path in sorted({path for folder in folders for path in folder.rglob("*.py")}):
        source = path.read_bytes()
        # The tables of quadrature.py are compiled in.
        if re.search(rb"@\w*kernel", source) or path.name == "quadrature.py":
            digest.update(source)
    return digest.hexdigest()[:16]


@cache
def _cache_folder(subpackage: Path) -> Path | None:
    """Find a writable folder named after the sources that the subpackage's kernels can call.

    numba itself notices a change in a kernel's own file only, not in its callees' files.
    """
    if not subpackage.is_dir():  # imported from an archive
        return None
    digest = source_digest([_PACKAGE / "_numerics", _PACKAGE / "_latent", subpackage])
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (numba.config.CACHE_DIR, _PACKAGE / "__pycache__", user_cache):
        if not root:
            continue
        folder = Path(root) / f"skcopula-{digest}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None
