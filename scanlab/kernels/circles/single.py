"""Scores one centre's circles in one data set, whose counts may be fractional."""

import math
from typing import NamedTuple

import numpy as np

from scanlab.arrays import Floats, Ints
from scanlab.kernels.circles.chains import Chains
from scanlab.kernels.jit import inlined, kernel
from scanlab.kernels.likelihood import (
    MARGIN,
    TIE,
    Likelihood,
    departs,
    log_likelihood_ratio,
    set_share,
)


class Scored(NamedTuple):
    """Some steps of a chain, in order."""

    step: Ints
    llr: Floats
    cases: Floats


def room_to_score(regions: int) -> Scored:
    return Scored(np.empty(regions, np.int64), np.empty(regions), np.empty(regions))


@inlined
def _divergence_at_most(excess: float, count: float, share: float) -> float:
    """Of `count` things, `excess` more than their share are inside. The LLR of that is the
    integral of a distance over a variance, and the variance is least at one of the two ends."""
    reached = share + excess / count
    variance = count * min(share * (1 - share), reached * (1 - reached))
    return excess**2 / (2 * variance) if variance > 0 else math.inf


@inlined
def llr_at_most(model: Likelihood, share: float, excess: float, total: float) -> float:
    """A bound that needs no logarithm. It grows at least as fast as the square of the excess."""
    bound = _divergence_at_most(excess, total, share)
    if model.people:
        bound += _divergence_at_most(-excess, model.people - total, share)
    return bound


@inlined
def llr_from(
    model: Likelihood, units: int, whole: int, cases: float, total: float, floor: float
) -> float:
    """A circle's LLR, or 0 where it is surely below the floor."""
    share = units / whole
    if not departs(model, cases, total * share):
        return 0.0
    if llr_at_most(model, share, cases - total * share, total) < floor - MARGIN:
        return 0.0
    set_share(model, 0, units, whole)
    return log_likelihood_ratio(model, 0, cases, total)


@kernel
def score_chain(
    chains: Chains,
    model: Likelihood,
    whole: int,
    counts: Floats,
    total: float,
    floor: float,
    records: bool,
    found: Scored,
) -> int:
    """Lists the first slot's circles whose LLR is above the floor, and returns how many.

    With `records`, only those that beat all smaller ones. For high rates they end at a case.
    """
    listed, cases, cases_before = 0, 0.0, -1.0
    for step in range(chains.length[0]):
        cases += counts[chains.region[0, step]]
        if not chains.is_zone[0, step] or (records and not model.low and cases == cases_before):
            continue
        cases_before = cases
        llr = llr_from(model, chains.units[0, step], whole, cases, total, floor)
        if llr > floor:
            found.step[listed], found.llr[listed], found.cases[listed] = step, llr, cases
            listed += 1
            floor = llr + TIE if records else floor
    return listed
