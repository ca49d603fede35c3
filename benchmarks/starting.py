"""How soon small jobs answer, and how well `--dry-run` foretells a run. All by the clock."""

import re
import tempfile
from argparse import ArgumentParser
from pathlib import Path

from timing import SCANLAB, on_path, processor, spread, watched
from workloads import WORKLOADS

ROUNDS = 3
SMALL_JOBS = {
    "The first quickstart": ["run", "quickstart", "--out", "first.zarr"],
    "A later one": ["run", "quickstart", "--out", "later.zarr"],
    "detect": ["detect", "northeast", "--set", "null.replicates=999"],
    "--help": ["--help"],
}
FORETOLD = [
    ["quickstart"],
    ["quickstart", "--set", "null.replicates=200000"],
    ["power-map"],
    ["W1.toml", "--set", "null.replicates=6000000", "--no-report"],
    ["WALR.toml", "--set", "null.replicates=50000"],
]


def _small_jobs(checkout: Path | None) -> list[float]:
    """In turn, from no compiled kernels."""
    with tempfile.TemporaryDirectory() as folder:
        env = on_path(checkout) | {"NUMBA_CACHE_DIR": str(Path(folder, "kernels"))}
        runs = [watched([*SCANLAB, *job], cwd=folder, env=env) for job in SMALL_JOBS.values()]
    assert not any(each.exit_code for each in runs), runs
    return [each.seconds for each in runs]


def small_jobs(earlier: Path | None) -> None:
    rounds = [(_small_jobs(None), _small_jobs(earlier) if earlier else []) for _ in range(ROUNDS)]
    for job, name in enumerate(SMALL_JOBS):
        print(f"{name}: {spread((now[job] for now, _ in rounds), 2)} s", flush=True)
        if earlier:
            print(f"  over the earlier: {spread((a[job] / b[job] for a, b in rounds), 2)}")


def _foretold_and_taken(arguments: list[str]) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "W1.toml").write_text(WORKLOADS["W1"].study())
        Path(folder, "WALR.toml").write_text(WORKLOADS["W3"].study("walr"))
        command = [*SCANLAB, "run", *arguments, "--out", "store.zarr"]
        told = watched([*command, "--dry-run"], cwd=folder).output
        return float(re.findall(r"about (\d+) s", told)[0]), watched(command, cwd=folder).seconds


def forecasts() -> None:
    for arguments in FORETOLD:
        pairs = [_foretold_and_taken(arguments) for _ in range(ROUNDS)]
        ratios = spread((told / taken for told, taken in pairs), 2)
        print(f"{' '.join(arguments)}: {spread(t for _, t in pairs)} s; foretold {ratios} of that")


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--earlier", type=Path, help="another checkout, to time beside this one")
    given = parser.parse_args()
    print(processor())
    forecasts()
    small_jobs(given.earlier)


if __name__ == "__main__":
    main()
