"""The protocol that every generator follows.

On the driver, `designs` turns an alternative's keys into plain data, which define its scenarios and
key their random streams. On a worker, an instance is made from one scenario's `Terms`, and draws.
"""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple

from scanlab.arrays import Array, Bools, Floats, Ints, Variable
from scanlab.generators.keys import AlternativeKeys, ClusterKeys
from scanlab.generators.placing import Placer
from scanlab.maps.map import Map
from scanlab.schema import Record

Sampling = Literal["total", "expected", "rate"]
Step = Mapping[str, Any]  # one value for each of an alternative's `settings`

VARIABLES = {
    "total": Variable((), "int32", -1, "cases in the data set"),
    "counts": Variable(("region",), "int32", -1, "cases, as a user's generator gave them"),
    "truth": Variable(("byte",), "uint8", 0, "true regions, as numpy.packbits"),
}


class TrueCluster(Record):
    regions: tuple[str, ...]  # sorted
    relative_risk: float


def true_clusters(
    regions: Iterable[tuple[str, ...]], risks: Iterable[float]
) -> tuple[TrueCluster, ...]:
    # Not validated, which would copy the regions for every risk.
    pairs = zip(regions, risks, strict=False)
    return tuple(TrueCluster.model_construct(regions=ids, relative_risk=r) for ids, r in pairs)


class Input(NamedTuple):
    """An array that the store keeps for a generator, so that no worker needs a user's file."""

    key: str  # "DIGEST/NAME"; or "DIGEST" alone, for counts
    dimensions: tuple[str, ...]
    values: Array

    @classmethod
    def of(cls, name: str, dimensions: tuple[str, ...], values: Array) -> "Input":
        digest = hashlib.sha256(values.astype(values.dtype.newbyteorder("<"), copy=False).data)
        return cls(digest.hexdigest()[:16] + f"/{name}" * (name != "counts"), dimensions, values)


class Ground(NamedTuple):
    """What the rest of a study settles for all its alternatives."""

    map: Map
    bernoulli: bool
    cases: tuple[float, ...]  # the totals, or their means under the null
    placer: Placer


@dataclass(frozen=True)
class Design:
    step: Step
    clusters: tuple[TrueCluster, ...] = ()  # the truth, unless it varies
    relative_risk: float = 1.0  # which labels the rows
    definition: dict[str, Any] = field(default_factory=dict)  # all else that the counts depend on
    input: Input | None = None
    cases: float | None = None  # if it is for only one of the ground's
    totals: Ints | None = None  # of its data sets, if those exist already
    helpers: Input | None = None  # the files that a user's function imports


def stated_designs(keys: ClusterKeys, step: Step, placer: Placer, **rest: Any) -> Iterator[Design]:
    """One for each of the risks of the clusters that the keys state."""
    regions, risks = placer.clusters(keys, step), keys.risks_by_cluster
    for turn, label in enumerate(keys.strengths):
        clusters = true_clusters(regions, (each[turn % len(each)] for each in risks))
        yield Design(step, clusters, label, **rest)


class Terms(NamedTuple):
    """All that one scenario's data sets depend on."""

    stream: int  # the key of its random numbers
    bernoulli: bool
    sampling: Sampling
    amount: float  # the total, the expected total or the rate
    cases: float  # the total, or its mean under the null
    clusters: tuple[TrueCluster, ...]
    relative_risk: float
    definition: Mapping[str, Any]


class Drawn(NamedTuple):
    counts: Ints  # [replicate, region]
    truth: Bools | None = None  # [replicate, region], where it varies


class Generator(ABC):
    """Making one must be cheap: put heavy work in cached properties or functions."""

    Keys: ClassVar[type[AlternativeKeys]]  # all that its table may have
    chosen_by: ClassVar[str]  # the key that asks for it
    is_drawn: ClassVar[bool] = True  # false if its data sets exist already
    follows_cases: ClassVar[bool] = True  # whether `[cases]` says how many there are
    is_given: ClassVar[bool] = False  # whether its risks are the user's affair, and not a number
    is_users_code: ClassVar[bool] = False  # which reading a store must not run

    def __init__(
        self, terms: Terms, map: Map, input: Array | None, helpers: Array | None = None
    ) -> None:
        self.terms, self.map, self.input, self.helpers = terms, map, input, helpers

    @classmethod
    @abstractmethod
    def check(cls, keys: Any) -> None:
        """Raises `ValueError` unless the keys go together."""

    @classmethod
    @abstractmethod
    def designs(cls, keys: Any, steps: Iterable[Step], ground: Ground) -> Iterator[Design]:
        """Raises `InputError` if the keys do not suit the map."""

    @classmethod
    def truth_varies(cls, definition: Mapping[str, Any]) -> bool:
        return False

    @classmethod
    def seconds(cls, definition: Mapping[str, Any], regions: int) -> float:
        """Roughly what a replicate costs. It sets the size of a chunk."""
        return 4e-9 * regions

    @classmethod
    def bytes(cls, definition: Mapping[str, Any], regions: int) -> int:
        """Roughly the memory that it takes besides its input and the counts."""
        return 0

    def mean_total(self) -> float | None:
        """None unless the total is fixed, or a sum of independent counts: the nulls then wait for
        the trials. Raises `InputError` if no data set can be drawn."""
        return None

    @abstractmethod
    def draw(self, replicates: range) -> Drawn:
        """Each depends on the terms and on its own index alone. Raises `GeneratorError`."""

    def risks(self, replicates: range) -> Floats | None:
        """[replicate or 1, region] before any noise; None if they are not known."""
        return None
