"""The keys of a `[methods.NAME]` table."""

import hashlib
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from scanlab.errors import listing
from scanlab.methods.registry import STATISTICS
from scanlab.schema import Count, Number, Table, Whole, one_of, read_bytes
from scanlab.windows.bounds import Bounds
from scanlab.windows.registry import WINDOWS

_ONLY_FOR = {
    "weights": ("penalized", "walr", "walrs"),
    "posterior": ("walr", "walrs"),
    "keep_posterior": ("walr", "walrs"),
    "calibration_replicates": ("glass",),
}


def file_named(key: str, value: Any) -> str | None:
    """The path in a method's key, if it holds one."""
    if key == "weights" and isinstance(value, str) and value not in ("uniform", "equal"):
        return value
    return None


class MethodOptions(Table):
    """A cluster detection test."""

    window: str = "circular"
    max_share: Annotated[Number, Field(gt=0, le=1)] | None = None
    max_radius: Annotated[Number, Field(ge=0)] | None = None
    max_regions: Count | None = None
    statistic: str = "scan"
    direction: Literal["high", "low", "both"] = "high"
    min_cases: Whole = 0
    p_value: Literal["monte-carlo", "gumbel"] = "monte-carlo"

    weights: str = "uniform"  # or "equal", or a file
    posterior: Literal["restricted", "full"] = "restricted"
    keep_posterior: bool = False
    calibration_replicates: Annotated[Count, Field(ge=20, le=100_000)] = 1000

    secondary: Literal["standard", "remove", "replace", "refit"] = "standard"
    buffer: Whole = 0
    max_clusters: Annotated[Count, Field(le=1000)] | None = None
    nested_replicates: Annotated[Count, Field(le=1_000_000)] | None = None
    nested_alpha: Annotated[Number, Field(gt=0, le=1)] | None = None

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

    @property
    def is_nested(self) -> bool:
        """Whether secondary clusters are tested against nulls of their own."""
        return self.secondary != "standard" and (self.max_clusters or 1) > 1

    @property
    def bounds(self) -> Bounds:
        given = self.model_dump(include={"max_share", "max_radius", "max_regions"})
        unbounded = all(bound is None for bound in given.values())
        return Bounds(max_share=0.5) if unbounded else Bounds(**given)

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
                contents = hashlib.sha256(read_bytes(Path(path))).hexdigest()[:16]
                keys[key] = value.replace(path, f"sha256-{contents}")
        return keys
