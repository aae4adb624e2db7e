"""A numba compiler for inner kernels, which leaves optimisation and machine code to their callers.

numba optimises and assembles every function together with all that it calls, so the code at the end
of a chain of five calls is compiled five times. An inner kernel only runs as a part of its callers.
"""

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LinkOnlyLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """The callers do."""

    def _finalize_final_module(self) -> None:
        """Keep the functions for linking, and load only the variables that numba then sets."""
        self._finalized = True
        self._finalize_dynamic_globals()
        module = self._get_module_for_linking()
        variables = [str(value) for value in module.global_variables if "NumbaEnv" in value.name]
        if variables:
            header = str(self._codegen._create_empty_module(self.name))
            self._final_module = binding.parse_assembly("\n".join([header, *variables]))
        super()._finalize_final_module()


class InnerCompiler(Compiler):
    """The default pipeline, into a library that can be linked but not run."""

    def __init__(self, typing_context: Any, context: Any, library: Any, *settings: Any):
        hooks = "_finalize_final_module", "_finalize_dynamic_globals", "_get_module_for_linking"
        has_hooks = all(hasattr(JITCodeLibrary, name) for name in hooks)
        if library is None and has_hooks and hasattr(context.codegen(), "_create_empty_module"):
            library = _LinkOnlyLibrary(context.codegen(), "inner_kernel")
        super().__init__(typing_context, context, library, *settings)
