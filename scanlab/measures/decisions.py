"""Which clusters are significant, and how that would change with other null replicates."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from scanlab.arrays import Array, Bools, Floats, Ints
from scanlab.kernels.likelihood import TIE
from scanlab.maps.map import Map
from scanlab.measures.critical_values import REACH, Critical


class Whereabouts(Protocol):
    """What is worked out only if a measure asks, and only for the trials `chosen`."""

    @property
    def map(self) -> Map: ...

    def overlap(self, chosen: Ints, weights: Floats | None = None) -> tuple[Array, Array]:
        """[trial, rank] l and s: how many regions the clusters down to that rank hold, and how
        many of them are true. With `weights`, how much they weigh."""

    def true_weight(self, chosen: Ints, weights: Floats) -> Floats:
        """NaN where the truth is not known."""

    def detected(self, chosen: Ints) -> Bools:
        """[trial, rank, region]"""

    def true(self, chosen: Ints) -> Bools:
        """[trial, region], as are the next two."""

    def counts(self, chosen: Ints) -> Ints: ...

    def risks(self, chosen: Ints) -> Floats:
        """The true ones, before any noise; NaN where they are not known."""

    def label(self, trial: int) -> str: ...


@dataclass(frozen=True)
class Trials:
    """Finished replicates of several scenarios under one method, end to end."""

    scenario: Ints  # [trial] its place among those scenarios
    statistic: Floats  # [trial, rank]
    found: Bools  # [trial, rank] whether there is a cluster
    total: Ints | None  # [trial] where it varies
    p_value: Floats | None  # [trial, rank] where later clusters have nulls of their own
    nested_null: Ints | None  # [trial, rank] names those
    where: Whereabouts
    stratum: Ints  # [trial] shared by those of one scenario that have equally many true regions
    strata: Ints  # [2, stratum] that scenario, and that number


@dataclass(frozen=True)
class Nulls:
    """Those that some scenarios are tested against."""

    critical: Sequence[Critical]
    totals: Floats  # [null]
    lists: Sequence[Ints]  # of nulls, each in order of total
    list_of: Ints  # [scenario]
    # From statistics, a null on either side, and how far each is from one to the other.
    p_values: Callable[[Floats, int, int, Floats], Floats]

    @cached_property
    def values(self) -> Floats:
        """[alpha, null] kept finite, as -inf would spoil the interpolation."""
        return np.array([each.estimate for each in self.critical]).T.clip(min=-1e300)

    @cached_property
    def moved(self) -> Floats:
        """[alpha, null, level]"""
        return np.maximum(np.stack([each.moved for each in self.critical], axis=1), -1e300)

    @cached_property
    def decidable(self) -> Bools:
        """[scenario, alpha] false where a null is too unfinished to give a critical value."""
        known = [~np.isnan(self.values[:, nulls]).any(axis=1) for nulls in self.lists]
        return np.array(known)[self.list_of]


class Variant(NamedTuple):
    """Decisions with one null's critical value moved to one of its levels."""

    level: int
    null: Ints  # [trial]
    significant: Bools  # [trial, rank]
    share: Floats  # [trial] of that null in the trial's critical value


class Decisions:
    """Between the nulls' totals critical values are interpolated, and beyond them held constant."""

    def __init__(self, trials: Trials, nulls: Nulls) -> None:
        self.trials, self.nulls = trials, nulls
        self._below = np.array([each[0] for each in nulls.lists])[nulls.list_of][trials.scenario]
        self._above, self._way = self._below.copy(), np.zeros(trials.scenario.size)
        if trials.total is not None:
            self._place_totals(trials.total)

    def _place_totals(self, totals: Ints) -> None:
        """Find the nulls on either side of each trial, and how far it is from one to the other."""
        list_of = self.nulls.list_of[self.trials.scenario]
        order = np.argsort(list_of, kind="stable")
        parts = np.split(order, np.searchsorted(list_of[order], range(1, len(self.nulls.lists))))
        for nulls, own in zip(self.nulls.lists, parts, strict=True):
            place = np.interp(totals[own], self.nulls.totals[nulls], np.arange(nulls.size))
            self._below[own] = nulls[np.floor(place).astype(int)]
            self._above[own] = nulls[np.ceil(place).astype(int)]
            self._way[own] = place % 1

    def significant(self, level: int) -> Bools:
        """[trial, rank] at the α in this place."""
        return self._exceeding(level, slice(None), self._limits(self.nulls.values[level]))

    def moved(self, level: int, move: int) -> Bools:
        """The same, with every null's critical value at one of its levels."""
        return self._exceeding(level, slice(None), self._limits(self.nulls.moved[level, :, move]))

    def p_values(self, chosen: Ints) -> Floats:
        """Of the most likely clusters. One is at most α just when its trial is significant."""
        below, above, p = self._below[chosen], self._above[chosen], np.empty(chosen.size)
        pair = below * len(self.nulls.critical) + above
        for each in np.unique(pair).tolist():
            own, (low, high) = chosen[pair == each], divmod(each, len(self.nulls.critical))
            statistics = np.where(self.trials.found[own, 0], self.trials.statistic[own, 0], -np.inf)
            p[pair == each] = self.nulls.p_values(statistics, low, high, self._way[own])
        return p

    def p_values_under(self, variant: Variant, chosen: Ints) -> Floats:
        """With the whole of that null moved, as its critical value is to the first two levels."""
        p = self.p_values(chosen)
        replicates = np.array([max(each.replicates, 1) for each in self.nulls.critical])
        error = np.sqrt(p * (1 - p) / replicates[variant.null])
        return np.asarray(
            np.clip(p + (2 * variant.level - 1) * REACH * variant.share * error, 0, 1)
        )

    def marginal(self, level: int, moves: int) -> Ints:
        """The trials whose decisions may change in the first so many of the levels."""
        moved, values = self.nulls.moved[level, :, :moves], self.nulls.values[level]
        lowest = self._limits(np.minimum(moved.min(axis=1), values))[:, None]
        highest = self._limits(np.maximum(moved.max(axis=1), values))[:, None]
        statistic = self.trials.statistic - TIE
        return np.flatnonzero(((statistic > lowest) & (statistic <= highest)).any(axis=1))

    def variants(self, level: int, moves: int, trials: Ints) -> Iterator[Variant]:
        values, moved = self.nulls.values[level], self.nulls.moved[level]
        below, above, way = self._below[trials], self._above[trials], self._way[trials]
        for move in range(moves):
            limits = (1 - way) * moved[below, move] + way * values[above]
            yield Variant(move, below, self._exceeding(level, trials, limits), 1 - way)
            if way.any():
                limits = (1 - way) * values[below] + way * moved[above, move]
                yield Variant(move, above, self._exceeding(level, trials, limits), way)

    def _limits(self, by_null: Floats) -> Floats:
        limits: Floats = by_null[self._below]
        if self.trials.total is not None:
            limits = (1 - self._way) * limits + self._way * by_null[self._above]
        return limits

    def _exceeding(self, level: int, chosen: Ints | slice, limits: Floats) -> Bools:
        trials = self.trials
        decided = trials.statistic[chosen] - TIE > limits[:, None]
        if trials.p_value is not None:
            alpha = self.nulls.critical[0].alpha[level]
            decided[:, 1:] = trials.p_value[chosen, 1:] <= alpha * (1 + 1e-12)
        # Where nothing is found, nothing is significant, whatever a fitted critical value says.
        return np.asarray(decided & trials.found[chosen])
