"""A clinal cluster: the risk is 1 + (r − 1) f(d / scale) at the distance d from its centre."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, Literal

import numpy as np

from scanlab.arrays import Floats
from scanlab.generators.centred import CentredGenerator, Shape, random_centre_in
from scanlab.generators.generator import Design, Ground, Step, true_clusters
from scanlab.generators.keys import CentreKeys, Positive
from scanlab.generators.noise import NoiseKeys, noise_in
from scanlab.generators.placing import Placer
from scanlab.maps.map import Map
from scanlab.schema import Swept

_CURVES: dict[str, Callable[[Floats], Floats]] = {
    "gaussian": lambda x: np.exp(-(x**2) / 2),
    "exponential": lambda x: np.exp(-x),
    "linear": lambda x: np.maximum(1 - x, 0),
}
_HALF = 0.5 - 1e-9  # so that rounding leaves out no region that is just at the edge


class DecayKeys(CentreKeys, NoiseKeys):
    decay: Swept[Literal["gaussian", "exponential", "linear"]] | None = None
    """How the excess risk falls with the distance from the centre."""
    scale: Swept[Positive] | None = None
    """The distance that sets how quickly the risk decays, in the map's unit."""

    def settings(self, map: Map) -> dict[str, Any]:
        return super().settings(map) | self.pick("decay", "scale")


def _excess(map: Map, place: Mapping[str, Any]) -> Floats:
    return _CURVES[place["decay"]](
        map.distances_from(map.position(place["centre"])) / place["scale"]
    )


class Decay(CentredGenerator):
    Keys = DecayKeys
    chosen_by = "decay"

    @classmethod
    def check(cls, keys: DecayKeys) -> None:
        if not (keys.scale and keys.relative_risk and "centre" in keys.place):
            raise ValueError("decay needs a scale, a centre, and the relative_risk at that centre.")
        if keys.place >= {"size", "radius"}:
            raise ValueError("give size or radius, not both.")

    @classmethod
    def designs(cls, keys: DecayKeys, steps: Iterable[Step], ground: Ground) -> Iterator[Design]:
        for step in steps:
            definition = {key: step[key] for key in ("decay", "scale", "centre") if key in step}
            definition |= random_centre_in(step) | noise_in(step, ground.map)
            regions = []
            if not cls.truth_varies(definition):
                truth = cls.shape(ground.map, ground.placer, step)[1]
                regions = [ground.placer.kept(np.flatnonzero(truth))]
            for risk in keys.strengths:
                yield Design(step, true_clusters(regions, [risk]), risk, definition)

    @classmethod
    def shape(cls, map: Map, placer: Placer, place: Mapping[str, Any]) -> Shape:
        excess = _excess(map, place)
        if "size" in place or "radius" in place:
            return excess, np.bincount(placer.regions(place), minlength=len(map)) > 0
        return excess, excess >= _HALF

    @cached_property
    def surface(self) -> Floats:
        return 1 + (self.terms.relative_risk - 1) * _excess(self.map, self.terms.definition)
