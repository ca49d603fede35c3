"""A `[methods.NAME]` table. Its keys, and what they apply to, follow from the methods' own."""

from typing import TYPE_CHECKING, Any, Self

from pydantic import field_validator, model_validator

from scanlab.arrays import Array
from scanlab.errors import listing
from scanlab.maps.map import Map
from scanlab.methods.plugin.plugin import Plugin, PluginKeys
from scanlab.methods.protocol.keys import WindowKeys
from scanlab.methods.protocol.method import Method
from scanlab.methods.protocol.setting import STREAMED, Setting
from scanlab.methods.registry import ADAPTIVE_WINDOWS, STATISTICS
from scanlab.methods.statistics.scan import Scan
from scanlab.methods.statistics.streamed import StreamedScan
from scanlab.schema import given_keys, one_of, owners, united
from scanlab.usercode.sources import pinned
from scanlab.windows.registry import WINDOWS

_KEYS = {name: method.Keys for name, method in STATISTICS.items()}
_WINDOW_KEYS = {name: method.Keys for name, method in ADAPTIVE_WINDOWS.items()}

if TYPE_CHECKING:

    class _EveryKey(WindowKeys, PluginKeys): ...
else:
    _EveryKey = united("EveryKey", [*_KEYS.values(), *_WINDOW_KEYS.values(), PluginKeys])


class MethodOptions(_EveryKey):
    """A cluster detection test."""

    statistic: str = "scan"
    """The test statistic. `scanlab list` shows them all."""

    @field_validator("statistic")
    @classmethod
    def _known_statistic(cls, name: str) -> str:
        return one_of(name, STATISTICS)

    @field_validator("window")
    @classmethod
    def _known_window(cls, name: str) -> str:
        return one_of(name, [*WINDOWS, *ADAPTIVE_WINDOWS])

    @model_validator(mode="after")
    def _keys_suit_the_method(self) -> Self:
        method = method_class(self)
        if self.window in ADAPTIVE_WINDOWS and self.statistic != "scan":
            raise ValueError(f"window = {self.window!r} applies only to statistic 'scan'.")
        for key in sorted(set(given_keys(self)) - method.Keys.model_fields.keys()):
            if self.plugin:
                raise ValueError(
                    f"{key} does not apply to a plugin. Give its own keys under options."
                )
            if key != "statistic":
                raise ValueError(self._misplaced(key))
        if self.null == "none" and not method.may_decide:
            raise ValueError("null = 'none' applies only to a plugin, which can decide for itself.")
        for key in method.required:
            if getattr(self, key) is None:
                raise ValueError(f"statistic {self.statistic!r} needs {key}.")
        method.check(self)
        return self

    def _misplaced(self, key: str) -> str:
        statistics = owners(key, _KEYS)
        if self.window in ADAPTIVE_WINDOWS and "scan" in statistics:
            return f"{key} does not apply to window = {self.window!r}."
        if key in WindowKeys.model_fields:
            return f"{key} does not apply to statistic {self.statistic!r}."
        kinds = {"statistic": statistics, "window": owners(key, _WINDOW_KEYS)}
        suited = " or ".join(f"{kind} {listing(names)}" for kind, names in kinds.items() if names)
        return f"{key} applies only to {suited or 'a plugin'}."

    @property
    def has_window(self) -> bool:
        return self.zones is None and issubclass(method_class(self).Keys, WindowKeys)

    @property
    def definition(self) -> dict[str, Any]:
        return super().definition | ({"plugin": pinned(self.plugin)} if self.plugin else {})


def method_class(options: MethodOptions) -> type[Method]:
    if options.plugin:
        return Plugin
    return ADAPTIVE_WINDOWS.get(options.window) or STATISTICS[options.statistic].variant(options)


def prepare(map: Map, options: MethodOptions) -> dict[str, Array]:
    kind = method_class(options)
    return (kind is Scan and StreamedScan.prepare(map, options)) or kind.prepare(map, options)


def method_for(setting: Setting) -> Method:
    """What was prepared decides, so a store goes on as it began."""
    options: Any = setting.options
    return (StreamedScan if STREAMED in setting.prepared else method_class(options))(setting)
