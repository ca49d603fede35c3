"""The root attributes of a store: what it holds, and how it came to."""

import os
import platform
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version
from typing import Annotated, Any, NamedTuple

from pydantic import Field, ValidationError

import scanlab
from scanlab.errors import InputError, UnfinishedError
from scanlab.schema import Record
from scanlab.store import fixed, format1, ledger_arrays
from scanlab.store.faults import StoreError
from scanlab.store.fixed import ArrayRecord, MapRecord, TableRecord
from scanlab.store.ledger import Ledger
from scanlab.store.locations import is_remote
from scanlab.store.nodes import Damaged, Nodes
from scanlab.store.revisions import Revisions, counted
from scanlab.store.series import Series
from scanlab.study.method_record import MethodRecord

FORMAT_VERSION = 3


class Manifest(Record):
    format_version: int = FORMAT_VERSION
    study: dict[str, Any]  # as last run
    map: MapRecord
    prepared: dict[str, dict[str, ArrayRecord]]  # by method key
    datasets: dict[str, ArrayRecord] = Field(default_factory=dict)  # generators' inputs, by key
    provenance: tuple[dict[str, str], ...]  # an entry for each change of study or software
    revisions: Revisions = Revisions()

    @property
    def model(self) -> str:
        return str(self.study.get("cases", {}).get("model", "poisson"))


class _LedgerRecord(Record):
    """The ledger's short lists, and where its long ones are."""

    methods: tuple[MethodRecord, ...]
    series: tuple[Annotated[Series | format1.FormatOneSeries, Field(discriminator="format")], ...]
    scenarios: TableRecord
    entries: TableRecord


class Contents(NamedTuple):
    manifest: Manifest
    ledger: Ledger | None  # with all that is set aside; None if it is damaged


def _root(nodes: Nodes) -> dict[str, Any] | None:
    """None if nothing is there yet, or a store that has lost its root."""
    try:
        if nodes.is_vacant():
            return None
        stored = nodes.read_attributes("").get("scanlab")
        if stored is None and (marked := nodes.read_attributes("outcomes").get("scanlab")):
            _refuse_newer(nodes, marked)
            return None
    except StoreError as error:  # The address or the credentials are wrong.
        raise InputError(str(error)) from None
    if not isinstance(stored, dict):
        raise InputError(
            f"{nodes.location}: exists, but is not a scanlab store. It was left as it is."
        )
    _refuse_newer(nodes, stored)
    return stored


def read(nodes: Nodes) -> Contents | None:
    """Outcomes are filed under digests of their definitions, so a run can take over a store that
    has lost its root or its ledger."""
    if (root := _root(nodes)) is None:
        return None
    try:
        manifest = Manifest.model_validate(root)
        if manifest.format_version == 1:
            return Contents(manifest, format1.ledger_of(root))
        record = _LedgerRecord.model_validate(root.get("ledger"))
    except ValidationError:
        raise InputError(
            f"{nodes.location}: its zarr.json is damaged. Delete that one file, and run "
            "the study again."
        ) from None
    try:
        tables = record.scenarios, record.entries
        scenarios, entries = nodes.each(partial(fixed.read_table, nodes), tables)
    except Damaged:
        return Contents(manifest, None)
    ledger = Ledger(
        {method.key: method for method in record.methods},
        list(record.series),
        ledger_arrays.to_scenarios(scenarios, manifest.study["seed"], manifest.model),
        *ledger_arrays.to_entries(entries),
    )
    return Contents(manifest, ledger)


def spare_revisions(nodes: Nodes) -> Revisions:
    """Read the copy that keeps old outcomes aside in a store that has lost its root."""
    marked = {} if nodes.is_vacant() else nodes.read_attributes("outcomes").get("scanlab", {})
    return Revisions.model_validate(marked.get("revisions", {}))


def _refuse_newer(nodes: Nodes, stored: dict[str, Any]) -> None:
    found = stored.get("format_version")
    if isinstance(found, int) and found > FORMAT_VERSION:
        raise InputError(
            f"{nodes.location}: has format version {found}, and scanlab {scanlab.__version__} "
            f"reads up to version {FORMAT_VERSION}. Upgrade scanlab."
        )


def _absence(nodes: Nodes) -> Exception:
    if nodes.is_vacant():
        return InputError(f"{nodes.location}: no such store. `scanlab run` makes one.")
    return UnfinishedError(f"{nodes.location}: its zarr.json is damaged. Run the study again.")


def require(nodes: Nodes) -> tuple[Manifest, Ledger]:
    """Return the manifest, and the ledger without what is set aside."""
    manifest, ledger = require_whole(nodes)
    ledger = counted(ledger, manifest.revisions)
    if not ledger.entries.size:
        raise InputError(f"{nodes.location}: every method has been dropped. Run a study in it.")
    return manifest, ledger


def require_whole(nodes: Nodes) -> tuple[Manifest, Ledger]:
    if (contents := read(nodes)) is None:
        raise _absence(nodes)
    if contents.ledger is None:
        raise UnfinishedError(
            f"{nodes.location}: its ledger is missing or damaged. Run the study again."
        )
    return contents.manifest, contents.ledger


def check_access(location: str) -> None:
    """Raise unless this process sees the store, and may write to it."""
    if _root(nodes := Nodes(location)) is None:
        raise _absence(nodes)
    if not (is_remote(nodes.location) or os.access(nodes.location, os.W_OK)):
        raise PermissionError(f"{location} is read-only")


def write(nodes: Nodes, manifest: Manifest, ledger: Ledger) -> None:
    """The ledger's tables are named by their contents, so the root switches to them in one step."""
    tables = {
        "scenarios": ledger_arrays.of_scenarios(ledger.scenarios),
        "entries": ledger_arrays.of_entries(ledger),
    }
    records = {name: TableRecord.of(f"ledger/{name}", table) for name, table in tables.items()}
    record = _LedgerRecord(
        methods=tuple(ledger.methods.values()), series=tuple(ledger.series), **records
    )
    marked: dict[str, Any] = {"format_version": _least_format(manifest, ledger)}
    if manifest.revisions != Revisions():
        marked["revisions"] = manifest.revisions.model_dump(mode="json")
    root = manifest.model_dump(mode="json", exclude={"revisions"}) | marked
    root["ledger"] = record.model_dump(mode="json")
    if nodes.is_vacant():  # so that it is known for a store from its first file
        nodes.write_group("", {"scanlab": root})
    nodes.write_group("ledger")
    nodes.each(lambda name: fixed.write_table(nodes, records[name], tables[name]), tables)
    nodes.write_group("", {"scanlab": root})
    nodes.write_group("outcomes", {"scanlab": marked})


def _least_format(manifest: Manifest, ledger: Ledger) -> int:
    """A store stays readable by a release that knows only format 2, for as long as it can."""
    has_helpers = any(each.helpers for each in ledger.scenarios) or any(
        "helpers" in arrays for arrays in manifest.prepared.values()
    )
    return 3 if has_helpers or manifest.revisions.current or manifest.revisions.dropped else 2


def software() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "numba", "zarr", "distributed")}
    system = {"python": platform.python_version(), "machine": platform.machine()}
    return {"scanlab": scanlab.__version__} | libraries | system


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
