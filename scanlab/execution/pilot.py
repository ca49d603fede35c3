"""Predicts how long a workload will take, by doing a little of it here and storing nothing."""

import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial

from scanlab.errors import MethodError
from scanlab.execution.simulation import Stretch, block_size, simulate
from scanlab.execution.workload import Workload
from scanlab.methods.protocol.method import Method
from scanlab.methods.team import Team
from scanlab.store.series import Series
from scanlab.store.survey import Stock
from scanlab.study.plan import build_method
from scanlab.study.scenario import Scenario
from scanlab.usercode import r_process

_SECONDS_IN_ALL = 4.0
_SECONDS_TO_STORE_A_CHUNK = 0.03
_CALIBRATION_REPLICATES = 20


def predicted_seconds(workload: Workload) -> float:
    """Of one worker. A crew of each kind is tried, and stands for the others of its kind."""
    kinds: dict[object, list[list[Stock]]] = defaultdict(list)
    for crew in workload.crews:
        methods = tuple(stock.series.method for stock in crew)
        scenario = _scenarios(workload, crew)[0]
        kinds[methods, scenario.role, scenario.has_truth, scenario.generator].append(crew)
    seconds = _SECONDS_TO_STORE_A_CHUNK * workload.task_count
    for crews in kinds.values():
        data_sets = sum(max(int(stock.lacking.sum()) for stock in crew) for crew in crews)
        seconds += data_sets * _pace(workload, crews[len(crews) // 2], _SECONDS_IN_ALL / len(kinds))
    return seconds


def _scenarios(workload: Workload, crew: list[Stock]) -> list[Scenario]:
    entries = crew[0].entries[crew[0].lacking.any(axis=1)]
    return [workload.ledger.scenarios[n] for n in workload.ledger.entries["scenario"][entries]]


def _pace(workload: Workload, crew: list[Stock], allowed: float) -> float:
    """Seconds a data set, with all the crew's methods."""
    series, scenarios = crew[0].series, _scenarios(workload, crew)
    team = Team([_method(workload, stock.series) for stock in crew], series.role)
    scenarios = scenarios[len(scenarios) // 2 :]
    scenarios = [
        each for each in scenarios if team.pooled and each.cases == scenarios[0].cases
    ] or [scenarios[0]]
    length = int(crew[0].wanted.max())
    most = min(length * len(scenarios), block_size(workload.plan.map))
    attempt = partial(_attempt, workload, team, scenarios, length)
    try:
        attempt(1)  # loads or compiles the kernels
        return _seconds_a_replicate(attempt, most, allowed)
    except MethodError as error:
        method = workload.plan.methods[series.method]
        raise MethodError(f"{scenarios[0].label}, method {method.label}: {error}") from None
    finally:
        r_process.stop_all()


def _attempt(
    workload: Workload, team: Team, scenarios: list[Scenario], length: int, replicates: int
) -> None:
    starts = zip(scenarios, range(0, replicates, length), strict=False)
    block = [Stretch(0, each, range(min(length, replicates - start))) for each, start in starts]
    simulate(team, block, workload.plan.source)


def _method(workload: Workload, series: Series) -> Method:
    plan, calibration = workload.plan, None
    if needed := workload.ledger.calibration_of(series):
        team = Team([_method(workload, needed.series)], "calibration")
        block = [Stretch(0, needed.scenario, range(_CALIBRATION_REPLICATES))]
        (calibration,) = simulate(team, block, plan.source)
    return build_method(
        plan.methods[series.method], plan.map, plan.prepared[series.method], calibration
    )


def _seconds_a_replicate(attempt: Callable[[int], object], most: int, allowed: float) -> float:
    """From ever larger blocks, since a replicate costs less among many."""
    started, block = time.perf_counter(), min(4, most)
    while True:
        before = time.perf_counter()
        attempt(block)
        now = time.perf_counter()
        if block == most or (now - started > allowed and now - before > allowed / 2):
            return (now - before) / block
        block = min(4 * block, most)
