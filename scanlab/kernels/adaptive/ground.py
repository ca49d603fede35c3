"""The map and its bounds as a search sees them, and a zone as the sums over its regions."""

from typing import Any, NamedTuple

from numpy import uint64

from scanlab.arrays import Bools, Floats, Ints
from scanlab.kernels.contest import Best, DataSet, takes_the_lead
from scanlab.kernels.jit import inlined
from scanlab.kernels.likelihood import Likelihood, departs, log_likelihood_ratio, set_share
from scanlab.kernels.lists import Lists


class Ground(NamedTuple):
    units: Ints  # [region] the baseline, in whole numbers
    whole: int  # their sum
    people: Floats  # [region]
    keys: Ints  # [region] a sum of these identifies a zone
    absent: Bools  # [region] removed with an earlier cluster
    barred: Bools  # [region] a zone that holds one is no candidate
    by_id: Ints  # the regions, in an order that the map's rows do not decide
    turn: Ints  # [region] its place in that order
    adjoining: Lists
    nearby: Lists  # within max_radius; none, without that bound
    most_people: float
    most_regions: int
    min_cases: float
    model: Likelihood  # of one direction, with room for one zone


class Zone(NamedTuple):
    cases: float
    units: int
    people: float
    size: int
    key: Any


@inlined
def no_zone() -> Zone:
    return Zone(0.0, 0, 0.0, 0, uint64(0))


@inlined
def extended(zone: Zone, region: int, ground: Ground, data: DataSet) -> Zone:
    return Zone(
        zone.cases + data.counts[region],
        zone.units + ground.units[region],
        zone.people + ground.people[region],
        zone.size + 1,
        zone.key + ground.keys[region],
    )


@inlined
def fits(zone: Zone, ground: Ground) -> bool:
    return zone.people <= ground.most_people and zone.size <= ground.most_regions


@inlined
def llr_of(zone: Zone, ground: Ground, data: DataSet) -> float:
    if not departs(ground.model, zone.cases, data.total * (zone.units / ground.whole)):
        return 0.0  # without the cost of logarithms
    set_share(ground.model, 0, zone.units, ground.whole)
    return log_likelihood_ratio(ground.model, 0, zone.cases, data.total)


@inlined
def leads(zone: Zone, llr: float, ground: Ground, data: DataSet, best: Best) -> bool:
    is_candidate = llr > 0 and zone.cases >= ground.min_cases
    return is_candidate and takes_the_lead(best, data, llr, zone.size, zone.key)
