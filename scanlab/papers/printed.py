"""What each paper printed. The values are in `values/`, in the paper's own arrangement."""

import csv
import tomllib
from importlib.resources import files

from pydantic import Field

from scanlab.schema import Table

# Each has a folder in studies/, a file in values/, and a module here.
PAPERS = (
    "takahashi-tango-2006",
    "gangnon-clayton-2004",
    "gangnon-2012",
    "zhang-2010",
    "abrams-2010",
)
FEWEST_REPLICATES = 99
Row = dict[str, str]


class PrintedTable(Table):
    title: str
    labels: int  # the leading columns, which name a row
    printed: str  # CSV; the digits are kept, since they tell the rounding
    replicates: int = 0  # behind each value
    per: int = 1  # 100 for percentages
    proportion: bool = False  # each value is the share of `replicates` with some outcome
    not_comparable: str | None = None  # why
    notes: tuple[str, ...] = ()

    @property
    def rows(self) -> list[Row]:
        return list(csv.DictReader(self.printed.splitlines(), skipinitialspace=True))

    @property
    def label_columns(self) -> list[str]:
        return list(self.rows[0])[: self.labels]

    def row_name(self, place: int) -> str:
        return ", ".join(f"{label} {self.rows[place][label]}" for label in self.label_columns)

    @property
    def value_columns(self) -> list[str]:
        return list(self.rows[0])[self.labels :]


class Cap(Table):
    """The most replicates to take, of each scenario and of each null."""

    replicates: int
    null: int


class Reading(Table):
    """One departure from the stated method. Its study files are in a folder of its name.

    It touches every value of its tables that those studies give, so it cannot choose among cells.
    """

    says: str
    tables: tuple[str, ...]


class Printed(Table):
    citation: str
    quick: Cap
    fewest_replicates: int = FEWEST_REPLICATES
    tables: dict[str, PrintedTable]
    readings: dict[str, Reading] = Field(default_factory=dict)


def load_printed(paper: str) -> Printed:
    text = files("scanlab.papers").joinpath("values", f"{paper}.toml").read_text("utf-8")
    return Printed.model_validate(tomllib.loads(text))
