"""Reduces trials to counts of their kinds, which add up from one chunk to the next.

A measure's Monte Carlo error has two sources: the trials, and the null replicates behind the
critical values. To trace the second, each null's critical value is moved in turn, and the trials
whose kind changes are tallied too.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from scanlab.arrays import Bools, Floats, Ints
from scanlab.measures.decisions import Decisions, Nulls, Trials

# Given the trials and some of their indices, makes the function that turns those trials'
# significant clusters into kinds, as [trial, slot]. Kind 0 is that of not rejecting.
Classifier = Callable[[Trials, Ints], Callable[[Bools], Ints]]


class Sums(NamedTuple):
    """A sparse array."""

    keys: Ints  # [axis, item]
    values: Floats  # [item, ...]

    @classmethod
    def of(cls, parts: Sequence["Sums"]) -> "Sums":
        """Sorted, with each key once."""
        keys = np.concatenate([part.keys for part in parts], axis=1)
        values = np.concatenate([part.values for part in parts])
        if not values.size:
            return cls(keys, values)
        if math.prod(shape := (keys.max(axis=1) + 1).tolist()) < 1 << 62:
            flat = np.ravel_multi_index(tuple(keys), shape)
        else:
            flat = np.unique(keys, return_inverse=True, axis=1)[1].ravel()
        order = np.argsort(flat, kind="stable")
        starts = np.flatnonzero(np.diff(flat[order], prepend=-1))
        return cls(keys[:, order[starts]], np.add.reduceat(values[order], starts))


class Tally(NamedTuple):
    replicates: Ints  # [scenario, alpha]; 0 where there is no critical value yet
    counts: Sums  # by scenario, alpha, true size and kind
    shifts: Sums  # by scenario, alpha, null, true size and kind: [item, term] of `Critical.terms`


class Scenarios(Protocol):
    """Some scenarios under one method, as a store offers them to the measures."""

    @property
    def nulls(self) -> Nulls: ...

    @property
    def null_entries(self) -> Ints:
        """The names by which those are to be known."""

    def all_trials(self) -> Iterable[Trials]: ...

    def tally(self, classify: Classifier, terms: int) -> Tally: ...


def tally(parts: Iterable[Trials], nulls: Nulls, classify: Classifier, terms: int) -> Tally:
    """With the first so many `terms` of the nulls' error."""
    weights = np.stack([each.terms[:, :terms] for each in nulls.critical], axis=1)
    moves = np.flatnonzero(weights.any(axis=(0, 1, 2))).max() + 1
    replicates = np.zeros(nulls.list_of.size, np.int64)
    counts = Sums(np.empty((4, 0), int), np.empty(0))
    shifts = Sums(np.empty((5, 0), int), np.empty((0, terms)))
    for trials in parts:
        decisions = Decisions(trials, nulls)
        own = np.bincount(trials.stratum, None, trials.strata.shape[1])
        np.add.at(replicates, trials.strata[0], own)
        levels = list(enumerate(weights))
        counts = Sums.of([counts, *(_counts(decisions, n, classify, own) for n, _ in levels)])
        moved = [_shifts(decisions, n, classify, each[..., :moves]) for n, each in levels]
        shifts = Sums.of([shifts, *(part for each in moved for part in each)])
    return Tally(nulls.decidable * replicates[:, None], counts, shifts)


def _counts(decisions: Decisions, level: int, classify: Classifier, replicates: Ints) -> Sums:
    trials, significant = decisions.trials, decisions.significant(level)
    chosen = np.flatnonzero(significant.any(axis=1))
    kinds, stratum = classify(trials, chosen)(significant[chosen]), trials.stratum[chosen]
    shape = (replicates.size, int(kinds.max(initial=0)) + 1)
    flat = (stratum[:, None] * shape[1] + kinds).ravel()
    if math.prod(shape) <= flat.size:
        counts = np.bincount(flat)
        present, counts = np.flatnonzero(counts), counts[counts > 0]
    else:
        present, counts = np.unique(flat, return_counts=True)
    # The rest do not reject.
    present = np.append(present, np.arange(shape[0]) * shape[1])
    counts = np.append(counts, replicates - np.bincount(stratum, None, shape[0]))
    strata, kind = np.divmod(present, shape[1])
    scenario, size = trials.strata[:, strata]
    return Sums(np.stack([scenario, np.full(kind.size, level), size, kind]), counts.astype(float))


def _shifts(decisions: Decisions, level: int, classify: Classifier, weights: Floats) -> list[Sums]:
    """`weights` are by null, term and level."""
    marginal = decisions.marginal(level, weights.shape[2])
    trials = decisions.trials
    kinds_of, (scenario, size) = (
        classify(trials, marginal),
        trials.strata[:, trials.stratum[marginal]],
    )
    usual, parts = kinds_of(decisions.significant(level)[marginal]), []
    for move, null, significant, _ in decisions.variants(level, weights.shape[2], marginal):
        kinds = kinds_of(significant)
        trial, slot = np.nonzero(kinds != usual)
        where = [scenario[trial], np.full(trial.size, level), null[trial], size[trial]]
        for sign, each in ((1, kinds), (-1, usual)):
            keys = np.stack([*where, each[trial, slot]])
            parts.append(Sums(keys, sign * weights[null[trial], :, move]))
    return parts
