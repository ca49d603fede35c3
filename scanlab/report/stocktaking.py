"""Accounts of what a store holds and what a run would do."""

import time
from collections.abc import Iterable

import pandas as pd

from scanlab.errors import listing, printable
from scanlab.execution.pilot import predicted_seconds
from scanlab.execution.resources import Resources
from scanlab.execution.workload import Workload
from scanlab.report.formats import as_text
from scanlab.store.survey import Stock, Survey


def stock_table(stocks: Iterable[Stock]) -> pd.DataFrame:
    rows = [
        {
            "scenario": stock.cell.scenario.label,
            "method": stock.cell.method.name,
            "replicates": stock.cell.wanted,
            "done": stock.done,
            "chunks_missing": len(stock.unfinished),
            "chunks_damaged": len(stock.damaged),
            "chunks_failed": len(stock.failed),
        }
        for stock in stocks
    ]
    return pd.DataFrame(rows)


def verdict(survey: Survey) -> str:
    """The errors of failed chunks, and whether the study is complete."""
    lines = [survey.other_damage] if survey.other_damage else []
    for stock in survey.stocks:
        by_error: dict[str, list[int]] = {}
        for chunk, error in stock.failed.items():
            by_error.setdefault(error, []).append(chunk)
        for error, chunks in by_error.items():
            lines.append(printable(f"Failed: {stock.cell.label}, chunk {listing(chunks)}: {error}"))
    done, wanted = sum(s.done for s in survey.stocks), sum(s.cell.wanted for s in survey.stocks)
    if survey.is_complete:
        return f"Complete: {done:,} replicates."
    unfinished = f"Unfinished: {done:,} of {wanted:,} replicates are done."
    return "\n".join([*lines, f"{unfinished} Run the study again to finish."])


def dry_run(workload: Workload, resources: Resources) -> str:
    table = stock_table(workload.stocks).drop(columns=["chunks_damaged", "chunks_failed"])
    megabytes = max(workload.bytes_to_write / 1e6, 0.1)
    scenarios = len({stock.cell.scenario.key for stock in workload.stocks})
    return "\n".join(
        [
            as_text(table.rename(columns={"chunks_missing": "tasks"})),
            "",
            f"Store: {workload.nodes.location}",
            f"Scenarios: {scenarios:,}, nulls included",
            f"Already done: {workload.replicates_done:,} replicates",
            f"To do: {workload.replicates_to_do:,} replicates in {workload.task_count:,} tasks",
            f"Disk needed: about {megabytes:,.1f} MB, before compression",
            _time_needed(workload, resources),
            *_deployment(resources),
        ]
    )


def _time_needed(workload: Workload, resources: Resources) -> str:
    # Each worker has to load what this process has loaded, and so has the report.
    starting = 3 * (time.monotonic() - resources.started)
    work = predicted_seconds(workload)
    if resources.deployment is None:
        return f"Time needed: about {_duration(work)} of one worker's"
    workers = max(min(resources.deployment.workers, workload.task_count), 1)
    whose = f"{workers} workers" if workers > 1 else "one worker"
    return f"Time needed: about {_duration(starting + work / workers)} with {whose}"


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
