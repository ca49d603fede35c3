"""`Judged`: some trials with their decisions at one α, as a measure sees them."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from scanlab.arrays import Bools, Floats, Ints
from scanlab.measures.decisions import Decisions, Variant

_VALUES_AT_ONCE = 1 << 21


class Judged:
    """Arrays are by trial, and then by region. Each is made only if it is asked for."""

    def __init__(
        self,
        decisions: Decisions,
        level: int,
        chosen: Ints,
        significant: Bools,
        variant: Variant | None = None,
    ) -> None:
        self._decisions, self._chosen, self._variant = decisions, chosen, variant
        self._where, self.map = decisions.trials.where, decisions.trials.where.map
        self._leading = np.logical_and.accumulate(significant, axis=1)
        self.alpha = float(decisions.nulls.critical[0].alpha[level])
        self.statistic: Floats = decisions.trials.statistic[chosen, 0]
        self.rejected: Bools = significant[:, 0]

    def __len__(self) -> int:
        return self._chosen.size

    @cached_property
    def p_value(self) -> Floats:
        if self._variant is None:
            return self._decisions.p_values(self._chosen)
        return self._decisions.p_values_under(self._variant, self._chosen)

    @property
    def gave_p_values(self) -> bool:
        return "p_value" in vars(self)

    @cached_property
    def detected(self) -> Bools:
        """The union of the significant clusters."""
        return np.asarray((self._where.detected(self._chosen) & self._leading[..., None]).any(1))

    @cached_property
    def true(self) -> Bools:
        return self._where.true(self._chosen)

    @cached_property
    def counts(self) -> Ints:
        return self._where.counts(self._chosen)

    @cached_property
    def risks(self) -> Floats:
        """The true ones, before any noise; NaN where they are not known."""
        return self._where.risks(self._chosen)

    def weighed(self, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """What the regions weigh that are detected, that are both detected and true, and that are
        true. This is much quicker than adding up the Boolean arrays."""
        rejected, sums = np.flatnonzero(self.rejected), np.zeros((2, len(self)))
        last = self._leading[rejected].sum(axis=1) - 1
        by_rank = np.array(self._where.overlap(self._chosen[rejected], weights))
        sums[:, rejected] = by_rank[:, np.arange(rejected.size), last]
        return sums[0], sums[1], self._where.true_weight(self._chosen, weights)

    def label(self, trial: int) -> str:
        return self._where.label(int(self._chosen[trial]))


def in_slices(decisions: Decisions, chosen: Ints) -> Iterator[Ints]:
    """Few enough trials at a time that their arrays by region stay small."""
    trials = decisions.trials
    size = max(_VALUES_AT_ONCE // (len(trials.where.map) * trials.statistic.shape[1]), 1)
    return (chosen[start : start + size] for start in range(0, chosen.size, size))
