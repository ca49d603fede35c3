"""`Workload`: what a store still lacks of a study."""

from collections.abc import Iterator
from dataclasses import dataclass

from scanlab.execution.task import Task
from scanlab.store import extension
from scanlab.store.loading import Recipe
from scanlab.store.manifest import Manifest
from scanlab.store.nodes import Nodes
from scanlab.store.survey import Stock, take_stock
from scanlab.study.cell import Cell
from scanlab.study.plan import Plan
from scanlab.study.study import Study


@dataclass(frozen=True)
class Workload:
    nodes: Nodes
    plan: Plan
    manifest: Manifest
    stocks: list[Stock]

    @classmethod
    def assess(
        cls, study: Study, nodes: Nodes, *, observed: bool = False, shard: tuple[int, int] = (0, 1)
    ) -> "Workload":
        """Check the study against the store, and every finished chunk against its checksum."""
        plan, manifest = extension.fit(nodes, study, observed=observed)
        wanted = [cell for cell in manifest.cells if cell.wanted]
        stocks = [
            take_stock(nodes, cell, verify=True, only=own) for cell, own in _dealt(wanted, *shard)
        ]
        return cls(nodes, plan, manifest, stocks)

    def tasks(self) -> Iterator[tuple[Task, int]]:
        """Each task with the replicates that it has to compute, made as it is needed."""
        for stock in self.stocks:
            recipe = Recipe.of(stock.cell, self.manifest)
            datasets = self.manifest.datasets.get(stock.cell.scenario.datasets or "")
            for chunk, lacking in stock.unfinished.items():
                yield Task(self.nodes.absolute, stock.cell, chunk, recipe, datasets), lacking

    @property
    def task_count(self) -> int:
        return sum(len(stock.unfinished) for stock in self.stocks)

    @property
    def replicates_done(self) -> int:
        return sum(stock.done for stock in self.stocks)

    @property
    def replicates_to_do(self) -> int:
        return sum(sum(stock.unfinished.values()) for stock in self.stocks)

    @property
    def rough_seconds(self) -> float:
        return sum(lacking * self.plan.seconds[task.cell.key] for task, lacking in self.tasks())

    @property
    def bytes_to_write(self) -> int:
        """Before compression."""
        outcomes = sum(lacking * task.cell.bytes_per_replicate for task, lacking in self.tasks())
        if not self.nodes.is_vacant():
            return outcomes
        prepared = self.plan.prepared.values()
        return outcomes + sum(array.nbytes for arrays in prepared for array in arrays.values())


def _dealt(cells: list[Cell], shard: int, shards: int) -> Iterator[tuple[Cell, range]]:
    """A shard's chunks, dealt in turn whatever is finished, so that all shards agree.

    Each shard takes the whole of a calibration, since it cannot wait for the others.
    """
    dealt = 0
    for cell in cells:
        chunks = cell.chunks(cell.wanted)
        if cell.scenario.role == "calibration":
            yield cell, chunks
        else:
            yield cell, chunks[(shard - dealt) % shards :: shards]
            dealt += len(chunks)
