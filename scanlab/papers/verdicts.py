"""The one rule by which a value of ours agrees with a printed one, or differs from it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from scanlab.papers.printed import PrintedTable, Row

MOST_ERRORS = 3
VERDICTS = ("agrees", "explained", "differs", "not comparable")
AGREES, EXPLAINED, DIFFERS, NOT_COMPARABLE = VERDICTS
RULE = (
    f"A value agrees if it is within {MOST_ERRORS} standard errors of the printed one. That error "
    "combines our Monte Carlo error, the paper's (ours, scaled to its replicates) and the print's "
    "rounding. A value from a stand-in map, or from data that are not public, is not comparable."
)


class Estimate(NamedTuple):
    value: float
    mcse: float = 0.0
    replicates: int = 0
    printed_mcse: float | None = None  # where scaling ours by the replicates would not give it
    not_comparable: str | None = None  # why

    @classmethod
    def of(cls, rows: Any, **labels: object) -> "Estimate":
        """From the one row of a measure's table with these labels. NaN if there is none."""
        for name, label in labels.items():
            rows = rows[rows[name] == label]
        if rows.empty:
            return cls(math.nan)
        return cls(rows.estimate.item(), rows.mcse.item(), rows.replicates.item())


Ours = Callable[[Row, str], Estimate]  # for a printed row, and the name of a column


@dataclass(frozen=True)
class Comparison:
    """In the units of the print."""

    printed: str
    ours: float
    error: float  # of the difference
    replicates: int
    not_comparable: str | None
    explained_by: str | None = None  # a reading

    @property
    def is_near(self) -> bool:
        return abs(self.errors_apart) <= MOST_ERRORS

    @property
    def errors_apart(self) -> float:
        return (self.ours - _number(self.printed)) / self.error

    @property
    def verdict(self) -> str:
        if self.not_comparable:
            return NOT_COMPARABLE
        if self.is_near:
            return AGREES
        return EXPLAINED if self.explained_by else DIFFERS


def _number(printed: str) -> float:
    return float(printed.removeprefix("<"))


def decimals(printed: str) -> int:
    return len(printed.partition(".")[2])


def compare(table: PrintedTable, printed: str, ours: Estimate) -> Comparison:
    our_variance = ours.mcse**2
    if table.proportion and ours.replicates:
        # An estimate of 0 or 1 reports no error, and one near them too little.
        hits = ours.value * ours.replicates + _number(printed) / table.per * table.replicates
        pooled = hits / (ours.replicates + table.replicates)
        our_variance = max(our_variance, pooled * (1 - pooled) / ours.replicates)
    their_variance = our_variance * ours.replicates / max(table.replicates, 1)
    if ours.printed_mcse is not None:
        their_variance = ours.printed_mcse**2
    rounding_variance = 100.0 ** -decimals(printed) / 12
    error = math.sqrt(table.per**2 * (our_variance + their_variance) + rounding_variance)
    missing = "Our run gives no such value." if math.isnan(ours.value + error) else None
    reason = table.not_comparable or ours.not_comparable or missing
    return Comparison(printed, table.per * ours.value, error, ours.replicates, reason)


@dataclass(frozen=True)
class ComparedTable:
    name: str
    table: PrintedTable
    cells: dict[tuple[int, str], Comparison]  # by row and column, where a value is printed

    @classmethod
    def of(cls, name: str, table: PrintedTable, ours: Ours) -> "ComparedTable":
        cells = {
            (place, column): compare(table, row[column], ours(row, column))
            for place, row in enumerate(table.rows)
            for column in table.value_columns
            if row[column]
        }
        return cls(name, table, cells)

    def count(self, verdict: str) -> int:
        return sum(cell.verdict == verdict for cell in self.cells.values())
