"""A user's own generator: `function(map, rng, **options) -> (counts, true_regions)`."""

import inspect
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from scanlab.arrays import Array
from scanlab.errors import GeneratorError, InputError, about
from scanlab.generators.counts import first_problem
from scanlab.generators.generator import Design, Drawn, Generator, Ground, Input, Step
from scanlab.generators.keys import AlternativeKeys
from scanlab.maps.map import Map
from scanlab.schema import OWN_OPTION, Plain, as_sweep
from scanlab.usercode import sources
from scanlab.usercode.calling import Caller, check_signature
from scanlab.usercode.faults import Fault
from scanlab.usercode.regions import RegionSets, in_map_order


class FunctionKeys(AlternativeKeys):
    generator: sources.Code = None
    """Your own function that makes a data set, as file.py:function. Running the study runs that
    code."""
    options: dict[str, Plain] | None = None
    """The keywords of your generator."""
    sweep: dict[str, list[Plain]] | None = None
    """Keywords of your generator that take each of a list of values in turn."""

    def settings(self, map: Map) -> dict[str, Any]:
        lists = (self.sweep or {}).items()
        own = {OWN_OPTION + key: as_sweep(_labels(values)) for key, values in lists}
        return super().settings(map) | own


def _labels(values: list[Any]) -> list[Any]:
    return [each if isinstance(each, str | int | float) else json.dumps(each) for each in values]


def _kept(name: str, text: bytes | None) -> Input | None:
    return Input.of(name, ("byte",), np.frombuffer(text, np.uint8)) if text else None


def _takes_total(function: Callable[..., Any], options: Mapping[str, Any]) -> bool:
    """A function that has this argument, with no value for it, is told the scenario's cases."""
    total = inspect.signature(function).parameters.get("total")
    return total is not None and total.default is total.empty and "total" not in options


class Function(Generator):
    Keys = FunctionKeys
    chosen_by = "generator"
    follows_cases = False
    is_given = is_users_code = True

    @classmethod
    def check(cls, keys: FunctionKeys) -> None:
        if sources.is_r(keys.generator):
            raise ValueError("a generator must be in Python. Data sets from R can be `datasets`.")
        if len(keys.strengths) > 1:
            raise ValueError(
                "relative_risk only labels a generator's rows, so it cannot be a list. Give the "
                "function's own keywords under sweep."
            )
        for key, values in (keys.sweep or {}).items():
            if key in (keys.options or {}):
                raise ValueError(f"{key} is under both options and sweep.")
            try:
                as_sweep(_labels(values))
            except ValueError as error:
                raise ValueError(f"sweep.{key}: {error}") from None

    @classmethod
    def designs(cls, keys: FunctionKeys, steps: Iterable[Step], ground: Ground) -> Iterator[Design]:
        assert keys.generator is not None
        with about("generator"):
            code = sources.pinned(keys.generator)
            source = sources.source_of(keys.generator) if isinstance(keys.generator, str) else None
            helpers = sources.helpers_beside(keys.generator)
        function = sources.function_of(code, source or b"", helpers, "generator")
        stored, stored_helpers = _kept("source", source), _kept("helpers", helpers)
        lists = (keys.sweep or {}).items()
        by_label = {key: dict(zip(_labels(values), values, strict=True)) for key, values in lists}
        for step in steps:
            swept = {key: values[step[OWN_OPTION + key]] for key, values in by_label.items()}
            options = (keys.options or {}) | swept
            total = {"total": 0} if ground.cases and _takes_total(function, options) else {}
            check_signature(function, "generator", ("map", "rng"), options | total)
            definition = {"generator": code, "options": json.dumps(options, sort_keys=True)}
            yield Design(step, (), keys.strengths[0], definition, stored, helpers=stored_helpers)

    @classmethod
    def truth_varies(cls, definition: Mapping[str, Any]) -> bool:
        return True

    @classmethod
    def seconds(cls, definition: Mapping[str, Any], regions: int) -> float:
        return 5e-4  # a guess: a timing would differ between shards, which must agree on chunks

    @cached_property
    def _call(self) -> Caller:
        terms = self.terms
        source, helpers = (
            b"" if each is None else each.tobytes() for each in (self.input, self.helpers)
        )
        function = sources.function_of(terms.definition["generator"], source, helpers, "generator")
        options = json.loads(terms.definition["options"])
        if _takes_total(function, options):
            options["total"] = int(terms.amount) if terms.amount.is_integer() else terms.amount
        return Caller(function, options)

    def draw(self, replicates: range) -> Drawn:
        name = f"the generator {self.terms.definition['generator'].rpartition(':')[2]}"
        try:
            counts, truth = self._answers(replicates)
            self._check_totals(counts)
        except Fault as fault:
            raise GeneratorError(
                f"on {fault.replicates(replicates.start)}, {name} {fault}"
            ) from None
        terms = self.terms
        if wrong := first_problem(
            counts, self.map, bernoulli=terms.bernoulli, first=replicates.start
        ):
            raise GeneratorError(f"{name} gave a wrong answer: {wrong}")
        return Drawn(counts.astype(np.int32), truth)

    def _answers(self, replicates: range) -> tuple[Array, Array]:
        map, call, stream = self.map.sealed, self._call, self.terms.stream
        counts, sets = np.empty((len(replicates), len(map))), RegionSets(map, len(replicates))
        for row, index in enumerate(replicates):
            try:
                _take(call(stream, index, map), map, counts, sets, row)
            except Fault as fault:
                raise Fault(str(fault), row) from None
        try:
            return counts, sets.members()
        except Fault as fault:
            raise Fault(f"gave a wrong answer: {fault}", fault.row) from None

    def _check_totals(self, counts: Array) -> None:
        """Only a null that is conditional on its total has one fixed."""
        totals, wanted = counts.sum(axis=1), self.terms.amount
        wrong = (totals != wanted) & (totals % 1 == 0) & (self.terms.sampling == "total")
        for row in np.flatnonzero(wrong).tolist():
            raise Fault(
                f"gave {totals[row]:.0f} cases, and this null is conditional on {wanted:.0f}. Give "
                "the methods null = 'unconditional', or the function an argument `total` to obey.",
                row,
            )


def _take(answer: Any, map: Map, counts: Array, sets: RegionSets, row: int) -> None:
    try:
        given, regions = answer
        sets.put(row, regions)
        values = np.asarray(in_map_order(given, map), float)
    except (TypeError, ValueError, InputError):
        problem = f"it should be (counts, true_regions), not {' '.join(repr(answer).split()):.80}."
    else:
        if values.shape == (len(map),):
            counts[row] = values
            return
        problem = f"its counts have the shape {values.shape}, and the map has {len(map)} regions."
    raise Fault(f"gave a wrong answer: {problem}")
