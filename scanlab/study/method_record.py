"""`MethodRecord`: one method of a study, or one step of a method's sweep."""

from functools import cached_property
from typing import Any

from pydantic import Field

from scanlab.methods.options import MethodOptions
from scanlab.study.method_sweep import PLUGIN_OPTION
from scanlab.study.naming import digest, phrase, slug
from scanlab.study.scenario import Record


class MethodRecord(Record):
    name: str
    definition: dict[str, Any]
    map: str  # a digest of the map
    model: str
    swept: dict[str, Any] = Field(default_factory=dict)  # labels, with no bearing on the key

    @cached_property
    def options(self) -> MethodOptions:
        return MethodOptions(**self.definition)

    @cached_property
    def key(self) -> str:
        """Names the method in a store."""
        return (
            f"{slug(self.name)}-{digest([self.name, self.definition, self.map, self.model])[:12]}"
        )

    @property
    def label(self) -> str:
        swept = {key.removeprefix(PLUGIN_OPTION): value for key, value in self.swept.items()}
        return phrase(self.name, swept)
