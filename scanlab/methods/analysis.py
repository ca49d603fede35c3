"""What is done to each replicate of a scenario: a method, put to one use."""

from collections.abc import Callable
from pkgutil import resolve_name
from typing import Literal, NamedTuple

from scanlab.methods.method import Method, Sample
from scanlab.methods.options import MethodOptions
from scanlab.methods.outcomes import Outcomes
from scanlab.methods.registry import STATISTICS

# Trials are the data sets that are tested; null replicates give their critical values.
Role = Literal["trial", "null"]


class Analysis(NamedTuple):
    apply: Callable[[Sample], Outcomes]
    variables: tuple[str, ...]
    ranks: int  # clusters recorded per replicate
    seconds: float  # per replicate, roughly


def method_class(options: MethodOptions) -> type[Method]:
    found: type[Method] = resolve_name(STATISTICS[options.statistic])
    return found


def analysis(method: Method, role: Role) -> Analysis:
    return Analysis(method.most_likely, method.variables, 1, method.seconds)
