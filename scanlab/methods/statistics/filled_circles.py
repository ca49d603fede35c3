"""Around each region, the circle that holds a given number of people.

Its outermost regions count by the fraction that fills it; equidistant ones by the same fraction.
"""

import math
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from scanlab.arrays import Array, Floats, Ints
from scanlab.errors import InputError
from scanlab.kernels.lists import end_to_end, lists_in
from scanlab.kernels.statistics.circles import Filled, fill_cases
from scanlab.maps.distances import Distances
from scanlab.maps.map import Map
from scanlab.methods.protocol.keys import MethodKeys
from scanlab.methods.protocol.unlisted import Unlisted
from scanlab.schema import Number
from scanlab.windows.zones import MOST_STEPS


class PopulationKeys(MethodKeys):
    window_population: Annotated[Number, Field(gt=0)] | None = None
    """The people in each circle, for turnbull and cuzick-edwards."""


def filled_circles(map: Map, wanted: float, *, besides_one: bool) -> dict[str, Array]:
    """As `prepare` returns them. If `besides_one`, one person at the centre is not counted."""
    if wanted >= (everyone := math.fsum(map.people) - besides_one):
        raise InputError(f"window_population should be below the map's {everyone:,.10g} people.")
    distances, count = Distances(map), 16

    def circle(centre: int) -> tuple[Ints, int, float]:
        nonlocal count
        while True:
            regions, far = distances.nearest(centre, count)
            held = np.cumsum(map.people[regions]) - besides_one * min(map.people[centre], 1)
            if (full := held >= wanted * (1 - 1e-12)).any():
                break
            count *= 2
        whole, size = (int(np.searchsorted(far, far[full.argmax()], s)) for s in ("left", "right"))
        inner, count = held[whole - 1] if whole else 0.0, size + size // 4 + 8
        return regions[:size], whole, min((wanted - inner) / (held[size - 1] - inner), 1.0)

    sample = np.unique(np.linspace(0, len(map) - 1, 64).astype(int))
    if (entries := len(map) * np.mean([circle(each)[0].size for each in sample])) > MOST_STEPS:
        raise InputError(
            f"its circles hold about {entries:,.0f} regions in all, and the limit is "
            f"{MOST_STEPS:,}. Lower window_population."
        )
    nearby, whole, fraction = zip(*(circle(centre) for centre in range(len(map))), strict=True)
    return end_to_end("nearby", nearby) | {"whole": np.array(whole), "fraction": np.array(fraction)}


class OnFilledCircles(Unlisted):
    Keys = PopulationKeys
    required = ("window_population",)
    besides_one: ClassVar[bool] = False

    @classmethod
    def prepare(cls, map: Map, options: Any) -> dict[str, Array]:
        return filled_circles(map, options.window_population, besides_one=cls.besides_one)

    @property
    def seconds(self) -> float:
        return 2e-9 * self.setting.prepared["nearby"].size

    @cached_property
    def circles(self) -> Filled:
        arrays = self.setting.prepared
        return Filled(lists_in(arrays, "nearby"), arrays["whole"].copy(), arrays["fraction"].copy())

    def cases_in_circles(self, counts: Floats) -> Floats:
        """[data set, centre]"""
        fill_cases(self.circles, counts, cases := np.empty_like(counts))
        return cases
