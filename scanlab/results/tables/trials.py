"""Means over the trials whose rows depend on what was found, or on pairs of methods."""

import numpy as np
import pandas as pd
from pydantic import Field

from scanlab.arrays import Ints
from scanlab.measures import comparison as comparisons
from scanlab.measures import distribution
from scanlab.measures.measure import SCENARIO, TRIAL, Tabulated, tabulated
from scanlab.measures.scores import REJECTING
from scanlab.measures.secondary import power_by_rank
from scanlab.results import estimation, rows
from scanlab.results.blocks import blocks_of
from scanlab.results.evidence import Evidence
from scanlab.results.quantities import Difference, MeanByRank, Occurring
from scanlab.results.selection import Selection
from scanlab.results.trial_rows import located, selected, tested
from scanlab.schema import Table


def _probabilities(of: str, summary: str) -> Tabulated:
    def compute(evidence: Evidence, selection: Selection) -> pd.DataFrame:
        entries, labels = selected(evidence, selection, located(evidence))
        kinds = np.empty(0, int)
        for _, block in blocks_of(evidence, entries):
            counted = block.tally(distribution.by_overlap, 1)
            kinds = np.union1d(kinds, np.append(counted.counts.keys[-1], counted.shifts.keys[-1]))
        quantity = Occurring(evidence, entries, distribution.probabilities(kinds, of), locates=True)
        return estimation.table(evidence, selection, quantity, labels)

    return tabulated(summary, *TRIAL, *of, locates=True, is_mean_of_trials=True)(compute)


power_distribution = _probabilities("ls", "P(l, s)")
power_by_l = _probabilities("l", "P(l, +)")
power_by_s = _probabilities("s", "P(+, s)")


@tabulated(
    "power or type I error of the k-th cluster",
    *(*TRIAL, "counted", "rank"),
    extras=("true_clusters",),
    is_mean_of_trials=True,
)
def secondary_power(evidence: Evidence, selection: Selection) -> pd.DataFrame:
    entries, labels = selected(evidence, selection, evidence.ledger.with_role("trial"))
    ledger, own = evidence.ledger, evidence.ledger.entries[entries]
    ranks = max((ledger.series[place].ranks for place in np.unique(own["series"])), default=1)
    scenarios = (ledger.scenarios[number] for number in own["scenario"])
    labels["true_clusters"] = [len(each.clusters) or int(each.truth_varies) for each in scenarios]
    quantity = MeanByRank(evidence, entries, power_by_rank(ranks))
    return estimation.table(evidence, selection, quantity, labels)


class ComparisonKeys(Table):
    located: bool = Field(False, description="Compare located power.")
    interval: bool = Field(False, description="Add the 95% interval.")


@tabulated(
    "paired difference in power, with its test",
    *(*SCENARIO, "method", "versus", "alpha"),
    Keys=ComparisonKeys,
    extras=("only_method", "only_versus", "p_value"),
    is_mean_of_trials=True,
)
def comparison(
    evidence: Evidence, selection: Selection, *, located: bool, **_: bool
) -> pd.DataFrame:
    """With `located`, a rejection counts only if its most likely cluster holds a true region.

    The interval is always given, since further errors may widen it and the test together.
    """
    ledger = evidence.ledger
    one, other = _pairs(evidence, selection, tested(evidence))
    rivals = rows.method_frame(ledger, other).rename(columns=rows.versus_column)
    labels = pd.concat([rows.entry_frame(ledger, one), rivals], axis=1)
    quantity = Difference(
        evidence, one, other, comparisons.LOCATED if located else REJECTING, located
    )
    return estimation.table(evidence, selection, quantity, labels)


def _method_pairs(methods: pd.DataFrame, selection: Selection) -> Ints:
    """[pair, 2] each method with those after it in the study, and any others that are asked for."""
    rivals = methods.rename(columns=rows.versus_column)
    first, second = selection.passing(methods), selection.passing(rivals)
    allowed = np.outer(first, second)
    averaged = pd.concat([methods, rivals], axis=1).filter(selection.over)
    if len(averaged.columns):
        # A mean takes every pair both ways round, so that it is a difference of mean powers.
        return np.argwhere(allowed & ~np.diag(averaged.isna().all(axis=1).to_numpy()))
    pairs = np.triu(allowed, 1)
    if not (pairs.any() and (first.all() or second.all())):
        pairs |= allowed & ~allowed.T
    return np.argwhere(pairs)


def _pairs(evidence: Evidence, selection: Selection, entries: Ints) -> tuple[Ints, Ints]:
    ledger = evidence.ledger
    entries = entries[selection.passing(rows.scenario_frame(ledger, entries))]
    _, examples, method = np.unique(ledger.method_of[entries], True, True)
    pairs = _method_pairs(rows.method_frame(ledger, entries[examples]), selection)
    scenarios, scenario = np.unique(ledger.entries["scenario"][entries], return_inverse=True)
    if (count := scenarios.size * len(pairs)) > estimation.MOST_ROWS:
        raise estimation.too_long(count)
    entry_of = np.full((scenarios.size, examples.size), -1)
    entry_of[scenario, method] = entries
    one, other = (entry_of[:, side].ravel() for side in pairs.T)
    return one[(one >= 0) & (other >= 0)], other[(one >= 0) & (other >= 0)]
