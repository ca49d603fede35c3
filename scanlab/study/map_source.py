"""The `[map]` table of a study file."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from scanlab.errors import about
from scanlab.maps.catalogue import registry as catalogue
from scanlab.maps.formats.keys import AMOUNT_ROLES, ColumnKeys, File, SatscanKeys
from scanlab.maps.map import Map
from scanlab.maps.regions import Regions
from scanlab.readers.omissions import gathered
from scanlab.schema import Count, RegionId, one_of

SATSCAN_KEYS = ("case_file", "control_file", "population_file", "layout")
_SUFFIXES = {
    "a GIS file": (".gpkg", ".shp", ".geojson", ".json", ".fgb", ".kml", ".zip"),
    "SaTScan's files": (".geo", ".cas", ".pop", ".ctl"),
}
_KEYS = {
    "name = 'grid'": {"rows", "columns"},
    "a catalogue map": set(),
    "a table": {*ColumnKeys.model_fields, "sheet"},
    "a GIS file": {*ColumnKeys.model_fields, "layer", "snap"},
    "SaTScan's files": set(SatscanKeys.model_fields),
    "counts": {*AMOUNT_ROLES, "counts_id", "strata", "sums", "sheet", "encoding", "decimal"},
}


class MapSource(SatscanKeys, ColumnKeys):
    """Where the map comes from."""

    name: str | None = None
    """A map of the catalogue, which `scanlab list` shows. Give this or file."""
    file: File = None
    """A table, a workbook, a GIS file, or SaTScan's coordinates file."""
    counts: File = None
    """A table of cases or populations to join to the places."""
    counts_id: RegionId | None = None
    """The header of the column of ids in that table, where it cannot be told."""
    adjacency: File = None
    """A GAL file, or a file that lists each region's neighbours."""
    snap: Annotated[float, Field(ge=0, strict=True)] | None = None
    """The distance within which polygons are neighbours. By default only hairline gaps are
    closed."""
    rows: Annotated[Count, Field(le=1000)] | None = None
    """The number of rows of the map named grid. By default 30."""
    columns: Annotated[Count, Field(le=1000)] | None = None
    """The number of columns of the map named grid. By default 30."""
    sheet: str | None = None
    """The sheet to read, in a workbook that has several."""
    layer: str | None = None
    """The layer to read, in a GIS file that has several."""

    @field_validator("name")
    @classmethod
    def _in_catalogue(cls, name: str | None) -> str | None:
        return name if name is None else one_of(name, catalogue.CATALOGUE)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.name is None) == (self.file is None):
            raise ValueError("give either name (a catalogue map) or file.")
        suiting = _KEYS[self._kind] | (_KEYS["counts"] if self.counts else set())
        for key in self._given().keys() - {"name", "file", "counts", "adjacency"} - suiting:
            kinds = " or ".join(kind for kind, keys in _KEYS.items() if key in keys)
            raise ValueError(f"{key} applies only to {kinds}.")
        for key in self._given(set(SATSCAN_KEYS[:3])) if self.counts else ():
            raise ValueError(f"give counts or {key}, not both.")
        if self.adjacency is not None and self.snap is not None:
            raise ValueError("give adjacency or snap, not both.")
        return self

    @property
    def _kind(self) -> str:
        if self.file is None:
            return "name = 'grid'" if self.name == "grid" else "a catalogue map"
        if self._given(set(SATSCAN_KEYS)):
            return "SaTScan's files"
        suffix = self.file.suffix.lower()
        return next((kind for kind, known in _SUFFIXES.items() if suffix in known), "a table")

    def _given(self, keys: set[str] | None = None) -> dict[str, Any]:
        return self.model_dump(include=keys, exclude_none=True)

    def load(self, *, bernoulli: bool = False) -> Map:
        with gathered() as omissions:
            if self.counts is None:
                regions = self._with_adjacency(self._read(bernoulli))
            else:
                regions = self._joined(self.counts)
            return Map.of(regions.having_left_out(omissions))

    def _read(self, bernoulli: bool) -> Regions:
        if self.file is None:
            return catalogue.load(str(self.name), **self._given({"rows", "columns"}))
        from scanlab.maps.formats import frames, satscan

        if self._kind == "SaTScan's files":
            return satscan.read_satscan(self.file, self, bernoulli=bernoulli)
        with about(self.file):
            table = self._table(self.file, self.sheet)
            return Regions(
                name=self.file.stem, **frames.fields_from_frame(table, self, self.file.name)
            )

    def _joined(self, counts: Path) -> Regions:
        from scanlab.maps.formats import joining, satscan
        from scanlab.readers.workbooks import SUFFIXES

        is_book = counts.suffix.lower() in SUFFIXES  # and then `sheet` is its own
        with about(counts):
            table = self._table(counts, self.sheet)
        join = joining.Join(table, counts.name, self, self.counts_id)
        if self.file is None:
            regions, belong = join.counted(self._read(False))
        elif self._kind == "SaTScan's files":
            regions, belong = join.counted(satscan.read_places(self.file, self), are_bare=True)
        else:
            with about(self.file):
                frame = self._table(self.file, None if is_book else self.sheet)
                places = replace(join.places(frame, self.file.name), name=self.file.stem)
            regions, belong = join.counted(places)
        return self._with_adjacency(regions).only(belong)

    def _table(self, file: Path, sheet: str | None) -> Any:
        from scanlab.maps.formats.sheets import ROLES
        from scanlab.readers.columns import headings
        from scanlab.readers.tables import read_table

        if file.suffix.lower() in _SUFFIXES["a GIS file"]:
            from scanlab.maps.formats.geometries import read_layer

            return read_layer(file, self.layer if file == self.file else None, self.encoding)
        named = filter(None, [*self.named.values(), self.counts_id])
        return read_table(file, headings(ROLES, named), encoding=self.encoding, sheet=sheet)

    def _with_adjacency(self, regions: Regions) -> Regions:
        if self.snap is not None:
            from scanlab.maps.outlines import snapped

            return snapped(regions, self.snap)
        if self.adjacency is None:
            return regions
        from scanlab.maps.formats.neighbour_files import read_adjacency

        return replace(regions, adjacency=read_adjacency(self.adjacency, regions, self.encoding))
