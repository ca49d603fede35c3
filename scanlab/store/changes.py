"""Names keep their meaning in a store. A sweep may grow, but a definition may not change."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from scanlab.schema import OWN_OPTION
from scanlab.study.columns import in_order
from scanlab.study.method_record import MethodRecord
from scanlab.study.method_sweep import setting
from scanlab.study.scenario import Scenario

Definitions = dict[str, dict[str, Any]]  # what each name stands for
# These are settled from other keys, and so may differ along a sweep.
_DERIVED = ("nested_replicates", "nested_alpha")


class Sweeps:
    """The keys that any run has swept under each name. They label all that has the name."""

    def __init__(self, scenarios: Iterable[Scenario], methods: Iterable[MethodRecord]) -> None:
        self._alternatives: dict[str | None, tuple[str, ...]] = {}
        for name, swept in {(each.alternative, each.swept) for each in scenarios}:
            keys = {*self._alternatives.get(name, ()), *swept}
            self._alternatives[name] = tuple(in_order(keys))
        self._methods: dict[str, dict[str, Any]] = {}
        for method in methods:
            self._methods.setdefault(method.name, {}).update(method.swept)

    def scenario(self, scenario: Scenario) -> Scenario:
        swept = self._alternatives.get(scenario.alternative, ())
        return scenario if swept == scenario.swept else scenario.model_copy(update={"swept": swept})

    def method(self, method: MethodRecord) -> MethodRecord:
        keys = self._methods[method.name]
        swept = {key: method.swept.get(key, setting(method.options, key)) for key in keys}
        return method.model_copy(update={"swept": swept})


def definitions(scenarios: Iterable[Scenario], methods: Iterable[MethodRecord]) -> Definitions:
    named: Definitions = {}
    for method in methods:
        named.update(_of_method(method))
    for scenario in scenarios:
        if scenario.role == "trial" and scenario.kind.follows_cases:
            named["cases"] = {scenario.sampling: "given"}
        if scenario.alternative is None:
            named["null"] = _own(scenario)
        if scenario.alternative is not None:
            named.update(_of_alternative(scenario))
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


def first_change(before: Definitions, after: Definitions) -> str | None:
    for name, fields in after.items():
        if name in before and (field := differing(before[name], fields)):
            was, now = (str(each.get(field, "not given")) for each in (before[name], fields))
            values = "" if name == "map" or len(was + now) > 120 else f" ({was}, now {now})"
            return f"{name}.{field}{values}".lstrip(".")
    return None


def differing(old: Mapping[str, Any], new: Mapping[str, Any]) -> str | None:
    return next((key for key in {**new, **old} if old.get(key) != new.get(key)), None)
