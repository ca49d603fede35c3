"""Runs a workload from start to end."""

import errno
import logging
import math
import threading
import time
from contextlib import ExitStack, suppress
from functools import cached_property
from typing import Any

from scanlab.errors import RESUME, InputError, ReplicateError, UnfinishedError, listing
from scanlab.execution import memory
from scanlab.execution.progress import showing
from scanlab.execution.rehearsal import rehearse
from scanlab.execution.reminders import Reminders
from scanlab.execution.resources import Resources
from scanlab.execution.signals import TIME_IS_UP, time_limit
from scanlab.execution.task import Run, compute_chunk
from scanlab.execution.workload import Workload
from scanlab.redaction import described
from scanlab.store.nodes import Damaged
from scanlab.study.expansion import Trial
from scanlab.study.plan import Plan
from scanlab.usercode import r_process
from scanlab.usercode.sources import is_r

log = logging.getLogger(__name__)

_SECONDS_TO_STOP_R = 5
_MOST_SECONDS_HERE = 15  # after which work that seemed small is given to workers


def _ready_the_store(workload: Workload) -> None:
    try:
        with Reminders(f"Writing the map and the zones to {workload.nodes.location}."):
            workload.extension.apply()
    except OSError as error:
        message = f"{workload.nodes.location}: cannot be written: {described(error)}"
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise UnfinishedError(f"{message}. Make room, and run again.") from None
        raise InputError(message) from None


def execute_here(workload: Workload) -> None:
    """In this process: for nulls that would be over before workers had started. One round only."""
    _ready_the_store(workload)
    for task, _ in workload.tasks():
        compute_chunk(task)


def needs_workers(workload: Workload, resources: Resources) -> bool:
    return resources.asks_for_workers or not (workload.is_tame and workload.is_small)


def execute(workload: Workload, resources: Resources) -> None:
    """Raises `UnfinishedError` if any of the work is left.

    There are up to three rounds. Some generators' trials tell which totals need nulls, and where
    the total varies the first nulls tell which others are needed.
    """
    # The limit ends first, so that it cannot cut short the stopping of the workers.
    with ExitStack() as stack, time_limit(resources.deadline):
        _ready_the_store(workload)
        log.info(f"{_to_do(workload)}; {workload.replicates_done:,} are already in the store.")
        if not resources.is_elsewhere:
            rehearse(workload)
        rounds = _Rounds(workload, resources, stack)
        rounds.compute(workload)
        for _ in range(2):
            if workload.is_settled:
                break
            workload.extension.check_not_displaced()
            awaited, workload = workload.plan.awaited, workload.reassessed()
            _ready_the_store(workload)
            if workload.task_count > len(rounds.failed):
                log.info(f"{_reason(workload, bool(awaited))}: {_to_do(workload)}.")
            _note_other_totals(awaited, workload.plan)
            rounds.compute(workload)
        workload.extension.check_not_displaced()
    if rounds.failed:
        from scanlab.execution.graph import RETRIES

        raise UnfinishedError(
            f"{len(rounds.failed):,} of {rounds.tasks:,} chunks failed, each after {RETRIES} "
            f"retries; the rest are stored. The first: {next(iter(rounds.failed.values()))}\nSee "
            f"them all with `scanlab status {workload.nodes.location}`. Mend the cause, and run "
            "again to compute only those. If you change code that has finished any work, add "
            "`--replace NAME`."
        )
    if workload.discrete is None or workload.plan.awaited:
        raise UnfinishedError(f"Some outcomes could not be read back from the store. {RESUME}")


def _to_do(workload: Workload) -> str:
    return f"{workload.replicates_to_do:,} replicates to compute in {workload.task_count:,} tasks"


def _reason(workload: Workload, after_trials: bool) -> str:
    if after_trials:
        return "The trials' totals are now known, and get their nulls"
    keys = [stock.series.method for crew in workload.crews for stock in crew]
    methods = dict.fromkeys(workload.plan.methods[key].name for key in keys)
    return (
        f"Critical values cannot safely be interpolated for {listing(methods)}, so more totals get "
        "nulls of their own"
    )


def _note_other_totals(awaited: list[Trial], plan: Plan) -> None:
    keys = {trial.scenario.key for trial in awaited if trial.scenario.kind.is_users_code}
    for scenario, _, totals, _ in plan.trials if keys else ():
        if scenario.key in keys and totals and not totals[0] <= scenario.cases <= totals[-1]:
            span = " to ".join(dict.fromkeys(f"{total:,}" for total in (totals[0], totals[-1])))
            log.warning(
                f"{scenario.label}: its generator gives {span} cases. It is tested at its own "
                "totals, and `cases` only labels its rows."
            )
            return


class _Rounds:
    """They share workers, which start when first needed. What has failed is not tried again."""

    def __init__(self, first: Workload, resources: Resources, stack: ExitStack) -> None:
        self._resources, self._stack = resources, stack
        self._has_r = any(is_r(each.options.plugin) for each in first.plan.methods.values())
        # Nulls that wait for the trials may keep any number of workers busy.
        known = first.task_count + math.ceil(first.seconds_of_possible_nulls)
        self._most_tasks = None if first.plan.awaited else known
        self._run = Run()
        self.failed = self._run.failed
        self.tasks = 0
        self._has_workers = False

    @cached_property
    def _client(self) -> Any:
        with Reminders("Waiting for the scheduler to start, or to answer."):
            client = self._stack.enter_context(self._resources.connected(self._most_tasks))
        if self._has_r:
            self._stack.callback(_stop_r, client, self._run.name)
        return client

    def compute(self, workload: Workload) -> None:
        if workload.task_count <= len(self.failed):
            return
        is_for_workers = self._has_workers or needs_workers(workload, self._resources)
        if is_for_workers or not self._finishes_here(workload):
            self._on_workers(workload)

    def _finishes_here(self, workload: Workload) -> bool:
        """Workers take over after any trouble, since they retry and record what fails."""
        started, notes = time.monotonic(), set[str]()
        to_do, seconds = workload.replicates_to_do, workload.rough_seconds
        with (
            suppress(OSError, MemoryError, Damaged, ReplicateError),
            showing(to_do, seconds, visible=self._resources.progress) as progress,
        ):
            for task, effort in workload.tasks():
                if time.monotonic() >= self._resources.deadline:
                    raise UnfinishedError(TIME_IS_UP)
                if time.monotonic() - started > _MOST_SECONDS_HERE:
                    return False
                compute_chunk(task, notes)
                progress.advance(*effort)
                self._run.tell(notes)
            return True
        return False

    def _on_workers(self, workload: Workload) -> None:
        from scanlab.execution.graph import Feeder

        self._has_workers = True
        resources, deployment = self._resources, self._resources.deployment
        warning = memory.warning(memory.need_of(workload), memory.limit_of(deployment), deployment)
        self._run.tell({warning} if warning else set())
        client = self._client
        self.tasks += workload.task_count - len(self.failed)
        to_do, seconds = workload.replicates_to_do, workload.rough_seconds
        with showing(to_do, seconds, visible=resources.progress) as progress:
            feeder = Feeder(workload, client, progress, deployment, self._run)
            feeder.run(resources.deadline)


def _stop_r(client: Any, run: str) -> None:
    """The workers may be the user's, and outlast the run."""

    def ask() -> None:
        with suppress(OSError, RuntimeError):
            client.run(r_process.stop_all, run, on_error="ignore")

    if client.status == "running":
        (asking := threading.Thread(target=ask, daemon=True)).start()
        asking.join(_SECONDS_TO_STOP_R)  # since a worker may hang
