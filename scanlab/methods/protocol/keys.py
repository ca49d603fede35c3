"""The keys of a `[methods.NAME]` table that are no one statistic's own."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from scanlab.maps.map import Map
from scanlab.readers.text import read_bytes
from scanlab.schema import (
    Count,
    NamesFile,
    Number,
    OneValue,
    RegionId,
    Several,
    Table,
    Whole,
    file_named,
    given_keys,
)
from scanlab.usercode.sources import DIGEST, content_name
from scanlab.windows.bounds import Bounds
from scanlab.windows.registry import list_zones
from scanlab.windows.zones import Zones

_Shape = Annotated[Number, Field(ge=1, le=1000)]
_Angles = Annotated[Count, Field(le=360)]
_BOUNDS = ("max_share", "max_radius", "max_regions")


def file_unless(*words: str) -> NamesFile:
    """Marks a key that takes a path, or one of these words."""
    return NamesFile(lambda text: None if text in words or text.startswith(DIGEST) else text)


class MethodKeys(Table):
    """How a statistic becomes a test. A method's own keys extend this, or `WindowKeys`."""

    null: Literal["conditional", "unconditional", "none"] = "conditional"
    """What a trial is tested against: data sets with its own total, one null for all totals, or
    nothing, for a plugin that decides for itself."""
    p_value: Literal["monte-carlo", "gumbel"] = "monte-carlo"
    """Whether p-values count the null replicates, or come from a Gumbel distribution fitted to
    them."""
    max_clusters: Annotated[Count, Field(le=1000)] | None = None
    """How many clusters to rank. By default 1, or 10 in detect and for gini."""

    @model_validator(mode="after")
    def _p_values_need_a_null(self) -> Self:
        if self.null == "none" and self.p_value != "monte-carlo":
            raise ValueError("p_value does not apply to null = 'none'.")
        return self

    @property
    def counts_its_null(self) -> bool:
        """Whether critical values are null values at some totals, which jump about if those are
        discrete. Fitted ones move smoothly with the total."""
        return self.null == "conditional" and self.p_value == "monte-carlo"

    @property
    def definition(self) -> dict[str, Any]:
        """What identifies the method in a store.

        Keys at their defaults are left out, so that adding a key changes no method's identity.
        A file is known by its contents, so that it can be moved.
        """
        keys = self.model_dump(mode="json", include=set(given_keys(self)))
        for key, value in keys.items():
            if (path := file_named(type(self), key, value)) and path == value:
                keys[key] = content_name(read_bytes(Path(path)))
        return keys


class NeighbourKeys(MethodKeys):
    """Of a method that needs to know which regions adjoin."""

    neighbours: Literal["map", "voronoi"] = "map"
    """With voronoi, regions whose Voronoi cells share a side are neighbours, on a map with no
    adjacency."""


class BoundKeys(MethodKeys):
    """Of a method whose clusters can be bounded."""

    max_share: Annotated[Number, Field(gt=0, le=1)] | None = None
    """The largest share of the population in a zone. It is 0.5 if no bound is given."""
    share_of: Literal["population", "expected"] = "population"
    """What max_share is a share of. SaTScan's is of the expected counts."""
    max_radius: Annotated[Number, Field(ge=0)] | None = None
    """The largest radius of a zone, in the map's unit, or in km for longitude and latitude."""
    max_regions: Count | None = None
    """The most regions in a zone."""


class WindowKeys(BoundKeys):
    """Of a statistic that looks at zones."""

    window: str = "circular"
    """The shape of the zones: circular, elliptic, flexible, or one that depends on the data."""
    shapes: Annotated[Several[_Shape], OneValue] = (1, 1.5, 2, 3, 4, 5)
    """The ratios of the long axis to the short one, for ellipses."""
    angles: Annotated[tuple[_Angles, ...] | None, OneValue] = None
    """The number of directions for each of the shapes. By default three times the shape."""
    zones: Annotated[str | tuple[Several[RegionId], ...] | None, file_unless(), OneValue] = None
    """Your own zones in place of a window: lists of ids, or a file of them."""
    distances: Literal["tolerant", "exact"] = "tolerant"
    """With exact, rounding may break a tie between regions that are equally far from a circle's
    centre."""
    direction: Literal["high", "low", "both"] = "high"
    """Whether to seek high rates, low rates or both."""
    min_cases: Whole = 0
    """The fewest cases in a zone of high rate. SaTScan uses 2."""

    secondary: Literal["standard", "remove", "replace", "refit", "gini"] = "standard"
    """How the clusters after the first are found and tested."""
    buffer: Whole = 0
    """The number of regions nearest to a cluster's centre that are set aside with it."""
    replacement: Literal["expected", "rounded-down"] = "expected"
    """What a cluster's counts become under secondary = replace."""
    nested_replicates: Annotated[Count, Field(le=1_000_000)] | None = None
    """The null replicates of each test after the first. By default 999, or 9,999 for gini."""
    nested_alpha: Annotated[Number, Field(gt=0, le=1)] | None = None
    """The level at which those tests stop once decided. By default the largest alpha."""

    @field_validator("zones", mode="before")
    @classmethod
    def _lists_of_ids(cls, zones: Any) -> Any:
        for zone in zones if isinstance(zones, list | tuple) else ():
            if not (isinstance(zone, list | tuple) and zone):
                raise ValueError(f"each zone should be a list of ids, not {zone!r}.")
        return zones

    def check(self) -> None:
        """Raises `ValueError` unless the keys go together."""
        given = set(given_keys(self))
        for key in sorted(given & {"nested_replicates", "nested_alpha"}):
            if self.secondary == "standard":
                raise ValueError(f"{key} does not apply to secondary = 'standard'.")
        if "replacement" in given and self.secondary != "replace":
            raise ValueError("replacement applies only to secondary = 'replace'.")
        if "distances" in given and (self.as_satscan or not self.has_circles):
            raise ValueError("distances applies only to circles under scanlab's own conventions.")
        if self.buffer and self.secondary in ("refit", "gini"):
            raise ValueError(
                f"buffer does not apply to secondary = {self.secondary!r}, which removes nothing."
            )
        if self.secondary != "standard" and self.null != "conditional":
            raise ValueError(f"secondary = {self.secondary!r} needs null = 'conditional'.")
        for key in given & {"shapes", "angles"} if self.window != "elliptic" else ():
            raise ValueError(f"{key} applies only to window = 'elliptic'.")
        if self.angles is not None and len(self.angles) != len(self.shapes):
            raise ValueError(
                f"angles should have a number for each of the {len(self.shapes)} shapes."
            )
        for key in given & {"window", "max_radius"} if self.zones is not None else ():
            raise ValueError(f"{key} does not apply to a list of zones.")
        if "share_of" in given and self.bounds.max_share is None:
            raise ValueError("share_of applies only to max_share.")

    @property
    def has_window(self) -> bool:
        return self.zones is None

    @property
    def has_circles(self) -> bool:
        return self.window == "circular" and self.zones is None

    def list_zones(self, map: Map, **other_bounds: Any) -> Zones:
        bounds = replace(self.bounds, **other_bounds)
        if self.zones is not None:
            return list_zones(None, map, bounds, listed=self.zones)
        own = {"shapes": self.shapes, "angles": self.angles} if self.window == "elliptic" else {}
        return list_zones(self.window, map, bounds, **own)

    @property
    def as_satscan(self) -> bool:
        return False

    @property
    def is_nested(self) -> bool:
        """Whether secondary clusters are tested against nulls of their own."""
        return self.secondary != "standard" and (self.max_clusters or 1) > 1

    @property
    def bounds(self) -> Bounds:
        given = {key: bound for key in _BOUNDS if (bound := getattr(self, key)) is not None}
        usual = {"max_share": 0.5} if self.has_window else {}
        return Bounds(
            share_of=self.share_of,
            as_satscan=self.as_satscan,
            exact=self.distances == "exact",
            **(given or usual),
        )

    @property
    def definition(self) -> dict[str, Any]:
        return super().definition | self.bounds.given
