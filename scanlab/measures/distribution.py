"""The bivariate power distribution P(l, s), and means over it.

P(l, s) is the probability of rejecting with a cluster of l regions, s of them in the true
cluster: Tango & Takahashi (2005), International Journal of Health Geographics 4:11. With
several significant clusters, l and s count their union.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from scanlab.arrays import Bools, Floats, Ints
from scanlab.measures.decisions import Trials
from scanlab.measures.scores import Score, one_hot

_BASE = 1 << 20  # above the number of regions on any map


class Detections(NamedTuple):
    """Kinds of trial, as columns. Where the test does not reject, l and s are 0."""

    rejects: Bools
    l: Ints  # noqa: E741
    s: Ints
    true_size: Ints

    @classmethod
    def of(cls, kinds: Ints, true_size: Ints) -> "Detections":
        length, hits = np.divmod(np.maximum(kinds - 1, 0), _BASE)
        return cls(kinds[:, None] > 0, length[:, None], hits[:, None], true_size[:, None])


def by_overlap(trials: Trials, chosen: Ints) -> Callable[[Bools], Ints]:
    length, hits = trials.where.overlap(chosen)
    kinds = np.column_stack([np.zeros(chosen.size, int), 1 + length * _BASE + hits])

    def classify(significant: Bools) -> Ints:
        clusters = np.logical_and.accumulate(significant, axis=1).sum(axis=1, keepdims=True)
        return np.take_along_axis(kinds, clusters, axis=1)

    return classify


def mean(
    weight: Callable[[Detections], Floats | Bools],
    components: Mapping[str, Sequence[Any]] | None = None,
    given_rejection: Sequence[bool] = (False,),
) -> Score:
    """`weight` gives [kind, component]."""

    def values(kinds: Ints, true_size: Ints) -> Floats:
        return np.asarray(weight(Detections.of(kinds, true_size)), float)

    return Score(by_overlap, values, components or {}, given_rejection, needs_truth=True)


def probabilities(kinds: Ints, of: Sequence[str]) -> Score:
    """Of each value of l, of s, or of both, that these kinds of trial have."""

    def codes(kinds: Ints) -> Ints:
        found = Detections.of(kinds, kinds)
        return np.asarray(found.l * _BASE * ("l" in of) + found.s * ("s" in of))[:, 0]

    levels = np.unique(codes(kinds[kinds > 0]))

    def values(kinds: Ints, _: Ints) -> Any:
        return one_hot(np.where(kinds > 0, np.searchsorted(levels, codes(kinds)), -1), levels.size)

    labels = dict(zip("ls", np.divmod(levels, _BASE), strict=True))
    return Score(by_overlap, values, {name: labels[name].tolist() for name in of}, needs_truth=True)
