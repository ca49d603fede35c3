"""The report's account of a study's design."""

import json
import textwrap
from collections.abc import Iterable
from itertools import islice
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from scanlab.arrays import Bools
from scanlab.errors import InputError, listing
from scanlab.methods.options import method_class
from scanlab.report.listings import shortened
from scanlab.report.map_figures import cluster_maps, risk_maps
from scanlab.report.page import Listing, Picture, Section
from scanlab.results.measurements import Measurements
from scanlab.results.selection import Selection, Where
from scanlab.schema import OWN_OPTION
from scanlab.study.columns import scenario_labels
from scanlab.study.method_record import MethodRecord
from scanlab.study.naming import phrase, spelled
from scanlab.study.scenario import FILE_KEYS, GIVEN, Scenario
from scanlab.usercode.functions import PREFIX
from scanlab.usercode.sources import DIGEST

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
    drawn = [scenario for scenario in scenarios if scenario.kind.follows_cases]
    cases = [_SAMPLING[drawn[0].sampling].format(_values(s.amount for s in drawn))] if drawn else []
    if supplied := dict.fromkeys(each.alternative for each in scenarios if each.datasets):
        cases.append(f"data sets from a file or an array, given for {listing(supplied)}")
    if made := dict.fromkeys(s.alternative or "null" for s in scenarios if s.kind.is_users_code):
        cases.append(f"given by a function for {listing(made)}")
    facts = {
        "Map": f"{map.name}, {len(map):,} regions. {map.source}",
        **({"Input": " ".join(results.reading)} if results.reading else {}),
        "Cases": f"{scenarios[0].model.capitalize()} model; {'; '.join(cases)}",
        "Replicates": (f"{study['replicates']:,} per simulated scenario; " if drawn or made else "")
        + f"{study['null']['replicates']:,} per null",
        "Levels": f"α = {_values(results.alpha)}",
    }
    if null := _made_by(study["null"], [each for each in scenarios if each.alternative is None]):
        facts["Null"] = null
    sweeps: dict[str, list[MethodRecord]] = {}
    for method in results.method_records:
        sweeps.setdefault(method.name, []).append(method)
    methods = [
        (name, _described(steps, study["methods"].get(name, {}))) for name, steps in sweeps.items()
    ]
    made_by = {
        name: _made_by(study["alternatives"].get(name, {}), sweep)
        for name, sweep in _by_alternative([s for s in scenarios if s.alternative]).items()
    }
    data = pd.DataFrame(
        [each for each in made_by.items() if each[1]], columns=["Alternative", "Data"]
    )
    return Section(
        "Design",
        [
            Listing(pd.DataFrame(facts.items(), columns=["Item", "Setting"]), ""),
            Listing(pd.DataFrame(methods, columns=["Method", "Definition"]), ""),
            *[shortened("alternatives", data, "")] * (not data.empty),
        ],
    )


def _as_named(keys: dict[str, Any], table: dict[str, Any]) -> dict[str, Any]:
    """Code and files by the names that the study last gave them, and not by their digests."""
    named = dict(keys)
    for key, value in keys.items():
        if isinstance(value, str) and (DIGEST in value or value.startswith(PREFIX)):
            given = table.get(key)
            named[key] = (
                PurePath(given).name if isinstance(given, str) else value.rpartition(":")[2]
            )
    return named


def _made_by(table: dict[str, Any], sweep: list[Scenario]) -> str:
    """What its generator is told beyond its true clusters, with all the values that each takes."""
    values: dict[str, list[Any]] = {}
    for scenario in sweep:
        keys = _as_named(scenario.definition, table)
        keys |= {f"noise.{key}": value for key, value in keys.pop("noise", {}).items()}
        keys |= {OWN_OPTION + k: str(v) for k, v in json.loads(keys.pop("options", "{}")).items()}
        keys |= {key: name for key, name in scenario.settings.items() if key in FILE_KEYS}
        keys |= {f"noise.{k}": v for k, v in scenario.settings.items() if k in ("sd", "range")}
        for key in sorted(keys.keys() - {"input"}):
            values.setdefault(key, []).append(keys[key])
    return "; ".join(f"{key} = {_values(each)}" for key, each in values.items())


def _described(steps: list[MethodRecord], table: dict[str, Any]) -> str:
    options = steps[0].options
    shown = {"statistic", "direction", *(["window"] if options.zones is None else [])}
    shown &= {"statistic", *method_class(options).Keys.model_fields}
    keys = {} if options.plugin else options.model_dump(include=shown)
    keys |= _as_named(steps[0].definition, table)
    keys |= {OWN_OPTION + key: value for key, value in keys.pop("options", {}).items()}
    keys |= {key: f"[{_values(step.swept[key] for step in steps)}]" for key in steps[0].swept}
    return ", ".join(f"{key} = {spelled(value)}" for key, value in keys.items())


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
    if sweep[0].risk_words == GIVEN:
        return GIVEN
    return _values(each.clusters[place].relative_risk for each in sweep if each.clusters)


def cluster_figure(results: Measurements, where: Where, most_panels: int) -> Figure:
    """A panel for each alternative. Of one that moves or grows, the last step is shown."""
    map = results.map
    panels: dict[str, list[tuple[str, Bools]]] = {}
    sweeps = _by_alternative([s for s in chosen_scenarios(results, where) if s.clusters])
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


def risk_figure(results: Measurements, scenarios: list[Scenario]) -> Figure:
    risks = {each.label.rpartition(",")[0]: results.true_risks(each) for each in scenarios}
    if not (known := {textwrap.fill(k, 36): v for k, v in risks.items() if v is not None}):
        raise InputError("no scenario's risks are known.")
    return risk_maps(results.map, known, "True relative risk")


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


def _shows_more_than_its_clusters(results: Measurements, scenario: Scenario) -> bool:
    risks = results.true_risks(scenario)
    stated = {1, *(each.relative_risk for each in scenario.clusters)}
    return risks is not None and not set(risks.tolist()) <= stated


def true_clusters(results: Measurements, most_panels: int) -> Section:
    scenarios = chosen_scenarios(results, {})
    sweeps = _by_alternative([each for each in scenarios if each.clusters])
    caption = "The true clusters." if sweeps else "The map."
    if len(sweeps) > most_panels:
        caption += f" The first {most_panels} of {len(sweeps):,} alternatives are shown."
    if sweeps and set(results.swept["alternative"]) - {"local_power"}:
        caption += " Of a sweep, one step is shown."
    if results.map.polygons is None:
        caption += " Regions are drawn as Voronoi cells."
    section = Section("Map", [Picture("map", cluster_figure(results, {}, most_panels), caption)])
    last = [sweep[-1] for sweep in _by_alternative(scenarios).values()][:most_panels]
    if uneven := [each for each in last if _shows_more_than_its_clusters(results, each)]:
        caption = (
            "The risks before any noise: of a sweep, in its last step; and of a random centre, in "
            "the first replicate."
        )
        section.blocks.append(Picture("risks", risk_figure(results, uneven), caption))
    rows = [
        _cluster_row(results, name, sweep, place)
        for name, sweep in sweeps.items()
        for place in range(len(sweep[0].clusters))
    ]
    if rows:
        columns = ["Alternative", "Relative risk", "Size", "Share of expected cases", "Regions"]
        section.blocks.append(shortened("clusters", pd.DataFrame(rows, columns=columns), ""))
    return section
