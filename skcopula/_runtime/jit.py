"""The decorators for numba kernels.

The private options and methods of numba that are used here only save time. Each is skipped under a
numba that lacks it.
"""

import gc
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba

from .kernel_cache import KernelCache

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile ``function`` on first use, without the GIL, and cache it on disk if possible."""
    # "contract" fuses multiply-adds. Most other fastmath flags would break infinite bounds.
    return _cached(_jit(function, {"contract"}, {}, _nrt=True))


def summing_kernel(function: _Function) -> _Function:
    """A kernel whose sums may be reordered, so that they vectorise."""
    return _cached(_jit(function, {"contract", "reassoc"}, {}, _nrt=True))


def inner_kernel(function: _Function) -> _Function:
    """A kernel that only kernels call, and that allocates nothing.

    With no entry from Python and no reference counts, it compiles sooner and is cheaper to call.
    Its callers' cached code includes it.
    """
    compiler = _inner_compiler() if _is_option("no_cpython_wrapper") else {}
    return _jit(function, {"contract"}, compiler, no_cpython_wrapper=True, _nrt=False)


def _inner_compiler() -> dict[str, object]:
    try:
        from .inner_compiler import InnerCompiler
    except ImportError:
        return {}
    return {"pipeline_class": InnerCompiler}


def _cached(compiled: Any) -> Any:
    if hasattr(compiled, "_cache"):  # a plain function, under NUMBA_DISABLE_JIT, has none
        compiled._cache = KernelCache(compiled)
    return compiled


def _jit(
    function: _Function, fastmath: set[str], public: dict[str, Any], **private: bool
) -> _Function:
    private["no_cfunc_wrapper"] = True
    options = public | {name: value for name, value in private.items() if _is_option(name)}
    compiled = numba.njit(nogil=True, error_model="numpy", fastmath=fastmath, **options)(function)
    if hasattr(compiled, "get_call_template") and hasattr(numba.types, "unliteral"):
        compiled.get_call_template = partial(_without_literals, compiled.get_call_template)
    if hasattr(compiled, "compile"):
        compiled.compile = partial(_without_collections, compiled.compile)
    return cast(_Function, compiled)


def _is_option(name: str) -> bool:
    try:
        return hasattr(numba.core.cpu.CPUTargetOptions, name)
    except AttributeError:
        return False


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
