"""Gangnon & Clayton (2004): the penalized scan, WALR and WALRS in New York."""

import math
from functools import partial

import numpy as np
import pandas as pd

from scanlab.arrays import Floats
from scanlab.papers.printed import Row
from scanlab.papers.runs import Detections, Exhibits, Finding, Runs
from scanlab.papers.verdicts import Estimate, Ours
from scanlab.report import map_figures
from scanlab.report.page import Picture


def tables(runs: Runs) -> dict[str, Ours]:
    def clusters() -> pd.DataFrame:
        return runs.detections["leukaemia"].clusters.set_index(["method", "rank"])

    def power(row: Row, column: str) -> Estimate:
        method, _, false = column.partition(" ")
        rows = runs.table("power", "false-rejection" if false else "located-power")
        risk = float(row["risk"])
        return Estimate.of(rows, alternative=row["cluster"], relative_risk=risk, method=method)

    def statistic(row: Row, method: str) -> Estimate:
        if row["value"] == "observed":
            return Estimate(clusters().statistic[method, 1])
        return Estimate.of(runs.table("leukaemia", "critical-values"), method=method, alpha=0.05)

    def sequential(row: Row, rank: str) -> Estimate:
        if (key := (row["test"], int(rank))) not in clusters().index:
            return Estimate(math.nan)
        nulls = runs.results["leukaemia"].study["null"]["replicates"]
        return Estimate(clusters().p_value[key], clusters().mcse[key], nulls)

    def posterior(row: Row, _: str) -> Estimate:
        observed = runs.detections["leukaemia"]
        in_county = np.array(observed.map.group) == row["county"]
        return Estimate(_by_region(observed, "full-posterior", "membership")[in_county].max())

    return {
        "table-1": power,
        "table-2": power,
        "statistics": statistic,
        "sequential": sequential,
        "posterior": posterior,
    }


def exhibits(runs: Runs) -> Exhibits:
    observed, selected = runs.detections["leukaemia"], _selection(runs)
    spread = [values.std() / values.mean() for values in selected.values()]
    mean_power = runs.table("power", "located-power").groupby("method").estimate.mean()
    return Exhibits(
        pictures=[_figure_1(runs, selected), _figure_2(runs), *_observed_figures(observed)],
        findings=[
            Finding(
                "WALR and WALRS have more power, on average, than either scan",
                mean_power[["walr", "walrs"]].min() > mean_power[["scan", "penalized"]].max(),
            ),
            Finding(
                "the two posteriors favour some cells less than the two scans do",
                max(spread[2:4]) < min(spread[:2]),
            ),
        ],
    )


def _by_region(observed: Detections, method: str, column: str, rank: int = 1) -> Floats:
    rows = observed.regions
    return np.asarray(rows[(rows.method == method) & (rows["rank"] == rank)][column])


def _selection(runs: Runs) -> dict[str, Floats]:
    panels = {
        "(a) scan": ("selection-map", "scan"),
        "(b) penalized scan": ("selection-map", "penalized"),
        "(c) full posterior": ("posterior-map", "walr"),
        "(d) restricted posterior": ("posterior-map", "walrs"),
        "(e) restricted posterior ≥ ½": ("selection-map", "walrs"),
    }
    return {
        title: runs.table("bias", measure).query(f"method == {method!r}").estimate.to_numpy()
        for title, (measure, method) in panels.items()
    }


def _figure_1(runs: Runs, selected: dict[str, Floats]) -> Picture:
    replicates = runs.table("bias", "selection-map").replicates.max()
    caption = (
        f"Figure 1: each cell's chance of being in the cluster, in {replicates:,} data sets with "
        "no cluster. An unbiased estimator would give a white map. Grey cells were never chosen."
    )
    return Picture("figure-1", map_figures.ratio_maps(runs.results["bias"].map, selected), caption)


def _figure_2(runs: Runs) -> Picture:
    results = runs.results["power"]
    circles = {
        name: (keys["centre"], keys["radius"])
        for name, keys in results.study["alternatives"].items()
    }
    caption = "Figure 2: the cells' centroids, and the clusters of Tables 1 and 2."
    return Picture("figure-2", map_figures.circles_on_centroids(results.map, circles), caption)


def _observed_figures(observed: Detections) -> list[Picture]:
    by_region = partial(_by_region, observed)
    memberships = {
        "(a) scan": by_region("scan", "membership"),
        "(b) penalized scan": by_region("penalized", "membership"),
        "(c) full posterior": by_region("full-posterior", "membership"),
        "(d) restricted posterior": by_region("walrs", "membership"),
    }
    figure = map_figures.value_maps(observed.map, memberships, "Probability of belonging")
    pictures = [Picture("figure-3", figure, "Figure 3: the leukaemia cluster by each method.")]
    for number, method, name in ((4, "scan", "the scan"), (5, "walr", "WALR")):
        rows = observed.clusters[observed.clusters.method == method]
        risks = {
            f"with cluster {rank}, p = {p:.3f}": by_region(method, "risk", rank)
            for rank, p in zip(rows["rank"], rows.p_value, strict=True)
        }
        caption = f"Figure {number}: fitted risks as {name} adds one cluster after another."
        pictures.append(
            Picture(f"figure-{number}", map_figures.risk_maps(observed.map, risks), caption)
        )
    return pictures
