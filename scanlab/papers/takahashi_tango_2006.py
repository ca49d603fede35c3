"""Takahashi & Tango (2006): the bivariate power distribution, and extended power."""

import math
from functools import partial

import numpy as np

from scanlab.measures.distribution import Detections
from scanlab.measures.extended_power import weight as credit
from scanlab.papers.printed import Printed, Row
from scanlab.papers.runs import Exhibits, Finding, Runs
from scanlab.papers.verdicts import Estimate
from scanlab.report.page import Picture
from scanlab.report.power_figures import profiles

_TABLE_OF = {"A": "table-1", "C": "table-2"}
_TRUE_SIZE = {"A": 3, "C": 4}


def _credit(length: int, hits: int, true_size: int, minus: str, plus: str) -> float:
    found = Detections(*(np.array([[each]]) for each in (True, length, hits, true_size)))
    return float(credit(found, minus, plus).item())


def from_printed_counts(printed: Printed, cluster: str, method: str, penalties: str) -> float:
    """Extended power, from the paper's own table of rejections by (l, s)."""
    table, size = printed.tables[_TABLE_OF[cluster]], _TRUE_SIZE[cluster]
    credits = (
        int(count) * _credit(int(row["l"]), s, size, *penalties.split())
        for row in table.rows
        for s in range(size + 1)
        if (count := row[f"{method} s={s}"])
    )
    return math.fsum(credits) / table.replicates


def exhibits(runs: Runs) -> Exhibits:
    joint = runs.results["power"].power_distribution().squeeze(["relative_risk", "cases", "alpha"])

    def distribution(cluster: str, row: Row, column: str) -> Estimate:
        method, _, s = column.partition(" s=")
        found = joint.sel({"alternative": cluster, "method": method})
        cell = found.reindex(l=[int(row["l"])], s=[int(s)], fill_value=0)
        return Estimate(cell.estimate.item(), cell.mcse.item(), found.replicates.item())

    def weight(row: Row, column: str) -> Estimate:
        return Estimate(_credit(int(row["l"]), int(column[2:]), 3, "1/3", "1/3"))

    def from_print(row: Row, column: str) -> Estimate:
        return Estimate(from_printed_counts(runs.printed, row["cluster"], row["method"], column))

    def simulated(row: Row, column: str) -> Estimate:
        minus, plus = column.split()
        rows = runs.table("power", "extended-power", w_minus=minus, w_plus=plus)
        return Estimate.of(rows, alternative=row["cluster"], method=row["method"])

    profile = runs.table("power", "profile")
    by_method = profile.pivot(index=["alternative", "r"], columns="method", values="estimate")
    lead = by_method.circular - by_method.flexible
    return Exhibits(
        tables={
            "table-1": partial(distribution, "A"),
            "table-2": partial(distribution, "C"),
            "table-3-weights": weight,
            "table-3": from_print,
            "table-3-simulated": simulated,
        },
        pictures=[
            Picture(
                "figure-2",
                profiles(profile),
                "Figure 2: profiles of extended power, with 95% Monte Carlo bands.",
            )
        ],
        findings=[
            Finding("for the round cluster the circular scan leads at every r", (lead.A > 0).all()),
            Finding("for the long cluster the flexible scan leads at every r", (lead.C < 0).all()),
        ],
    )
