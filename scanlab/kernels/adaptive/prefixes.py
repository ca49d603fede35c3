"""Finds the best of the level sets, and takes few logarithms to do it.

A high rate's LLR is convex in a zone's cases and expectation. It is level for an addition whose
rate is the logarithmic mean of the rates inside and outside; or, under the Bernoulli model, a
little more. So an addition's rate mostly tells at once whether the LLR rises or falls, and only a
level set that may be better than those on either side of it is scored.
"""

import math

from scanlab.arrays import Ints
from scanlab.kernels.adaptive.ground import Ground, Zone, extended, fits, leads, llr_of, no_zone
from scanlab.kernels.adaptive.tickets import INDEX, ends_a_level
from scanlab.kernels.contest import Best, DataSet, crown
from scanlab.kernels.jit import inlined


@inlined
def _break_even(zone: Zone, ground: Ground, data: DataSet) -> tuple[float, float]:
    """The least and the most that this rate can be."""
    inside, outside = (
        zone.cases / zone.units,
        (data.total - zone.cases) / (ground.whole - zone.units),
    )
    geometric, arithmetic = math.sqrt(inside * outside), (inside + outside) / 2
    if not ground.model.people:
        return geometric, (2 * geometric + arithmetic) * (1 / 3)  # Carlson's inequality
    is_rare = 2 * arithmetic * ground.whole <= ground.model.people
    return geometric, arithmetic if is_rare else inside


@inlined
def search_prefixes(
    tickets: Ints, centre: int, ground: Ground, data: DataSet, chain: Ints, best: Best
) -> None:
    zone, level_set, has_led = no_zone(), no_zone(), False
    has_fallen, most = True, math.inf
    for place in range(tickets.size):
        chain[place] = tickets[place] & INDEX
        zone = extended(zone, chain[place], ground, data)
        if not fits(zone, ground):
            break
        if not ends_a_level(tickets, place):
            continue
        cases, units = zone.cases - level_set.cases, float(zone.units - level_set.units)
        will_rise = ground.model.high and cases > most * units
        if not (has_fallen or will_rise):
            has_led |= leads(level_set, llr_of(level_set, ground, data), ground, data, best)
        least, most = _break_even(zone, ground, data)
        was_candidate = ground.model.high and level_set.cases >= max(ground.min_cases, 1)
        level_set, has_fallen = zone, was_candidate and cases < least * units
    if leads(level_set, llr_of(level_set, ground, data), ground, data, best) or has_led:
        crown(best, data, chain, centre)
