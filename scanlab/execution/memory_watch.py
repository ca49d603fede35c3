"""Restarts workers whose memory is full, and ends a run whose work cannot fit.

Dask pauses a worker at 80% of its limit until it has spilled its results to disk. Ours holds none,
so it would stay paused for ever. It is therefore let go on to 95%, where its nanny kills it and
starts another; and it is restarted if it stays paused. A worker that had finished a task by then
may only have leaked. One that had finished none had no room for its work.
"""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, NamedTuple

from distributed import Client

from scanlab.errors import UnfinishedError
from scanlab.execution.memory import THEN_RESUME, USABLE_SHARE, in_words

log = logging.getLogger(__name__)

_KILLED_FOR_MEMORY = "worker-restart-memory"  # the topic under which nannies tell of that
_TRIES = 2  # on fresh workers, with no task of the method finished between them
_SECONDS_PAUSED = 5.0  # and idle, before it is restarted
_BYTES_OF_OTHERS = (
    1_000_000  # A worker that holds more results than this is at work for others too.
)


class _Seen(NamedTuple):
    """A worker, as the scheduler last described it."""

    limit: int
    has_nanny: bool
    holds_results: bool
    is_paused: bool
    is_idle: bool


class MemoryWatch:
    def __init__(self, client: Client, how_to_raise: str, method_on: Callable[[str], str]) -> None:
        """`method_on` names the method that the worker at an address was last seen to work on."""
        self._client, self._how_to_raise, self._method_on = client, how_to_raise, method_on
        self._seen: dict[str, _Seen] = {}
        self._killed = SimpleQueue[str]()
        self._stalled_since: dict[str, float] = {}
        self._have_finished: set[str] = set()
        self._tries = Counter[str]()  # by method
        self._let_go: set[str] = set()
        self.methods: set[str] = set()  # under which some worker has filled its memory
        self.were_full: set[str] = set()  # Their tasks are not to blame for their end.
        self.stuck: dict[str, str] = {}  # those that cannot be restarted, with their problem

    def __enter__(self) -> "MemoryWatch":
        with suppress(Exception):  # A lost scheduler is reported when the workers are asked for.
            self._client.subscribe_topic(_KILLED_FOR_MEMORY, self._hear)
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(Exception):  # The scheduler may be lost, or the client closed.
            self._client.unsubscribe_topic(_KILLED_FOR_MEMORY)

    def _hear(self, event: tuple[float, dict[str, Any]]) -> None:
        self._killed.put(event[1]["worker"])

    @property
    def limit(self) -> int:
        """The most memory that any worker has had; 0 if none has been seen, or has a limit."""
        return max((each.limit for each in self._seen.values()), default=0)

    def finished(self, worker: str | None, method: str) -> None:
        """Note a finished task. Its worker is not known if that has gone since."""
        if worker is not None:
            self._have_finished.add(worker)
        self._tries[method] = 0

    def look(self) -> None:
        """Ask the scheduler for its workers, and act. Raises `UnfinishedError`."""
        workers, now = (
            self._client.scheduler_info(n_workers=-1).get("workers", {}),
            time.monotonic(),
        )
        present = {address: _described(each) for address, each in workers.items()}
        self._seen |= present
        while not self._killed.empty():
            self._count(self._killed.get())
        stalled = [address for address, each in present.items() if each.is_paused and each.is_idle]
        self._stalled_since = {each: self._stalled_since.get(each, now) for each in stalled}
        self.stuck = {}
        for address, worker in present.items():
            if worker.is_paused and not worker.holds_results and address not in self._let_go:
                self._let_go.add(address)
                self._in_background(self._client.run, _pause_later, workers=[address])
        for address in stalled:
            worker = present[address]
            if now - self._stalled_since[address] < _SECONDS_PAUSED:
                continue
            if worker.has_nanny and not worker.holds_results:
                self._stalled_since[address] = float("inf")
                self._count(address)
                self._in_background(self._client.restart_workers, [address])
            else:
                reason = "holds other work's results" if worker.has_nanny else "has no nanny"
                self.stuck[address] = (
                    f"has filled its memory of {in_words(worker.limit)} under method "
                    f"{self._method_on(address)}, and cannot be restarted since it {reason}. "
                    f"{self._how_to_raise}"
                )

    def _in_background(self, call: Callable[..., Any], *arguments: Any, **keywords: Any) -> None:
        def attempt() -> None:
            with suppress(Exception):  # The worker may have gone meanwhile.
                call(*arguments, **keywords)

        threading.Thread(target=attempt, daemon=True).start()

    def _count(self, address: str) -> None:
        method, worker = self._method_on(address), self._seen.get(address)
        limit = f" of {in_words(worker.limit)}" if worker else ""
        self.were_full.add(address)
        if method not in self.methods:
            self.methods.add(method)
            # The workers so far may have had several chunks in a task, so they prove nothing.
            self._have_finished |= {address, *self._seen}
            log.warning(
                f"A worker has filled its memory{limit} under method {method}. It is restarted, as "
                f"others will be, and the run goes on. {self._how_to_raise}, to avoid that."
            )
        is_fresh = address not in self._have_finished
        self._have_finished.discard(address)
        self._let_go.discard(address)
        # A worker with less memory than others says nothing of what fits in them.
        if is_fresh and (worker is None or worker.limit == self.limit):
            self._tries[method] += 1
        if self._tries[method] >= _TRIES:
            raise UnfinishedError(
                f"Method {method} does not fit in a worker's memory{limit}: {_TRIES} fresh workers "
                f"filled it before they finished a task. {self._how_to_raise}. {THEN_RESUME}"
            )


def _pause_later(dask_worker: Any) -> None:
    dask_worker.memory_manager.memory_pause_fraction = USABLE_SHARE


def _described(worker: dict[str, Any]) -> _Seen:
    metrics = worker.get("metrics", {})
    running = metrics.get("task_counts", {}).get("executing", 0)
    return _Seen(
        limit=worker.get("memory_limit") or 0,
        has_nanny=worker.get("nanny") is not None,
        holds_results=metrics.get("managed_bytes", 0) > _BYTES_OF_OTHERS,
        is_paused=worker.get("status") == "paused",
        is_idle=not running,
    )
