"""Readings: named departures from a paper's stated method, and what each of them explains."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from scipy.special import bdtr, ndtr

from scanlab.papers.printed import Printed, Row
from scanlab.papers.runs import NotRun
from scanlab.papers.verdicts import AGREES, DIFFERS, MOST_ERRORS, ComparedTable, Estimate, Ours

_CHANCE = 0.05
RULE = (
    "A reading is one named departure from the stated method, run beside it on whole tables or "
    "whole scenarios. It counts only if, of all the values that it touches, no more differ than "
    f"chance would exceed once in {1 / _CHANCE:.0f} times. A value that differs as stated, and "
    "agrees under a reading that counts, is explained. A reading shows what would give the print, "
    "not what the authors did."
)


def allowed_by_chance(values: int) -> int:
    """How many may differ. They are taken as independent, which allows few.

    >>> [allowed_by_chance(n) for n in (8, 54, 200)]
    [0, 1, 2]
    """
    each = 2 * ndtr(-MOST_ERRORS)
    return next(k for k in range(values + 1) if bdtr(k, values, each) >= 1 - _CHANCE)


def _if_run(ours: Ours, row: Row, column: str) -> Estimate:
    try:
        return ours(row, column)
    except NotRun:
        return Estimate(math.nan)


@dataclass(frozen=True)
class Tried:
    """A reading, with the values that it touches."""

    name: str
    says: str
    tables: list[ComparedTable]
    lacking: Sequence[str] = ()  # public data sets that could not be had

    @classmethod
    def of(
        cls, name: str, printed: Printed, ours: Mapping[str, Ours], lacking: Sequence[str] = ()
    ) -> "Tried":
        reading, tables = printed.readings[name], []
        for table in reading.tables:
            whole = ComparedTable.of(table, printed.tables[table], partial(_if_run, ours[table]))
            touched = {at: cell for at, cell in whole.cells.items() if not math.isnan(cell.ours)}
            tables += [replace(whole, cells=touched)] * bool(touched)
        return cls(name, reading.says, tables, lacking)

    @property
    def differing(self) -> int:
        return sum(table.count(DIFFERS) for table in self.tables)

    @property
    def comparable(self) -> int:
        return self.differing + sum(table.count(AGREES) for table in self.tables)

    @property
    def counts(self) -> bool:
        return self.comparable > 0 and self.differing <= allowed_by_chance(self.comparable)


def explained(stated: ComparedTable, readings: Sequence[Tried]) -> ComparedTable:
    """Each value goes to the first reading that explains it."""
    cells = dict(stated.cells)
    for reading in readings:
        for table in reading.tables if reading.counts else ():
            for at, cell in table.cells.items() if table.name == stated.name else ():
                if cells[at].verdict == DIFFERS and cell.verdict == AGREES:
                    cells[at] = replace(cells[at], explained_by=reading.name)
    return replace(stated, cells=cells)
