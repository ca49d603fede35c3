"""What is estimated from the trials, row by row: a mean score, or the difference of two."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from scanlab.arrays import Floats, Ints
from scanlab.measures import comparison, scores, secondary
from scanlab.measures.critical_values import DEGREES
from scanlab.measures.decisions import Decisions
from scanlab.measures.estimates import Estimates
from scanlab.measures.scores import Score
from scanlab.measures.tally import Sums
from scanlab.measures.trial_scores import TrialScore
from scanlab.results.blocks import Block, blocks_of, by_method, in_bands, trials_at_once
from scanlab.results.evidence import Evidence

VALUES_AT_ONCE = 1 << 21
_PAIRS_AT_ONCE = 20_000


class Quantity(Protocol):
    @property
    def entries(self) -> Ints:
        """[row] the entry, or the first of two."""

    @property
    def score(self) -> Score | TrialScore: ...

    def estimates(self) -> Iterator[tuple[Ints, Estimates]]:
        """Some rows at a time."""

    def by_trial(self, rows: Ints) -> Iterator[tuple[Floats, Floats]]:
        """As `averaging.ByTrial`."""

    def errors(self, found: Estimates, of_nulls: Floats) -> dict[str, Floats]:
        """The columns that follow from the estimates' errors."""


def _scored(
    evidence: Evidence, entries: Ints, score: Score | TrialScore, replicates: range
) -> tuple[Floats, Floats]:
    """[entry, alpha, replicate, component] each trial's value, and its weight."""
    shape = (entries.size, len(evidence.alphas), len(replicates), score.size)
    values, weights = np.zeros(shape), np.zeros(shape)
    for own, block in by_method(evidence, entries):
        finished, trials = block.trials(replicates)
        replicate = np.nonzero(finished)[1]
        for level, found in enumerate(score.by_trial(Decisions(trials, block.nulls))):
            where = own[trials.scenario], level, replicate
            values[where], weights[where] = found
    return values, weights


def _spans(evidence: Evidence, entries: Ints, score: Score | TrialScore) -> list[range]:
    at_once = VALUES_AT_ONCE // (len(evidence.alphas) * score.size)
    of_a_method = np.bincount(evidence.ledger.method_of[entries]).max()
    length = min(at_once // entries.size, trials_at_once(evidence, entries) // int(of_a_method))
    return evidence.reader.spans(entries, max(length, 1))


@dataclass(frozen=True)
class Mean:
    evidence: Evidence
    entries: Ints
    score: Score | TrialScore
    locates: bool = False  # if so, it does not apply to a global test

    def estimates(self) -> Iterator[tuple[Ints, Estimates]]:
        for rows, block in blocks_of(self.evidence, self.entries):
            found = self._completed(self.score.estimates(block), block)
            yield rows, found.blank() if self.locates and not block.locates else found

    def _completed(self, found: Estimates, block: Block) -> Estimates:
        return found

    def by_trial(self, rows: Ints) -> Iterator[tuple[Floats, Floats]]:
        for span in _spans(self.evidence, self.entries[rows], self.score):
            yield _scored(self.evidence, self.entries[rows], self.score, span)

    def errors(self, found: Estimates, of_nulls: Floats) -> dict[str, Floats]:
        return {"mcse": found.mcse(of_nulls)}


class Occurring(Mean):
    """Only the components that some trial counts for are shown."""

    score: Score

    def _completed(self, found: Estimates, block: Block) -> Estimates:
        return replace(
            found, shown=scores.occurring(block.tally(self.score.classify, 1), self.score)
        )


class MeanByRank(Mean):
    """Of `secondary.power_by_rank`, for methods that may rank fewer clusters than it has."""

    def _completed(self, found: Estimates, block: Block) -> Estimates:
        ranks, nested = block.first.series.ranks, block.first.method.options.nested_replicates
        rank = np.array(self.score.components["rank"])
        shown = np.tile(rank <= ranks, (block.entries.size, 1))
        found = replace(
            found, estimate=np.where(rank <= ranks, found.estimate, np.nan), shown=shown
        )
        if not (nested and ranks > 1):
            return found
        alpha, deviation = np.array(self.evidence.alphas), np.zeros(found.estimate.shape)
        for row in range(block.entries.size):
            trials = Block(self.evidence, block.entries[row : row + 1]).all_trials()
            shared = secondary.of_shared_nulls(trials, alpha, nested)
            deviation[row] = shared[:, np.minimum(rank, shared.shape[1]) - 1]
        return replace(found, of_nested=deviation)


@dataclass(frozen=True)
class Difference:
    """Of a score that is 0 or 1, between two entries of one scenario."""

    evidence: Evidence
    entries: Ints  # in order of scenario
    versus: Ints
    score: Score
    locates: bool

    def estimates(self) -> Iterator[tuple[Ints, Estimates]]:
        both = np.union1d(self.entries, self.versus)
        widest = np.bincount(self.evidence.ledger.entries["scenario"][self.entries]).max(initial=1)
        scenario = self.evidence.ledger.entries["scenario"]
        of_row = scenario[self.entries]
        for band in in_bands(self.evidence, both, _PAIRS_AT_ONCE // widest):
            first, last = scenario[both[band[[0, -1]]]]
            rows = np.arange(*np.searchsorted(of_row, [first, last + 1]))
            pairs = np.searchsorted(both[band], [self.entries[rows], self.versus[rows]])
            discordant, common = self._discordant(both[band], pairs)
            yield rows, comparison.difference(*self._each(both[band]), pairs, discordant, common)

    def _each(self, entries: Ints) -> tuple[Ints, Sums]:
        """Each entry's replicates, and the effects of its nulls' errors."""
        replicates, shifts = np.zeros((entries.size, len(self.evidence.alphas)), int), []
        for own, block in by_method(self.evidence, entries):
            counted = block.tally(self.score.classify, DEGREES.size)
            (row, *keys), values = scores.means(counted, self.score, block.null_entries).shifts
            replicates[own] = counted.replicates * (not self.locates or block.locates)
            shifts.append(Sums(np.stack([own[row], *keys]), values))
        return replicates, Sums.of(shifts)

    def _discordant(self, entries: Ints, pairs: Ints) -> tuple[Ints, Ints]:
        discordant = np.zeros((*pairs.shape, len(self.evidence.alphas)), int)
        common = np.zeros(pairs.shape[1], int)
        for span in _spans(self.evidence, entries, self.score):
            values, counted = _scored(self.evidence, entries, self.score, span)
            rejects, finished = (
                np.packbits(each[..., 0] > 0, axis=2) for each in (values, counted)
            )
            both = finished[pairs[0]] & finished[pairs[1]]
            discordant += np.bitwise_count(rejects[pairs] & ~rejects[pairs[::-1]] & both).sum(
                3, int
            )
            common += np.bitwise_count(both[:, 0]).sum(1, int)
        return discordant, common

    def by_trial(self, rows: Ints) -> Iterator[tuple[Floats, Floats]]:
        entries, pairs = np.unique([self.entries[rows], self.versus[rows]], return_inverse=True)
        for span in _spans(self.evidence, self.entries[rows].repeat(2), self.score):
            values, counted = _scored(self.evidence, entries, self.score, span)
            yield values[pairs[0]] - values[pairs[1]], counted[pairs].prod(axis=0, dtype=float)

    def errors(self, found: Estimates, of_nulls: Floats) -> dict[str, Floats]:
        return comparison.inference(found, of_nulls)
