"""Accounts of what a store holds and what a run would do."""

from collections.abc import Iterable

import pandas as pd

from scanlab.execution.workload import Workload
from scanlab.report.formats import as_text
from scanlab.store.survey import Stock


def stock_table(stocks: Iterable[Stock]) -> pd.DataFrame:
    rows = [
        {
            "scenario": stock.cell.scenario.label,
            "method": stock.cell.method.name,
            "replicates": stock.cell.wanted,
            "done": stock.done,
            "chunks_missing": len(stock.unfinished),
            "chunks_damaged": len(stock.damaged),
        }
        for stock in stocks
    ]
    return pd.DataFrame(rows)


def verdict(stocks: list[Stock]) -> str:
    done, wanted = sum(stock.done for stock in stocks), sum(stock.cell.wanted for stock in stocks)
    if done == wanted:
        return f"Complete: {done:,} replicates."
    return f"Unfinished: {done:,} of {wanted:,} replicates are done. Run the study again to finish."


def dry_run(workload: Workload) -> str:
    table = stock_table(workload.stocks).drop(columns="chunks_damaged")
    scenarios = len({stock.cell.scenario.key for stock in workload.stocks})
    return "\n".join(
        [
            as_text(table.rename(columns={"chunks_missing": "tasks"})),
            "",
            f"Store: {workload.nodes.location}",
            f"Scenarios: {scenarios:,}, nulls included",
            f"Already done: {workload.replicates_done:,} replicates",
            f"To do: {workload.replicates_to_do:,} replicates in {workload.task_count:,} tasks",
            f"Disk needed: about {workload.bytes_to_write / 1e6:,.1f} MB, before compression",
        ]
    )
