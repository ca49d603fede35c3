"""The report's account of a study's design."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from scanlab.arrays import Bools
from scanlab.errors import listing
from scanlab.report.listings import shortened
from scanlab.report.map_figures import cluster_maps
from scanlab.report.page import Listing, Picture, Section
from scanlab.results.measurements import Measurements
from scanlab.results.selection import Selection, Where
from scanlab.study.columns import scenario_labels
from scanlab.study.method_record import MethodRecord
from scanlab.study.method_sweep import PLUGIN_OPTION
from scanlab.study.naming import phrase, spelled
from scanlab.study.scenario import Scenario

_SAMPLING = {
    "total": "a fixed total of {}",
    "expected": "independent counts, {} expected under the null",
    "rate": "independent counts at a rate of {} outside clusters",
}


def _values(values: Iterable[Any], most: int = 8) -> str:
    """The distinct ones; or their range or number, if there are many."""
    distinct = list(dict.fromkeys(values))
    if len(distinct) <= most:
        return ", ".join(map(spelled, distinct))
    if all(isinstance(value, int | float) for value in distinct):
        return f"{len(distinct):,} values from {spelled(min(distinct))} to {spelled(max(distinct))}"
    return f"{len(distinct):,} values"


def design(results: Measurements) -> Section:
    study, map, scenarios = results.study, results.map, results.scenarios
    drawn = [scenario for scenario in scenarios if not scenario.datasets]
    cases = [_SAMPLING[drawn[0].sampling].format(_values(s.amount for s in drawn))] if drawn else []
    if supplied := dict.fromkeys(each.alternative for each in scenarios if each.datasets):
        cases.append(f"data sets from a file for {listing(supplied)}")
    facts = {
        "Map": f"{map.name}, {len(map):,} regions. {map.source}",
        "Cases": f"{scenarios[0].model.capitalize()} model; {'; '.join(cases)}",
        "Replicates": (f"{study['replicates']:,} per simulated scenario; " if drawn else "")
        + f"{study['null']['replicates']:,} per null total",
        "Levels": f"α = {_values(results.alpha)}",
    }
    sweeps: dict[str, list[MethodRecord]] = {}
    for method in results.method_records:
        sweeps.setdefault(method.name, []).append(method)
    methods = [(name, _described(steps)) for name, steps in sweeps.items()]
    return Section(
        "Design",
        [
            Listing(pd.DataFrame(facts.items(), columns=["Item", "Setting"]), ""),
            Listing(pd.DataFrame(methods, columns=["Method", "Definition"]), ""),
        ],
    )


def _described(steps: list[MethodRecord]) -> str:
    options = steps[0].options
    shown = {"statistic", "direction", *(["window"] if options.zones is None else [])}
    keys = ({} if options.plugin else options.model_dump(include=shown)) | options.definition
    keys |= {PLUGIN_OPTION + key: value for key, value in keys.pop("options", {}).items()}
    keys |= {key: f"[{_values(step.swept[key] for step in steps)}]" for key in steps[0].swept}
    return ", ".join(f"{key} = {value}" for key, value in keys.items())


def chosen_scenarios(results: Measurements, where: Where) -> list[Scenario]:
    """Of the alternatives, by those conditions that are on scenarios."""
    scenarios = [each for each in results.scenarios if each.alternative is not None]
    labels = pd.DataFrame(map(scenario_labels, scenarios))
    passing = Selection([*results.keys_of("power"), *where], where).passing(labels)
    return [each for each, passes in zip(scenarios, passing, strict=True) if passes]


def _by_alternative(scenarios: list[Scenario]) -> dict[str, list[Scenario]]:
    sweeps: dict[str, list[Scenario]] = {}
    for scenario in scenarios:
        sweeps.setdefault(str(scenario.alternative), []).append(scenario)
    return sweeps


def _risks(sweep: list[Scenario], place: int) -> str:
    return _values(each.clusters[place].relative_risk for each in sweep)


def cluster_figure(results: Measurements, where: Where, most_panels: int) -> Figure:
    """A panel for each alternative. Of one that moves or grows, the last step is shown."""
    map = results.map
    panels: dict[str, list[tuple[str, Bools]]] = {}
    sweeps = _by_alternative(chosen_scenarios(results, where))
    for name, sweep in islice(sweeps.items(), most_panels):
        last = sweep[-1]
        placed = {key: last.settings.get(key) for key in last.swept if key != "local_power"}
        alike = [each for each in sweep if all(each.settings.get(k) == placed[k] for k in placed)]
        panels[phrase(name, placed) if placed else name] = [
            (
                f"relative risk {_risks(alike, place)}",
                np.isin(np.array(map.ids, object), each.regions),
            )
            for place, each in enumerate(last.clusters)
        ]
    return cluster_maps(map, panels or {map.name: []})


def _cluster_row(results: Measurements, name: str, sweep: list[Scenario], place: int) -> list[Any]:
    map = results.map
    sets = list(dict.fromkeys(each.clusters[place].regions for each in sweep))
    shares = [map.baseline[map.positions(ids)].sum() / map.baseline.sum() for ids in sets]
    share = " to ".join(dict.fromkeys(f"{extreme(shares):.1%}" for extreme in (min, max)))
    steps = [
        f"{key}: {_values(each.settings.get(key) for each in sweep)}" for key in sweep[0].swept
    ]
    regions = [listing(sets[0]).replace("'", "")] if len(sets) == 1 else []
    return [
        name,
        _risks(sweep, place),
        _values(len(ids) for ids in sets),
        share,
        "; ".join(regions + steps),
    ]


def true_clusters(results: Measurements, most_panels: int) -> Section:
    sweeps = _by_alternative(chosen_scenarios(results, {}))
    caption = "The true clusters." if sweeps else "The map."
    if len(sweeps) > most_panels:
        caption += f" The first {most_panels} of {len(sweeps):,} alternatives are shown."
    if set(results.swept["alternative"]) - {"local_power"}:
        caption += " Of a sweep, one step is shown."
    if results.map.polygons is None:
        caption += " Regions are drawn as Voronoi cells."
    section = Section("Map", [Picture("map", cluster_figure(results, {}, most_panels), caption)])
    rows = [
        _cluster_row(results, name, sweep, place)
        for name, sweep in sweeps.items()
        for place in range(len(sweep[0].clusters))
    ]
    if rows:
        columns = ["Alternative", "Relative risk", "Size", "Share of expected cases", "Regions"]
        section.blocks.append(shortened("clusters", pd.DataFrame(rows, columns=columns), ""))
    return section
