"""The functions that users call."""

from pathlib import Path
from typing import Any

from scanlab.execution.workload import Workload
from scanlab.results.results import Results
from scanlab.store.nodes import Nodes
from scanlab.study.naming import slug
from scanlab.study.study import Study


def default_store(study: Study) -> str:
    return f"results/{slug(study.name)}.zarr"


def assess(study: Study, store: str | Path | None = None) -> Workload:
    """What `run` would have to do. Nothing is written."""
    return Workload.assess(study, Nodes(str(store or default_store(study))))


def run(
    study: Study,
    store: str | Path | None = None,
    client: Any = None,
    *,
    workers: int | None = None,
    progress: bool = True,
) -> Results:
    """Compute what the store lacks of the study, and return the results.

    Args:
        store: A zarr store, new or from an earlier run. By default `results/NAME.zarr`.
        client: A `distributed.Client` to run on. By default local workers are started and
            stopped.
        workers: How many local workers. By default one per core.
        progress: Whether to show progress on standard error.
    """
    from scanlab.execution.runner import execute

    workload = assess(study, store)
    execute(workload, client=client, workers=workers, progress=progress)
    return open(workload.nodes.location)


def open(store: str | Path) -> Results:
    """The results in a store, finished or not."""
    return Results(store)
