"""What all of scanlab's TOML files share: strict tables, and errors that name the key."""

import ast
import inspect
import json
import os
import re
import textwrap
import tomllib
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    JsonValue,
    Tag,
    ValidationError,
    create_model,
    model_validator,
)

from scanlab.errors import InputError, printable, suggest
from scanlab.readers.text import UNDECODED, narrowed, read_text

T = TypeVar("T")

OWN_OPTION = "options."  # before a swept key that is a keyword of a user's function


class Table(BaseModel):
    """A TOML table that refuses keys it does not know. A docstring after a key describes it."""

    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, arbitrary_types_allowed=True, extra="forbid"
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}. {suggest(str(key), cls.model_fields)}")
        return given

    @classmethod
    def __get_pydantic_json_schema__(cls, core: Any, handler: Any) -> Any:
        # pydantic can read these docstrings itself, but on import, which slows every command.
        schema = handler(core)
        keys = handler.resolve_ref_schema(schema)["properties"]
        for table in reversed(cls.__mro__[: cls.__mro__.index(Table)]):
            for key, description in _descriptions(table).items():
                keys[key]["description"] = description
        return schema


def _descriptions(table: type) -> dict[str, str]:
    """Read the docstrings that follow the keys in a class's source."""
    found = {}
    with suppress(OSError):  # A class that `united` made has no source.
        definition = ast.parse(textwrap.dedent(inspect.getsource(table))).body[0]
        assert isinstance(definition, ast.ClassDef)
        for pair in pairwise(definition.body):
            match pair:
                case ast.AnnAssign(target=ast.Name(key)), ast.Expr(ast.Constant(str(text))):
                    found[key] = " ".join(text.split())
    return found


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"should be a number, not {str(value).lower()}.")
    return value


def is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | dict)


def _as_list(value: Any) -> Any:
    return value if is_list(value) else [value]


def _distinct(values: tuple[T, ...]) -> tuple[T, ...]:
    if not values:
        raise ValueError("the list is empty.")
    seen: set[T] = set()
    for value in values:
        if value in seen:
            raise ValueError(f"{value!r} is listed twice.")
        seen.add(value)
    return values


def _as_plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_plain(each) for key, each in value.items()}
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(map(_as_plain, value)) if isinstance(value, list | tuple | range) else value


def _as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


class _OneOrList:
    """Tells editors that a value may stand for a list of one."""

    def __get_pydantic_json_schema__(self, core: Any, handler: Any) -> dict[str, Any]:
        listed = handler(core)
        return {"anyOf": [listed["items"], listed]}


Whole = Annotated[int, Field(ge=0), BeforeValidator(_not_boolean)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_not_boolean)]
Number = Annotated[float, BeforeValidator(_not_boolean)]
RegionId = Annotated[str, BeforeValidator(_as_text, json_schema_input_type=str | int)]
# A value for a user's function. numpy's become Python's.
Plain = Annotated[JsonValue, BeforeValidator(_as_plain)]
# One value, or a list of different values.
Several = Annotated[
    tuple[T, ...], BeforeValidator(_as_list), AfterValidator(_distinct), _OneOrList()
]
_ONE, _LIST = "<one>", "<list>"


class Sweep(tuple[Any, ...]):
    """Values that are taken in turn."""


def as_sweep(values: Iterable[Any]) -> Sweep:
    return Sweep(_distinct(tuple(values)))


# The same, where one value stays as it is and a list of any length is a sweep.
Swept = Annotated[
    Annotated[T, Tag(_ONE)] | Annotated[tuple[T, ...], AfterValidator(as_sweep), Tag(_LIST)],
    Discriminator(lambda value: _LIST if is_list(value) else _ONE),
]


# The same, where values may repeat.
Listed = Annotated[tuple[T, ...], BeforeValidator(_as_list)]


@dataclass(frozen=True)
class NamesFile:
    """Marks a key whose value may begin with a path, which `path_in` picks out."""

    path_in: Callable[[str], str | None] = str


class OneValue:
    """Marks a key whose list is its value, and so no sweep."""


def file_named(table: type[Table], key: str, value: Any) -> str | None:
    """The path with which the value of a table's key begins, if it does."""
    marks = table.model_fields[key].metadata if key in table.model_fields else ()
    mark = next((each for each in marks if isinstance(each, NamesFile)), None)
    return mark.path_in(value) if mark and isinstance(value, str) else None


def united(name: str, tables: Iterable[type[Table]]) -> Any:
    """A table that has the keys of all these, and is an instance of each."""
    distinct = list(dict.fromkeys(tables))[::-1]
    leaves = [t for t in distinct if not any(u is not t and issubclass(u, t) for u in distinct)]
    return create_model(name, __base__=tuple(leaves))


def given_keys(table: Table) -> list[str]:
    """Those that are not at their defaults."""
    fields = type(table).model_fields
    defaults = {key: fields[key].get_default(call_default_factory=True) for key in fields}
    return [
        key
        for key, value in table
        if (value is not None if defaults[key] is None else value != defaults[key])
    ]


def owners(key: str, tables: Mapping[str, type[Table]]) -> list[str]:
    return [name for name, table in tables.items() if key in table.model_fields]


class Record(BaseModel):
    """Something that scanlab works out and keeps in the store."""

    model_config = ConfigDict(frozen=True)


def one_of(name: str, choices: Iterable[str]) -> str:
    """Validate a name against a registry."""
    if name not in choices:
        raise ValueError(f"{name!r} is not known. {suggest(name, choices)}")
    return name


def explain(error: ValidationError) -> str:
    """The first problem that pydantic found, as 'key: what is wrong'."""
    problem = error.errors()[0]
    where = [part for part in problem["loc"] if part not in (_ONE, _LIST)]
    # The position in a list is noise where the list holds plain values.
    where = where[:-1] if where and isinstance(where[-1], int) else where
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in where)
    if problem["type"] == "value_error":
        what = str(problem["ctx"]["error"])
    elif problem["type"] == "missing":
        what = "this key is required."
    elif problem["type"] in ("model_type", "dict_type"):
        what = f"should be a table of keys, not {problem['input']!r}."
    else:
        what = f"{problem['msg'].removeprefix('Input ')}, not {problem['input']!r}."
    return f"{printable(key.lstrip('.'))}: {what}" if key else what


def json_schema(table: type[Table]) -> Any:
    """For editors. pydantic leaves bounds that follow a validator under its own names."""
    names = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}
    return json.loads(
        json.dumps(table.model_json_schema()),
        object_hook=lambda keys: {names.get(key, key): value for key, value in keys.items()},
    )


def override(table: dict[str, Any], dotted: str, value: Any) -> None:
    """Set a key such as "null.replicates" in nested tables."""
    *parents, last = dotted.split(".")
    for parent in parents:
        table = table.setdefault(parent, {})
        if not isinstance(table, dict):
            raise InputError(f"cannot set {dotted}: {parent} is not a table.")
    table[last] = value


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    unreadable = f"{path}: is not UTF-8, and its code page cannot be told. Save it as UTF-8."
    try:
        keys = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.rstrip("\n").split("\n")[: int(number[1]) if number else None][-1]
        # In Shift JIS, half of a letter may be a backslash.
        problem = f"{path}: is not valid TOML: {error}.{_toml_hint(text, line)}"
        raise InputError(unreadable if UNDECODED in line else problem) from None
    if UNDECODED in str(keys):
        raise InputError(unreadable)
    return keys


def _toml_hint(text: str, line: str) -> str:
    bare = re.sub(r"""#.*|"[^"]*"|'[^']*'""", "", line)
    if odd := [
        c
        for c in bare
        if not c.isascii() and (unicodedata.category(c) in ("Zs", "Cf") or narrowed(c) != c)
    ]:
        return (
            f" That line has a {unicodedata.name(odd[0]).lower()}. Type it anew with a plain one."
        )
    if re.search("[“”‘’]", text):
        return " Quotation marks must be straight ones."
    if re.search(r'"[^"\n]*\\', text):
        return " Put a path with backslashes in 'single quotes'."
    return ""


def located(folder: Path, given: str) -> Path:
    """A path in a file that may have been written on Windows, where "a\\new" holds a newline."""
    path = folder / os.path.expanduser(given)
    escapes = {
        ord(character): f"/{letter}"
        for character, letter in zip("\b\t\n\f\r", "btnfr", strict=True)
    }
    portable = folder / given.translate(escapes).replace("\\", "/")
    return portable if portable.exists() and not path.exists() else path
