"""Takahashi & Tango (2006): the bivariate power distribution, and extended power."""

from functools import partial

import xarray as xr

from scanlab.measures.distribution import from_counts
from scanlab.measures.extended_power import extended_power
from scanlab.papers.printed import Printed, Row
from scanlab.papers.runs import Exhibits, Finding, Runs
from scanlab.papers.verdicts import Estimate
from scanlab.report.page import Picture
from scanlab.report.power_figures import profiles

_TABLE_OF = {"A": "table-1", "C": "table-2"}
_TRUE_SIZE = {"A": 3, "C": 4}


def printed_distribution(printed: Printed, cluster: str, method: str) -> xr.Dataset:
    table, size = printed.tables[_TABLE_OF[cluster]], _TRUE_SIZE[cluster]
    counts = {
        (int(row["l"]), s): int(count)
        for row in table.rows
        for s in range(size + 1)
        if (count := row[f"{method} s={s}"])
    }
    return from_counts(counts, trials=table.replicates, true_size=size)


def exhibits(runs: Runs) -> Exhibits:
    joint = runs.results["power"].power_distribution().squeeze(["relative_risk", "cases", "alpha"])

    def distribution(cluster: str, row: Row, column: str) -> Estimate:
        method, _, s = column.partition(" s=")
        found = joint.sel({"alternative": cluster, "method": method})
        cell = found.reindex(l=[int(row["l"])], s=[int(s)], fill_value=0)
        return Estimate(cell.estimate.item(), cell.mcse.item(), found.replicates.item())

    def weight(row: Row, column: str) -> Estimate:
        certain = from_counts({(int(row["l"]), int(column[2:])): 1}, trials=1, true_size=3)
        return Estimate(extended_power(certain, "1/3", "1/3").estimate.item())

    def from_print(row: Row, column: str) -> Estimate:
        table = printed_distribution(runs.printed, row["cluster"], row["method"])
        return Estimate(extended_power(table, *column.split()).estimate.item())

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
