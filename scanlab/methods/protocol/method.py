"""The protocol that every method follows."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from scanlab.arrays import Array, Bools, Floats, Ints, Variable
from scanlab.maps.map import Map
from scanlab.methods.protocol.keys import MethodKeys, WindowKeys
from scanlab.methods.protocol.outcomes import Outcomes
from scanlab.methods.protocol.setting import Setting

UNBOUNDED = "unbounded_"  # prefixes the arrays of the zones listed without their share bound
GINI_NEEDS = "secondary = 'gini' applies only to statistic 'scan', with circles or ellipses."


class Sample(NamedTuple):
    """Consecutive replicates of one scenario; of any, for a method that `pools_scenarios`."""

    counts: Ints  # [replicate, region]
    seed: int = 0  # the study's
    stream: int = 0  # the scenario's random key
    first: int = 0  # the index of the first replicate
    cases: float = math.nan  # the scenario's total, or its mean under the null


class Cluster(NamedTuple):
    """A cluster found in one data set."""

    statistic: float
    members: Bools  # [region]
    centre: int | None
    # For a method with a posterior; otherwise they follow from `members`.
    membership: Floats | None = None  # [region] the probability of being in the cluster
    risk: Floats | None = None  # [region] the fitted rate, relative to the map's


class Method(ABC):
    """Turns counts into a statistic and detected regions.

    `prepare` runs once, on the driver, and its arrays are stored. Each worker makes its own
    instance from the store. Making one must be cheap: put heavy work in cached properties.
    """

    Keys: ClassVar[type[MethodKeys]] = WindowKeys  # all that its table may have
    required: ClassVar[tuple[str, ...]] = ()  # those of its keys that have no default
    own_variables: ClassVar[Mapping[str, Variable]] = {}  # outcomes that `COMMON` lacks
    locates: ClassVar[bool] = True  # false for a global test
    is_linear = True  # whether its critical values are nearly straight between totals a third apart
    may_decide = False  # whether it can do without a null
    ranks_itself = False  # if so, `ranked` gives its later clusters, and `clusters` may overlap
    no_cluster = -np.inf  # the statistic of a data set in which nothing is found
    relative_memory = 1  # that an instance holds for each zone, against the scan's
    pools_scenarios = False  # if so it has zones, never fails, and looks at a sample's counts alone
    fewest_at_once = 1  # data sets, where they share a great cost
    calibration_variables: tuple[str, ...] = ()  # the outcomes that `calibrate` returns

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.options: Any = setting.options  # an instance of `Keys`
        self.notes: set[str] = set()  # what the user should be told of its work so far

    @classmethod
    def variant(cls, options: Any) -> type["Method"]:
        """The class that does the work, where that depends on its keys."""
        return cls

    @classmethod
    def check(cls, options: Any) -> None:
        """Raises `ValueError` unless the options suit it."""
        if issubclass(cls.Keys, WindowKeys):
            options.check()
        if options.secondary == "gini" and "gini_shares" not in cls.Keys.model_fields:
            raise ValueError(GINI_NEEDS)

    @classmethod
    def locates_with(cls, options: Any) -> bool | None:
        """None if only its outcomes can tell."""
        return cls.locates

    @classmethod
    def dimension_of(cls, name: str) -> str:
        """Of one of the arrays that `prepare` returns."""
        return f"{UNBOUNDED}step" if name.startswith(UNBOUNDED) else "step"

    @classmethod
    def prepare(cls, map: Map, options: Any) -> dict[str, Array]:
        """What depends on the map alone. Raises `InputError` if the options do not suit it."""
        arrays: dict[str, Array] = options.list_zones(map).to_arrays()
        if options.secondary == "remove" and options.bounds.max_share is not None:
            # A removal moves the bound, and brings larger zones within it.
            unbounded = options.list_zones(map, max_share=1.0)
            arrays |= {UNBOUNDED + name: array for name, array in unbounded.to_arrays().items()}
        return arrays

    @property
    @abstractmethod
    def variables(self) -> tuple[str, ...]:
        """The outcomes that `most_likely` returns."""

    @property
    @abstractmethod
    def seconds(self) -> float:
        """Roughly what a replicate costs. It sets the size of a chunk."""

    def seconds_from_a_part(self, counts: Ints) -> float | None:
        """Time a part of the search of one data set, and scale that up; None if it has no parts."""
        return None

    @property
    def bytes(self) -> int:
        """Roughly the most memory that an instance takes."""
        prepared = self.setting.prepared
        zones = sum(len(prepared.get(name, ())) for name in ("parent", f"{UNBOUNDED}parent"))
        return 2 * sum(each.nbytes for each in prepared.values()) + zones * self.bytes_a_zone

    @property
    def bytes_a_zone(self) -> int:
        """The memory that a search takes for each listed zone, as measured on grids."""
        return 80

    @property
    def block(self) -> int:
        """Its samples are whole blocks of so many replicates, counted from the first, so that one
        that treats a block as a whole gives results that do not depend on the chunks."""
        return 1

    @property
    def calibration_replicates(self) -> int:
        return 0

    @abstractmethod
    def most_likely(self, sample: Sample) -> Outcomes:
        """Each data set's statistic and most likely cluster."""

    @abstractmethod
    def clusters(self, counts: Array, barred: Bools) -> Iterator[Cluster]:
        """One data set's clusters, best first. Its counts may be fractional.

        No cluster holds a region that is in `barred` when it is asked for: the caller adds
        to that array between clusters.
        """

    @property
    def known_total(self) -> float | None:
        """The cases that it expects on the map, unless it takes a data set's own total for that."""
        return None

    def expecting(self, cases: float) -> Self:
        """The instance whose `clusters` serve a sample with these `cases`."""
        return self

    def ranked(self, sample: Sample, ranks: int) -> Outcomes:
        """Each data set's first so many clusters, as `statistic` and `members`."""
        raise NotImplementedError

    def statistics_above(self, sample: Sample, level: float) -> Floats:
        """Each data set's statistic if that is at least `level`, and otherwise any lesser value."""
        return self.most_likely(sample)["statistic"][:, 0]

    def multiplicity(self) -> Floats | None:
        """[region] how many of its zones hold the region, if it has a list of them."""
        zones = self.setting.zones
        return zones.coverage(zones.is_zone)

    def steps_of(self, wider: "Method") -> Ints | None:
        """[the wider method's step, and -1] this one's step for the same zone, or -1.

        None unless both maximise the same score, and the other has all this one's zones.
        """
        return None

    def calibrate(self, sample: Sample) -> Outcomes:
        """What to keep of a separate set of null replicates, which `setting.calibration` holds
        before any other replicate is analysed."""
        return {}
