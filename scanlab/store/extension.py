"""Fits a plan into a store: new work is added, and changed definitions are refused."""

import dataclasses
import shlex
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from scanlab.arrays import Array
from scanlab.errors import InputError, UnfinishedError, about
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
from scanlab.store.revisions import Revisions, counted, full_name, short_name
from scanlab.store.survey import finished_replicates, survey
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
    before: Manifest | None  # as the store has it now
    revisions: Revisions
    whole_ledger: Ledger  # with all that is set aside
    resumed: frozenset[str] = frozenset()  # the names whose replacement an earlier run began

    @classmethod
    def of(
        cls,
        nodes: Nodes,
        study: Study,
        *,
        observed: bool,
        replace: Collection[str] = (),
        is_shard: bool = False,
    ) -> "Extension":
        """Check the study against the store. The ledger stays as it is until `placed`.

        Nothing is written. `replace` names what is to be computed afresh.
        """
        before, ledger = manifests.read(nodes) or (None, None)
        earlier = before.revisions if before else manifests.spare_revisions(nodes)
        asked = {full_name(each, _names_in(study), study.origin) for each in replace}
        plan = _planned(nodes, study, observed, before, ledger, asked - set(earlier.replacing))
        plan = plan.revised(earlier.current)
        revisions = earlier.restoring(plan.names)
        revisions = revisions.model_copy(update={"replacing": tuple(sorted(asked))})
        if ledger is None:
            ledger = Ledger() if nodes.is_vacant() else recovered(nodes, plan)
        extension = cls(nodes, plan, before, revisions, ledger)

        # The same command resumes a replacement. A shard may even start after it has ended.
        resumed = asked.intersection(earlier.replacing)
        if resumed and not is_shard and before and not _was_interrupted(nodes):
            resumed = set()
        changed = extension._changes()
        free = asked.union(earlier.dropped)
        if changed.keys() - free:
            extension = dataclasses.replace(extension, whole_ledger=_only_begun(nodes, ledger))
            changed = extension._changes()
        refused = [name for name in changed if name not in free]
        if refused:
            raise extension._refusal(refused[0], changed[refused[0]])
        extension = dataclasses.replace(extension, resumed=frozenset(resumed))
        reused = _put_to_other_use(plan.names.intersection(earlier.dropped), plan, ledger)
        return extension.afresh((asked - resumed) | changed.keys() | reused)

    def afresh(self, names: Collection[str]) -> "Extension":
        """Return the extension that sets aside whatever the store holds under these names."""
        ledger, names = self.whole_ledger, set(names)
        if not names:
            return self
        if "null" in names:  # A calibrated method's trials were scored by the old null.
            calibrations = map(ledger.entry, ledger.with_role("calibration"))
            names |= {each.method.full_name for each in calibrations}
        revisions = self.revisions.raised(names)
        plan = self.plan.revised(revisions.current)
        return dataclasses.replace(
            self, plan=plan, revisions=revisions, resumed=self.resumed - names
        )

    @cached_property
    def ledger(self) -> Ledger:
        return counted(self.whole_ledger, self.revisions)

    @cached_property
    def manifest(self) -> Manifest:
        manifest = _manifest(self.plan).model_copy(update={"revisions": self.revisions})
        return manifest if self.before is None else _merged(self.before, manifest)

    def way_out(self, *names: str) -> str:
        """Return the words that tell a user how to compute these names afresh."""
        short = [short_name(name, self.plan.names | self.whole_ledger.names) for name in names]
        if not self.plan.observed:
            flags = " ".join(f"--replace {shlex.quote(name)}" for name in short)
            return f"compute it afresh with `{flags}`"
        if "null" in names:
            return "choose another store"
        return f"delete it with `scanlab drop {shlex.join([self.nodes.location, *short])} --purge`"

    def _changes(self) -> dict[str, str]:
        if self.before is None:
            return {}
        ledger = self.whole_ledger
        current = ledger.only(~ledger.of_any(lambda each: not self.revisions.is_current(each)))
        return changes.between(self.nodes, self.before, current, self.manifest, self.plan)

    def _refusal(self, name: str, change: str) -> InputError:
        advice = "restore it, or choose another store"
        if name:
            advice = f"restore it, give the new definition a new name, or {self.way_out(name)}"
        return InputError(
            f"{self.nodes.location} was computed with a different {change}. Nothing was "
            f"changed: {advice}."
        )

    def placed(self, discrete: Mapping[NullKey, bool] | None) -> "Extension":
        """With all that the plan demands, given these answers to its questions."""
        plan, old = self.plan, self.whole_ledger
        with about(plan.study.origin):
            placement = Placement(old, plan, plan.demands(discrete), changes.Sweeps(old, plan))
            return dataclasses.replace(self, whole_ledger=placement.ledger())

    def apply(self) -> None:
        """Make the store ready for workers. Safe to repeat, and to interrupt at any point."""
        nodes, plan, manifest = self.nodes, self.plan, self.manifest
        manifests.write(nodes, manifest, self.whole_ledger)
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
        groups.declare(nodes, self.whole_ledger, self.revisions)

    def check_not_displaced(self) -> None:
        """Raise `UnfinishedError` if another study, started meanwhile, has taken over the store."""
        ours, root = self.manifest, self.nodes.read_attributes("").get("scanlab", {})
        written = ours.model_dump(mode="json", include={"study", "map"})
        if all(root.get(part) == written[part] for part in written):
            return
        manifest, ledger = manifests.require(self.nodes)
        if manifest.map.digests != ours.map.digests or not _asked(self.ledger) <= _asked(ledger):
            raise UnfinishedError(
                f"Another study was started on {self.nodes.location} at the same time, and the "
                "store now describes that one. Give each study a store of its own with --out, or "
                "run this again when the other has ended."
            )


def _asked(ledger: Ledger) -> set[tuple[str, str]]:
    """Return the keys of each trial's scenario and method, on which a study's shards agree."""
    trials = ledger.entries[["scenario", "series"]][ledger.with_role("trial")].tolist()
    return {(ledger.scenarios[number].key, ledger.series[place].method) for number, place in trials}


def _names_in(study: Study) -> set[str]:
    methods = {f"methods.{name}" for name in study.methods}
    return {"null", *methods, *(f"alternatives.{name}" for name in study.alternatives)}


def _planned(
    nodes: Nodes,
    study: Study,
    observed: bool,
    before: Manifest | None,
    ledger: Ledger | None,
    afresh: Collection[str],
) -> Plan:
    """Plan the study with the zones that the store has already, but for the methods `afresh`."""
    keys = {key: key for key in before.prepared} if before else {}
    methods = [] if ledger is None else list(ledger.methods.values())
    for method in methods:
        assert before is not None
        keys.pop(method.key, None)
        if before.revisions.is_current(method) and method.full_name not in afresh:
            keys[method.at_revision(0).key] = method.key

    @cache
    def stored(key: str) -> dict[str, Array] | None:
        if before is not None and key in keys:
            with suppress(Damaged):
                return fixed.read_prepared(nodes, keys[key], before.prepared[keys[key]])
        return None

    # Side by side, since the plan will ask for them one by one.
    nodes.each(stored, {each.at_revision(0).key for each in methods if each.name in study.methods})
    with about(study.origin):
        return make_plan(study, stored, observed=observed)


def _put_to_other_use(dropped: set[str], plan: Plan, ledger: Ledger) -> set[str]:
    """Return the dropped names under which the plan has nothing that the store holds."""
    if not dropped:
        return set()
    held = {each.key for each in ledger.records}
    records: list[MethodRecord | Scenario] = [trial.scenario for trial in plan.trials]
    records += plan.methods.values()
    return dropped - {each.full_name for each in records if each.key in held}


def _was_interrupted(nodes: Nodes) -> bool:
    """Tell whether the last run left work undone, and not for a failure that may be mended now."""
    try:
        found = survey(nodes.location, verify=False)
    except (InputError, UnfinishedError):  # It has no ledger yet, or no method left.
        return True
    return not (found.is_complete or any(stock.failed for stock in found.stocks))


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
        old.study == new.study
        and old.revisions.current == new.revisions.current
        and manifests.software().items() <= old.provenance[-1].items()
    )
    return new.model_copy(
        update={
            "prepared": old.prepared | new.prepared,
            "datasets": old.datasets | new.datasets,
            "provenance": old.provenance if unchanged else old.provenance + new.provenance,
        }
    )


def _only_begun(nodes: Nodes, ledger: Ledger) -> Ledger:
    """Return the ledger without the methods and alternatives that have finished nothing, as when
    their code fails at once. Their names are then free."""
    begun = np.zeros(ledger.entries.size, bool)
    finished = nodes.each(partial(finished_replicates, nodes), ledger.series)
    for replicates, own in zip(finished, ledger.by_series, strict=True):
        begun[own] = replicates[ledger.entries["row"][own]] > 0
    kept = {(each.full_name, each.revision) for each in ledger.only(begun).records}
    return ledger.only(
        ~ledger.of_any(
            lambda each: each.full_name != "null" and (each.full_name, each.revision) not in kept
        )
    )
