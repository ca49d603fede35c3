"""An account of what a run would do."""

import time

from scanlab.execution.pilot import predicted_seconds
from scanlab.execution.resources import Resources
from scanlab.execution.runner import needs_workers
from scanlab.execution.workload import Workload

# In times what this process took to import its libraries, which tells how quick the machine is.
_STARTING_WORKERS, _A_REPORT, _AN_ENTRY, _A_REGION = 3.2, 3.5, 1 / 800, 1 / 2500


def forecast(workload: Workload, resources: Resources, importing: float, *, report: bool) -> str:
    """`importing` is in seconds."""
    megabytes = max(workload.bytes_to_write / 1e6, 0.1)
    entries = workload.ledger.entries
    scenarios = len(set(entries["scenario"][entries["wanted"] > 0].tolist()))
    more = workload.possible_nulls.replicates
    return "\n".join(
        [
            f"Store: {workload.nodes.location}",
            f"Scenarios: {scenarios:,}, nulls included",
            f"Already done: {workload.replicates_done:,} replicates",
            f"To do: {workload.replicates_to_do:,} replicates in {workload.task_count:,} tasks",
            *[f"Then: up to {more:,} null replicates, for statistics that prove discrete"]
            * bool(more),
            f"Disk needed: about {megabytes:,.1f} MB, before compression",
            _time_needed(workload, resources, importing, report),
            *_deployment(resources),
        ]
    )


def _time_needed(workload: Workload, resources: Resources, importing: float, report: bool) -> str:
    seconds = time.monotonic() - resources.started  # which a run spends as this one has
    work = predicted_seconds(workload)
    if resources.deployment is None:
        return f"Time needed: about {_duration(work)} of one worker's"
    if report and resources.shard is None:
        entries, regions = workload.ledger.entries.size, len(workload.plan.map)
        seconds += importing * (_A_REPORT + _AN_ENTRY * entries + _A_REGION * regions)
    if not needs_workers(workload, resources):
        return f"Time needed: about {_duration(seconds + work)}, without workers"
    workers = max(min(resources.deployment.workers, workload.task_count), 1)
    seconds += importing * _STARTING_WORKERS + work / workers
    whose = f"{workers} workers" if workers > 1 else "one worker"
    return f"Time needed: about {_duration(seconds)} with {whose}"


def _duration(seconds: float) -> str:
    """
    >>> _duration(12.3), _duration(400), _duration(9000)
    ('12 s', '7 min', '2.5 h')
    """
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def _deployment(resources: Resources) -> list[str]:
    deployment = resources.deployment if resources.cluster else None
    if deployment is None:
        return []
    how_many = f"{'' if deployment.config.adapt is None else 'up to '}{deployment.workers}"
    return [f"Deployment: {deployment.config.kind}, {how_many} workers", "", deployment.description]
