"""The steps of an alternative's sweeps."""

from collections.abc import Iterator
from itertools import product
from typing import Any

from scanlab.errors import about
from scanlab.generators.generator import Step
from scanlab.generators.options import Alternative
from scanlab.maps.map import Map
from scanlab.schema import Sweep
from scanlab.study.columns import in_order
from scanlab.study.naming import short_names
from scanlab.study.scenario import FILE_KEYS


class Steps:
    def __init__(self, alternative: Alternative, map: Map) -> None:
        settings = alternative.settings(map)
        if isinstance(alternative.centres, Sweep):
            with about("centres"):
                map.positions(alternative.centres)
        self.swept = tuple(key for key in in_order(settings) if isinstance(settings[key], Sweep))
        self.values = {
            key: settings[key] if key in self.swept else (settings[key],)
            for key in in_order(settings)
        }
        self._names = {
            file: name
            for key in FILE_KEYS & settings.keys()
            for file, name in zip(self.values[key], short_names(self.values[key]), strict=True)
        }

    def __iter__(self) -> Iterator[Step]:
        return (
            dict(zip(self.values, each, strict=True)) for each in product(*self.values.values())
        )

    def labels(self, step: Step) -> dict[str, Any]:
        return {key: self._names.get(value, value) for key, value in step.items()}
