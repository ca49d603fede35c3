"""`Study`: a whole study file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, field_validator
from pydantic.json_schema import SkipJsonSchema

from scanlab.bundled import locate
from scanlab.errors import InputError, about
from scanlab.generators.options import Alternative
from scanlab.maps.catalogue.registry import CATALOGUE
from scanlab.maps.map import Map
from scanlab.methods.options import MethodOptions
from scanlab.schema import (
    Count,
    Number,
    Several,
    Table,
    Whole,
    explain,
    file_named,
    located,
    override,
    read_toml,
)
from scanlab.study.map_source import SATSCAN_KEYS, MapSource
from scanlab.study.method_sweep import MethodTable
from scanlab.study.satscan.lines import is_parameter_file
from scanlab.study.tables import Cases, Null, Replicates


class Study(Table):
    """A simulation study. Its keywords are the keys of a study file; `map` may be a `Map`.

    >>> study = Study(map={"name": "grid"}, cases={"total": 600}, methods={"circular": {}})
    >>> study.alpha
    (0.05,)
    """

    name: Annotated[str, Field(min_length=1)] = "study"
    """Names the store, results/NAME.zarr. By default the study file's own name."""
    seed: Whole = 0
    """With a scenario's definition and a replicate's index, this fixes its counts."""
    replicates: Replicates = 1000
    """The number of data sets simulated for each scenario."""
    alpha: Several[Annotated[Number, Field(gt=0, lt=1)]] = (0.05,)
    """A significance level, or a list. Others can be asked of a finished store."""
    chunk_size: Annotated[Count, Field(le=1 << 22)] | None = None
    """The data sets in one task; by default about 2 s of work. It never changes a result."""
    map: MapSource | SkipJsonSchema[Map]
    """The regions: a catalogue map, or a file."""
    cases: Cases | None = None
    """How many cases a data set has, and under which model. `scanlab detect` needs none."""
    null: Null = Null()
    """The replicates that give the critical values, and how data with no cluster are made."""
    alternatives: dict[str, Alternative] = Field(default_factory=dict)
    """The ways of making data sets with a cluster, each under a name of your choice."""
    methods: dict[str, MethodTable]
    """The tests to apply to every data set, each under a name of your choice."""

    _file: str | None = None

    def __init__(self, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise InputError(explain(error)) from None

    @field_validator("map", mode="wrap")
    @classmethod
    def _map_or_source(cls, given: Any, _: ValidatorFunctionWrapHandler) -> MapSource | Map:
        return given if isinstance(given, Map) else MapSource.model_validate(given)

    @field_validator("methods")
    @classmethod
    def _some_method(cls, methods: dict[str, MethodTable]) -> dict[str, MethodTable]:
        if not methods:
            raise ValueError("give at least one, such as [methods.circular].")
        return methods

    @classmethod
    def from_file(cls, path: str | Path, *, overrides: Mapping[str, Any] | None = None) -> Self:
        """Read a study file, a bundled study by name, or a SaTScan parameter file of any name.

        `overrides` replaces values by dotted key, such as `{"null.replicates": 999}`.

        >>> scanlab.Study.from_file("quickstart", overrides={"replicates": 50}).replicates
        50
        """
        file = locate("studies", path)
        if is_parameter_file(file):
            from scanlab.study.satscan.translation import study_keys

            keys = study_keys(file)
        else:
            keys = {"name": file.stem} | read_toml(file)
        return cls.from_keys(keys, overrides, str(path), file.parent)

    @classmethod
    def from_keys(
        cls, keys: dict[str, Any], overrides: Mapping[str, Any] | None, origin: str, folder: Path
    ) -> Self:
        """Make a study from the keys of a study file.

        Args:
            overrides: Values that replace others, by dotted key.
            origin: What messages call the study.
            folder: Where its relative paths start.

        >>> keys = {"map": {"name": "grid"}, "methods": {"circular": {}}}
        >>> scanlab.Study.from_keys(keys, {"seed": 4}, "my study", Path()).seed
        4
        """
        with about(origin):
            for key, value in (overrides or {}).items():
                override(keys, key, value)
            _resolve_paths(keys, folder)
            study = cls(**keys)
        study._file = origin
        return study

    @classmethod
    def from_file_or_map(cls, source: str, *, overrides: Mapping[str, Any] | None = None) -> Self:
        """Read a study or parameter file; or a map, by name or file, to scan with circles.

        >>> list(scanlab.Study.from_file_or_map("grid").methods)
        ['circular']
        """
        if source in CATALOGUE and not Path(source).is_file():
            map = {"name": source}
        elif is_parameter_file(Path(os.path.expanduser(source))):
            return cls.from_file(source, overrides=overrides)
        elif Path(source).suffix.lower() not in ("", ".toml") or (
            not Path(source).suffix
            and any(f"map.{key}" in (overrides or ()) for key in SATSCAN_KEYS)
        ):
            map = {"file": source}
        else:
            return cls.from_file(source, overrides=overrides)
        keys = {"name": Path(source).stem, "map": map, "methods": {"circular": {}}}
        return cls.from_keys(keys, overrides, source, Path())

    @property
    def origin(self) -> str:
        """What messages call the study: its file, or else its name.

        >>> study.origin
        'example'
        """
        return self._file or self.name

    @property
    def model(self) -> str:
        """The probability model that the study states, "poisson" or "bernoulli".

        >>> study.model
        'poisson'
        """
        return "poisson" if self.cases is None else self.cases.model

    def load_map(self) -> Map:
        """Read the study's map. Raises `InputError` if its files are wrong or ambiguous.

        >>> study.load_map()
        <Map 'grid': 25 regions>
        """
        if isinstance(self.map, Map):
            return self.map
        return self.map.load(bernoulli=self.model == "bernoulli")

    def to_dict(self) -> dict[str, Any]:
        """Return the study as plain data, with its defaults filled in.

        >>> study.to_dict()["null"]
        {'replicates': 199}
        """
        keys = self.model_dump(mode="json", exclude_none=True, exclude={"map"})
        if isinstance(self.map, Map):
            return keys | {"map": {"object": self.map.name}}
        return keys | {"map": self.map.model_dump(mode="json", exclude_none=True)}


def _resolve_paths(keys: dict[str, Any], folder: Path) -> None:
    def tables(name: str) -> list[Any]:
        return list(keys[name].values()) if isinstance(keys.get(name), dict) else []

    def resolved(kind: type[Table], key: str, value: Any) -> Any:
        if isinstance(value, list) and key != "zones":
            return [resolved(kind, key, each) for each in value]
        path = file_named(kind, key, value)
        return str(located(folder, path)) + value.removeprefix(path) if path else value

    for kind, given in (
        (MapSource, [keys.get("map")]),
        (Null, [keys.get("null")]),
        (Alternative, tables("alternatives")),
        (MethodOptions, tables("methods")),
    ):
        for table in given:
            if isinstance(table, dict):
                table.update({key: resolved(kind, key, value) for key, value in table.items()})
