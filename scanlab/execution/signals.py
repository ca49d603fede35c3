"""Signals that unwind the main thread, so that workers and jobs are stopped on the way out."""

import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from scanlab.errors import RESUME, UnfinishedError

TIME_IS_UP = f"Stopped at the time limit. {RESUME}"


class Terminated(SystemExit):
    """By SIGTERM, or by SIGHUP, as when an ssh session is lost."""


class _TimeIsUp(BaseException):
    """Which no `except Exception` on the way can take for something else."""


@contextmanager
def _handling(names: tuple[str, ...], handler: Callable[..., None]) -> Iterator[bool]:
    """Of these signals, those that nobody else handles or ignores, as nohup does. Tells if any."""
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name) for name in names if is_main and hasattr(signal, name)]
    free = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    for number in free:
        signal.signal(number, handler)
    try:
        yield bool(free)
    finally:
        for number in free:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def unwinding_on_signals() -> Iterator[None]:
    received: list[int] = []

    def terminate(number: int, _: object) -> None:
        received.append(number)
        if len(received) == 1:  # a second must not cut the tidying short
            raise Terminated(128 + number)

    with _handling(("SIGTERM", "SIGHUP"), terminate):
        yield


@contextmanager
def time_limit(deadline: float, message: str = TIME_IS_UP) -> Iterator[None]:
    """Raises `UnfinishedError` at the deadline, even out of a call that waits for a network.

    Only in the main thread, and not on Windows. There the loop that feeds the workers still stops.
    """

    def ring(*_: object) -> None:
        if not isinstance(sys.exception(), _TimeIsUp):  # or tidying up would be cut short
            raise _TimeIsUp

    with _handling(("SIGALRM",) * math.isfinite(deadline), ring) as is_set:
        try:
            try:
                if is_set:
                    # It rings again, since a library may swallow the first in a `__del__`.
                    signal.setitimer(signal.ITIMER_REAL, max(deadline - time.monotonic(), 0.01), 5)
                yield
            finally:
                if is_set:
                    signal.setitimer(signal.ITIMER_REAL, 0)
        except _TimeIsUp:
            raise UnfinishedError(message) from None
