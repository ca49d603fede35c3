"""What a store holds besides outcomes: the map, methods' prepared arrays, and tables."""

import hashlib
import json
import math
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from scanlab.arrays import Array
from scanlab.maps.map import Map
from scanlab.schema import Record
from scanlab.store.layout import Layout
from scanlab.store.nodes import Damaged, Nodes

_REGION_COLUMNS = ("x", "y", "population", "expected", "cases", "area")
_DIMENSIONS = {"adjacency": ("pair", "end")}
_ROUNDING = 1e-9  # the share by which processors may differ in a prepared array's weighted sum


class ArrayRecord(Record):
    """Enough to read a one-chunk array, and to know that it is whole."""

    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: str
    checksum: int
    # Shards on different processors prepare floats with other last digits, and any of them serves.
    weighted_sum: float | None = None

    @classmethod
    def of(cls, values: Array, dimensions: tuple[str, ...]) -> "ArrayRecord":
        dtype = "string" if values.dtype.kind in "OT" else values.dtype.name
        return cls(dimensions=dimensions, shape=values.shape, dtype=dtype, checksum=_crc(values))

    def with_tolerance(self, values: Array) -> "ArrayRecord":
        if values.dtype.kind != "f":
            return self
        return self.model_copy(update={"weighted_sum": _weighted_sum(values)})

    def describes(self, values: Array) -> bool:
        if _crc(values) == self.checksum:
            return True
        if self.weighted_sum is None:
            return False
        return math.isclose(_weighted_sum(values), self.weighted_sum, rel_tol=_ROUNDING)

    def agrees_with(self, new: "ArrayRecord") -> bool:
        """Tell whether an array that was prepared again is this one, but for rounding."""
        if (self.shape, self.dtype) != (new.shape, new.dtype):
            return False
        if new.weighted_sum is None:
            return self.checksum == new.checksum
        # Older stores have no sum, and there the method's definition has to vouch for its floats.
        old = new.weighted_sum if self.weighted_sum is None else self.weighted_sum
        return math.isclose(old, new.weighted_sum, rel_tol=_ROUNDING)

    @property
    def layout(self) -> Layout:
        fill = "" if self.dtype == "string" else np.dtype(self.dtype).type(0).item()
        return Layout(self.dimensions, self.shape, self.dtype, self.shape[:1], fill)


class TableRecord(Record):
    """A group of arrays that is named by what it holds."""

    group: str
    arrays: dict[str, ArrayRecord]

    @classmethod
    def of(cls, name: str, columns: Mapping[str, tuple[str, Array]]) -> "TableRecord":
        content = hashlib.sha256()
        for key, (_, values) in columns.items():
            content.update(f"{key} {values.size}".encode() + _bytes(values))
        return cls(group=f"{name}-{content.hexdigest()[:16]}", arrays=_records(columns))


class MapRecord(Record):
    name: str
    source: str
    geographic: bool
    polygons_geographic: bool
    crs: str | None
    digests: dict[str, str]
    read: tuple[str, ...] = ()  # what was said of its reading
    arrays: dict[str, ArrayRecord]


def _bytes(values: Array) -> bytes:
    return json.dumps(values.tolist()).encode() if values.dtype.kind in "OT" else values.tobytes()


def _crc(values: Array) -> int:
    return zlib.crc32(_bytes(values))


def _weighted_sum(values: Array) -> float:
    """Sum the sizes of the finite values, each weighted by its place so that their order counts."""
    sizes = np.abs(np.nan_to_num(values.ravel(), posinf=0, neginf=0))
    sizes *= np.linspace(1, 2, sizes.size)
    return float(sizes.sum())


def _records(columns: Mapping[str, tuple[str, Array]]) -> dict[str, ArrayRecord]:
    return {name: ArrayRecord.of(values, (along,)) for name, (along, values) in columns.items()}


def map_arrays(map: Map) -> dict[str, Array]:
    arrays: dict[str, Any] = {"region": np.array(map.ids, object)}
    arrays |= {name: getattr(map, name) for name in (*_REGION_COLUMNS, "adjacency")}
    if map.group is not None:
        arrays["group"] = np.array(map.group, object)
    if map.polygons is not None:
        arrays["polygon"] = np.array([polygon.wkb_hex for polygon in map.polygons], object)
    return {name: values for name, values in arrays.items() if values is not None}


def describe_map(
    map: Map, arrays: Mapping[str, Array], digests: dict[str, str], read: Sequence[str]
) -> MapRecord:
    return MapRecord(
        name=map.name,
        source=map.source,
        geographic=map.geographic,
        polygons_geographic=map.polygons_geographic,
        crs=map.crs,
        digests=digests,
        read=tuple(read),
        arrays={
            name: ArrayRecord.of(values, _DIMENSIONS.get(name, ("region",)))
            for name, values in arrays.items()
        },
    )


def describe_prepared(
    arrays: Mapping[str, Array], dimension_of: Callable[[str], str]
) -> dict[str, ArrayRecord]:
    return {
        name: ArrayRecord.of(each, (dimension_of(name),)).with_tolerance(each)
        for name, each in arrays.items()
    }


def read_map(nodes: Nodes, record: MapRecord, *, polygons: bool = True) -> Map:
    wanted = {name: array for name, array in record.arrays.items() if polygons or name != "polygon"}
    fields: dict[str, Any] = _read(nodes, "", wanted)
    fields["ids"] = tuple(fields.pop("region").tolist())
    if "group" in fields:
        fields["group"] = tuple(fields["group"].tolist())
    if "polygon" in fields:
        import shapely

        fields["polygons"] = shapely.from_wkb(fields.pop("polygon").astype(object))
    return Map(**fields, **record.model_dump(exclude={"digests", "read", "arrays"}))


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


def delete_prepared(nodes: Nodes, method: str) -> None:
    nodes.delete(f"methods/{method}")


def _input_path(key: str) -> tuple[str, str]:
    digest, _, name = key.partition("/")
    return f"datasets/{digest}", name or "counts"


def read_input(nodes: Nodes, key: str, record: ArrayRecord) -> Array:
    group, name = _input_path(key)
    return _read(nodes, group, {name: record})[name]


def write_input(nodes: Nodes, key: str, record: ArrayRecord, values: Array) -> None:
    group, name = _input_path(key)
    nodes.write_group("datasets")
    nodes.write_group(group)
    _write(nodes, group, {name: record}, {name: values})


def delete_input(nodes: Nodes, key: str) -> None:
    nodes.delete(_input_path(key)[0])


def read_table(nodes: Nodes, record: TableRecord) -> dict[str, Array]:
    return _read(nodes, record.group, record.arrays)


def write_table(
    nodes: Nodes, record: TableRecord, columns: Mapping[str, tuple[str, Array]]
) -> None:
    nodes.write_group(record.group)
    _write(nodes, record.group, record.arrays, {name: each for name, (_, each) in columns.items()})


def write_labels(nodes: Nodes, group: str, labels: Mapping[str, Array]) -> None:
    """Arrays along `scenario`."""
    _write(nodes, group, _records({k: ("scenario", v) for k, v in labels.items()}), labels)


def _read_array(nodes: Nodes, path: str, record: ArrayRecord) -> Array:
    values = nodes.read_chunk(path, record.layout, (0,))[: record.shape[0]]
    if not record.describes(values):
        raise Damaged(f"{path} is missing or does not match its checksum")
    return values


def _read(nodes: Nodes, group: str, records: Mapping[str, ArrayRecord]) -> dict[str, Array]:
    arrays = nodes.each(lambda name: _read_array(nodes, f"{group}/{name}", records[name]), records)
    return dict(zip(records, arrays, strict=True))


def _write(
    nodes: Nodes, group: str, records: Mapping[str, ArrayRecord], arrays: Mapping[str, Array]
) -> None:
    """Write those arrays that are not there already, whole."""

    def write(name: str) -> None:
        path, record = f"{group}/{name}", records[name]
        nodes.declare_array(path, record.layout, {})
        try:
            _read_array(nodes, path, record)
        except Damaged:
            nodes.write_chunk(path, record.layout, (0,), arrays[name])

    nodes.each(write, records)
