"""Per-replicate outcomes, and the completion records that vouch for them.

A chunk's record is written after its data, and holds a count of replicates and a checksum of
their values. Extending a chunk leaves its earlier replicates as they were, so the old record
stays true until the new one replaces it.
"""

import re
import zlib

import numpy as np

from scanlab.methods.outcomes import VARIABLES, Outcomes
from scanlab.store.nodes import Damaged, Layout, Nodes
from scanlab.study.cell import Cell


def group_of(cell: Cell) -> str:
    return f"outcomes/{cell.key}"


def _layout(cell: Cell, name: str) -> Layout:
    variable = VARIABLES[name]
    dimensions = ("replicate", *variable.dimensions)
    shape = (cell.replicates, *cell.shape(name))
    return Layout(dimensions, shape, variable.dtype, cell.chunk_size, variable.missing)


def _record_layout(cell: Cell) -> Layout:
    return Layout(("chunk", "field"), (len(cell.chunks(cell.replicates)), 2), "uint32", 1)


def declare(nodes: Nodes, cell: Cell) -> None:
    """Create or enlarge the cell's arrays."""
    group = group_of(cell)
    nodes.write_group(f"outcomes/{cell.scenario.key}")
    labels = cell.scenario.model_dump(include={"role", "alternative", "relative_risk", "cases"})
    nodes.write_group(group, labels | {"method": cell.method.name})
    for name in cell.variables:
        meaning = {"long_name": VARIABLES[name].meaning}
        nodes.declare_array(f"{group}/{name}", _layout(cell, name), meaning)
    meaning = {"long_name": "replicates finished in the chunk, and their CRC-32"}
    nodes.declare_array(f"{group}/completion", _record_layout(cell), meaning)


def _checksum(cell: Cell, chunk: int, outcomes: Outcomes) -> int:
    # Starting from the chunk's place catches files that are whole but in the wrong one.
    checksum = zlib.crc32(f"{cell.key}/{chunk}".encode())
    for name in cell.variables:
        values = np.ascontiguousarray(outcomes[name], VARIABLES[name].dtype)
        checksum = zlib.crc32(values.data, checksum)
    return checksum


def write(nodes: Nodes, cell: Cell, chunk: int, outcomes: Outcomes) -> None:
    group = group_of(cell)
    for name in cell.variables:
        nodes.write_chunk(f"{group}/{name}", _layout(cell, name), chunk, outcomes[name])
    record = np.array([[len(outcomes[cell.variables[0]]), _checksum(cell, chunk, outcomes)]])
    nodes.write_chunk(f"{group}/completion", _record_layout(cell), chunk, record)


def recorded(nodes: Nodes, cell: Cell) -> set[int]:
    """The chunks that have a completion record, sound or not."""
    names = nodes.list_names(f"{group_of(cell)}/completion")
    return {int(match[1]) for name in names if (match := re.fullmatch(r"c\.(\d+)\.0", name))}


def _record(nodes: Nodes, cell: Cell, chunk: int) -> tuple[int, int]:
    path = f"{group_of(cell)}/completion"
    count, checksum = nodes.read_chunk(path, _record_layout(cell), chunk)[0].tolist()
    return count, checksum


def read(nodes: Nodes, cell: Cell, chunk: int) -> Outcomes | None:
    """The chunk's finished replicates, or None if there are none. Raises `Damaged`."""
    count, checksum = _record(nodes, cell, chunk)
    if count == 0:
        return None
    group = group_of(cell)
    outcomes = {
        name: nodes.read_chunk(f"{group}/{name}", _layout(cell, name), chunk)[:count]
        for name in cell.variables
    }
    if _checksum(cell, chunk, outcomes) != checksum:
        raise Damaged(f"{group}, chunk {chunk}, does not match its checksum")
    return outcomes


def finished(nodes: Nodes, cell: Cell, chunk: int, *, verify: bool) -> int:
    """How many of the chunk's replicates are finished. Raises `Damaged`."""
    if not verify:
        return _record(nodes, cell, chunk)[0]
    outcomes = read(nodes, cell, chunk)
    return 0 if outcomes is None else len(outcomes[cell.variables[0]])
