"""Predicts how long a workload will take, by doing a little of it here and storing nothing."""

import math
import statistics
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from scanlab.errors import GeneratorError, MethodError
from scanlab.execution.simulation import Stretch, block_size, simulate
from scanlab.execution.workload import SECONDS_A_TASK, Workload
from scanlab.methods.protocol.method import Method
from scanlab.methods.team import Team
from scanlab.store.series import Series
from scanlab.store.survey import Stock
from scanlab.study.plan import Plan, Seen, build_method
from scanlab.study.scenario import Scenario
from scanlab.usercode import r_process

T = TypeVar("T")

_SECONDS_IN_ALL = 4.0
_SECONDS_FOR_USERS_CODE = 10.0  # after which it is given up, and its time is a lower bound
_SLOW = 0.05  # seconds a data set, beyond which one kind of scenario stands for all
_CALIBRATION_REPLICATES = 20
_TOTALS_DRAWN, _SECONDS_FOR_TOTALS = 30, 2.0


class Prediction(NamedTuple):
    seconds: float  # of one worker
    by_method: dict[str, float]  # seconds a replicate, by key
    is_lower_bound: bool


class _Pace(NamedTuple):
    seconds: float  # a data set, with all of a crew's methods
    at_first: float = 0.0  # what the first block takes more
    is_lower_bound: bool = False


def predicted(workload: Workload) -> Prediction:
    """Time a crew of each kind, which stands for the others of its kind."""
    kinds: dict[tuple[tuple[str, ...], object], list[list[Stock]]] = defaultdict(list)
    for crew in workload.crews:
        methods = tuple(stock.series.method for stock in crew)
        scenario = workload.scenarios_of(crew)[0]
        kind = scenario.role, scenario.has_truth, scenario.generator
        # Where the data sets share a great cost, they differ little and a try takes long.
        kinds[methods, kind if _fewest(workload, crew) == 1 else None].append(crew)
    seconds, is_lower_bound = SECONDS_A_TASK * workload.task_count, False
    by_method: dict[str, float] = {}
    slow: dict[object, _Pace] = {}
    for (methods, _), crews in kinds.items():
        crew = crews[len(crews) // 2]
        same_work = methods, workload.seconds(crew[0].series)
        pace = slow.get(same_work) or _pace(workload, crew, _SECONDS_IN_ALL / len(kinds))
        if pace.seconds > _SLOW and not workload.scenarios_of(crew)[0].code:
            slow[same_work] = pace._replace(at_first=0.0)
        data_sets = sum(max(int(stock.lacking.sum()) for stock in each) for each in crews)
        seconds += data_sets * pace.seconds + pace.at_first
        is_lower_bound |= pace.is_lower_bound
        if crew[0].series.role == "null" or methods[0] not in by_method:
            by_method |= dict.fromkeys(methods, pace.seconds / len(methods))
    return Prediction(seconds, by_method, is_lower_bound)


def likely_totals(plan: Plan) -> dict[str, Seen]:
    """Guess the totals of the trials whose nulls wait for them, from a few data sets of each."""
    rng, seen, began = np.random.default_rng(0), {}, time.monotonic()
    for place in rng.permutation(len(plan.awaited)):
        scenario, replicates, *_ = plan.awaited[place]
        if time.monotonic() - began > _SECONDS_FOR_TOTALS:
            break
        draw = partial(plan.source(scenario).draw, range(min(replicates, _TOTALS_DRAWN)))
        with suppress(GeneratorError, TimeoutError):  # The timing reports either.
            totals = _started(draw).result(_SECONDS_FOR_USERS_CODE / 2).counts.sum(axis=1)
            likely = rng.normal(totals.mean(), totals.std(), min(replicates, 100_000))
            distinct = np.unique(likely.round().clip(0).astype(int))
            seen[scenario.key] = Seen(tuple(distinct.tolist()), replicates)
    return seen


def _started(work: Callable[[], T]) -> Future[T]:
    """Do the work in a thread that need not be waited for, since users' code may take any time."""
    future = Future[T]()

    def serve() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=serve, daemon=True).start()
    return future


def _fewest(workload: Workload, crew: list[Stock]) -> int:
    return workload.plan.costs[crew[0].series.method][crew[0].series.role].fewest


def _pace(workload: Workload, crew: list[Stock], allowed: float) -> _Pace:
    series, scenarios = crew[0].series, workload.scenarios_of(crew)
    team = Team([_method(workload, stock.series) for stock in crew], series.role)
    middle, length = scenarios[len(scenarios) // 2], int(crew[0].wanted.max())
    method, record = team.methods[0], workload.plan.methods[series.method]
    if method.seconds > _SLOW and not middle.code:
        (counts,) = workload.plan.source(middle).draw(range(1)).counts
        if (seconds := method.seconds_from_a_part(counts)) is not None:
            return _Pace(seconds * workload.seconds(series) / method.seconds)
    scenarios = [each for each in scenarios if team.pooled and each.cases == middle.cases]
    most = min(
        length * max(len(scenarios), 1), block_size(workload.plan.map), math.prod(series.chunk)
    )
    spacing = max(len(scenarios) * length // most, 1)
    scenarios = scenarios[spacing // 2 :: spacing] or [middle]
    most = min(most, length * len(scenarios))
    attempt = partial(_attempt, workload, team, scenarios, length)
    timing = partial(_timed, attempt, max(_fewest(workload, crew), method.block), most, allowed)
    try:
        if record.code or middle.code:
            return _of_users_code(attempt, timing, method.block)
        attempt(1)  # loads or compiles the kernels
        return timing()
    except MethodError as error:
        raise MethodError(f"{scenarios[0].label}, method {record.label}: {error}") from None
    finally:
        r_process.stop_all()


def _of_users_code(
    attempt: Callable[[int], object], timing: Callable[[], _Pace], block: int
) -> _Pace:
    """Time code that may be very slow. The first call, which also loads it, may have to serve."""
    began, first = time.perf_counter(), Future[float]()

    def both() -> _Pace:
        attempt(1)
        first.set_result(time.perf_counter() - began)
        return timing()

    try:
        return _started(both).result(_SECONDS_FOR_USERS_CODE)
    except TimeoutError:
        if first.done():
            return _Pace(first.result() / block)
        return _Pace(_SECONDS_FOR_USERS_CODE / block, is_lower_bound=True)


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


def _timed(attempt: Callable[[int], object], fewest: int, most: int, allowed: float) -> _Pace:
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
    return _Pace(again / block, max(latest - again, 0))
