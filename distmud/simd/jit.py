"""Numba compilation with distmud's options."""

import functools
import re
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numba.extending
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

from distmud.errors import InputError
from distmud.simd.linking import PartCompiler
from distmud.simd.tiles import WIDTH
from distmud.simd.turns import turn

if numba.config.DISABLE_JIT:
    raise InputError("NUMBA_DISABLE_JIT is set, but distmud's kernels exist only as compiled code. Unset it.")

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels work in their callers' arrays and allocate nothing, so reference counting (_nrt) is only a cost.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


_OF_PARTS = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": PartCompiler}
_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from distmud\.([\w.]+) import (.*)", re.MULTILINE)


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """Loads machine code without first importing the compiler's libraries, which takes 0.5 s and 60 MB per actor."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return self._load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything; saving would read the same index, so it is emptied
            with suppress(OSError):
                self.flush()

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, data)


def _in_turn(compile_for: Callable[[Any], Any], source: Path) -> Callable[[Any], Any]:
    def compile_in_turn(signature: Any) -> Any:
        if global_compiler_lock.is_locked():  # another kernel calls this one, and has the turn already
            return compile_for(signature)
        with global_compiler_lock, turn(source):
            return compile_for(signature)

    return compile_in_turn


def _inlined_by(source: Path, found: set[Path]) -> set[Path]:
    """The file, with the kernels' files that it imports at any depth."""
    found.add(source)
    for module, names in _IMPORT.findall(source.read_text()):
        place = _PACKAGE.joinpath(*module.split("."))
        for path in (place.with_suffix(".py"), *(place / f"{name}.py" for name in re.findall(r"\w+", names))):
            if path.stem.endswith(("_kernel", "_state")) and path not in found and path.exists():
                _inlined_by(path, found)
    return found


@functools.cache
def _checksum(source: Path) -> int:
    parts = _inlined_by(source, set(Path(__file__).parent.glob("*.py")))
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(parts)))


def compiled(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk where there is a place for it."""
    # Numba watches only the kernel's own file, so the files that it inlines go into the cache's key.
    source = Path(function.__code__.co_filename)
    function.__qualname__ += f"_{WIDTH}_{_checksum(source):08x}"
    kernel = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # neither the package's folder nor the user's cache can be written
        kernel._cache = _QuickCache(function)
        kernel.compile = _in_turn(kernel.compile, source)
    return cast(Function, kernel)


def is_in_cache(kernel: Any) -> bool | None:
    """In any of its forms. None if there is no place for a cache."""
    if not isinstance(kernel._cache, _QuickCache):
        return None
    return Path(kernel._cache._cache_file._index_path).exists()


def helper(function: Function) -> Function:
    """A part of a kernel, inlined by LLVM."""
    return cast(Function, numba.njit(forceinline=True, **_OF_PARTS)(function))


def routine(function: Function) -> Function:
    """A larger part of a kernel, which is called. That compiles sooner."""
    return cast(Function, numba.njit(**_OF_PARTS)(function))


def by_type(implementations: Mapping[type, Callable[..., Any]]) -> Callable[..., Any]:
    """A part that a kernel is handed: the class of its first argument, a NamedTuple, picks the implementation."""

    def part(*arguments: Any) -> Any:
        raise TypeError("Only a kernel can call this.")

    def choose(*kinds: Any) -> Callable[..., Any]:
        implementation = implementations[kinds[0].instance_class]
        return getattr(implementation, "py_func", implementation)

    numba.extending.overload(part, jit_options=_OF_PARTS | {"forceinline": True}, strict=False)(choose)
    return part


def macro(function: Function) -> Function:
    """A part that Numba pastes into its caller. Only so can it return references to records."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """A function given as LLVM instructions."""
    return cast(Callable[..., Any], numba.extending.intrinsic(definition))
