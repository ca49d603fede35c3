"""The `Map`, as users and plugins meet it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Literal

import numpy as np
from pydantic import ValidationError

from scanlab.arrays import Floats
from scanlab.errors import InputError
from scanlab.maps.distances import distances_from
from scanlab.maps.formats.keys import ColumnKeys
from scanlab.maps.regions import Regions
from scanlab.readers.omissions import gathered
from scanlab.schema import explain


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Map(Regions):
    """A set of regions. Make one with `Map.from_frame` or `Map.from_catalogue`.

    It has `ids`, and in their order the arrays `x`, `y`, `population`, `expected`, `cases`, `area`
    and `polygons`. Those that its source lacks are None.

    >>> map = Map.from_catalogue("grid")
    >>> len(map), map.ids[:2], map.cases
    (900, ('1', '2'), None)
    """

    @classmethod
    def of(cls, regions: Regions) -> "Map":
        """Return as a `Map` the regions that a reader has made.

        >>> map = scanlab.Map.from_catalogue("grid")
        >>> scanlab.Map.of(map)
        <Map 'grid': 900 regions>
        """
        return cls(**{field.name: getattr(regions, field.name) for field in fields(regions)})

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        *,
        name: str = "map",
        strata: Sequence[str] = (),
        decimal: str | None = None,
        crs: str | None = None,
        coordinates: str | None = None,
        sums: Sequence[str] | Literal[False] | None = None,
        parts: Literal["repeated", "split", False] | None = None,
        unplaced: Literal["leave-out", "keep"] | None = None,
        snap: float | None = None,
        **columns: str | Literal[False],
    ) -> "Map":
        """Make a map from a DataFrame or a GeoDataFrame.

        The columns are `id`; `x` and `y`, or `longitude` and `latitude`, or a geometry;
        `population`, `expected` or `controls`; and optionally `cases`, `area` and `group`. A
        keyword of the same name points to a column that is called something else, or with False
        to none. Or each row is a person, and `cases` is 0 or 1.

        With `strata`, the names of covariate columns, a region has a row for each stratum, and
        expected counts are standardised indirectly. `decimal` is the mark in numbers held as text.
        `crs`, `coordinates`, `sums`, `parts`, `unplaced` and `snap` are as in a study file.

        >>> import pandas as pd
        >>> frame = pd.DataFrame({"id": ["a", "b"], "x": [0, 1], "y": [0, 0], "n": [30, 70]})
        >>> Map.from_frame(frame, population="n")
        <Map 'map': 2 regions>
        """
        from scanlab.maps.formats.frames import fields_from_frame
        from scanlab.maps.outlines import snapped

        keys = {"decimal": decimal, "crs": crs, "coordinates": coordinates, "sums": sums}
        keys |= {"parts": parts, "unplaced": unplaced}
        try:
            given = ColumnKeys.model_validate(
                columns | keys | {"strata": strata if len(strata) else None}
            )
        except ValidationError as error:
            raise InputError(explain(error)) from None
        with gathered() as omissions:
            found = fields_from_frame(frame, given)
            return snapped(cls(name=name, **found), snap).having_left_out(omissions)

    @classmethod
    def from_catalogue(cls, name: str) -> "Map":
        """Load one of the maps that `scanlab list` shows. Some are downloaded on first use.

        >>> scanlab.Map.from_catalogue("grid")
        <Map 'grid': 900 regions>
        """
        from scanlab.maps.catalogue.registry import load

        return cls.of(load(name))

    def __repr__(self) -> str:
        return f"<Map {self.name!r}: {len(self):,} regions>"

    def _repr_html_(self) -> str:
        from scanlab.maps.sketch import sketch

        return sketch(self)

    @cached_property
    def neighbours(self) -> tuple[frozenset[int], ...]:
        """For each region, the indices of those that adjoin it.

        >>> map = scanlab.Map.from_catalogue("grid")
        >>> sorted(map.neighbours[0])
        [1, 30]
        """
        from scanlab.maps.outlines import adjacency

        found: list[set[int]] = [set() for _ in self.ids]
        for one, other in adjacency(self).tolist():
            found[one].add(other)
            found[other].add(one)
        return tuple(map(frozenset, found))

    def distances_from(self, centre: int) -> Floats:
        """Return the distances from the region at this index to every region.

        They are in the map's unit, or in kilometres for longitude and latitude.

        >>> map = scanlab.Map.from_catalogue("grid")
        >>> map.distances_from(0)[:3].round(3)
        array([0.   , 0.033, 0.067])
        """
        return distances_from(self, centre)

    @cached_property
    def sealed(self) -> "Map":
        """The map as users' code gets it: without the observed cases, and read-only.

        One replicate thus cannot change the next.

        >>> map = scanlab.Map.from_catalogue("grid")
        >>> map.sealed.x.flags.writeable
        False
        """
        held = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays = {name: each.copy() for name, each in held.items() if isinstance(each, np.ndarray)}
        for array in arrays.values():
            array.flags.writeable = array.dtype == object  # shapely needs to lock polygons itself
        held |= arrays | {"cases": None}
        return Map(**held)
