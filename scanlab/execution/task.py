"""The work that a worker does: draw a chunk of replicates, analyse them, store the outcomes."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from scanlab.arrays import Ints
from scanlab.maps.map import Map
from scanlab.methods.analysis import analysis
from scanlab.methods.method import Method, Sample
from scanlab.methods.outcomes import Outcomes
from scanlab.store import chunks
from scanlab.store.fixed import ArrayRecord, read_datasets
from scanlab.store.loading import Recipe, load_method
from scanlab.store.nodes import Damaged, Nodes
from scanlab.study.cell import Cell

_COUNTS_AT_ONCE = 1 << 22  # small enough for the allocator to reuse, and not map anew
_MOST_COUNTS_AT_ONCE = 1 << 24
_REPLICATES_TO_FILL_LANES = 512
_REPLICATES_AT_ONCE = 1 << 14


@dataclass(frozen=True)
class Task:
    """All that a worker is told. The map and the zones it reads from the store."""

    location: str
    cell: Cell
    chunk: int
    recipe: Recipe
    datasets: ArrayRecord | None = None


def compute_chunk(task: Task, *prerequisites: int) -> int:
    """Bring a chunk up to the replicates wanted, and return how many that took.

    Running it again, even at the same moment elsewhere, writes the same bytes or none.
    `prerequisites` are the results of the tasks that Dask must finish first.
    """
    nodes, cell = Nodes(task.location), task.cell
    try:
        earlier = chunks.read(nodes, cell, task.chunk)
    except Damaged:
        earlier = None
    parts = [earlier] if earlier else []
    start = task.chunk * cell.chunk_size
    have = len(earlier[cell.variables[0]]) if earlier else 0
    missing = range(start + have, start + cell.wanted_in(task.chunk))
    if missing:
        supplied = _supplied(task.location, cell.scenario.datasets, task.datasets)
        parts += simulate(cell, _method(task.location, task.recipe), missing, supplied)
        joined = {name: np.concatenate([part[name] for part in parts]) for name in cell.variables}
        chunks.write(nodes, cell, task.chunk, joined)
    return len(missing)


def simulate(
    cell: Cell, method: Method, replicates: range, supplied: Ints | None = None
) -> list[Outcomes]:
    """The outcomes of these replicates, a block at a time so that the counts stay small."""
    scenario, map = cell.scenario, method.setting.map
    source, apply = scenario.source(map, supplied), analysis(method, scenario.role).apply
    size = block_size(map)
    blocks = []
    for offset in range(0, len(replicates), size):
        block = replicates[offset : offset + size]
        counts = source(block)
        totals = {"total": counts.sum(axis=1)} if "total" in cell.variables else {}
        blocks.append(totals | apply(Sample(counts, scenario.seed, scenario.stream, block.start)))
    return blocks


def block_size(map: Map) -> int:
    size = np.clip(_COUNTS_AT_ONCE // len(map), _REPLICATES_TO_FILL_LANES, _REPLICATES_AT_ONCE)
    return int(max(min(size, _MOST_COUNTS_AT_ONCE // len(map)) // 64 * 64, 64))


@lru_cache(maxsize=2)  # tasks come method by method
def _method(location: str, recipe: Recipe) -> Method:
    return load_method(Nodes(location), recipe)


@lru_cache(maxsize=1)
def _supplied(location: str, digest: str | None, record: ArrayRecord | None) -> Ints | None:
    return read_datasets(Nodes(location), digest, record) if digest and record else None
