"""`Scenario`: one way of drawing data sets."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from scanlab.arrays import Bools, Floats, Ints
from scanlab.kernels import samplers
from scanlab.maps.map import Map
from scanlab.methods.analysis import Role
from scanlab.study.naming import digest, phrase, slug
from scanlab.study.tables import Sampling


class Record(BaseModel):
    """Something that scanlab works out and keeps in the store."""

    model_config = ConfigDict(frozen=True)


class TrueCluster(Record):
    regions: tuple[str, ...]  # sorted
    relative_risk: float


class Scenario(Record):
    role: Role
    seed: int
    model: str
    sampling: Sampling
    amount: float  # the total, the expected total or the rate
    clusters: tuple[TrueCluster, ...] = ()
    datasets: str | None = None  # a digest of the user's counts, which are used and not drawn

    # Labels and links, which have no bearing on the data drawn.
    alternative: str | None = None
    relative_risk: float = 1.0
    cases: float  # the total, or its expectation under the null
    null_totals: tuple[int, ...] = ()  # at which every method has a null for this trial
    settings: dict[str, str | int | float] = Field(default_factory=dict)  # such as its centre
    swept: tuple[str, ...] = ()  # those of the settings that tell it from its alternative's others

    def __hash__(self) -> int:
        return hash(self.identity)

    @property
    def identity(self) -> tuple[object, ...]:
        """Two centres may give the same regions, and so the same `key`. This tells them apart.

        A file is known by its contents, which are in the key, and not by its name.
        """
        return (self.key, *(self.settings.get(name) for name in self.swept if name != "datasets"))

    @cached_property
    def stream(self) -> int:
        """The key of the scenario's random numbers."""
        clusters = sorted((cluster.regions, cluster.relative_risk) for cluster in self.clusters)
        drawn = [self.role, self.seed, self.model, self.sampling, self.amount, clusters]
        return int(digest([*drawn, self.datasets] if self.datasets else drawn), 16)

    @property
    def label(self) -> str:
        if self.alternative is not None:
            swept = {name: self.settings.get(name) for name in self.swept}
            what = phrase(self.alternative, swept) + f", relative risk {self.relative_risk:g}"
        else:
            what = "no cluster" if self.role == "trial" else self.role
        return f"{what}, {self.cases:.10g} cases"

    @cached_property
    def key(self) -> str:
        """Names the scenario's data sets in a store."""
        name = self.role if self.alternative is None else slug(self.alternative)
        return f"{name}-{digest([self.alternative, self.stream])[:12]}"

    def with_no_cluster(self, role: Role, total: int) -> "Scenario":
        """The null hypothesis at a fixed total, under this scenario's seed and model."""
        return Scenario(
            role=role, seed=self.seed, model=self.model, sampling="total", amount=total, cases=total
        )

    @property
    def true_size(self) -> int:
        return sum(len(cluster.regions) for cluster in self.clusters)

    def true_regions(self, map: Map) -> Bools:
        inside = np.zeros(len(map), bool)
        inside[[map.position(id) for cluster in self.clusters for id in cluster.regions]] = True
        return inside

    def risks(self, map: Map) -> Floats:
        risks = np.ones(len(map))
        for cluster in self.clusters:
            risks[[map.position(id) for id in cluster.regions]] = cluster.relative_risk
        return risks

    def rates(self, map: Map) -> Floats:
        """[region] the cases expected per unit of baseline, when the total is not fixed."""
        return self.cases / math.fsum(map.baseline) * self.risks(map)

    def means(self, map: Map) -> Floats:
        return self.rates(map) * map.baseline

    def source(self, map: Map, supplied: Ints | None) -> Callable[[range], Ints]:
        """Gives any run of replicates as [replicate, region]. `supplied` is the user's counts."""
        if supplied is not None:
            return lambda replicates: supplied[replicates.start : replicates.stop]
        return partial(samplers.draw, self.sampler(map), self.stream)

    def sampler(self, map: Map) -> samplers.Sampler:
        bernoulli, total = self.model == "bernoulli", int(self.amount)
        if self.sampling == "total" and bernoulli:
            return samplers.without_replacement(total, map.baseline, self.risks(map))
        if self.sampling == "total":
            return samplers.multinomial(total, map.baseline * self.risks(map))
        if bernoulli:
            return samplers.independent_binomial(map.baseline, self.rates(map))
        return samplers.independent_poisson(self.means(map))
