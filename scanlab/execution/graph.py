"""Feeds a workload's tasks to Dask, a few at a time, and gathers their ends.

The graph has an edge from each calibration chunk to every task that is fitted to it. Only a
window of it is in the scheduler at once, however many replicates there are.
"""

import errno
import logging
import time
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from distributed import Client, Future

from scanlab.errors import RESUME, ReplicateError, UnfinishedError
from scanlab.execution.bundling import Bundle, Bundler
from scanlab.execution.checks import check_scheduler, check_workers
from scanlab.execution.progress import Progress
from scanlab.execution.task import Done, Run, Task, compute_chunks
from scanlab.execution.workload import Workload
from scanlab.redaction import described
from scanlab.store import failures

log = logging.getLogger(__name__)

RETRIES = 2
_TASKS_A_THREAD = 4
_SECONDS_BETWEEN_ROLL_CALLS = 1.0
_SECONDS_BETWEEN_REMINDERS = 300.0


class Feeder:
    def __init__(
        self, workload: Workload, client: Client, progress: Progress, most_workers: int, run: Run
    ) -> None:
        self._workload, self._client, self._progress = workload, client, progress
        self._run, self._failed, self._notes = run.name, run.failed, run.notes
        self._waiting = Bundler(each for each in workload.tasks() if each[0].name not in run.failed)
        self._running: dict[Future[Done], Bundle] = {}
        self._ended: SimpleQueue[Future[Done]] = SimpleQueue()
        self._calibrations: dict[str, list[Future[Done]]] = {}  # by series
        self._threads: dict[str, int] = {}  # by checked worker
        self._most_workers = most_workers
        self._last_roll_call = self._last_reminder = -float("inf")

    def run(self, deadline: float) -> None:
        try:
            check_scheduler(self._client)
            while time.monotonic() < deadline:
                self._call_the_roll()
                if self._threads and not self._top_up():
                    return
                with suppress(Empty):
                    self._settle(self._ended.get(timeout=0.25))
            raise UnfinishedError(f"Stopped at the time limit. {RESUME}")
        except OSError as error:
            raise UnfinishedError(f"Lost the scheduler ({described(error)}). {RESUME}") from None
        finally:
            for future in self._running:
                future.release()

    def _call_the_roll(self) -> None:
        """Check the workers that are new. No task is submitted until there is one."""
        if self._client.status != "running":
            raise ConnectionError("the connection closed")
        now = time.monotonic()
        if self._threads and now - self._last_roll_call < _SECONDS_BETWEEN_ROLL_CALLS:
            return
        self._last_roll_call = now
        threads = self._client.nthreads()
        if new := sorted(threads.keys() - self._threads.keys()):
            check_workers(self._client, new, self._workload.nodes.absolute)
        self._threads = threads
        if not threads and now - self._last_reminder > _SECONDS_BETWEEN_REMINDERS:
            self._last_reminder = now
            log.info("Waiting for workers. If none comes, look at the queue and the jobs' logs.")

    def _top_up(self) -> bool:
        """Submit tasks until the window is full, and tell whether any is left to wait for."""
        # Counting workers yet to come is what lets an adaptive deployment see the need for them.
        window = _TASKS_A_THREAD * max(sum(self._threads.values()), self._most_workers)
        while len(self._running) < window and (bundle := self._waiting.take()):
            task, *_ = tasks = [task for task, _ in bundle]
            calibration = task.recipes[0].calibration
            needs = self._calibrations.get(calibration.series.key, []) if calibration else []
            retries = RETRIES if len(tasks) == 1 else 0
            work = partial(compute_chunks, self._run, tasks)
            future = self._client.submit(work, *needs, pure=False, retries=retries)
            if task.series[0].role == "calibration":
                self._calibrations.setdefault(task.series[0].key, []).append(future)
            self._running[future] = bundle
            future.add_done_callback(self._ended.put)
        return bool(self._running)

    def _settle(self, future: Future[Done]) -> None:
        bundle = self._running.pop(future)
        if future.cancelled():
            raise ConnectionError("it dropped a task")
        if future.status != "error":
            self._take_in(bundle, future)
            return
        if len(bundle) > 1:
            self._waiting.undo(bundle)
        else:
            self._record_failure(bundle[0][0], future.exception())

    def _take_in(self, bundle: Bundle, future: Future[Done]) -> None:
        for _, effort in bundle:
            self._progress.advance(*effort)
        try:
            done = future.result(timeout=_SECONDS_BETWEEN_ROLL_CALLS)
        except TimeoutError:  # its worker has gone since, but the outcomes are in the store
            return
        self._waiting.took(bundle, done.seconds)
        for note in sorted(done.notes - self._notes):
            log.warning("%s", note)
        self._notes |= done.notes

    def _record_failure(self, task: Task, error: Any) -> None:
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            raise UnfinishedError(f"The store's disk is full. Make room. {RESUME}")
        named = isinstance(error, ReplicateError)  # with the very scenario
        self._failed[task.name] = str(error) if named else f"{task.label}: {described(error)}"
        if len(self._failed) == 1:
            log.warning("A chunk failed, and the rest go on. %s", self._failed[task.name])
        with suppress(OSError):  # the store may be the very thing that is failing
            for series in task.series:
                failures.record(
                    self._workload.nodes,
                    series,
                    task.spot,
                    str(error) if named else described(error),
                )
