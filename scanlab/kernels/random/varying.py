"""Draws data sets whose risks change from one replicate to the next.

The distributions are those of `samplers`, and so is the head start towards a fixed total. Only the
tables are missing, since each would be used once.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import uint64

from scanlab.arrays import Floats, Ints
from scanlab.kernels.exponential import exp
from scanlab.kernels.jit import inlined, kernel
from scanlab.kernels.random import variates
from scanlab.kernels.random.variates import Stream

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


@inlined
def _poisson_counts(
    stream: Stream, baseline: Floats, risks: Floats, rate: float, none: Floats, counts: Ints
) -> int:
    for region in range(counts.size):  # apart from the draws, so that it is vectorised
        none[region] = exp(-rate * baseline[region] * risks[region])
    drawn = 0
    for region in range(counts.size):
        mean = rate * baseline[region] * risks[region]
        counts[region] = variates.poisson(stream, mean, none[region])
        drawn += counts[region]
    return drawn


@inlined
def _region_at(running: Floats, point: float) -> int:
    """The first whose running sum exceeds the point, by a bisection without branches."""
    low, size = uint64(0), uint64(running.size)
    while size > 1:
        half = size >> uint64(1)
        low += half * uint64(running[low + half - uint64(1)] <= point)
        size -= half
    return int(low)


@inlined
def _place(stream: Stream, model: Model, running: Floats, drawn: int, counts: Ints) -> None:
    """Under the Bernoulli model, the person who is picked may be a case already."""
    while drawn < model.total:
        region = _region_at(running, variates.uniform(stream) * running[running.size - 1])
        taken = counts[region]
        if not model.bernoulli or variates.uniform(stream) * model.baseline[region] >= taken:
            counts[region] += 1
            drawn += 1


@inlined
def _draw_data_set(stream: Stream, model: Model, space: Floats, counts: Ints) -> None:
    risks, running, none = space[0], space[1], space[2]
    whole = _accumulate(model.baseline, risks, running)
    if model.total != VARIES:
        ahead = 0.0 if model.bernoulli else model.total - 1.5 * math.sqrt(model.total)
        drawn = 0
        while ahead > counts.size / 8:
            drawn = _poisson_counts(stream, model.baseline, risks, ahead / whole, none, counts)
            if drawn <= model.total:
                break
        _place(stream, model, running, drawn, counts)
    elif model.rate * whole > model.most_cases:
        counts[0] = TOO_MANY
    elif model.bernoulli:
        for region in range(counts.size):
            chance = min(model.rate * risks[region], 1.0)
            counts[region] = variates.binomial(stream, model.baseline[region], chance)
    else:
        _poisson_counts(stream, model.baseline, risks, model.rate, none, counts)


@kernel
def _draw_data_sets(
    stream: Stream, model: Model, risks: Risks, first: int, space: Floats, counts: Ints
) -> None:
    for row in range(counts.shape[0]):
        variates.start(stream, first + row)
        _fill_risks(risks, row, space[0])
        _draw_data_set(stream, model, space, counts[row])


def draw(model: Model, risks: Risks, key: int, replicates: range) -> Ints:
    """Counts as [replicate, region]. Each row depends on the key, its index and its risks alone."""
    counts = np.zeros((len(replicates), model.baseline.size), np.int32)
    space = np.empty((3, model.baseline.size))
    _draw_data_sets(variates.stream_for(key), model, risks, replicates.start, space, counts)
    return counts
