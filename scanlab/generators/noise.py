"""Overdispersion: each replicate multiplies the risks by exp(Z − sd² / 2), whose mean is 1.

Z is Gaussian with mean 0 and standard deviation `sd`. With a `range`, its correlation at the
distance d is exp(−d / range); without, it is independent from region to region.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from scanlab.arrays import Floats, Ints
from scanlab.blas import one_blas_thread
from scanlab.errors import InputError
from scanlab.generators.keys import AlternativeKeys, Positive
from scanlab.kernels.random.normal import normals
from scanlab.maps.map import Map
from scanlab.schema import Number, Swept, Table

# BLAS may round differently in matrices of another shape, so it always gets these same blocks.
BLOCK = 256
MOST_CORRELATED = 10_000  # regions; each worker holds a matrix of all their pairs
_NUGGET = 1e-12  # keeps a very long range from making that matrix singular


class Noise(Table):
    """Log-normal noise in the risks."""

    sd: Swept[Annotated[Number, Field(ge=0, le=3)]]
    """The standard deviation of the logarithm of the risks."""
    range: Swept[Positive] | None = None
    """The distance at which the correlation falls to 1/e. Without it, regions are independent."""


class NoiseKeys(AlternativeKeys):
    noise: Noise | None = None
    """Overdispersion: log-normal noise that multiplies the risks afresh in each replicate."""

    def settings(self, map: Map) -> dict[str, Any]:
        own = {key: value for key, value in self.noise or () if value is not None}
        return super().settings(map) | own


def noise_in(step: Mapping[str, Any], map: Map) -> dict[str, Any]:
    """Its part of a definition."""
    if not step.get("sd"):
        return {}
    if "range" in step and len(map) > MOST_CORRELATED:
        raise InputError(
            f"noise.range needs a map of at most {MOST_CORRELATED:,} regions, and this has "
            f"{len(map):,}. Leave it out, for independent noise."
        )
    return {"noise": {key: step[key] for key in ("sd", "range") if key in step}}


def field(map: Map, reach: float | None, stream: int, replicates: range) -> Floats:
    """[replicate, region] Z / sd, for replicates that lie within one block."""
    if reach is None:
        return normals(stream, replicates, len(map))
    from scipy.linalg.blas import dtrmm

    (factor, point_of), first = _factor(map, reach), replicates.start // BLOCK * BLOCK
    independent = normals(stream, range(first, first + BLOCK), len(factor))
    with one_blas_thread():
        block = dtrmm(1.0, factor, independent.T, lower=True, overwrite_b=True).T
    own: Floats = block[replicates.start - first : replicates.stop - first]
    return own if len(factor) == len(map) else own.take(point_of, axis=1)


@lru_cache(maxsize=1)
def _factor(map: Map, reach: float) -> tuple[Floats, Ints]:
    """Cholesky's, of the correlations of the distinct points; and each region's point."""
    from scipy.linalg import cholesky

    _, first, same = np.unique(np.c_[map.x, map.y], True, True, axis=0)
    regions = np.sort(first)
    correlation = np.empty((regions.size, regions.size))
    for row, region in zip(correlation, regions, strict=True):
        row[:] = np.exp(-map.distances_from(region)[regions] / reach)
    correlation[correlation < 1e-30] = 0  # or their products are subnormal, and very slow
    np.fill_diagonal(correlation, 1 + _NUGGET)
    with one_blas_thread():
        factor = cholesky(correlation.T, lower=True, overwrite_a=True, check_finite=False)
    return factor, np.searchsorted(regions, first[same.ravel()])
