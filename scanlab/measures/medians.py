"""Medians over the trials that reject.

The trials' part of the error is read from the spacing of the values two standard errors of a rank
away on either side. The nulls' part is found by moving their critical values, all together.
"""

import math
from collections.abc import Callable

import numpy as np

from scanlab.arrays import Floats
from scanlab.measures.decisions import Decisions
from scanlab.measures.judged import Judged, in_slices
from scanlab.measures.tally import Scenarios


def medians(scenarios: Scenarios, value: Callable[[Judged], Floats]) -> Floats:
    """[scenario, alpha] by estimate, mcse, replicates, and the rejections that were counted."""
    nulls = scenarios.nulls
    count, levels = nulls.decidable.shape
    replicates, parts = np.zeros(count), []
    for trials in scenarios.all_trials():
        decisions = Decisions(trials, nulls)
        replicates += np.bincount(trials.scenario, None, count)
        rejects = np.array(
            [
                [decisions.significant(n)[:, 0], *(decisions.moved(n, m)[:, 0] for m in (0, 1))]
                for n in range(levels)
            ]
        )
        for own in in_slices(decisions, np.flatnonzero(rejects.any(axis=(0, 1)))):
            first = np.zeros((own.size, trials.statistic.shape[1]), bool)
            first[:, 0] = True
            parts.append(
                (trials.scenario[own], value(Judged(decisions, 0, own, first)), rejects[..., own].T)
            )
    found = np.full((4, count, levels), np.nan)
    found[2], found[3] = replicates[:, None] * nulls.decidable, 0
    if parts:
        scenario, values, rejects = map(np.concatenate, zip(*parts, strict=True))
        order = np.lexsort((values, scenario))
        order = order[~np.isnan(values[order])]
        span = np.mean([each.span for each in nulls.critical], axis=0)
        for row, own in enumerate(
            np.split(order, np.searchsorted(scenario[order], range(1, count)))
        ):
            for level in np.flatnonzero(nulls.decidable[row]):
                usual, *moved = (values[own[each]] for each in rejects[own, :, level].T)
                found[[0, 1, 3], row, level] = *_estimate(usual, moved, span[level]), usual.size
    return found


def _median(ordered: Floats) -> float:
    size = ordered.size
    return float(ordered[(size - 1) // 2] + ordered[size // 2]) / 2 if size else math.nan


def _estimate(ordered: Floats, moved: list[Floats], span: float) -> tuple[float, float]:
    median, size = _median(ordered), ordered.size
    if size < 2 or not math.isfinite(median):
        return median, math.nan
    low = max(math.floor((size - 1) / 2 - math.sqrt(size)), 0)
    of_trials = (
        float(ordered[size - 1 - low] - ordered[low]) * math.sqrt(size) / 2 / (size - 1 - 2 * low)
    )
    of_nulls = (_median(moved[0]) - _median(moved[1])) / span
    return median, math.hypot(of_trials, 0 if math.isnan(of_nulls) else of_nulls)
