"""Gangnon (2012): local multiplicity, BLASS and GLASS."""

import math
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.special import xlogy

from scanlab.maps.distances import Distances
from scanlab.papers.approximations import CALCULATIONS, ZoneTest
from scanlab.papers.printed import Row
from scanlab.papers.readings import allowed_by_chance
from scanlab.papers.runs import Detections, Exhibits, Finding, Runs
from scanlab.papers.verdicts import DIFFERS, ComparedTable, Estimate, Ours
from scanlab.report import fit_figures, map_figures
from scanlab.report.page import Listing, Picture

_MAPS = {"grid": "the grid", "new-york": "New York", "wisconsin": "Wisconsin"}
_NAMES = {"scan": "scan", "blass": "BLASS", "glass": "GLASS"}
_RADII, _RISK = (5, 10, 15), 4
_WORST_FITS = (1799, 180, 18)
# The paper names its clusters by place. Each is the n-th of its county and direction.
_PLACES = {
    "Binghamton": ("Broome", True, 0),
    "Cortland": ("Cortland", True, 0),
    "north of Syracuse": ("Onondaga", False, 0),
    "north-west of Syracuse": ("Onondaga", False, 1),
}


def _counties(runs: Runs) -> dict[str, str]:
    new_york = runs.results["new-york"].map
    return dict(zip(new_york.ids, new_york.group or (), strict=True))


def _exact_power(runs: Runs) -> pd.DataFrame:
    rows = runs.table("new-york", "cluster-power-map", radius=_RADII, relative_risk=_RISK)
    return rows.assign(county=rows.region.map(_counties(runs)))


def _by_county(rows: pd.DataFrame) -> Ours:
    groups = rows.groupby(["county", "radius", "method"])

    def power(row: Row, column: str) -> Estimate:
        method, summary = column.split()
        own = groups.get_group((row["county"], float(row["radius"]), method))
        # One critical value moves all of them, so their errors do not average out.
        return Estimate(own.estimate.agg(summary), own.mcse.mean(), own.replicates.max())

    return power


def tables(runs: Runs) -> dict[str, Ours]:
    county_of = _counties(runs)

    def circles(row: Row, column: str) -> Estimate:
        if column == "circles":
            value = float(runs.results[row["map"]].zone_count("scan"))
        else:
            summary = {"least": "min", "most": "max"}.get(column, column)
            value = _multiplicity(runs, row["map"]).agg(summary)
        stand_in = "Wisconsin's centroids are stand-ins." if row["map"] == "wisconsin" else None
        return Estimate(value, not_comparable=stand_in)

    def bias(map: str, row: Row, group: str) -> Estimate:
        return Estimate.of(runs.table(map, "detection-summary"), method=row["method"], group=group)

    def county(row: Row, column: str) -> Estimate:
        held = _multiplicity(runs, "new-york")
        held = held[held.index.map(county_of) == row["county"]]
        return Estimate(held.size if column == "cells" else held.mean())

    power = cache(lambda: _by_county(_exact_power(runs)))
    return (
        {"circles": circles, "table-1-counties": county}
        | {"table-1": lambda row, column: power()(row, column)}
        | {f"bias-{map}": partial(bias, map) for map in _MAPS}
        | {"leukaemia": partial(_p_value, runs, county_of)}
    )


def exhibits(runs: Runs) -> Exhibits:
    return Exhibits(
        pictures=_pictures(runs),
        findings=[finding for map in _MAPS for finding in _findings(runs, map)],
        checks=[_simulated_power(runs), *_other_calculations(runs)],
    )


def _other_calculations(runs: Runs) -> list[Listing | str]:
    """Table 1 by each of the usual approximations and slips, judged as a reading would be."""
    results, table = runs.results["new-york"], runs.printed.tables["table-1"]
    exact, map, distances = _exact_power(runs), results.map, Distances(results.map)
    circles = zip(map.positions(exact.region.tolist()), exact.radius, strict=True)
    share_of = cache(lambda *circle: map.baseline[distances.within(*circle)].sum())
    shares = np.array([share_of(*circle) for circle in circles]) / map.baseline.sum()
    test = ZoneTest(int(exact.cases.iloc[0]), shares, exact.critical_llr.to_numpy(), _RISK)
    rows = []
    for name, calculation in CALCULATIONS.items():
        tried = ComparedTable.of(name, table, _by_county(exact.assign(estimate=calculation(test))))
        gaps = [abs(cell.ours - float(cell.printed)) for cell in tried.cells.values()]
        rows.append(
            {
                "calculation": name,
                "differ": tried.count(DIFFERS),
                "mean gap": round(np.mean(gaps), 1),
            }
        )
    found, allowed = pd.DataFrame(rows), allowed_by_chance(len(gaps))
    passing = ", ".join(found.calculation[found.differ <= allowed]) or "none"
    return [
        Listing(found, "What was tried for Table 1"),
        "The paper allows exact or approximate binomial calculations. Each of these has our "
        f"critical values, and no tuned number. Of the {len(gaps)} values chance lets {allowed} "
        f"differ. Calculations that meet that: {passing}. The gap is in points of power.",
    ]


def _multiplicity(runs: Runs, map: str) -> pd.Series:
    rows = runs.table(map, "detection-map")
    return rows[rows.method == "scan"].set_index("region").multiplicity


def _p_value(runs: Runs, county_of: dict[str, str], row: Row, method: str) -> Estimate:
    observed: Detections = runs.detections["leukaemia"]
    county, high, place = _PLACES[row["cluster"]]
    rows = observed.clusters[observed.clusters.method == method]
    rows = rows[(rows.centre.map(county_of) == county) & ((rows.relative_risk > 1) == high)]
    if len(rows) <= place:
        return Estimate(math.nan)
    nulls = runs.results["leukaemia"].study["null"]["replicates"]
    return Estimate(rows.p_value.iloc[place], rows.mcse.iloc[place], nulls)


def _findings(runs: Runs, map: str) -> list[Finding]:
    means = runs.table(map, "detection-summary").pivot(
        index="method", columns="group", values="estimate"
    )
    edge_effect = np.abs(np.log(means.interior / means.edge))
    findings = [
        Finding(f"in {_MAPS[map]} GLASS has the least edge effect", edge_effect.idxmin() == "glass")
    ]
    if map != "grid":
        quartiles = means.filter(like="quartile")
        claim = f"in {_MAPS[map]} the scan's false alarms rise with local multiplicity"
        findings.append(Finding(claim, quartiles.loc["scan"].is_monotonic_increasing))
    return findings


def _simulated_power(runs: Runs) -> Listing:
    """Table 1's calculation, checked by counting the data sets in which the cluster's own LLR
    exceeds the critical value."""
    results, rows = runs.results["power-check"], []
    map, critical = results.map, runs.table("power-check", "critical-values").estimate.item()
    for scenario in (each for each in results.scenarios if each.alternative):
        inside, total = scenario.true_regions(map), scenario.cases
        cases = results.counts(scenario.alternative).to_numpy()[:, inside].sum(axis=1)
        expected = total * map.baseline[inside].sum() / map.baseline.sum()
        llr = xlogy(cases, cases / expected)
        llr += xlogy(total - cases, (total - cases) / (total - expected))
        exact = Estimate.of(
            runs.table("power-check", "cluster-power"), alternative=scenario.alternative
        )
        rows.append(
            {
                "county and radius": scenario.alternative,
                "exact": round(100 * exact.value, 1),
                "simulated": round(100 * np.mean(llr > critical), 1),
                "its error": round(
                    100 * math.sqrt(exact.value * (1 - exact.value) / cases.size), 1
                ),
                "replicates": cases.size,
            }
        )
    return Listing(pd.DataFrame(rows), "A check of Table 1: the scan's power in per cent")


def _pictures(runs: Runs) -> list[Picture]:
    pictures = []
    for letter, map in zip("ab", ("new-york", "wisconsin"), strict=True):
        held = {_MAPS[map]: _multiplicity(runs, map).to_numpy()}
        figure = map_figures.value_maps(runs.results[map].map, held, "Circles", logarithmic=True)
        caption = f"Figure 1{letter}: how many circles hold each cell of {_MAPS[map]}."
        pictures.append(Picture(f"figure-1{letter}", figure, caption))
    for number, map in enumerate(_MAPS, 2):
        rows = runs.table(map, "detection-map")
        chances = {
            name: rows[rows.method == method].estimate.to_numpy() for method, name in _NAMES.items()
        }
        caption = (
            f"Figure {number}: where false alarms fall in {_MAPS[map]}, from the most extreme 5% "
            f"of {rows.replicates.max():,} data sets. An unbiased test would give a white map."
        )
        figure = map_figures.ratio_maps(runs.results[map].map, chances)
        pictures.append(Picture(f"figure-{number}", figure, caption))
    points = runs.table("new-york", "gumbel-quantiles", rank=_WORST_FITS)
    caption = "Figure 5: three of the worst Gumbel fits to a local scan statistic in New York."
    return [*pictures, Picture("figure-5", fit_figures.quantile_plots(points), caption)]
