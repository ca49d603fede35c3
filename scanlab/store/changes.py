"""Names keep their meaning in a store. A sweep may grow, but a definition may not change."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from scanlab.schema import OWN_OPTION
from scanlab.store import fixed
from scanlab.store.ledger import Ledger
from scanlab.store.manifest import Manifest
from scanlab.store.nodes import Damaged, Nodes
from scanlab.study.columns import in_order
from scanlab.study.method_record import MethodRecord
from scanlab.study.method_sweep import setting
from scanlab.study.plan import Plan
from scanlab.study.scenario import Scenario
from scanlab.usercode.helpers import changed_helpers

# The fields of each definition: by the name that it belongs to, or "", and by what it is called.
Definitions = dict[tuple[str, str], dict[str, Any]]
# These are settled from other keys, and so may differ along a sweep.
_DERIVED = ("nested_replicates", "nested_alpha")


class Sweeps:
    """The keys that any run has swept under each name. They label all that has the name."""

    def __init__(self, ledger: Ledger, plan: Plan) -> None:
        scenarios = [*(trial.scenario for trial in plan.trials), *ledger.scenarios]
        self._alternatives: dict[tuple[str | None, int], tuple[str, ...]] = {}
        for name, swept in {((each.alternative, each.revision), each.swept) for each in scenarios}:
            keys = {*self._alternatives.get(name, ()), *swept}
            self._alternatives[name] = tuple(in_order(keys))
        self._methods: dict[tuple[str, int], dict[str, Any]] = {}
        for method in (*plan.methods.values(), *ledger.methods.values()):
            self._methods.setdefault((method.name, method.revision), {}).update(method.swept)

    def scenario(self, scenario: Scenario) -> Scenario:
        swept = self._alternatives.get((scenario.alternative, scenario.revision), ())
        return scenario if swept == scenario.swept else scenario.model_copy(update={"swept": swept})

    def method(self, method: MethodRecord) -> MethodRecord:
        keys = self._methods[method.name, method.revision]
        swept = {key: method.swept.get(key, setting(method.options, key)) for key in keys}
        return method.model_copy(update={"swept": swept})


def between(
    nodes: Nodes, old: Manifest, ledger: Ledger, new: Manifest, plan: Plan
) -> dict[str, str]:
    """Return the first change in each name's definition; under "" for the map, seed and cases."""
    sweeps = Sweeps(ledger, plan)
    trials = [] if plan.observed else [trial.scenario for trial in plan.trials]
    trials.append(plan.null.with_no_cluster("null"))
    before = _definitions(old, sweeps, ledger.scenarios, ledger.methods.values())
    found: dict[str, str] = {}
    for (name, called), fields in _definitions(new, sweeps, trials, plan.methods.values()).items():
        earlier = before.get((name, called), fields)
        if field := _differing(earlier, fields):
            was, now = (str(each.get(field, "not given")) for each in (earlier, fields))
            values = "" if called == "map" or len(was + now) > 120 else f" ({was}, now {now})"
            found.setdefault(name, f"{called}.{field}{values}".lstrip("."))
    for name, file in _changed_helpers(nodes, old, ledger, plan):
        found.setdefault(name, f"{file}, which the code of {name} imports")
    for key, method in plan.methods.items():
        is_listed = key in old.prepared and not method.options.plugin
        if is_listed and not _agree(old.prepared[key], new.prepared[key]):
            found.setdefault(method.full_name, f"set of zones for methods.{method.label}")
    return found


def _agree(old: Mapping[str, fixed.ArrayRecord], new: Mapping[str, fixed.ArrayRecord]) -> bool:
    return old.keys() == new.keys() and all(old[name].agrees_with(new[name]) for name in old)


def _changed_helpers(
    nodes: Nodes, old: Manifest, ledger: Ledger, plan: Plan
) -> Iterator[tuple[str, str]]:
    """Yield each name whose helpers differ from those that the store keeps, and such a file.

    A store that keeps none for some code takes those that it has now.
    """
    now = plan.helpers
    methods = {
        (each.full_name, each.code): key
        for key, each in ledger.methods.items()
        if "helpers" in old.prepared[key]
    }
    inputs = {
        (each.full_name, each.code): each.helpers for each in ledger.scenarios if each.helpers
    }
    for code, key in (methods | inputs).items():
        if code not in now:
            continue
        with suppress(Damaged):  # The run then writes them again.
            if code in methods:
                stored = fixed.read_prepared(nodes, key, old.prepared[key])["helpers"]
            else:
                stored = fixed.read_input(nodes, key, old.datasets[key])
            if files := changed_helpers(stored.tobytes(), now[code]):
                yield code[0], files[0]


def _definitions(
    manifest: Manifest,
    sweeps: Sweeps,
    scenarios: Iterable[Scenario],
    methods: Iterable[MethodRecord],
) -> Definitions:
    named: Definitions = {
        ("", "map"): manifest.map.digests,
        ("", ""): {"seed": manifest.study["seed"], "cases.model": manifest.model},
    }
    for method in map(sweeps.method, methods):
        named |= {(method.full_name, called): fields for called, fields in _of_method(method)}
    for scenario in map(sweeps.scenario, scenarios):
        name = scenario.full_name
        if scenario.role == "trial" and scenario.kind.follows_cases:
            named["", "cases"] = {scenario.sampling: "given"}
        if scenario.alternative is None:
            named[name, name] = _own(scenario)
        else:
            named |= {(name, called): fields for called, fields in _of_alternative(scenario)}
    return named


def _of_method(method: MethodRecord) -> Iterator[tuple[str, dict[str, Any]]]:
    if method.swept:
        own = {OWN_OPTION + k: v for k, v in method.definition.get("options", {}).items()}
        varying = {*method.swept, *_DERIVED, "options"}
        keys = method.definition | own
        yield f"methods.{method.name}", {k: v for k, v in keys.items() if k not in varying}
    # As text, because a plugin may well treat 1 and 1.0 differently.
    options = {"options": json.dumps(method.definition.get("options", {}), sort_keys=True)}
    yield _step(f"methods.{method.name}", method.swept), method.definition | options


def _of_alternative(scenario: Scenario) -> Iterator[tuple[str, dict[str, Any]]]:
    name, clusters = f"alternatives.{scenario.alternative}", scenario.clusters
    place = {key: value for key, value in scenario.settings.items() if key != "local_power"}
    if swept := {key: place.get(key) for key in scenario.swept if key != "local_power"}:
        yield name, {key: "swept" if key in swept else place[key] for key in place}
    yield _step(name, swept), _own(scenario) | {"regions": [each.regions for each in clusters]}
    if len(clusters) > 1:
        risks = [cluster.relative_risk for cluster in clusters]
        yield f"{name} at {scenario.relative_risk!r}", {"relative_risk": risks}


def _own(scenario: Scenario) -> dict[str, Any]:
    """What its generator is told, with an input under the key that gave it."""
    keys = {key: value for key, value in scenario.definition.items() if key != "input"}
    return ({scenario.kind.chosen_by: scenario.input} if scenario.input else {}) | keys


def _step(name: str, swept: Mapping[str, Any]) -> str:
    """The same for two steps whose rows would have the same labels."""
    values = (f"{key} = {str(value).removesuffix('.0')}" for key, value in swept.items())
    return f"{name}[{', '.join(values)}]" if swept else name


def _differing(old: Mapping[str, Any], new: Mapping[str, Any]) -> str | None:
    return next((key for key in {**new, **old} if old.get(key) != new.get(key)), None)
