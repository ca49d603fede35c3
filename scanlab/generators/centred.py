"""Generators whose risk lies around a centre, which may be a fresh one in each replicate."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np

from scanlab.arrays import Bools, Floats, Ints
from scanlab.generators.generator import Step
from scanlab.generators.placing import Placer
from scanlab.generators.surface import SurfaceGenerator, Surfaces
from scanlab.kernels.random.philox import CENTRE_PHASE, fractions
from scanlab.maps.map import Map

_VALUES_KEPT = 10_000_000
_SHAPING = ("size", "radius", "decay", "scale")

Shape = tuple[Floats, Bools]  # [region] its share of the peak's excess risk; and whether it is true


def random_centre_in(step: Step) -> dict[str, Any]:
    """Its part of a definition."""
    keys = ("centres", "size", "radius") if "centres" in step else ()
    return {key: step[key] for key in keys if key in step}


class CentredGenerator(SurfaceGenerator):
    @classmethod
    @abstractmethod
    def shape(cls, map: Map, placer: Placer, place: Mapping[str, Any]) -> Shape: ...

    @classmethod
    def truth_varies(cls, definition: Mapping[str, Any]) -> bool:
        return "centres" in definition

    def centres(self, replicates: range) -> Ints:
        evenly = self.terms.definition["centres"] == "random"
        running = np.cumsum(np.ones(len(self.map)) if evenly else self.map.people)
        points = fractions(self.terms.stream, replicates, CENTRE_PHASE) * running[-1]
        return np.asarray(np.searchsorted(running, points, side="right"))

    def surfaces(self, replicates: range) -> Surfaces:
        definition = self.terms.definition
        if not self.truth_varies(definition):
            return super().surfaces(replicates)
        place = tuple((key, definition[key]) for key in _SHAPING if key in definition)
        centres, of = np.unique(self.centres(replicates), return_inverse=True)
        shapes = map(_shapes(type(self), self.map, place), centres.tolist())
        excess, truth = (np.array(each) for each in zip(*shapes, strict=True))
        return Surfaces(1 + (self.terms.relative_risk - 1) * excess, of, truth)


@lru_cache(maxsize=2)
def _shapes(
    kind: type[CentredGenerator], map: Map, place: tuple[tuple[str, Any], ...]
) -> Callable[[int], Shape]:
    """By centre. They serve every risk, and one chunk after another."""
    shape = partial(kind.shape, map, Placer(map))
    return lru_cache(_VALUES_KEPT // len(map))(
        lambda at: shape({"centre": map.ids[at], **dict(place)})
    )
