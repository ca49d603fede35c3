"""One lasting R process for each thread that needs one. `bridge.R` is its other end.

R shares a process group with a watchdog, a shell that waits for its input to close. That happens
however this process ends, even by SIGKILL, and the watchdog then kills the whole group.
"""

import os
import shutil
import signal
import subprocess
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from scanlab.arrays import Array, Floats
from scanlab.usercode.faults import Fault

_WATCHDOG = 'trap "" TERM; read line; kill 0; rm -rf "$0"; kill -9 0'
_IDLE_SECONDS = 120  # ends R on a worker whose driver was killed, and so could not ask
_processes: dict[int, "RProcess"] = {}  # by thread
_serving = threading.local()
_ended_runs: set[str] = set()


class Stopped(Exception):
    """The run is over, and has ended R in the middle of its work."""


class RProcess:
    def __init__(self) -> None:
        if os.name != "posix":
            raise Fault("is in R, which scanlab can run only on Linux and macOS.")
        if (rscript := shutil.which("Rscript")) is None:
            raise Fault("needs R, and Rscript is not on the PATH. Install R, or load its module.")
        self.loaded: set[str] = set()  # the plugins that R has been given
        self.run = ""
        self.ended, self.lock = False, threading.Lock()
        self.idle: threading.Timer | None = None
        self._folder = Path(tempfile.mkdtemp(prefix="scanlab-r-"))
        self._watchdog = subprocess.Popen(
            ["/bin/sh", "-c", _WATCHDOG, self._folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            process_group=0,
        )
        (its_input, requests), (replies, its_output) = os.pipe(), os.pipe()
        # What the plugin prints goes to a file, and cannot be taken for a reply.
        with (self._folder / "log").open("ab") as log:
            pipes = [f"/dev/fd/{end}" for end in (its_input, its_output)]
            self._r = subprocess.Popen(
                [rscript, Path(__file__).with_name("bridge.R"), *pipes],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=(its_input, its_output),
                process_group=self._watchdog.pid,
                env=os.environ | {"TMPDIR": str(self._folder)},
            )
        os.close(its_input)
        os.close(its_output)
        self._requests, self._replies = os.fdopen(requests, "wb"), os.fdopen(replies, "rb")

    def send(self, *parts: Array | Sequence[str]) -> None:
        with suppress(BrokenPipeError):  # `receive` will tell why
            os.truncate(self._folder / "log", 0)
            for part in parts:
                texts = [] if isinstance(part, np.ndarray) else [text.encode() for text in part]
                numbers = part.ravel() if isinstance(part, np.ndarray) else list(map(len, texts))
                self._requests.write(np.append(float(len(numbers)), numbers).tobytes())
                self._requests.write(b"".join(texts))
            self._requests.flush()

    def receive(self) -> Floats:
        """Raises `Fault` if R reports an error, or has gone."""
        values = self._read(int(self._read(1)[0]))
        if values[0] == -1:
            raise Fault(
                " ".join(values[1:].astype(np.uint8).tobytes().decode(errors="replace").split())
            )
        return values

    def _read(self, count: int) -> Floats:
        if len(content := self._replies.read(8 * count)) < 8 * count:
            raise self._crash()
        return np.frombuffer(content)

    def _crash(self) -> Exception:
        code = self._r.wait()
        if self.ended:
            return Stopped()
        said = " ".join((self._folder / "log").read_text(errors="replace").split())
        said = said[max(said.find("***"), 0) :][:200] if "*** caught" in said else said[-200:]
        self.kill()
        how = f"exit code {code}" if code >= 0 else signal.Signals(-code).name
        return Fault(f"ended R ({how})." + f" R's last words: {said}" * bool(said))

    def kill(self) -> None:
        """From any thread."""
        if not self.ended:
            self.ended = True
            with suppress(ProcessLookupError):
                os.killpg(self._watchdog.pid, signal.SIGKILL)
            self._r.wait()
            self._watchdog.communicate()
            shutil.rmtree(self._folder, ignore_errors=True)

    def close(self) -> None:
        self.kill()
        if self.idle is not None:
            self.idle.cancel()
        with self.lock, suppress(BrokenPipeError):
            self._replies.close()
            self._requests.close()


def serve(run: str) -> None:
    """Say whose work this thread is about to do."""
    _serving.run = run


@contextmanager
def r_process() -> Iterator[RProcess]:
    """This thread's, started if need be."""
    thread = threading.get_ident()
    if getattr(_serving, "run", "") in _ended_runs:
        raise Stopped
    if (process := _processes.get(thread)) is not None and process.idle is not None:
        process.idle.cancel()
        process.idle.join()
    if process is None or process.ended:
        if process is not None:
            process.close()
        process = _processes[thread] = RProcess()
    process.run = getattr(_serving, "run", "")
    try:
        with process.lock:
            if process.run in _ended_runs:
                raise Stopped
            yield process
    except BaseException as error:
        if not isinstance(error, Fault):  # replies may be left unread
            process.kill()
        raise
    finally:
        process.idle = threading.Timer(_IDLE_SECONDS, process.close)
        process.idle.daemon = True
        process.idle.start()


def stop_all(run: str = "") -> None:
    """Those that last served this run, for which no more will start; by default, no run."""
    _ended_runs.update([run] if run else [])
    for thread, process in list(_processes.items()):
        if process.run == run:
            _processes.pop(thread, process).close()
