"""`Workload`: what a store still lacks of a study."""

from collections.abc import Iterator
from dataclasses import dataclass

from scanlab.execution.task import Task
from scanlab.store import extension
from scanlab.store.loading import Recipe
from scanlab.store.manifest import Manifest
from scanlab.store.nodes import Nodes
from scanlab.store.survey import Stock, take_stock
from scanlab.study.plan import Plan
from scanlab.study.study import Study


@dataclass(frozen=True)
class Workload:
    nodes: Nodes
    plan: Plan
    manifest: Manifest
    stocks: list[Stock]

    @classmethod
    def assess(cls, study: Study, nodes: Nodes, *, observed: bool = False) -> "Workload":
        """Check the study against the store, and every finished chunk against its checksum."""
        plan, manifest = extension.fit(nodes, study, observed=observed)
        wanted = [cell for cell in manifest.cells if cell.wanted]
        return cls(nodes, plan, manifest, [take_stock(nodes, cell, verify=True) for cell in wanted])

    def tasks(self) -> Iterator[tuple[Task, int]]:
        """Each task with the replicates that it has to compute, made as it is needed."""
        for stock in self.stocks:
            recipe = Recipe.of(stock.cell, self.manifest)
            for chunk, lacking in stock.unfinished.items():
                yield Task(self.nodes.location, stock.cell, chunk, recipe), lacking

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
