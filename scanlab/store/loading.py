"""Makes methods from what the store holds, with no need of the user's files."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scanlab.methods.protocol.method import Method
from scanlab.methods.protocol.outcomes import Outcomes
from scanlab.store import chunks, fixed
from scanlab.store.fixed import ArrayRecord, MapRecord
from scanlab.store.ledger import Entry, Ledger
from scanlab.store.manifest import Manifest
from scanlab.store.nodes import Damaged, Nodes
from scanlab.store.series import Series, Spot
from scanlab.study.method_record import MethodRecord
from scanlab.study.plan import build_method


@dataclass(frozen=True)
class Recipe:
    """The part of the manifest that a series' method is made from."""

    method: MethodRecord
    map: MapRecord
    prepared: dict[str, ArrayRecord]
    calibration: Entry | None

    @classmethod
    def of(cls, series: Series, manifest: Manifest, ledger: Ledger) -> "Recipe":
        method, prepared = ledger.methods[series.method], manifest.prepared[series.method]
        return cls(method, manifest.map, prepared, ledger.calibration_of(series))

    def __hash__(self) -> int:
        return hash(self.method.key)


def load_methods(
    nodes: Nodes, recipes: Sequence[Recipe], *, polygons: bool = False
) -> list[Method]:
    """Their map has its polygons if asked, or if a plugin may need them. Raises `Damaged`."""
    polygons |= any(recipe.method.options.plugin for recipe in recipes)
    map = fixed.read_map(nodes, recipes[0].map, polygons=polygons)
    prepared = nodes.each(lambda r: fixed.read_prepared(nodes, r.method.key, r.prepared), recipes)
    return [
        build_method(
            recipe.method,
            map,
            arrays,
            None if recipe.calibration is None else _whole(nodes, recipe.calibration),
            team_size=len(recipes),
        )
        for recipe, arrays in zip(recipes, prepared, strict=True)
    ]


def _whole(nodes: Nodes, entry: Entry) -> Outcomes:
    series = entry.series
    band, row = divmod(entry.row, series.chunk[0])
    steps = range(-(-entry.replicates // series.chunk[1]))
    found = nodes.each(lambda step: chunks.read(nodes, series, Spot(band, step)), steps)
    parts = list(filter(None, found))
    if sum(part.finished[row] for part in parts) != entry.replicates:
        raise Damaged(f"{entry.label} is unfinished")
    return {
        name: np.concatenate([part.outcomes[name][row, : part.finished[row]] for part in parts])
        for name in series.variables
    }
