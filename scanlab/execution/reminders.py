"""Says what a run is waiting for, whenever it has stood still for a while.

A thread of its own does so, because the driver may itself be stuck in a call.
"""

import logging
import threading
import time
from collections.abc import Callable
from datetime import timedelta

log = logging.getLogger(__name__)

FIRST_SILENCE, LONGEST_SILENCE = 30.0, 300.0  # seconds


class Reminders:
    """A context within which `awaited` is logged after each silence, unless it gives None."""

    def __init__(self, awaited: str | Callable[[], str | None]) -> None:
        self._awaited, self._ended = awaited, threading.Event()
        self._since = time.monotonic()

    def __enter__(self) -> "Reminders":
        threading.Thread(target=self._remind, name="scanlab-reminders", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()

    def progressed(self) -> None:
        self._since = time.monotonic()

    def _remind(self) -> None:
        since, due = self._since, FIRST_SILENCE
        while not self._ended.wait(FIRST_SILENCE / 30):
            if since != self._since:
                since, due = self._since, FIRST_SILENCE
            if (silence := time.monotonic() - since) < due:
                continue
            awaited = self._awaited if isinstance(self._awaited, str) else self._awaited()
            if awaited is not None:
                due = silence + min(silence, LONGEST_SILENCE)
                log.info("%s (No progress for %s.)", awaited, timedelta(seconds=round(silence)))
