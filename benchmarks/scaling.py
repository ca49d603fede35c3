"""How cost grows with the map and the replicates."""

import resource
import tempfile
import time
from pathlib import Path

from timing import compile_kernels, processor, run_command, seconds_per_replicate, watched

import scanlab
from scanlab.maps.catalogue.grid import grid
from scanlab.maps.map import Map
from scanlab.windows.bounds import Bounds
from scanlab.windows.registry import list_zones

GRID = """
replicates = 1
map = {{ name = "grid", rows = {side}, columns = {side} }}
cases.total = {cases}
methods.scan.max_regions = 100
"""
ZIP_CODES = """
replicates = 1
map.name = "us-zip5"
cases.total = 30000
null.replicates = 999
methods.scan.max_regions = 100
"""
TOO_LARGE = """
map.name = "northeast"
cases.total = 600
methods.scan = { window = "flexible", max_regions = 30 }
"""


def growth() -> None:
    for side, replicates in ((25, 1_000_000), (25, 10_000_000), (79, 1_000_000)):
        study = GRID.format(side=side, cases=side**2)
        zones = len(list_zones("circular", Map.of(grid(side, side)), Bounds(max_regions=100)))
        compile_kernels(study)
        seconds = seconds_per_replicate(study, "null.replicates", 999, replicates)
        size = f"{side**2:,} regions, {zones:,} zones, {replicates:,} replicates"
        print(f"{size}: {1e9 * seconds / zones:.2f} ns per zone and replicate", flush=True)


def large_map(folder: Path) -> None:
    map, started = scanlab.Map.from_catalogue("us-zip5"), time.monotonic()
    zones = list_zones("circular", map, Bounds(max_regions=100))
    print(f"us-zip5: {len(zones):,} zones in {time.monotonic() - started:.1f} s")
    (folder / "study.toml").write_text(ZIP_CODES)
    run = watched(run_command("zip.zarr", "--workers", 1), cwd=folder)
    memory = f"driver {run.driver_bytes / 1e6:.0f} MB, worker {run.worker_bytes / 1e6:.0f} MB"
    print(f"us-zip5, 999 replicates: exit {run.exit_code}, {run.seconds:.0f} s, {memory}")


def refusal(folder: Path) -> None:
    (folder / "study.toml").write_text(TOO_LARGE)
    run = watched(
        run_command("large.zarr"),
        cwd=folder,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (10**9, 10**9)),
    )
    print(f"Under a cap of 1 GB: exit {run.exit_code} in {run.seconds:.1f} s. {run.output.strip()}")


def main() -> None:
    print(processor())
    growth()
    for benchmark in (large_map, refusal):
        with tempfile.TemporaryDirectory() as folder:
            benchmark(Path(folder))


if __name__ == "__main__":
    main()
