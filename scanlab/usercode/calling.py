"""Calls a user's Python function again and again, each time as if it were the first."""

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from scanlab.errors import InputError
from scanlab.usercode.faults import Fault, raised


def check_signature(
    function: Callable[..., Any], role: str, arguments: Sequence[str], options: Mapping[str, Any]
) -> None:
    try:
        inspect.signature(function).bind(*arguments, **options)
    except TypeError as error:
        raise InputError(
            f"the {role} cannot be called with ({', '.join(arguments)}) and its options: {error}."
        ) from None


class Caller:
    """For one thread. Its `rng` is set back for each call, which costs a tenth of a new one."""

    def __init__(self, function: Callable[..., Any], options: Mapping[str, Any]) -> None:
        self._function, self._options = function, dict(options)
        self._mutable = any(isinstance(each, list | dict) for each in options.values())
        self._bits = np.random.Philox(key=0)
        self._rng = np.random.Generator(self._bits)
        self._key = [0, 0]
        start = {"state": {"counter": [0] * 4, "key": self._key}, "buffer": [0] * 4}
        self._start: Any = {**self._bits.state, **start}

    def __call__(self, stream: int, index: int, *arguments: Any) -> Any:
        """`function(*arguments, rng, **options)`, where `rng` depends on the first two alone."""
        self._key[:] = stream, index
        self._bits.state = self._start
        options = copy.deepcopy(self._options) if self._mutable else self._options
        try:
            return self._function(*arguments, self._rng, **options)
        except (Exception, SystemExit) as error:
            raise Fault(f"raised {raised(error, self._function)}") from None
