"""Groups and arrays in a zarr v3 store, written so that any number of writers may race.

Metadata is written whole, in one atomic step, and only when it differs. Only a purge
deletes anything. Chunks are read and written whole, by their declared layout. Each request is
repeated while it meets a fault that may pass.
"""

import json
import re
import threading
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Future
from fnmatch import fnmatch
from typing import Any, TypeVar

from scanlab.arrays import Array
from scanlab.store.faults import patiently
from scanlab.store.layout import Layout
from scanlab.store.locations import REQUESTS_AT_ONCE, absolute, is_remote, open_store, plain

Item = TypeVar("Item")
Result = TypeVar("Result")

_CLUTTER = re.compile(
    r"\.DS_Store|\._.*|\.localized|Thumbs\.db|desktop\.ini|\.directory|\.ipynb_checkpoints"
    r"|\.gitkeep|\.keep|\.nfs[0-9a-f]+|lost\+found|.*_\$folder\$",
    re.IGNORECASE,
)


class Damaged(Exception):
    """Stored data is missing, or is not what was written."""


def _side_by_side(work: Callable[[Item], Result], items: Collection[Item]) -> list[Result]:
    """Unlike an executor's threads, these hold nothing up after a time limit or Ctrl-C."""
    futures = [Future[Result]() for _ in items]
    waiting = iter(list(zip(items, futures, strict=True)))

    def serve() -> None:
        for item, future in waiting:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(work(item))
                except Exception as error:
                    future.set_exception(error)

    for _ in futures[:REQUESTS_AT_ONCE]:
        threading.Thread(target=serve, daemon=True).start()
    try:
        return [future.result() for future in futures]
    finally:
        for future in futures:
            future.cancel()


class Nodes:
    """The store at one location."""

    def __init__(self, location: str) -> None:
        self.location = plain(location)
        self.absolute = absolute(self.location)
        self._store = open_store(self.absolute)

    def each(self, work: Callable[[Item], Result], items: Collection[Item]) -> list[Result]:
        """Side by side, where every request has to wait for a network."""
        if len(items) < 2 or not is_remote(self.location):
            return list(map(work, items))
        return _side_by_side(work, items)

    def is_vacant(self) -> bool:
        """Whether nothing is there, but for the scraps of a writer that was killed."""
        return all(fnmatch(name, "zarr.*.partial") for name in self.list_names(""))

    def list_names(self, path: str) -> list[str]:
        """List what a group holds, without what file managers and file systems leave there."""
        names = patiently(lambda: self._store.names(path), self.location, "read")
        return [name for name in names if not _CLUTTER.fullmatch(name)]

    def read_attributes(self, path: str) -> dict[str, Any]:
        """Empty if the node is missing or unreadable."""
        attributes = (self._read_metadata(path) or {}).get("attributes")
        return attributes if isinstance(attributes, dict) else {}

    def _read_metadata(self, path: str) -> dict[str, Any] | None:
        stored = self._get(f"{path}/zarr.json")
        try:
            metadata = None if stored is None else json.loads(stored)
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
        self._set(f"{path}/{layout.file(index)}", layout.encoded(values))

    def read_chunk(self, path: str, layout: Layout, index: tuple[int, ...]) -> Array:
        """The whole chunk, padding included. A missing one reads as the fill value."""
        content = self._get(file := f"{path}/{layout.file(index)}")
        try:
            return layout.blank() if content is None else layout.decoded(content)
        except (ValueError, RuntimeError) as error:
            raise Damaged(f"{file}: {error}") from None

    def delete(self, path: str) -> None:
        """Remove a group or an array, with all that it holds. It may be gone already."""
        patiently(lambda: self._store.delete(path), self.location, "written")

    def _write_metadata(self, path: str, metadata: dict[str, Any]) -> None:
        text = json.dumps(metadata, allow_nan=False)
        if self._read_metadata(path) != json.loads(text):
            self._set(f"{path}/zarr.json", text.encode())

    def _get(self, key: str) -> bytes | None:
        return patiently(lambda: self._store.read(key.lstrip("/")), self.location, "read")

    def _set(self, key: str, content: bytes) -> None:
        patiently(lambda: self._store.write(key.lstrip("/"), content), self.location, "written")
