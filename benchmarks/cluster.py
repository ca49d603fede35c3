"""Memory and disk for a very large null, the gain from a second worker, the scheduler's load."""

import json
import sys
import tempfile
import time
from argparse import ArgumentParser
from pathlib import Path

import psutil
from timing import compile_kernels, processor, run_command, watched
from workloads import WORKLOADS

SECONDS_A_TASK = 2  # what chunks are sized to


def large_null(folder: Path, replicates: int = 100_000_000) -> None:
    run = watched(run_command("large.zarr", "--set", f"null.replicates={replicates}"), cwd=folder)
    sizes = [path.stat().st_size for path in (folder / "large.zarr").rglob("*") if path.is_file()]
    print(
        f"{replicates:,} replicates: exit {run.exit_code}, {run.seconds:.0f} s, driver "
        f"{run.driver_bytes / 1e6:.0f} MB, worker {run.worker_bytes / 1e6:.0f} MB, store "
        f"{sum(sizes) / 1e6:.0f} MB in {len(sizes):,} files"
    )


def second_worker(folder: Path) -> None:
    def seconds(workers: int, replicates: int) -> float:
        settings = ["--workers", workers, "--set", f"null.replicates={replicates}"]
        return watched(run_command(f"{workers}-{replicates}.zarr", *settings), cwd=folder).seconds

    one, two = (seconds(workers, 64 << 19) - seconds(workers, 999) for workers in (1, 2))
    print(f"One worker {one:.1f} s, two {two:.1f} s, without starting: {one / two:.2f} times")


def scheduler_load(folder: Path, tasks: int = 1000) -> None:
    file = folder / "scheduler.json"
    private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    dask = [sys.executable, "-m", "dask"]
    with (folder / "log").open("w") as log:
        scheduler, worker = (
            psutil.Popen([*dask, *role, *private, "--scheduler-file", file], stdout=log, stderr=log)
            for role in (["scheduler", "--port", "0"], ["worker", "--nthreads", "1", "--no-nanny"])
        )

    def spent(count: int) -> tuple[float, float]:
        """The processor time of the scheduler, and of the driver."""
        before = sum(scheduler.cpu_times()[:2]), sum(psutil.Process().cpu_times()[2:4])
        settings = ["--set", "chunk_size=64", "--set", f"null.replicates={64 * count}"]
        address = json.loads(file.read_text())["address"]
        watched(run_command(f"{count}.zarr", "--scheduler", address, *settings), cwd=folder)
        after = sum(scheduler.cpu_times()[:2]), sum(psutil.Process().cpu_times()[2:4])
        return after[0] - before[0], after[1] - before[1]

    try:
        while not (file.exists() and file.read_text().endswith("}")):
            time.sleep(0.1)
        spent(1)
        few, many = spent(10), spent(10 + tasks)
    finally:
        worker.kill()
        scheduler.kill()
    costs = [(more - less) / tasks for less, more in zip(few, many, strict=True)]
    print(
        f"Per task: scheduler {1e3 * costs[0]:.1f} ms, driver {1e3 * costs[1]:.1f} ms. Together "
        f"they can feed {SECONDS_A_TASK / sum(costs):.0f} workers with {SECONDS_A_TASK} s tasks."
    )


def main() -> None:
    parts = {"null": large_null, "workers": second_worker, "scheduler": scheduler_load}
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    print(processor())
    study = WORKLOADS["W1"].study()
    compile_kernels(study)
    for name in parser.parse_args().parts or parts:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "study.toml").write_text(study)
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
