"""Expands a study into its scenarios, checking it against the map."""

import logging
import math
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np

from scanlab.arrays import Ints
from scanlab.errors import InputError, about, listing
from scanlab.maps.distances import Distances
from scanlab.maps.map import Map
from scanlab.study.datasets import digest_of
from scanlab.study.scenario import Scenario, TrueCluster
from scanlab.study.study import Study
from scanlab.study.tables import MOST_CASES, Alternative, Cases, Cluster

log = logging.getLogger(__name__)

MOST_SCENARIOS = 10_000

# The totals at which the null is simulated come from this fixed lattice, so that adding a
# scenario to a study changes no other scenario's critical values. Small totals are all there,
# because their critical values jump about.
_STEPS = (100, 125, 150, 200, 250, 300, 400, 500, 600, 800)
_LATTICE = np.array(
    [*range(30), *range(30, 100, 10), *(step * 10**power for power in range(7) for step in _STEPS)]
)


def trials(study: Study, map: Map, supplied: Mapping[str, Ints]) -> list[Scenario]:
    """The scenarios to be tested: each alternative, and one with no cluster for type I error.

    `supplied` has the counts of the alternatives that bring their own.
    """
    amounts = study.cases.amounts if study.cases else ()
    if not amounts and (not supplied or len(supplied) < len(study.alternatives)):
        raise InputError("cases: a simulation needs [cases], with total, expected or rate.")
    if study.cases and study.cases.total and study.null.totals and not supplied:
        raise InputError("null.totals: applies only when the total varies, not to cases.total.")
    steps = sum(
        max((len(cluster.relative_risk or ()) for cluster in each.true_clusters), default=1)
        for each in study.alternatives.values()
    )
    if (count := (steps + 1) * len(amounts)) > MOST_SCENARIOS:
        raise InputError(f"the study has {count:,} scenarios; the limit is {MOST_SCENARIOS:,}.")
    scenarios = []
    for name, alternative in study.alternatives.items():
        with about(f"alternatives.{name}"):
            sweep = list(_sweep(alternative, map))
        for relative_risk, clusters in sweep:
            labels = {"alternative": name, "relative_risk": relative_risk, "clusters": clusters}
            if name in supplied:
                scenarios.append(_supplied(study, supplied[name], labels))
            else:
                scenarios += [_simulated(study, map, amount, labels) for amount in amounts]
    return scenarios + [_simulated(study, map, amount, {}) for amount in amounts]


def _simulated(study: Study, map: Map, amount: float, labels: dict[str, Any]) -> Scenario:
    assert study.cases is not None
    scenario = Scenario(
        role="trial",
        seed=study.seed,
        model=study.model,
        sampling=study.cases.sampling,
        amount=amount,
        cases=_expected_total(study.cases, amount, map),
        **labels,
    )
    with about(scenario.label):
        _check_drawable(scenario, map)
        totals = _null_totals(scenario, map, study.null.totals)
    if scenario.model == "bernoulli":
        totals = tuple(sorted({min(total, int(map.baseline.sum())) for total in totals}))
    return scenario.model_copy(update={"null_totals": totals})


def _supplied(study: Study, counts: Ints, labels: dict[str, Any]) -> Scenario:
    totals = counts.sum(axis=1)
    fewest, most, mean = int(totals.min()), int(totals.max()), round(float(totals.mean()), 1)
    between = [total for total in _LATTICE.tolist() if fewest < total < most]
    covering = (
        study.null.totals if study.null.totals and fewest < most else [fewest, *between, most]
    )
    if not min(covering) <= mean <= max(covering):
        log.warning("%r has some %.0f cases, outside null.totals.", labels["alternative"], mean)
    return Scenario(
        role="trial",
        seed=study.seed,
        model=study.model,
        sampling="total" if fewest == most else "expected",
        amount=mean,
        cases=mean,
        datasets=digest_of(counts),
        null_totals=tuple(sorted(set(covering))),
        **labels,
    )


def _expected_total(cases: Cases, amount: float, map: Map) -> float:
    if cases.sampling != "rate":
        return amount
    if map.population is None:
        raise InputError("cases.rate: the map has no population. Give cases.expected instead.")
    return float(f"{amount * math.fsum(map.population):.12g}")


def _sweep(alternative: Alternative, map: Map) -> Iterator[tuple[float, tuple[TrueCluster, ...]]]:
    """The true clusters at each step of the sweep, labelled by the first risk that is swept."""
    clusters = alternative.true_clusters
    regions = [tuple(sorted(_regions(cluster, map))) for cluster in clusters]
    for (i, one), (j, other) in combinations(enumerate(regions, 1), 2):
        if shared := sorted(set(one) & set(other)):
            raise InputError(f"clusters {i} and {j} overlap in region {listing(shared)}.")
    risks = [cluster.relative_risk or () for cluster in clusters]
    longest = max(risks, key=len, default=alternative.relative_risk or (1.0,))
    for step, label in enumerate(longest):
        yield (
            label,
            tuple(
                TrueCluster(regions=ids, relative_risk=swept[step % len(swept)])
                for ids, swept in zip(regions, risks, strict=True)
            ),
        )


def _regions(cluster: Cluster, map: Map) -> list[str]:
    if cluster.centre is None:
        return map.ids_at(map.positions(cluster.regions or ()))
    centre = map.position(cluster.centre)
    if cluster.size is None:
        return map.ids_at(Distances(map).within(centre, cluster.radius or 0))
    if cluster.size > len(map):
        raise InputError(f"size is {cluster.size}, but the map has {len(map)} regions.")
    nearest = map.ids_at(Distances(map).nearest(centre, cluster.size)[0])
    if left_out := nearest[cluster.size :]:
        log.warning(
            "The %d regions nearest to %r leave out %s: as near, but later in the map.",
            *(cluster.size, cluster.centre, listing(left_out)),
        )
    return nearest[: cluster.size]


def _check_drawable(scenario: Scenario, map: Map) -> None:
    if not (map.baseline * scenario.risks(map)).any():
        raise InputError("no region has any risk.")
    if scenario.sampling != "total" and (mean := scenario.means(map).sum()) > MOST_CASES:
        raise InputError(f"{mean:,.0f} cases are expected; the limit is {MOST_CASES:,}.")
    if scenario.model != "bernoulli":
        return
    at_risk = map.baseline[scenario.risks(map) > 0].sum()
    if scenario.sampling == "total" and scenario.amount > at_risk:
        raise InputError(f"only {at_risk:,.0f} people are at risk, and each can be a case once.")
    if scenario.sampling != "total" and scenario.rates(map).max() > 1:
        raise InputError("under the Bernoulli model, rate × relative risk cannot exceed 1.")


def _null_totals(scenario: Scenario, map: Map, given: tuple[int, ...] | None) -> tuple[int, ...]:
    if scenario.sampling == "total":
        return (int(scenario.amount),)
    mean = float(scenario.means(map).sum())
    if given:
        if len(given) > 1 and not min(given) <= mean <= max(given):
            log.warning(
                "%s: %.0f cases are expected, outside null.totals; the nearest is used.",
                *(scenario.label, mean),
            )
        return tuple(sorted(given))
    reach = 4.5 * math.sqrt(mean)
    first = np.searchsorted(_LATTICE, max(mean - reach, 0), side="right") - 1
    last = np.searchsorted(_LATTICE, mean + reach + 3)
    return tuple(_LATTICE[first : last + 1].tolist())
