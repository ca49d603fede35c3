"""The tables of a study file, other than the map and the methods."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from scanlab.schema import Count, Number, RegionId, Several, Table, Whole

MOST_CASES = 100_000_000
MOST_REPLICATES = 10_000_000_000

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


class _ClusterKeys(Table):
    regions: Several[RegionId] | None = None
    centre: RegionId | None = None
    size: Count | None = None
    radius: Annotated[Number, Field(ge=0)] | None = None
    relative_risk: Several[Annotated[Number, Field(ge=0, le=1e12)]] | None = None


class Cluster(_ClusterKeys):
    """A true cluster."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        _check_cluster(self)
        return self


def _check_cluster(cluster: _ClusterKeys, *, needs_risk: bool = True) -> None:
    given = set(cluster.model_dump(exclude_none=True)) - {"relative_risk", "datasets"}
    if given not in ({"regions"}, {"centre", "size"}, {"centre", "radius"}):
        raise ValueError("give a cluster as regions, as centre and size, or as centre and radius.")
    if needs_risk and cluster.relative_risk is None:
        raise ValueError("relative_risk is required.")


class Alternative(_ClusterKeys):
    """One true cluster, given directly, or several under `clusters`."""

    datasets: Path | None = None  # in place of simulation; the clusters then only describe them
    clusters: Annotated[tuple[Cluster, ...], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        own = self.model_dump(exclude_none=True, exclude={"clusters", "datasets"})
        if self.datasets and any(
            len(each.relative_risk or ()) > 1 for each in self.clusters or [self]
        ):
            raise ValueError("relative_risk only labels datasets, so it cannot be a list.")
        if self.clusters is None:
            if not self.datasets or own.keys() - {"relative_risk"}:
                _check_cluster(self, needs_risk=not self.datasets)
        elif own:
            raise ValueError(f"{min(own)} belongs inside each of the clusters.")
        elif len({len(cluster.relative_risk or ()) for cluster in self.clusters} - {1}) > 1:
            raise ValueError("lists of relative_risk are swept together and must be equally long.")
        return self

    @property
    def true_clusters(self) -> tuple[Cluster, ...]:
        own = self.model_dump(exclude_none=True, exclude={"datasets"})
        if self.clusters or not own.keys() - {"relative_risk"}:
            return self.clusters or ()
        return (Cluster(**{"relative_risk": 1} | own),)
