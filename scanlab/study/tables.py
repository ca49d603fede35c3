"""The tables of a study file, other than the methods."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from scanlab.errors import about
from scanlab.maps import catalogue
from scanlab.maps.map import Map
from scanlab.schema import Count, Number, RegionId, Several, Table, Whole, one_of

MOST_CASES = 100_000_000
MOST_REPLICATES = 10_000_000_000

Replicates = Annotated[Count, Field(le=MOST_REPLICATES)]
Total = Annotated[Whole, Field(le=MOST_CASES)]
Positive = Annotated[Number, Field(gt=0)]
Sampling = Literal["total", "expected", "rate"]


class MapSource(Table):
    """Where the map comes from."""

    name: str | None = None
    file: Path | None = None
    rows: Annotated[Count, Field(le=1000)] | None = None
    columns: Annotated[Count, Field(le=1000)] | None = None
    id: str | None = None
    x: str | None = None
    y: str | None = None
    longitude: str | None = None
    latitude: str | None = None
    population: str | None = None
    expected: str | None = None
    cases: str | None = None
    area: str | None = None
    group: str | None = None

    @field_validator("name")
    @classmethod
    def _in_catalogue(cls, name: str | None) -> str | None:
        return name if name is None else one_of(name, catalogue.CATALOGUE)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.name is None) == (self.file is None):
            raise ValueError("give either name (a catalogue map) or file.")
        for key in self._other_keys():
            if key in ("rows", "columns") and self.name != "grid":
                raise ValueError(f"{key} applies only to name = 'grid'.")
            if key not in ("rows", "columns") and self.file is None:
                raise ValueError(f"{key} names a column, so it applies only to a file.")
        return self

    def _other_keys(self) -> dict[str, Any]:
        return self.model_dump(exclude={"name", "file"}, exclude_none=True)

    def load(self) -> Map:
        options = self._other_keys()
        if self.file is None:
            return catalogue.load(str(self.name), **options)
        from scanlab.maps.delimited import read_table

        table = read_table(self.file)
        with about(self.file):
            return Map.from_frame(table, name=self.file.stem, **options)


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


def _check_cluster(cluster: _ClusterKeys) -> None:
    given = set(cluster.model_dump(exclude_none=True)) - {"relative_risk"}
    if given not in ({"regions"}, {"centre", "size"}, {"centre", "radius"}):
        raise ValueError("give a cluster as regions, as centre and size, or as centre and radius.")
    if cluster.relative_risk is None:
        raise ValueError("relative_risk is required.")


class Alternative(_ClusterKeys):
    """One true cluster, given directly, or several under `clusters`."""

    clusters: Annotated[tuple[Cluster, ...], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.clusters is None:
            _check_cluster(self)
        elif stray := sorted(self.model_dump(exclude_none=True, exclude={"clusters"})):
            raise ValueError(f"{stray[0]} belongs inside each of the clusters.")
        elif len({len(cluster.relative_risk or ()) for cluster in self.clusters} - {1}) > 1:
            raise ValueError("lists of relative_risk are swept together and must be equally long.")
        return self

    @property
    def true_clusters(self) -> tuple[Cluster, ...]:
        return self.clusters or (Cluster(**self.model_dump(exclude_none=True)),)
