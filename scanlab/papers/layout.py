"""Sets our values beside the printed ones, in the paper's own arrangement."""

import math
from collections.abc import Iterable

import pandas as pd

from scanlab.papers.verdicts import DIFFERS, VERDICTS, ComparedTable, Comparison, decimals

LEGEND = "Each cell gives the printed value and then ours. An asterisk marks those that differ."


def _ours(cell: Comparison) -> str:
    """To the print's decimals, and one more where the print has only one or two digits."""
    if math.isnan(cell.ours):
        return "–"
    places = decimals(cell.printed)
    coarse = (
        cell.replicates > 0 and places > 1 and len(cell.printed.lstrip("<-0.").replace(".", "")) < 3
    )
    vanishes = coarse and 0 < abs(cell.ours) < 10.0 ** -(places + 1)
    return f"{cell.ours:.1e}" if vanishes else f"{cell.ours:.{places + coarse}f}"


def for_reading(compared: ComparedTable) -> pd.DataFrame:
    rows = compared.table.rows
    for (place, column), cell in compared.cells.items():
        mark = "*" if cell.verdict == DIFFERS else ""
        rows[place][column] = f"{cell.printed} / {_ours(cell)}{mark}"
    if len({cell.replicates for cell in compared.cells.values()} - {0}) > 1:
        for (place, _), cell in compared.cells.items():
            rows[place]["our replicates"] = f"{cell.replicates:,}"
    return pd.DataFrame(rows).fillna("")


def in_full(compared: ComparedTable) -> pd.DataFrame:
    """Five columns for each of the paper's."""
    table, rows = compared.table, []
    for place, printed in enumerate(table.rows):
        row: dict[str, object] = {label: printed[label] for label in table.label_columns}
        for column in table.value_columns:
            found: dict[str, object] = dict.fromkeys(
                ("printed", "ours", "se", "verdict", "replicates")
            )
            if cell := compared.cells.get((place, column)):
                values = cell.printed, cell.ours, cell.error, cell.verdict, cell.replicates or None
                found = dict(zip(found, values, strict=True))
            row |= {f"{column} {part}": value for part, value in found.items()}
        rows.append(row)
    return pd.DataFrame(rows, dtype=object)


def replicates_behind(compared: ComparedTable) -> str:
    """How many replicates our values rest on."""
    counts = sorted({cell.replicates for cell in compared.cells.values()} - {0})
    if not counts:
        return "none"
    return f"{counts[0]:,}" if len(counts) == 1 else f"{counts[0]:,} to {counts[-1]:,}"


def remarks(compared: ComparedTable) -> list[str]:
    """What a reader of the table needs to know."""
    table, cells = compared.table, compared.cells.values()
    tally = ", ".join(f"{verdict}: {n}" for verdict in VERDICTS if (n := compared.count(verdict)))
    said = f"{tally.capitalize()}."
    if table.replicates:
        said += f" Replicates: {replicates_behind(compared)}; the paper's {table.replicates:,}."
    reasons = dict.fromkeys(cell.not_comparable for cell in cells if cell.not_comparable)
    return [" ".join([said, *reasons]), *table.notes]


def scores(tables: Iterable[ComparedTable]) -> pd.DataFrame:
    return pd.DataFrame(
        {"table": compared.name}
        | {verdict: compared.count(verdict) for verdict in VERDICTS}
        | {
            "our replicates": replicates_behind(compared),
            "the paper's": f"{compared.table.replicates:,}"
            if compared.table.replicates
            else "none",
        }
        for compared in tables
    )
