"""Critical values from a null that is read a chunk at a time.

With p = (1 + #{null ≥ observed}) / (R + 1), p ≤ α exactly when the statistic exceeds the
⌊α (R + 1)⌋-th largest null value.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from scanlab.arrays import Floats, Ints

# A critical value's error is traced by moving it this many standard errors each way.
REACH = 2.0


def monte_carlo(chunks: Iterable[Floats], alphas: Sequence[float], at_most: int) -> xr.Dataset:
    """Critical values by `alpha`, from chunks that hold `at_most` null statistics in all.

    `lower` and `upper` are order statistics that lie `span` standard errors apart.

    >>> monte_carlo([np.arange(1.0, 100)], [0.05], 99).estimate.item()
    95.0
    """
    alpha = np.asarray(alphas, float)
    largest, count = largest_values(chunks, int(_ranks(alpha, at_most)[2].max()) + 2)
    above, rank, below = _ranks(alpha, count)
    # A rank of 0, where the null is too small for α, picks the NaN.
    ordered = np.concatenate([[np.nan], largest])
    above, below = np.where(rank > 0, above, 0), np.where(rank > 0, below, 0)
    spread = np.sqrt(np.maximum(count, 1) * alpha * (1 - alpha))
    span = np.maximum(below - above, 1) / spread
    return critical_dataset(alpha, ordered[rank], ordered[below], ordered[above], span, count)


def critical_dataset(
    alpha: Floats, estimate: Floats, lower: Floats, upper: Floats, span: Floats, replicates: int
) -> xr.Dataset:
    with np.errstate(invalid="ignore"):  # both are -inf where data sets seldom have a cluster
        mcse = np.where(upper == lower, 0.0, (upper - lower) / span)
    values = {"estimate": estimate, "mcse": mcse, "lower": lower, "upper": upper, "span": span}
    variables = {name: ("alpha", value) for name, value in values.items()}
    return xr.Dataset(variables, {"alpha": alpha}).assign(replicates=replicates)


def _ranks(alpha: Floats, count: int) -> tuple[Ints, Ints, Ints]:
    """The rank of the critical value, from the top, between those `REACH` errors away."""
    rank = np.minimum(np.floor(alpha * (count + 1) + 1e-9).astype(np.int64), count)
    reach = np.ceil(REACH * np.sqrt(count * alpha * (1 - alpha))).astype(np.int64)
    return np.maximum(rank - reach, 1), rank, np.minimum(rank + reach, count)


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
