"""Finds a user's code, and names code and other files by their contents.

A user gives a function, or says where one is. `pinned` turns either into the name under which a
store knows it, and from which, with any source that the store keeps, a worker gets it back.
"""

import hashlib
import sys
from collections.abc import Callable
from importlib import import_module
from importlib.metadata import entry_points
from importlib.util import decode_source, find_spec
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, WithJsonSchema

from scanlab.errors import InputError, suggest
from scanlab.readers.text import read_bytes
from scanlab.schema import NamesFile
from scanlab.usercode import functions
from scanlab.usercode.faults import FILE_PREFIX, raised
from scanlab.usercode.helpers import helpers_of, importer_of, run_as

DIGEST = "sha256-"
# These are known by name alone, so that a new release of scanlab can resume their stores.
BUILT_IN = {"annealing": "scanlab.plugins.annealing:detect"}
_R = (".R", ".r")


def _checked(code: Any) -> Any:
    if not (code is None or isinstance(code, str) or callable(code)):
        raise ValueError(f"should be a function, or text like 'file.py:function', not {code!r}.")
    return code


def as_written(code: Any) -> Any:
    return functions.name_of(code) if callable(code) else code


def path_in(code: str) -> str | None:
    path = code.rpartition(":")[0]
    return path if path.endswith((".py", *_R)) and not path.startswith(DIGEST) else None


Code = Annotated[
    str | Callable[..., Any] | None,
    PlainValidator(_checked),
    PlainSerializer(as_written),
    WithJsonSchema({"type": "string"}),
    NamesFile(path_in),
]


def content_name(content: bytes) -> str:
    return DIGEST + hashlib.sha256(content).hexdigest()[:16]


def is_r(code: object) -> bool:
    return isinstance(code, str) and code.rpartition(":")[0].endswith(_R)


def _is_pinned(code: str) -> bool:
    return DIGEST in code or code in BUILT_IN or code.startswith(functions.PREFIX)


def _reference(code: str) -> tuple[str, str]:
    """Where the code is, and the name of its function."""
    named = BUILT_IN
    if ":" not in code:
        named = {each.name: each.value for each in entry_points(group="scanlab.methods")} | named
    home, _, function = named.get(code, code).rpartition(":")
    if not (home and function.replace(".", "_" if is_r(code) else ".").isidentifier()):
        raise InputError(
            f"should be 'file.py:function' or 'module:function', not {code!r}. A plugin may also "
            f"be 'file.R:function', or one of: {', '.join(named)}."
        )
    return home, function


def _source_at(home: str) -> bytes:
    if home.endswith((".py", *_R)):
        return read_bytes(Path(home))
    try:
        spec = find_spec(home)
    except (ImportError, ValueError):
        spec = None
    if spec is None or spec.origin is None:
        raise InputError(f"no module {home!r} is installed. A file is named with its .py.")
    return read_bytes(Path(spec.origin))


def source_of(code: str) -> bytes | None:
    """What a store keeps. It has none of a function that was given as an object."""
    return None if _is_pinned(code) else _source_at(_reference(code)[0])


def helpers_beside(code: str | Callable[..., Any]) -> bytes:
    """Return the helpers that the store must keep, which only a Python file can have."""
    path = path_in(code) if isinstance(code, str) and not is_r(code) else None
    return helpers_of(Path(path)) if path else b""


def pinned(code: str | Callable[..., Any]) -> str:
    """As `digest:function`, `digest.R:function`, `module@digest:function`, or a function's own."""
    if not isinstance(code, str):
        return functions.captured(code)
    if _is_pinned(code):
        return code
    home, function = _reference(code)
    digest = content_name(_source_at(home))
    if path_in(code):
        return f"{digest}{'.R' * is_r(code)}:{function}"
    return f"{home}@{digest}:{function}"


def function_of(code: str, source: bytes, helpers: bytes, role: str) -> Callable[..., Any]:
    """The Python function with this pinned name. Its `role` is for messages."""
    try:
        if code.startswith(functions.PREFIX):
            return functions.restored(code)
        home, name = _reference(code)
        module = _load(home, source, helpers, role)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"loading the {role} raised {raised(error)}") from None
    known = {key: value for key, value in vars(module).items() if callable(value)}
    if name not in known:
        raise InputError(f"the {role} has no function {name!r}. {suggest(name, known)}")
    found: Callable[..., Any] = known[name]
    return found


def _load(home: str, source: bytes, helpers: bytes, role: str) -> ModuleType:
    """`home` is as in a pinned name, and vouches for the source."""
    module, _, digest = home.rpartition("@")
    if not digest.startswith(DIGEST):
        return import_module(home)
    if content_name(_source_at(module) if module else source) != digest:
        raise InputError(f"the {role}'s code here is not that with which the study was started.")
    if module:
        return import_module(module)
    name = FILE_PREFIX + content_name(source + helpers).removeprefix(DIGEST)
    if name not in sys.modules:
        made = ModuleType(name)
        if helpers:
            importer = importer_of(helpers, b"sys.path" in source + helpers)
            vars(made).update(__builtins__=importer.builtins, __package__=importer.package)
        sys.modules[name] = made  # dataclasses look their module up as they are defined
        try:
            run_as(made, decode_source(source), f"<{name}>")
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
