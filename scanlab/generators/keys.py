"""The keys of an `[alternatives.NAME]` table that several generators share."""

from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, GetCoreSchemaHandler, field_validator, model_validator
from pydantic_core import core_schema

from scanlab.arrays import Array
from scanlab.maps.map import Map
from scanlab.schema import Count, Number, RegionId, Several, Sweep, Swept, Table, is_list

MOST_CASES = 100_000_000
MOST_RISK = 1e12
RANDOM = ("random", "random-by-population")

Positive = Annotated[Number, Field(gt=0)]
Radius = Annotated[Number, Field(ge=0)]
Risks = Several[Annotated[Number, Field(ge=0, le=MOST_RISK)]]


class InMemory:
    """An array that is given from Python, in place of a file."""

    def __init__(self, values: Any, ids: Any = None) -> None:
        self.values: Array = np.asarray(values)
        self.ids = None if ids is None else list(map(str, ids))

    def __str__(self) -> str:
        return f"array of {' × '.join(map(str, self.values.shape))}"


class _OrInMemory:
    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> Any:
        return core_schema.no_info_wrap_validator_function(
            lambda given, as_path: given if isinstance(given, InMemory) else as_path(given),
            handler(Path),
            serialization=core_schema.to_string_ser_schema(when_used="json"),
        )


Source = Annotated[Path | InMemory, _OrInMemory()]


def names_files(given: Any) -> bool:
    values = given if isinstance(given, list | tuple) else [given]
    return all(isinstance(each, str | Path | InMemory | None) for each in values)


class AlternativeKeys(Table):
    """What every generator's keys extend."""

    relative_risk: Risks | None = None
    """The risk inside the cluster over that outside; above or below 1. A list is a sweep."""

    def settings(self, map: Map) -> dict[str, Any]:
        """What labels its scenarios, but for the risk. A `Sweep` makes a scenario of each value."""
        return {}

    def pick(self, *keys: str) -> dict[str, Any]:
        return {key: value for key in keys if (value := getattr(self, key)) is not None}

    @property
    def strengths(self) -> tuple[float, ...]:
        """The risks that label its rows."""
        return self.relative_risk or (1.0,)


class Cluster(Table):
    """A true cluster."""

    regions: Several[RegionId] | None = None
    """The ids of the cluster's regions."""
    centre: RegionId | None = None
    """The id of the cluster's centre. Give size or radius with it."""
    size: Count | None = None
    """The number of regions nearest to the centre, itself included."""
    radius: Radius | None = None
    """The distance from the centre within which regions belong to the cluster."""
    relative_risk: Risks | None = None
    """The risk inside this cluster. The clusters' lists are swept together."""

    @field_validator("centre", "size", "radius", mode="before")
    @classmethod
    def _not_swept(cls, given: Any) -> Any:
        if is_list(given):
            raise ValueError("inside clusters, only relative_risk may be a list.")
        return given

    @model_validator(mode="after")
    def _complete(self) -> Self:
        check_place({key for key, value in self if value is not None} - {"relative_risk"})
        if self.relative_risk is None:
            raise ValueError("relative_risk is required.")
        return self


def check_place(keys: set[str]) -> None:
    if keys not in ({"regions"}, {"centre", "size"}, {"centre", "radius"}):
        raise ValueError("give a cluster as regions, as centre and size, or as centre and radius.")


class CentreKeys(AlternativeKeys):
    centre: RegionId | None = None
    """The id of the true cluster's centre."""
    centres: Swept[RegionId] | None = None
    """In place of centre: all or a list of ids, each in turn; or random or random-by-population,
    afresh in each replicate."""
    size: Swept[Count] | None = None
    """The number of regions nearest to the centre, itself included. A list is a sweep."""
    radius: Swept[Radius] | None = None
    """The distance from the centre within which regions belong to the cluster. A list is a
    sweep."""

    @field_validator("centre", mode="before")
    @classmethod
    def _one_centre(cls, given: Any) -> Any:
        if is_list(given):
            raise ValueError("takes one id. To sweep over several, give them as centres.")
        return given

    @field_validator("centres")
    @classmethod
    def _word_or_list(cls, given: Any) -> Any:
        if isinstance(given, str) and given not in ("all", *RANDOM):
            words = " or ".join(map(repr, RANDOM))
            raise ValueError(f"should be 'all' or a list of ids, or {words}, not {given!r}.")
        return given

    @model_validator(mode="after")
    def _centre_or_centres(self) -> Self:
        if self.centre is not None and self.centres:
            raise ValueError("give centre or centres, not both.")
        return self

    def settings(self, map: Map) -> dict[str, Any]:
        own = self.pick("centre", "size", "radius")
        if self.centres in RANDOM:
            own["centres"] = self.centres
        elif self.centres:
            own["centre"] = Sweep(map.ids) if self.centres == "all" else self.centres
        return super().settings(map) | own

    @property
    def place(self) -> set[str]:
        """The keys that say where one cluster is."""
        return {key.removesuffix("s") for key in self.pick("centre", "centres")} | set(
            self.pick("size", "radius")
        )


class ClusterKeys(CentreKeys):
    """One true cluster, given directly, or several under `clusters`."""

    regions: Several[RegionId] | None = None
    """The ids of the true cluster's regions."""
    clusters: Annotated[tuple[Cluster, ...], Field(min_length=1)] | None = None
    """Several true clusters, which may not overlap."""

    @property
    def place(self) -> set[str]:
        return super().place | set(self.pick("regions"))

    def check_clusters(self) -> None:
        if self.clusters is None:
            if self.place:
                check_place(self.place)
        elif self.centres:
            raise ValueError("centres applies only to one cluster, not to clusters.")
        elif own := self.place | set(self.pick("relative_risk")):
            raise ValueError(f"{min(own)} belongs inside each of the clusters.")
        elif len({len(each) for each in self.risks_by_cluster} - {1}) > 1:
            raise ValueError("lists of relative_risk are swept together and must be equally long.")

    @property
    def risks_by_cluster(self) -> list[tuple[float, ...]]:
        return [each.relative_risk or () for each in self.clusters or ()] or [super().strengths]

    @property
    def strengths(self) -> tuple[float, ...]:
        return max(self.risks_by_cluster, key=len)
