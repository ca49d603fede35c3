"""`Regions`: where they are, and how many people live in them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import compress
from typing import Any, Self

import numpy as np

from scanlab.arrays import Array, Bools, Floats, Ints
from scanlab.errors import InputError, listing, suggest
from scanlab.maps.reading import Reading

MOST_REGIONS = 1_000_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Regions:
    """A map's data, checked. Readers make it and geometry takes it; `Map` builds on both."""

    ids: tuple[str, ...]
    x: Floats  # longitude, if geographic
    y: Floats  # latitude, if geographic
    geographic: bool = False
    population: Floats | None = None
    expected: Floats | None = None
    cases: Floats | None = None
    area: Floats | None = None
    group: tuple[str, ...] | None = None
    polygons: Array | None = None  # shapely geometries
    polygons_geographic: bool = False
    crs: str | None = None  # of the polygons, or else of x and y; only for drawing
    adjacency: Ints | None = None  # [pair, 2] indices of neighbouring regions
    name: str = "map"
    source: str = ""
    reading: Reading = field(default_factory=Reading)

    def __post_init__(self) -> None:
        if not 2 <= len(self) <= MOST_REGIONS:
            raise InputError(f"a map needs 2 to {MOST_REGIONS:,} regions, not {len(self):,}.")
        if self.population is None and self.expected is None:
            raise InputError("a map needs a 'population' or an 'expected' column.")
        repeated = [self._positions[id] != i for i, id in enumerate(self.ids)]
        self._refuse(repeated, "repeated id", " If its rows are strata, name them with `strata`.")
        for column in ("x", "y", "population", "expected", "cases", "area"):
            if (values := getattr(self, column)) is not None:
                self._refuse(~np.isfinite(values), f"{column} is missing or infinite")
                if column not in ("x", "y"):
                    self._refuse(values < 0, f"{column} is negative")
        if self.geographic:
            self._refuse(np.abs(self.y) > 90, "latitude is beyond ±90")
            self._refuse(np.abs(self.x) > 360, "longitude is beyond ±360")
        if not self.baseline.any():
            raise InputError("every region is empty: there is no population at risk.")
        if self.cases is not None:
            self._refuse((self.cases > 0) & (self.baseline == 0), "cases but no population")

    def _refuse(self, wrong: Any, problem: str, advice: str = "") -> None:
        if np.any(wrong):
            regions = dict.fromkeys(self.ids_at(np.flatnonzero(wrong)))
            raise InputError(f"{problem} in region {listing(regions)}.{advice}")

    def __len__(self) -> int:
        return len(self.ids)

    def __contains__(self, id: object) -> bool:
        return id in self._positions

    @property
    def baseline(self) -> Floats:
        """What cases are proportional to under the null: the expected counts, or else the people.

        >>> map = scanlab.Map.from_catalogue("grid")
        >>> map.baseline.shape
        (900,)
        """
        values = self.population if self.expected is None else self.expected
        assert values is not None
        return values

    @property
    def people(self) -> Floats:
        """What a bound on a zone's share is measured in: the people, or else the expected counts.

        >>> map = scanlab.Map.from_catalogue("grid")
        >>> bool((map.people == map.population).all())
        True
        """
        return self.baseline if self.population is None else self.population

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {id: position for position, id in enumerate(self.ids)}

    @cached_property
    def _by_likeness(self) -> dict[str, str]:
        return {_likeness(id): id for id in self.ids}

    def resembling(self, id: str) -> str | None:
        """Return the map's id that differs from this one only in leading zeros or letter case.

        >>> map = scanlab.Map.from_catalogue("grid")
        >>> map.resembling("007")
        '7'
        """
        return self._by_likeness.get(_likeness(id))

    def positions(self, ids: Sequence[str]) -> Ints:
        """Return the indices of the regions with these ids. Raises `InputError` for unknown ones.

        >>> map = scanlab.Map.from_catalogue("grid")
        >>> map.positions(["1", "31"])
        array([ 0, 30])
        """
        if unknown := list(dict.fromkeys(id for id in ids if id not in self)):
            hint = suggest(unknown[0], self.ids[:5000])
            if alike := next((id for id in unknown if self.resembling(id)), None):
                ours = self.resembling(alike) or ""
                what = "letter case" if ours.casefold() == alike.casefold() else "leading zeros"
                hint = f"The map has {ours!r}, which differs from {alike!r} only in {what}."
            subject = "region {} is" if len(unknown) == 1 else "regions {} are"
            raise InputError(f"{subject.format(listing(unknown))} not on the map. {hint}")
        return np.array([self._positions[id] for id in ids], np.int64)

    def having_left_out(self, omissions: Sequence[str]) -> Self:
        """Return a copy that records what the reading of its files left out.

        >>> map = scanlab.Map.from_catalogue("grid")
        >>> map.having_left_out(["a total"]).reading.left_out
        ('a total',)
        """
        if not omissions:
            return self
        return replace(self, reading=replace(self.reading, left_out=tuple(omissions)))

    def only(self, kept: Bools) -> Self:
        """Return the map of the regions for which `kept` is true.

        >>> map = scanlab.Map.from_catalogue("grid")
        >>> map.only(map.x < 0.5)
        <Map 'grid': 450 regions>
        """
        own: dict[str, Any] = {}
        for name, values in ((each.name, getattr(self, each.name)) for each in fields(self)):
            if name == "adjacency" and values is not None:
                own[name] = (np.cumsum(kept) - 1)[values[kept[values].all(axis=1)]]
            elif isinstance(values, np.ndarray):
                own[name] = values[kept]
            elif isinstance(values, tuple):
                own[name] = tuple(compress(values, kept))
        return replace(self, **own)

    def position(self, id: str) -> int:
        """Return the index of the region with this id. Raises `InputError` if it is unknown.

        >>> map = scanlab.Map.from_catalogue("grid")
        >>> map.position("31")
        30
        """
        return int(self.positions([id])[0])

    def ids_at(self, positions: Any) -> list[str]:
        """Return the ids of the regions at these indices.

        >>> map = scanlab.Map.from_catalogue("grid")
        >>> map.ids_at([0, 30])
        ['1', '31']
        """
        return [self.ids[position] for position in positions]


def _likeness(id: str) -> str:
    return id.casefold().lstrip("0")
