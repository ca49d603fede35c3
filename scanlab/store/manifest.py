"""The root attributes of a store: what it holds, and how it came to."""

import os
import platform
from datetime import UTC, datetime
from functools import cached_property
from importlib.metadata import version
from typing import Any

from pydantic import Field, ValidationError

import scanlab
from scanlab.errors import InputError, UnfinishedError
from scanlab.redaction import described
from scanlab.store.fixed import ArrayRecord, MapRecord
from scanlab.store.locations import is_remote
from scanlab.store.nodes import Nodes
from scanlab.study.cell import Cell
from scanlab.study.scenario import Record

FORMAT_VERSION = 1


class Manifest(Record):
    format_version: int = FORMAT_VERSION
    study: dict[str, Any]  # as last run
    map: MapRecord
    prepared: dict[str, dict[str, ArrayRecord]]  # by method key
    datasets: dict[str, ArrayRecord] = Field(default_factory=dict)  # users' counts, by digest
    cells: tuple[Cell, ...]
    provenance: tuple[dict[str, str], ...]  # an entry for each change of study or software

    @cached_property
    def cells_by_key(self) -> dict[str, Cell]:
        return {cell.key: cell for cell in self.cells}


def read(nodes: Nodes) -> Manifest | None:
    """The manifest; or None if nothing is there yet, or a store that has lost its manifest.

    Outcomes are filed under digests of their definitions, so a run can take such a store over.
    """
    try:
        if nodes.is_vacant():
            return None
        stored = nodes.read_attributes("").get("scanlab")
        if stored is None and (marked := nodes.read_attributes("outcomes").get("scanlab")):
            _refuse_newer(nodes, marked)
            return None
    except InputError:
        raise
    except Exception as error:  # each object store's client has errors of its own
        raise InputError(f"{nodes.location}: cannot be read: {described(error)}") from None
    if not isinstance(stored, dict):
        raise InputError(
            f"{nodes.location}: exists, but is not a scanlab store. It was left as it is."
        )
    _refuse_newer(nodes, stored)
    try:
        return Manifest.model_validate(stored)
    except ValidationError:
        raise InputError(
            f"{nodes.location}: its zarr.json is damaged. Delete that one file, and run "
            "the study again."
        ) from None


def _refuse_newer(nodes: Nodes, stored: dict[str, Any]) -> None:
    found = stored.get("format_version")
    if isinstance(found, int) and found > FORMAT_VERSION:
        raise InputError(
            f"{nodes.location}: has format version {found}, and scanlab {scanlab.__version__} "
            f"reads up to version {FORMAT_VERSION}. Upgrade scanlab."
        )


def require(nodes: Nodes) -> Manifest:
    manifest = read(nodes)
    if manifest is None and not nodes.is_vacant():
        raise UnfinishedError(f"{nodes.location}: its zarr.json is damaged. Run the study again.")
    if manifest is None:
        raise InputError(f"{nodes.location}: no such store. `scanlab run` makes one.")
    return manifest


def check_access(location: str) -> None:
    """Raise unless this process sees the store, and may write to it."""
    require(Nodes(location))
    if not (is_remote(location) or os.access(location, os.W_OK)):
        raise PermissionError(f"{location} is read-only")


def write(nodes: Nodes, manifest: Manifest) -> None:
    nodes.write_group("", {"scanlab": manifest.model_dump(mode="json")})
    nodes.write_group("outcomes", {"scanlab": {"format_version": manifest.format_version}})


def software() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "numba", "zarr", "distributed")}
    system = {"python": platform.python_version(), "machine": platform.machine()}
    return {"scanlab": scanlab.__version__} | libraries | system


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
