"""`Plan`: all that a study calls for, checked before anything is computed or written."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

from scanlab.arrays import Array
from scanlab.errors import InputError, about
from scanlab.generators.generator import Generator, Input
from scanlab.maps.account import account
from scanlab.maps.map import Map
from scanlab.methods.analysis import Role
from scanlab.methods.options import method_for, prepare
from scanlab.methods.protocol.method import Method
from scanlab.methods.protocol.setting import Setting
from scanlab.readers.omissions import gathered
from scanlab.study import null_totals, resolution
from scanlab.study.costs import Cost, costs
from scanlab.study.expansion import Expansion, Trial, count_scenarios
from scanlab.study.method_record import MethodRecord
from scanlab.study.method_sweep import MOST_METHODS, steps_of
from scanlab.study.naming import digest, map_digests, phrase
from scanlab.study.scenario import Scenario
from scanlab.study.study import Study

log = logging.getLogger(__name__)

_MOST_PAIRS = 1_000_000  # of a scenario and a method

# Gives the arrays that an earlier run prepared for a method key, if there are any.
Stored = Callable[[str], dict[str, Array] | None]
# A method's key, the total that it is calibrated at if it needs that, and the total of a null:
# its mean, if that null is unconditional.
NullKey = tuple[str, int | None, float]


class Seen(NamedTuple):
    totals: tuple[int, ...]  # the distinct ones, in order
    replicates: int  # that they are from


class Demand(NamedTuple):
    """Scenarios of one role that a method is to be applied to."""

    method: str
    calibrated_at: int | None
    scenarios: Sequence[Scenario]
    replicates: Sequence[int]
    # For trials: the totals of their nulls, and whether more may have to be added.
    nulls: Sequence[tuple[float, ...]] = ()
    provisional: Sequence[bool] = ()


@dataclass(frozen=True)
class Plan:
    study: Study
    map: Map
    methods: dict[str, MethodRecord]  # by key, as are the next two
    prepared: dict[str, dict[str, Array]]
    costs: dict[str, dict[Role, Cost]]
    trials: list[Trial]
    inputs: dict[str, Input]  # that their generators need, by key
    null: Scenario  # how data sets with no cluster are made, whatever their cases
    unconditional: dict[float, Scenario]  # the nulls of the methods that ask for that, by cases
    observed: bool  # if so, the one trial stands for the map's own cases, and is not simulated

    @cached_property
    def awaited(self) -> list[Trial]:
        """The trials whose totals must be seen before their nulls can be planned."""
        conditional = any(each.options.null == "conditional" for each in self.methods.values())
        return [trial for trial in self.trials if trial.awaited and conditional]

    def having_seen(self, seen: Mapping[str, Seen]) -> "Plan":
        """With the nulls for these totals, which are by the keys of scenarios."""
        listed = sorted(self.study.null.totals or ())
        most = self.map.baseline.sum() if self.study.model == "bernoulli" else math.inf

        def informed(trial: Trial) -> Trial:
            totals, replicates = seen[trial.scenario.key]
            nulls = {"null_totals": null_totals.covering(totals, listed, most) if totals else ()}
            scenario, occurring = trial.scenario.model_copy(update=nulls), () if listed else totals
            return Trial(scenario, trial.replicates, occurring, replicates < trial.replicates)

        trials = [informed(t) if t.awaited and t.scenario.key in seen else t for t in self.trials]
        return replace(self, trials=trials)

    def source(self, scenario: Scenario) -> Generator:
        return scenario.generator_from(self.map, lambda key: self.inputs[key].values)

    def revised(self, revisions: Mapping[str, int]) -> "Plan":
        """Return the plan with its methods and alternatives at these revisions, by full name."""
        if not revisions:
            return self

        def revised(scenario: Scenario) -> Scenario:
            return scenario.at_revision(revisions.get(scenario.full_name, 0))

        methods = {k: m.at_revision(revisions.get(m.full_name, 0)) for k, m in self.methods.items()}
        return replace(
            self,
            methods={each.key: each for each in methods.values()},
            prepared={each.key: self.prepared[key] for key, each in methods.items()},
            costs={each.key: self.costs[key] for key, each in methods.items()},
            trials=[trial._replace(scenario=revised(trial.scenario)) for trial in self.trials],
            null=revised(self.null),
            unconditional={cases: revised(each) for cases, each in self.unconditional.items()},
        )

    @cached_property
    def names(self) -> set[str]:
        """The full names of its methods and alternatives, and "null"."""
        methods = {each.full_name for each in self.methods.values()}
        return {"null", *methods, *(trial.scenario.full_name for trial in self.trials)}

    @cached_property
    def helpers(self) -> dict[tuple[str, str | None], bytes]:
        """The helpers of each piece of users' code, by its full name and its pinned name."""
        found: dict[tuple[str, str | None], bytes] = {}
        for key, method in self.methods.items():
            if method.code:
                kept = self.prepared[key].get("helpers")
                found[method.full_name, method.code] = b"" if kept is None else kept.tobytes()
        for each in (*(trial.scenario for trial in self.trials), self.null):
            if each.code:
                text = self.inputs[each.helpers].values.tobytes() if each.helpers else b""
                found[each.full_name, each.code] = text
        return found

    @cached_property
    def questions(self) -> set[NullKey]:
        """The nulls that have to be simulated to tell whether others are needed."""
        return {
            (method, at, total)
            for method, at, trials in self._groups
            for totals in {each.scenario.null_totals for each in trials if self._asks(method, each)}
            for gap in null_totals.gaps(totals)
            for total in gap
        }

    def demands(self, discrete: Mapping[NullKey, bool] | None) -> list[Demand]:
        """Each after those that it depends on. `discrete` answers all the `questions`, or none."""
        calibrations, nulls, tested = [], [], []
        for method, at, trials in self._groups:
            if at is not None:
                scenario = self._no_cluster("calibration", at)
                replicates = self.costs[method]["calibration"].replicates
                calibrations.append(Demand(method, None, [scenario], [replicates]))
            if totals := self._usual_totals(method, trials):
                nulls.append(self._null_demand(method, at, totals))
            if not self.observed:
                tested.append(self._trial_demand(method, at, trials, discrete))
        return [*calibrations, *nulls, *tested, *(self.added_nulls(discrete) if discrete else ())]

    def added_nulls(self, discrete: Mapping[NullKey, bool]) -> Iterator[Demand]:
        for method, at, trials in self._groups:
            refined = set(self._trial_demand(method, at, trials, discrete).nulls)
            if more := set().union(*refined) - self._usual_totals(method, trials):
                yield self._null_demand(method, at, more)

    @cached_property
    def _no_cluster(self) -> Callable[[Role, float], Scenario]:
        return cache(self.null.with_no_cluster)

    def _totals(self, method: str, trial: Trial) -> tuple[float, ...]:
        """Of the nulls that the trial is tested against, before any is found to be discrete."""
        kind, scenario = self.methods[method].options.null, trial.scenario
        if kind == "conditional":
            return scenario.null_totals
        if kind == "none":
            return ()
        if len(self.unconditional) == 1:
            return (*self.unconditional,)
        if not scenario.kind.is_drawn:
            raise InputError(
                f"methods.{self.methods[method].name}: with datasets, null = 'unconditional' needs "
                "one value in [cases], not a list."
            )
        return (scenario.cases,)

    def _usual_totals(self, method: str, trials: list[Trial]) -> set[float]:
        return set().union(*{self._totals(method, trial) for trial in trials})

    def _null_demand(self, method: str, at: int | None, totals: set[float]) -> Demand:
        if self.methods[method].options.null == "conditional":
            scenarios = [self._no_cluster("null", total) for total in sorted(totals)]
        else:
            scenarios = [self.unconditional[cases] for cases in sorted(totals)]
        return Demand(method, at, scenarios, [self.study.null.replicates] * len(totals))

    @cached_property
    def _groups(self) -> list[tuple[str, int | None, list[Trial]]]:
        """One calibration serves trials and their nulls, which keeps the test exact."""
        by_total: dict[int, list[Trial]] = {}
        for trial in self.trials:
            by_total.setdefault(round(trial.scenario.cases), []).append(trial)
        groups: list[tuple[str, int | None, list[Trial]]] = []
        for method, by_role in self.costs.items():
            if "calibration" in by_role:
                groups += [(method, at, trials) for at, trials in by_total.items()]
            else:
                groups.append((method, None, self.trials))
        return groups

    def _asks(self, method: str, trial: Trial) -> bool:
        return bool(trial.occurring) and self.methods[method].options.counts_its_null

    def _trial_demand(
        self,
        method: str,
        at: int | None,
        trials: list[Trial],
        discrete: Mapping[NullKey, bool] | None,
    ) -> Demand:
        @cache
        def settle(totals: tuple[int, ...], occurring: Sequence[int]) -> tuple[Sequence[int], bool]:
            ends = [total for gap in null_totals.gaps(totals) for total in gap]
            if discrete is None or not (ends and occurring):
                return totals, bool(ends and occurring)
            verdicts = {total: discrete[method, at, total] for total in ends}
            return null_totals.refined(totals, occurring, verdicts), False

        settled = [
            settle(self._totals(method, each), each.occurring if self._asks(method, each) else ())
            for each in trials
        ]
        nulls, unjudged = zip(*settled, strict=True)
        scenarios, replicates, _, awaited = zip(*trials, strict=True)
        conditional = self.methods[method].options.null == "conditional"
        provisional = [a or (b and conditional) for a, b in zip(unjudged, awaited, strict=True)]
        return Demand(method, at, scenarios, replicates, nulls, provisional)


def make_plan(study: Study, stored: Stored, *, observed: bool = False) -> Plan:
    """With `observed`, plan only the nulls for testing the map's own cases."""
    with gathered():  # what was left out is told last
        plan = _planned(*resolution.grounded(study), stored, observed)
        if not isinstance(study.map, Map):
            log.info("%s", "\n".join(account(plan.map, plan.study.model)))
    return plan


def _planned(study: Study, map: Map, stored: Stored, observed: bool) -> Plan:
    _check_width(study, 1 if observed else count_scenarios(study, map))
    expansion = Expansion(study, map)
    if observed:
        trials = [Trial(resolution.observed_scenario(expansion, map), 1)]
    else:
        trials = _by_cases(expansion.trials())
    methods, prepared = {}, {}
    for record, arrays in _methods(study, map, stored, observed):
        methods[record.key], prepared[record.key] = record, arrays
    built = {key: build_method(record, map, prepared[key]) for key, record in methods.items()}
    plain = [trial.scenario for trial in trials if trial.scenario.alternative is None]
    null = plain[0] if plain else expansion.no_cluster(sampling="total", amount=0, cases=0)
    if observed and any(each.options.null == "unconditional" for each in methods.values()):
        plain = [resolution.expected_scenario(study, expansion, map)]
    unconditional = {each.cases: each.with_no_cluster("null") for each in plain}
    return Plan(
        study,
        map,
        methods,
        prepared,
        costs(built),
        trials,
        expansion.inputs,
        null,
        unconditional,
        observed,
    )


def _check_width(study: Study, scenarios: int) -> None:
    steps = {name: steps_of(table) for name, table in study.methods.items()}
    count, widest = sum(map(len, steps.values())), max(steps, key=lambda name: len(steps[name]))
    swept = " × ".join(steps[widest][0].swept)
    cause = f"methods.{widest}: {swept}" if swept else "methods"
    if count > MOST_METHODS:
        raise InputError(
            f"{cause}: the study has {count:,} methods; the limit is {MOST_METHODS:,}."
        )
    if count * scenarios > _MOST_PAIRS:
        raise InputError(
            f"{cause}: {scenarios:,} scenarios × {count:,} methods is {count * scenarios:,}; "
            f"the limit is {_MOST_PAIRS:,}."
        )


def _by_cases(trials: list[Trial]) -> list[Trial]:
    """Those with the same number of cases together, since they are quicker to scan that way."""
    order = {cases: n for n, cases in enumerate(dict.fromkeys(t.scenario.cases for t in trials))}
    return sorted(trials, key=lambda trial: order[trial.scenario.cases])


def _methods(
    study: Study, map: Map, stored: Stored, observed: bool
) -> Iterator[tuple[MethodRecord, dict[str, Array]]]:
    map_digest = digest(map_digests(map))
    for name, table in study.methods.items():
        seen: dict[str, str] = {}
        for swept, given in steps_of(table):
            with about(phrase(f"methods.{name}", swept)):
                options = resolution.settled(study, map, given, observed=observed)
                record = MethodRecord(
                    name=name,
                    definition=options.definition,
                    map=map_digest,
                    model=study.model,
                    swept=swept,
                )
                if seen.setdefault(record.key, record.label) != record.label:
                    raise InputError(f"is the same method as {seen[record.key]}.")
                # A plugin is read again, since its helpers are not in its key and may have changed.
                kept = None if options.plugin else stored(record.key)
                arrays = kept or prepare(map, options)
            yield record, arrays


def build_method(
    record: MethodRecord,
    map: Map,
    prepared: Mapping[str, Array],
    calibration: Mapping[str, Array] | None = None,
    team_size: int = 1,
) -> Method:
    setting = Setting(
        map=map,
        options=record.options,
        bernoulli=record.model == "bernoulli",
        prepared=prepared,
        baseline=map.baseline,
        calibration=calibration or {},
        team_size=team_size,
    )
    return method_for(setting)
