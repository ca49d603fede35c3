"""The protocol that every method follows."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from scanlab.arrays import Array, Ints
from scanlab.maps.map import Map
from scanlab.methods.options import MethodOptions
from scanlab.methods.outcomes import Outcomes
from scanlab.methods.setting import Setting
from scanlab.windows.registry import list_zones


class Sample(NamedTuple):
    """Consecutive replicates of one scenario."""

    counts: Ints  # [replicate, region]
    stream: int = 0  # the scenario's random key
    first: int = 0  # the index of the first replicate


class Method(ABC):
    """Turns counts into a statistic and detected regions.

    `prepare` runs once, on the driver, and its arrays are stored. Each worker makes its own
    instance from the store. Making one must be cheap: put heavy work in cached properties.
    """

    def __init__(self, setting: Setting) -> None:
        self.setting = setting

    @classmethod
    def prepare(cls, map: Map, options: MethodOptions) -> dict[str, Array]:
        """What depends on the map alone. Raises `InputError` if the options do not suit it."""
        return list_zones(options.window, map, options.bounds).to_arrays()

    @property
    @abstractmethod
    def variables(self) -> tuple[str, ...]:
        """The outcomes that `most_likely` returns."""

    @property
    @abstractmethod
    def seconds(self) -> float:
        """Roughly what a replicate costs. It sets the size of a chunk."""

    @abstractmethod
    def most_likely(self, sample: Sample) -> Outcomes:
        """Each data set's statistic and most likely cluster."""
