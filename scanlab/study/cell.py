"""`Cell`: one method applied to one scenario, cut into chunks of replicates."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from scanlab.errors import MethodError, printable
from scanlab.methods.options import MethodOptions
from scanlab.methods.outcomes import VARIABLES, dimension_sizes
from scanlab.study.naming import digest, slug
from scanlab.study.scenario import Record, Scenario


class MethodRecord(Record):
    name: str
    definition: dict[str, Any]
    map: str  # a digest of the map
    model: str

    @property
    def options(self) -> MethodOptions:
        return MethodOptions(**self.definition)

    @property
    def key(self) -> str:
        """Names the method in a store."""
        return (
            f"{slug(self.name)}-{digest([self.name, self.definition, self.map, self.model])[:12]}"
        )


class Cell(Record):
    scenario: Scenario
    method: MethodRecord
    calibrated_at: int | None = None  # the total of the calibration that the method is fitted to
    variables: tuple[str, ...]
    ranks: int
    regions: int
    chunk_size: int
    replicates: int  # the most that any run has asked for
    wanted: int  # what the latest run asked for; 0 if its study lacks this cell

    @property
    def key(self) -> str:
        fitted = "" if self.calibrated_at is None else f"-at-{self.calibrated_at}"
        return f"{self.scenario.key}/{self.method.key}{fitted}"

    @property
    def calibration_key(self) -> str | None:
        """The cell that must be finished before this one can start."""
        if self.calibrated_at is None:
            return None
        scenario = self.scenario.with_no_cluster("calibration", self.calibrated_at)
        return self.model_copy(update={"scenario": scenario, "calibrated_at": None}).key

    @property
    def null_keys(self) -> list[str]:
        """The cells that give this one its critical values."""
        nulls = (self.scenario.with_no_cluster("null", n) for n in self.scenario.null_totals)
        return [self.model_copy(update={"scenario": null}).key for null in nulls]

    @property
    def label(self) -> str:
        return f"{self.scenario.label}, method {printable(self.method.name)}"

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except MethodError as error:
            raise MethodError(f"{self.label}: {error}") from None

    def chunks(self, replicates: int) -> range:
        return range(-(-replicates // self.chunk_size))

    def wanted_in(self, chunk: int) -> int:
        return max(0, min(self.chunk_size, self.wanted - chunk * self.chunk_size))

    def shape(self, variable: str) -> tuple[int, ...]:
        """Of one replicate's value."""
        sizes = dimension_sizes(self.regions, self.ranks)
        return tuple(sizes[dimension] for dimension in VARIABLES[variable].dimensions)

    @property
    def bytes_per_replicate(self) -> int:
        return sum(
            np.empty(self.shape(name), VARIABLES[name].dtype).nbytes for name in self.variables
        )
