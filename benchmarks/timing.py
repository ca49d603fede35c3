"""Times programs from outside, as a user would meet them."""

import os
import platform
import re
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

SCANLAB = [sys.executable, "-m", "scanlab"]


def processor() -> str:
    """What the figures were measured on."""
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    facts = re.findall(r"^(?:model name|cpu family|cpu MHz)\s*: (.*)", text, re.M)[:3]
    vectors = next((name for name in ("avx512bw", "avx2") if name in text), "")
    return ", ".join([*facts, vectors]) if facts else platform.processor()


def spread(values: Iterable[float], digits: int = 1) -> str:
    """The median, and the range."""
    values = sorted(values)
    median, least, most = (
        f"{x:,.{digits}f}" for x in (statistics.median(values), values[0], values[-1])
    )
    return f"{median} ({least} to {most})"


def _used_by_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def processor_seconds(command: list[Any], **options: Any) -> float:
    """User and system time of a command and all the processes that it waited for."""
    before = _used_by_children()
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    if done.returncode:
        sys.exit(f"{command[0]} failed:\n{done.stdout}{done.stderr}")
    return _used_by_children() - before


def per_replicate(seconds: Callable[[int], float], few: int, many: int, tries: int = 2) -> float:
    """The difference between two runs, which cancels the cost of starting.

    Each is the quickest of its tries, since a busy machine only ever adds time.
    """
    least, most = (min(seconds(count) for _ in range(tries)) for count in (few, many))
    return (most - least) / (many - few)


def on_path(checkout: Path | None) -> dict[str, str]:
    """An environment in which `SCANLAB` is that checkout's, or else the one installed."""
    return os.environ | ({"PYTHONPATH": str(checkout.absolute())} if checkout else {})


def run_command(store: str, *more: Any) -> list[Any]:
    return [*SCANLAB, "run", "study.toml", "--out", store, "--no-report", *more]


def seconds_per_replicate(
    study: str, key: str, few: int, many: int, tries: int = 2, checkout: Path | None = None
) -> float:
    """Processor time through `scanlab run`, drawing and storing included. The kernels must have
    been compiled by an earlier run."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.toml").write_text(study)

        def run(replicates: int) -> float:
            settings = ["--set", f"{key}={replicates}", "--workers", 1]
            command = run_command(tempfile.mkdtemp(dir=folder), *settings)
            return processor_seconds(command, cwd=folder, env=on_path(checkout))

        return per_replicate(run, few, many, tries)


def compile_kernels(study: str, checkout: Path | None = None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.toml").write_text(study)
        command = run_command("unused.zarr", "--dry-run")
        processor_seconds(command, cwd=folder, env=on_path(checkout))


class Watched(NamedTuple):
    exit_code: int
    seconds: float  # by the clock
    driver_bytes: int  # the most resident at once
    worker_bytes: int
    output: str
    processor_seconds: float


def watched(command: list[Any], **options: Any) -> Watched:
    started, peaks, used = time.monotonic(), {}, _used_by_children()
    with tempfile.TemporaryFile("w+") as output:
        driver = psutil.Popen(list(map(str, command)), stdout=output, stderr=output, **options)
        while driver.poll() is None:
            with suppress(psutil.NoSuchProcess):
                for each in [driver, *driver.children(recursive=True)]:
                    peaks[each.pid] = max(peaks.get(each.pid, 0), each.memory_info().rss)
            with suppress(psutil.TimeoutExpired):
                driver.wait(0.1)
        seconds, driver_bytes = time.monotonic() - started, peaks.pop(driver.pid)
        output.seek(0)
        worker_bytes = max(peaks.values(), default=0)
        used = _used_by_children() - used
        return Watched(driver.returncode, seconds, driver_bytes, worker_bytes, output.read(), used)
