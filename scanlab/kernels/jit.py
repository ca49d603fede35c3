"""The one place where numba's options are set."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic

from scanlab.kernels.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels never allocate: their callers do. That lets reference counting be switched off,
# which would otherwise cost more than the arithmetic in the small functions.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# A helper is compiled anew for each constant that it is given, unless that goes through this.
as_int = cast(Callable[[Any], int], np.int64)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    compiled = numba.njit(**_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Compile a function that only kernels call."""
    options = {"forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options, **_OPTIONS)(function))


def apart(function: Function) -> Function:
    """Compile a hot loop that only kernels call, and keep it out of them.

    Inside a large caller, its variables would not all get registers.
    """
    compiled = numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)
    return cast(Function, compiled)


def operation(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Define a function for kernels by the LLVM instructions that it emits."""
    return cast(Callable[..., Any], intrinsic(definition))
