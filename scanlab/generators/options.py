"""An `[alternatives.NAME]` table. Its keys, and what they apply to, follow from the generators'."""

from typing import TYPE_CHECKING, Self, cast

from pydantic import model_validator

from scanlab.generators.hot_spot import HotSpotKeys
from scanlab.generators.keys import Cluster
from scanlab.generators.noise import Noise
from scanlab.generators.registry import GENERATORS, USUAL
from scanlab.schema import Plain, Table, given_keys, is_list, owners, united
from scanlab.usercode.sources import Code

_KEYS = {name: generator.Keys for name, generator in GENERATORS.items()}

if TYPE_CHECKING:
    _EveryKey = HotSpotKeys
else:
    _EveryKey = united("EveryKey", _KEYS.values())


class Alternative(_EveryKey):
    """How data sets are made. Lists are crossed."""

    @property
    def kind(self) -> str:
        """The name of its generator."""
        asked = [name for name, each in GENERATORS.items() if self.pick(each.chosen_by)]
        return asked[-1] if asked else USUAL

    @model_validator(mode="after")
    def _keys_suit_the_generator(self) -> Self:
        generator = GENERATORS[self.kind]
        for key in sorted(set(given_keys(self)) - generator.Keys.model_fields.keys()):
            if self.kind != USUAL:
                raise ValueError(f"{key} does not go with {generator.chosen_by}.")
            needed = " or ".join(GENERATORS[name].chosen_by for name in owners(key, _KEYS))
            raise ValueError(f"{key} applies only with {needed}.")
        generator.check(self)
        return self

    @property
    def true_clusters(self) -> tuple[Cluster, ...]:
        """As they are stated. Others are known only on a map: see `Results.scenarios`."""
        is_swept = self.centres or self.local_power or is_list(self.size) or is_list(self.radius)
        if self.clusters or is_swept or self.place <= {"centre"}:
            return self.clusters or ()
        return (Cluster(**{"relative_risk": 1} | self.pick(*Cluster.model_fields)),)


class NullKeys(Table):
    """How data sets with no cluster are made."""

    noise: Noise | None = None
    """Overdispersion in the nulls and in the trials with no cluster."""
    generator: Code = None
    """Your own function that makes data sets with no cluster, as file.py:function."""
    options: dict[str, Plain] | None = None
    """The keywords of that function."""

    @model_validator(mode="after")
    def _one_null(self) -> Self:
        if self.noise and self.generator:
            raise ValueError("give noise or generator, not both.")
        if self.options is not None and not self.generator:
            raise ValueError("options applies only with generator.")
        if self.noise and any(is_list(value) for _, value in self.noise):
            raise ValueError("noise cannot be swept here: a study has one null.")
        if self.generator:
            GENERATORS[self.alternative.kind].check(self.alternative)
        return self

    @property
    def alternative(self) -> Alternative:
        keys = {key: getattr(self, key) for key in NullKeys.model_fields}
        return cast(Alternative, Alternative.model_construct(**keys))
