"""Starts scanlab as a real process, and watches or kills it."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from tests.helpers import SCANLAB

LONG_STUDY = """
replicates = 40000
chunk_size = 2000
[map]
name = "grid"
rows = 14
columns = 14
[cases]
total = 300
[null]
replicates = 39999
[alternatives.A]
centre = "50"
size = 5
relative_risk = 2
[methods.circular]
"""
# Also 60 tasks, but each is of two methods, and most are of ten scenarios.
WIDE_STUDY = """
replicates = 200
chunk_size = 2000
map = { name = "grid", rows = 14, columns = 14 }
cases.total = 300
null.replicates = 37999
alternatives.A = { centres = "all", size = 5, relative_risk = [2, 3] }
methods.circular.max_share = [0.1, 0.5]
"""


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def finished_records(store):
    return [p for p in Path(store).glob("outcomes/*/*/completion/c.*") if p.suffix != ".partial"]


def chunk_of(path):
    """The series and the chunk that a file belongs to."""
    return path.parents[1], *path.name.split(".")[1:3]


def listening(processes):
    sockets = [each for process in processes for each in process.net_connections()]
    return {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN}


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@contextmanager
def started(*arguments, program=SCANLAB, **options):
    """A process in a group of its own, as a shell would start it."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    line = [*program, *map(str, arguments)]
    # If the tests are themselves a background job, Ctrl-C is ignored, and children inherit that.
    listen = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with psutil.Popen(line, start_new_session=True, **pipes | listen | options) as process:
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                for each in [*process.children(recursive=True), process]:
                    with suppress(psutil.NoSuchProcess):
                        each.kill()


@contextmanager
def paused_midway(driver, store):
    """Holds a run still while it is inspected: a quick machine would finish it meanwhile."""
    wait_until(lambda: len(finished_records(store)) >= 3)
    os.killpg(driver.pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.killpg(driver.pid, signal.SIGCONT)


@contextmanager
def own_scheduler(folder, *environments, flags=()):
    """A scheduler, and a worker for each environment or else one, started as a user would.

    Gives the scheduler's process and its address, and the workers' processes.
    """
    dask, file = [sys.executable, "-m", "dask"], Path(folder, "scheduler.json")
    private = [
        "--host",
        "127.0.0.1",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        file,
    ]
    quiet = {
        "program": dask,
        "stdout": subprocess.DEVNULL,
        "stderr": subprocess.DEVNULL,
        "cwd": folder,
    }
    with started("scheduler", "--port", 0, *private, **quiet) as scheduler, ExitStack() as stack:
        worker = ["worker", "--nthreads", 2, "--no-nanny", *private, *flags]
        workers = [
            stack.enter_context(started(*worker, env=os.environ | each, **quiet))
            for each in environments or [{}]
        ]
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        yield scheduler, json.loads(file.read_text())["address"], workers
