"""A plugin in Python: `function(map, counts, rng, **options)`."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from scanlab.arrays import Array
from scanlab.maps.map import Map
from scanlab.usercode.calling import Caller, check_signature
from scanlab.usercode.faults import Fault
from scanlab.usercode.sources import function_of


class InPython:
    def __init__(
        self, code: str, source: bytes, helpers: bytes, map: Map, options: Mapping[str, Any]
    ) -> None:
        self._function = function_of(code, source, helpers, "plugin")
        self._map, self._options = map, options

    def check(self) -> None:
        check_signature(self._function, "plugin", ("map", "counts", "rng"), self._options)

    def each(self, counts: Array, stream: int, first: int) -> Iterator[Any]:
        call, map = Caller(self._function, self._options), self._map.sealed
        return (call(stream, index, map, row) for index, row in enumerate(counts, first))

    def together(self, counts: Array, stream: int, first: int) -> list[Any]:
        answers = Caller(self._function, self._options)(stream, first, self._map.sealed, counts)
        if not isinstance(answers, list | tuple | np.ndarray | Iterator):
            got = f"{answers!r:.80}"
        elif len(answers := list(answers)) != len(counts):
            got = f"of {len(answers)}"
        else:
            return answers
        raise Fault(f"gave a wrong answer: it should be a list of {len(counts)}, not {got}.")
