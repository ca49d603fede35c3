"""Finds a plugin's code, and names code and other files by their contents."""

import hashlib
import linecache
import sys
from importlib import import_module
from importlib.metadata import entry_points
from importlib.util import decode_source, find_spec
from pathlib import Path
from types import ModuleType

from scanlab.errors import InputError
from scanlab.readers.text import read_bytes

DIGEST = "sha256-"
# These are known by name alone, so that a new release of scanlab can resume their stores.
BUILT_IN = {"annealing": "scanlab.plugins.annealing:detect"}


def content_name(content: bytes) -> str:
    return DIGEST + hashlib.sha256(content).hexdigest()[:16]


def reference(plugin: str) -> tuple[str, str]:
    """Where a plugin's code is, and the name of its function."""
    installed = {entry.name: entry.value for entry in entry_points(group="scanlab.methods")}
    home, _, function = (installed | BUILT_IN).get(plugin, plugin).rpartition(":")
    if not (home and function.isidentifier()):
        names = ", ".join(installed | BUILT_IN)
        raise InputError(
            f"plugin should be 'file.py:function', 'module:function' or one of: {names}. "
            f"It is {plugin!r}."
        )
    return home, function


def source_of(home: str) -> bytes:
    if home.endswith(".py"):
        return read_bytes(Path(home))
    try:
        spec = find_spec(home)
    except (ImportError, ValueError):
        spec = None
    if spec is None or spec.origin is None:
        raise InputError(f"no module {home!r} is installed. A file is named with its .py.")
    return read_bytes(Path(spec.origin))


def pinned(plugin: str) -> str:
    """An installed plugin as `module@digest:function`."""
    if plugin in BUILT_IN:
        return plugin
    home, function = reference(plugin)
    return f"{home}@{content_name(source_of(home))}:{function}"


def load(home: str, source: bytes) -> ModuleType:
    """Run a plugin's code. `home` is as in a method's definition, and vouches for the source."""
    module, _, digest = home.rpartition("@")
    if not digest.startswith(DIGEST):
        return import_module(home)
    if content_name(source_of(module) if module else source) != digest:
        raise InputError("the plugin's code here is not that with which the study was started.")
    if module:
        return import_module(module)
    name = f"scanlab_plugin_{digest.removeprefix(DIGEST)}"
    if name not in sys.modules:
        made, file = ModuleType(name), f"<{name}>"
        lines = decode_source(source).splitlines(keepends=True)
        linecache.cache[file] = (len(source), None, lines, file)  # for tracebacks and inspect
        sys.modules[name] = made  # dataclasses look their module up as they are defined
        try:
            exec(compile(source, file, "exec"), vars(made))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
