"""Helpers: the Python files that a plugin or a generator imports from beside its own file.

The driver finds them by reading the import statements, and the store keeps their text. A worker
imports that text under a package that is named by its digest. So two plugins may each have a
`utils.py` of their own, and a worker that outlives a run never serves a helper that has since been
mended.
"""

import ast
import builtins
import hashlib
import json
import linecache
import logging
import sys
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder
from importlib.util import decode_source, find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from scanlab.errors import InputError
from scanlab.readers.text import read_bytes
from scanlab.usercode.faults import FILE_PREFIX
from scanlab.usercode.fingerprints import lies_installed

log = logging.getLogger(__name__)


def helpers_of(file: Path) -> bytes:
    """Return the file's helpers, and theirs, as JSON: the text of each, by its relative path.

    The result is empty if there are none.
    """
    folder, found = file.parent, dict[str, str]()
    is_own = cache(lambda name: _is_taken_from(file, name))
    waiting = [(read_bytes(file), "")]
    while waiting:
        source, package = waiting.pop()
        for module, is_relative in _imports(source, package):
            if not (is_relative or is_own(module.partition(".")[0])):
                continue
            for path in _files_of(folder, module):
                if path not in found:
                    content = read_bytes(folder / path)
                    found[path] = _text(content, folder / path)
                    waiting.append((content, ".".join(path.split("/")[:-1])))
    return json.dumps(found, sort_keys=True).encode() if found else b""


def changed_helpers(before: bytes, after: bytes) -> list[str]:
    """List the files that differ between two results of `helpers_of`."""
    old, new = json.loads(before or "{}"), json.loads(after or "{}")
    return [path for path in sorted(old | new) if old.get(path) != new.get(path)]


def _text(content: bytes, path: Path) -> str:
    try:
        return decode_source(content)
    except (SyntaxError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not Python source in UTF-8: {error}.") from None


def _imports(source: bytes, package: str) -> Iterator[tuple[str, bool]]:
    """Yield each name that may be an imported module, and whether the import is relative."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return  # Loading the file reports this, with its line.
    tree.body = [each for each in tree.body if not _is_main_guard(each)]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, False) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parts = package.split(".") if package and node.level else []
            parts = parts[: max(len(parts) - node.level + 1, 0)]
            if node.module:
                parts.append(node.module)
            yield from ((".".join([*parts, alias.name]), node.level > 0) for alias in node.names)


def _is_main_guard(statement: ast.stmt) -> bool:
    if not isinstance(statement, ast.If) or statement.orelse:
        return False
    return ast.unparse(statement.test) == "__name__ == '__main__'"


def _files_of(folder: Path, module: str) -> Iterator[str]:
    """Yield the files that importing this dotted name runs, as paths from the folder."""
    parts = module.split(".")
    for length in range(1, len(parts) + 1):
        stem = "/".join(parts[:length])
        if (folder / stem / "__init__.py").is_file():
            yield f"{stem}/__init__.py"
        elif (folder / f"{stem}.py").is_file():
            yield f"{stem}.py"
            return


def _is_taken_from(file: Path, name: str) -> bool:
    """Tell whether `import name` means something beside this file, and not an installed library."""
    folder = file.parent
    beside = PathFinder.find_spec(name, [str(folder)])
    if beside is None:
        return False
    if any(path.name.endswith(tuple(EXTENSION_SUFFIXES)) for path in (folder / name).rglob("*")):
        return False  # A package with compiled parts cannot be kept as text.
    try:
        usual = find_spec(name)
    except (ImportError, ValueError):
        usual = None
    if usual is None or usual.name.startswith(FILE_PREFIX):
        return True
    is_library = name in sys.stdlib_module_names or any(
        lies_installed(place)
        for place in ([usual.origin] if usual.origin else usual.submodule_search_locations or ())
    )
    if beside.origin is None:  # a mere folder, which Python takes only if there is nothing else
        return usual.origin is None and not is_library
    if Path(beside.origin).resolve() == Path(usual.origin or "").resolve():
        return not is_library
    if Path(beside.origin).resolve() == file.resolve():
        return False  # A wrapper may be named after the package that it wraps.
    if is_library:
        log.warning("`import %s` gives the installed library, and not %s.", name, beside.origin)
    elif usual.origin:
        log.warning("`import %s` gives %s, and not %s.", name, beside.origin, usual.origin)
    return not is_library


def run_as(module: ModuleType, text: str, file: str) -> None:
    """Execute source text in a module, so that tracebacks and `inspect` can show its lines."""
    linecache.cache[file] = (len(text), None, text.splitlines(keepends=True), file)
    exec(compile(text, file, "exec"), vars(module))


class HelperImporter(MetaPathFinder, Loader):
    """Imports one set of helpers, as modules of a package of their own."""

    def __init__(self, helpers: bytes, edits_path: bool) -> None:
        """`edits_path` tells whether the code adds to `sys.path`, and so says where to look."""
        digest = hashlib.sha256(helpers + bytes([edits_path])).hexdigest()[:16]
        self.package, self._edits_path = f"{FILE_PREFIX}helpers_{digest}", edits_path
        self._texts: dict[str, str] = json.loads(helpers)
        self._names = {path.partition("/")[0].removesuffix(".py") for path in self._texts}
        # An import statement calls the `__import__` that it finds among its module's builtins.
        self.builtins = vars(builtins) | {"__import__": self._import}

    def _import(
        self,
        name: str,
        globals: Mapping[str, object] | None = None,
        locals: Mapping[str, object] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        first = name.partition(".")[0]
        if level or first not in self._names or self._is_elsewhere(first):
            return __import__(name, globals, locals, fromlist, level)
        module = __import__(f"{self.package}.{name}", globals, locals, fromlist)
        # Only compiled code gives a list here. It then looks for the plain name, as pickle does.
        if fromlist == [] and (name not in sys.modules or _is_helper(sys.modules[name])):
            sys.modules[name] = sys.modules[f"{self.package}.{name}"]
        return module if fromlist else import_module(f"{self.package}.{first}")

    def _is_elsewhere(self, name: str) -> bool:
        """Tell whether code that edits `sys.path` finds another module of this name there."""
        found = PathFinder.find_spec(name) if self._edits_path else None
        if found is None or found.origin is None:
            return False
        file = Path(found.origin)
        own = self._texts.get(f"{name}.py", self._texts.get(f"{name}/__init__.py"))
        return file.suffix != ".py" or _text(file.read_bytes(), file) != own

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, *parts = name.split(".")
        if package != self.package:
            return None
        stem = "/".join(parts)
        if parts and f"{stem}.py" in self._texts:
            return self._spec(name, f"{stem}.py")
        if f"{stem}/__init__.py" in self._texts:
            return self._spec(name, f"{stem}/__init__.py")
        if not parts or any(each.startswith(f"{stem}/") for each in self._texts):
            return ModuleSpec(name, self, is_package=True)
        return None

    def _spec(self, name: str, path: str) -> ModuleSpec:
        spec = ModuleSpec(name, self, loader_state=path, is_package=path.endswith("__init__.py"))
        # A helper that is on Python's path too may use `__file__` to find data beside itself.
        for file in (Path(folder, path).absolute() for folder in sys.path):
            if file.is_file() and _text(file.read_bytes(), file) == self._texts[path]:
                spec.origin, spec.has_location = str(file), True
                if spec.submodule_search_locations is not None:
                    spec.submodule_search_locations.append(str(file.parent))
                break
        return spec

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        if (path := module.__spec__.loader_state) is not None:
            vars(module)["__builtins__"] = self.builtins
            run_as(module, self._texts[path], module.__spec__.origin or f"<{self.package}/{path}>")


def _is_helper(module: ModuleType) -> bool:
    return module.__name__.startswith(FILE_PREFIX)


@cache
def importer_of(helpers: bytes, edits_path: bool) -> HelperImporter:
    """Make these helpers importable in this process."""
    importer = HelperImporter(helpers, edits_path)
    sys.meta_path.insert(0, importer)
    return importer
