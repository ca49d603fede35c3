"""Turns what a plugin returns into outcomes."""

import math
from typing import Any

import numpy as np

from scanlab.arrays import Bools, Floats
from scanlab.maps.map import Map
from scanlab.usercode.faults import Fault
from scanlab.usercode.regions import RegionSets

_SEQUENCES = (tuple, list)
_NUMBERS = {float, int, np.float64, np.int64}


class Answers:
    """An answer is None, `(statistic, regions)`, or a list of those. The best `ranks` are kept."""

    def __init__(self, map: Map, count: int, ranks: int) -> None:
        self._shape, self._ranks = (count, ranks), ranks
        self._statistics = [-math.inf] * (count * ranks)
        self._sets = RegionSets(map, count * ranks)
        self.dropped = False  # whether any answer had more clusters than are kept

    def put(self, row: int, answer: Any) -> None:
        """Raises `Fault`."""
        if answer is None:
            return
        try:
            if isinstance(answer, _SEQUENCES) and (not answer or isinstance(answer[0], _SEQUENCES)):
                self._put_several(row, answer)
            else:
                statistic, regions = answer
                self._statistics[row * self._ranks] = float(statistic)
                self._sets.put(row * self._ranks, regions)
        except (TypeError, ValueError):
            problem = f"it should be (statistic, regions) or a list of them, not {answer!r:.80}."
            raise _wrong(problem, row) from None

    def put_all(self, first: int, answers: list[Any]) -> None:
        """Those of consecutive rows. The commonest form is taken whole, which is quicker."""
        if set(map(type, answers)) <= set(_SEQUENCES) and set(map(len, answers)) == {2}:
            statistics, regions = zip(*answers, strict=True)
            places = slice(first * self._ranks, (first + len(answers)) * self._ranks, self._ranks)
            are_numbers = set(map(type, statistics)) <= _NUMBERS
            if are_numbers and self._sets.put_lists(range(places.stop)[places], regions):
                self._statistics[places] = statistics
                return
        for row, answer in enumerate(answers, first):
            self.put(row, answer)

    def _put_several(self, row: int, answer: Any) -> None:
        clusters = [(float(statistic), regions) for statistic, regions in answer]
        # NaN comes first, so that it is never dropped unseen.
        clusters.sort(key=lambda each: (each[0] == each[0], -each[0]))
        self.dropped |= len(clusters) > self._ranks
        for place, (statistic, regions) in enumerate(clusters[: self._ranks], row * self._ranks):
            self._statistics[place] = statistic
            self._sets.put(place, regions)

    def arrays(self) -> tuple[Floats, Bools]:
        """The statistics and the members, by row and rank. Raises `Fault`."""
        statistics = np.array(self._statistics, float)
        for place in np.flatnonzero(~(statistics < math.inf)).tolist():
            raise _wrong(f"the statistic is {statistics[place]}.", place // self._ranks)
        try:
            members = self._sets.members()
        except Fault as fault:
            raise _wrong(str(fault), (fault.row or 0) // self._ranks) from None
        members[statistics == -math.inf] = False
        return statistics.reshape(self._shape), members.reshape(*self._shape, -1)


def _wrong(problem: str, row: int) -> Fault:
    return Fault(f"gave a wrong answer: {problem}", row)
