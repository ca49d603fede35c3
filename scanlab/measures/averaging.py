"""Means of estimates over the steps of a sweep, with errors that count what the steps share.

Nulls: the effects of one null on several terms add up before they are squared. Data sets: terms
that saw the same ones are added replicate by replicate, and the variance is that of the sum.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from scanlab.arrays import Floats, Ints
from scanlab.measures.estimates import Estimates
from scanlab.measures.tally import Sums

# For some rows, a part of their replicates at a time: what each trial counts for, and its
# weight. Both are [row, alpha, replicate, component].
ByTrial = Callable[[Ints], Iterable[tuple[Floats, Floats]]]


class Averager:
    def __init__(self, group: Ints, data: Ints, alphas: int, components: int) -> None:
        """By row: the mean that it goes into, and a name for its data sets."""
        self._group, shape = group, (int(group.max()) + 1, alphas, components)
        _, first, self._bundle, sizes = np.unique(
            data * shape[0] + group, return_index=True, return_inverse=True, return_counts=True
        )
        self._group_of_bundle = group[first]  # a bundle is the rows of one mean that share data
        sharing = np.flatnonzero(sizes[self._bundle] > 1)
        self._sharing = sharing[np.argsort(self._bundle[sharing], kind="stable")]
        self._place = np.full(group.size, -1)
        self._place[self._sharing] = np.arange(sharing.size)
        self._own, self._behind = np.empty((2, sharing.size, *shape[1:]))
        self._sums = {name: np.zeros(shape) for name in ("estimate", "of_trials", "of_nested")}
        self._counts: dict[str, Ints] = {"averaged": np.zeros(shape, np.int64)}
        self._replicates = np.zeros((sizes.size, alphas), np.int64)
        self._shown = np.zeros((shape[0], components), bool)
        self._shifts: list[Sums] = []

    def add(self, rows: Ints, part: Estimates) -> None:
        """Terms that have no estimate are left out of their means."""
        group, place, known = self._group[rows], self._place[rows], ~np.isnan(part.estimate)
        alone = known & (place < 0)[:, None, None]
        for name, sums in self._sums.items():
            counted = alone if name == "of_trials" else known
            np.add.at(sums, group, np.where(counted, getattr(part, name), 0))
        for name, counts in (part.counts | {"averaged": np.ones(1, int)}).items():
            so_far = self._counts.setdefault(name, np.zeros_like(self._counts["averaged"]))
            np.add.at(so_far, group, counts * known)
        np.maximum.at(self._replicates, self._bundle[rows], part.replicates)
        np.logical_or.at(self._shown, group, True if part.shown is None else part.shown)
        self._own[place[place >= 0]] = part.estimate[place >= 0]
        self._behind[place[place >= 0]] = part.behind[place >= 0]
        (row, alpha, null), shifts = part.shifts
        usable = shifts * known[row, alpha, :, None]
        self._shifts.append(Sums.of([Sums(np.stack([group[row], alpha, null]), usable)]))

    def means(self, by_trial: ByTrial, rows_at_once: int) -> Estimates:
        of_trials = self._sums["of_trials"].copy()
        for places in self._whole_bundles(rows_at_once):
            self._add_shared(of_trials, places, by_trial)
        terms = np.where(self._counts["averaged"] > 0, self._counts["averaged"], np.nan)
        replicates = np.zeros(terms.shape[:2], np.int64)
        np.add.at(replicates, self._group_of_bundle, self._replicates)
        keys, shifts = Sums.of(self._shifts)
        return Estimates(
            estimate=self._sums["estimate"] / terms,
            of_trials=of_trials / terms**2,
            behind=np.where(np.isnan(terms), np.nan, replicates[..., None]),
            replicates=replicates,
            shifts=Sums(keys, np.nan_to_num(shifts / terms[keys[0], keys[1], :, None])),
            of_nested=self._sums["of_nested"] / terms,  # as if wholly correlated, which is safe
            shown=self._shown,
            counts=self._counts,
        )

    def _whole_bundles(self, rows_at_once: int) -> Iterator[slice]:
        bundles, start = self._bundle[self._sharing], 0
        while start < bundles.size:
            last = bundles[min(start + rows_at_once, bundles.size) - 1]
            stop = int(np.searchsorted(bundles, last, side="right"))
            yield slice(start, stop)
            start = stop

    def _add_shared(self, of_trials: Floats, places: slice, by_trial: ByTrial) -> None:
        rows = self._sharing[places]
        starts = np.flatnonzero(np.diff(self._bundle[rows], prepend=-1))
        own = np.nan_to_num(self._own[places, :, None])
        share = np.nan_to_num(1 / self._behind[places, :, None])
        for values, counted in by_trial(rows):
            influence = np.add.reduceat((values - own) * counted * share, starts)
            np.add.at(of_trials, self._group[rows[starts]], (influence**2).sum(axis=2))
