"""Runs a workload from start to end."""

import errno
import logging
import math
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from typing import Any

from scanlab.errors import RESUME, InputError, UnfinishedError, listing
from scanlab.execution.progress import showing
from scanlab.execution.resources import Resources
from scanlab.execution.task import compute_chunk
from scanlab.execution.workload import Workload
from scanlab.redaction import described

log = logging.getLogger(__name__)


def _ready_the_store(workload: Workload) -> None:
    try:
        workload.extension.apply()
    except OSError as error:
        message = f"{workload.nodes.location}: cannot be written: {described(error)}"
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise UnfinishedError(f"{message}. Make room, and run again.") from None
        raise InputError(message) from None


def execute_here(workload: Workload) -> None:
    """In this process: for nulls at a fixed total that would be over before workers had started."""
    _ready_the_store(workload)
    for task, _ in workload.tasks():
        compute_chunk(task)


def execute(workload: Workload, resources: Resources) -> None:
    """Raises `UnfinishedError` if any of the work is left.

    Where the total varies there are two rounds, since the first nulls tell which others are needed.
    """
    _ready_the_store(workload)
    log.info(f"{_to_do(workload)}; {workload.replicates_done:,} are already in the store.")
    most_tasks = workload.task_count + math.ceil(workload.possible_nulls.seconds)
    with ExitStack() as stack:
        client = cache(lambda: stack.enter_context(resources.connected(most_tasks)))
        _compute(workload, resources, client)
        if workload.discrete is not None:
            return
        workload = workload.reassessed()
        if workload.discrete is None:
            raise UnfinishedError(f"Some nulls could not be read back from the store. {RESUME}")
        _ready_the_store(workload)
        if workload.task_count:
            keys = [stock.series.method for crew in workload.crews for stock in crew]
            methods = dict.fromkeys(workload.plan.methods[key].name for key in keys)
            log.info(
                f"Critical values cannot safely be interpolated for {listing(methods)}, so more "
                f"totals get nulls of their own: {_to_do(workload)}."
            )
        _compute(workload, resources, client)


def _to_do(workload: Workload) -> str:
    return f"{workload.replicates_to_do:,} replicates to compute in {workload.task_count:,} tasks"


def _compute(workload: Workload, resources: Resources, client: Callable[[], Any]) -> None:
    if not workload.task_count:
        return
    from scanlab.execution.graph import RETRIES, Feeder

    most_workers = resources.deployment.workers if resources.deployment else 1
    connected, to_do = client(), workload.replicates_to_do
    with showing(to_do, workload.rough_seconds, visible=resources.progress) as progress:
        feeder = Feeder(workload, connected, progress, most_workers)
        feeder.run(resources.deadline)
    if feeder.failed:
        raise UnfinishedError(
            f"{len(feeder.failed):,} of {workload.task_count:,} chunks failed, each after "
            f"{RETRIES} retries; the rest are stored. The first: {feeder.failed[0]}\nSee them all "
            f"with `scanlab status {workload.nodes.location}`. Mend the cause, and run again to "
            "compute only those."
        )
