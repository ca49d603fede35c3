"""How much memory a worker needs, how much it is given, and which key gives it more."""

import logging
import math
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

from scanlab.execution.simulation import block_size
from scanlab.execution.workload import Workload
from scanlab.store.survey import Stock

if TYPE_CHECKING:
    from scanlab.execution.deployments.deployment import Deployment

log = logging.getLogger(__name__)

USABLE_SHARE = 0.95  # of its limit, beyond which Dask kills a worker
_SAFE_SHARE = 0.8  # which leaves room for the error of the estimate
_BYTES_AT_REST = 260_000_000  # Python, the libraries and the compiled kernels
_BYTES_A_COUNT = 8  # in a block of data sets, with the copies that are made of it
_COPIES_OF_A_CHUNK = 3  # while it is filled and encoded

THEN_RESUME = "Then run again: finished chunks are kept."
_QUEUE_KEY = "Raise `memory` under [options] in the cluster config"
_KEYS = {
    "local": "Raise `memory_limit`, as with `--set cluster.options.memory_limit=8GB`",
    "kubernetes": "Raise the memory in `resources` under [options] in the cluster config",
    "gateway": "Raise the gateway's option for it, often `worker_memory`, in the cluster config",
    "aws": "Choose a larger `instance_type` under [options] in the cluster config",
}


class Need(NamedTuple):
    """Roughly the most memory that a worker with one thread takes, and the methods that take it."""

    bytes: int
    methods: str
    own_code: bool  # whether the study has users' code, whose memory is not counted


def need_of(workload: Workload) -> Need:
    needs = [(_bytes_for(workload, crew), _methods_in(workload, crew)) for crew in workload.crews]
    most, methods = max(needs, default=(_BYTES_AT_REST, ""))
    return Need(most, methods, bool(workload.plan.helpers))


def _bytes_for(workload: Workload, crew: list[Stock]) -> int:
    plan, first, scenario = workload.plan, crew[0].series, workload.scenarios_of(crew)[0]
    regions, data_sets = len(plan.map), int(crew[0].by_chunk(crew[0].lacking).max())
    counts = min(block_size(plan.map), data_sets) * regions * _BYTES_A_COUNT
    chunks = math.prod(first.chunk) * sum(each.series.bytes_per_replicate for each in crew)
    methods = sum(plan.costs[each.series.method][first.role].bytes for each in crew)
    inputs = sum(plan.inputs[key].values.nbytes for key in scenario.inputs)
    generator = scenario.kind.bytes(scenario.definition, regions) + inputs
    return _BYTES_AT_REST + counts + _COPIES_OF_A_CHUNK * chunks + methods + generator


def _methods_in(workload: Workload, crew: list[Stock]) -> str:
    return ", ".join(dict.fromkeys(workload.plan.methods[each.series.method].name for each in crew))


def how_to_raise(deployment: "Deployment | None") -> str:
    if deployment is None:
        return "Start the workers with a higher `memory_limit` (`dask worker --memory-limit`)"
    config = deployment.config
    if config.kind == "local" and "memory_limit" not in config.options and deployment.workers > 1:
        return f"{_KEYS['local']}, or use fewer `--workers`, which share this machine's memory"
    return _KEYS.get(config.kind, _QUEUE_KEY)


def limit_of(deployment: "Deployment | None") -> int | None:
    """Return the bytes that each worker will have, if the cluster config tells."""
    if deployment is None:
        return None
    # The deployment itself refuses a value that cannot be read.
    with suppress(KeyError, TypeError, ValueError):
        return next(_limits(deployment), None)
    return None


def _limits(deployment: "Deployment") -> Iterator[int]:
    import dask
    from dask.utils import parse_bytes
    from distributed.system import MEMORY_LIMIT

    kind, options = deployment.config.kind, deployment.config.options
    if kind == "local":
        limit: Any = options.get("memory_limit", "auto")
        if limit == "auto":
            yield MEMORY_LIMIT // deployment.workers
        elif limit and (size := parse_bytes(limit) if isinstance(limit, str) else limit):
            yield int(size * MEMORY_LIMIT if size <= 1 else size)
    elif kind == "kubernetes":
        yield parse_bytes(options["resources"]["limits"]["memory"])
    elif kind not in _KEYS:
        settings = dask.config.get(f"jobqueue.{options.get('config_name', kind)}") | options
        yield parse_bytes(settings["memory"]) // (settings.get("processes") or 1)


def warning(need: Need, limit: int | None, deployment: "Deployment | None") -> str | None:
    """Return what to tell the user if the need is near a worker's limit, or beyond it."""
    if not limit or need.bytes <= _SAFE_SHARE * limit or not need.methods:
        return None
    return (
        f"Method {need.methods} needs about {in_words(need.bytes)} of memory in each worker, and "
        f"may not fit in the {in_words(limit)} that each has. {how_to_raise(deployment)}."
    )


def in_words(size: float) -> str:
    """Write a number of bytes to two digits.

    >>> in_words(6.94e8), in_words(2.04e9)
    ('690 MB', '2.0 GB')
    """
    return f"{round(size / 1e6, -1):.0f} MB" if size < 9.95e8 else f"{size / 1e9:.1f} GB"
