"""The windows that depend on the data beside smerc: processor time for a null replicate.

    python benchmarks/adaptive.py --smerc R_LIBRARY [--runs 3] [WINDOW ...]

On `northeast`, with 600 cases and zones to half the population. Each figure is the difference
between a long run and a short one. Ours is of the whole command, drawing and storing included.
"""

import argparse
import statistics
import tempfile
from pathlib import Path

from peers import write_for_r
from timing import (
    compile_kernels,
    per_replicate,
    processor,
    processor_seconds,
    seconds_per_replicate,
)

import scanlab

CASES = 600
# smerc's function, and how many replicates it and we are timed on.
WINDOWS = {
    "upper-level-set": ("uls.test", 100, 300_000),
    "subset": ("fast.test", 20_000, 1_500_000),
    "spanning-tree": ("dmst.test", 3, 1_500),
    "early-stopping": ("edmst.test", 20, 30_000),
    "double-connection": ("dc.test", 60, 60_000),
    "maximum-linkage": ("mlink.test", 3, 4_000),
}
_SMERC = """
given <- commandArgs(TRUE)
.libPaths(c(given[1], .libPaths()))
pbapply::pboptions(type = "none")
map <- read.csv("map.csv")
test <- getExportedValue("smerc", given[2])
keys <- list(cbind(map$x, map$y), map$cases, map$population, nsim = as.integer(given[3]))
if ("w" %in% names(formals(test))) keys$w <- as.matrix(read.csv("adjacency.csv", header = FALSE))
invisible(do.call(test, keys))
"""


def smerc(library: Path, function: str, replicates: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        write_for_r(folder, scanlab.Map.from_catalogue("northeast"), CASES)
        Path(folder, "test.R").write_text(_SMERC)
        command = ["Rscript", "test.R", library.absolute(), function]
        return per_replicate(
            lambda count: processor_seconds([*command, count], cwd=folder), 1, 1 + replicates
        )


def ours(window: str, replicates: int) -> float:
    study = (
        f"replicates = 1\nmap.name = 'northeast'\ncases.total = {CASES}\n"
        f"methods.it.window = '{window}'\n"
    )
    compile_kernels(study)
    return seconds_per_replicate(study, "null.replicates", 99, 99 + replicates)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("windows", nargs="*", default=list(WINDOWS))
    parser.add_argument("--smerc", type=Path, required=True, help="the R library that holds it")
    parser.add_argument("--runs", type=int, default=1)
    arguments = parser.parse_args()
    print(f"{processor()}\n\n| `window` | scanlab, µs | smerc, µs | Ratio |\n|---|--:|--:|--:|")
    for window in arguments.windows:
        function, few, many = WINDOWS[window]
        runs = [
            (ours(window, many), smerc(arguments.smerc, function, few))
            for _ in range(arguments.runs)
        ]
        own, other = (1e6 * statistics.median(each) for each in zip(*runs, strict=True))
        ratios = sorted(theirs / mine for mine, theirs in runs)
        spread = " to ".join(dict.fromkeys(f"{each:,.0f}" for each in (ratios[0], ratios[-1])))
        print(f"| `{window}` | {own:,.1f} | {other:,.0f} | {spread} |", flush=True)


if __name__ == "__main__":
    main()
