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
    """The file's encoding, such as cp1252, where it cannot be told."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where the numbers leave it open."""
    coordinates: Literal["latlong", "cartesian"] | None = None
    """Whether the coordinates are on the globe or on a plane."""
    crs: RegionId | None = None
    """The system that the coordinates are in, such as EPSG:4326. Nothing is projected."""
    sums: Several[RegionId] | Literal[False] | None = None
    """The ids and strata that are sums of other rows, or false for none. By default they are
    sought."""


class ColumnKeys(FileKeys):
    id: Column = None
    """The header of the column of ids, if it is unusual; or false for none."""
    x: Column = None
    """The header of the column of x coordinates, if it is unusual; or false for none."""
    y: Column = None
    """The header of the column of y coordinates, if it is unusual; or false for none."""
    longitude: Column = None
    """The header of the column of longitudes, if it is unusual; or false for none."""
    latitude: Column = None
    """The header of the column of latitudes, if it is unusual; or false for none."""
    population: Column = None
    """The header of the column of populations, if it is unusual; or false for none."""
    expected: Column = None
    """The header of the column of expected counts, if it is unusual; or false for none."""
    cases: Column = None
    """The header of the column of observed cases, if it is unusual; or false for none."""
    controls: Column = None
    """The header of the column of controls, if it is unusual; or false for none."""
    area: Column = None
    """The header of the column of areas, if it is unusual; or false for none."""
    group: Column = None
    """The header of the column of groups of regions, if it is unusual; or false for none."""
    strata: Several[str] | None = None
    """The columns of covariates, by which expected counts are standardised indirectly."""
    parts: Literal["repeated", "split", False] | None = None
    """Whether rows that share an id have their region's counts repeated or split; or false if they
    are different regions."""
    unplaced: Literal["leave-out", "keep"] | None = None
    """Whether to leave out the rows with no place, or to keep a point such as 0, 0 as a true
    one."""

    @property
    def named(self) -> dict[str, str | Literal[False]]:
        return {role: name for role in COLUMN_ROLES if (name := getattr(self, role)) is not None}


class Layout(Table):
    """Of one of SaTScan's files, where it is not to be guessed."""

    format: Literal["text", "dbase", "shapefile"] = "text"
    """The kind of file."""
    delimiter: Annotated[str, Field(min_length=1, max_length=1)] = " "
    """The character between fields. A space means any white space."""
    quote: Annotated[str, Field(min_length=1, max_length=1)] = '"'
    """The character around a field that holds the delimiter."""
    skip: Whole = 0
    """The number of lines to pass over at the top."""
    fields: (
        tuple[
            Count
            | Literal["oneCount", "generatedId", "unspecifiedPopDate", "shapeX", "shapeY", ""],
            ...,
        ]
        | None
    ) = None
    """SaTScan's field map: for each field that it expects, a column counted from 1, or a word such
    as oneCount."""


class Layouts(Table):
    file: Layout | None = None
    """How to read the file of coordinates."""
    case_file: Layout | None = None
    """How to read the file of cases."""
    control_file: Layout | None = None
    """How to read the file of controls."""
    population_file: Layout | None = None
    """How to read the file of populations."""


class SatscanKeys(FileKeys):
    case_file: File = None
    """SaTScan's case file. By default the .cas that is named like the coordinates file."""
    control_file: File = None
    """SaTScan's control file. By default the .ctl that is named like the coordinates file."""
    population_file: File = None
    """SaTScan's population file. By default the .pop that is named like the coordinates file."""
    layout: Layouts | None = None
    """How to read each of SaTScan's files, where that cannot be guessed."""
    period: tuple[int | str | date, int | str | date] | None = None
    """The first and last year or date. By default the whole years that the cases span."""
    dates: Literal["none", "calendar", "generic"] | None = None
    """The kind of dates that cases and controls have. By default the number of fields tells."""
    unknown_ids: Literal["refuse", "leave-out"] | None = None
    """What to do with ids that have no coordinates. By default they are refused."""
    censuses: Literal["linear", "satscan"] | None = None
    """Whether population is interpolated linearly between censuses, as by default, or exactly as
    SaTScan does."""
