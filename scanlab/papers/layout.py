"""Sets our values beside the printed ones, in the paper's own arrangement."""

import math
from collections.abc import Iterable, Sequence

import pandas as pd

from scanlab.papers.readings import Tried, allowed_by_chance
from scanlab.papers.verdicts import (
    DIFFERS,
    EXPLAINED,
    MOST_ERRORS,
    VERDICTS,
    ComparedTable,
    Comparison,
    decimals,
)

LEGEND = (
    "Each cell gives the printed value and then ours. An asterisk marks those that differ, and a "
    "dagger those that a reading explains."
)
_MARKS = {DIFFERS: "*", EXPLAINED: "†"}
_PARTS = ("printed", "ours", "se", "verdict", "replicates")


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
    """Without the rows and columns that have no cell."""
    table = compared.table
    rows = [{label: row[label] for label in table.label_columns} for row in table.rows]
    for (place, column), cell in compared.cells.items():
        rows[place][column] = f"{cell.printed} / {_ours(cell)}{_MARKS.get(cell.verdict, '')}"
    if len({cell.replicates for cell in compared.cells.values()} - {0}) > 1:
        for (place, _), cell in compared.cells.items():
            rows[place]["our replicates"] = f"{cell.replicates:,}"
    frame = pd.DataFrame([row for row in rows if len(row) > table.labels])
    order = [*table.label_columns, *table.value_columns, "our replicates"]
    return frame[[name for name in order if name in frame]].fillna("")


def in_full(compared: ComparedTable) -> pd.DataFrame:
    """Five columns for each of the paper's, and a sixth where a reading explains any."""
    table, rows = compared.table, []
    parts = (*_PARTS, "reading") if compared.count(EXPLAINED) else _PARTS
    for place, printed in enumerate(table.rows):
        row: dict[str, object] = {label: printed[label] for label in table.label_columns}
        for column in table.value_columns:
            values: tuple[object, ...] = (None,) * len(parts)
            if cell := compared.cells.get((place, column)):
                values = (cell.printed, cell.ours, cell.error, cell.verdict)
                values += (cell.replicates or None, cell.explained_by)
            row |= {f"{column} {part}": value for part, value in zip(parts, values, strict=False)}
        rows.append(row)
    return pd.DataFrame(rows, dtype=object)


def differences(tables: Iterable[ComparedTable]) -> pd.DataFrame:
    """The values that nothing explains."""
    rows = [
        (
            *(each.name, each.table.row_name(place), column),
            *(cell.printed, _ours(cell), round(cell.errors_apart, 1)),
        )
        for each in tables
        for (place, column), cell in each.cells.items()
        if cell.verdict == DIFFERS
    ]
    return pd.DataFrame(rows, columns=["table", "row", "column", "printed", "ours", "errors apart"])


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
    if names := dict.fromkeys(cell.explained_by for cell in cells if cell.explained_by):
        said += f" Explained by the reading {' or '.join(names)}."
    return [" ".join([said, *reasons]), *table.notes]


def _beside_the_stated(
    reading: Tried, stated: Sequence[ComparedTable]
) -> list[tuple[Comparison, Comparison]]:
    """Each value that it touches: as stated, and under it."""
    as_stated = {each.name: each.cells for each in stated}
    return [
        (as_stated[each.name][at], cell)
        for each in reading.tables
        for at, cell in each.cells.items()
    ]


def _differing_as_stated(reading: Tried, stated: Sequence[ComparedTable]) -> int:
    pairs = _beside_the_stated(reading, stated)
    return sum(not own.is_near for own, cell in pairs if not cell.not_comparable)


def outcome(reading: Tried, stated: Sequence[ComparedTable]) -> str:
    """Whether a reading counts, and what it explains."""
    said, pairs = [], _beside_the_stated(reading, stated)
    if reading.lacking:
        said.append(
            f"It was not run on {', '.join(reading.lacking)}, which are not at hand: "
            "`scanlab fetch benchmark` brings them."
        )
    if touched := reading.comparable:
        before, explains = _differing_as_stated(reading, stated), _explained_by(reading, stated)
        said += [
            f"Of the {touched} values that it touches, {before} differ as stated and "
            f"{reading.differing} under it, where chance allows {allowed_by_chance(touched)}.",
            f"It counts, and explains {explains}." if reading.counts else "It does not count.",
        ]
    elif pairs:
        near = [sum(cell.is_near for cell in side) for side in zip(*pairs, strict=True)]
        said.append(
            f"None of the {len(pairs)} values that it touches is comparable, so it explains none. "
            f"Of those values {near[0]} lie within {MOST_ERRORS} errors of the print as stated, "
            f"and {near[1]} under the reading."
        )
    return " ".join(said)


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


def _explained_by(reading: Tried, stated: Iterable[ComparedTable]) -> int:
    return sum(cell.explained_by == reading.name for each in stated for cell in each.cells.values())


def reading_scores(readings: Iterable[Tried], stated: Sequence[ComparedTable]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "reading": each.name,
            "comparable values": each.comparable,
            "differ as stated": _differing_as_stated(each, stated),
            "differ under it": each.differing,
            "chance allows": allowed_by_chance(each.comparable),
            "explains": _explained_by(each, stated),
        }
        for each in readings
    )
