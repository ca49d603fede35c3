"""`Plan`: all that a study calls for, checked before anything is computed or written."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from scanlab.arrays import Array, Ints
from scanlab.errors import InputError, about
from scanlab.maps.map import Map
from scanlab.methods.analysis import analysis, method_class
from scanlab.methods.method import Method
from scanlab.methods.setting import Setting
from scanlab.study import resolution
from scanlab.study.cell import Cell, MethodRecord
from scanlab.study.datasets import read_datasets
from scanlab.study.expansion import trials
from scanlab.study.naming import digest, map_digests
from scanlab.study.scenario import Scenario
from scanlab.study.study import Study

_SECONDS_A_CHUNK = 2.0  # short enough to lose, long enough to keep files and tasks few
_MOST_CELLS = 50_000
_MOST_CHUNKS = 200_000  # in a cell
_BYTES_A_CHUNK = 8_000_000
_SECONDS_TO_DRAW_A_REGION = 4e-9

# Gives the arrays that an earlier run prepared for a method key, if there are any.
Stored = Callable[[str], dict[str, Array] | None]


@dataclass(frozen=True)
class Plan:
    study: Study
    map: Map
    prepared: dict[str, dict[str, Array]]  # by method key
    cells: tuple[Cell, ...]  # method by method, each after any that it depends on
    seconds: dict[str, float]  # by cell key: the rough cost of a replicate
    datasets: dict[str, Ints]  # the user's counts, by their digest


def make_plan(study: Study, stored: Stored, *, observed: bool = False) -> Plan:
    """With `observed`, plan only the nulls for testing the map's own cases."""
    map = resolution.map_of(study)
    map_digest = digest(map_digests(map))
    supplied = {} if observed else _supplied_counts(study, map)
    scenarios = (
        [resolution.observed_scenario(study, map)] if observed else trials(study, map, supplied)
    )
    if (count := len(scenarios) * len(study.methods)) > _MOST_CELLS:
        raise InputError(f"scenarios × methods is {count:,}; the limit is {_MOST_CELLS:,}.")
    datasets = {
        each.datasets: supplied[str(each.alternative)] for each in scenarios if each.datasets
    }
    prepared, cells, seconds = {}, {}, {}
    for name in study.methods:
        with about(f"methods.{name}"):
            options = resolution.options_of(study, name, observed=observed)
            record = MethodRecord(
                name=name, definition=options.definition, map=map_digest, model=study.model
            )
            prepared[record.key] = stored(record.key) or method_class(options).prepare(map, options)
        method = build_method(record, map, prepared[record.key])
        for scenario, calibrated_at, replicates in _work(scenarios, study, method, supplied):
            if not (observed and scenario.role == "trial"):
                cell, cost = _cell(scenario, record, method, replicates, study.chunk_size)
                cell = cell.model_copy(update={"calibrated_at": calibrated_at})
                cells[cell.key], seconds[cell.key] = cell, cost
    return Plan(study, map, prepared, tuple(cells.values()), seconds, datasets)


def _supplied_counts(study: Study, map: Map) -> dict[str, Ints]:
    return {
        name: read_datasets(each.datasets, map, bernoulli=study.model == "bernoulli")
        for name, each in study.alternatives.items()
        if each.datasets
    }


def build_method(
    record: MethodRecord,
    map: Map,
    prepared: Mapping[str, Array],
    calibration: Mapping[str, Array] | None = None,
) -> Method:
    setting = Setting(
        map=map,
        options=record.options,
        bernoulli=record.model == "bernoulli",
        prepared=prepared,
        baseline=map.baseline,
        calibration=calibration or {},
    )
    return method_class(setting.options)(setting)


def _work(
    scenarios: list[Scenario], study: Study, method: Method, supplied: Mapping[str, Ints]
) -> Iterator[tuple[Scenario, int | None, int]]:
    """Each scenario that a method needs, the total that it is calibrated at, and its replicates."""
    for cases in dict.fromkeys(trial.cases for trial in scenarios):
        alike = [trial for trial in scenarios if trial.cases == cases]
        # One calibration serves the trials and their nulls, which keeps the test exact.
        at = round(cases) if method.calibration_variables else None
        if at is not None:
            replicates = method.setting.options.calibration_replicates
            yield alike[0].with_no_cluster("calibration", at), None, replicates
        for total in sorted({total for trial in alike for total in trial.null_totals}):
            yield alike[0].with_no_cluster("null", total), at, study.null.replicates
        for trial in alike:
            yield (
                trial,
                at,
                _replicates(
                    study, supplied.get(str(trial.alternative)) if trial.datasets else None
                ),
            )


def _replicates(study: Study, counts: Ints | None) -> int:
    """All the rows of a file, unless the study asks for fewer."""
    if counts is None:
        return study.replicates
    return min(
        len(counts), study.replicates if "replicates" in study.model_fields_set else len(counts)
    )


def _cell(
    scenario: Scenario, record: MethodRecord, method: Method, replicates: int, size: int | None
) -> tuple[Cell, float]:
    work = analysis(method, scenario.role)
    regions = len(method.setting.map)
    cell = Cell(
        scenario=scenario,
        method=record,
        variables=work.variables if scenario.sampling == "total" else (*work.variables, "total"),
        ranks=work.ranks,
        regions=regions,
        chunk_size=1,
        replicates=replicates,
        wanted=replicates,
    )
    seconds = work.seconds + _SECONDS_TO_DRAW_A_REGION * regions
    # The size ignores the number of replicates, since a later run may ask for far more.
    fitting = min(_SECONDS_A_CHUNK / seconds, _BYTES_A_CHUNK / cell.bytes_per_replicate)
    size = size or 2 ** int(math.log2(max(fitting, 1)))
    if replicates > size * _MOST_CHUNKS:
        raise InputError(
            f"{replicates:,} replicates in chunks of {size:,} exceed the limit of "
            f"{_MOST_CHUNKS:,} chunks. Raise chunk_size."
        )
    return cell.model_copy(update={"chunk_size": size}), seconds
