"""`MethodSweep`: a `[methods.NAME]` table with lists in it, which stands for several methods."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Annotated, Any, NamedTuple

from pydantic import PlainSerializer, PlainValidator, ValidationError

from scanlab.methods.options import MethodOptions
from scanlab.schema import OWN_OPTION, OneValue, explain, file_named, is_list
from scanlab.study.naming import phrase, short_names, spelled
from scanlab.usercode.sources import as_written

MOST_METHODS = 1000
_SWEEPABLE = [
    key for key, field in MethodOptions.model_fields.items() if OneValue not in field.metadata
]


class Step(NamedTuple):
    swept: dict[str, Any]  # a label for each swept key
    options: MethodOptions


@dataclass(frozen=True)
class MethodSweep:
    lists: dict[str, list[Any]]
    steps: tuple[Step, ...]

    @classmethod
    def of(cls, fixed: Mapping[str, Any], lists: Mapping[str, list[Any]]) -> "MethodSweep":
        for key, values in lists.items():
            if not values:
                raise ValueError(f"{_key_in_file(key)}: the list is empty.")
        if (count := math.prod(map(len, lists.values()))) > MOST_METHODS:
            keys = " × ".join(map(_key_in_file, lists))
            raise ValueError(f"{keys} makes {count:,} methods; the limit is {MOST_METHODS:,}.")
        crossed = [dict(zip(lists, values, strict=True)) for values in product(*lists.values())]
        methods = [_method(fixed, swept) for swept in crossed]
        checked, labels, stride = {}, [], count
        for key, values in lists.items():
            # Taken from the methods, where "0.5" has become 0.5.
            stride //= len(values)
            checked[key] = [setting(each, key) for each in methods[::stride][: len(values)]]
            labels.append(_labels(key, checked[key]))
        named = (dict(zip(lists, values, strict=True)) for values in product(*labels))
        return cls(checked, tuple(map(Step, named, methods)))

    def to_dict(self) -> dict[str, Any]:
        keys = self.steps[0].options.model_dump(mode="json", exclude_none=True)
        for key, values in self.lists.items():
            if key.startswith(OWN_OPTION):
                del keys["options"][key.removeprefix(OWN_OPTION)]
                keys.setdefault("sweep", {})[key.removeprefix(OWN_OPTION)] = values
            else:
                keys[key] = list(map(as_written, values))
        return keys


def steps_of(table: MethodOptions | MethodSweep) -> tuple[Step, ...]:
    return table.steps if isinstance(table, MethodSweep) else (Step({}, table),)


def setting(options: MethodOptions, key: str) -> Any:
    """The value of a key that can be swept."""
    if key.startswith(OWN_OPTION):
        return options.options.get(key.removeprefix(OWN_OPTION))
    return getattr(options, key)


def _key_in_file(key: str) -> str:
    return key.replace(OWN_OPTION, "sweep.", 1)


def _method(fixed: Mapping[str, Any], swept: Mapping[str, Any]) -> MethodOptions:
    keys = dict(fixed)
    for key, value in swept.items():
        if key.startswith(OWN_OPTION):
            keys["options"] = keys.get("options", {}) | {key.removeprefix(OWN_OPTION): value}
        else:
            keys[key] = value
    try:
        return MethodOptions(**keys)
    except ValidationError as error:
        raise ValueError(f"{explain(error)} ({phrase('In the sweep', swept)}.)") from None


def _labels(key: str, values: list[Any]) -> list[Any]:
    labels = [
        json.dumps(each) if isinstance(each, list | dict) else each
        for each in map(as_written, values)
    ]
    for place, label in enumerate(labels):
        if any(label == each or spelled(label) == spelled(each) for each in labels[:place]):
            raise ValueError(f"{_key_in_file(key)}: {label!r} is listed twice.")
    are_files = any(file_named(MethodOptions, key, each) for each in labels)
    return short_names(labels) if are_files else labels


def _plugin_lists(given: Mapping[str, Any]) -> dict[str, list[Any]]:
    sweep, options = given["sweep"], given.get("options", {})
    if not given.get("plugin"):
        raise ValueError("sweep applies only to a plugin's options. Give other keys as lists.")
    if not (isinstance(sweep, dict) and sweep and isinstance(options, dict)):
        raise ValueError("sweep should be a table of the plugin's options, each with a list.")
    for key, values in sweep.items():
        if not is_list(values):
            raise ValueError(f"sweep.{key}: should be a list, not {values!r}.")
        if key in options:
            raise ValueError(f"{key} is under both options and sweep.")
    return {OWN_OPTION + key: _plain(values) for key, values in sweep.items()}


def _plain(values: Any) -> list[Any]:
    return list(values.tolist() if hasattr(values, "tolist") else values)


def _validated(given: Any) -> MethodOptions | MethodSweep:
    if isinstance(given, MethodSweep):
        return given
    if not isinstance(given, dict):
        return MethodOptions.model_validate(given)
    lists = {
        key: _plain(value) for key, value in given.items() if key in _SWEEPABLE and is_list(value)
    }
    if "sweep" in given:
        lists |= _plugin_lists(given)
    if not lists:
        return MethodOptions.model_validate(given)
    return MethodSweep.of({key: given[key] for key in given if key != "sweep"}, lists)


def _dumped(table: MethodOptions | MethodSweep) -> Any:
    return table.to_dict() if isinstance(table, MethodSweep) else table


class _WithLists:
    """Tells editors which keys may be lists."""

    def __get_pydantic_json_schema__(self, core: Any, handler: Any) -> Any:
        reference = handler(MethodOptions.__pydantic_core_schema__)
        keys = handler.resolve_ref_schema(reference)["properties"]
        for key in _SWEEPABLE:
            about = {
                word: keys[key].pop(word)
                for word in ("default", "title", "description")
                if word in keys[key]
            }
            listed = {"type": "array", "items": keys[key], "minItems": 1, "uniqueItems": True}
            keys[key] = {"anyOf": [keys[key], listed], **about}
        keys["sweep"] = {
            "type": "object",
            "additionalProperties": {"type": "array"},
            "description": "Keywords of your plugin that take each of a list of values in turn.",
        }
        return reference


MethodTable = Annotated[
    MethodOptions | MethodSweep, PlainValidator(_validated), PlainSerializer(_dumped), _WithLists()
]
