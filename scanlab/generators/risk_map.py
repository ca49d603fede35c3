"""A risk for each region, from a file or an array."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import field_validator

from scanlab.arrays import Array, Floats
from scanlab.errors import InputError, about, listing
from scanlab.generators.generator import Design, Ground, Input, Step, true_clusters
from scanlab.generators.keys import MOST_RISK, InMemory, Source, names_files
from scanlab.generators.noise import NoiseKeys, noise_in
from scanlab.generators.surface import SurfaceGenerator
from scanlab.maps.map import Map
from scanlab.redaction import described
from scanlab.schema import NamesFile, RegionId, Several, Swept

_ROLES = {"id": "region regionid location locationid", "risk": "risks relativerisk rr"}


class RiskMapKeys(NoiseKeys):
    risks: Annotated[Swept[Source] | None, NamesFile()] = None
    """A table with the columns id and risk and a row for every region, or a .npy file in map
    order."""
    regions: Several[RegionId] | None = None
    """The ids of the true cluster's regions."""

    @field_validator("risks", mode="before")
    @classmethod
    def _risks_in_memory(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            return InMemory(list(given.values()), given)
        return given if names_files(given) else InMemory(given, getattr(given, "axes", [None])[0])

    def settings(self, map: Map) -> dict[str, Any]:
        return super().settings(map) | self.pick("risks")


class RiskMap(SurfaceGenerator):
    Keys = RiskMapKeys
    chosen_by = "risks"
    is_given = True

    @classmethod
    def check(cls, keys: RiskMapKeys) -> None:
        if keys.relative_risk:
            raise ValueError("give risks or relative_risk, not both.")

    @classmethod
    def designs(cls, keys: RiskMapKeys, steps: Iterable[Step], ground: Ground) -> Iterator[Design]:
        map = ground.map
        for step in steps:
            risks = read_risks(step["risks"], map)
            truth = map.positions(keys.regions) if keys.regions else np.flatnonzero(risks > 1)
            clusters = true_clusters([ground.placer.kept(truth)] if truth.size else [], [1.0])
            stored = Input.of("risks", ("region",), risks)
            yield Design(step, clusters, definition=noise_in(step, map), input=stored)

    @property
    def surface(self) -> Floats:
        return np.array(self.input, float)


def read_risks(source: Path | InMemory, map: Map) -> Floats:
    """[region]"""
    with about("risks" if isinstance(source, InMemory) else source):
        ids, values = (source.ids, source.values) if isinstance(source, InMemory) else _read(source)
        if values.ndim != 1 or values.dtype.kind not in "iuf":
            raise InputError("should hold one number for each region.")
        if ids is not None and (set(ids) <= set(map.ids) or ids != list(_counting(len(map)))):
            values = values[_in_map_order(ids, map)]
        if values.size != len(map):
            raise InputError(f"has {values.size} risks, and the map {len(map)} regions.")
        if (wrong := np.flatnonzero(~((values >= 0) & (values <= MOST_RISK)))).size:
            raise InputError(
                f"negative, missing or infinite risk for {listing(map.ids_at(wrong))}."
            )
        return np.array(values, float)


def _counting(count: int) -> Iterator[str]:
    """As pandas labels rows that have no labels."""
    return map(str, range(count))


def _in_map_order(ids: list[str], map: Map) -> Array:
    times = np.bincount(positions := map.positions(ids), minlength=len(map))
    if (times > 1).any():
        raise InputError(
            f"has two risks for region {listing(map.ids_at(np.flatnonzero(times > 1)))}."
        )
    if not times.all():
        absent = listing(map.ids_at(np.flatnonzero(times == 0)))
        raise InputError(f"has no risk for region {absent}. Give 1 where it is not raised.")
    return np.argsort(positions)


def _read(path: Path) -> tuple[list[str] | None, Array]:
    from scanlab.readers.columns import find_columns, headings, texts
    from scanlab.readers.numbers import numbers
    from scanlab.readers.tables import read_table

    if path.suffix.lower() == ".npy":
        try:
            return None, np.load(path, allow_pickle=False)
        except (OSError, ValueError, EOFError) as error:
            raise InputError(f"cannot be read: {described(error)}") from None
    table = read_table(path, headings(_ROLES))
    columns = find_columns(table, _ROLES, {})
    if len(columns) < 2:
        raise InputError(f"needs the columns 'id' and 'risk', and has {listing(table.columns)}.")
    ids = texts(columns["id"])
    return list(ids), numbers({"risk": columns["risk"]}, ids)["risk"]
