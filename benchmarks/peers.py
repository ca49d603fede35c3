"""Other programs' processor time, on one thread: per null replicate, unless said otherwise."""

import math
import re
import tempfile
import time
from pathlib import Path
from subprocess import PIPE

import numba
import numpy as np
import pandas as pd
import psutil
from timing import per_replicate, processor_seconds
from workloads import Workload

import scanlab
from scanlab.arrays import Floats
from scanlab.windows.bounds import Bounds
from scanlab.windows.registry import list_zones

SAMPLED = slice(None, None, 16)  # of a wide study's alternatives
_RFLEXSCAN = """
library(rflexscan, lib.loc = commandArgs(TRUE)[1])
map <- read.csv("map.csv")
neighbours <- as.matrix(read.csv("adjacency.csv", header = FALSE))
invisible(rflexscan(
  x = map$x, y = map$y, name = map$id, observed = map$cases, nb = neighbours, secondary = 0,
  expected = sum(map$cases) * map$population / sum(map$population),
  clustersize = as.integer(commandArgs(TRUE)[2]), simcount = as.integer(commandArgs(TRUE)[3])
))
"""


def _regions(map: scanlab.Map, total: int) -> pd.DataFrame:
    """With one null data set, since the peers need observed cases to start from."""
    cases = np.random.default_rng(1).multinomial(total, map.baseline / map.baseline.sum())
    columns = {"x": map.x, "y": map.y, "population": map.baseline.astype(int), "cases": cases}
    return pd.DataFrame({"id": range(len(map))} | columns)


def _satscan_inputs(folder: str, workload: Workload) -> dict[str, object]:
    regions = _regions(scanlab.Map.from_catalogue(workload.map), workload.cases)
    return satscan_settings(folder, regions, workload.model, workload.radius)


def satscan_settings(
    folder: str, regions: pd.DataFrame, model: str, radius: float | None = None
) -> dict[str, object]:
    """Writes its files, and gives its settings."""
    regions = regions.assign(year=2000, controls=regions.population - regions.cases)
    files = {
        "CoordinatesFile": ["id", "x", "y"],
        "CaseFile": ["id", "cases"],
        "PopulationFile": ["id", "year", "population"],
        "ControlFile": ["id", "controls"],
    }
    for name, columns in files.items():
        regions[columns].to_csv(Path(folder, f"{name}.txt"), sep=" ", header=False, index=False)
    return {name: f"{name}.txt" for name in (*files, "ResultsFile")} | {
        "CoordinatesType": 0,
        "PrecisionCaseTimes": 0,
        "StartDate": "2000/1/1",
        "EndDate": "2000/12/31",
        "AnalysisType": 1,
        "ModelType": int(model == "bernoulli"),
        "ScanAreas": 3 if radius else 1,
        "MaxSpatialSizeInPopulationAtRisk": 50,
        "UseDistanceFromCenterOption": "y" if radius else "n",
        "MaxSpatialSizeInDistanceFromCenter": radius or 1,
        "PValueReportType": 1,  # no early stop
        "ReportGiniClusters": "n",
        "NumberParallelProcesses": 1,
        "LogRunToHistoryFile": "n",
    }


def _satscan_command(program: Path, settings: dict[str, object]) -> list[object]:
    flags = [part for name, value in settings.items() for part in (f"--{name}", value)]
    return [program.absolute(), *flags]


def _satscan_seconds(program: Path, folder: str, settings: dict[str, object]) -> float:
    return processor_seconds(_satscan_command(program, settings), cwd=folder)


def satscan(program: Path, workload: Workload) -> float:
    with tempfile.TemporaryDirectory() as folder:
        settings, many = _satscan_inputs(folder, workload), workload.peer_replicates
        return per_replicate(
            lambda count: _satscan_seconds(program, folder, settings | {"MonteCarloReps": count}),
            999 if many > 999 else 9,
            many,
            tries=1,
        )


def satscan_costs(program: Path, folder: str, settings: dict[str, object]) -> tuple[float, float]:
    """Its seconds apart from the replicates, and for each. One short run tells both, by the
    processor time at which it announces its first replicate and its last."""
    command = ["stdbuf", "-oL", *_satscan_command(program, settings | {"MonteCarloReps": 19})]
    with psutil.Popen(list(map(str, command)), cwd=folder, stdout=PIPE, text=True) as running:
        told = {
            int(number[1]): sum(running.cpu_times()[:2])
            for line in running.stdout
            if (number := re.search(r"#(\d+) of 19 replications", line))
        }
        each = (told[max(told)] - told[min(told)]) / (max(told) - min(told))
        return sum(running.cpu_times()[:2]) - 19 * each, each


def satscan_power(program: Path, results: scanlab.Results, share: float) -> tuple[float, Floats]:
    """The seconds for its power evaluation of a study's alternatives, and some powers at 5%.

    It idles for seconds after each alternative, so it is timed on a sample and scaled up.
    """
    map, study = results.map, results.study
    alternatives = [
        "".join(f"{map.position(id)} {each.relative_risk}\n" for id in each.clusters[0].regions)
        for each in results.scenarios
        if each.clusters
    ]
    with tempfile.TemporaryDirectory() as folder:
        workload = Workload(study["map"]["name"], study["cases"]["total"][0], 0, 0)
        settings = _satscan_inputs(folder, workload) | {
            "MaxSpatialSizeInPopulationAtRisk": 100 * share,
            "MonteCarloReps": study["null"]["replicates"],
            "PerformPowerEvaluation": "y",
            "PowerEvaluationsMethod": 1,  # with no analysis of the observed cases
            "NumberPowerReplications": study["replicates"],
            "AlternativeHypothesisFilename": "alternatives.txt",
        }

        def run(chosen: list[str]) -> float:
            Path(folder, "alternatives.txt").write_text("\n".join(chosen))
            return _satscan_seconds(program, folder, settings)

        one, many = run(alternatives[:1]), run(sample := alternatives[SAMPLED])
        printed = Path(folder, "ResultsFile.txt").read_text()
    seconds = one + (many - one) / (len(sample) - 1) * (len(alternatives) - 1)
    return seconds, np.array(re.findall(r"^Alternative #\d+ +([\d.]+)", printed, re.M), float)


def write_for_r(folder: str, map: scanlab.Map, total: int) -> None:
    neighbours = np.zeros((len(map), len(map)), int)
    neighbours[tuple(map.adjacency.T)] = 1
    _regions(map, total).to_csv(Path(folder, "map.csv"))
    np.savetxt(Path(folder, "adjacency.csv"), neighbours | neighbours.T, "%d", ",")


def rflexscan(library: Path, workload: Workload) -> float:
    with tempfile.TemporaryDirectory() as folder:
        write_for_r(folder, scanlab.Map.from_catalogue(workload.map), workload.cases)
        Path(folder, "scan.R").write_text(_RFLEXSCAN)
        command = ["Rscript", "scan.R", library.absolute(), workload.flexible_regions]
        return per_replicate(
            lambda replicates: processor_seconds([*command, replicates], cwd=folder),
            9,
            workload.peer_replicates,
        )


@numba.njit
def _deviance(observed: float, expected: float) -> float:
    return observed * math.log(observed / expected) if observed > 0 else 0.0


@numba.njit
def _plain_maximum(region, parent, share, people, counts, both):
    total, cases, best = counts.sum(), np.empty(region.size), 0.0
    for step in range(region.size):
        inside = cases[step] = counts[region[step]] + (
            cases[parent[step]] if parent[step] >= 0 else 0
        )
        expected = total * share[step]
        if both or inside > expected:
            llr = _deviance(inside, expected) + _deviance(total - inside, total - expected)
            if people:
                rest = people * (1 - share[step]) - total
                llr += _deviance(people * share[step] - inside, people * share[step] - expected)
                llr += _deviance(rest + inside, rest + expected)
            best = max(best, llr)
    return best


def plain_scan(workload: Workload) -> float:
    """A compiled scan of one replicate at a time, for where no peer is installed."""
    map = scanlab.Map.from_catalogue(workload.map)
    window = "flexible" if workload.flexible_regions else "circular"
    bounds = Bounds(max_radius=workload.radius, max_regions=workload.flexible_regions)
    zones = list_zones(window, map, bounds if bounds.names() else Bounds(max_share=0.5))
    shares, rng = map.baseline / map.baseline.sum(), np.random.default_rng(1)
    people = map.baseline.sum() * (workload.model == "bernoulli")
    tree = zones.region, zones.parent, zones.sums(shares), people

    def run(replicates: int) -> float:
        started = time.process_time()
        for _ in range(replicates):
            _plain_maximum(*tree, rng.multinomial(workload.cases, shares), bool(workload.radius))
        return time.process_time() - started

    run(1)
    return per_replicate(run, 9, 9 + 200_000_000 // zones.region.size)
