"""Reads the sets of regions that users' code returns: as ids, as indices, or as a mask."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from scanlab.arrays import Bools
from scanlab.errors import InputError
from scanlab.maps.map import Map
from scanlab.usercode.faults import Fault


class RegionSets:
    """Gathers many sets, and checks them together, since one by one would cost ten times more."""

    def __init__(self, map: Map, count: int) -> None:
        self._map, self._regions = map, len(map)
        self._members = np.zeros((count, len(map)), bool)
        self._places: list[int] = []
        self._lengths: list[int] = []
        self._listed: list[Any] = []

    def put(self, place: int, regions: Any) -> None:
        """Raises `TypeError` if it is no collection, nor one region."""
        if hasattr(regions, "reindex") and regions.to_numpy().dtype == bool:
            regions = in_map_order(regions, self._map)
        if type(regions) is np.ndarray:
            if regions.dtype == bool and regions.shape == (self._regions,):
                self._members[place] = regions
                return
            regions = regions.tolist()
        if type(regions) is not list:
            regions = (
                [regions] if np.isscalar(regions) else list(() if regions is None else regions)
            )
        if len(regions) == self._regions and _is_mask(regions):
            self._members[place] = regions
        elif regions:
            self._places.append(place)
            self._lengths.append(len(regions))
            self._listed += regions

    def put_lists(self, places: Sequence[int], lists: Sequence[Any]) -> bool:
        """All at once, if each is a list that cannot be a mask, or each is one index."""
        kinds = set(map(type, lists))
        if kinds <= {int, np.intp}:
            lengths, listed = [1] * len(lists), lists
        elif kinds <= {list, tuple} and self._regions not in (lengths := list(map(len, lists))):
            listed = list(chain.from_iterable(lists))
        else:
            return False
        self._places += places
        self._lengths += lengths
        self._listed += listed
        return True

    def members(self) -> Bools:
        """[place, region]. Raises `Fault`, whose row is the place of the first wrong set."""
        try:
            self._mark(np.repeat(np.array(self._places, int), self._lengths), self._listed)
        except InputError:
            ends = np.cumsum(self._lengths).tolist()
            for place, start, end in zip(self._places, [0, *ends], ends, strict=False):
                try:
                    self._mark(place, self._listed[start:end])
                except InputError as error:
                    raise Fault(str(error), place) from None
        return self._members

    def _mark(self, places: Any, listed: list[Any]) -> None:
        kinds = set(map(type, listed))
        if all(issubclass(kind, str) for kind in kinds):
            self._members[places, self._map.positions(listed)] = True
            return
        whole = all(np.issubdtype(kind, np.integer) for kind in kinds)
        if not (whole and min(listed) >= 0 and max(listed) < self._regions):
            raise InputError(
                f"regions should be ids, indices below {self._regions}, or a Boolean for each "
                f"region, not {listed[:20]!r:.80}."
            )
        self._members[places, np.array(listed, np.int64)] = True


def in_map_order(values: Any, map: Map) -> Any:
    """A pandas Series goes by its index, if that holds each region's id or position."""
    if hasattr(values, "reindex") and len(values) == len(map):
        for labels in (map.ids, range(len(map))):
            if set(values.index) == set(labels):
                return values.reindex(labels).to_numpy()
    return values


def _is_mask(values: list[Any]) -> bool:
    """Booleans; or zeros and ones, if there are too many of them to be different indices."""
    kinds = (bool, np.bool_) if len(values) <= 2 else (int, float, np.number, np.bool_)
    return all(issubclass(kind, kinds) for kind in set(map(type, values))) and set(values) <= {0, 1}
