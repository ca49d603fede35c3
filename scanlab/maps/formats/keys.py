"""The keys that say how a map's files are to be read."""

from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from scanlab.schema import Count, NamesFile, RegionId, Several, Table, Whole

PLACE_ROLES = ("x", "y", "longitude", "latitude")
AMOUNT_ROLES = ("population", "expected", "cases", "controls")
COLUMN_ROLES = ("id", *PLACE_ROLES, *AMOUNT_ROLES, "area", "group")


def _header(value: Any) -> Any:
    if not (value is None or value is False or type(value) in (str, int)):
        raise ValueError(f"should be a column's header, or false for none, not {value!r}.")
    return str(value) if type(value) is int else value


Column = Annotated[str | Literal[False] | None, BeforeValidator(_header)]
File = Annotated[Path | None, NamesFile()]


class FileKeys(Table):
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    coordinates: Literal["latlong", "cartesian"] | None = None
    crs: RegionId | None = None
    sums: Several[RegionId] | Literal[False] | None = None  # ids and strata; by default sought


class ColumnKeys(FileKeys):
    id: Column = None
    x: Column = None
    y: Column = None
    longitude: Column = None
    latitude: Column = None
    population: Column = None
    expected: Column = None
    cases: Column = None
    controls: Column = None
    area: Column = None
    group: Column = None
    strata: Several[str] | None = None
    parts: Literal["repeated", "split", False] | None = None  # the counts of rows with one id
    unplaced: Literal["leave-out", "keep"] | None = None

    @property
    def named(self) -> dict[str, str | Literal[False]]:
        return {role: name for role in COLUMN_ROLES if (name := getattr(self, role)) is not None}


class Layout(Table):
    """Of one of SaTScan's files, where it is not to be guessed."""

    format: Literal["text", "dbase", "shapefile"] = "text"
    delimiter: Annotated[str, Field(min_length=1, max_length=1)] = " "
    quote: Annotated[str, Field(min_length=1, max_length=1)] = '"'
    skip: Whole = 0  # lines
    fields: (
        tuple[
            Count
            | Literal["oneCount", "generatedId", "unspecifiedPopDate", "shapeX", "shapeY", ""],
            ...,
        ]
        | None
    ) = None


class Layouts(Table):
    file: Layout | None = None
    case_file: Layout | None = None
    control_file: Layout | None = None
    population_file: Layout | None = None


class SatscanKeys(FileKeys):
    case_file: File = None
    control_file: File = None
    population_file: File = None
    layout: Layouts | None = None
    period: tuple[int | str | date, int | str | date] | None = None
    dates: Literal["none", "calendar", "generic"] | None = None  # of cases and controls
    unknown_ids: Literal["refuse", "leave-out"] | None = None
    censuses: Literal["linear", "satscan"] | None = None
