"""Takes stock of a store: which chunks are finished, missing, damaged or failed."""

from dataclasses import dataclass, field

from scanlab.store import chunks
from scanlab.store import manifest as manifests
from scanlab.store.nodes import Damaged, Nodes
from scanlab.study.cell import Cell


@dataclass
class Stock:
    """How far one cell has come towards the replicates that are wanted."""

    cell: Cell
    done: int = 0  # replicates
    unfinished: dict[int, int] = field(default_factory=dict)  # chunk: replicates that it lacks
    damaged: list[int] = field(default_factory=list)


def take_stock(nodes: Nodes, cell: Cell, *, verify: bool) -> Stock:
    """Without `verify`, completion records are believed and no outcome is read."""
    stock = Stock(cell)
    for chunk in cell.chunks(cell.wanted):
        wanted = cell.wanted_in(chunk)
        try:
            done = min(chunks.finished(nodes, cell, chunk, verify=verify), wanted)
        except Damaged:
            done = 0
            stock.damaged.append(chunk)
        stock.done += done
        if done < wanted:
            stock.unfinished[chunk] = wanted - done
    return stock


def survey(location: str, *, verify: bool) -> list[Stock]:
    """The stock of each cell of the study that was last run."""
    nodes = Nodes(location)
    cells = manifests.require(nodes).cells
    return [take_stock(nodes, cell, verify=verify) for cell in cells if cell.wanted]
