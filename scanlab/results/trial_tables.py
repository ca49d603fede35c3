"""Measures of the trials: power and its refinements."""

import logging
from collections.abc import Callable, Sequence
from itertools import combinations, groupby

import numpy as np
import xarray as xr

from scanlab.arrays import Array
from scanlab.errors import InputError
from scanlab.kernels.likelihood import TIE
from scanlab.measures import accuracy as accuracies
from scanlab.measures import comparison as comparisons
from scanlab.measures import distribution
from scanlab.measures import extended_power as extended
from scanlab.measures.extended_power import Penalty, Prior
from scanlab.measures.secondary import power_by_rank
from scanlab.results.evidence import Evidence
from scanlab.results.rows import Labelled, labels
from scanlab.study.cell import Cell

log = logging.getLogger(__name__)

PROFILE_RATIOS = tuple(step / 20 for step in range(21))


def alternatives(evidence: Evidence) -> list[Cell]:
    """A user's own data sets are among these even if no true cluster is given for them."""
    return [cell for cell in evidence.with_role("trial") if cell.scenario.alternative is not None]


def with_clusters(evidence: Evidence) -> list[Cell]:
    return [cell for cell in evidence.with_role("trial") if cell.scenario.clusters]


def without_clusters(evidence: Evidence) -> list[Cell]:
    return [cell for cell in evidence.with_role("trial") if cell.scenario.alternative is None]


def tested(evidence: Evidence) -> list[Cell]:
    """The alternatives or, if the study has none, the trials with no cluster."""
    return alternatives(evidence) or without_clusters(evidence)


def _each(
    evidence: Evidence, cells: list[Cell], measure: Callable[[xr.Dataset], xr.Dataset]
) -> Labelled:
    return ((labels(cell), measure(evidence.distribution(cell))) for cell in cells)


def _each_alternative(evidence: Evidence, measure: Callable[[xr.Dataset], xr.Dataset]) -> Labelled:
    if not (cells := with_clusters(evidence)):
        raise InputError("this measure needs a true cluster, and no alternative gives one.")
    return _each(evidence, cells, measure)


def power(evidence: Evidence) -> Labelled:
    return _each(evidence, tested(evidence), distribution.power)


def type_i_error(evidence: Evidence) -> Labelled:
    if not without_clusters(evidence):
        log.info("Type I error is simulated only in a study that has [cases].")
    return _each(evidence, without_clusters(evidence), distribution.power)


def power_distribution(evidence: Evidence) -> Labelled:
    return _each_alternative(evidence, distribution.joint)


def power_by_l(evidence: Evidence) -> Labelled:
    return _each_alternative(evidence, lambda d: distribution.marginal(d, "l"))


def power_by_s(evidence: Evidence) -> Labelled:
    return _each_alternative(evidence, lambda d: distribution.marginal(d, "s"))


def extended_power(
    evidence: Evidence, *, w_minus: Penalty = "1/s", w_plus: Penalty | None = None
) -> Labelled:
    plus = w_minus if w_plus is None else w_plus
    return _each_alternative(evidence, lambda d: extended.extended_power(d, w_minus, plus))


def profile(evidence: Evidence, *, r: Sequence[float] = PROFILE_RATIOS) -> Labelled:
    return _each_alternative(evidence, lambda d: extended.profile(d, np.atleast_1d(r).tolist()))


def profile_area(evidence: Evidence, *, prior: Prior = (1, 1)) -> Labelled:
    prior = prior if callable(prior) else (prior[0], prior[1])
    return _each_alternative(evidence, lambda d: extended.profile_mean(d, prior))


def expected_cost(evidence: Evidence, *, cost_minus: float = 1, cost_plus: float = 1) -> Labelled:
    return _each_alternative(evidence, lambda d: accuracies.expected_cost(d, cost_minus, cost_plus))


def accuracy(evidence: Evidence) -> Labelled:
    return _each_alternative(evidence, accuracies.accuracy)


def false_rejection(evidence: Evidence) -> Labelled:
    return _each_alternative(evidence, accuracies.false_rejection)


def located_power(evidence: Evidence) -> Labelled:
    return _each_alternative(evidence, accuracies.located_power)


def comparison(evidence: Evidence, *, located: bool = False) -> Labelled:
    exceeding: dict[str, list[Array]] = {}

    def correlation(one: Cell, other: Cell) -> list[float]:
        for null in (one, other):
            if null.key not in exceeding:
                exceeding[null.key] = _exceeding(evidence, null)
        count = max(int(evidence.critical(null).replicates) for null in (one, other))
        levels = zip(exceeding[one.key], exceeding[other.key], strict=True)
        return [comparisons.exceedance_correlation(a, b, count) for a, b in levels]

    for _, cells in groupby(tested(evidence), lambda cell: cell.scenario):
        contenders = [
            (
                cell,
                comparisons.Contender(xr.concat(trials, "replicate"), evidence.critical_for(cell)),
            )
            for cell in cells
            if (trials := list(evidence.trials(cell)))
        ]
        for (one, first), (other, second) in combinations(contenders, 2):
            nulls = zip(evidence.nulls_of(one), evidence.nulls_of(other), strict=True)
            linked = xr.DataArray([correlation(*pair) for pair in nulls], dims=("total", "alpha"))
            difference = comparisons.paired_difference(first, second, linked, located=located)
            yield labels(one) | {"versus": other.method.name}, difference


def _exceeding(evidence: Evidence, null: Cell) -> list[Array]:
    """For each α, the indices of the null replicates above the critical value."""
    limits = evidence.critical(null).estimate.values
    found: list[list[Array]] = [[np.empty(0, int)] for _ in limits]
    for replicates, outcomes in evidence.outcomes(null):
        for indices, limit in zip(found, limits, strict=True):
            indices.append(
                replicates.start + np.flatnonzero(outcomes["statistic"][:, 0] - TIE > limit)
            )
    return [np.concatenate(indices) for indices in found]


def secondary_power(evidence: Evidence) -> Labelled:
    for cell in evidence.with_role("trial"):
        nested = cell.method.options.nested_replicates
        power = power_by_rank(
            evidence.trials(cell), evidence.critical_for(cell), cell.ranks, nested
        )
        yield labels(cell) | {"true_clusters": len(cell.scenario.clusters)}, power
