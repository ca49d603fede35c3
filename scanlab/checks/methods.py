"""The checks of a method."""

import math
from typing import Any

import numpy as np

from scanlab.arrays import Array, Floats
from scanlab.checks.battery import CASES, SIGMAS, Battery, as_table, require, same, usual_map
from scanlab.execution.simulation import Stretch, simulate
from scanlab.generators.generator import TrueCluster
from scanlab.kernels.likelihood import TIE
from scanlab.maps.map import Map
from scanlab.methods.analysis import Role
from scanlab.methods.protocol.outcomes import Outcomes, dimension_sizes
from scanlab.methods.team import Team
from scanlab.study.plan import Plan, build_method, make_plan
from scanlab.study.scenario import Scenario
from scanlab.study.study import Study
from scanlab.study.variables import VARIABLES
from scanlab.usercode import r_process

_REPLICATES, _RANKED = 24, 100
_RISK = 4.0


def check_method(method: Any, map: Map | None = None, **options: Any) -> list[str]:
    """Try a method as a study would use it, and return what it was found to do.

    Args:
        method: A function, "file.py:function", "file.R:function", or the keys of a
            `[methods.NAME]` table.
        map: By default a small one, with ids from "1" to "36".
        options: The function's keywords.

    Raises:
        CheckError: It breaks the protocol. The message says how.

    >>> def busiest(map, counts, rng):
    ...     excess = counts - counts.sum() * map.baseline / map.baseline.sum()
    ...     return excess.max(), [excess.argmax()]
    >>> scanlab.check_method(busiest)[0]
    'gives the outcomes that it declares'
    """
    methods = {"checked": as_table(method, "plugin", options)}
    study = Study(map=map or usual_map(), cases={"expected": CASES}, methods=methods)
    return check_methods(study)["checked"]


def check_methods(study: Study) -> dict[str, list[str]]:
    """Of each method, the last step of its sweep."""
    try:
        plan = make_plan(study, lambda _: None)
        last = {record.name: key for key, record in plan.methods.items()}
        return {name: _Trial(plan, key).check() for name, key in last.items()}
    finally:
        r_process.stop_all()


class _Trial:
    """One method, on data sets with no cluster, and with a strong one."""

    def __init__(self, plan: Plan, key: str) -> None:
        self._plan, self._record, self._costs = plan, plan.methods[key], plan.costs[key]
        first, map = plan.trials[0].scenario, plan.map
        self._fields = {"role": "trial", "seed": first.seed, "model": first.model}
        self._fields |= {"sampling": "expected", "amount": first.cases, "cases": first.cases}
        middle = int(np.argmin(np.hypot(map.x - np.median(map.x), map.y - np.median(map.y))))
        nearest = np.argsort(map.distances_from(middle), kind="stable")
        held = np.cumsum(map.baseline[nearest]) / map.baseline.sum()
        self._wide = tuple(sorted(map.ids_at(nearest[: np.searchsorted(held, 0.1) + 1])))
        least = int(np.argmin(np.where(map.baseline > 0, map.baseline, np.inf)))
        self._small = (map.ids[least],)
        self._calibration: dict[str, Array] | None = None

    def _scenario(self, risk: float, regions: tuple[str, ...]) -> Scenario:
        clusters = [TrueCluster(regions=regions, relative_risk=risk)]
        return Scenario.model_validate(self._fields | {"clusters": clusters})

    def _team(self, role: Role) -> Team:
        plan, record = self._plan, self._record
        return Team(
            [build_method(record, plan.map, plan.prepared[record.key], self._calibration)], role
        )

    def _outcomes(
        self, team: Team, risk: float, replicates: range, regions: tuple[str, ...] | None = None
    ) -> Outcomes:
        scenario = self._scenario(risk, regions or self._wide)
        (found,) = simulate(team, [Stretch(0, scenario, replicates)], self._plan.source)
        return {name: values[: len(replicates)] for name, values in found.items()}

    def check(self) -> list[str]:
        battery, options = Battery(f"The method {self._record.name!r}"), self._record.options
        risk = 1 / _RISK if options.direction == "low" else _RISK
        with battery.check("gives the outcomes that it declares"):
            if "calibration" in self._costs:
                self._calibration = self._outcomes(self._team("calibration"), 1, range(50))
            team = self._team("trial")
            found = self._outcomes(team, risk, range(_REPLICATES))
            self._check_shapes(found)
        with battery.check("gives the same outcomes again"):
            again = self._outcomes(self._team("trial"), risk, range(_REPLICATES))
            require(same(found, again), "take all randomness from rng, and keep no state.")
        with battery.check("does not depend on chunks"):
            parts = [self._outcomes(team, risk, range(at, at + 8)) for at in (16, 8, 0)][::-1]
            joined = {name: np.concatenate([part[name] for part in parts]) for name in found}
            require(same(found, joined), "a replicate depends on earlier calls.")
        with battery.check("takes a larger statistic for stronger evidence"):
            self._check_direction(risk)
        return battery.passed

    def _check_direction(self, risk: float) -> None:
        """A test tuned to one scale may be biased against another, so two are tried."""
        team = self._team("null")
        plain, *strong = (
            self._outcomes(team, each, range(_RANKED), regions)["statistic"][:, 0]
            for each, regions in [(1, self._wide), (risk, self._wide), (risk, self._small)]
        )
        excess = [_excess(each, plain) for each in strong]
        is_upright = min(excess) > -SIGMAS or max(excess) > SIGMAS
        require(is_upright, "it is smaller with a cluster. Negate it.")
        require(np.unique([*strong, plain]).size > 1, "it never changes.")

    def _check_shapes(self, found: Outcomes) -> None:
        cost = self._costs["trial"]
        sizes = dimension_sizes(len(self._plan.map), cost.ranks)
        for name in cost.variables:
            shape = (_REPLICATES, *(sizes[each] for each in VARIABLES[name].dimensions))
            require(np.shape(found.get(name, 0)) == shape, f"{name} should have the shape {shape}.")
        require((found["statistic"] < math.inf).all(), "a statistic is NaN or infinite.")


def _excess(one: Floats, other: Floats) -> float:
    """Mann and Whitney's statistic, in standard errors."""
    wins = (one[:, None] - TIE > other).sum() - (other[:, None] - TIE > one).sum()
    return float(wins / 2 / math.sqrt(one.size * other.size * (one.size + other.size + 1) / 12))
