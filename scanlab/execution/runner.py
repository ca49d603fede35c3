"""Runs a workload from start to end."""

import errno
import logging

from scanlab.errors import InputError, UnfinishedError
from scanlab.execution.progress import showing
from scanlab.execution.resources import Resources
from scanlab.execution.task import compute_chunk
from scanlab.execution.workload import Workload
from scanlab.redaction import described
from scanlab.store import extension

log = logging.getLogger(__name__)


def _ready_the_store(workload: Workload) -> None:
    try:
        extension.apply(workload.nodes, workload.plan, workload.manifest)
    except OSError as error:
        message = f"{workload.nodes.location}: cannot be written: {described(error)}"
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise UnfinishedError(f"{message}. Make room, and run again.") from None
        raise InputError(message) from None


def execute_here(workload: Workload) -> None:
    """In this process: for work that would be over before workers had started."""
    _ready_the_store(workload)
    for task, _ in workload.tasks():
        with task.cell.named_in_errors():
            compute_chunk(task)


def execute(workload: Workload, resources: Resources) -> None:
    """Raises `UnfinishedError` if any of the work is left."""
    _ready_the_store(workload)
    to_do, tasks = workload.replicates_to_do, workload.task_count
    done = workload.replicates_done
    log.info(
        f"{to_do:,} replicates to compute in {tasks:,} tasks; {done:,} are already in the store."
    )
    if not tasks:
        return
    from scanlab.execution.graph import RETRIES, Feeder

    most_workers = resources.deployment.workers if resources.deployment else 1
    with (
        resources.connected(tasks) as client,
        showing(to_do, workload.rough_seconds, visible=resources.progress) as progress,
    ):
        feeder = Feeder(workload, client, progress, most_workers)
        feeder.run(resources.deadline)
    if feeder.failed:
        raise UnfinishedError(
            f"{len(feeder.failed):,} of {tasks:,} chunks failed, each after {RETRIES} retries; the "
            f"rest are stored. The first: {feeder.failed[0]}\nSee them all with `scanlab status "
            f"{workload.nodes.location}`. Mend the cause, and run again to compute only those."
        )
