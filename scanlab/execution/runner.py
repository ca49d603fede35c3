"""Runs a workload from start to end."""

import logging
from contextlib import nullcontext
from typing import Any

from scanlab.errors import InputError
from scanlab.execution.progress import showing
from scanlab.execution.task import compute_chunk
from scanlab.execution.workload import Workload
from scanlab.store import extension

log = logging.getLogger(__name__)


def execute(
    workload: Workload, *, client: Any, workers: int | None, progress: bool, inline: bool = False
) -> None:
    """With `inline`, the tasks run in this process: for work that is over before workers start."""
    if workers is not None and workers < 1:
        raise InputError(f"workers should be at least 1, not {workers}.")
    try:
        extension.apply(workload.nodes, workload.plan, workload.manifest)
    except OSError as error:
        raise InputError(f"{workload.nodes.location}: cannot be written: {error}.") from None
    if inline:
        for task, _ in workload.tasks():
            compute_chunk(task)
        return
    from dask.system import CPU_COUNT

    from scanlab.execution.graph import compute
    from scanlab.execution.local import local_client

    log.info(
        "%s replicates to compute in %s tasks; %s are already in the store.",
        *(
            f"{n:,}"
            for n in (workload.replicates_to_do, workload.task_count, workload.replicates_done)
        ),
    )
    if not workload.task_count:
        return
    workers = min(workers or CPU_COUNT, workload.task_count)
    with (
        nullcontext(client) if client else local_client(workers) as connected,
        showing(workload.replicates_to_do, workload.rough_seconds, visible=progress) as shown,
    ):
        compute(workload, connected, shown)
