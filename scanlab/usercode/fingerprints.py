"""A digest of a function: of its code, and of every value that the code refers to.

A pickle would not do. It holds file names, line numbers and the order of sets, all of which change
when a notebook is restarted. Installed libraries are known by name, as they are in a plugin's file.
"""

import dis
import hashlib
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from scanlab.errors import InputError
from scanlab.redaction import described

_PLAIN = (type(None), type(...), bool, int, float, complex, str, range)
_CODE_FIELDS = """co_code co_consts co_names co_varnames co_freevars co_argcount co_posonlyargcount
    co_kwonlyargcount co_exceptiontable""".split()  # noqa: SIM905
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


def _is_installed(name: str | None) -> bool:
    module = sys.modules.get(name or "__main__")
    if module is None or module.__name__ == "__main__":
        return False
    if (file := getattr(module, "__file__", None)) is None:
        return getattr(module, "__spec__", None) is not None
    path = Path(file).resolve()
    packaged = {"site-packages", "dist-packages"} & set(path.parts)
    return bool(packaged) or any(map(path.is_relative_to, _installed_folders()))


def _globals_read(code: CodeType) -> Iterator[str]:
    for instruction in dis.get_instructions(code):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield instruction.argval
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _globals_read(constant)


def _referred_to(function: FunctionType) -> dict[str, Any]:
    code, known = function.__code__, function.__globals__
    values = {name: known[name] for name in _globals_read(code) if name in known}
    for name, held in zip(code.co_freevars, function.__closure__ or (), strict=True):
        try:
            values[name] = held.cell_contents
        except ValueError:  # not yet assigned
            continue
    return values


class Fingerprint:
    def __init__(self, function: Any) -> None:
        self.modules: set[str] = set()  # the user's own, which workers may be unable to import
        self._open: list[int] = []  # the objects that are being described, outermost first
        self._root = function
        self.digest = self._of(function).hex()[:16]

    def _of(self, value: Any) -> bytes:
        if type(value) in _PLAIN:
            return repr(value).encode("utf-8", "backslashreplace")
        if id(value) in self._open:
            return b"again %d" % self._open.index(id(value))
        self._open.append(id(value))
        found = hashlib.sha256(type(value).__qualname__.encode())
        for part in self._parts(value):
            found.update(b"%d:" % len(part) + part)
        self._open.pop()
        return found.digest()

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
        parts = [self._of((function.__code__, function.__defaults__, function.__kwdefaults__))]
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
        if callable(value) or isinstance(value, classmethod):
            # What `functools.cache` and numba have remembered is no part of a function.
            for name in ("py_func", "__wrapped__"):
                if isinstance(inner := getattr(value, name, None), FunctionType):
                    return inner, getattr(value, "__self__", None)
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
