"""Makes a method from what the store holds, with no need of the user's files."""

from dataclasses import dataclass

import numpy as np

from scanlab.methods.method import Method
from scanlab.methods.outcomes import Outcomes
from scanlab.store import chunks, fixed
from scanlab.store.fixed import ArrayRecord, MapRecord
from scanlab.store.manifest import Manifest
from scanlab.store.nodes import Damaged, Nodes
from scanlab.study.cell import Cell, MethodRecord
from scanlab.study.plan import build_method


@dataclass(frozen=True)
class Recipe:
    """The part of the manifest that a cell's method is made from."""

    method: MethodRecord
    map: MapRecord
    prepared: dict[str, ArrayRecord]
    calibration: Cell | None

    @classmethod
    def of(cls, cell: Cell, manifest: Manifest) -> "Recipe":
        key = cell.calibration_key
        calibration = None if key is None else manifest.cells_by_key[key]
        return cls(cell.method, manifest.map, manifest.prepared[cell.method.key], calibration)

    def __hash__(self) -> int:
        return hash(self.method.key)


def load_method(nodes: Nodes, recipe: Recipe) -> Method:
    """Raises `Damaged`."""
    map = fixed.read_map(nodes, recipe.map, polygons=bool(recipe.method.options.plugin))
    prepared = fixed.read_prepared(nodes, recipe.method.key, recipe.prepared)
    calibration = None if recipe.calibration is None else _whole(nodes, recipe.calibration)
    return build_method(recipe.method, map, prepared, calibration)


def _whole(nodes: Nodes, cell: Cell) -> Outcomes:
    parts = [chunks.read(nodes, cell, chunk) for chunk in cell.chunks(cell.replicates)]
    found = [part for part in parts if part is not None]
    if sum(len(part[cell.variables[0]]) for part in found) != cell.replicates:
        raise Damaged(f"{cell.label} is unfinished")
    return {name: np.concatenate([part[name] for part in found]) for name in cell.variables}
