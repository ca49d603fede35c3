"""The checks of a generator."""

from typing import Any

import numpy as np

from scanlab.checks.battery import CASES, Battery, as_table, require, same, usual_map
from scanlab.generators.counts import first_problem
from scanlab.generators.generator import Drawn
from scanlab.maps.map import Map
from scanlab.study.expansion import Expansion, Trial
from scanlab.study.resolution import grounded
from scanlab.study.study import Study

_REPLICATES = 40


def check_generator(generator: Any, map: Map | None = None, **options: Any) -> list[str]:
    """Try a generator as a study would use it, and return what it was found to do.

    Args:
        generator: A function, "file.py:function", or the keys of an `[alternatives.NAME]` table.
        map: By default a small one, with ids from "1" to "36".
        options: The function's keywords.

    Raises:
        CheckError: It breaks the protocol. The message says how.

    >>> scanlab.check_generator(lambda map, rng: (rng.poisson(3, len(map)), []))[0]
    'gives whole counts for every region, and the truth that it declares'
    """
    study = Study(
        map=map or usual_map(),
        cases={"total": CASES},
        alternatives={"checked": as_table(generator, "generator", options)},
        methods={"circular": {}},
    )
    return check_generators(study)["checked"]


def check_generators(study: Study) -> dict[str, list[str]]:
    """Of each alternative, its last scenario; and the trials with no cluster, as "null"."""
    study, map = grounded(study)
    expansion = Expansion(study, map)
    last = {trial.scenario.alternative or "null": trial for trial in expansion.trials()}
    return {name: _check(name, expansion, trial, map) for name, trial in last.items()}


def _arrays(*parts: Drawn) -> dict[str, Any]:
    return {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in Drawn._fields
        if getattr(parts[0], name) is not None
    }


def _check(name: str, expansion: Expansion, trial: Trial, map: Map) -> list[str]:
    scenario, battery = trial.scenario, Battery(f"The generator of {name!r}")
    source = expansion.source(scenario)
    count = _REPLICATES if scenario.kind.is_drawn else min(_REPLICATES, trial.replicates)
    with battery.check("gives whole counts for every region, and the truth that it declares"):
        counts, truth = drawn = source.draw(range(count))
        require(counts.shape == (count, len(map)), f"the counts have the shape {counts.shape}.")
        problem = first_problem(counts, map, bernoulli=scenario.model == "bernoulli")
        require(not problem, str(problem))
        varies = scenario.kind.truth_varies(scenario.definition)
        shape = None if truth is None else truth.shape
        require(shape == (counts.shape if varies else None), "the truth has another shape.")
        fixed = scenario.sampling == "total"
        require(not fixed or (counts.sum(axis=1) == scenario.amount).all(), "the total varies.")
    with battery.check("gives the same data sets again"):
        again = expansion.source(scenario).draw(range(count))
        require(
            same(_arrays(drawn), _arrays(again)), "take all randomness from rng, and keep no state."
        )
    with battery.check("does not depend on chunks"):
        parts = [source.draw(range(at, min(at + 7, count))) for at in range(0, count, 7)[::-1]]
        require(
            same(_arrays(drawn), _arrays(*parts[::-1])), "a replicate depends on earlier calls."
        )
    if scenario.kind.is_drawn and counts.any():
        with battery.check("gives another data set in another replicate"):
            require((counts != counts[0]).any(), f"all {count} are the same. Use rng.")
    return battery.passed
