"""`Plan`: all that a study calls for, checked before anything is computed or written."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from scanlab.arrays import Array
from scanlab.errors import InputError, about
from scanlab.maps.map import Map
from scanlab.methods.analysis import analysis, method_class
from scanlab.methods.method import Method
from scanlab.methods.setting import Setting
from scanlab.study.cell import Cell, MethodRecord
from scanlab.study.expansion import trials
from scanlab.study.naming import digest, map_digests
from scanlab.study.scenario import Scenario
from scanlab.study.study import Study

_SECONDS_A_CHUNK = 2.0  # short enough to lose, long enough to keep files and tasks few
_BYTES_A_CHUNK = 8_000_000
_SECONDS_TO_DRAW_A_REGION = 4e-9


@dataclass(frozen=True)
class Plan:
    study: Study
    map: Map
    prepared: dict[str, dict[str, Array]]  # by method key
    cells: tuple[Cell, ...]
    seconds: dict[str, float]  # by cell key: the rough cost of a replicate


def make_plan(study: Study, stored: Callable[[str], dict[str, Array] | None]) -> Plan:
    """`stored` gives the arrays that an earlier run prepared for a method key, if there are any."""
    map = study.load_map()
    map_digest = digest(map_digests(map))
    scenarios = trials(study, map)
    prepared, cells, seconds = {}, {}, {}
    for name, options in study.methods.items():
        _check_alpha(study)
        record = MethodRecord(name=name, definition=options.definition, map=map_digest)
        with about(f"methods.{name}"):
            prepared[record.key] = stored(record.key) or method_class(options).prepare(map, options)
        method = build_method(record, map, prepared[record.key])
        for scenario, replicates in _with_nulls(scenarios, study):
            cell, cost = _cell(scenario, record, method, replicates, study.chunk_size)
            cells[cell.key], seconds[cell.key] = cell, cost
    return Plan(study, map, prepared, tuple(cells.values()), seconds)


def build_method(record: MethodRecord, map: Map, prepared: Mapping[str, Array]) -> Method:
    options = record.options
    setting = Setting(map=map, options=options, prepared=prepared, baseline=map.baseline)
    return method_class(options)(setting)


def _check_alpha(study: Study) -> None:
    needed = math.ceil(1 / min(study.alpha) - 1e-9) - 1
    if study.null.replicates < needed:
        raise InputError(
            f"alpha: no Monte Carlo p-value from {study.null.replicates:,} null replicates can "
            f"be as small as {min(study.alpha):g}. Raise null.replicates to at least {needed:,}."
        )


def _with_nulls(scenarios: list[Scenario], study: Study) -> Iterator[tuple[Scenario, int]]:
    for total in sorted({total for trial in scenarios for total in trial.null_totals}):
        yield scenarios[0].with_no_cluster("null", total), study.null.replicates
    for trial in scenarios:
        yield trial, study.replicates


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
    return cell.model_copy(update={"chunk_size": size}), seconds
