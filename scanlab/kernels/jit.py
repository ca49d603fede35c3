"""The one place where numba's options are set."""

import hashlib
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels never allocate: their callers do. That lets reference counting be switched off,
# which would otherwise cost more than the arithmetic in the small functions.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}


def _cache_folder() -> str | None:
    """A writable folder for compiled code, or None.

    It is named after all the kernels' source, because numba misses edits to a callee in
    another file.
    """
    source = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    base = Path(numba.config.CACHE_DIR or platformdirs.user_cache_dir("scanlab"))
    folder = base / f"kernels-{hashlib.sha256(source).hexdigest()[:16]}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return str(folder)


_CACHE_FOLDER = _cache_folder()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _CACHE_FOLDER or users_folder
    try:
        return cast(Function, numba.njit(cache=_CACHE_FOLDER is not None, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = users_folder


def inlined(function: Function) -> Function:
    """Compile a function that only kernels call."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**options, **_OPTIONS)(function))


def apart(function: Function) -> Function:
    """Compile a hot loop that only kernels call, and keep it out of them.

    Inside a large caller, its variables would not all get registers.
    """
    compiled = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    return cast(Function, compiled)


def operation(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Define a function for kernels by the LLVM instructions that it emits."""
    return cast(Callable[..., Any], intrinsic(definition))
