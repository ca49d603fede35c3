"""Critical values from a null that is read a chunk at a time.

With p = (1 + #{null ≥ observed}) / (R + 1), p ≤ α exactly when the statistic exceeds the
⌊α (R + 1)⌋-th largest null value.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from scanlab.arrays import Floats, Ints

# A critical value's error is traced by moving it this many standard errors each way,
REACH = 2.0
# and in more detail by moving it to each of these equally likely points of a normal distribution.
LADDER = ndtri((np.arange(24) + 0.5) / 24)
LADDER /= LADDER.std()
# Of the polynomial in that error that each of `Critical.terms` picks out.
DEGREES = np.array([1, 0, 1, 2, 3, 4, 5])
# Hermite's polynomials, as nearly as these points allow.
_HERMITE = np.linalg.qr(np.vander(LADDER, DEGREES.size - 1, increasing=True))[0].T


class Critical(NamedTuple):
    """One null's critical values. Arrays are by α."""

    alpha: Floats
    estimate: Floats
    lower: Floats
    upper: Floats
    span: Floats  # how many standard errors apart those two are
    ladder: Floats  # [alpha, rung] at the points of `LADDER`
    replicates: int

    @property
    def mcse(self) -> Floats:
        with np.errstate(invalid="ignore"):  # both are -inf where data sets seldom have a cluster
            return np.where(self.upper == self.lower, 0.0, (self.upper - self.lower) / self.span)

    @property
    def moved(self) -> Floats:
        """[alpha, level]"""
        return np.column_stack([self.lower, self.upper, self.ladder])

    @property
    def terms(self) -> Floats:
        """[alpha, term, level] turns a mean's changes at those levels into terms of its error.

        The first is the effect of one standard error. The rest are Hermite coefficients.
        """
        terms = np.zeros((self.alpha.size, DEGREES.size, 2 + LADDER.size))
        terms[:, 0, :2] = np.outer(1 / self.span, [1, -1])
        terms[:, 1:, 2:] = _HERMITE / np.sqrt(LADDER.size)
        return terms


def monte_carlo(chunks: Iterable[Floats], alphas: Sequence[float], at_most: int) -> Critical:
    """From chunks that hold `at_most` null statistics in all.

    >>> monte_carlo([np.arange(1.0, 100)], [0.05], 99).estimate
    array([95.])
    """
    alpha = np.asarray(alphas, float)
    largest, count = largest_values(chunks, int(_ranks(alpha, at_most).max()) + 2)
    ranks = _ranks(alpha, count)
    # A rank of 0, where the null is too small for α, picks the NaN.
    estimate, lower, upper, *ladder = np.append(np.nan, largest)[ranks * (ranks[0] > 0)]
    span = np.maximum(ranks[1] - ranks[2], 1) / np.sqrt(max(count, 1) * alpha * (1 - alpha))
    return Critical(alpha, estimate, lower, upper, span, np.transpose(ladder), count)


def _ranks(alpha: Floats, count: int) -> Ints:
    """[level, alpha] from the top: of the critical value, and then of `Critical.moved`."""
    rank = np.minimum(np.floor(alpha * (count + 1) + 1e-9), count)
    error = np.sqrt(count * alpha * (1 - alpha))
    reach = np.ceil(REACH * error)
    moved = rank + np.vstack([reach, -reach, -np.rint(np.outer(LADDER, error))])
    return np.vstack([rank, np.minimum(np.maximum(moved, 1), count)]).astype(np.int64)


def largest_values(chunks: Iterable[Floats], keep: int) -> tuple[Floats, int]:
    """The `keep` largest values in descending order, and how many values there were."""
    kept, filled, count, cutoff = np.empty(2 * keep), 0, 0, -np.inf
    for chunk in chunks:
        count += chunk.size
        candidates = chunk[chunk >= cutoff]
        if candidates.size > keep:
            candidates = np.partition(candidates, -keep)[-keep:]
        if filled + candidates.size > kept.size:
            kept[:filled].partition(filled - keep)
            cutoff = kept[filled - keep]
            kept[:keep] = kept[filled - keep : filled]
            filled = keep
        kept[filled : filled + candidates.size] = candidates
        filled += candidates.size
    kept[:filled].sort()
    return kept[:filled][::-1][:keep], count


def without_null(alphas: Sequence[float], value: float) -> Critical:
    """With no error: -inf where a method decides for itself, NaN until its null is known."""
    alpha = np.asarray(alphas, float)
    fixed, ladder = np.full(alpha.size, value), np.full((alpha.size, LADDER.size), value)
    return Critical(alpha, fixed, fixed, fixed, np.ones(alpha.size), ladder, 0)
