"""Whole commands with circles to 50% on maps of many points, beside SaTScan.

The medians leave out the first round's compiling.
"""

import re
import sys
import tempfile
from argparse import ArgumentParser
from pathlib import Path

import numpy as np
import pandas as pd
import peers
from timing import SCANLAB, Watched, processor, spread, watched

from scanlab.windows.streamed import MOST_REGIONS

REPLICATES = 999
STUDY = """
replicates = 1000
map.file = "map.csv"
cases = {{ total = {cases}, model = "{model}" }}
null.replicates = {replicates}
methods.scan = {{}}
"""
HOT_SPOT = "alternatives.hot = { centre = '0', size = 500, relative_risk = 2 }"


def addresses(points: int, model: str) -> pd.DataFrame:
    """In 30 towns. Under the Bernoulli model each is one person, and 1 in 25 is a case; under the
    Poisson each has some 100 people, and one case on average. The risk doubles near the first."""
    rng = np.random.default_rng(1)
    town = rng.integers(30, size=points)
    x, y = rng.uniform(0, 100, (2, 30))[:, town] + rng.normal(size=(2, points)) * (1 + town % 5)
    risk = 1 + (np.hypot(x - x[0], y - y[0]) < 2)
    if model == "bernoulli":
        population, cases = np.ones(points, int), rng.binomial(1, risk / 25)
    else:
        population = np.ceil(rng.lognormal(4.1, 1, points)).astype(int)
        cases = np.minimum(rng.poisson(population * risk / 100), population)
    columns = {"x": x.round(4), "y": y.round(4), "population": population, "cases": cases}
    return pd.DataFrame({"id": range(points)} | columns)


def _checked(command: list[object], folder: str) -> Watched:
    if (done := watched([*SCANLAB, *command], cwd=folder)).exit_code:
        sys.exit(done.output)
    return done


def _account(runs: list[Watched]) -> str:
    memory = max(max(each.driver_bytes, each.worker_bytes) for each in runs)
    used, clock = spread(r.processor_seconds for r in runs), spread(r.seconds for r in runs)
    return f"{used} s of processor time, {clock} s by the clock, {memory / 1e6:,.0f} MB"


def compare(points: int, model: str, rounds: int, satscan: Path | None) -> None:
    table, detects, runs, theirs = addresses(points, model), [], [], []
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "map.csv"), index=False)
        study = STUDY.format(cases=table.cases.sum(), model=model, replicates=REPLICATES)
        Path(folder, "study.toml").write_text(study + HOT_SPOT)
        settings = peers.satscan_settings(folder, table, model)
        for round in range(rounds):
            detects.append(_checked(["detect", "study.toml", "--format", "csv"], folder))
            runs.append(_checked(["run", "study.toml", "--out", f"{round}.zarr"], folder))
            theirs += [peers.satscan_costs(satscan, folder, settings)] if satscan else []
        printed = Path(folder, "ResultsFile.txt").read_text() if satscan else ""
    print(f"{points:,} points, {model}\n  detect: {_account(detects)}\n  run: {_account(runs)}")
    if not satscan:
        return
    simulated = int(
        re.findall(r"([\d,]+) replicates to compute", runs[0].output)[0].replace(",", "")
    )
    for name, ours, replicates in (("detect", detects, REPLICATES), ("run", runs, simulated)):
        seconds = [start + replicates * each for start, each in theirs]
        ratios = (peer / own.processor_seconds for peer, own in zip(seconds, ours, strict=True))
        print(f"  SaTScan, {replicates:,} replicates: {spread(seconds, 0)} s")
        print(f"  {name} is {spread(ratios)} times as fast")
    llr = re.findall(r"Log likelihood ratio\.+: ([\d.]+)", printed)[0]
    print(f"  SaTScan's LLR, {llr}, is ours too: {llr[:-2] in detects[0].output}", flush=True)


def refusal(rounds: int) -> None:
    table = addresses(MOST_REGIONS + 1, "poisson")
    study = STUDY.format(cases=table.cases.sum(), model="poisson", replicates=REPLICATES)
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "map.csv"), index=False)
        Path(folder, "study.toml").write_text(study + HOT_SPOT)
        for command in ("detect", "run"):
            runs = [watched([*SCANLAB, command, "study.toml"], cwd=folder) for _ in range(rounds)]
            print(f"{len(table):,} points, {command}: exit {runs[0].exit_code}, {_account(runs)}")
    print(runs[0].output.strip())


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("points", nargs="*", type=int, default=[2500, 5565, 25_000])
    parser.add_argument("--satscan", type=Path, help="SaTScan's batch program")
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    print(processor())
    for points in given.points:
        for model in ("poisson", "bernoulli"):
            compare(points, model, given.rounds, given.satscan)
    refusal(given.rounds)


if __name__ == "__main__":
    main()
