"""Feeds a workload's tasks to Dask, a few at a time, and gathers their ends.

Only a window of them is in the scheduler at once, however many replicates there are. A task that is
fitted to a calibration waits for all of that. Since a task may safely run twice, one that is held
up on a bad or a slow worker is simply sent again.
"""

import errno
import logging
import math
import pickle
import time
from collections import Counter, defaultdict, deque
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any
from uuid import uuid4

from distributed import Client, Future, KilledWorker

from scanlab.errors import RESUME, ChangedCodeError, ReplicateError, UnfinishedError, counted
from scanlab.execution import memory
from scanlab.execution.bundling import Bundle, Bundler
from scanlab.execution.checks import Roll
from scanlab.execution.deployments.deployment import Deployment
from scanlab.execution.memory_watch import MemoryWatch
from scanlab.execution.progress import Progress
from scanlab.execution.reminders import Reminders
from scanlab.execution.signals import TIME_IS_UP
from scanlab.execution.supply import supply_of
from scanlab.execution.task import SOFTWARE, Done, Run, Task, compute_chunks
from scanlab.execution.workload import Workload
from scanlab.redaction import described
from scanlab.store import failures
from scanlab.store.failures import Failure

log = logging.getLogger(__name__)

RETRIES = 2
_TASKS_A_THREAD = 4
# An adaptive cluster grows only if more than 5 s of work is waiting for each of its threads.
_SECONDS_A_THREAD, _MOST_TASKS_A_THREAD = 12.0, 32
_SECONDS_BETWEEN_ROLL_CALLS = 1.0
FIRST_REMINDER, LAST_REMINDER = 3.0, 300.0  # seconds apart
_MOST_COPIES = 3
_MOST_EXCUSES = 5
_WORKERS_A_SECOND = 100  # that the scheduler is asked to describe
_DEADLY_TASKS = 2  # of a method that has finished none, each of which has killed several workers
LEAST_STALL = 20.0  # seconds in which nothing ends, before the last tasks are also sent elsewhere


@dataclass
class _Sealed:
    """Work that is done by unpickling it.

    Dask closes a worker that cannot unpickle a task, as one without scanlab could not. Sealed, the
    task merely fails there, and the scheduler needs no scanlab at all.
    """

    run: str
    tasks: list[Task]

    def __reduce__(self) -> tuple[Any, ...]:
        return compute_chunks, (self.run, SOFTWARE, self.tasks)


@dataclass(eq=False)
class _Sent:
    bundle: Bundle
    workers: list[str] | None  # that it is held to, once some worker is known to be bad
    copies: int = 1

    @property
    def task(self) -> Task:
        """The first of the bundle's tasks, all of which are of the same series."""
        return self.bundle[0][0]


class Feeder:
    def __init__(
        self,
        workload: Workload,
        client: Client,
        progress: Progress,
        deployment: Deployment | None,
        run: Run,
    ) -> None:
        self._workload, self._client, self._progress = workload, client, progress
        self._run, self._failed, self._tell = run.name, run.failed, run.tell
        self._waiting = Bundler(each for each in workload.tasks() if each[0].name not in run.failed)
        self._running: dict[Future[Done], _Sent] = {}
        self._ended: SimpleQueue[Future[Done]] = SimpleQueue()
        self._doubtful: list[Future[Done]] = []  # failed, perhaps on a worker not yet checked
        self._roll, self._supply = Roll(client, workload.nodes.absolute), supply_of(client)
        self._most_workers, self._is_choosy = deployment.workers if deployment else 1, False
        self._deployment, self._need = deployment, memory.need_of(workload)
        self._memory = MemoryWatch(client, memory.how_to_raise(deployment), self._method_on)
        self._reminders = Reminders(self._awaited)
        self._last_look = -math.inf
        self._methods_on: dict[str, str] = {}  # by worker, as last seen
        # By method, the workers on which its tasks were given up after killing several.
        self._deaths: dict[str, set[str]] = defaultdict(set)
        # These are the keys of the methods that have finished any work, in this run or before.
        self._have_finished = {each.series.method for each in workload.stocks if each.done.any()}
        self._excused = Counter[object]()  # by task: how often it died beside another method's
        # A later round's tasks keep the jobs that it will need in the queue.
        self._left = (
            workload.task_count - len(run.failed) + math.ceil(workload.seconds_of_possible_nulls)
        )
        self._times: deque[float] = deque(maxlen=50)  # that the latest bundles took
        self._last_roll_call, self._last_end = -math.inf, time.monotonic()
        self._idle_since, self._reminder = time.monotonic(), FIRST_REMINDER

    def run(self, deadline: float) -> None:
        try:
            with self._reminders, self._memory:
                while self._running or self._waiting.upcoming:
                    if time.monotonic() >= deadline:
                        raise UnfinishedError(TIME_IS_UP)
                    self._supply.need(self._left)
                    self._call_the_roll()
                    self._top_up()
                    with suppress(Empty):
                        self._settle(self._ended.get(timeout=0.25))
        except OSError as error:
            raise UnfinishedError(f"Lost the scheduler ({described(error)}). {RESUME}") from None
        except CancelledError:  # between a task's end and the fetching of its result
            raise UnfinishedError(f"Lost the scheduler (it dropped a task). {RESUME}") from None
        finally:
            for future in self._running:
                future.release()

    def _call_the_roll(self) -> None:
        if self._client.status != "running":
            raise ConnectionError("the connection closed")
        now, roll = time.monotonic(), self._roll
        if now - self._last_roll_call < _SECONDS_BETWEEN_ROLL_CALLS:
            return
        self._last_roll_call = now
        if now - self._last_look >= len(roll.threads) / _WORKERS_A_SECOND:
            self._last_look = now
            self._look_at_memory()
        roll.call(self._memory.stuck)
        self._is_choosy |= bool(roll.aside)
        good = set(roll.good)
        for future, sent in list(self._running.items()) if self._is_choosy else ():
            # With no worker at all, a task that is held to none is what brings one.
            if not good.intersection(sent.workers or ()) and (roll.threads or sent.workers):
                self._take_back(future)
        while self._doubtful and roll.is_settled:
            self._judge_failure(self._doubtful.pop(0))
        self._remind(now)
        self._double_stragglers(now)

    def _look_at_memory(self) -> None:
        by_key = {future.key: sent for future, sent in self._running.items()}
        order = {key: place for place, key in enumerate(by_key)}
        for worker, keys in self._client.processing().items():
            # A worker takes its tasks in the order in which they were sent.
            if own := [key for key in keys if key in by_key]:
                self._methods_on[worker] = by_key[min(own, key=order.__getitem__)].task.methods
        self._memory.look()
        # A leak that fits for one chunk may not fit for a bundle of them.
        self._waiting.unbundled = self._memory.methods
        for future, sent in list(self._running.items()):
            if len(sent.bundle) > 1 and sent.task.methods in self._memory.methods:
                self._take_back(future)
        if memory.limit_of(self._deployment) is None:  # Otherwise the run has said this already.
            warning = memory.warning(self._need, self._memory.limit, self._deployment)
            self._tell({warning} if warning else set())

    def _method_on(self, worker: str) -> str:
        if worker in self._methods_on:
            return self._methods_on[worker]
        oldest = next((sent.task for sent in self._running.values()), self._waiting.upcoming)
        return oldest.methods if oldest else self._need.methods

    def _awaited(self) -> str | None:
        """Say what the run stands still for. This is called from another thread."""
        roll, running = self._roll, list(self._running.values())
        if time.monotonic() - self._last_roll_call > 10 * _SECONDS_BETWEEN_ROLL_CALLS:
            return "Waiting for the scheduler, or else the store, to answer."
        if len(roll.threads) == len(roll.aside):
            return None  # `_remind` tells of the wait for a worker.
        if not (running and roll.is_settled):
            return "Waiting for new workers to answer their check."
        return (
            f"Waiting for {counted(len(running), 'task')} on {counted(len(roll.good), 'worker')}. "
            f"The oldest is {running[0].task.label}."
        )

    def _remind(self, now: float) -> None:
        if len(self._roll.threads) > len(self._roll.aside):
            self._idle_since, self._reminder = now, FIRST_REMINDER
        elif now - self._idle_since > self._reminder:
            self._idle_since, self._reminder = now, min(5 * self._reminder, LAST_REMINDER)
            log.info("%s", self._supply.awaited())

    def _double_stragglers(self, now: float) -> None:
        if now - self._last_end < max(LEAST_STALL, 4 * max(self._times, default=LEAST_STALL)):
            return
        processing = self._client.processing()
        if idle := [each for each in self._roll.good if not processing.get(each)]:
            self._last_end = now
            for sent in dict.fromkeys(self._running.values()):
                if sent.copies < _MOST_COPIES:
                    sent.copies += 1
                    self._running[self._submit(sent.bundle, idle)] = sent

    @property
    def _window(self) -> int:
        """Workers yet to come are counted, so that an adaptive deployment sees their need."""
        threads = sum(self._roll.threads.values())
        if not self._supply.watches_backlog:
            return _TASKS_A_THREAD * max(threads, 1)
        usual = sum(self._times) / len(self._times) if self._times else math.inf
        each = min(max(_SECONDS_A_THREAD / usual, _TASKS_A_THREAD), _MOST_TASKS_A_THREAD)
        return int(max(each * threads, _TASKS_A_THREAD * self._most_workers))

    def _top_up(self) -> None:
        """With no workers too, since an adaptive cluster starts one only when it is given work."""
        workers = self._roll.good if self._is_choosy else None
        if workers == [] and self._roll.threads:
            return
        room = self._window - len(self._running)
        while room > 0 and (task := self._waiting.upcoming) and not self._awaits_calibration(task):
            bundle, room = self._waiting.take(), room - 1
            self._running[self._submit(bundle, workers or None)] = _Sent(bundle, workers or None)

    def _awaits_calibration(self, task: Task) -> bool:
        needed = task.recipes[0].calibration
        running = (sent.task.series[0].key for sent in self._running.values())
        return needed is not None and needed.series.key in running

    def _submit(self, bundle: Bundle, workers: list[str] | None) -> Future[Done]:
        tasks = [task for task, _ in bundle]
        work, key = pickle.dumps(_Sealed(self._run, tasks)), f"compute_chunks-{uuid4().hex}"
        retries = RETRIES if len(tasks) == 1 else 0
        future: Future[Done] = self._client.submit(
            pickle.loads, work, key=key, retries=retries, workers=workers
        )
        future.add_done_callback(self._ended.put)
        return future

    def _forget(self, future: Future[Done]) -> Bundle:
        """It, and any double of it."""
        sent = self._running.pop(future)
        doubles = (
            [f for f, each in self._running.items() if each is sent] if sent.copies > 1 else []
        )
        for each in (future, *doubles):
            self._running.pop(each, None)
            each.release()
        return sent.bundle

    def _take_back(self, future: Future[Done]) -> None:
        if future in self._running:
            self._waiting.undo(self._forget(future))

    def _settle(self, future: Future[Done]) -> None:
        if future not in self._running:
            return
        if future.cancelled():
            raise ConnectionError("it dropped a task")
        self._last_end = time.monotonic()
        if future.status != "error":
            self._take_in(future)
        elif isinstance(error := future.exception(), ChangedCodeError):
            raise ChangedCodeError(str(error))
        elif isinstance(error, ReplicateError):  # which no worker is to blame for
            self._judge_failure(future)
        else:
            self._doubtful.append(future)

    def _judge_failure(self, future: Future[Done]) -> None:
        if future not in self._running:
            return
        error, bundle = future.exception(), self._forget(future)
        killed = error.last_worker.address if isinstance(error, KilledWorker) else None
        task = bundle[0][0]
        if len(bundle) > 1 or (killed is not None and self._is_excused(task, killed)):
            self._waiting.undo(bundle)
            return
        self._left -= 1
        self._record_failure(task, error)
        if isinstance(error, MemoryError):
            raise UnfinishedError(
                f"Method {task.methods} does not fit in a worker's memory ({described(error)}). "
                f"{memory.how_to_raise(self._deployment)}. {memory.THEN_RESUME}"
            )
        if killed is not None and task.series[0].method not in self._have_finished:
            self._count_deaths(task.methods, killed)

    def _is_excused(self, task: Task, worker: str) -> bool:
        """Dask blames a worker's death on all its tasks, even those that were only waiting."""
        if worker in self._memory.were_full:
            return True
        if self._methods_on.get(worker, task.methods) == task.methods:
            return False
        self._excused[task.name] += 1
        return self._excused[task.name] <= _MOST_EXCUSES

    def _count_deaths(self, method: str, worker: str) -> None:
        """The system or a queue kills a worker that is short of memory without a word to Dask."""
        self._deaths[method].add(worker)
        if len(self._deaths[method]) >= _DEADLY_TASKS:
            raise UnfinishedError(
                f"Workers keep dying under method {method}, and finish none of its tasks. Either "
                "its code crashes, or they are killed for want of memory. "
                f"{memory.how_to_raise(self._deployment)}, if that is the cause. {RESUME}"
            )

    def _take_in(self, future: Future[Done]) -> None:
        done = None
        with suppress(TimeoutError):  # its worker has gone since, but the outcomes are in the store
            done = future.result(timeout=_SECONDS_BETWEEN_ROLL_CALLS)
        bundle = self._forget(future)
        self._left -= len(bundle)
        self._reminders.progressed()
        self._have_finished.update(each.method for each in bundle[0][0].series)
        self._memory.finished(done.worker if done else None, bundle[0][0].methods)
        for _, effort in bundle:
            self._progress.advance(*effort)
        if done is not None:
            self._times.append(max(done.seconds, 1e-3))
            self._waiting.took(bundle, done.seconds)
            self._tell(done.notes)

    def _record_failure(self, task: Task, error: Any) -> None:
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            raise UnfinishedError(f"The store's disk is full. Make room. {RESUME}")
        named = isinstance(error, ReplicateError)  # with the very scenario
        problem = described(error)
        if isinstance(error, KilledWorker):
            problem = "it killed each worker that it was sent to, by a crash or for want of memory."
        self._failed[task.name] = str(error) if named else f"{task.label}: {problem}"
        if len(self._failed) == 1:
            log.warning("A chunk failed, and the rest go on. %s", self._failed[task.name])
        by_row = error.by_row if named else None
        by_row = by_row or dict.fromkeys(task.scenarios, problem)
        with suppress(OSError):  # the store may be the very thing that is failing
            for series, wanted in zip(task.series, task.wanted.tolist(), strict=True):
                failed = {row: Failure(text, wanted[row]) for row, text in by_row.items()}
                failures.record(self._workload.nodes, series, task.spot, failed)
