"""What is done to each replicate of a scenario: a method, put to one use."""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

from scanlab.methods.protocol.method import Method, Sample
from scanlab.methods.protocol.outcomes import Outcomes
from scanlab.methods.secondary.ranking import Ranker

# Trials are the data sets that are tested, and null replicates give their critical values.
# Calibration replicates come before either, for a method that has to be fitted.
Role = Literal["trial", "null", "calibration"]

_ONE_AT_A_TIME = 100  # how much slower a data set is alone than among many


class Analysis(NamedTuple):
    apply: Callable[[Sample], Outcomes]
    variables: tuple[str, ...]
    ranks: int  # clusters recorded per replicate
    seconds: float  # per replicate, roughly
    pooled: bool = False  # whether a sample may hold the replicates of several scenarios


def analysis(method: Method, role: Role) -> Analysis:
    options = method.setting.options
    if role == "calibration":
        return Analysis(
            method.calibrate, method.calibration_variables, 1, _ONE_AT_A_TIME * method.seconds
        )
    ranks = options.max_clusters or 1
    if method.ranks_itself and role == "trial":
        return Analysis(
            partial(method.ranked, ranks=ranks), method.variables, ranks, method.seconds
        )
    if role == "null" or ranks == 1:
        return Analysis(
            method.most_likely, method.variables, 1, method.seconds, method.pools_scenarios
        )
    nested = ("p_value", "nested_null") if options.is_nested else ()
    # A method without zones gains little from taking many data sets at once.
    alone = _ONE_AT_A_TIME if method.setting.steps else 2
    nulls = 0 if options.secondary == "gini" else ranks - 1
    scans = ranks * alone + nulls * (options.nested_replicates or 0)
    variables = ("statistic", "members", *nested)
    return Analysis(Ranker(method).outcomes, variables, ranks, scans * method.seconds + 1e-4)
