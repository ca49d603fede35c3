"""The protocol that every measure follows: what it is, its options, and how it is computed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from scanlab.arrays import Floats
from scanlab.measures.judged import Judged
from scanlab.measures.scores import Score
from scanlab.measures.trial_scores import TrialScore
from scanlab.schema import Table

SCENARIO = ("alternative", "relative_risk", "cases")
TRIAL = (*SCENARIO, "method", "alpha")
NULL = ("method", "cases")

# The alternatives, or else the trials with no cluster; those that have a truth; those trials alone.
Rows = Literal["tested", "located", "no cluster"]


@dataclass(frozen=True, kw_only=True)
class Measure:
    summary: str
    Keys: type[Table] = Table  # its options, each of which is also a flag of `scanlab table`
    dimensions: tuple[str, ...] = TRIAL  # the columns that label its rows
    extras: tuple[str, ...] = ()  # columns besides the estimate, its error and its replicates
    locates: bool = False  # if so it is NaN for a global test
    is_mean_of_trials: bool = False  # if so it can be averaged over a sweep
    follows_from_power: bool = False  # and from its error, which is then whole already


@dataclass(frozen=True, kw_only=True)
class MeanOverTrials(Measure):
    score: Callable[..., Score | TrialScore]  # from its options
    rows: Rows = "located"
    is_mean_of_trials: bool = True


@dataclass(frozen=True, kw_only=True)
class MedianOverRejections(Measure):
    value: Callable[[Judged], Floats]  # of the most likely cluster; NaN if the trial is left out
    extras: tuple[str, ...] = ("rejections",)


@dataclass(frozen=True, kw_only=True)
class Tabulated(Measure):
    """Any other. It is given the evidence, the selection, and its options as keywords."""

    compute: Callable[..., Any]


def tabulated(summary: str, *dimensions: str, **rest: Any) -> Callable[..., Tabulated]:
    return lambda compute: Tabulated(
        compute=compute, summary=summary, dimensions=dimensions, **rest
    )
