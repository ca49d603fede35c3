"""Keeps as many jobs in a queue as the work can use, and is gentle with the queue.

Dask's own adapting counts a pending job as one that has failed to come, and cancels it to submit
another. Here a job is left alone until the queue says that it has ended, or the work no longer
needs it.
"""

import logging
import math
import shlex
import threading
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple
from uuid import uuid4

from scanlab.errors import RESUME, InputError, UnfinishedError
from scanlab.execution.deployments.queues import JobId, Queue, Reason, Refused, State
from scanlab.execution.supply import Supply
from scanlab.redaction import described

log = logging.getLogger(__name__)

SECONDS_BETWEEN_QUERIES = 10.0
_REPLACED_A_QUERY = 10
_MOST_QUERIES_TO_WAIT = 60  # before another submission, when jobs die or are refused
_DEADLY_ROUNDS = 3  # with no work done between them, that end a run which has no worker
_QUERIES_BETWEEN_REASONS = 6  # once the queue has given the same reason twice
_QUERIES_WITHOUT_A_WORKER = 18  # after which a running job that has lost its worker is given up


class Worker(NamedTuple):
    name: str
    is_busy: bool


class Demand(NamedTuple):
    most_jobs: int
    threads_a_job: int
    replaces: bool  # those that end
    shrinks: bool  # as the work runs out


@dataclass(eq=False)
class _Job:
    id: JobId
    name: str  # of its worker, or the start of its workers' names
    submitted: float
    state: State = "pending"
    running_since: float = math.inf
    has_connected: bool = False
    is_connected: bool = False
    queries_without_a_worker: int = 0  # in a row, while it ran, since its worker was last seen
    has_served: bool = False  # was connected when some task was finished
    problem: str | None = None

    @property
    def status(self) -> str:
        """Describe the job in words that can follow a count of such jobs."""
        if self.is_connected:
            return "running"
        if self.state == "pending":
            return "pending in the queue"
        if self.state == "ended":
            return "ended"
        if self.has_connected:
            return "running but no longer connected"
        return "running but not yet connected"


class Jobs(Supply):
    """A thread of its own talks to the queue, whose commands may be slow."""

    patience = math.inf  # a bad worker's job is replaced, and counts as a death
    watches_backlog = False

    def __init__(
        self,
        queue: Queue,
        demand: Demand,
        script: Callable[[str], str],
        workers: Callable[[], dict[str, Worker]],
    ) -> None:
        """`script` is a job's, given its name. `workers` are those connected, by address."""
        self._queue, self._demand, self._script, self._workers = queue, demand, script, workers
        prefix = f"scanlab-{uuid4().hex[:6]}"
        self._names = (f"{prefix}-{number}." for number in count())
        self._jobs: list[_Job] = []
        self._tasks: float = math.inf
        self._allowance = demand.most_jobs  # submissions that may be made now
        self._accepted = self._owed = self._setbacks = 0
        self._deadly_rounds: list[float] = []  # when, since the last work was done
        self._uncancelled: set[JobId] = set()  # which the queue may still hold
        self._unidentified = 0  # submissions that gave no id, but may have made a job
        self._reason, self._next_reason = Reason(), 0.0
        self._submitting, self._listing = threading.Lock(), threading.Lock()
        self._last_dead: _Job | None = None
        self._refusal: str | None = None
        self._answered = True
        self._next_query, self._next_submission = time.monotonic() + SECONDS_BETWEEN_QUERIES, 0.0
        self._error: Exception | None = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._keep, name="scanlab-jobs", daemon=True)

    def __enter__(self) -> "Jobs":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        # In a thread that Python waits for, so that a second Ctrl-C does not cut it short.
        (leaving := threading.Thread(target=self._leave_the_queue, daemon=False)).start()
        leaving.join()

    def _leave_the_queue(self) -> None:
        self._cancel(self._jobs)
        with self._submitting:
            self._cancel(self._jobs)
        states = self._queue.states(self._uncancelled)
        if states is not None:
            self._uncancelled = {id for id in states if states[id] != "ended"}
        left = sorted(self._uncancelled)
        if not self._queue.cancel(left):
            commands = "; ".join(map(shlex.join, self._queue.cancel_commands(left)))
            log.warning("Some jobs may be left. Cancel them: %s", commands)
        if self._unidentified:
            log.warning(
                "Some jobs may be left, since the queue gave no id for %d of the submissions. "
                "Look for them, and cancel them: %s",
                self._unidentified,
                shlex.join(self._queue.list_command()),
            )

    def _cancel(self, jobs: list[_Job]) -> None:
        ids = [job.id for job in jobs]
        self._uncancelled.update(ids)
        with self._listing:
            self._jobs = [job for job in self._jobs if job not in jobs]
        if self._queue.cancel(ids):
            self._uncancelled.difference_update(ids)

    def need(self, tasks: int) -> None:
        if tasks < self._tasks < math.inf:
            self._deadly_rounds = []
            for job in self._jobs:
                job.has_served = job.has_connected
        self._tasks = tasks
        if self._error is not None:
            raise self._error

    def set_aside(self, worker: str, problem: str) -> None:
        if (known := self._workers().get(worker)) is not None:
            for job in self._jobs:
                if known.name.startswith(job.name):
                    job.problem = problem

    def awaited(self) -> str:
        """Say what the jobs are doing, and why the queue has not started them."""
        jobs = self._jobs
        counts = Counter(job.status for job in jobs)
        parts = [f"{count:,} {status}" for status, count in sorted(counts.items())]
        sentences = [f"Jobs: {', '.join(parts) or 'none in the queue'}."]
        if not any(job.is_connected for job in jobs):
            sentences.insert(0, "Waiting for a worker.")
        if not self._answered:
            sentences.append("The queue did not answer when last asked.")
        if self._reason.text:
            sentences.append(f"The queue's reason: {self._reason.text}.")
        if self._refusal:
            sentences.append(f"The queue last said: {self._refusal}")
        return " ".join(sentences)

    @property
    def _wanted(self) -> int:
        """One to spare, which can take over from a worker that hangs."""
        if not self._demand.shrinks or self._tasks == math.inf:
            return self._demand.most_jobs
        return min(self._demand.most_jobs, math.ceil(self._tasks / self._demand.threads_a_job) + 1)

    def _keep(self) -> None:
        try:
            while not self._stopping.is_set():
                self._turn()
                self._stopping.wait(0.2)
        except (InputError, UnfinishedError) as error:
            self._error = error
        except Exception as error:  # or the run would wait for ever
            self._error = UnfinishedError(f"Lost track of the jobs ({described(error)}). {RESUME}")

    def _turn(self) -> None:
        workers = list(self._workers().values())
        own = {job.id: [w for w in workers if w.name.startswith(job.name)] for job in self._jobs}
        for job in self._jobs:
            if own[job.id]:
                job.has_connected, job.state, job.queries_without_a_worker = True, "running", 0
            job.is_connected = bool(own[job.id])
        self._bury([job for job in self._jobs if job.problem])
        if time.monotonic() >= self._next_query:
            self._ask_the_queue(own)
            self._ask_why_none_starts()
            self._shed(own)
        self._give_up_unless(any(own.get(job.id) for job in self._jobs))
        self._submit()

    def _ask_the_queue(self, own: dict[JobId, list[Worker]]) -> None:
        asked, states = time.monotonic(), self._queue.states([*own, *self._uncancelled])
        self._next_query = time.monotonic() + SECONDS_BETWEEN_QUERIES
        # A list that lacks even those jobs whose workers are here is no list of ours.
        if states is not None and any(own.values()) and not states.keys() & own.keys():
            states = None
        self._answered = states is not None
        if states is not None:
            for job in (job for job in self._jobs if not own[job.id]):
                # A queue may take a moment to list a new job.
                is_new = asked - job.submitted < SECONDS_BETWEEN_QUERIES / 2
                job.state = states.get(job.id, job.state if is_new else "ended")
                if job.state == "running":
                    job.running_since = min(job.running_since, asked)
                self._notice_a_lost_worker(job)
            self._ask_why_one_failed([job for job in self._jobs if job.id in states])
            self._uncancelled &= states.keys()
            self._queue.cancel(sorted(self._uncancelled))
        self._bury([job for job in self._jobs if job.state == "ended"])
        if time.monotonic() >= self._next_submission and (self._demand.replaces or self._owed):
            due = math.inf if self._demand.replaces else self._owed
            self._allowance = int(min(due, _REPLACED_A_QUERY))

    def _notice_a_lost_worker(self, job: _Job) -> None:
        """Take a job for ended if it has long had no worker, though the queue says that it runs.

        Grid Engine, for one, lists the jobs of a dead node as running until the node comes back.
        """
        if job.state == "running" and job.has_connected:
            job.queries_without_a_worker += 1
        elif job.state == "pending":  # the queue will start it afresh
            job.has_connected, job.queries_without_a_worker = False, 0
        if job.queries_without_a_worker >= _QUERIES_WITHOUT_A_WORKER:
            job.state = "ended"

    def _ask_why_one_failed(self, listed: list[_Job]) -> None:
        """Keep the queue's account of a job that it holds in error, as such a job has no log."""
        failed = [job for job in listed if job.state == "ended" and not job.has_connected]
        if failed:
            self._note_a_failure(failed[-1], self._queue.reason(failed[-1].id))

    def _note_a_failure(self, job: _Job, reason: Reason) -> None:
        if reason.is_failure:
            job.problem = f"The queue could not start job {job.id.number}: {reason.text}"

    def _ask_why_none_starts(self) -> None:
        """While no worker is connected, ask about the oldest pending job, as all are alike.

        Raises `UnfinishedError` if the queue says twice running that it can never start.
        """
        pending = [job for job in self._jobs if job.state == "pending"]
        if not pending or any(job.is_connected for job in self._jobs):
            self._reason, self._next_reason = Reason(), 0.0
            return
        if not self._answered or time.monotonic() < self._next_reason:
            return
        earlier, self._reason = self._reason, self._queue.reason(pending[0].id)
        self._note_a_failure(pending[0], self._reason)
        if earlier.is_permanent and self._reason.is_permanent and len(pending) == len(self._jobs):
            raise UnfinishedError(
                f"The queue has accepted the jobs, but cannot start them: {self._reason.text}. "
                "Change what they ask for (walltime, cores, memory or queue) in the cluster "
                f"config.\n{RESUME}"
            )
        if self._reason == earlier and not self._reason.is_failure:
            wait = _QUERIES_BETWEEN_REASONS * SECONDS_BETWEEN_QUERIES
            self._next_reason = time.monotonic() + wait

    def _bury(self, jobs: list[_Job]) -> None:
        """They are cancelled too: one may be held in error, or be hidden from the query."""
        if not jobs:
            return
        self._cancel(jobs)
        failed, now = [job for job in jobs if job.problem or not job.has_served], time.monotonic()
        self._last_dead = (failed or jobs)[-1]
        if failed:
            if now - max(self._deadly_rounds, default=-math.inf) >= SECONDS_BETWEEN_QUERIES / 2:
                self._deadly_rounds.append(now)
                self._hold_back()
        else:  # they have had their time, and have left room
            self._setbacks, self._next_submission = 0, 0

    def _hold_back(self) -> None:
        """After the first few setbacks, each doubles the wait."""
        self._setbacks += 1
        queries = min(2 ** max(self._setbacks - _DEADLY_ROUNDS, 0), _MOST_QUERIES_TO_WAIT) - 1
        self._allowance = 0
        self._next_submission = time.monotonic() + queries * SECONDS_BETWEEN_QUERIES - 1

    def _shed(self, own: dict[JobId, list[Worker]]) -> None:
        """Those that are not needed: the latest of the pending first, and then the idle."""
        idle = [job for job in self._jobs[::-1] if not any(w.is_busy for w in own[job.id])]
        idle.sort(key=lambda job: job.is_connected)
        spare = idle[: max(len(self._jobs) - self._wanted, 0)]
        self._cancel(spare)

    def _give_up_unless(self, has_worker: bool) -> None:
        """One that has outlived the first deaths may be on a good node, and yet connect."""
        rounds, is_over = self._deadly_rounds, not (self._jobs or self._owed)
        if self._demand.replaces:
            is_over = len(rounds) >= _DEADLY_ROUNDS and all(
                job.running_since > rounds[0] for job in self._jobs
            )
        if has_worker or not is_over or (job := self._last_dead) is None:
            return
        why = job.problem or self._queue.end_of_log(job.id)
        if not why:
            why = (
                f"No log of job {job.id.number} was found. Set log_directory in the cluster config."
            )
        what = "Jobs keep ending without finishing any work"
        if not self._demand.replaces:
            what = "All jobs have ended, and without [adapt] none is replaced"
        raise UnfinishedError(f"{what}. {why}\n{RESUME}")

    def _submit(self) -> None:
        while self._allowance and len(self._jobs) < self._wanted:
            with self._submitting:
                if self._stopping.is_set():
                    return
                name = next(self._names)
                try:
                    id = self._queue.submit(self._script(name))
                except Refused as refusal:
                    self._refused(refusal)
                    return
                with self._listing:
                    self._jobs = [*self._jobs, _Job(id, name, time.monotonic())]
            self._allowance, self._accepted = self._allowance - 1, self._accepted + 1
            self._owed = max(self._owed - 1, 0)

    def _refused(self, refusal: Refused) -> None:
        """Once such a job has been accepted, a refusal can only be a limit or a passing fault."""
        if refusal.may_be_queued:
            self._unidentified += 1
        if not (self._accepted or refusal.is_limit):
            if refusal.may_be_queued:
                raise InputError(f"the queue's reply gives no job id: {refusal}")
            raise InputError(f"the queue refused the job: {refusal}")
        if self._refusal is None:
            log.warning(f"Going on with {len(self._jobs):,} jobs, since the queue says: {refusal}")
        self._refusal, self._owed = str(refusal), max(self._demand.most_jobs - self._accepted, 0)
        self._setbacks = max(self._setbacks, _DEADLY_ROUNDS + 2 * bool(self._jobs))
        self._hold_back()
