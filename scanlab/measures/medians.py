"""Medians over the trials that reject.

The share of the values that lie below the median has an error: a binomial one from the trials, and
one from the nulls, which is found by moving their critical values all together. The quantiles that
are 1.96 such errors away from a half are a 95% interval for the median (Woodruff 1952), and `mcse`
is half its width over 1.96. Where counts give many tied values, the median may lie at one end of
the interval, so its longer arm is taken instead.
"""

import math
from collections.abc import Callable

import numpy as np

from scanlab.arrays import Floats
from scanlab.measures.decisions import Decisions
from scanlab.measures.judged import Judged, in_slices
from scanlab.measures.tally import Scenarios

_Z = 1.96
_ROUNDING = 1e-9  # the share by which tied values may differ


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
    """Return the median and its error.

    `moved` are the values under a lower and a higher critical value, `span` standard errors apart.
    """
    median, size = _median(ordered), ordered.size
    if size < 2 or not math.isfinite(median):
        return median, math.nan
    rounding = _ROUNDING * abs(median)

    def shares(values: Floats) -> tuple[float, float]:
        """Return the shares of the values that are below the median, and that are not above it."""
        below = np.searchsorted(values, median - rounding)
        return below / values.size, np.searchsorted(
            values, median + rounding, "right"
        ) / values.size

    below, not_above = shares(ordered)
    changes = [np.abs(np.subtract(shares(v), (below, not_above))).max() for v in moved if v.size]
    # A discrete statistic's critical value may move only one way, and then by a whole step.
    is_discrete = not_above - below > 0.5 / math.sqrt(size) or size in (each.size for each in moved)
    change = max(changes, default=0) if is_discrete else sum(changes) / 2
    of_share = math.hypot(0.5 / math.sqrt(size), change / (span / 2))
    outside = max(math.floor(size * (0.5 - _Z * of_share)), 0)
    arms = median - ordered[outside], ordered[size - 1 - outside] - median
    if max(arms) > rounding:
        return median, (max(arms) if is_discrete else sum(arms) / 2) / _Z
    # The interval is one tied value. The error is then the step to the next, on either side, over
    # the number of standard errors by which the share would have to be wrong to reach it.
    down = median - ordered[round(below * size) - 1] if below > 0 else 0.0
    up = ordered[round(not_above * size)] - median if not_above < 1 else 0.0
    return median, of_share * max(down / (0.5 - below), up / (not_above - 0.5))
