"""`MethodRecord`: one method of a study, or one step of a method's sweep."""

from functools import cached_property
from typing import Any

from pydantic import Field

from scanlab.methods.options import MethodOptions
from scanlab.schema import OWN_OPTION, Record
from scanlab.study.naming import digest, phrase, slug


class MethodRecord(Record):
    name: str
    definition: dict[str, Any]
    map: str  # a digest of the map
    model: str
    swept: dict[str, Any] = Field(default_factory=dict)  # labels, with no bearing on the key
    revision: int = 0  # how often the method has been replaced in its store

    @cached_property
    def options(self) -> MethodOptions:
        return MethodOptions(**self.definition)

    @cached_property
    def key(self) -> str:
        """Names the method in a store."""
        parts = [self.name, self.definition, self.map, self.model]
        return (
            f"{slug(self.name)}-{digest([*parts, self.revision] if self.revision else parts)[:12]}"
        )

    @property
    def full_name(self) -> str:
        return f"methods.{self.name}"

    @property
    def code(self) -> str | None:
        """The pinned name of the user's code, if the method is a plugin."""
        return self.definition.get("plugin")

    def at_revision(self, revision: int) -> "MethodRecord":
        # `model_copy` would keep the cached key.
        return MethodRecord(**self.model_dump() | {"revision": revision})

    @property
    def label(self) -> str:
        swept = {key.removeprefix(OWN_OPTION): value for key, value in self.swept.items()}
        return phrase(self.name, swept)
