"""Finds the roots worth walking in each data set. `kernels.screening` has the argument."""

import math

import numpy as np

from scanlab.arrays import Floats, Ints
from scanlab.kernels.lanes import LANES, aligned_rows
from scanlab.kernels.walk.screening import NEVER, Neighbourhoods, Tolls, fill_needed, mark_doubtful
from scanlab.methods.protocol.setting import Setting

_STEPS_A_ROOT = 100
_MOST_POINTS = 1 << 30


def worth_screening(setting: Setting) -> bool:
    """Whether each root has very many zones, which are then made from few regions."""
    tree = setting.zones.tree
    return tree.branches and tree.region.size > _STEPS_A_ROOT * (tree.roots.size - 1)


class Screen:
    def __init__(self, setting: Setting) -> None:
        zones, self._model = setting.zones, setting.likelihood
        self._roots = zones.tree.roots
        self._region_share = setting.units / setting.units.sum()
        each = [
            np.flatnonzero(np.bincount(part))
            for part in np.split(zones.region, self._roots[1:-1].astype(int))
        ]
        self.near = Neighbourhoods(
            np.concatenate(each).astype(np.uint32), np.cumsum([0, *map(len, each)], dtype=np.uint64)
        )
        # Shares halve from one band to the next.
        exponents = np.frexp(np.clip(self._model.share, 2.0**-14, 0.99))[1]
        self._band = (exponents.max() - exponents).astype(np.uint8)
        self._band_share = np.ldexp(
            math.sqrt(0.5), exponents.max() - np.arange(np.ptp(exponents) + 1)
        )

    def tolls(self, classes: Ints, ranges: Ints, llr: float, most: int) -> list[Tolls]:
        """For each direction, given the steps' quiet counts and the least LLR beyond them."""
        sides = [1] * self._model.high + [-1] * self._model.low
        return [
            self._tolls(classes, ranges, self._slopes(llr, most, side), most, side)
            for side in sides
        ]

    def doubtful(self, tolls: list[Tolls], counts: Ints, rows: Ints) -> Ints:
        """[root, i // 64] a bit for each of rows[i] in which some zone may not be quiet."""
        marks = np.zeros((self._roots.size - 1, -(-rows.size // LANES)), np.uint64)
        points, gains = (aligned_rows(counts.shape[1], lane) for lane in (np.int32, np.uint32))
        for direction in tolls:
            mark_doubtful(direction, self.near, counts, rows, points, gains, marks)
        return marks

    def _slopes(self, llr: float, total: int, side: int) -> Floats:
        """[band] the derivative, by share, of the count that has this LLR (Cornish–Fisher)."""
        share = self._band_share
        spread = (1 - 2 * share) * np.sqrt(llr * total / (2 * share * (1 - share)))
        return np.asarray(np.maximum(total + side * spread - 2 * llr / 3, 0))

    def _tolls(self, classes: Ints, ranges: Ints, slopes: Floats, most: int, side: int) -> Tolls:
        points_a_case = side * max(_MOST_POINTS // (most + 1), 1)
        # Capped so that a band's gains add up within 32 bits.
        slopes = np.maximum(slopes * points_a_case, -_MOST_POINTS)
        by_region = np.minimum(np.floor(np.outer(slopes, self._region_share)), _MOST_POINTS)
        needed = np.full((self._roots.size - 1, slopes.size), NEVER)
        tolls = Tolls(points_a_case, by_region.astype(np.int32), needed)
        fill_needed(
            self._roots, classes, ranges, most, self._model.share, self._band, slopes, tolls
        )
        return tolls
