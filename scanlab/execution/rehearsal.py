"""Compiles a first run's kernels side by side, and once, where each worker would compile them all.

Forked processes each try one part of the work on a made-up data set. All that they leave is in the
kernels' cache, and nothing is lost if they fail.
"""

import os
import signal
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from scanlab.execution.workload import Workload
from scanlab.kernels import cache
from scanlab.methods.protocol.method import Method, Sample
from scanlab.study.plan import Plan, build_method
from scanlab.study.scenario import Scenario

_MOST_PARTS = 6
_MOST_SECONDS = 5e-4  # for a replicate: a slower method's run is long beside its compiling


def _apply(method: Method, scenario: Scenario) -> None:
    counts = np.random.default_rng(0).multinomial(round(scenario.cases), method.setting.shares, 1)
    method.most_likely(Sample(counts.astype(np.int32), cases=scenario.cases))


def _draw(plan: Plan, scenario: Scenario) -> None:
    plan.source(scenario).draw(range(1))


def _parts(workload: Workload) -> list[Callable[[], None]]:
    """One for each kind of method and of generator. Users' code is left alone."""
    plan, parts = workload.plan, dict[object, Callable[[], None]]()
    for crew in workload.crews:
        scenario = workload.scenarios_of(crew)[0]
        if scenario.kind.is_drawn and not scenario.kind.is_users_code:
            parts.setdefault(scenario.generator, partial(_draw, plan, scenario))
        for series in (stock.series for stock in crew):
            record = plan.methods[series.method]
            kind = record.options.statistic, record.options.window
            is_simple = not (record.options.plugin or "calibration" in plan.costs[series.method])
            if kind not in parts and is_simple and workload.seconds(series) < _MOST_SECONDS:
                method = build_method(record, plan.map, plan.prepared[series.method])
                parts[kind] = partial(_apply, method, scenario)
    return list(parts.values())[:_MOST_PARTS]


def _forked(part: Callable[[], None]) -> int:
    with warnings.catch_warnings():
        # Python warns of the threads, whose locks the child never takes.
        warnings.simplefilter("ignore", DeprecationWarning)
        if process := os.fork():
            return process
    try:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(60)
        cache.KernelCache.takes_turns = True
        part()
    finally:
        os._exit(0)


def rehearse(workload: Workload) -> None:
    """Only on Linux, where forking is safe, and with more than one core."""
    if sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2:
        return
    if not (cache.was_empty() and cache.is_writable()):
        return
    cache.was_empty.cache_clear()
    running: list[int] = []
    try:
        with suppress(OSError):
            running.extend(map(_forked, _parts(workload)))
        while running:
            with suppress(ChildProcessError):
                os.waitpid(running[-1], 0)
            running.pop()
    finally:
        for process in running:
            with suppress(OSError):
                os.kill(process, signal.SIGKILL)
                os.waitpid(process, 0)
