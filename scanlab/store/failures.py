"""Why a chunk could not be computed. A note is of interest only while its chunk is unfinished."""

from scanlab.store.nodes import Nodes
from scanlab.study.cell import Cell
from scanlab.study.naming import digest


def _name(cell: Cell, chunk: int) -> str:
    return f"{digest(cell.key)}-{chunk}"


def record(nodes: Nodes, cell: Cell, chunk: int, error: str) -> None:
    nodes.write_group("failures")
    note = {"cell": cell.key, "chunk": chunk, "error": error}
    nodes.write_group(f"failures/{_name(cell, chunk)}", note)


def recorded(nodes: Nodes, cell: Cell, chunks: list[int]) -> dict[int, str]:
    """The errors of those chunks that have one."""
    names = set(nodes.list_names("failures")) if chunks else set()
    notes = {
        chunk: nodes.read_attributes(f"failures/{name}")
        for chunk in chunks
        if (name := _name(cell, chunk)) in names
    }
    return {chunk: note["error"] for chunk, note in notes.items() if "error" in note}
