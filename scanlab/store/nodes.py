"""Groups and arrays in a zarr v3 store, written so that any number of writers may race.

Metadata is written whole, in one atomic step, and only when it differs. Nothing is ever
deleted. Chunks are read and written whole, by their declared layout.
"""

import json
import math
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatch
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import zarr
from zarr.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import StorePath

from scanlab.arrays import Array
from scanlab.store.locations import absolute, is_remote, open_store

Item = TypeVar("Item")
Result = TypeVar("Result")

_REQUESTS_AT_ONCE = 16


class Damaged(Exception):
    """Stored data is missing, or is not what was written."""


class Layout(NamedTuple):
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: str
    chunk: tuple[int, ...]  # its lengths along the first dimensions; it spans the others
    fill: float | str = 0

    @property
    def chunk_shape(self) -> tuple[int, ...]:
        return tuple(max(length, 1) for length in (*self.chunk, *self.shape[len(self.chunk) :]))

    def metadata(self, attributes: Mapping[str, Any]) -> dict[str, Any]:
        text = self.dtype == "string"
        blosc = {"cname": "zstd", "clevel": 1, "shuffle": "shuffle", "blocksize": 0}
        blosc["typesize"] = 1 if text else np.dtype(self.dtype).itemsize
        encoding = {"name": "vlen-utf8", "configuration": {}} if text else _LITTLE_ENDIAN
        chunk_shape = list(self.chunk_shape)
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(self.shape),
            "dimension_names": list(self.dimensions),
            "data_type": self.dtype,
            "fill_value": "NaN" if self.fill is math.nan else self.fill,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk_shape}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            # The checksum comes last, so damaged bytes never reach the decompressor.
            "codecs": [encoding, {"name": "blosc", "configuration": blosc}, {"name": "crc32c"}],
            "attributes": dict(attributes),
        }


_LITTLE_ENDIAN = {"name": "bytes", "configuration": {"endian": "little"}}


class Nodes:
    """The store at one location."""

    def __init__(self, location: str) -> None:
        self.location = location
        self.absolute = absolute(location)
        self._store = open_store(self.absolute)

    def each(self, work: Callable[[Item], Result], items: Collection[Item]) -> list[Result]:
        """Side by side, where every request has to wait for a network."""
        if len(items) < 2 or not is_remote(self.location):
            return list(map(work, items))
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            return list(pool.map(work, items))

    def is_vacant(self) -> bool:
        """Whether nothing is there, but for the scraps of a writer that was killed."""
        if not is_remote(self.location) and Path(self.location).is_file():
            return False
        return all(fnmatch(name, "zarr.*.partial") for name in self.list_names(""))

    def list_names(self, path: str) -> list[str]:
        async def names() -> list[str]:
            return [name async for name in self._store.list_dir(path)]

        return sync(names())

    def read_attributes(self, path: str) -> dict[str, Any]:
        """Empty if the node is missing or unreadable."""
        attributes = (self._read_metadata(path) or {}).get("attributes")
        return attributes if isinstance(attributes, dict) else {}

    def _read_metadata(self, path: str) -> dict[str, Any] | None:
        stored = sync(self._metadata_key(path).get(default_buffer_prototype()))
        try:
            metadata = None if stored is None else json.loads(stored.to_bytes())
        except ValueError:
            return None
        return metadata if isinstance(metadata, dict) else None

    def read_layout(self, path: str) -> Layout | None:
        """An array's, as it was declared, but for its fill value."""
        try:
            stored: Any = self._read_metadata(path)
            chunk = stored["chunk_grid"]["configuration"]["chunk_shape"]
            dimensions, shape = tuple(stored["dimension_names"]), tuple(stored["shape"])
            return Layout(dimensions, shape, stored["data_type"], tuple(chunk))
        except (KeyError, TypeError):
            return None

    def write_group(self, path: str, attributes: Mapping[str, Any] | None = None) -> None:
        group = {"zarr_format": 3, "node_type": "group", "attributes": dict(attributes or {})}
        self._write_metadata(path, group)

    def declare_array(self, path: str, layout: Layout, attributes: Mapping[str, Any]) -> None:
        self._write_metadata(path, layout.metadata(attributes))

    def write_chunk(self, path: str, layout: Layout, index: tuple[int, ...], values: Array) -> None:
        """Whole, so that zarr need not first read the old one."""
        dtype = object if layout.dtype == "string" else layout.dtype
        whole = np.asarray(values, dtype).reshape(layout.chunk_shape)
        self._chunks_to(path, layout, index).set_block_selection(index, whole)

    def read_chunk(self, path: str, layout: Layout, index: tuple[int, ...]) -> Array:
        """The whole chunk, padding included. A missing one reads as the fill value."""
        try:
            return np.asarray(self._chunks_to(path, layout, index).get_block_selection(index))
        except (ValueError, RuntimeError) as error:
            raise Damaged(f"{path}, chunk {'.'.join(map(str, index))}: {error}") from None

    def _chunks_to(self, path: str, layout: Layout, index: tuple[int, ...]) -> zarr.Array[Any]:
        places = zip_longest(layout.chunk_shape, index, fillvalue=0)
        shape = tuple(length * (place + 1) for length, place in places)
        metadata: Any = layout._replace(shape=shape).metadata({})
        where = StorePath(self._store, path)
        return zarr.Array(zarr.AsyncArray(metadata, where, config={"write_empty_chunks": True}))

    def _metadata_key(self, path: str) -> StorePath:
        return StorePath(self._store, path) / "zarr.json"

    def _write_metadata(self, path: str, metadata: dict[str, Any]) -> None:
        text = json.dumps(metadata, allow_nan=False)
        if self._read_metadata(path) != json.loads(text):
            content = default_buffer_prototype().buffer.from_bytes(text.encode())
            sync(self._metadata_key(path).set(content))
