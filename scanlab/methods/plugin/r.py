"""A plugin in R: `function(map, counts, ...)`, with R's generator seeded before each call."""

import json
import zlib
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from scanlab.arrays import Array, Floats
from scanlab.errors import InputError
from scanlab.maps.map import Map
from scanlab.usercode.faults import Fault
from scanlab.usercode.r_process import RProcess, r_process, stop_all
from scanlab.usercode.sources import content_name

_COLUMNS = ("x", "y", "population", "expected", "baseline", "area", "geographic")


class InR:
    def __init__(self, code: str, source: bytes, map: Map, options: Mapping[str, Any]) -> None:
        self._name, self._map, self._options = code.rpartition(":")[2], map, literal(dict(options))
        try:
            text = source.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = source.decode("cp1252", errors="replace")
        self._source = "\n".join(text.splitlines())
        self._code = code

    @cached_property
    def _columns(self) -> dict[str, Floats]:
        columns = {name: getattr(self._map, name) for name in _COLUMNS}
        # Finding neighbours may take long, or fail, so it is done only for code that asks.
        if "neighbours" in self._source:
            neighbours = self._map.neighbours
            columns["degree"] = list(map(len, neighbours))
            columns["adjoining"] = [other + 1 for each in neighbours for other in sorted(each)]
        return {name: np.array(each, float) for name, each in columns.items() if each is not None}

    @cached_property
    def _key(self) -> str:
        """What R knows it by, with its options and its map."""
        named = repr((self._code, self._options, self._map.ids, list(self._columns))).encode()
        return content_name(named + b"".join(each.tobytes() for each in self._columns.values()))

    def check(self) -> None:
        try:
            with r_process() as r:
                self._load(r)
        except Fault as fault:
            raise InputError(f"the plugin {fault}") from None
        finally:
            stop_all()

    def each(self, counts: Array, stream: int, first: int) -> Iterator[Any]:
        seeds = [_seed(stream, index) for index in range(first, first + len(counts))]
        with r_process() as r:
            self._load(r)
            r.send(["each"], [self._key], np.array(seeds), counts)
            return iter(_answers(r, len(counts)))

    def together(self, counts: Array, stream: int, first: int) -> list[Any]:
        with r_process() as r:
            self._load(r)
            r.send(["batch"], [self._key], np.array([_seed(stream, first)]), counts)
            r.receive()
            return _answers(r, len(counts))

    def _load(self, r: RProcess) -> None:
        if self._key in r.loaded:
            return
        plugin = [self._key, self._source, self._name, self._options]
        r.send(["load"], plugin, self._map.ids, list(self._columns), *self._columns.values())
        r.receive()
        r.loaded.add(self._key)


def _seed(stream: int, index: int) -> int:
    return zlib.crc32(b"%d %d" % (stream, index)) >> 1


def _answers(r: RProcess, count: int) -> list[Any]:
    answers: list[Any] = []
    try:
        while len(answers) < count:
            answers.append(_clusters(r.receive()))
    except Fault as fault:
        raise Fault(str(fault), len(answers)) from None
    return answers


def _clusters(reply: Floats) -> list[tuple[float, list[int]]]:
    """Their number, and then each one's statistic, size and indices."""
    values, at, clusters = reply.tolist(), 1, []
    while at < len(values):
        end = at + 2 + int(values[at + 1])
        clusters.append((values[at], [int(index) - 1 for index in values[at + 2 : end]]))
        at = end
    return clusters


def literal(value: Any) -> str:
    """An option as R code. A list of one kind of plain value is a vector.

    >>> print(literal({"k": [1, 2.5], "on": True, "mixed": ["a", None]}))
    list("k" = c(1, 2.5), "on" = TRUE, "mixed" = list("a", NULL))
    """
    if isinstance(value, dict):
        return f"list({', '.join(f'{literal(k)} = {literal(v)}' for k, v in value.items())})"
    if isinstance(value, list):
        kinds = set(map(type, value))
        is_vector = kinds and (kinds <= {int, float} or kinds in ({str}, {bool}))
        return f"{'c' if is_vector else 'list'}({', '.join(map(literal, value))})"
    if value is None or isinstance(value, bool):
        return {None: "NULL", True: "TRUE", False: "FALSE"}[value]
    return json.dumps(value, ensure_ascii=False)
