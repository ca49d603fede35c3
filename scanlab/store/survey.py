"""Takes stock of a store: which chunks are finished, missing, damaged or failed."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from scanlab.store import chunks, failures, fixed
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
    failed: dict[int, str] = field(default_factory=dict)  # chunk: error


def take_stock(
    nodes: Nodes, cell: Cell, *, verify: bool, only: Sequence[int] | None = None
) -> Stock:
    """Without `verify`, completion records are believed and no outcome is read."""
    stock, recorded = Stock(cell), chunks.recorded(nodes, cell)
    for chunk in cell.chunks(cell.wanted) if only is None else only:
        wanted, done = cell.wanted_in(chunk), 0
        try:
            if chunk in recorded:
                done = min(chunks.finished(nodes, cell, chunk, verify=verify), wanted)
        except Damaged:
            stock.damaged.append(chunk)
        stock.done += done
        if done < wanted:
            stock.unfinished[chunk] = wanted - done
    return stock


@dataclass(frozen=True)
class Survey:
    stocks: list[Stock]  # of the study that was last run
    other_damage: str | None  # to the map or to a method's zones

    @property
    def is_complete(self) -> bool:
        return not (self.other_damage or any(stock.unfinished for stock in self.stocks))


def survey(location: str, *, verify: bool) -> Survey:
    nodes = Nodes(location)
    manifest = manifests.require(nodes)
    stocks = [take_stock(nodes, cell, verify=verify) for cell in manifest.cells if cell.wanted]
    for stock in stocks:
        stock.failed = failures.recorded(nodes, stock.cell, list(stock.unfinished))
    try:
        if verify:
            fixed.read_map(nodes, manifest.map)
            for method in {stock.cell.method.key for stock in stocks}:
                fixed.read_prepared(nodes, method, manifest.prepared[method])
            for digest in filter(None, {stock.cell.scenario.datasets for stock in stocks}):
                fixed.read_datasets(nodes, digest, manifest.datasets[digest])
    except Damaged as damage:
        return Survey(stocks, str(damage))
    return Survey(stocks, None)
