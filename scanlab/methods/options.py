"""A `[methods.NAME]` table. Its keys, and what they apply to, follow from the methods' own."""

from typing import TYPE_CHECKING, Any, Self

from pydantic import field_validator, model_validator

from scanlab.errors import listing
from scanlab.methods.plugin.plugin import Plugin, PluginKeys
from scanlab.methods.protocol.keys import WindowKeys
from scanlab.methods.protocol.method import Method
from scanlab.methods.registry import STATISTICS
from scanlab.schema import given_keys, one_of, owners, united
from scanlab.usercode.sources import pinned

_KEYS = {name: method.Keys for name, method in STATISTICS.items()}

if TYPE_CHECKING:

    class _EveryKey(WindowKeys, PluginKeys): ...
else:
    _EveryKey = united("EveryKey", [*_KEYS.values(), PluginKeys])


class MethodOptions(_EveryKey):
    """A cluster detection test."""

    statistic: str = "scan"

    @field_validator("statistic")
    @classmethod
    def _known_statistic(cls, name: str) -> str:
        return one_of(name, STATISTICS)

    @model_validator(mode="after")
    def _keys_suit_the_method(self) -> Self:
        method = method_class(self)
        for key in sorted(set(given_keys(self)) - method.Keys.model_fields.keys()):
            if self.plugin:
                raise ValueError(
                    f"{key} does not apply to a plugin. Give its own keys under options."
                )
            if key != "statistic":
                statistics = owners(key, _KEYS)
                suited = f"statistic {listing(statistics)}" if statistics else "a plugin"
                raise ValueError(f"{key} applies only to {suited}.")
        if self.null == "none" and not method.may_decide:
            raise ValueError("null = 'none' applies only to a plugin, which can decide for itself.")
        method.check(self)
        return self

    @property
    def has_window(self) -> bool:
        return self.zones is None and issubclass(method_class(self).Keys, WindowKeys)

    @property
    def definition(self) -> dict[str, Any]:
        return super().definition | ({"plugin": pinned(self.plugin)} if self.plugin else {})


def method_class(options: MethodOptions) -> type[Method]:
    return Plugin if options.plugin else STATISTICS[options.statistic]
