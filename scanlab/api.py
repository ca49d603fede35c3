"""The functions that users call."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from scanlab.execution.runner import execute
from scanlab.execution.workload import Workload
from scanlab.maps.map import Map
from scanlab.results.detection import check_table, detection_table
from scanlab.results.evidence import Evidence
from scanlab.results.results import Results
from scanlab.store.nodes import Nodes
from scanlab.study.naming import slug
from scanlab.study.study import Study

_SECONDS_WORTH_WORKERS = 8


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
    workload = assess(study, store)
    execute(workload, client=client, workers=workers, progress=progress)
    return open(workload.nodes.location)


def open(store: str | Path) -> Results:
    """The results in a store, finished or not."""
    return Results(store)


def detect(
    study: Study,
    store: str | Path | None = None,
    client: Any = None,
    *,
    table: str = "clusters",
    workers: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Apply the study's methods to the map's observed cases.

    Args:
        store: Where to keep the null replicates, so that they can be resumed and reused. By
            default they are discarded.
        table: "clusters" ranks the clusters. "regions" gives each region's membership and
            fitted risk, and "zones" the thousand best zones with their own p-values.

    The other arguments are those of `run`. A small null is computed without workers.
    """
    return detect_on_map(study, store, client, tables=[table], workers=workers, progress=progress)[
        1
    ][0]


def detect_on_map(
    study: Study,
    store: str | Path | None,
    client: Any,
    *,
    tables: Sequence[str],
    workers: int | None,
    progress: bool = True,
) -> tuple[Map, list[pd.DataFrame]]:
    """The map, and several of `detect`'s tables from one null."""
    for table in tables:
        check_table(table)
    with TemporaryDirectory(prefix="scanlab-") as folder:
        workload = Workload.assess(study, Nodes(str(store or folder)), observed=True)
        inline = (
            client is None and workers is None and workload.rough_seconds < _SECONDS_WORTH_WORKERS
        )
        execute(workload, client=client, workers=workers, progress=progress, inline=inline)
        evidence, map = Evidence(workload.nodes), workload.plan.map
        return map, [detection_table(evidence, map, table) for table in tables]
