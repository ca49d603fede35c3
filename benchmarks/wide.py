"""W6, a wide study: whole commands, beside SaTScan's power evaluation, and as the study widens."""

import sys
import tempfile
from argparse import ArgumentParser
from pathlib import Path

import numpy as np
import peers
from timing import SCANLAB, processor, processor_seconds, watched

import scanlab

RUN = [*SCANLAB, "run", "power-map", "--no-report", "--out"]
IMPORTS = [sys.executable, "-c", "import pandas, xarray, zarr, pydantic, typer"]
TEN_TIMES = ["--set", f"alternatives.everywhere.relative_risk={np.linspace(1.5, 3, 30).tolist()}"]
COUNTIES = """
replicates = {replicates}
map = {{ name = "grid", rows = 50, columns = 60 }}
cases.total = 3000
alternatives.everywhere = {{ centres = "all", size = [1, 5, 9], relative_risk = [2, 3, 5] }}
methods.circular.max_regions = [1, 5, 9, 13, 21, 25, 29, 37, 45, 49]
"""


def beside_satscan(folder: Path, program: Path | None) -> None:
    times = [processor_seconds([*RUN, f"{n}.zarr"], cwd=folder) for n in range(3)]
    print(f"W6: {np.median(times):.1f} s of processor time ({min(times):.1f} to {max(times):.1f})")
    if program is None:
        return
    results, theirs = scanlab.open(folder / "0.zarr"), 0.0
    for share, ours in results.table("power").groupby("max_share"):
        seconds, powers = peers.satscan_power(program, results, share)
        theirs += seconds
        means = f"mean power {powers.mean():.4f}, ours {ours.estimate[peers.SAMPLED].mean():.4f}"
        print(f"SaTScan, max_share {share}: {seconds:.0f} s; {means}", flush=True)
    print(f"SaTScan: {theirs:.0f} s. scanlab is {theirs / np.median(times):.0f} times as fast")


def reading(folder: Path) -> None:
    def seconds(command: list[str]) -> float:
        return min(watched(command, cwd=folder).seconds for _ in range(3))

    imports = seconds(IMPORTS)
    for name in ("table", "status"):
        taken = seconds([*SCANLAB, name, "first.zarr"])
        print(f"{name}: {taken:.1f} s, {taken / imports:.1f} times the libraries' import")
    files = sum(path.is_file() for path in (folder / "first.zarr").rglob("*"))
    print(
        f"report: {seconds([*SCANLAB, 'report', 'first.zarr']):.1f} s; the store has {files} files"
    )


def _describe(name: str, command: list[str], folder: Path) -> None:
    run = watched(command, cwd=folder)
    memory = f"driver {run.driver_bytes / 1e6:.0f} MB, worker {run.worker_bytes / 1e6:.0f} MB"
    print(f"{name}: exit {run.exit_code}, {run.seconds:.1f} s by the clock, {memory}", flush=True)


def widening(folder: Path) -> None:
    _describe("735 scenarios", [*RUN, "once.zarr"], folder)
    _describe("7,350 scenarios", [*RUN, "tenfold.zarr", *TEN_TIMES], folder)


def counties(folder: Path, replicates: int = 1000) -> None:
    (folder / "counties.toml").write_text(COUNTIES.format(replicates=replicates))
    run = [*SCANLAB, "run", "counties.toml", "--no-report", "--out", "counties.zarr"]
    _describe("27,000 scenarios × 10 methods", run, folder)
    for name in ("status", "table", "report"):
        _describe(f"its {name}", [*SCANLAB, name, "counties.zarr"], folder)


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="of speed, reading, widening and counties")
    parser.add_argument("--satscan", type=Path, help="SaTScan's batch program")
    given = parser.parse_args()
    parts = {
        "speed": lambda folder: beside_satscan(folder, given.satscan),
        "reading": reading,
        "widening": widening,
        "counties": counties,
    }
    print(processor())
    with tempfile.TemporaryDirectory() as folder:
        processor_seconds([*RUN, "first.zarr"], cwd=folder)  # compiles the kernels
        for name in given.parts or parts:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
