"""Global tests that weigh every pair of regions by their distance."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from scanlab.arrays import Array, Floats
from scanlab.blas import one_blas_thread
from scanlab.errors import InputError
from scanlab.maps.map import Map
from scanlab.methods.protocol.unlisted import GlobalTest

_MOST_WEIGHTS = 50_000_000  # at 8 bytes each in every worker
_BLOCK = 64  # results depend on it in their last digits, so it must never change


class Quadratic(GlobalTest):
    @classmethod
    def matrices(cls, options: Any) -> int:
        return 1

    @classmethod
    def prepare(cls, map: Map, options: Any) -> dict[str, Array]:
        count, regions = cls.matrices(options), len(map)
        if count * regions**2 > _MOST_WEIGHTS:
            fewer = "Give fewer scales, merge" if regions**2 <= _MOST_WEIGHTS else "Merge"
            raise InputError(
                f"needs {f'{count} matrices' if count > 1 else 'a matrix'} of {regions:,} × "
                f"{regions:,} numbers, and has room for {math.isqrt(_MOST_WEIGHTS // count):,} "
                f"regions. {fewer} regions, or use statistic 'moran' or 'cuzick-edwards', which "
                "need no matrix."
            )
        return {}

    @property
    def seconds(self) -> float:
        return 1e-10 * self.matrices(self.options) * len(self.setting.map) ** 2 + 2e-6

    @property
    def bytes(self) -> int:
        return 8 * self.matrices(self.options) * len(self.setting.map) ** 2

    @property
    def block(self) -> int:
        return _BLOCK

    def residuals(self, counts: Floats) -> Floats:
        """[data set, region] the observed share less the expected one; 0 if there is no case."""
        totals = counts.sum(axis=1, keepdims=True)
        return np.asarray((counts - totals * self.setting.shares) / np.where(totals, totals, 1))


def by_distance(map: Map, weight: Callable[[Floats], Floats]) -> Floats:
    """[region, region]"""
    matrix = np.empty((len(map), len(map)))
    for region, row in enumerate(matrix):
        row[:] = weight(map.distances_from(region))
        row[row < 1e-150] = 0  # arithmetic on all but vanishing numbers is very slow
    return matrix


def quadratic_forms(vectors: Floats, matrix: Floats) -> Floats:
    """vᵀ M v for each row v.

    How BLAS rounds a row depends on the rows beside it, so it always gets one whole block.
    """
    rows, regions = vectors.shape
    blocks = np.pad(vectors, ((0, -rows % _BLOCK), (0, 0))).reshape(-1, _BLOCK, regions)
    with one_blas_thread():
        products = blocks @ matrix
    return np.asarray((products * blocks).sum(axis=2).ravel()[:rows])
