"""Numba compilation with distmud's options."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels work in their callers' arrays and allocate nothing, so reference counting (_nrt) is only a cost.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}


def compiled(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk where there is a place for it."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return cast(Function, numba.njit(**_OPTIONS)(function))


def helper(function: Function) -> Function:
    """A part of a kernel, inlined by LLVM."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))
