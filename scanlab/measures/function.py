"""A user's own measure: the mean of `function(trial)`."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from scanlab.arrays import Bools, Floats, Ints
from scanlab.errors import InputError
from scanlab.measures.judged import Judged
from scanlab.measures.measure import MeanOverTrials
from scanlab.measures.trial_scores import TrialScore
from scanlab.usercode.functions import name_of


class Trial:
    """One replicate under one method, at one `alpha`. Arrays are in the order of the map."""

    __slots__ = ("_all", "_place", "rejected", "statistic")

    def __init__(self, trials: Judged, place: int, statistic: float, rejected: bool) -> None:
        self._all, self._place, self.statistic, self.rejected = trials, place, statistic, rejected

    def __repr__(self) -> str:
        return f"<Trial: {self._all.label(self._place)}>"

    @property
    def alpha(self) -> float:
        return self._all.alpha

    @property
    def p_value(self) -> float:
        return float(self._all.p_value[self._place])

    @property
    def detected(self) -> Bools:
        """The union of the significant clusters; empty if the test does not reject."""
        return np.asarray(self._all.detected[self._place])

    @property
    def true(self) -> Bools:
        return np.asarray(self._all.true[self._place])

    @property
    def counts(self) -> Ints:
        return np.asarray(self._all.counts[self._place])


def _values(function: Callable[[Trial], Any], trials: Judged) -> Floats:
    values = []
    for place, known in enumerate(
        zip(trials.statistic.tolist(), trials.rejected.tolist(), strict=True)
    ):
        try:
            value = function(Trial(trials, place, *known))
        except Exception as error:
            error.add_note(f"In the measure {name_of(function)}, on {trials.label(place)}.")
            raise
        is_number = isinstance(value, int | float | np.integer | np.floating | np.bool_)
        if value is not None and (not is_number or math.isinf(value)):
            raise InputError(
                f"{trials.label(place)}: the measure {name_of(function)} should give a finite "
                f"number, or None to leave the trial out, not {value!r:.80}."
            )
        values.append(value)
    return np.array(values, float)


def of_function(function: Callable[[Trial], Any]) -> MeanOverTrials:
    score = TrialScore(partial(_values, function))
    return MeanOverTrials(summary=name_of(function), score=lambda: score, rows="tested")
