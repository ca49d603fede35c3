"""`Scenario`: one way of drawing data sets."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field

from scanlab.arrays import Array, Bools, Floats, Ints
from scanlab.generators.generator import Generator, Sampling, Terms, TrueCluster
from scanlab.generators.hot_spot import HotSpot
from scanlab.generators.options import Alternative
from scanlab.generators.registry import GENERATORS, USUAL
from scanlab.kernels.random.samplers import Sampler
from scanlab.maps.map import Map
from scanlab.methods.analysis import Role
from scanlab.schema import OWN_OPTION, Record, file_named
from scanlab.study.naming import digest, phrase, slug

FILE_KEYS = {key for key in Alternative.model_fields if file_named(Alternative, key, "any")}


class Scenario(Record):
    role: Role
    seed: int
    model: str
    sampling: Sampling
    amount: float  # the total, the expected total or the rate
    clusters: tuple[TrueCluster, ...] = ()
    datasets: str | None = None  # a digest of the user's counts, which are used and not drawn
    generator: str = USUAL
    definition: dict[str, Any] = Field(default_factory=dict)  # what else that generator needs

    helpers: str | None = None  # the key of the files that a user's generator imports
    revision: int = 0  # how often its alternative has been replaced in the store

    # Labels and links, which have no bearing on the data drawn from a plain hot spot.
    alternative: str | None = None
    relative_risk: float = 1.0
    cases: float  # the total, or its expectation under the null
    null_totals: tuple[int, ...] = ()  # at which every method has a null for this trial
    settings: dict[str, str | bool | int | float] = Field(default_factory=dict)  # as its centre
    swept: tuple[str, ...] = ()  # those of the settings that tell it from its alternative's others

    def __hash__(self) -> int:
        return hash(self.identity)

    @property
    def identity(self) -> tuple[object, ...]:
        """Two centres may give the same regions, and so the same `key`. This tells them apart.

        A file is known by its contents, which are in the key, and not by its name.
        """
        return (self.key, *(self.settings.get(k) for k in self.swept if k not in FILE_KEYS))

    @cached_property
    def stream(self) -> int:
        """The key of the scenario's random numbers."""
        clusters = sorted((cluster.regions, cluster.relative_risk) for cluster in self.clusters)
        drawn: list[Any] = [self.role, self.seed, self.model, self.sampling, self.amount, clusters]
        if self.datasets:
            drawn.append(self.datasets)
        if self.definition:
            drawn += [self.generator, self.definition, [] if clusters else [self.relative_risk]]
        return int(digest(drawn), 16)

    @cached_property
    def key(self) -> str:
        """Names the scenario's data sets in a store."""
        name = self.role if self.alternative is None else slug(self.alternative)
        parts = [self.alternative, self.stream]
        return f"{name}-{digest([*parts, self.revision] if self.revision else parts)[:12]}"

    @property
    def full_name(self) -> str:
        return "null" if self.alternative is None else f"alternatives.{self.alternative}"

    @property
    def code(self) -> str | None:
        """The pinned name of the user's code, if that makes the data sets."""
        return self.definition.get("generator")

    def at_revision(self, revision: int) -> "Scenario":
        if revision == self.revision:
            return self
        # `model_copy` would keep the cached key.
        fields = {name: getattr(self, name) for name in Scenario.model_fields}
        return Scenario(**fields | {"revision": revision})

    @property
    def label(self) -> str:
        if self.alternative is None:
            what: str = "no cluster" if self.role == "trial" else self.role
        else:
            swept = {key.removeprefix(OWN_OPTION): self.settings.get(key) for key in self.swept}
            what = f"{phrase(self.alternative, swept)}, {risk_phrase(self.risk_words)}"
        return f"{what}, {self.cases:.10g} cases"

    @property
    def risk_words(self) -> str:
        """Its `relative_risk`, or what should be said where that number would mislead."""
        if len(self.clusters) > 1:
            return ", ".join(f"{each.relative_risk:.10g}" for each in self.clusters)
        if self.alternative is not None and self.relative_risk == 1:
            if self.kind.is_given:
                return GIVEN
            if not self.has_truth:
                return NO_CLUSTER
        return f"{self.relative_risk:.10g}"

    @property
    def kind(self) -> type[Generator]:
        return GENERATORS[self.generator]

    @property
    def input(self) -> str | None:
        """The key of the array that the store keeps for its generator."""
        return self.datasets or self.definition.get("input")

    @property
    def inputs(self) -> list[str]:
        """The keys of all the arrays that the store keeps for its generator."""
        return [key for key in (self.input, self.helpers) if key]

    @property
    def variables(self) -> tuple[str, ...]:
        """What is kept of each data set itself."""
        kept = {
            "total": self.sampling != "total",
            "counts": self.kind.is_users_code,
            "truth": self.truth_varies,
        }
        return tuple(name for name, is_kept in kept.items() if is_kept)

    @property
    def _terms(self) -> Terms:
        bernoulli = self.model == "bernoulli"
        sizes = self.sampling, self.amount, self.cases
        truth = self.clusters, self.relative_risk, self.definition
        return Terms(self.stream, bernoulli, *sizes, *truth)

    def generator_on(self, map: Map, input: Array | None = None) -> Generator:
        return self.kind(self._terms, map, input)

    def generator_from(self, map: Map, read: Callable[[str], Array]) -> Generator:
        """Make its generator with the arrays that `read` gives for the keys of its `inputs`."""
        input, helpers = (read(key) if key else None for key in (self.input, self.helpers))
        return self.kind(self._terms, map, input, helpers)

    def source(self, map: Map, supplied: Ints | None) -> Callable[[range], Ints]:
        """Gives any run of replicates as [replicate, region]. `supplied` is the user's counts."""
        generator = self.generator_on(map, supplied)
        return lambda replicates: generator.draw(replicates).counts

    def sampler(self, map: Map) -> Sampler:
        """Of its clusters as plain hot spots."""
        return HotSpot(self._terms, map, None).sampler

    def with_no_cluster(self, role: Role, total: float | None = None) -> "Scenario":
        """The null hypothesis: at a fixed total, or else with as many cases as this one has.

        Only a scenario that has no cluster itself passes on its generator.
        """
        fields: dict[str, Any] = {"sampling": "total", "amount": total, "cases": total}
        fields = {key: getattr(self, key) for key in fields} if total is None else fields
        if self.alternative is None:
            passed_on = ("generator", "definition", "helpers", "revision")
            fields |= {key: getattr(self, key) for key in passed_on}
        return Scenario.model_validate(
            {"role": role, "seed": self.seed, "model": self.model} | fields
        )

    @property
    def truth_varies(self) -> bool:
        return self.alternative is not None and self.kind.truth_varies(self.definition)

    @property
    def has_truth(self) -> bool:
        return bool(self.clusters) or self.truth_varies

    @property
    def true_size(self) -> int:
        """0 where the truth varies."""
        return sum(len(cluster.regions) for cluster in self.clusters)

    def true_regions(self, map: Map) -> Bools:
        inside = np.zeros(len(map), bool)
        inside[map.positions([id for cluster in self.clusters for id in cluster.regions])] = True
        return inside

    def risks(self, map: Map) -> Floats:
        """[region] before any noise: in the first replicate, or else as its clusters state them."""
        if not self.input and (known := self.generator_on(map).risks(range(1))) is not None:
            return np.asarray(known[0])
        risks = np.ones(len(map))
        for cluster in self.clusters:
            risks[map.positions(cluster.regions)] = cluster.relative_risk
        return risks

    def rates(self, map: Map) -> Floats:
        """[region] the cases expected per unit of baseline, when the total is not fixed."""
        return self.cases / math.fsum(map.baseline) * self.risks(map)

    def means(self, map: Map) -> Floats:
        return self.rates(map) * map.baseline


GIVEN, NO_CLUSTER = "given", "no cluster"


def risk_phrase(words: str) -> str:
    if words in (GIVEN, NO_CLUSTER):
        return words
    return f"relative risk{'s' * (',' in words)} {words}"
