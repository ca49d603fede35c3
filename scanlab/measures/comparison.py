"""The difference in power between two methods that saw the same data sets.

The usual error takes power to be linear in the critical values. For a discrete statistic it is a
staircase, and one step between two like methods can be many such errors high. So `mcse`, the test
and the interval use the larger of that error and a resampled one: the root mean square change in
the difference, as the two critical values range over their joint sampling distribution. By Mehler's
formula that is a sum over the Hermite terms of each staircase, in which two terms of degree k
have the correlation ρᵏ.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import bdtr, ndtr, ndtri

from scanlab.arrays import Array, Bools, Floats, Ints
from scanlab.measures.critical_values import DEGREES
from scanlab.measures.decisions import Trials
from scanlab.measures.estimates import Estimates
from scanlab.measures.scores import REJECTING, Score
from scanlab.measures.tally import Sums


def _rejects_in_place(trials: Trials, chosen: Ints) -> Callable[[Bools], Ints]:
    touches = trials.where.overlap(chosen)[1][:, :1] > 0
    return lambda significant: (significant[:, :1] & touches).astype(int)


LOCATED = Score(_rejects_in_place, REJECTING.values)


def difference(
    replicates: Ints, shifts: Sums, pairs: Ints, discordant: Ints, common: Ints
) -> Estimates:
    """Of the rows `pairs[0]` less the rows `pairs[1]`, over the `common` trials that both have.

    `replicates` and `shifts` are those of the rows' own means.
    `discordant` is [2, pair, alpha]: in how many of those only the first rejects, or the second.
    """
    replicates = common[:, None] * (replicates[pairs] > 0).all(axis=0)
    behind = np.where(replicates > 0, replicates, np.nan)[..., None]
    one, other = discordant[..., None]
    estimate = (one - other) / behind
    return Estimates(
        estimate=estimate,
        of_trials=np.maximum((one + other) / behind - estimate**2, 0) / behind,
        behind=behind,
        replicates=replicates,
        shifts=Sums.of([_taken(shifts, pairs[0], 1), _taken(shifts, pairs[1], -1)]),
        counts={"only_method": one, "only_versus": other},
    )


def _taken(shifts: Sums, rows: Ints, sign: int) -> Sums:
    """The items of each of these rows, renamed by its place among them."""
    starts, stops = (np.searchsorted(shifts.keys[0], rows, side) for side in ("left", "right"))
    place = np.repeat(np.arange(rows.size), stops - starts)
    items = starts[place] + np.arange(place.size) - np.searchsorted(place, place)
    return Sums(np.stack([place, *shifts.keys[1:, items]]), sign * shifts.values[items])


def inference(found: Estimates, of_nulls: Floats) -> dict[str, Floats]:
    """Return the `mcse`, the `p_value`, and the ends of a 95% interval."""
    (row, alpha, _), shifts = found.shifts
    drift = np.zeros_like(found.estimate)  # the terms of degree 0, which add up unsquared
    np.add.at(drift, (row, alpha), shifts[..., DEGREES == 0].sum(axis=-1))
    resampled = drift**2 + of_nulls[..., 1:][..., DEGREES[1:] > 0].sum(axis=-1)
    # Half a discordant trial each way keeps the error from vanishing where there are none.
    variance, least = found.of_trials + np.maximum(of_nulls[..., 0], resampled), found.behind**-2.0
    error = np.sqrt(variance + least)
    one, other = found.counts["only_method"], found.counts["only_versus"]
    # McNemar's exact test takes over where too few trials are discordant for the normal one.
    exact = 2 * bdtr(np.minimum(one, other), one + other, 0.5)
    p_value = np.minimum(np.maximum(exact, 2 * ndtr(-np.abs(found.estimate) / error)), 1)
    reach = ndtri(0.975) * error
    interval = {"lower": found.estimate - reach, "upper": found.estimate + reach}
    # A mean that takes every pair both ways round is exactly 0, whatever the trials gave.
    cancels = (one == other) & (one > 0) & (variance < 1e-6 * least)
    return {"mcse": np.where(cancels, 0, error), "p_value": p_value} | interval


def widened(rows: pd.DataFrame, variance: Floats) -> pd.DataFrame:
    """Widen the tests and intervals of the differences whose `mcse` has gained this variance."""
    reach, p_value = ndtri(0.975) * rows.mcse, 2 * ndtr(-rows.estimate.abs() / rows.mcse)
    wider = {"lower": rows.estimate - reach, "upper": rows.estimate + reach}
    wider["p_value"] = np.maximum(rows.p_value, p_value)
    return rows.assign(**{name: rows[name].mask(variance > 0, new) for name, new in wider.items()})


def exceedance_correlation(one: Array, other: Array, replicates: int) -> float:
    """Between two critical values, from the indices of the null replicates that exceed each."""
    if not (0 < one.size < replicates and 0 < other.size < replicates):
        return 0.0
    both = np.intersect1d(one, other, assume_unique=True).size / replicates
    p, q = one.size / replicates, other.size / replicates
    return float((both - p * q) / np.sqrt(p * (1 - p) * q * (1 - q)))
