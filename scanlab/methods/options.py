"""The keys of a `[methods.NAME]` table."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, JsonValue, field_validator, model_validator

from scanlab.errors import listing
from scanlab.maps.map import Map
from scanlab.methods.registry import STATISTICS
from scanlab.methods.sources import DIGEST, content_name, pinned
from scanlab.readers.text import read_bytes
from scanlab.schema import Count, Number, RegionId, Several, Table, Whole, one_of
from scanlab.windows.bounds import Bounds
from scanlab.windows.registry import WINDOWS, list_zones
from scanlab.windows.zones import Zones

_ONLY_FOR = {
    "weights": ("penalized", "walr", "walrs"),
    "posterior": ("walr", "walrs"),
    "keep_posterior": ("walr", "walrs"),
    "calibration_replicates": ("glass",),
    "region_alpha": ("restricted",),
    "eccentricity_penalty": ("scan",),
}
_FOR_PLUGINS = {"plugin", "options", "p_value"}
_Shape = Annotated[Number, Field(ge=1, le=1000)]


def file_named(key: str, value: Any) -> str | None:
    """The path with which a method's key begins, if it does."""
    if not isinstance(value, str) or value.startswith(DIGEST):
        return None
    if key == "plugin":
        path = value.rpartition(":")[0]
        return path if path.endswith(".py") else None
    is_path = key == "zones" or (key == "weights" and value not in ("uniform", "equal"))
    return value if is_path else None


class MethodOptions(Table):
    """A cluster detection test."""

    window: str = "circular"
    max_share: Annotated[Number, Field(gt=0, le=1)] | None = None
    max_radius: Annotated[Number, Field(ge=0)] | None = None
    max_regions: Count | None = None
    shapes: Several[_Shape] = (1, 1.5, 2, 3, 4, 5)
    angles: tuple[Annotated[Count, Field(le=360)], ...] | None = None  # how many, for each shape
    eccentricity_penalty: Annotated[Number, Field(ge=0, le=100)] = 0.5
    zones: str | tuple[Several[RegionId], ...] | None = None  # in place of a window
    statistic: str = "scan"
    direction: Literal["high", "low", "both"] = "high"
    min_cases: Whole = 0
    p_value: Literal["monte-carlo", "gumbel"] = "monte-carlo"

    weights: str = "uniform"  # or "equal", or a file
    posterior: Literal["restricted", "full"] = "restricted"
    keep_posterior: bool = False
    calibration_replicates: Annotated[Count, Field(ge=20, le=100_000)] = 1000
    region_alpha: Annotated[Number, Field(gt=0, lt=1)] = 0.2

    secondary: Literal["standard", "remove", "replace", "refit"] = "standard"
    buffer: Whole = 0
    max_clusters: Annotated[Count, Field(le=1000)] | None = None
    nested_replicates: Annotated[Count, Field(le=1_000_000)] | None = None
    nested_alpha: Annotated[Number, Field(gt=0, le=1)] | None = None

    plugin: str | None = None
    options: dict[str, JsonValue] = Field(default_factory=dict)  # the plugin's keywords

    @field_validator("zones", mode="before")
    @classmethod
    def _lists_of_ids(cls, zones: Any) -> Any:
        for zone in zones if isinstance(zones, list | tuple) else ():
            if not (isinstance(zone, list | tuple) and zone):
                raise ValueError(f"each zone should be a list of ids, not {zone!r}.")
        return zones

    @field_validator("window")
    @classmethod
    def _known_window(cls, name: str) -> str:
        return one_of(name, WINDOWS)

    @field_validator("statistic")
    @classmethod
    def _known_statistic(cls, name: str) -> str:
        return one_of(name, STATISTICS)

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        given = self.model_dump(exclude_defaults=True)
        for key, statistics in _ONLY_FOR.items():
            if key in given and self.statistic not in statistics:
                raise ValueError(f"{key} applies only to statistic {listing(statistics)}.")
        for key in ("nested_replicates", "nested_alpha"):
            if key in given and self.secondary == "standard":
                raise ValueError(f"{key} does not apply to secondary = 'standard'.")
        if self.buffer and self.secondary == "refit":
            raise ValueError("buffer does not apply to secondary = 'refit', which removes nothing.")
        if self.keep_posterior and (self.max_clusters or 1) > 1:
            raise ValueError("keep_posterior applies only where max_clusters is 1.")
        return self

    @model_validator(mode="after")
    def _keys_suit_the_window(self) -> Self:
        given = self.model_dump(exclude_defaults=True).keys()
        for key in sorted(given - _FOR_PLUGINS if self.plugin else ()):
            raise ValueError(f"{key} does not apply to a plugin. Give its own keys under options.")
        if "options" in given and not self.plugin:
            raise ValueError("options applies only to a plugin.")
        for key in given & {"shapes", "angles", "eccentricity_penalty"}:
            if self.window != "elliptic":
                raise ValueError(f"{key} applies only to window = 'elliptic'.")
        if self.angles is not None and len(self.angles) != len(self.shapes):
            raise ValueError(
                f"angles should have a number for each of the {len(self.shapes)} shapes."
            )
        for key in given & {"window", "max_radius"} if self.zones is not None else ():
            raise ValueError(f"{key} does not apply to a list of zones.")
        if self.statistic == "restricted" and (self.window, self.direction) != ("flexible", "high"):
            raise ValueError("statistic 'restricted' needs window = 'flexible' and high rates.")
        return self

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
    def is_nested(self) -> bool:
        """Whether secondary clusters are tested against nulls of their own."""
        return self.secondary != "standard" and (self.max_clusters or 1) > 1

    @property
    def counts_its_null(self) -> bool:
        """Whether critical values are null values themselves, which jump about if those are
        discrete. Fitted ones move smoothly with the total."""
        return self.p_value == "monte-carlo"

    @property
    def bounds(self) -> Bounds:
        given = self.model_dump(include={"max_share", "max_radius", "max_regions"})
        unbounded = all(bound is None for bound in given.values())
        has_window = self.zones is None and self.plugin is None
        return Bounds(max_share=0.5) if unbounded and has_window else Bounds(**given)

    @property
    def definition(self) -> dict[str, Any]:
        """What identifies the method in a store.

        Keys at their defaults are left out, so that adding a key changes no method's identity.
        A file is known by its contents, so that it can be moved.
        """
        bounds = {key: bound for key, bound in vars(self.bounds).items() if bound is not None}
        keys = self.model_dump(mode="json", exclude_defaults=True) | bounds
        for key, value in keys.items():
            if path := file_named(key, value):
                keys[key] = content_name(read_bytes(Path(path))) + value.removeprefix(path)
            elif key == "plugin" and DIGEST not in value:
                keys[key] = pinned(value)
        return keys
