"""`Series`: one method's outcomes for a batch of scenarios, as arrays cut into chunks."""

import math
from typing import Literal, NamedTuple

import numpy as np

from scanlab.methods.analysis import Role
from scanlab.methods.protocol.outcomes import dimension_sizes
from scanlab.schema import Record
from scanlab.store.layout import Layout
from scanlab.study.variables import VARIABLES

_SECONDS_A_CHUNK = 2.0  # short enough to lose, long enough to keep files and tasks few
_BYTES_A_CHUNK = 8_000_000
_MOST_BYTES_A_CHUNK = 64_000_000  # whatever `chunk_size` says, since a worker holds it whole
_FEWEST_REPLICATES = 1024  # over which the making of a scenario's sampler is spread


class Spot(NamedTuple):
    """Where a chunk is, along the scenarios and along the replicates."""

    band: int
    step: int


class Series(Record):
    format: Literal[2] = 2
    batch: str
    method: str  # its key
    calibrated_at: int | None = None  # the total of the calibration that the method is fitted to
    role: Role
    variables: tuple[str, ...]
    ranks: int
    regions: int
    scenarios: int  # in the batch
    replicates: int  # the most that any run has asked of any of them
    chunk: tuple[int, int]  # scenarios and replicates

    @property
    def key(self) -> str:
        return f"{self.batch}/{folder_name(self.method, self.calibrated_at)}"

    @property
    def group(self) -> str:
        return f"outcomes/{self.key}"

    @property
    def findings(self) -> list[str]:
        """The variables that decisions need: none of those that have a value for each region."""
        return [name for name in self.variables if "region" not in VARIABLES[name].dimensions]

    @property
    def steps(self) -> int:
        return -(-self.replicates // self.chunk[1])

    def rows(self, band: int) -> slice:
        return slice(band * self.chunk[0], min((band + 1) * self.chunk[0], self.scenarios))

    def shape(self, variable: str) -> tuple[int, ...]:
        """Of one replicate's value."""
        return _shape(variable, self.regions, self.ranks)

    @property
    def bytes_per_replicate(self) -> int:
        return bytes_per_replicate(self.variables, self.regions, self.ranks)

    def layout(self, name: str) -> Layout:
        """Of a variable, or of the completion records."""
        if name == "completion":
            records = (self.scenarios, self.steps, 2)
            return Layout(("scenario", "chunk", "field"), records, "uint32", (self.chunk[0], 1))
        variable = VARIABLES[name]
        dimensions = ("scenario", "replicate", *variable.dimensions)
        shape = (self.scenarios, self.replicates, *self.shape(name))
        return Layout(dimensions, shape, variable.dtype, self.chunk, variable.missing)

    def index(self, spot: Spot) -> tuple[int, ...]:
        """The chunk's, in each array."""
        return tuple(spot)

    def spot(self, index: tuple[int, ...]) -> Spot:
        return Spot(*index[:2])

    def stamp(self, row: int, step: int) -> str:
        """Checksums start from this, which catches files that are whole but in the wrong place."""
        return f"{self.key}/{row}/{step}"


def folder_name(method: str, calibrated_at: int | None) -> str:
    return method if calibrated_at is None else f"{method}-at-{calibrated_at}"


def _shape(variable: str, regions: int, ranks: int) -> tuple[int, ...]:
    sizes = dimension_sizes(regions, ranks)
    return tuple(sizes[dimension] for dimension in VARIABLES[variable].dimensions)


def bytes_per_replicate(variables: tuple[str, ...], regions: int, ranks: int) -> int:
    return sum(
        math.prod(_shape(name, regions, ranks)) * np.dtype(VARIABLES[name].dtype).itemsize
        for name in variables
    )


def chunk_shape(
    scenarios: int, replicates: int, seconds: float, bytes: int, given: int | None, fewest: int = 1
) -> tuple[int, int]:
    """Some seconds of work, whether that is many scenarios or part of one.

    Where the batch is narrow there is room for more replicates, which a later run may ask for.
    A method may need the `fewest` data sets at once to be quick.

    >>> [chunk_shape(n, 1000, 5e-6, 12, None) for n in (1, 4, 735)]
    [(1, 262144), (4, 65536), (245, 1024)]
    """
    fitting = min(max(_SECONDS_A_CHUNK / seconds, fewest), _BYTES_A_CHUNK / bytes)
    room = 2 ** int(math.log2(max(fitting, 1)))
    if given:
        room = min(given, max(_MOST_BYTES_A_CHUNK // bytes, 1))
    spare = 1 if given or fewest > 1 else _FEWEST_REPLICATES
    length = min(room, max(replicates, room // scenarios, spare))
    bands = -(-scenarios // (room // length))
    return -(-scenarios // bands), length
