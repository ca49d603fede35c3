"""Data sets of the user's or of the public benchmark, in place of simulation.

Any clusters only describe them.
"""

from collections.abc import Iterable, Iterator
from typing import Annotated, Any

from pydantic import field_validator

from scanlab.arrays import Ints
from scanlab.errors import InputError
from scanlab.generators.dataset_files import read_datasets
from scanlab.generators.generator import (
    Design,
    Drawn,
    Generator,
    Ground,
    Input,
    Step,
    stated_designs,
)
from scanlab.generators.keys import RANDOM, ClusterKeys, InMemory, Source, names_files
from scanlab.maps.catalogue import benchmark
from scanlab.maps.map import Map
from scanlab.schema import NamesFile, Swept


def _own_file(text: str) -> str | None:
    return text if benchmark.named(text) is None else None


class DatasetsKeys(ClusterKeys):
    datasets: Annotated[Swept[Source] | None, NamesFile(_own_file)] = None
    """Your own counts, with a row for each replicate: a CSV, .npy or .rda file, or
    benchmark:NAME."""

    @field_validator("datasets", mode="before")
    @classmethod
    def _datasets_in_memory(cls, given: Any) -> Any:
        return given if names_files(given) else InMemory(given, getattr(given, "columns", None))

    def settings(self, map: Map) -> dict[str, Any]:
        return super().settings(map) | self.pick("datasets")


class Datasets(Generator):
    Keys = DatasetsKeys
    chosen_by = "datasets"
    is_drawn = follows_cases = False
    is_given = True

    @classmethod
    def check(cls, keys: DatasetsKeys) -> None:
        if len(keys.strengths) > 1:
            raise ValueError("relative_risk only labels datasets, so it cannot be a list.")
        if keys.centres in RANDOM:
            raise ValueError("a random centre cannot describe datasets.")
        keys.check_clusters()

    @classmethod
    def designs(cls, keys: DatasetsKeys, steps: Iterable[Step], ground: Ground) -> Iterator[Design]:
        read: dict[Any, dict[str, Any]] = {}
        sources: dict[str, Any] = {}
        truths: dict[Any, Ints] = {}
        for step in steps:
            if (source := step["datasets"]) not in read:
                given = source
                if (name := benchmark.named(source)) is not None:
                    values, truths[source] = benchmark.load(name, ground.map)
                    given = InMemory(values)
                counts = read_datasets(given, ground.map, bernoulli=ground.bernoulli)
                stored = Input.of("counts", ("replicate", "region"), counts)
                read[source] = {"input": stored, "totals": counts.sum(axis=1)}
                if (twin := sources.setdefault(stored.key, source)) != source:
                    raise InputError(f"datasets: {source} holds the same data sets as {twin}.")
            described = keys
            if source in truths and not (keys.place or keys.clusters):
                described = keys.model_copy(update={"regions": ground.map.ids_at(truths[source])})
            yield from stated_designs(described, step, ground.placer, **read[source])

    def draw(self, replicates: range) -> Drawn:
        assert self.input is not None
        return Drawn(self.input[replicates.start : replicates.stop])
