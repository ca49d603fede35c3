"""The `[map]` table of a study file."""

from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from scanlab.errors import about
from scanlab.maps.catalogue import registry as catalogue
from scanlab.maps.map import Map
from scanlab.schema import Count, NamesFile, Several, Table, one_of

_COLUMNS = {
    "id",
    "x",
    "y",
    "longitude",
    "latitude",
    "population",
    "expected",
    "cases",
    "area",
    "group",
}
_SUFFIXES = {
    "a GIS file": (".gpkg", ".shp", ".geojson", ".json", ".fgb", ".kml", ".zip"),
    "SaTScan's files": (".geo", ".cas", ".pop", ".ctl"),
}
_KEYS = {
    "name = 'grid'": {"rows", "columns"},
    "a catalogue map": set(),
    "a table": {*_COLUMNS, "strata", "decimal", "encoding", "sheet"},
    "a GIS file": {*_COLUMNS, "strata", "decimal", "encoding", "layer"},
    "SaTScan's files": {"coordinates", "period", "encoding"},
}


class MapSource(Table):
    """Where the map comes from."""

    name: str | None = None
    file: Annotated[Path | None, NamesFile()] = None
    adjacency: Annotated[Path | None, NamesFile()] = None
    rows: Annotated[Count, Field(le=1000)] | None = None
    columns: Annotated[Count, Field(le=1000)] | None = None

    id: str | None = None
    x: str | None = None
    y: str | None = None
    longitude: str | None = None
    latitude: str | None = None
    population: str | None = None
    expected: str | None = None
    cases: str | None = None
    area: str | None = None
    group: str | None = None
    strata: Several[str] | None = None

    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    layer: str | None = None
    coordinates: Literal["latlong", "cartesian"] | None = None
    period: tuple[int | str | date, int | str | date] | None = None

    @field_validator("name")
    @classmethod
    def _in_catalogue(cls, name: str | None) -> str | None:
        return name if name is None else one_of(name, catalogue.CATALOGUE)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.name is None) == (self.file is None):
            raise ValueError("give either name (a catalogue map) or file.")
        for key in self._given().keys() - {"name", "file", "adjacency"} - _KEYS[self._kind]:
            kinds = " or ".join(kind for kind, keys in _KEYS.items() if key in keys)
            raise ValueError(f"{key} applies only to {kinds}.")
        return self

    @property
    def _kind(self) -> str:
        if self.file is None:
            return "name = 'grid'" if self.name == "grid" else "a catalogue map"
        suffix = self.file.suffix.lower()
        return next((kind for kind, known in _SUFFIXES.items() if suffix in known), "a table")

    def _given(self, keys: set[str] | None = None) -> dict[str, Any]:
        return self.model_dump(include=keys, exclude_none=True)

    def load(self, *, bernoulli: bool = False) -> Map:
        if self.file is None:
            map = Map.of(catalogue.load(str(self.name), **self._given({"rows", "columns"})))
        else:
            map = self._read(self.file, bernoulli)
        if self.adjacency is None:
            return map
        from scanlab.maps.formats.neighbour_files import read_adjacency

        return replace(map, adjacency=read_adjacency(self.adjacency, map, self.encoding))

    def _read(self, file: Path, bernoulli: bool) -> Map:
        from scanlab.maps.formats import frames, geometries, satscan
        from scanlab.readers.columns import headings
        from scanlab.readers.tables import read_table

        if self._kind == "SaTScan's files":
            regions = satscan.read_satscan(
                file,
                coordinates=self.coordinates,
                period=self.period and [str(end) for end in self.period],
                bernoulli=bernoulli,
                encoding=self.encoding,
            )
            return Map.of(regions)
        columns = self._given(_COLUMNS)
        with about(file):
            if self._kind == "a GIS file":
                table = geometries.read_layer(file, self.layer, self.encoding)
            else:
                is_heading = headings(frames.ROLES, columns.values())
                table = read_table(file, is_heading, encoding=self.encoding, sheet=self.sheet)
            return Map.from_frame(
                table, name=file.stem, strata=self.strata or (), decimal=self.decimal, **columns
            )
