"""Measures of the trials: power and its refinements."""

import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd

from scanlab.arrays import Ints
from scanlab.errors import InputError
from scanlab.measures import accuracy as accuracies
from scanlab.measures import comparison as comparisons
from scanlab.measures import distribution
from scanlab.measures import extended_power as extended
from scanlab.measures.extended_power import Penalty, Prior
from scanlab.measures.scores import POWER, Score
from scanlab.measures.secondary import power_by_rank
from scanlab.results import estimation, rows
from scanlab.results.evidence import Evidence
from scanlab.results.quantities import Difference, Mean, MeanByRank
from scanlab.results.selection import Selection

log = logging.getLogger(__name__)

PROFILE_RATIOS = tuple(step / 20 for step in range(21))


def alternatives(evidence: Evidence) -> Ints:
    """A user's own data sets are among these even if no true cluster is given for them."""
    return evidence.trials_that(lambda scenario: scenario.alternative is not None)


def with_clusters(evidence: Evidence) -> Ints:
    return evidence.trials_that(lambda scenario: scenario.clusters)


def without_clusters(evidence: Evidence) -> Ints:
    return evidence.trials_that(lambda scenario: scenario.alternative is None)


def tested(evidence: Evidence) -> Ints:
    """The alternatives or, if the study has none, the trials with no cluster."""
    entries = alternatives(evidence)
    return entries if entries.size else without_clusters(evidence)


def selected(evidence: Evidence, selection: Selection, entries: Ints) -> tuple[Ints, pd.DataFrame]:
    """Those of the entries that are asked for, and their labels."""
    passing = selection.passing(labels := rows.entry_frame(evidence.ledger, entries))
    return entries[passing], labels[passing].reset_index(drop=True)


def mean(evidence: Evidence, selection: Selection, entries: Ints, score: Score) -> pd.DataFrame:
    entries, labels = selected(evidence, selection, entries)
    return estimation.table(evidence, selection, Mean(evidence, entries, score), labels)


def _located(evidence: Evidence) -> Ints:
    if not (entries := with_clusters(evidence)).size:
        raise InputError("this measure needs a true cluster, and no alternative gives one.")
    return entries


def power(evidence: Evidence, selection: Selection) -> pd.DataFrame:
    return mean(evidence, selection, tested(evidence), POWER)


def type_i_error(evidence: Evidence, selection: Selection) -> pd.DataFrame:
    if not (entries := without_clusters(evidence)).size:
        log.info("Type I error is simulated only in a study that has [cases].")
    return mean(evidence, selection, entries, POWER)


def _probabilities(evidence: Evidence, selection: Selection, of: str) -> pd.DataFrame:
    entries, labels = selected(evidence, selection, _located(evidence))
    kinds = np.empty(0, int)
    for _, _, counted in Mean(evidence, entries, accuracies.ACCURACY).tallies():
        kinds = np.union1d(kinds, np.append(counted.counts.keys[-1], counted.shifts.keys[-1]))
    quantity = Mean(evidence, entries, distribution.probabilities(kinds, of), only_occurring=True)
    return estimation.table(evidence, selection, quantity, labels)


def power_distribution(evidence: Evidence, selection: Selection) -> pd.DataFrame:
    return _probabilities(evidence, selection, "ls")


def power_by_l(evidence: Evidence, selection: Selection) -> pd.DataFrame:
    return _probabilities(evidence, selection, "l")


def power_by_s(evidence: Evidence, selection: Selection) -> pd.DataFrame:
    return _probabilities(evidence, selection, "s")


def extended_power(
    evidence: Evidence,
    selection: Selection,
    *,
    w_minus: Penalty = "1/s",
    w_plus: Penalty | None = None,
) -> pd.DataFrame:
    score = extended.extended_power(w_minus, w_minus if w_plus is None else w_plus)
    return mean(evidence, selection, _located(evidence), score)


def profile(
    evidence: Evidence, selection: Selection, *, r: Sequence[float] = PROFILE_RATIOS
) -> pd.DataFrame:
    score = extended.profile(np.atleast_1d(r).tolist())
    return mean(evidence, selection, _located(evidence), score)


def profile_area(
    evidence: Evidence, selection: Selection, *, prior: Prior = (1, 1)
) -> pd.DataFrame:
    score = extended.profile_mean(prior if callable(prior) else (prior[0], prior[1]))
    return mean(evidence, selection, _located(evidence), score)


def expected_cost(
    evidence: Evidence, selection: Selection, *, cost_minus: float = 1, cost_plus: float = 1
) -> pd.DataFrame:
    score = accuracies.expected_cost(cost_minus, cost_plus)
    return mean(evidence, selection, _located(evidence), score)


def accuracy(evidence: Evidence, selection: Selection) -> pd.DataFrame:
    return mean(evidence, selection, _located(evidence), accuracies.ACCURACY)


def false_rejection(evidence: Evidence, selection: Selection) -> pd.DataFrame:
    return mean(evidence, selection, _located(evidence), accuracies.FALSE_REJECTION)


def located_power(evidence: Evidence, selection: Selection) -> pd.DataFrame:
    return mean(evidence, selection, _located(evidence), accuracies.LOCATED_POWER)


def secondary_power(evidence: Evidence, selection: Selection) -> pd.DataFrame:
    entries, labels = selected(evidence, selection, evidence.ledger.with_role("trial"))
    ledger, own = evidence.ledger, evidence.ledger.entries[entries]
    ranks = max((ledger.series[place].ranks for place in np.unique(own["series"])), default=1)
    labels["true_clusters"] = [len(ledger.scenarios[each].clusters) for each in own["scenario"]]
    quantity = MeanByRank(evidence, entries, power_by_rank(ranks))
    return estimation.table(evidence, selection, quantity, labels)


def comparison(
    evidence: Evidence, selection: Selection, *, located: bool = False, interval: bool = False
) -> pd.DataFrame:
    """With `located`, a rejection counts only if its most likely cluster holds a true region."""
    ledger = evidence.ledger
    one, other = _pairs(evidence, selection, tested(evidence))
    rivals = rows.method_frame(ledger, other).rename(columns=rows.versus_column)
    labels = pd.concat([rows.entry_frame(ledger, one), rivals], axis=1)
    quantity = Difference(evidence, one, other, comparisons.LOCATED if located else POWER)
    found = estimation.table(evidence, selection, quantity, labels)
    return found if interval else found.drop(columns=["lower", "upper"], errors="ignore")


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
