"""Fits a plan into a store: new work is added, and changed definitions are refused."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from scanlab.arrays import Array
from scanlab.errors import InputError, about
from scanlab.maps.account import account
from scanlab.methods.options import method_class
from scanlab.readers.omissions import sentence
from scanlab.store import changes, fixed, groups
from scanlab.store import manifest as manifests
from scanlab.store.ledger import Ledger
from scanlab.store.manifest import Manifest
from scanlab.store.nodes import Damaged, Nodes
from scanlab.store.placement import Placement
from scanlab.store.recovery import recovered
from scanlab.store.survey import finished_replicates
from scanlab.study.method_record import MethodRecord
from scanlab.study.naming import map_digests
from scanlab.study.plan import NullKey, Plan, make_plan
from scanlab.study.scenario import Scenario
from scanlab.study.study import Study


@dataclass(frozen=True)
class Extension:
    """A plan, with the manifest and the ledger that the store will have once it is applied."""

    nodes: Nodes
    plan: Plan
    manifest: Manifest
    ledger: Ledger

    @classmethod
    def of(cls, nodes: Nodes, study: Study, *, observed: bool) -> "Extension":
        """With the ledger as it stands, until `placed`. Writes nothing."""
        old, ledger = manifests.read(nodes) or (None, None)

        @cache
        def stored(method: str) -> dict[str, Array] | None:
            if old is not None and method in old.prepared:
                with suppress(Damaged):
                    return fixed.read_prepared(nodes, method, old.prepared[method])
            return None

        if ledger is not None:  # side by side, since the plan will ask for them one by one
            nodes.each(stored, [k for k, m in ledger.methods.items() if m.name in study.methods])
        with about(study.origin):
            plan = make_plan(study, stored, observed=observed)
        manifest = _manifest(plan)
        if old is not None:
            if ledger is not None and _first_change(old, ledger, manifest, plan):
                ledger = _only_begun(nodes, ledger)
            if change := _first_change(old, ledger or Ledger(), manifest, plan):
                raise InputError(
                    f"{nodes.location} was computed with a different {change}. Nothing was "
                    "changed: restore it, give the new definition a new name, or choose another "
                    "store."
                )
            manifest = _merged(old, manifest)
        if ledger is None:
            ledger = Ledger() if nodes.is_vacant() else recovered(nodes, plan)
        return cls(nodes, plan, manifest, ledger)

    def placed(self, discrete: Mapping[NullKey, bool] | None) -> "Extension":
        """With all that the plan demands, given these answers to its questions."""
        plan, old = self.plan, self.ledger
        with about(plan.study.origin):
            placement = Placement(old, plan, plan.demands(discrete), _sweeps(old, plan))
            return replace(self, ledger=placement.ledger())

    def apply(self) -> None:
        """Make the store ready for workers. Safe to repeat, and to interrupt at any point."""
        nodes, plan, manifest = self.nodes, self.plan, self.manifest
        manifests.write(nodes, manifest, self.ledger)
        fixed.write_map(nodes, manifest.map, fixed.map_arrays(plan.map))
        nodes.each(
            lambda key: fixed.write_prepared(
                nodes, key, manifest.prepared[key], plan.prepared[key]
            ),
            plan.prepared,
        )
        nodes.each(
            lambda key: fixed.write_input(
                nodes, key, manifest.datasets[key], plan.inputs[key].values
            ),
            plan.inputs,
        )
        groups.declare(nodes, self.ledger)


def _manifest(plan: Plan) -> Manifest:
    read = account(plan.map, plan.study.model)
    read += [sentence(plan.map.reading.left_out)] * bool(plan.map.reading.left_out)
    return Manifest(
        study=plan.study.to_dict(),
        map=fixed.describe_map(plan.map, fixed.map_arrays(plan.map), map_digests(plan.map), read),
        prepared={
            key: fixed.describe_prepared(
                arrays, method_class(plan.methods[key].options).dimension_of
            )
            for key, arrays in plan.prepared.items()
        },
        datasets={
            key: fixed.ArrayRecord.of(each.values, each.dimensions)
            for key, each in plan.inputs.items()
        },
        provenance=({"time": manifests.now()} | manifests.software(),),
    )


def _merged(old: Manifest, new: Manifest) -> Manifest:
    unchanged = (
        old.study == new.study and manifests.software().items() <= old.provenance[-1].items()
    )
    return new.model_copy(
        update={
            "prepared": old.prepared | new.prepared,
            "datasets": old.datasets | new.datasets,
            "provenance": old.provenance if unchanged else old.provenance + new.provenance,
        }
    )


def _only_begun(nodes: Nodes, ledger: Ledger) -> Ledger:
    """Without the methods and the alternatives that have finished nothing, as when their code fails
    at once. Their names are then free."""
    entries, begun = ledger.entries.copy(), np.zeros(ledger.entries.size, bool)
    finished = nodes.each(partial(finished_replicates, nodes), ledger.series)
    for replicates, own in zip(finished, ledger.by_series, strict=True):
        begun[own] = replicates[entries["row"][own]] > 0
    methods = np.array([each.name for each in ledger.methods.values()], object)[ledger.method_of]
    names = np.array([each.alternative for each in ledger.scenarios], object)[entries["scenario"]]
    kept_methods, kept_names = set(methods[begun]), {None, *names[begun]}
    entries = entries[
        [a in kept_methods and b in kept_names for a, b in zip(methods, names, strict=True)]
    ]
    scenarios, entries["scenario"] = np.unique(entries["scenario"], return_inverse=True)
    places, entries["series"] = np.unique(entries["series"], return_inverse=True)
    return Ledger(
        {key: each for key, each in ledger.methods.items() if each.name in kept_methods},
        [ledger.series[place] for place in places],
        [ledger.scenarios[number] for number in scenarios],
        entries,
        ledger.null_totals,
    )


def _sweeps(ledger: Ledger, plan: Plan) -> changes.Sweeps:
    scenarios = [*(trial.scenario for trial in plan.trials), *ledger.scenarios]
    return changes.Sweeps(scenarios, [*plan.methods.values(), *ledger.methods.values()])


def _first_change(old: Manifest, ledger: Ledger, new: Manifest, plan: Plan) -> str | None:
    sweeps = _sweeps(ledger, plan)
    trials = [] if plan.observed else [trial.scenario for trial in plan.trials]
    trials.append(plan.null.with_no_cluster("null"))
    before = _definitions(
        old, map(sweeps.scenario, ledger.scenarios), map(sweeps.method, ledger.methods.values())
    )
    after = _definitions(
        new, map(sweeps.scenario, trials), map(sweeps.method, plan.methods.values())
    )
    if change := changes.first_change(before, after):
        return change
    for key, arrays in new.prepared.items():
        if changes.differing(old.prepared.get(key, arrays), arrays):
            return f"set of zones for methods.{plan.methods[key].label}"
    return None


def _definitions(
    manifest: Manifest, scenarios: Iterable[Scenario], methods: Iterable[MethodRecord]
) -> changes.Definitions:
    model = manifest.study.get("cases", {}).get("model", "poisson")
    randomness = {"seed": manifest.study["seed"], "cases.model": model}
    return {"map": manifest.map.digests, "": randomness, **changes.definitions(scenarios, methods)}
