"""Fits a plan into a store: new work is added, and changed definitions are refused."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from scanlab.arrays import Array
from scanlab.errors import InputError, about
from scanlab.store import chunks, fixed
from scanlab.store import manifest as manifests
from scanlab.store.manifest import Manifest
from scanlab.store.nodes import Damaged, Nodes
from scanlab.study.cell import Cell
from scanlab.study.naming import map_digests
from scanlab.study.plan import Plan, make_plan
from scanlab.study.study import Study


def fit(nodes: Nodes, study: Study, *, observed: bool) -> tuple[Plan, Manifest]:
    """The study's plan, and the manifest that the store will have with it. Writes nothing."""
    old = manifests.read(nodes)

    def stored(method: str) -> dict[str, Array] | None:
        if old is not None and method in old.prepared:
            with suppress(Damaged):
                return fixed.read_prepared(nodes, method, old.prepared[method])
        return None

    with about(study.origin):
        plan = make_plan(study, stored, observed=observed)
    return plan, _extended(nodes, old, plan)


def _extended(nodes: Nodes, old: Manifest | None, plan: Plan) -> Manifest:
    new = Manifest(
        study=plan.study.to_dict(),
        map=fixed.describe_map(plan.map, fixed.map_arrays(plan.map), map_digests(plan.map)),
        prepared={key: fixed.describe_prepared(arrays) for key, arrays in plan.prepared.items()},
        datasets={
            digest: fixed.ArrayRecord.of(counts, ("replicate", "region"))
            for digest, counts in plan.datasets.items()
        },
        cells=plan.cells,
        provenance=({"time": manifests.now()} | manifests.software(),),
    )
    if old is None:
        return new
    if change := _first_change(old, new):
        raise InputError(
            f"{nodes.location} was computed with a different {change}. Nothing was changed: "
            "restore it, give the new definition a new name, or choose another store."
        )
    unchanged = (
        old.study == new.study and manifests.software().items() <= old.provenance[-1].items()
    )
    return new.model_copy(
        update={
            "prepared": old.prepared | new.prepared,
            "datasets": old.datasets | new.datasets,
            "cells": _merged(old.cells, new.cells),
            "provenance": old.provenance if unchanged else old.provenance + new.provenance,
        }
    )


def apply(nodes: Nodes, plan: Plan, manifest: Manifest) -> None:
    """Make the store ready for workers. Safe to repeat, and to interrupt at any point."""
    manifests.write(nodes, manifest)
    fixed.write_map(nodes, manifest.map, fixed.map_arrays(plan.map))
    for key, arrays in plan.prepared.items():
        fixed.write_prepared(nodes, key, manifest.prepared[key], arrays)
    for digest, counts in plan.datasets.items():
        fixed.write_datasets(nodes, digest, manifest.datasets[digest], counts)
    for cell in manifest.cells:
        chunks.declare(nodes, cell)


def _merged(old: tuple[Cell, ...], new: tuple[Cell, ...]) -> tuple[Cell, ...]:
    earlier = {cell.key: cell for cell in old}
    cells = []
    for cell in new:
        if (before := earlier.pop(cell.key, None)) is not None:
            replicates = max(before.replicates, cell.replicates)
            cell = cell.model_copy(
                update={"chunk_size": before.chunk_size, "replicates": replicates}
            )
        cells.append(cell)
    return (*cells, *(cell.model_copy(update={"wanted": 0}) for cell in earlier.values()))


def _first_change(old: Manifest, new: Manifest) -> str | None:
    before, after = _definitions(old), _definitions(new)
    for name, fields in after.items():
        if name in before and (field := _differing(before[name], fields)):
            was, now = (str(each.get(field, "not given")) for each in (before[name], fields))
            values = "" if name == "map" or len(was + now) > 120 else f" ({was}, now {now})"
            return f"{name}.{field}{values}".lstrip(".")
    for cell in new.cells:
        key = cell.method.key
        if _differing(old.prepared.get(key, new.prepared[key]), new.prepared[key]):
            return f"set of zones for methods.{cell.method.name}"
    return None


def _differing(old: Mapping[str, Any], new: Mapping[str, Any]) -> str | None:
    return next((key for key in {**new, **old} if old.get(key) != new.get(key)), None)


def _definitions(manifest: Manifest) -> dict[str, dict[str, Any]]:
    """What each name in the store stands for."""
    named: dict[str, dict[str, Any]] = {"map": manifest.map.digests}
    for cell in manifest.cells:
        scenario = cell.scenario
        named[""] = {"seed": scenario.seed, "cases.model": scenario.model}
        named[f"methods.{cell.method.name}"] = cell.method.definition
        if scenario.role == "trial" and not scenario.datasets:
            named["cases"] = {scenario.sampling: "given"}
        if scenario.alternative is not None:
            name, clusters = f"alternatives.{scenario.alternative}", scenario.clusters
            named[name] = {"regions": [list(cluster.regions) for cluster in clusters]}
            named[name] |= {"datasets": scenario.datasets} if scenario.datasets else {}
            named[f"{name} at {scenario.relative_risk!r}"] = {
                "relative_risk": [cluster.relative_risk for cluster in clusters]
            }
    return named
