"""What a store holds besides outcomes: the map, and each method's prepared arrays."""

import json
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from scanlab.arrays import Array
from scanlab.maps.map import Map
from scanlab.methods.method import UNBOUNDED
from scanlab.store.nodes import Damaged, Layout, Nodes
from scanlab.study.scenario import Record

_REGION_COLUMNS = ("x", "y", "population", "expected", "cases", "area")
_DIMENSIONS = {"adjacency": ("pair", "end")}


class ArrayRecord(Record):
    """Enough to read a one-chunk array, and to know that it is whole."""

    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: str
    checksum: int

    @classmethod
    def of(cls, values: Array, dimensions: tuple[str, ...]) -> "ArrayRecord":
        dtype = "string" if values.dtype.kind in "OT" else values.dtype.name
        return cls(dimensions=dimensions, shape=values.shape, dtype=dtype, checksum=_crc(values))

    @property
    def layout(self) -> Layout:
        fill = "" if self.dtype == "string" else np.dtype(self.dtype).type(0).item()
        return Layout(self.dimensions, self.shape, self.dtype, self.shape[0], fill)


class MapRecord(Record):
    name: str
    source: str
    geographic: bool
    polygons_geographic: bool
    crs: str | None
    digests: dict[str, str]
    arrays: dict[str, ArrayRecord]


def _crc(values: Array) -> int:
    if values.dtype.kind in "OT":
        return zlib.crc32(json.dumps(values.tolist()).encode())
    return zlib.crc32(np.ascontiguousarray(values).tobytes())


def map_arrays(map: Map) -> dict[str, Array]:
    arrays: dict[str, Any] = {"region": np.array(map.ids, object)}
    arrays |= {name: getattr(map, name) for name in (*_REGION_COLUMNS, "adjacency")}
    if map.group is not None:
        arrays["group"] = np.array(map.group, object)
    if map.polygons is not None:
        arrays["polygon"] = np.array([polygon.wkb_hex for polygon in map.polygons], object)
    return {name: values for name, values in arrays.items() if values is not None}


def describe_map(map: Map, arrays: Mapping[str, Array], digests: dict[str, str]) -> MapRecord:
    return MapRecord(
        name=map.name,
        source=map.source,
        geographic=map.geographic,
        polygons_geographic=map.polygons_geographic,
        crs=map.crs,
        digests=digests,
        arrays={
            name: ArrayRecord.of(values, _DIMENSIONS.get(name, ("region",)))
            for name, values in arrays.items()
        },
    )


def describe_prepared(arrays: Mapping[str, Array]) -> dict[str, ArrayRecord]:
    return {
        name: ArrayRecord.of(values, (_prepared_dimension(name),))
        for name, values in arrays.items()
    }


def _prepared_dimension(name: str) -> str:
    if name in ("source", "nearby", "nearby_start", "adjoining", "adjoining_start"):
        return f"{name}_entry"
    return f"{UNBOUNDED}step" if name.startswith(UNBOUNDED) else "step"


def read_map(nodes: Nodes, record: MapRecord, *, polygons: bool = True) -> Map:
    wanted = {name: array for name, array in record.arrays.items() if polygons or name != "polygon"}
    fields: dict[str, Any] = _read(nodes, "", wanted)
    fields["ids"] = tuple(fields.pop("region").tolist())
    if "group" in fields:
        fields["group"] = tuple(fields["group"].tolist())
    if "polygon" in fields:
        import shapely

        fields["polygons"] = shapely.from_wkb(fields.pop("polygon").astype(object))
    return Map(**fields, **record.model_dump(exclude={"digests", "arrays"}))


def write_map(nodes: Nodes, record: MapRecord, arrays: Mapping[str, Array]) -> None:
    _write(nodes, "", record.arrays, arrays)


def read_prepared(
    nodes: Nodes, method: str, records: Mapping[str, ArrayRecord]
) -> dict[str, Array]:
    return _read(nodes, f"methods/{method}", records)


def write_prepared(
    nodes: Nodes, method: str, records: Mapping[str, ArrayRecord], arrays: Mapping[str, Array]
) -> None:
    nodes.write_group("methods")
    nodes.write_group(f"methods/{method}")
    _write(nodes, f"methods/{method}", records, arrays)


def read_datasets(nodes: Nodes, digest: str, record: ArrayRecord) -> Array:
    return _read(nodes, f"datasets/{digest}", {"counts": record})["counts"]


def write_datasets(nodes: Nodes, digest: str, record: ArrayRecord, counts: Array) -> None:
    nodes.write_group("datasets")
    nodes.write_group(f"datasets/{digest}")
    _write(nodes, f"datasets/{digest}", {"counts": record}, {"counts": counts})


def _read(nodes: Nodes, group: str, records: Mapping[str, ArrayRecord]) -> dict[str, Array]:
    arrays = {}
    for name, record in records.items():
        arrays[name] = nodes.read_chunk(f"{group}/{name}", record.layout, 0)[: record.shape[0]]
        if _crc(arrays[name]) != record.checksum:
            raise Damaged(f"{group}/{name} is missing or does not match its checksum")
    return arrays


def _write(
    nodes: Nodes, group: str, records: Mapping[str, ArrayRecord], arrays: Mapping[str, Array]
) -> None:
    """Write those arrays that are not there already, whole."""
    for name, record in records.items():
        nodes.declare_array(f"{group}/{name}", record.layout, {})
        try:
            _read(nodes, group, {name: record})
        except Damaged:
            nodes.write_chunk(f"{group}/{name}", record.layout, 0, arrays[name])
