"""Predicts how long a workload will take, by doing a little of it here and storing nothing."""

import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial

from scanlab.execution.task import block_size, simulate
from scanlab.execution.workload import Workload
from scanlab.methods.method import Method
from scanlab.methods.outcomes import Outcomes
from scanlab.study.cell import Cell
from scanlab.study.plan import Plan, build_method

_SECONDS_IN_ALL = 4.0
_SECONDS_TO_STORE_A_CHUNK = 0.03
_CALIBRATION_REPLICATES = 20


def predicted_seconds(workload: Workload) -> float:
    """Of one worker. A cell of each kind is tried, and stands for the others of its kind."""
    kinds: dict[object, list[tuple[Cell, int]]] = defaultdict(list)
    for stock in workload.stocks:
        if lacking := sum(stock.unfinished.values()):
            scenario = stock.cell.scenario
            kind = stock.cell.method.key, scenario.role, bool(scenario.clusters)
            kinds[kind].append((stock.cell, lacking))
    seconds = _SECONDS_TO_STORE_A_CHUNK * workload.task_count
    for cells in kinds.values():
        cell, plan = cells[len(cells) // 2][0], workload.plan
        method, supplied = _method(plan, cell), plan.datasets.get(cell.scenario.datasets or "")
        most = min(cell.wanted, cell.chunk_size, block_size(plan.map))
        attempt = partial(simulate, cell, method, supplied=supplied)
        with cell.named_in_errors():
            attempt(range(1))  # loads or compiles the kernels
            each = _seconds_a_replicate(attempt, most, _SECONDS_IN_ALL / len(kinds))
        seconds += each * sum(lacking for _, lacking in cells)
    return seconds


def _method(plan: Plan, cell: Cell) -> Method:
    prepared = plan.prepared[cell.method.key]
    calibration: Outcomes | None = None
    for needed in (each for each in plan.cells if each.key == cell.calibration_key):
        (calibration,) = simulate(needed, _method(plan, needed), range(_CALIBRATION_REPLICATES))
    return build_method(cell.method, plan.map, prepared, calibration)


def _seconds_a_replicate(attempt: Callable[[range], object], most: int, allowed: float) -> float:
    """From ever larger blocks, since a replicate costs less among many."""
    started, block = time.perf_counter(), range(min(4, most))
    while True:
        before = time.perf_counter()
        attempt(block)
        now = time.perf_counter()
        if len(block) == most or (now - started > allowed and now - before > allowed / 2):
            return (now - before) / len(block)
        block = range(min(4 * len(block), most))
