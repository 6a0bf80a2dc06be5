"""The parts of a kernel get no machine code of their own.

Numba would generate code for each part, and then again within every caller, at every depth.
"""

from typing import Any

from numba.core import compiler
from numba.core.codegen import JITCodeLibrary


class _NoEngine:
    """Stands in for the code generator, where Numba would tell the machine code of its Python environment."""

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _LinkOnlyLibrary(JITCodeLibrary):  # type: ignore[misc]
    """It holds LLVM instructions for its callers to link."""

    @property
    def codegen(self) -> Any:
        return _NoEngine() if self._finalized else self._codegen

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    def _optimize_final_module(self) -> None:
        """The callers do this again. But it settles which multiplies and adds are fused, and so results' last bits."""
        if " contract " in str(self._final_module):
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        self._finalized: bool = True


class PartCompiler(compiler.Compiler):  # type: ignore[misc]
    """For a function that only kernels call."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkOnlyLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
