"""Zhang, Assunção & Kulldorff (2010): the sequential scan in the north-eastern United States."""

import math
from functools import partial

import pandas as pd

from scanlab.papers.printed import Row
from scanlab.papers.runs import Exhibits, Finding, Runs
from scanlab.papers.verdicts import Estimate, Ours
from scanlab.report.detections import significant_clusters
from scanlab.report.page import Listing, Picture

_COLUMNS = {"deaths": "observed", "risk": "relative_risk", "p": "p_value"}


def _observed(runs: Runs) -> pd.DataFrame:
    clusters = runs.detections["breast-cancer"].clusters
    return clusters.assign(counties=clusters.regions.map(len))


def tables(runs: Runs) -> dict[str, Ours]:
    def second(study: str, **labels: object) -> Estimate:
        rows = runs.table(study, "secondary-power")
        return Estimate.of(rows, rank=2, counted="separately", **labels)

    def by_buffer(study: str, rule: str, row: Row, alternative: str) -> Estimate:
        method = "standard" if row["buffer"] == "standard" else f"{rule}-{row['buffer']}"
        return second(study, alternative=alternative, method=method, alpha=float(row["alpha"]))

    def grand_isle(row: Row, alpha: str) -> Estimate:
        method, risk = f"buffer-{row['buffer']}-circle-{row['circle']}", float(row["risk"])
        return second("grand-isle", method=method, relative_risk=risk, alpha=float(alpha))

    def critical(row: Row, _: str) -> Estimate:
        rows = runs.table("two-clusters", "critical-values")
        return Estimate.of(rows, method="standard", alpha=float(row["alpha"]))

    def crude(row: Row, column: str) -> Estimate:
        found = _observed(runs)
        rows = found[(found.method == row["method"]) & (found["rank"] == int(row["rank"]))]
        if rows.empty:
            return Estimate(math.nan)
        nulls = runs.results["breast-cancer"].study["null"]["replicates"]
        error = rows.mcse.item() if column == "p" else 0.0
        return Estimate(rows[_COLUMNS.get(column, column)].item(), error, nulls)

    return {
        "table-1": partial(by_buffer, "one-cluster", "remove"),
        "table-2": grand_isle,
        "table-3": partial(by_buffer, "one-cluster", "replace"),
        "table-4": partial(by_buffer, "two-clusters", "remove"),
        "critical-values": critical,
        "table-5": crude,
    }


def exhibits(runs: Runs) -> Exhibits:
    observed, found = runs.detections["breast-cancer"], _observed(runs)
    power = runs.table("two-clusters", "secondary-power").query("rank == 2 and true_clusters == 2")
    mean_power = power.groupby("method").estimate.mean()
    llr = found.set_index(["method", "rank"]).llr
    caption = (
        "Figure 1, not adjusted for age: the first two clusters by the standard rule and by the "
        "sequential one."
    )
    figure = significant_clusters(found[found["rank"] <= 2], observed.map, alpha=1)
    return Exhibits(
        pictures=[Picture("figure-1", figure, caption)],
        findings=[
            Finding(
                "removing the first cluster gives more power for the second",
                mean_power["remove-0"] > mean_power["standard"],
            ),
            Finding(
                "removal strengthens the evidence for a second cluster of breast cancer deaths",
                llr["sequential", 2] > llr["standard", 2],
            ),
        ],
        checks=[Listing(found[["method", "rank", "centre"]], "Table 5: where our clusters are")],
    )
