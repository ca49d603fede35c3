"""Takahashi & Tango (2006): the bivariate power distribution, and extended power."""

import math
from functools import partial

import numpy as np

from scanlab.measures.distribution import Detections
from scanlab.measures.extended_power import weight as credit
from scanlab.papers.printed import Printed, Row
from scanlab.papers.runs import Exhibits, Finding, Runs
from scanlab.papers.verdicts import Estimate, Ours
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


def tables(runs: Runs) -> dict[str, Ours]:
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

    return {
        "table-1": partial(distribution, "A"),
        "table-2": partial(distribution, "C"),
        "table-3-weights": weight,
        "table-3": from_print,
        "table-3-simulated": simulated,
    }


def _leads(runs: Runs, cluster: str, method: str) -> bool:
    rows = runs.table("power", "profile").query(f"alternative == {cluster!r}")
    by_method = rows.pivot(index="r", columns="method", values="estimate")
    return bool((by_method.pop(method) > by_method.max(axis=1)).all())


def exhibits(runs: Runs) -> Exhibits:
    caption = "Figure 2: profiles of extended power, with 95% Monte Carlo bands."
    pictures = [Picture("figure-2", profiles(runs.table("power", "profile")), caption)]
    for name, other in runs.readings.items():
        figure = profiles(other.table("power", "profile"))
        pictures.append(Picture(f"figure-2-{name}", figure, f"The same under the reading {name}."))
    findings = [
        Finding(
            f"for the {shape} cluster the {method} scan leads at every r",
            _leads(runs, cluster, method),
            {name: _leads(other, cluster, method) for name, other in runs.readings.items()},
        )
        for shape, cluster, method in (("round", "A", "circular"), ("long", "C", "flexible"))
    ]
    return Exhibits(pictures, findings)
