"""A new Python process that computes stored replicates again, each within a time limit.

The driver cannot do this itself. A user's code may crash or hang, and a notebook may hold modules
that have since been changed on disk.
"""

import faulthandler
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from scanlab.arrays import Array
from scanlab.errors import InputError, ReplicateError
from scanlab.execution.recomputing import StoredReplicates
from scanlab.maps.map import Map
from scanlab.methods.protocol.method import Method
from scanlab.methods.protocol.outcomes import Outcomes
from scanlab.study.plan import build_method
from scanlab.usercode import functions, r_process

SECONDS_FOR_AN_ANSWER = 10.0
_SECONDS_TO_START = 120.0
# The replies get a copy of standard output, which the user's code may then print to in vain.
_PROGRAM = """
import os, pickle, sys
replies = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
sys.path[:] = pickle.load(sys.stdin.buffer)
from scanlab.execution.fresh_process import serve
serve(replies)
"""
# Dask gives its workers the same.
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")


class Materials(NamedTuple):
    """All that the process needs to make the users' methods and generators."""

    map: Map
    prepared: Mapping[str, Mapping[str, Array]]  # by method key
    inputs: Mapping[str, Array]
    functions: dict[str, bytes]


class NoAnswer(Exception):
    """The process crashed, or took too long."""


class FreshProcess:
    """A process that starts when it is first asked, and again after it has given no answer."""

    def __init__(self, materials: Materials, hash_seed: int) -> None:
        self._materials, self._hash_seed = materials, hash_seed
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        if self._process is not None:
            return
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | _ONE_THREAD | {"PYTHONHASHSEED": str(self._hash_seed)},
            start_new_session=True,
        )
        self._ask([sys.path, self._materials], _SECONDS_TO_START)

    def recompute(self, stored: StoredReplicates) -> Outcomes:
        """Raises `ReplicateError` if the user's code fails, and `NoAnswer`."""
        self.start()
        answer: Outcomes | str = self._ask([stored], SECONDS_FOR_AN_ANSWER)
        if isinstance(answer, str):
            raise ReplicateError(answer)
        return answer

    def _ask(self, requests: list[Any], seconds: float) -> Any:
        process = self._process
        assert process is not None and process.stdin and process.stdout
        timer = threading.Timer(seconds, _kill, [process])
        timer.start()
        try:
            for request in requests:
                pickle.dump(request, process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            is_late = timer.finished.wait(0.1)
            self.close()
            raise NoAnswer(
                f"one call takes over {seconds:g} s" if is_late else "its process ended"
            ) from None
        finally:
            timer.cancel()

    def close(self) -> None:
        if self._process is not None:
            process, self._process = self._process, None
            _kill(process)
            with suppress(OSError), process:  # This closes its pipes, and waits for it.
                pass


def _kill(process: subprocess.Popen[bytes]) -> None:
    with suppress(OSError):
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL)


def serve(replies: Any) -> None:
    """Answer the driver's requests until it goes. This runs in the new process."""
    requests = sys.stdin.buffer
    materials: Materials = pickle.load(requests)
    functions.receive(materials.functions)
    methods: dict[str, Method] = {}

    def recompute(stored: StoredReplicates) -> Outcomes:
        generator = stored.scenario.generator_from(materials.map, materials.inputs.__getitem__)
        if (record := stored.method) is None:
            return stored.recomputed(generator, None)
        if record.key not in methods:
            prepared = materials.prepared[record.key]
            methods[record.key] = build_method(record, materials.map, prepared)
        return stored.recomputed(generator, methods[record.key])

    answer: Outcomes | str = "ready"
    with suppress(EOFError, BrokenPipeError):
        while True:
            pickle.dump(answer, replies)
            replies.flush()
            stored = pickle.load(requests)
            # If the driver is killed, nobody else would end code that hangs.
            faulthandler.dump_traceback_later(2 * SECONDS_FOR_AN_ANSWER, exit=True)
            try:
                answer = recompute(stored)
            except (ReplicateError, InputError) as error:
                answer = str(error)
            faulthandler.cancel_dump_traceback_later()
    r_process.stop_all()
