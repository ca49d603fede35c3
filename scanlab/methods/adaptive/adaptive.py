"""What these scans share, and their two ways to find zones: by growth, and by level."""

import time
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from scanlab.arrays import Array, Bools, Floats, Ints
from scanlab.kernels.adaptive import growth, levels
from scanlab.kernels.adaptive.ground import Ground
from scanlab.kernels.adaptive.tickets import tickets_in_order
from scanlab.kernels.contest import Best, none_yet
from scanlab.kernels.lists import end_to_end, lists_in
from scanlab.maps.map import Map
from scanlab.methods.protocol.keys import NeighbourKeys, WindowKeys
from scanlab.methods.protocol.neighbours import adjoining
from scanlab.methods.protocol.unlisted import Searcher, id_keys, id_order
from scanlab.windows.bounds import Reach
from scanlab.windows.circular import refuse_too_many
from scanlab.windows.registry import check_room
from scanlab.windows.zones import MOST_STEPS, too_many

_STARTS_TIMED = 64


class ConnectedKeys(WindowKeys, NeighbourKeys): ...


class Adaptive(Searcher):
    Keys: ClassVar[type[WindowKeys]] = ConnectedKeys

    @classmethod
    def prepare(cls, map: Map, options: Any) -> dict[str, Array]:
        check_room(map, options.bounds)
        arrays = adjoining(map, options) if cls.Keys is ConnectedKeys else {}
        if options.max_radius is None:
            return arrays
        # The other bounds are on each zone, not on the neighbourhood that it is picked from.
        around = replace(options.bounds, max_share=None, max_regions=None)
        refuse_too_many(map, reach := Reach(map, around), around)
        return arrays | end_to_end("nearby", _mutual([reach.around(c)[0] for c in range(len(map))]))

    @cached_property
    def _grounds(self) -> list[Ground]:
        """One for each direction sought."""
        setting, options, map = self.setting, self.options, self.setting.map
        sides = {"high": [True], "low": [False], "both": [True, False]}[options.direction]
        return [
            Ground(
                units=setting.units,
                whole=int(setting.units.sum()),
                people=setting.people,
                keys=id_keys(map),
                absent=setting.removed,
                barred=np.zeros(len(map), bool),
                by_id=id_order(map),
                turn=np.argsort(id_order(map)),
                adjoining=lists_in(setting.prepared, "adjoining"),
                nearby=lists_in(setting.prepared, "nearby"),
                most_people=options.bounds.most_people(setting.people),
                most_regions=options.max_regions or len(map),
                min_cases=float(options.min_cases * high),
                model=setting.likelihood_of_one()._replace(high=high, low=not high, min_cases=0.0),
            )
            for high in sides
        ]

    def search(self, counts: Floats, barred: Bools, best: Best) -> None:
        for ground in self._grounds:
            self.search_on(ground._replace(barred=barred), counts, best)

    @abstractmethod
    def search_on(self, ground: Ground, counts: Floats, best: Best) -> None: ...


def _mutual(lists: list[Array]) -> list[Array]:
    """Without the pairs that rounding puts within reach one way only."""
    regions, centres = len(lists), np.repeat(np.arange(len(lists)), list(map(len, lists)))
    others = np.concatenate(lists)
    kept = np.isin(others * regions + centres, centres * regions + others)
    return np.split(others[kept], np.searchsorted(centres[kept], np.arange(1, regions)))


class Growing(Adaptive):
    rule: ClassVar[growth.Rule]

    @classmethod
    def prepare(cls, map: Map, options: Any) -> dict[str, Array]:
        arrays = super().prepare(map, options)
        if (steps := cls._steps(map, options, arrays)) > MOST_STEPS:
            raise too_many(f"about {steps:,.0f}", f"{options.bounds.names()}, or give max_regions")
        return arrays

    @classmethod
    def _steps(cls, map: Map, options: Any, arrays: Any) -> float:
        """Roughly how many zones a data set has."""
        regions = len(map)
        longest = min(regions * (options.bounds.max_share or 1), options.max_regions or regions)
        steps = regions * (min(longest, 4) if cls.rule.must_rise else longest)
        return float(min(steps, arrays["nearby"].size) if "nearby" in arrays else steps)

    @property
    def seconds(self) -> float:
        steps = self._steps(self.setting.map, self.options, self.setting.prepared)
        frontier = 4 * (steps / len(self.setting.map)) ** 0.5
        return float(steps * (1e-7 + 2e-9 * frontier))

    def seconds_from_a_part(self, counts: Ints) -> float:
        def seconds_for(ground: Ground, starts: Ints) -> float:
            began, best = time.perf_counter(), none_yet(1, counts.size)
            self.search_on(ground._replace(by_id=starts), counts[None].astype(float), best)
            return time.perf_counter() - began

        every = self._grounds[0].by_id
        starts = np.random.default_rng(0).permutation(every)[:_STARTS_TIMED]
        seconds_for(self._grounds[0], starts[:1])  # loads or compiles the kernel
        return sum(seconds_for(each, starts) for each in self._grounds) * every.size / starts.size

    def search_on(self, ground: Ground, counts: Floats, best: Best) -> None:
        growth.grow_zones(self.rule, ground, counts, growth.workspace(counts.shape[1]), best)


class ByLevel(Adaptive):
    @property
    def seconds(self) -> float:
        return 5e-8 * max(len(self.setting.map), len(self.setting.prepared.get("nearby", ())))

    def search_levels(self, connected: bool, ground: Ground, counts: Floats, best: Best) -> None:
        tickets = tickets_in_order(ground, counts)
        levels.search_levels(connected, ground, counts, tickets, levels.workspace(ground), best)
