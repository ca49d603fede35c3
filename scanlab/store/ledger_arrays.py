"""The ledger's scenarios and entries as plain arrays, and back."""

import json
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from scanlab.arrays import Array
from scanlab.generators.generator import TrueCluster
from scanlab.generators.registry import USUAL
from scanlab.schema import OWN_OPTION
from scanlab.store.ledger import ENTRY, Ledger
from scanlab.study.scenario import Scenario

T = TypeVar("T", bound=Hashable)
Columns = dict[str, tuple[str, Array]]  # by name: a dimension, and the values along it

_SETTING = "setting_"
_NAMED = "alternative"  # stands for the role of a trial that belongs to one


def column(values: Sequence[Any]) -> Array:
    """Missing values become "" among text, and NaN among numbers."""
    if any(isinstance(value, str) for value in values):
        return np.array(["" if value is None else str(value) for value in values], object)
    return np.array(values, float if None in values else None)


def _numbered(values: Iterable[T]) -> tuple[Array, list[T]]:
    numbers: dict[T, int] = {}
    codes = np.array([numbers.setdefault(value, len(numbers)) for value in values], np.int32)
    return codes, list(numbers)


def _end_to_end(name: str, lists: Sequence[Sequence[Any]], dtype: Any) -> Columns:
    return {
        f"{name}_length": (f"{name}_list", np.array([len(each) for each in lists], np.int32)),
        name: (f"{name}_item", np.array([item for each in lists for item in each], dtype)),
    }


def _apart(name: str, arrays: Mapping[str, Array], items: Array | None = None) -> list[Any]:
    """`items` are what the stored numbers stand for."""
    flat = (arrays[name] if items is None else items[arrays[name]]).tolist()
    ends = np.cumsum(arrays[f"{name}_length"]).tolist()
    return [tuple(flat[start:end]) for start, end in zip([0, *ends], ends, strict=False)]


def of_scenarios(scenarios: Sequence[Scenario]) -> Columns:
    clusters = [cluster for each in scenarios for cluster in each.clusters]
    regions, region_lists = _numbered(cluster.regions for cluster in clusters)
    ids = {id: n for n, id in enumerate(dict.fromkeys(id for each in region_lists for id in each))}
    nulls, total_lists = _numbered(each.null_totals for each in scenarios)
    rows: dict[str, list[Any]] = {
        "role": [each.role if each.alternative is None else _NAMED for each in scenarios],
        "swept": [" ".join(each.swept) for each in scenarios],
        "clusters": [len(each.clusters) for each in scenarios],
    }
    for name in ("alternative", "sampling", "datasets"):
        rows[name] = [getattr(each, name) or "" for each in scenarios]
    for name in ("amount", "relative_risk", "cases"):
        rows[name] = [getattr(each, name) for each in scenarios]
    for key in dict.fromkeys(key for each in scenarios for key in each.settings):
        rows[_SETTING + key] = [_stored(key, each.settings.get(key)) for each in scenarios]
    if any(each.definition for each in scenarios):
        rows["generator"] = [each.generator for each in scenarios]
        rows["definition"] = [json.dumps(each.definition, sort_keys=True) for each in scenarios]
    if any(each.helpers for each in scenarios):
        rows["helpers"] = [each.helpers or "" for each in scenarios]
    if any(each.revision for each in scenarios):
        rows["revision"] = [each.revision for each in scenarios]
    return {
        **{name: ("scenario", column(values)) for name, values in rows.items()},
        "null_totals": ("scenario", nulls),
        "cluster_risk": ("cluster", np.array([each.relative_risk for each in clusters], float)),
        "cluster_members": ("cluster", regions),
        "member_id": ("id", np.array(list(ids), object)),
        **_end_to_end("members", [[ids[id] for id in each] for each in region_lists], np.int32),
        **_end_to_end("totals", total_lists, np.int64),
    }


def to_scenarios(arrays: Mapping[str, Array], seed: int, model: str) -> list[Scenario]:
    regions, totals = _apart("members", arrays, arrays["member_id"]), _apart("totals", arrays)
    risks = zip(arrays["cluster_members"].tolist(), arrays["cluster_risk"].tolist(), strict=True)
    clusters = (TrueCluster.model_construct(regions=regions[n], relative_risk=r) for n, r in risks)
    settings = [name for name in arrays if name.startswith(_SETTING)]
    names = ["role", "swept", "clusters", "alternative", "sampling", "datasets", "null_totals"]
    names += ["amount", "relative_risk", "cases", *settings]
    names += [name for name in ("generator", "definition", "helpers", "revision") if name in arrays]
    scenarios = []
    for values in zip(*(arrays[name].tolist() for name in names), strict=True):
        row = dict(zip(names, values, strict=True))
        given = {name.removeprefix(_SETTING): row.pop(name) for name in settings}
        row |= {
            "role": "trial" if row["role"] == _NAMED else row["role"],
            "alternative": row["alternative"] if row["role"] == _NAMED else None,
            "swept": row["swept"].split(),
            "clusters": [next(clusters) for _ in range(row["clusters"])],
            "datasets": row["datasets"] or None,
            "helpers": row.get("helpers") or None,
            "generator": row.get("generator", "datasets" if row["datasets"] else USUAL),
            "definition": json.loads(row["definition"]) if "definition" in row else {},
            "null_totals": totals[row["null_totals"]],
            "settings": {key: _restored(key, v) for key, v in given.items() if v == v and v != ""},
        }
        scenarios.append(Scenario(seed=seed, model=model, **row))
    return scenarios


def _stored(key: str, value: Any) -> Any:
    """A function's own options may be of any type."""
    return json.dumps(value) if value is not None and key.startswith(OWN_OPTION) else value


def _restored(key: str, value: Any) -> Any:
    if key.startswith(OWN_OPTION):
        return json.loads(value)
    return int(value) if key == "size" else value  # a gap in its column made it a float


def of_entries(ledger: Ledger) -> Columns:
    columns = {name: ("entry", ledger.entries[name].copy()) for name in ENTRY.names or ()}
    whole = all(total % 1 == 0 for totals in ledger.null_totals for total in totals)
    return columns | _end_to_end("totals", ledger.null_totals, np.int64 if whole else float)


def to_entries(arrays: Mapping[str, Array]) -> tuple[Array, list[tuple[float, ...]]]:
    entries = np.empty(arrays["scenario"].size, ENTRY)
    for name in ENTRY.names or ():
        entries[name] = arrays[name]
    return entries, _apart("totals", arrays)
