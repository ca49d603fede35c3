"""The root attributes of a store: what it holds, and how it came to."""

import platform
from datetime import UTC, datetime
from functools import cached_property
from importlib.metadata import version
from typing import Any

from pydantic import ValidationError

import scanlab
from scanlab.errors import InputError
from scanlab.store.fixed import ArrayRecord, MapRecord
from scanlab.store.nodes import Nodes
from scanlab.study.cell import Cell
from scanlab.study.scenario import Record

FORMAT_VERSION = 1


class Manifest(Record):
    format_version: int = FORMAT_VERSION
    study: dict[str, Any]  # as last run
    map: MapRecord
    prepared: dict[str, dict[str, ArrayRecord]]  # by method key
    cells: tuple[Cell, ...]
    provenance: tuple[dict[str, str], ...]  # an entry for each change of study or software

    @cached_property
    def cells_by_key(self) -> dict[str, Cell]:
        return {cell.key: cell for cell in self.cells}


def read(nodes: Nodes) -> Manifest | None:
    """The manifest, or None if there is nothing at the location yet."""
    if nodes.is_vacant():
        return None
    stored = (nodes.read_metadata("") or {}).get("attributes", {}).get("scanlab")
    if not isinstance(stored, dict):
        raise InputError(
            f"{nodes.location}: exists, but is not a scanlab store (or its zarr.json is damaged). "
            "It was left as it is."
        )
    found = stored.get("format_version")
    if isinstance(found, int) and found > FORMAT_VERSION:
        raise InputError(
            f"{nodes.location}: has format version {found}, and scanlab {scanlab.__version__} "
            f"reads up to version {FORMAT_VERSION}. Upgrade scanlab."
        )
    try:
        return Manifest.model_validate(stored)
    except ValidationError:
        raise InputError(f"{nodes.location}: its zarr.json is damaged.") from None


def require(nodes: Nodes) -> Manifest:
    manifest = read(nodes)
    if manifest is None:
        raise InputError(f"{nodes.location}: no such store. `scanlab run` makes one.")
    return manifest


def write(nodes: Nodes, manifest: Manifest) -> None:
    nodes.write_group("", {"scanlab": manifest.model_dump(mode="json")})


def software() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "numba", "zarr", "distributed")}
    system = {"python": platform.python_version(), "machine": platform.machine()}
    return {"scanlab": scanlab.__version__} | libraries | system


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
