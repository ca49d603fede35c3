"""`Score`: what each kind of trial counts for, in a measure that is a mean over the trials.

Many measures weigh the same kinds, and so share one reading of the store. One that must see each
trial by itself is a `TrialScore`.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from scanlab.arrays import Bools, Floats, Ints
from scanlab.measures.decisions import Decisions, Trials
from scanlab.measures.estimates import Estimates
from scanlab.measures.tally import Classifier, Scenarios, Sums, Tally


@dataclass(frozen=True)
class Score:
    classify: Classifier
    # [item, component] from some kinds of trial, and the number of true regions in each.
    values: Callable[[Ints, Ints], Any]
    components: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # their labels
    given_rejection: Sequence[bool] = (False,)  # [component] if only rejections are averaged
    needs_truth: bool = False  # if so, trials that have no true region are left out

    @property
    def size(self) -> int:
        return max(map(len, self.components.values()), default=1)

    def estimates(self, scenarios: Scenarios) -> Estimates:
        return means(scenarios.tally(self.classify, 1), self, scenarios.null_entries)

    def by_trial(self, decisions: Decisions) -> Iterator[tuple[Floats, Floats]]:
        """For each α, [trial, component] what each counts for, and its weight in the mean."""
        trials = decisions.trials
        kinds_of = self.classify(trials, np.arange(trials.scenario.size))
        sizes = trials.strata[1, trials.stratum]
        for level in range(len(decisions.nulls.values)):
            kinds = kinds_of(decisions.significant(level))
            values = sum(_dense(self.values(slot, sizes.clip(min=1))) for slot in kinds.T)
            counted = (kinds[:, :1] > 0) | ~np.array(self.given_rejection)
            yield np.asarray(values), counted * self.counted(sizes)[:, None]

    def counted(self, true_size: Ints) -> Floats:
        return np.asarray((true_size > 0) | (not self.needs_truth), float)


def one_hot(component: Ints, size: int) -> Any:
    """[item, component] sparse values of 1, but for the items whose component is -1."""
    items = np.flatnonzero(component >= 0)
    return sparse.csr_array(
        (np.ones(items.size), (items, component[items])), (component.size, size)
    )


def _rejects(trials: Trials, chosen: Ints) -> Callable[[Bools], Ints]:
    return lambda significant: significant[:, :1].astype(int)


REJECTING = Score(_rejects, lambda kinds, _: kinds[:, None].astype(float))


def _dense(values: Any) -> Floats:
    return np.asarray(values.toarray() if sparse.issparse(values) else values)


def summing(rows: Ints, weights: Floats, count: int) -> Any:
    """The matrix that adds weighted items into their rows."""
    return sparse.csr_array((weights, (rows, np.arange(rows.size))), (count, rows.size))


def means(tally: Tally, score: Score, nulls: Ints) -> Estimates:
    """`nulls` are the names by which the tally's nulls are to be known.

    A mean given rejection is a ratio of two means, and has its error by the delta method.
    """
    shape = (*tally.replicates.shape, score.size)
    scenario, alpha, size, kinds = tally.counts.keys
    counts = tally.counts.values * score.counted(size)
    adding = summing(scenario * shape[1] + alpha, counts, shape[0] * shape[1])
    values = score.values(kinds, size.clip(min=1))
    sums, squares = (_dense(adding @ each).reshape(shape) for each in (values, values * values))
    replicates = tally.replicates.copy()
    np.subtract.at(replicates, (scenario, alpha), (tally.counts.values - counts).astype(int))
    replicates = replicates.clip(min=0)[..., None]
    rejecting = (adding @ (kinds > 0)).reshape(replicates.shape) * (replicates > 0)
    behind = np.where(score.given_rejection, rejecting, replicates) * np.ones(shape)
    behind[behind == 0] = np.nan
    estimate = sums / behind
    return Estimates(
        estimate=estimate,
        of_trials=np.maximum(squares / behind - estimate**2, 0) / behind,
        behind=behind,
        replicates=replicates[..., 0],
        shifts=_shifts(tally.shifts, score, nulls, estimate, behind),
    )


def _shifts(tallied: Sums, score: Score, nulls: Ints, estimate: Floats, behind: Floats) -> Sums:
    *keys, size, kinds = tallied.keys
    is_first = np.diff(keys, prepend=-1).any(axis=0)
    scenario, alpha, null = np.array(keys)[:, is_first]
    values, terms = score.values(kinds, size.clip(min=1)), []
    for weights in tallied.values.T * score.counted(size):
        adding = summing(np.cumsum(is_first) - 1, weights, scenario.size)
        rejecting = np.outer(adding @ (kinds > 0), score.given_rejection)
        change = _dense(adding @ values) - estimate[scenario, alpha] * rejecting
        terms.append(change / behind[scenario, alpha])
    return Sums(np.stack([scenario, alpha, nulls[null]]), np.nan_to_num(np.stack(terms, axis=-1)))


def occurring(tally: Tally, score: Score) -> Bools:
    """[scenario, component] whether any trial counts for it, at any critical value tried."""
    scenario, size, kinds = (
        np.append(tally.counts.keys[n], tally.shifts.keys[n]) for n in (0, -2, -1)
    )
    adding = summing(scenario, score.counted(size), len(tally.replicates))
    return _dense(adding @ score.values(kinds, size.clip(min=1))) > 0
