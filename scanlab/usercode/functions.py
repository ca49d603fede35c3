"""Functions that are given as objects, as from a script or a notebook.

They travel to the workers with the tasks, pickled. A store has only their names.
"""

import io
import pickle
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from functools import lru_cache
from typing import Any

from scanlab.errors import InputError
from scanlab.redaction import described
from scanlab.usercode.fingerprints import CACHED, Fingerprint

PREFIX = "function-"

_pickles: dict[str, bytes] = {}  # of those that this process has been given, by their pinned names


def name_of(function: Any) -> str:
    function = getattr(function, "func", function)  # of a `functools.partial`
    return str(getattr(function, "__name__", type(function).__name__))


def captured(function: Callable[..., Any]) -> str:
    """Keep the function as it is now, and return its pinned name."""
    try:
        fingerprint = Fingerprint(function)
        name = f"{PREFIX}{fingerprint.digest}:{name_of(function)}"
        _pickles[name] = _pickled(function, fingerprint.modules)
    except (TypeError, ValueError, RuntimeError, pickle.PicklingError) as error:
        problem = error if isinstance(error, InputError) else described(error)
        raise InputError(f"{name_of(function)} cannot be sent to workers: {problem}") from None
    return name


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _pickled(function: Callable[..., Any], own_modules: set[str]) -> bytes:
    import cloudpickle

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            # A cached function would go by its name, which no worker knows.
            if isinstance(value, CACHED) and value.__module__ in own_modules:
                return _cached, (value.__wrapped__, value.cache_parameters())
            return super().reducer_override(value)

    content, whole = io.BytesIO(), cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as stack:
        for name in (own_modules & sys.modules.keys()) - whole:
            cloudpickle.register_pickle_by_value(sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        Pickler(content).dump(function)
    return content.getvalue()


_unpickled = lru_cache(8)(pickle.loads)  # so that what a function has worked out lasts


def restored(name: str) -> Callable[..., Any]:
    if name not in _pickles:
        raise InputError(f"{name.partition(':')[2]} was given as a function, and is not at hand.")
    function: Callable[..., Any] = _unpickled(_pickles[name])
    return function


def parcel(definitions: Iterable[Mapping[str, Any]]) -> dict[str, bytes]:
    """The functions that these definitions name, for a worker to `receive`."""
    values = (value for each in definitions for value in each.values() if isinstance(value, str))
    return {name: _pickles[name] for name in values if name in _pickles}


def receive(sent: Mapping[str, bytes]) -> None:
    _pickles.update(sent)
