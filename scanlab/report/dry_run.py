"""An account of what a run would do."""

import time

from scanlab.execution import memory
from scanlab.execution.pilot import likely_totals, predicted
from scanlab.execution.resources import Resources
from scanlab.execution.runner import needs_workers
from scanlab.execution.workload import Workload

# In times what this process took to import its libraries, which tells how quick the machine is.
_STARTING_WORKERS, _A_REPORT, _AN_ENTRY, _A_REGION = 3.2, 3.5, 1 / 800, 1 / 2500


def foreseen(workload: Workload) -> Workload:
    """Return the workload with the nulls that its later rounds are certain to add."""
    return workload.foreseen(likely_totals(workload.plan))


def forecast(
    first: Workload, whole: Workload, resources: Resources, importing: float, *, report: bool
) -> str:
    """Describe a run, from its `first` round and the `whole` that is foreseen.

    `importing` is in seconds.
    """
    entries = whole.ledger.entries
    scenarios = len(set(entries["scenario"][entries["wanted"] > 0].tolist()))
    spent = time.monotonic() - resources.started  # which a run spends as this one has
    prediction, uncertain = predicted(whole), whole.uncertain_nulls(first.discrete or ())
    lines = [
        f"Store: {whole.nodes.location}",
        f"Scenarios: {scenarios:,}, nulls included",
        f"Already done: {whole.replicates_done:,} replicates",
        f"To do: {whole.replicates_to_do:,} replicates in {whole.task_count:,} tasks",
    ]
    if uncertain:
        more = sum(count * prediction.by_method.get(key, 0) for key, count in uncertain.items())
        workers = resources.deployment.workers if resources.deployment else 1
        lines.append(
            f"Then: up to {sum(uncertain.values()):,} null replicates, for statistics that prove "
            f"discrete; up to {_duration(more / workers)} more"
        )
    megabytes = max(whole.bytes_to_write / 1e6, 0.1)
    lines.append(f"Disk needed: about {megabytes:,.1f} MB, before compression")
    lines += _memory_needed(whole, resources)
    if report and resources.shard is None:
        regions = len(whole.plan.map)
        spent += importing * (_A_REPORT + _AN_ENTRY * entries.size + _A_REGION * regions)
    roughly = "at least" if prediction.is_lower_bound else "about"
    duration = _time_needed(whole, resources, spent, prediction.seconds, importing)
    return "\n".join([*lines, f"Time needed: {roughly} {duration}", *_deployment(resources)])


def _memory_needed(workload: Workload, resources: Resources) -> list[str]:
    need, deployment = memory.need_of(workload), resources.deployment
    limit = memory.limit_of(deployment)
    line = f"Memory needed: about {memory.in_words(need.bytes)} in each worker"
    if need.own_code:
        line += ", besides what your own code takes"
    if limit:
        line += f"; each has {memory.in_words(limit)}"
    warning = memory.warning(need, limit, deployment)
    return [line, warning] if warning else [line]


def _time_needed(
    workload: Workload, resources: Resources, in_driver: float, work: float, importing: float
) -> str:
    if resources.deployment is None:
        return f"{_duration(work)} of one worker's"
    if not needs_workers(workload, resources):
        return f"{_duration(in_driver + work)}, without workers"
    workers = max(min(resources.deployment.workers, workload.task_count), 1)
    seconds = in_driver + importing * _STARTING_WORKERS + work / workers
    return f"{_duration(seconds)} with {f'{workers} workers' if workers > 1 else 'one worker'}"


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
