"""Predicts how long a workload will take, by doing a little of it here and storing nothing."""

import math
import statistics
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial

from scanlab.errors import MethodError
from scanlab.execution.simulation import Stretch, block_size, simulate
from scanlab.execution.workload import SECONDS_A_TASK, Workload
from scanlab.methods.protocol.method import Method
from scanlab.methods.team import Team
from scanlab.store.series import Series
from scanlab.store.survey import Stock
from scanlab.study.plan import build_method
from scanlab.study.scenario import Scenario
from scanlab.usercode import r_process

_SECONDS_IN_ALL = 4.0
_CALIBRATION_REPLICATES = 20


def predicted_seconds(workload: Workload) -> float:
    """Of one worker. A crew of each kind is tried, and stands for the others of its kind."""
    kinds: dict[object, list[list[Stock]]] = defaultdict(list)
    for crew in workload.crews:
        methods = tuple(stock.series.method for stock in crew)
        scenario = workload.scenarios_of(crew)[0]
        kind = scenario.role, scenario.has_truth, scenario.generator
        # Where the data sets share a great cost, they differ little and a try takes long.
        kinds[methods, kind if _fewest(workload, crew) == 1 else None].append(crew)
    seconds = SECONDS_A_TASK * workload.task_count
    for crews in kinds.values():
        data_sets = sum(max(int(stock.lacking.sum()) for stock in crew) for crew in crews)
        pace, at_first = _pace(workload, crews[len(crews) // 2], _SECONDS_IN_ALL / len(kinds))
        seconds += data_sets * pace + at_first
    return seconds


def _fewest(workload: Workload, crew: list[Stock]) -> int:
    return workload.plan.costs[crew[0].series.method][crew[0].series.role].fewest


def _pace(workload: Workload, crew: list[Stock], allowed: float) -> tuple[float, float]:
    """Seconds a data set, with all the crew's methods; and what the first block takes more."""
    series, scenarios = crew[0].series, workload.scenarios_of(crew)
    team = Team([_method(workload, stock.series) for stock in crew], series.role)
    middle, length = scenarios[len(scenarios) // 2], int(crew[0].wanted.max())
    scenarios = [each for each in scenarios if team.pooled and each.cases == middle.cases]
    most = min(
        length * max(len(scenarios), 1), block_size(workload.plan.map), math.prod(series.chunk)
    )
    spacing = max(len(scenarios) * length // most, 1)
    scenarios = scenarios[spacing // 2 :: spacing] or [middle]
    most = min(most, length * len(scenarios))
    attempt = partial(_attempt, workload, team, scenarios, length)
    try:
        attempt(1)  # loads or compiles the kernels
        return _timed(attempt, max(_fewest(workload, crew), 4), most, allowed)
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


def _timed(
    attempt: Callable[[int], object], fewest: int, most: int, allowed: float
) -> tuple[float, float]:
    """From ever larger blocks, since a replicate costs less among many. The last is tried again if
    there is time, since methods make their tables as they first need them."""

    def seconds_for(block: int) -> float:
        before = time.perf_counter()
        attempt(block)
        return time.perf_counter() - before

    block = min(fewest, most)
    spent = latest = seconds_for(block)
    while block < most and (spent < allowed or latest < allowed / 2):
        block = min(4 * block, most)
        spent += (latest := seconds_for(block))
    again = (
        statistics.median(seconds_for(block) for _ in range(3)) if 4 * latest < allowed else latest
    )
    return again / block, max(latest - again, 0)
