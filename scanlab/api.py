"""The functions that users call."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from scanlab.execution.rehearsal import rehearse
from scanlab.execution.resources import Resources, shard_of
from scanlab.execution.runner import execute, execute_here
from scanlab.execution.signals import time_limit
from scanlab.execution.workload import Workload
from scanlab.maps.map import Map
from scanlab.report.results import Results
from scanlab.results.detection import check_table, detection_tables
from scanlab.results.evidence import Evidence
from scanlab.store import dropping
from scanlab.store.nodes import Nodes
from scanlab.study.naming import slug
from scanlab.study.study import Study
from scanlab.usercode import r_process


def run(
    study: Study,
    store: str | Path | None = None,
    client: Any = None,
    *,
    workers: int | None = None,
    cluster: str | Path | None = None,
    shard: tuple[int, int] | None = None,
    max_time: float | str | None = None,
    progress: bool = True,
    replace: str | Sequence[str] = (),
    recheck: bool = True,
) -> Results:
    """Compute what the store lacks of the study, and return the results.

    Args:
        store: A folder or an address such as `s3://bucket/study.zarr`, new or from an earlier
            run. By default `results/NAME.zarr`.
        client: A `distributed.Client` to run on. By default workers are started and stopped.
        workers: How many to start. By default one per core, or as the cluster config says;
            but none for a few seconds' work with built-in generators and fixed zones.
        cluster: A cluster config: a file, or a bundled name.
        shard: `(i, n)` computes only the i-th of n parts, counting from 0.
        max_time: Seconds, or text such as "45m", within which to stop.
        progress: Whether to show progress on standard error.
        replace: Methods or alternatives to compute afresh, or "null". Their old outcomes are set
            aside. Where two share a name, write `methods.NAME` or `alternatives.NAME`.
        recheck: Whether to first compute a few stored outcomes of your own code again.

    Raises:
        InputError: The study, the map or an argument is wrong, or your own code no longer gives
            the outcomes that the store holds. Nothing was written.
        UnfinishedError: Work is left. Calling again resumes it.

    >>> results = scanlab.run(study, "example.zarr", progress=False)
    >>> results.table("power").estimate.tolist()
    [0.145, 0.035, 0.975, 0.585]
    """
    resources = Resources(
        client=client,
        workers=workers,
        cluster=cluster,
        shard=shard,
        max_time=max_time,
        progress=progress,
    )
    return run_with(study, store, resources, replace=_names(replace), recheck=recheck)


def drop(store: str | Path, names: str | Sequence[str] = (), *, purge: bool = False) -> None:
    """Set methods or alternatives aside, so that they appear in no table.

    Running a study that has one brings it back at no cost.

    Args:
        names: Where two share a name, write `methods.NAME` or `alternatives.NAME`.
        purge: Delete their outcomes too. With no names, delete all that was dropped or replaced.

    Raises:
        InputError: The store does not hold a name. Nothing was changed.

    >>> results = scanlab.run(study, "example.zarr", progress=False)
    >>> scanlab.drop("example.zarr", "small")
    >>> list(scanlab.open("example.zarr").methods)
    ['circular']
    """
    dropping.drop(Nodes(str(store)), _names(names), purge=purge)


def _names(given: str | Sequence[str] | None) -> list[str]:
    return [given] if isinstance(given, str) else list(given or ())


def open(store: str | Path) -> Results:
    """Return the results in a store, finished or not. No user's code is run.

    Raises:
        InputError: There is no store at this folder or address.

    >>> scanlab.open(results.store).table("power").shape
    (4, 8)
    """
    return Results(store)


def detect(
    study: Study,
    store: str | Path | None = None,
    client: Any = None,
    *,
    table: str = "clusters",
    workers: int | None = None,
    cluster: str | Path | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Apply the study's methods to the map's observed cases.

    Args:
        store: Where to keep the null replicates, so that they can be resumed and reused. By
            default they are discarded.
        table: "clusters" ranks the clusters. "regions" gives each region's membership and
            fitted risk, and "zones" the thousand best zones with their own p-values.

    The other arguments are those of `run`. A small null is computed without workers.

    >>> towns = {"id": list("abcd"), "x": [0, 1, 2, 3], "y": 0, "population": 1000}
    >>> map = scanlab.Map.from_frame(pd.DataFrame(towns | {"cases": [21, 19, 4, 6]}))
    >>> observed = scanlab.Study(map=map, methods={"circular": {}}, null={"replicates": 999})
    >>> scanlab.detect(observed, progress=False)[["regions", "p_value"]]
      regions  p_value
    0  [a, b]    0.001
    """
    resources = Resources(client=client, workers=workers, cluster=cluster, progress=progress)
    _, (frame,) = detect_on_map(study, store, resources, [table])
    return frame


def assess(
    study: Study,
    store: str | Path | None,
    resources: Resources,
    *,
    replace: Sequence[str] = (),
    recheck: bool = True,
) -> Workload:
    """What `run` would have to do. Nothing is written."""
    nodes = Nodes(str(store or f"results/{slug(study.name)}.zarr"))
    with time_limit(resources.deadline):
        return Workload.assess(
            study, nodes, shard=shard_of(resources.shard), replacing=replace, recheck=recheck
        )


def run_with(
    study: Study,
    store: str | Path | None,
    resources: Resources,
    *,
    replace: Sequence[str] = (),
    recheck: bool = True,
) -> Results:
    workload = assess(study, store, resources, replace=replace, recheck=recheck)
    execute(workload, resources)
    return Results(workload.nodes.location)


def detect_on_map(
    study: Study, store: str | Path | None, resources: Resources, tables: Sequence[str]
) -> tuple[Map, list[pd.DataFrame]]:
    """The map, and several of `detect`'s tables from one null."""
    for table in tables:
        check_table(table)
    with ExitStack() as cleanup:
        # Workers on other machines are likelier to share the working folder than the temporary one.
        parent = "." if resources.is_elsewhere and not store else None
        folder = cleanup.enter_context(TemporaryDirectory(prefix=".scanlab-", dir=parent))
        workload = Workload.assess(study, Nodes(str(store or folder)), observed=True)
        cleanup.callback(r_process.stop_all)
        plan, has_nulls = workload.plan, bool(workload.stocks)
        if has_nulls and (resources.asks_for_workers or not workload.is_small):
            execute(workload, resources)
        elif has_nulls:
            rehearse(workload)
            execute_here(workload)
        evidence = Evidence(workload.nodes) if has_nulls else None
        return plan.map, detection_tables(evidence, plan, tables)
