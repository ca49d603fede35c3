"""The tables of a study file, other than the map and the methods."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from scanlab.schema import Count, Number, RegionId, Several, Swept, Table, Whole, is_list

MOST_CASES = 100_000_000
MOST_REPLICATES = 10_000_000_000
MOST_RISK = 1e12

Replicates = Annotated[Count, Field(le=MOST_REPLICATES)]
Total = Annotated[Whole, Field(le=MOST_CASES)]
Positive = Annotated[Number, Field(gt=0)]
Sampling = Literal["total", "expected", "rate"]


class Cases(Table):
    """How many cases a data set has."""

    total: Several[Total] | None = None
    expected: Several[Annotated[Positive, Field(le=MOST_CASES)]] | None = None
    rate: Several[Positive] | None = None
    model: Literal["poisson", "bernoulli"] = "poisson"

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if [self.total, self.expected, self.rate].count(None) < 2:
            raise ValueError("give exactly one of total, expected and rate.")
        return self

    @property
    def sampling(self) -> Sampling:
        return "total" if self.total else "expected" if self.expected else "rate"

    @property
    def amounts(self) -> tuple[float, ...]:
        return self.total or self.expected or self.rate or ()


class Null(Table):
    """The replicates that give the critical values."""

    replicates: Replicates = 9999
    totals: Several[Total] | None = None


Radius = Annotated[Number, Field(ge=0)]
Risks = Several[Annotated[Number, Field(ge=0, le=MOST_RISK)]]


class Cluster(Table):
    """A true cluster."""

    regions: Several[RegionId] | None = None
    centre: RegionId | None = None
    size: Count | None = None
    radius: Radius | None = None
    relative_risk: Risks | None = None

    @field_validator("centre", "size", "radius", mode="before")
    @classmethod
    def _not_swept(cls, given: Any) -> Any:
        if is_list(given):
            raise ValueError("inside clusters, only relative_risk may be a list.")
        return given

    @model_validator(mode="after")
    def _complete(self) -> Self:
        _check_place(_given(self) - {"relative_risk"})
        if self.relative_risk is None:
            raise ValueError("relative_risk is required.")
        return self


def _given(table: Table) -> set[str]:
    return {key for key, value in table if value is not None}


def _check_place(keys: set[str]) -> None:
    if keys not in ({"regions"}, {"centre", "size"}, {"centre", "radius"}):
        raise ValueError("give a cluster as regions, as centre and size, or as centre and radius.")


class Alternative(Table):
    """One true cluster, given directly, or several under `clusters`. Lists are crossed."""

    regions: Several[RegionId] | None = None
    centre: RegionId | None = None
    centres: Swept[RegionId] | None = None  # a list, or "all"
    size: Swept[Count] | None = None
    radius: Swept[Radius] | None = None
    relative_risk: Risks | None = None
    # With no cluster at all, the test that defines it has a power of 0.05.
    local_power: Several[Annotated[Number, Field(gt=0.05, lt=1)]] | None = None
    datasets: Swept[Path] | None = None  # in place of simulation; clusters then describe them
    clusters: Annotated[tuple[Cluster, ...], Field(min_length=1)] | None = None

    @field_validator("centre", mode="before")
    @classmethod
    def _one_centre(cls, given: Any) -> Any:
        if is_list(given):
            raise ValueError("takes one id. To sweep over several, give them as centres.")
        return given

    @field_validator("centres")
    @classmethod
    def _all_or_list(cls, given: Any) -> Any:
        if isinstance(given, str) and given != "all":
            raise ValueError(f"should be 'all' or a list of ids, not {given!r}.")
        return given

    @model_validator(mode="after")
    def _complete(self) -> Self:
        own = _given(self) - {"clusters", "datasets"}
        if self.local_power and (self.clusters or self.datasets):
            raise ValueError("local_power applies only to one simulated cluster.")
        if self.centres and self.clusters:
            raise ValueError("centres applies only to one cluster, not to clusters.")
        for rivals in (("centre", "centres"), ("relative_risk", "local_power")):
            if own.issuperset(rivals):
                raise ValueError("give {} or {}, not both.".format(*rivals))
        risks = [each.relative_risk for each in self.clusters or ()] or [self.relative_risk]
        lengths = {len(each or ()) for each in risks}
        if self.datasets and max(lengths) > 1:
            raise ValueError("relative_risk only labels datasets, so it cannot be a list.")
        if self.clusters:
            if own:
                raise ValueError(f"{min(own)} belongs inside each of the clusters.")
            if len(lengths - {1}) > 1:
                raise ValueError(
                    "lists of relative_risk are swept together and must be equally long."
                )
            return self
        place = {key.replace("centres", "centre") for key in own - {"relative_risk", "local_power"}}
        if place or not self.datasets:
            _check_place(place)
        if not (self.relative_risk or self.local_power or self.datasets):
            raise ValueError("relative_risk is required, or local_power.")
        return self

    @property
    def true_clusters(self) -> tuple[Cluster, ...]:
        """As they are stated. A sweep's are known only on a map: see `Results.scenarios`."""
        own = self.model_dump(exclude_none=True, exclude={"datasets"})
        is_swept = self.centres or self.local_power or is_list(self.size) or is_list(self.radius)
        if self.clusters or is_swept or not own.keys() - {"relative_risk"}:
            return self.clusters or ()
        return (Cluster(**{"relative_risk": 1} | own),)
