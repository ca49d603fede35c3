"""Expands a study into its trial scenarios, checking it against the map."""

import logging
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from scanlab.arrays import Ints
from scanlab.errors import GeneratorError, InputError, about
from scanlab.generators.generator import Design, Generator, Ground, Input
from scanlab.generators.options import Alternative
from scanlab.generators.placing import Placer
from scanlab.generators.registry import GENERATORS
from scanlab.maps.map import Map
from scanlab.study import null_totals
from scanlab.study.scenario import Scenario
from scanlab.study.steps import Steps
from scanlab.study.study import Study

log = logging.getLogger(__name__)

MOST_SCENARIOS = 100_000
_FIRST_REPLICATES = 20  # whose mean total labels a scenario that is not told its cases


class Trial(NamedTuple):
    scenario: Scenario
    replicates: int
    # The totals that get nulls of their own where a statistic is discrete.
    occurring: Sequence[int] = ()
    awaited: bool = False  # whether some of its totals are yet to be seen


def count_scenarios(study: Study, map: Map) -> int:
    """Without making them. Raises `InputError` past the limit."""
    amounts = len(study.cases.amounts) if study.cases else 0
    sweeps = {}
    for name, each in study.alternatives.items():
        with about(f"alternatives.{name}"):
            lengths = {key: len(values) for key, values in Steps(each, map).values.items()}
        cases = max(amounts, 1) if GENERATORS[each.kind].is_drawn else 1
        sweeps[name] = lengths | {"relative_risk": len(each.strengths), "cases": cases}
    counts = {name: math.prod(lengths.values()) for name, lengths in sweeps.items()}
    if (count := sum(counts.values()) + amounts) <= MOST_SCENARIOS:
        return count
    cause = "cases"
    if counts:
        name = max(counts, key=counts.__getitem__)
        keys = [f"{key} ({n:,})" for key, n in sweeps[name].items() if n > 1]
        cause = f"alternatives.{name}: {' × '.join(keys).replace('centre', 'centres')}"
    raise InputError(
        f"{cause}: the study has {count:,} scenarios; the limit is {MOST_SCENARIOS:,}."
    )


class Expansion:
    """Makes scenarios, and gathers the arrays that their generators need."""

    def __init__(self, study: Study, map: Map) -> None:
        self._study, self._map, self._whole = study, map, math.fsum(map.baseline)
        if study.cases and study.cases.rate and map.population is None:
            raise InputError("cases.rate: the map has no population. Give cases.expected instead.")
        self._amounts = (
            {self._cases(each): each for each in study.cases.amounts} if study.cases else {}
        )
        self._outside: list[str] = []  # of null.totals
        self._placer = Placer(map)
        self.inputs: dict[str, Input] = {}

    def trials(self) -> list[Trial]:
        """Each alternative at each step of its sweeps, and scenarios with no cluster."""
        study, trials = self._study, list[Trial]()
        self._check_cases()
        for name, alternative in study.alternatives.items():
            with about(f"alternatives.{name}"):
                trials += self._sweep(name, alternative)
        if self._amounts or study.null.generator:
            with about("null"):
                trials += self._sweep(None, study.null.alternative)
        self._placer.note_ties()
        if self._outside:
            others = f" and {len(self._outside) - 1:,} more" * (len(self._outside) > 1)
            log.warning(
                "%s%s: the mean total is outside null.totals; the nearest is used.",
                *(self._outside[0], others),
            )
        return trials

    def no_cluster(self, **sizes: Any) -> Scenario:
        """With this `sampling`, `amount` and `cases`."""
        null = self._study.null.alternative
        ground = self._ground._replace(cases=(sizes["cases"],))
        with about("null"):
            (design,) = GENERATORS[null.kind].designs(null, Steps(null, self._map), ground)
        return Scenario(**self._fields(null, design), **sizes)

    @property
    def _ground(self) -> Ground:
        return Ground(self._map, self._study.model == "bernoulli", (*self._amounts,), self._placer)

    def _check_cases(self) -> None:
        study = self._study
        follow = [GENERATORS[each.kind].follows_cases for each in study.alternatives.values()]
        follow += [False] * bool(study.null.generator)
        if not self._amounts and (any(follow) or not follow):
            raise InputError("cases: a simulation needs [cases], with total, expected or rate.")
        if study.cases and study.cases.total and study.null.totals and all(follow):
            raise InputError("null.totals: applies only when the total varies, not to cases.total.")

    def _cases(self, amount: float) -> float:
        """The total, or its mean under the null."""
        if self._study.cases is None or self._study.cases.sampling != "rate":
            return amount
        return float(f"{amount * math.fsum(self._map.people):.12g}")

    def _fields(self, alternative: Alternative, design: Design) -> dict[str, Any]:
        """Those of its scenarios that do not depend on the cases."""
        fields = {"role": "trial", "seed": self._study.seed, "model": self._study.model}
        fields |= {key: getattr(design, key) for key in ("clusters", "relative_risk", "definition")}
        if design.input is not None:
            self.inputs[key := design.input.key] = design.input
            if design.totals is None:
                fields["definition"] = design.definition | {"input": key}
            else:
                fields["datasets"] = key
        if design.helpers is not None:
            self.inputs[design.helpers.key] = design.helpers
            fields["helpers"] = design.helpers.key
        return fields | {"generator": alternative.kind}

    def _sweep(self, name: str | None, alternative: Alternative) -> Iterator[Trial]:
        kind, steps = GENERATORS[alternative.kind], Steps(alternative, self._map)
        for design in kind.designs(alternative, steps, self._ground):
            fields = self._fields(alternative, design)
            if name is not None:
                labels = steps.labels(design.step)
                fields |= {"alternative": name, "settings": labels, "swept": steps.swept}
            if design.totals is not None:
                yield self._supplied(design.totals, fields)
            elif not kind.follows_cases:
                yield from (self._unforeseen(cases, fields) for cases in self._amounts or [None])
            else:
                own = self._amounts if design.cases is None else [design.cases]
                yield from (self._simulated(cases, fields) for cases in own)

    def source(self, scenario: Scenario) -> Generator:
        return scenario.generator_from(self._map, lambda key: self.inputs[key].values)

    def _simulated(self, cases: float, fields: dict[str, Any]) -> Trial:
        study = self._study
        assert study.cases is not None
        sampling, amount = study.cases.sampling, self._amounts[cases]
        scenario = Scenario(sampling=sampling, amount=amount, cases=cases, **fields)
        with about(scenario.label):
            mean = self.source(scenario).mean_total()
        if mean is None:
            return Trial(scenario, study.replicates, awaited=True)
        occurring: Sequence[int] = ()
        if sampling == "total":
            totals: Sequence[int] = [int(amount)]
        elif study.null.totals:
            totals = self._listed(scenario, mean)
        else:
            totals, occurring = null_totals.around(mean), null_totals.likely(mean)
        if scenario.model == "bernoulli":
            totals = sorted({min(total, int(self._whole)) for total in totals})
        scenario = scenario.model_copy(update={"null_totals": tuple(totals)})
        return Trial(scenario, study.replicates, occurring)

    def _unforeseen(self, cases: float | None, fields: dict[str, Any]) -> Trial:
        scenario = Scenario(sampling="expected", amount=cases or 0, cases=cases or 0, **fields)
        if cases is None:
            try:
                counts = self.source(scenario).draw(range(_FIRST_REPLICATES)).counts
            except GeneratorError as error:
                raise GeneratorError(f"{scenario.label.rpartition(',')[0]}: {error}") from None
            totals = counts.sum(axis=1)
            label = f"{totals.mean():.2g}" if np.ptp(totals) else totals[0]
            scenario = scenario.model_copy(update={"cases": float(label)})
        return Trial(scenario, self._study.replicates, awaited=True)

    def _listed(self, scenario: Scenario, mean: float) -> list[int]:
        totals = sorted(self._study.null.totals or ())
        if (len(totals) > 1 or scenario.datasets) and not totals[0] <= mean <= totals[-1]:
            self._outside.append(scenario.label)
        return totals

    def _supplied(self, totals: Ints, fields: dict[str, Any]) -> Trial:
        study = self._study
        fewest, most, mean = int(totals.min()), int(totals.max()), round(float(totals.mean()), 1)
        scenario = Scenario(
            sampling="total" if fewest == most else "expected",
            amount=mean,
            cases=mean,
            null_totals=null_totals.between(fewest, most),
            **fields,
        )
        # All the rows of the file are used, unless the study asks for fewer.
        asked = study.replicates if "replicates" in study.model_fields_set else totals.size
        if not study.null.totals or fewest == most:
            return Trial(scenario, min(asked, totals.size), tuple(np.unique(totals).tolist()))
        listed = {"null_totals": tuple(self._listed(scenario, mean))}
        return Trial(scenario.model_copy(update=listed), min(asked, totals.size))
