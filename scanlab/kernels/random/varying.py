"""Draws data sets whose risks change from one replicate to the next.

The distributions are those of `samplers`, and so is the head start towards a fixed total. But they
have no tables of their own, since each would be used once.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import uint64

from scanlab.arrays import Floats, Ints
from scanlab.kernels.exponential import exp
from scanlab.kernels.jit import inlined, kernel
from scanlab.kernels.random import variates
from scanlab.kernels.random.alias import AliasTables
from scanlab.kernels.random.philox import word_buffer
from scanlab.kernels.random.variates import Stream

_ONE, _CASES_AT_ONCE = uint64(1), 512

VARIES = -1
TOO_MANY = -1  # the first count of a data set that expects more than the most cases


class Model(NamedTuple):
    baseline: Floats  # [region]
    bernoulli: bool
    total: int  # or VARIES
    rate: float  # of cases to baseline at a risk of 1, where the total varies
    most_cases: float


class Risks(NamedTuple):
    """A replicate's risks are `surfaces[surface_of] × exp(sd × noise − sd² / 2)`."""

    surfaces: Floats  # [surface, region]
    surface_of: Ints  # [replicate]
    noise: Floats  # [replicate, region], if sd > 0
    sd: float


@inlined
def _fill_risks(risks: Risks, row: int, own: Floats) -> None:
    surface, sd = risks.surfaces[risks.surface_of[row]], risks.sd
    if sd > 0:
        noise = risks.noise[row]
        for region in range(own.size):
            own[region] = surface[region] * exp(sd * noise[region] - sd * sd / 2)
    else:
        for region in range(own.size):
            own[region] = surface[region]


@inlined
def _accumulate(baseline: Floats, risks: Floats, running: Floats) -> float:
    whole = 0.0
    for region in range(risks.size):
        whole += baseline[region] * risks[region]
        running[region] = whole
    return whole


class Space(NamedTuple):
    tables: AliasTables
    risks: Floats  # [region], as are the next two
    running: Floats  # the sums of baseline × risk
    means: Floats
    words: Ints
    points: Floats  # [case] along those sums
    regions: Ints  # [case]


@inlined
def _poisson_counts(stream: Stream, model: Model, space: Space, rate: float, counts: Ints) -> int:
    for region in range(counts.size):
        space.means[region] = rate * model.baseline[region] * space.risks[region]
    return variates.poisson(stream, space.tables, space.means, space.words, counts)


@inlined
def _pick_regions(stream: Stream, space: Space, cases: int) -> None:
    """Each by bisection of the running sums: all in step, so that none waits for its own loads."""
    running, size = space.running, uint64(space.running.size)
    variates.fill(stream, space.words, cases)
    for case in range(cases):
        space.points[case] = variates.fraction(space.words[case]) * running[running.size - 1]
        space.regions[case] = 0
    while size > 1:
        half = size >> _ONE
        for case in range(cases):
            beyond = running[space.regions[case] + half - _ONE] <= space.points[case]
            space.regions[case] += half * uint64(beyond)
        size -= half


@inlined
def _place(stream: Stream, model: Model, space: Space, drawn: int, counts: Ints) -> None:
    """Under the Bernoulli model, the person who is picked may be a case already."""
    while drawn < model.total:
        cases = min(model.total - drawn, _CASES_AT_ONCE)
        _pick_regions(stream, space, cases)
        if model.bernoulli:
            variates.fill(stream, space.words, cases)
        for case in range(cases):
            region, person = space.regions[case], variates.fraction(space.words[case])
            if not model.bernoulli or person * model.baseline[region] >= counts[region]:
                counts[region] += 1
                drawn += 1


@inlined
def _draw_data_set(stream: Stream, model: Model, space: Space, counts: Ints) -> None:
    whole = _accumulate(model.baseline, space.risks, space.running)
    if model.total != VARIES:
        ahead = 0.0 if model.bernoulli else model.total - 1.5 * math.sqrt(model.total)
        drawn = 0
        while ahead > counts.size:
            drawn = _poisson_counts(stream, model, space, ahead / whole, counts)
            if drawn <= model.total:
                break
        _place(stream, model, space, drawn, counts)
    elif model.rate * whole > model.most_cases:
        counts[0] = TOO_MANY
    elif model.bernoulli:
        for region in range(counts.size):
            chance = min(model.rate * space.risks[region], 1.0)
            counts[region] = variates.binomial(stream, model.baseline[region], chance)
    else:
        _poisson_counts(stream, model, space, model.rate, counts)


@kernel
def _draw_data_sets(
    stream: Stream, model: Model, risks: Risks, first: int, space: Space, counts: Ints
) -> None:
    for row in range(counts.shape[0]):
        variates.start(stream, first + row)
        _fill_risks(risks, row, space.risks)
        _draw_data_set(stream, model, space, counts[row])


def draw(model: Model, risks: Risks, key: int, replicates: range) -> Ints:
    """Counts as [replicate, region]. Each row depends on the key, its index and its risks alone."""
    regions = model.baseline.size
    counts, by_region = np.zeros((len(replicates), regions), np.int32), np.empty((3, regions))
    words = word_buffer(max(regions, _CASES_AT_ONCE))
    points, picked = np.empty(_CASES_AT_ONCE), np.empty(_CASES_AT_ONCE, uint64)
    space = Space(
        variates.digit_tables(), by_region[0], by_region[1], by_region[2], words, points, picked
    )
    _draw_data_sets(variates.stream_for(key), model, risks, replicates.start, space, counts)
    return counts
