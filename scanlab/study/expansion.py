"""Expands a study into its trial scenarios, checking it against the map."""

import logging
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scanlab.arrays import Ints
from scanlab.errors import InputError, about, listing
from scanlab.maps.map import Map
from scanlab.study import null_totals
from scanlab.study.datasets import digest_of, read_datasets
from scanlab.study.local_power import risk_for
from scanlab.study.naming import phrase
from scanlab.study.placing import Place, Placer, values_of
from scanlab.study.scenario import Scenario, TrueCluster
from scanlab.study.study import Study
from scanlab.study.tables import MOST_CASES, Alternative

log = logging.getLogger(__name__)

MOST_SCENARIOS = 100_000


class Trial(NamedTuple):
    scenario: Scenario
    replicates: int
    # The totals that get nulls of their own where a statistic is discrete.
    occurring: Sequence[int] = ()


def count_scenarios(study: Study, map: Map) -> int:
    """Without making them. Raises `InputError` past the limit."""
    amounts = len(study.cases.amounts) if study.cases else 0
    sweeps = {
        name: {key: len(values) for key, values in values_of(each, map).items()}
        | {"local_power" if each.local_power else "relative_risk": _strengths(each)}
        | {"cases": 1 if each.datasets else amounts}
        for name, each in study.alternatives.items()
    }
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


def _risks(alternative: Alternative) -> list[tuple[float, ...]]:
    """Of each cluster."""
    if alternative.clusters:
        return [cluster.relative_risk or () for cluster in alternative.clusters]
    return [alternative.relative_risk or (1.0,)]


def _strengths(alternative: Alternative) -> int:
    return len(alternative.local_power or max(_risks(alternative), key=len))


class Expansion:
    """Each alternative at each step of its sweeps, and scenarios with no cluster."""

    def __init__(self, study: Study, map: Map) -> None:
        self._study, self._map, self._whole = study, map, math.fsum(map.baseline)
        self._amounts = study.cases.amounts if study.cases else ()
        self._outside: list[str] = []  # of null.totals
        self._read: dict[Path, tuple[str, Ints]] = {}
        self.datasets: dict[str, Ints] = {}  # the user's counts, by their digest
        self.trials: list[Trial] = []
        self._check_cases()
        placer = Placer(map)
        for name, alternative in study.alternatives.items():
            with about(f"alternatives.{name}"):
                self.trials += self._sweep(name, alternative, list(placer.places(alternative)))
        self.trials += [self._simulated(amount, {}) for amount in self._amounts]
        placer.note_ties()
        if self._outside:
            others = f" and {len(self._outside) - 1:,} more" * (len(self._outside) > 1)
            log.warning(
                "%s%s: the mean total is outside null.totals; the nearest is used.",
                *(self._outside[0], others),
            )

    def _check_cases(self) -> None:
        study = self._study
        supplied = [bool(each.datasets) for each in study.alternatives.values()]
        if not self._amounts and not (supplied and all(supplied)):
            raise InputError("cases: a simulation needs [cases], with total, expected or rate.")
        if study.cases and study.cases.total and study.null.totals and not any(supplied):
            raise InputError("null.totals: applies only when the total varies, not to cases.total.")
        if study.cases and study.cases.rate and self._map.population is None:
            raise InputError("cases.rate: the map has no population. Give cases.expected instead.")

    def _sweep(self, name: str, alternative: Alternative, places: list[Place]) -> Iterator[Trial]:
        if alternative.local_power:
            yield from self._by_local_power(name, alternative.local_power, places)
            return
        self._refuse_repeated_files(places)
        risks = _risks(alternative)
        longest = max(risks, key=len)  # which labels the steps
        for place in places:
            for step, label in enumerate(longest):
                labels = _labels(name, place, label, [each[step % len(each)] for each in risks])
                if place.datasets:
                    yield self._supplied(place, labels)
                else:
                    yield from (self._simulated(amount, labels) for amount in self._amounts)

    def _refuse_repeated_files(self, places: list[Place]) -> None:
        seen: dict[str, Path] = {}
        for file in dict.fromkeys(place.datasets for place in places if place.datasets):
            if (twin := seen.setdefault(self._file(file)[0], file)) != file:
                raise InputError(f"datasets: {file} holds the same data sets as {twin}.")

    def _file(self, path: Path) -> tuple[str, Ints]:
        """The digest of its counts, and their totals."""
        if path not in self._read:
            counts = read_datasets(path, self._map, bernoulli=self._study.model == "bernoulli")
            self._read[path] = digest_of(counts), counts.sum(axis=1)
            self.datasets[self._read[path][0]] = counts
        return self._read[path]

    def _by_local_power(
        self, name: str, powers: tuple[float, ...], places: list[Place]
    ) -> Iterator[Trial]:
        unreached = []
        for place in places:
            inside = self._map.baseline[self._map.positions(place.regions[0])]
            for power in powers:
                step = place._replace(
                    settings=place.settings | {"local_power": power},
                    swept=(*place.swept, "local_power"),
                )
                for amount in self._amounts:
                    risk = risk_for(power, math.fsum(inside) / self._whole, self._cases(amount))
                    if risk is None:
                        unreached.append((step.settings, self._cases(amount)))
                    else:
                        yield self._simulated(amount, _labels(name, step, risk, [risk]))
        if unreached:
            centres = dict.fromkeys(settings.get("centre") for settings, _ in unreached)
            where = "" if None in centres else f" at centre {listing(centres)}"
            raise InputError(
                f"local_power cannot be reached{where}: the cluster has none of the population, "
                "or so much of it that no count would be significant. "
                f"({phrase('First', unreached[0][0])}, {unreached[0][1]:.10g} cases.)"
            )

    def _cases(self, amount: float) -> float:
        """The total, or its mean under the null."""
        if self._study.cases is None or self._study.cases.sampling != "rate":
            return amount
        return float(f"{amount * math.fsum(self._map.people):.12g}")

    def _simulated(self, amount: float, labels: dict[str, Any]) -> Trial:
        study, map = self._study, self._map
        assert study.cases is not None
        scenario = Scenario(
            role="trial",
            seed=study.seed,
            model=study.model,
            sampling=study.cases.sampling,
            amount=amount,
            cases=self._cases(amount),
            **labels,
        )
        with about(scenario.label):
            mean = _drawable_mean(scenario, map)
        occurring: Sequence[int] = ()
        if scenario.sampling == "total":
            totals: Sequence[int] = [int(amount)]
        elif study.null.totals:
            totals = self._listed(scenario, mean)
        else:
            totals, occurring = null_totals.around(mean), null_totals.likely(mean)
        if scenario.model == "bernoulli":
            totals = sorted({min(total, int(self._whole)) for total in totals})
        scenario = scenario.model_copy(update={"null_totals": tuple(totals)})
        return Trial(scenario, study.replicates, occurring)

    def _listed(self, scenario: Scenario, mean: float) -> list[int]:
        totals = sorted(self._study.null.totals or ())
        if (len(totals) > 1 or scenario.datasets) and not totals[0] <= mean <= totals[-1]:
            self._outside.append(scenario.label)
        return totals

    def _supplied(self, place: Place, labels: dict[str, Any]) -> Trial:
        study = self._study
        assert place.datasets is not None
        digest, totals = self._file(place.datasets)
        fewest, most, mean = int(totals.min()), int(totals.max()), round(float(totals.mean()), 1)
        scenario = Scenario(
            role="trial",
            seed=study.seed,
            model=study.model,
            sampling="total" if fewest == most else "expected",
            amount=mean,
            cases=mean,
            datasets=digest,
            null_totals=null_totals.between(fewest, most),
            **labels,
        )
        # All the rows of the file are used, unless the study asks for fewer.
        asked = study.replicates if "replicates" in study.model_fields_set else totals.size
        if not study.null.totals or fewest == most:
            return Trial(scenario, min(asked, totals.size), tuple(np.unique(totals).tolist()))
        listed = {"null_totals": tuple(self._listed(scenario, mean))}
        return Trial(scenario.model_copy(update=listed), min(asked, totals.size))


def _labels(name: str, place: Place, label: float, risks: list[float]) -> dict[str, Any]:
    clusters = tuple(
        # Not validated, which would copy the regions for every risk.
        TrueCluster.model_construct(regions=regions, relative_risk=risk)
        for regions, risk in zip(place.regions, risks, strict=False)
    )
    named = {"alternative": name, "settings": place.settings, "swept": place.swept}
    return named | {"relative_risk": label, "clusters": clusters}


def _drawable_mean(scenario: Scenario, map: Map) -> float:
    """The mean total. Raises `InputError` if no data set can be drawn."""
    at_risk = map.baseline[scenario.risks(map) > 0].sum()
    if not at_risk:
        raise InputError("no region has any risk.")
    bernoulli = scenario.model == "bernoulli"
    if scenario.sampling == "total":
        if bernoulli and scenario.amount > at_risk:
            raise InputError(
                f"only {at_risk:,.0f} people are at risk, and each can be a case once."
            )
        return scenario.amount
    rates = scenario.rates(map)
    if (mean := float((rates * map.baseline).sum())) > MOST_CASES:
        raise InputError(f"{mean:,.0f} cases are expected; the limit is {MOST_CASES:,}.")
    if bernoulli and rates.max() > 1:
        raise InputError("under the Bernoulli model, rate × relative risk cannot exceed 1.")
    return mean
