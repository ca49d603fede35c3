"""The power to find a second or later cluster: Zhang, Assunção & Kulldorff (2010), section 4.

Where there are fewer true clusters than the rank, this is the test's type I error.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from scanlab.arrays import Bools, Floats, Ints
from scanlab.measures.decisions import Trials
from scanlab.measures.scores import Score, one_hot


def _by_rank(trials: Trials, chosen: Ints) -> Callable[[Bools], Ints]:
    """Two slots for each rank, which hold their own number where it is significant."""

    def classify(significant: Bools) -> Ints:
        both = np.stack([np.logical_and.accumulate(significant, axis=1), significant], axis=2)
        slots = 2 * significant.shape[1]
        return np.where(both.reshape(len(both), slots), np.arange(1, slots + 1), 0)

    return classify


def power_by_rank(ranks: int) -> Score:
    """`counted` "jointly" needs all earlier clusters to be significant; "separately" does not."""

    def values(kinds: Ints, _: Ints) -> Any:
        rank, counted = np.divmod(kinds - 1, 2)
        return one_hot(np.where(kinds > 0, counted * ranks + rank, -1), 2 * ranks)

    counted = ["jointly"] * ranks + ["separately"] * ranks
    return Score(_by_rank, values, {"counted": counted, "rank": 2 * list(range(1, ranks + 1))})


def of_shared_nulls(parts: Iterable[Trials], alpha: Floats, nested_replicates: int) -> Floats:
    """[alpha, rank] the deviation that does not average out in one scenario, because trials that
    remove the same regions and cases are tested against the same nested null."""
    alpha, count, near_alpha = alpha[:, None], 0, np.zeros(1)
    uses: dict[int, Counter[int]] = {}
    for trials in parts:
        assert trials.p_value is not None and trials.nested_null is not None
        p, edge = trials.p_value, alpha[:, None] * (1 + 1e-12)
        near_alpha, count = near_alpha + ((p > edge / 2) & (p <= edge)).sum(axis=1), count + len(p)
        for rank, names in enumerate(trials.nested_null.T):
            uses.setdefault(rank, Counter()).update(names[names > 0].tolist())
    if not count:
        return np.zeros_like(alpha)
    # A null's true level misses α, and power follows with this slope.
    slope = near_alpha / count / (alpha / 2)
    pairs = np.array([sum(n * (n - 1) for n in each.values()) for each in uses.values()])
    return np.asarray(slope * np.sqrt(alpha * (1 - alpha) / nested_replicates * pairs) / count)
