"""The keys of a `[methods.NAME]` table."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from scanlab.methods.registry import STATISTICS
from scanlab.schema import Count, Number, Table, Whole, one_of
from scanlab.windows.bounds import Bounds
from scanlab.windows.registry import WINDOWS


class MethodOptions(Table):
    """A cluster detection test."""

    window: str = "circular"
    max_share: Annotated[Number, Field(gt=0, le=1)] | None = None
    max_radius: Annotated[Number, Field(ge=0)] | None = None
    max_regions: Count | None = None
    statistic: str = "scan"
    direction: Literal["high", "low", "both"] = "high"
    min_cases: Whole = 0

    @field_validator("window")
    @classmethod
    def _known_window(cls, name: str) -> str:
        return one_of(name, WINDOWS)

    @field_validator("statistic")
    @classmethod
    def _known_statistic(cls, name: str) -> str:
        return one_of(name, STATISTICS)

    @property
    def bounds(self) -> Bounds:
        given = self.model_dump(include={"max_share", "max_radius", "max_regions"})
        unbounded = all(bound is None for bound in given.values())
        return Bounds(max_share=0.5) if unbounded else Bounds(**given)

    @property
    def definition(self) -> dict[str, Any]:
        """What identifies the method in a store.

        Keys at their defaults are left out, so that adding a key changes no method's identity.
        """
        bounds = {key: bound for key, bound in vars(self.bounds).items() if bound is not None}
        return self.model_dump(mode="json", exclude_defaults=True) | bounds
