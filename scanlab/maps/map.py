"""The `Map`: regions, where they are, and how many people live in them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from scanlab.arrays import Array, Floats, Ints
from scanlab.errors import InputError, listing, suggest

MOST_REGIONS = 1_000_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Map:
    """A set of regions. Make one with `Map.from_frame` or `Map.from_catalogue`."""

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

    def __post_init__(self) -> None:
        if not 2 <= len(self) <= MOST_REGIONS:
            raise InputError(f"a map needs 2 to {MOST_REGIONS:,} regions, not {len(self):,}.")
        if self.population is None and self.expected is None:
            raise InputError("a map needs a 'population' or an 'expected' column.")
        self._refuse([self._positions[id] != i for i, id in enumerate(self.ids)], "repeated id")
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

    def _refuse(self, wrong: Any, problem: str) -> None:
        if np.any(wrong):
            raise InputError(f"{problem} in region {listing(self.ids_at(np.flatnonzero(wrong)))}.")

    @classmethod
    def from_frame(cls, frame: Any, *, name: str = "map", **columns: str) -> "Map":
        """Make a map from a DataFrame or a GeoDataFrame.

        The columns are `id`; `x` and `y`, or `longitude` and `latitude`, or a geometry;
        `population` or `expected`; and optionally `cases`, `area` and `group`. A keyword of
        the same name points to a column that is called something else.

        >>> import pandas as pd
        >>> frame = pd.DataFrame({"id": ["a", "b"], "x": [0, 1], "y": [0, 0], "n": [30, 70]})
        >>> Map.from_frame(frame, population="n")
        <Map 'map': 2 regions>
        """
        from scanlab.maps.frames import fields_from_frame

        return cls(name=name, **fields_from_frame(frame, columns))

    @classmethod
    def from_catalogue(cls, name: str) -> "Map":
        """One of the maps that `scanlab list` shows."""
        from scanlab.maps.catalogue import load

        return load(name)

    def __len__(self) -> int:
        return len(self.ids)

    def __contains__(self, id: str) -> bool:
        return id in self._positions

    def __repr__(self) -> str:
        return f"<Map {self.name!r}: {len(self):,} regions>"

    @property
    def baseline(self) -> Floats:
        """What cases are proportional to under the null."""
        values = self.population if self.expected is None else self.expected
        assert values is not None
        return values

    @property
    def people(self) -> Floats:
        """What a bound on a zone's share is measured in."""
        return self.baseline if self.population is None else self.population

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {id: position for position, id in enumerate(self.ids)}

    def position(self, id: str) -> int:
        """The index of the region with this id."""
        if id not in self._positions:
            raise InputError(f"region {id!r} is not on the map. {suggest(id, self.ids)}")
        return self._positions[id]

    def ids_at(self, positions: Any) -> list[str]:
        return [self.ids[position] for position in positions]
