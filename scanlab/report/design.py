"""The report's account of a study's design."""

from typing import Any

import numpy as np
import pandas as pd

from scanlab.arrays import Bools
from scanlab.errors import listing
from scanlab.methods.options import MethodOptions
from scanlab.report.map_figures import cluster_maps
from scanlab.report.page import Listing, Picture, Section
from scanlab.results.results import Results
from scanlab.study.scenario import Scenario

_SAMPLING = {
    "total": "a fixed total of {}",
    "expected": "independent counts, {} expected under the null",
    "rate": "independent counts at a rate of {} outside clusters",
}


def _numbers(values: Any) -> str:
    return ", ".join(f"{value:.10g}" for value in dict.fromkeys(values))


def design(results: Results) -> Section:
    study, map, first = results.study, results.map, results.scenarios[0]
    drawn = [scenario for scenario in results.scenarios if not scenario.datasets]
    cases = (
        [_SAMPLING[drawn[0].sampling].format(_numbers(s.amount for s in drawn))] if drawn else []
    )
    if supplied := [scenario.alternative for scenario in results.scenarios if scenario.datasets]:
        cases.append(f"data sets from a file for {listing(supplied)}")
    facts = {
        "Map": f"{map.name}, {len(map):,} regions. {map.source}",
        "Cases": f"{first.model.capitalize()} model; {'; '.join(cases)}",
        "Replicates": (f"{study['replicates']:,} per simulated scenario; " if drawn else "")
        + f"{study['null']['replicates']:,} per null total",
        "Levels": f"α = {_numbers(results.alpha)}",
    }
    methods = [(name, _described(options)) for name, options in results.methods.items()]
    return Section(
        "Design",
        [
            Listing(pd.DataFrame(facts.items(), columns=["Item", "Setting"]), ""),
            Listing(pd.DataFrame(methods, columns=["Method", "Definition"]), ""),
        ],
    )


def _described(options: MethodOptions) -> str:
    shown = {"statistic", "direction", *(["window"] if options.zones is None else [])}
    usual = {} if options.plugin else options.model_dump(include=shown)
    return ", ".join(f"{key} = {value}" for key, value in (usual | options.definition).items())


def true_clusters(results: Results, most_panels: int) -> Section:
    map = results.map
    sweeps: dict[str, list[Scenario]] = {}
    for scenario in results.scenarios:
        if scenario.alternative is not None:
            sweeps.setdefault(scenario.alternative, []).append(scenario)
    panels: dict[str, list[tuple[str, Bools]]] = {}
    rows = []
    for name, sweep in sweeps.items():
        sets = []
        for place, cluster in enumerate(sweep[0].clusters):
            inside = np.isin(np.array(map.ids, object), cluster.regions)
            risks = _numbers(scenario.clusters[place].relative_risk for scenario in sweep)
            sets.append((f"relative risk {risks}", inside))
            share = f"{map.baseline[inside].sum() / map.baseline.sum():.1%}"
            rows.append(
                (
                    name,
                    risks,
                    len(cluster.regions),
                    share,
                    listing(cluster.regions).replace("'", ""),
                )
            )
        if len(panels) < most_panels:
            panels[name] = sets
    caption = "The true clusters." if panels else "The map."
    if len(sweeps) > most_panels:
        caption += f" The first {most_panels} of {len(sweeps)} alternatives are shown."
    if map.polygons is None:
        caption += " Regions are drawn as Voronoi cells."
    section = Section("Map", [Picture("map", cluster_maps(map, panels or {map.name: []}), caption)])
    if rows:
        columns = ["Alternative", "Relative risk", "Size", "Share of expected cases", "Regions"]
        section.blocks.append(Listing(pd.DataFrame(rows, columns=columns), ""))
    return section
