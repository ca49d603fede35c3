"""`Score`: what each trial counts for, in a measure that is a mean over the trials."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from scanlab.arrays import Bools, Floats, Ints
from scanlab.measures.decisions import Trials
from scanlab.measures.estimates import Estimates
from scanlab.measures.tally import Classifier, Sums, Tally


@dataclass(frozen=True)
class Score:
    classify: Classifier
    # [item, component] from some kinds of trial, and the number of true regions in each.
    values: Callable[[Ints, Ints], Any]
    components: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # their labels
    given_rejection: Sequence[bool] = (False,)  # [component] if only rejections are averaged

    @property
    def size(self) -> int:
        return max(map(len, self.components.values()), default=1)

    def dense_values(self, kinds: Ints, true_size: Ints) -> Floats:
        return _dense(self.values(kinds, true_size))


def one_hot(component: Ints, size: int) -> Any:
    """[item, component] sparse values of 1, but for the items whose component is -1."""
    items = np.flatnonzero(component >= 0)
    return sparse.csr_array(
        (np.ones(items.size), (items, component[items])), (component.size, size)
    )


def _rejects(trials: Trials, chosen: Ints) -> Callable[[Bools], Ints]:
    return lambda significant: significant[:, :1].astype(int)


POWER = Score(_rejects, lambda kinds, _: kinds[:, None].astype(float))


def _dense(values: Any) -> Floats:
    return np.asarray(values.toarray() if sparse.issparse(values) else values)


def _summing(rows: Ints, weights: Floats, count: int) -> Any:
    """The matrix that adds weighted items into their rows."""
    return sparse.csr_array((weights, (rows, np.arange(rows.size))), (count, rows.size))


def means(tally: Tally, score: Score, true_size: Ints, nulls: Ints) -> Estimates:
    """`nulls` are the names by which the tally's nulls are to be known.

    A mean given rejection is a ratio of two means, and has its error by the delta method.
    """
    shape = (*tally.replicates.shape, score.size)
    scenario, alpha, kinds = tally.counts.keys
    adding = _summing(scenario * shape[1] + alpha, tally.counts.values, shape[0] * shape[1])
    values = score.values(kinds, true_size[scenario])
    sums, squares = (_dense(adding @ each).reshape(shape) for each in (values, values * values))
    replicates = tally.replicates[..., None]
    rejecting = (adding @ (kinds > 0)).reshape(replicates.shape) * (replicates > 0)
    behind = np.where(score.given_rejection, rejecting, replicates) * np.ones(shape)
    behind[behind == 0] = np.nan
    estimate = sums / behind
    return Estimates(
        estimate=estimate,
        of_trials=np.maximum(squares / behind - estimate**2, 0) / behind,
        behind=behind,
        replicates=tally.replicates,
        shifts=_shifts(tally.shifts, score, true_size, nulls, estimate, behind),
    )


def _shifts(
    tallied: Sums, score: Score, true_size: Ints, nulls: Ints, estimate: Floats, behind: Floats
) -> Sums:
    *keys, kinds = tallied.keys
    is_first = np.diff(keys, prepend=-1).any(axis=0)
    scenario, alpha, null = np.array(keys)[:, is_first]
    values, terms = score.values(kinds, true_size[keys[0]]), []
    for weights in tallied.values.T:
        adding = _summing(np.cumsum(is_first) - 1, weights, scenario.size)
        rejecting = np.outer(adding @ (kinds > 0), score.given_rejection)
        change = _dense(adding @ values) - estimate[scenario, alpha] * rejecting
        terms.append(change / behind[scenario, alpha])
    return Sums(np.stack([scenario, alpha, nulls[null]]), np.nan_to_num(np.stack(terms, axis=-1)))


def occurring(tally: Tally, score: Score, true_size: Ints) -> Bools:
    """[scenario, component] whether any trial counts for it, at any critical value tried."""
    scenario, kinds = (np.append(tally.counts.keys[n], tally.shifts.keys[n]) for n in (0, -1))
    adding = _summing(scenario, np.ones(scenario.size), true_size.size)
    return _dense(adding @ score.values(kinds, true_size[scenario])) > 0
