"""Which trials give a measure its rows."""

import logging

import pandas as pd

from scanlab.arrays import Ints
from scanlab.errors import InputError
from scanlab.measures.measure import Rows
from scanlab.results import rows
from scanlab.results.evidence import Evidence
from scanlab.results.selection import Selection

log = logging.getLogger(__name__)


def alternatives(evidence: Evidence) -> Ints:
    """A user's own data sets are among these even if no true cluster is given for them."""
    return evidence.trials_that(lambda scenario: scenario.alternative is not None)


def located(evidence: Evidence) -> Ints:
    if not (entries := evidence.trials_that(lambda scenario: scenario.has_truth)).size:
        raise InputError("this measure needs a true cluster, and no alternative gives one.")
    return entries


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


def entries_for(evidence: Evidence, kind: Rows) -> Ints:
    entries = {"tested": tested, "located": located, "no cluster": without_clusters}[kind](evidence)
    if kind == "no cluster" and not entries.size:
        log.info("Trials with no cluster are simulated only in a study that has [cases].")
    return entries
