"""A digest of a function: of its code, and of every value that the code refers to.

A pickle would not do. It holds file names, line numbers and the order of sets, all of which change
when a notebook is restarted. Installed libraries are known by name, as they are in a plugin's file.
"""

import dis
import hashlib
import random
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from scanlab.errors import InputError
from scanlab.redaction import described

_PLAIN = (type(None), type(...), bool, int, float, complex, str, range)
_CODE_FIELDS = """co_code co_consts co_names co_varnames co_freevars co_argcount co_posonlyargcount
    co_kwonlyargcount co_exceptiontable""".split()  # noqa: SIM905
CACHED = type(cache(print))
_VARIADIC = 0x4 | 0x8  # the flags for *args and **kwargs
# What Python adds to a class, which tells where it was written and how it has been used.
_INCIDENTAL = frozenset(
    """__module__ __dict__ __weakref__ __doc__ __firstlineno__ __slotnames__ __annotations__
    __dataclass_fields__ __dataclass_params__ __orig_bases__ _abc_impl""".split()  # noqa: SIM905
)


@cache
def _installed_folders() -> tuple[Path, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    return (*(Path(each).resolve() for each in folders), Path(__file__).resolve().parents[1])


def lies_installed(file: str) -> bool:
    path = Path(file).resolve()
    packaged = {"site-packages", "dist-packages"} & set(path.parts)
    return bool(packaged) or any(map(path.is_relative_to, _installed_folders()))


def _is_installed(name: str | None) -> bool:
    module = sys.modules.get(name or "__main__")
    if module is None or module.__name__ == "__main__":
        return False
    if (file := getattr(module, "__file__", None)) is None:
        return getattr(module, "__spec__", None) is not None
    return lies_installed(file)


def _names(code: CodeType, *operations: str) -> Iterator[str]:
    """That these operations take, in the code and in any that is nested in it."""
    for instruction in dis.get_instructions(code):
        if instruction.opname in operations:
            yield instruction.argval
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant, *operations)


def _own_imports(code: CodeType) -> Iterator[ModuleType]:
    for name in _names(code, "IMPORT_NAME"):
        with suppress(ImportError, ValueError):  # which a call will report
            spec = find_spec(name.partition(".")[0])
            if spec and spec.has_location and not lies_installed(str(spec.origin)):
                yield import_module(name)


def _referred_to(function: FunctionType) -> dict[str, Any]:
    """Its globals, what it closes over, and what it takes from the user's own modules."""
    code, known = function.__code__, function.__globals__
    values = {
        name: known[name] for name in _names(code, "LOAD_GLOBAL", "LOAD_NAME") if name in known
    }
    for name, held in zip(code.co_freevars, function.__closure__ or (), strict=True):
        try:
            values[name] = held.cell_contents
        except ValueError:  # not yet assigned
            continue
    values |= {f"import {module.__name__}": module for module in _own_imports(code)}
    attributes = set(_names(code, "LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM"))
    waiting, seen = list(values.values()), set()
    while waiting:
        module = waiting.pop()
        if (
            isinstance(module, ModuleType)
            and module not in seen
            and not _is_installed(module.__name__)
        ):
            seen.add(module)
            read = {f"{module.__name__}.{k}": v for k, v in vars(module).items() if k in attributes}
            values |= read
            waiting += read.values()
    return values


class Fingerprint:
    def __init__(self, function: Any) -> None:
        self.modules: set[str] = set()  # the user's own, which workers may be unable to import
        # By id, with the object, which keeps that id its own. These two change with every draw.
        shared = (np.random.mtrand._rand, getattr(random.random, "__self__", random))
        self._known: dict[int, tuple[Any, bytes]] = {id(each): (each, b"random") for each in shared}
        self._root = function
        self.digest = self._of(function).hex()[:16]

    def _of(self, value: Any) -> bytes:
        if type(value) in _PLAIN:
            return repr(value).encode("utf-8", "backslashreplace")
        if id(value) not in self._known:
            self._known[id(value)] = value, b"again"  # for any part that leads back here
            found = hashlib.sha256(type(value).__qualname__.encode())
            for part in self._parts(value):
                found.update(b"%d:" % len(part) + part)
            self._known[id(value)] = value, found.digest()
        return self._known[id(value)][1]

    def _parts(self, value: Any) -> list[bytes]:
        if type(value) is bytes:
            return [value]
        if type(value) in (list, tuple):
            return list(map(self._of, value))
        if type(value) in (set, frozenset, dict):
            return sorted(map(self._of, value.items() if type(value) is dict else value))
        if type(value) is np.ndarray:
            content = self._of(value.tolist()) if value.dtype.kind in "OT" else value.tobytes()
            return [f"{value.dtype} {value.shape}".encode(), content]
        if isinstance(value, FunctionType):
            return self._of_function(value)
        return [self._of(self._plainer(value))]

    def _is_own(self, module: str | None) -> bool:
        if own := not _is_installed(module):
            self.modules.add(module or "__main__")
        return own

    def _of_function(self, function: FunctionType) -> list[bytes]:
        # By its globals, since a decorator's wrapper takes the name of what it wraps.
        is_own = self._is_own(function.__globals__.get("__name__"))
        if not (is_own or function is self._root or "<" in function.__code__.co_qualname):
            return [self._of((function.__module__, function.__qualname__))]
        defaults = function.__defaults__, function.__kwdefaults__
        parts = [self._of((function.__code__, *defaults, vars(function)))]
        for name, value in sorted(_referred_to(function).items()):
            if is_own or name in function.__code__.co_freevars:
                try:
                    parts += [name.encode(), self._of(value)]
                except (TypeError, ValueError, RuntimeError) as error:
                    problem = error if isinstance(error, InputError) else described(error)
                    raise InputError(f"it uses {name!r}: {problem}") from None
        return parts

    def _plainer(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return [value.co_flags & _VARIADIC, *(getattr(value, name) for name in _CODE_FIELDS)]
        if isinstance(value, ModuleType):
            file = self._is_own(value.__name__) and getattr(value, "__file__", None)
            return value.__name__, file and Path(file).read_bytes()
        if isinstance(value, type):
            if not self._is_own(value.__module__):
                return value.__module__, value.__qualname__
            return value.__bases__, {k: v for k, v in vars(value).items() if k not in _INCIDENTAL}
        if isinstance(value, property | cached_property):
            return value.fget if isinstance(value, property) else value.func
        if isinstance(value, classmethod | staticmethod):
            return value.__func__
        # What `functools.cache` and numba have remembered is no part of a function.
        if isinstance(value, CACHED):
            return value.__wrapped__
        if type(value).__module__.startswith("numba.") and callable(value):
            return getattr(value, "_dispatcher", value).py_func
        return _state(value)


def _state(value: Any) -> Any:
    """What pickle would keep, less what is only remembered or laid out for speed."""
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(value, pandas.DataFrame):
        return [(name, column) for name, column in value.items()]
    if pandas and isinstance(value, pandas.Series):
        return value.name, value.index.to_numpy(), value.to_numpy()
    if type(value).__name__.endswith(("_descriptor", "_tuplegetter")):
        return getattr(value, "__name__", None)
    if isinstance(reduced := value.__reduce_ex__(4), str):
        return reduced
    parts: list[Any] = [*reduced, None]
    make, arguments, state, *items = parts
    if isinstance(state, dict):
        kind = type(value)
        state = {
            k: v for k, v in state.items() if not isinstance(getattr(kind, k, 0), cached_property)
        }
    return make, arguments, state, [list(each) for each in items[:2] if each is not None]
