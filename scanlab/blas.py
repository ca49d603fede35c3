"""Holds BLAS to one thread, since it rounds a product differently when it splits the work."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limits = ExitStack()  # They are lifted together, when the last thread that needs them is done.
_threads_inside = 0


@cache
def _libraries(with_scipy: bool) -> ThreadpoolController:
    """Find the libraries that are loaded. scipy brings a BLAS of its own when it is imported."""
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Compute on one thread within, and then give the user's program its own setting back."""
    global _threads_inside
    with _lock:
        libraries = _libraries("scipy.linalg" in sys.modules)
        if any(each.num_threads != 1 for each in libraries.lib_controllers):
            _limits.enter_context(libraries.limit(limits=1))
        _threads_inside += 1
    try:
        yield
    finally:
        with _lock:
            _threads_inside -= 1
            if not _threads_inside:
                _limits.close()
