"""The α really attained by critical values that come from few replicates.

Abrams, Kleinman & Kulldorff (2010), International Journal of Health Geographics 9:61. A large
null is cut into sets of R. Each set gives critical values, and the rest of the null tells how
often they are exceeded.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np
import xarray as xr
from scipy import special

from scanlab.arrays import Floats
from scanlab.kernels.likelihood import TIE
from scanlab.measures.p_values import Chunks
from scanlab.methods import gumbel

FITS = ("gumbel", "gamma", "lognormal", "normal", "monte-carlo")


def fitted_critical_values(sample: Floats, alpha: Floats) -> Floats:
    """[distribution, alpha] Gumbel by moments; the others by maximum likelihood.

    NaN where a distribution cannot be fitted, or α is beyond a Monte Carlo test's reach.
    """
    values = np.full((len(FITS), alpha.size), np.nan)
    ranks = np.floor(alpha * (sample.size + 1) + 1e-9).astype(int)
    values[4] = np.append(np.nan, np.sort(sample)[::-1])[ranks]
    if not np.isfinite(sample).all():
        return values
    z, mean = -special.ndtri(alpha), sample.mean()
    values[0] = gumbel.upper_quantile(alpha, *gumbel.fit(mean, sample.std(ddof=1)))
    values[3] = mean + z * sample.std()
    if sample.min() > 0 and np.ptp(sample) > TIE:
        logs = np.log(sample)
        shape = _gamma_shape(np.log(mean) - logs.mean())
        values[1] = special.gammainccinv(shape, alpha) * mean / shape
        values[2] = np.exp(logs.mean() + z * logs.std())
    return values


def _gamma_shape(gap: float) -> float:
    """Solve log k − ψ(k) = gap by Newton's method, from a close first guess."""
    shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    for _ in range(4):
        shape -= (np.log(shape) - special.digamma(shape) - gap) / (
            1 / shape - special.zeta(2, shape)
        )
    return float(shape)


def _sets(chunks: Iterable[Floats], size: int) -> Iterator[Floats]:
    left: Floats = np.empty(0)
    for chunk in chunks:
        values = np.concatenate([left, chunk])
        whole = values.size // size * size
        yield from values[:whole].reshape(-1, size)
        left = values[whole:]


def by_fit(null: Chunks, alphas: Sequence[float], size: int, most_fits: int) -> xr.Dataset:
    """The rejection probability by `fit`, `distribution` and `alpha`.

    `null_error` is the standard error that the finite null gives to the mean over fits.
    """
    alpha = np.asarray(alphas, float)
    limits, own = [], []
    for sample in islice(_sets(null(), size), most_fits):
        limits.append(fitted_critical_values(sample, alpha) + TIE)
        own.append(size - np.searchsorted(np.sort(sample), limits[-1], side="right"))
    shape = (len(limits), len(FITS), alpha.size)
    thresholds = np.reshape(limits, shape)
    exceeded, replicates = np.zeros(shape), 0
    lowest = np.nanmin(thresholds, initial=np.inf)
    for chunk in null():
        tail = np.sort(chunk[chunk > lowest])
        exceeded += tail.size - np.searchsorted(tail, thresholds, side="right")
        replicates += chunk.size
    others = replicates - size if replicates > size else np.nan
    probability = np.where(np.isnan(thresholds), np.nan, exceeded - np.reshape(own, shape)) / others
    dimensions = ("fit", "distribution", "alpha")
    return xr.Dataset(
        {
            "estimate": (dimensions, probability),
            "mcse": (dimensions, np.sqrt(probability * (1 - probability) / others)),
            "null_error": (dimensions[1:], _null_error(probability) / np.sqrt(others)),
            "replicates": replicates,
        },
        {"fit": np.arange(1, len(limits) + 1), "distribution": list(FITS), "alpha": alpha},
    )


def _null_error(probability: Floats) -> Floats:
    """The deviation, over null values, of the share of fits that reject the value.

    Two fits both reject with the smaller of their probabilities.
    """
    fits = max(len(probability), 1)
    pairs = 2 * np.arange(len(probability), 0, -1) - 1  # in which the i-th smallest is the smaller
    both = np.tensordot(pairs, np.sort(probability, axis=0), 1) / fits**2
    return np.asarray(np.sqrt(np.maximum(both - (probability.sum(axis=0) / fits) ** 2, 0)))


def over_fits(attained: xr.Dataset) -> xr.Dataset:
    """The mean of the rejection probabilities, and their standard deviation."""
    fits = attained.estimate.count("fit")
    mean = attained.estimate.sum("fit") / fits.where(fits > 0)
    variance = ((attained.estimate - mean) ** 2).sum("fit") / (fits - 1).where(fits > 1)
    mcse = (variance / fits + attained.null_error.fillna(0) ** 2) ** 0.5
    return xr.Dataset(
        {"estimate": mean, "mcse": mcse, "deviation": variance**0.5, "fits": fits}
    ).assign(replicates=attained.replicates)
