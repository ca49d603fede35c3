"""Finds the zone with the highest score in each of many data sets, exactly.

A walk evaluates only the zones whose score could reach a floor. Floors form a ladder. A data
set in which nothing reaches its floor goes down, and one that scores far above it goes
up, until each has had a full walk at a floor below its maximum. The rungs decide how long this
takes, never what is found.
"""

import math

import numpy as np

from scanlab.arrays import Floats, Ints
from scanlab.kernels.likelihood import Adjustment
from scanlab.kernels.walk.walk import data_sets
from scanlab.methods.protocol.setting import Setting
from scanlab.methods.search.walker import Walker

_RUNG_RATIO = 1.2
_USUAL_RUNGS = 11  # under the null
_SETTLED = -1


class Search:
    def __init__(self, setting: Setting, adjustment: Adjustment, origin: float) -> None:
        """Maxima are expected to lie above `origin`."""
        self._walker, self._origin = Walker(setting, adjustment), origin
        self._first_rung = 9

    def maxima(self, counts: Ints) -> tuple[Floats, Ints]:
        """Each data set's highest score and its step: -inf and -1 if no zone is a candidate."""
        data = data_sets(counts)
        rung = np.full(len(counts), self._first_rung)
        # Taking the highest rung first lets those that come down join the rest.
        while (now := int(rung.max(initial=_SETTLED))) != _SETTLED:
            rows, (floor, ceiling) = np.flatnonzero(rung == now), self._span(now)
            self._walker.walk(data, rows, floor, ceiling)
            best = data.best_score[rows]
            # Most that miss the first floor miss it narrowly.
            below = max(now - (1 if now >= self._first_rung else 2), 0)
            rung[rows] = np.where(best < floor, below, _SETTLED)
            higher = best >= ceiling
            rung[rows[higher]] = np.maximum(self._rung(best[higher]), now + 1)
        if len(counts):
            # A second walk costs less where most roots are screened out.
            sent_down = 0.35 if self._walker.screen is None else 0.75
            self._first_rung = int(np.quantile(self._rung(data.best_score), sent_down))
        return data.best_score, data.best_step

    def maxima_above(self, counts: Ints, level: float) -> Floats:
        """The same scores, where they are at least `level`. One walk settles it."""
        data = data_sets(counts)
        self._walker.walk_once(data, level)
        return data.best_score

    def _span(self, rung: int) -> tuple[float, float]:
        """A true cluster has many zones that score nearly as it does, so its ceiling is nearer."""
        return self._floor(rung), self._floor(rung + (3 if rung <= _USUAL_RUNGS else 2))

    def _floor(self, rung: int) -> float:
        return self._origin + _RUNG_RATIO ** (rung - 1) if rung else -math.inf

    def _rung(self, scores: Floats) -> Ints:
        heights = np.log(np.maximum(scores - self._origin, 0.9)) / math.log(_RUNG_RATIO)
        return np.asarray(heights + 1, np.int64)
