"""Keeps compiled kernels in a folder that the nodes of a cluster may share.

numba's own cache numbers its files and lists them in an index. Nodes that compile at the same
moment take the same number, and the index then gives one node another's code, which may be for
another processor. Here a file is named by all that its code depends on, so there is no index. A
folder that is full or read-only costs a compilation, and nothing else.
"""

import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import IO, Any

import numba
import platformdirs
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps


@cache
def _folder() -> Path:
    """It is named after all the kernels' source, since one may call another in another file."""
    source = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    tools = f"{numba.__version__} {sys.implementation.cache_tag}".encode()
    base = Path(numba.config.CACHE_DIR or platformdirs.user_cache_dir("scanlab"))
    return base / f"kernels-{hashlib.sha256(source + tools).hexdigest()[:16]}"


@cache
def was_empty() -> bool:
    """Whether no kernel had been kept when this process first wanted one."""
    return not os.access(_folder(), os.F_OK)


def is_writable() -> bool:
    with suppress(OSError):
        _folder().mkdir(parents=True, exist_ok=True)
    return os.access(_folder(), os.W_OK)


_turns: dict[Path, IO[bytes]] = {}


def _wait_for_turn(file: Path) -> None:
    import fcntl  # which Windows lacks

    with suppress(OSError):
        _turns[file] = Path(f"{file}.lock").open("wb")  # noqa: SIM115
        fcntl.flock(_turns[file], fcntl.LOCK_EX)


def _end_turn(file: Path) -> None:
    if turn := _turns.pop(file, None):
        Path(turn.name).unlink(missing_ok=True)
        turn.close()


class KernelCache(NullCache):  # type: ignore[misc]
    takes_turns = False  # if so, it waits for a kernel that a sibling process is compiling

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"

    def _file(self, signature: Any, codegen: Any) -> Path:
        """The codegen's tuple holds the processor's name and its features."""
        key = hashlib.sha256(f"{signature} {codegen.magic_tuple()}".encode()).hexdigest()
        return _folder() / f"{self._name}-{key[:24]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        was_empty()
        file = self._file(signature, context.codegen())
        if self.takes_turns and not file.exists():
            _wait_for_turn(file)
        with suppress(OSError):
            content = file.read_bytes()
            if hashlib.sha256(content[32:]).digest() == content[:32]:
                _end_turn(file)
                return CompileResult._rebuild(context, *pickle.loads(content[32:]))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # whose addresses hold in this process alone
            return
        file, content = self._file(signature, compiled.codegen), dumps(compiled._reduce())
        partial = file.with_name(f"{uuid.uuid4().hex}.partial")
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(hashlib.sha256(content).digest() + content)
            partial.replace(file)
        except OSError:
            with suppress(OSError):
                partial.unlink()
        _end_turn(file)
