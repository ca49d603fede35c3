"""The circles of a map that has too many to list: made around one centre at a time."""

import math
import sys
import threading
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from scanlab.arrays import Bools, Floats, Ints
from scanlab.kernels.circles import chains
from scanlab.kernels.circles.chains import Chains, Field, Limits
from scanlab.kernels.random.philox import region_keys
from scanlab.maps.distances import SLACK, chord_of, points_of, rounding_of
from scanlab.maps.map import Map
from scanlab.windows.bounds import Bounds, places_of

MOST_REGIONS = 100_000  # the time grows with their square
assert MOST_REGIONS < 1 << chains.TURN_BITS


class _Room(threading.local):
    """Each thread has its own, since a worker's threads share its methods."""

    def __init__(self, regions: int) -> None:
        self.work, self.chain = chains.scratch(regions), chains.empty_chains(1, regions)


class Circles:
    """The very circles that `circular_zones` lists, with their repeats."""

    def __init__(self, map: Map, bounds: Bounds, people: Floats, units: Ints) -> None:
        """`people` is what `max_share` is a share of, and `units` the baseline in integers."""
        self.regions = len(map)
        self._field = _field(map, bounds, units)
        self.limits = _limits(map, bounds, people, self._field.rounding)
        self._room = _Room(len(map))

    @cached_property
    def side_by_side(self) -> Ints:
        """The regions, in an order that keeps neighbours together."""
        from scipy.spatial import KDTree

        field = self._field
        return np.asarray(KDTree(np.c_[field.x, field.y, field.z]).indices)

    def avoiding(self, barred: Bools) -> Limits:
        """The limits of the circles that hold none of these regions."""
        people = np.where(barred, np.inf, self.limits.people)
        load = np.where(barred, np.inf, self.limits.load)
        return self.limits._replace(people=people, load=load)

    def make(self, centre: int, made: Chains, slot: int, limits: Limits | None = None) -> None:
        field, limits, work = self._field, limits or self.limits, self._room.work
        issued = chains.issue_tickets(field, limits, centre, work)
        work.tickets[:issued].sort()
        chains.link(field, limits, work, issued, made, slot)
        made.centre[slot] = centre

    def around(self, centre: int, limits: Limits | None = None) -> Chains:
        """With one slot, which the next call fills anew."""
        self.make(centre, self._room.chain, 0, limits)
        return self._room.chain

    def members(self, centre: int, size: int) -> Bools:
        """[region] of one circle."""
        members = np.zeros(self.regions, bool)
        if size:
            members[self.around(centre).region[0, :size]] = True
        return members

    def _every_chain(self) -> Iterator[tuple[Ints, Bools, Ints]]:
        """Its regions, which of its steps are circles, and those circles' keys."""
        for centre in range(self.regions):
            made = self.around(centre)
            steps = 0, slice(made.length[0])
            yield made.region[steps], made.is_zone[steps], made.key[steps][made.is_zone[steps]]

    def multiplicity(self) -> Floats:
        """[region] how many distinct circles hold it. Their keys are all in memory for a while."""
        every = np.concatenate([keys for *_, keys in self._every_chain()])
        is_first = np.zeros(every.size, bool)
        is_first[np.unique(every, return_index=True)[1]] = True
        held, seen = np.zeros(self.regions), 0
        for region, is_zone, keys in self._every_chain():
            counted = is_zone.astype(float)
            counted[is_zone], seen = is_first[seen : seen + keys.size], seen + keys.size
            held[region] += np.cumsum(counted[::-1])[::-1]
        return held

    def maybe_clear(self, centres: Ints, radii: Floats, barred: Bools) -> Iterator[int]:
        """The places of these circles, but for those that surely hold a region which is barred by
        the time they are reached."""
        place = -1
        while True:
            rest = centres[place + 1 :], radii[place + 1 :]
            place += 1 + chains.first_clear(self._field, *rest, np.flatnonzero(barred))
            if place == centres.size:
                return
            yield place


def _field(map: Map, bounds: Bounds, units: Ints) -> Field:
    points = points_of(map)
    x, y, z = np.pad(points, ((0, 0), (0, 3 - points.shape[1]))).T.copy()
    place = places_of(map) if bounds.as_satscan else np.empty(0, np.int64)
    in_turn = np.argsort(place, kind="stable") if place.size else np.arange(len(map))
    return Field(
        x=x,
        y=y,
        z=z,
        widest=1.01 * float(np.sum(np.ptp(points, axis=0) ** 2)),
        slack=SLACK,
        rounding=rounding_of(points),
        turn=np.argsort(in_turn).astype(np.uint32),
        in_turn=in_turn.astype(np.uint32),
        place=place,
        units=units,
        keys=region_keys(len(map)),
    )


def _limits(map: Map, bounds: Bounds, people: Floats, rounding: float) -> Limits:
    most_people = min(bounds.most_people(people), sys.float_info.max)
    most_regions = min(bounds.max_regions or len(map), len(map))
    longest = math.inf if bounds.max_radius is None else bounds.max_radius * (1 + SLACK) + rounding
    # Either bound gives valid loads, and the tighter leaves less to sort.
    by_people = most_people > 0 and most_regions / len(map) >= (bounds.max_share or math.inf)
    load = people / most_people if by_people else np.full(len(map), 1 / most_regions)
    longest = chord_of(longest) if map.geographic else longest
    return Limits(people, most_people, most_regions, longest, load)
