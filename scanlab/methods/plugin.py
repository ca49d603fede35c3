"""A user's own method: `function(map, counts, rng, **options) -> (statistic, regions)`."""

import copy
import inspect
import math
import traceback
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from scanlab.arrays import Array, Bools
from scanlab.errors import InputError, MethodError, suggest
from scanlab.maps.map import Map
from scanlab.methods import sources
from scanlab.methods.method import Cluster, Method, Sample
from scanlab.methods.options import MethodOptions
from scanlab.methods.outcomes import Outcomes, packed
from scanlab.redaction import described


class Plugin(Method):
    """Its source is kept in the store, which is how it reaches the workers."""

    @classmethod
    def prepare(cls, map: Map, options: MethodOptions) -> dict[str, Array]:
        is_ours = options.plugin in sources.BUILT_IN
        source = b"" if is_ours else sources.source_of(sources.reference(str(options.plugin))[0])
        function = _function(options.definition["plugin"], source)
        try:
            inspect.signature(function).bind("map", "counts", "rng", **options.options)
        except TypeError as error:
            raise InputError(
                f"the plugin cannot be called with (map, counts, rng) and its options: {error}."
            ) from None
        return {} if is_ours else {"source": np.frombuffer(source, np.uint8)}

    @property
    def variables(self) -> tuple[str, ...]:
        return ("statistic", "members")

    @property
    def seconds(self) -> float:
        return 0.004  # a guess: a timing would differ between shards, which must agree on chunks

    @cached_property
    def _function(self) -> Callable[..., Any]:
        source = self.setting.prepared.get("source", np.empty(0)).tobytes()
        return _function(str(self.setting.options.plugin), source)

    @cached_property
    def _map(self) -> Map:
        """Without the observed cases, and so that one replicate cannot change the next."""
        arrays = {
            k: v.copy() for k, v in vars(self.setting.map).items() if isinstance(v, np.ndarray)
        }
        for array in arrays.values():
            array.flags.writeable = array.dtype == object  # shapely needs to lock polygons itself
        fields: dict[str, Any] = arrays | {"cases": None}
        return replace(self.setting.map, **fields)

    def most_likely(self, sample: Sample) -> Outcomes:
        found = [
            self._apply(counts.astype(np.int64), [sample.stream, index], f"replicate {index}")
            for index, counts in enumerate(sample.counts, sample.first)
        ]
        return {
            "statistic": np.array([[each.statistic] for each in found]),
            "members": packed(np.array([[each.members] for each in found])),
        }

    def clusters(self, counts: Array, barred: Bools) -> Iterator[Cluster]:
        given = counts.copy() if (counts % 1).any() else counts.astype(np.int64)
        found = self._apply(given, [0, 0], "the observed cases")
        if found.statistic > self.no_cluster:
            yield found

    def _apply(self, counts: Array, key: list[int], what: str) -> Cluster:
        function, rng = (
            self._function,
            np.random.Generator(np.random.Philox(key=np.array(key, np.uint64))),
        )
        try:
            returned = function(
                self._map, counts, rng, **copy.deepcopy(self.setting.options.options)
            )
        except (Exception, SystemExit) as error:
            raise MethodError(f"on {what}, the plugin raised {_located(error)}") from None
        try:
            return _as_cluster(self._map, returned)
        except InputError as error:
            raise MethodError(f"on {what}, the plugin's answer is wrong: {error}") from None


def _function(plugin: str, source: bytes) -> Callable[..., Any]:
    home, name = sources.reference(plugin)
    try:
        module = sources.load(home, source)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"loading the plugin raised {_located(error)}") from None
    functions = {key: value for key, value in vars(module).items() if callable(value)}
    if name not in functions:
        raise InputError(f"the plugin has no function {name!r}. {suggest(name, functions)}")
    found: Callable[..., Any] = functions[name]
    return found


def _located(error: BaseException) -> str:
    """With the innermost line of a plugin's file that led to it."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename.startswith("<scanlab_plugin")]
    return described(error) + (f" (line {lines[-1]})" if lines else "")


def _as_cluster(map: Map, returned: Any) -> Cluster:
    members = np.zeros(len(map), bool)
    if returned is None:
        return Cluster(-math.inf, members, None)
    try:
        statistic, regions = returned
        statistic = float(statistic)
        listed: list[Any] = (
            [regions] if np.isscalar(regions) else list(() if regions is None else regions)
        )
    except (TypeError, ValueError):
        raise InputError(f"it should be (statistic, regions), not {returned!r:.80}.") from None
    if not statistic < math.inf:
        raise InputError(f"the statistic is {statistic}.")
    if all(isinstance(each, str) for each in listed):
        members[map.positions(listed)] = True
    elif len(listed) == len(map) and _is_mask(listed):
        members[:] = listed
    elif all(np.issubdtype(type(each), np.integer) and 0 <= each < len(map) for each in listed):
        members[listed] = True
    else:
        raise InputError(
            f"regions should be ids, indices below {len(map)}, or a Boolean for each region, not "
            f"{listed!r:.80}."
        )
    return Cluster(statistic, members & (statistic > -math.inf), None)


def _is_mask(values: list[Any]) -> bool:
    """Booleans; or zeros and ones, if there are too many of them to be different indices."""
    kinds = (bool, np.bool_) if len(values) <= 2 else (int, float, np.number, np.bool_)
    return all(isinstance(each, kinds) and each in (0, 1) for each in values)
