"""One scenario's outcomes, replicate by replicate."""

from collections.abc import Iterable
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from scanlab.arrays import Ints
from scanlab.errors import InputError, UnfinishedError, listing
from scanlab.generators.dataset_files import MOST_COUNTS
from scanlab.measures.decisions import Decisions
from scanlab.measures.judged import Judged, in_slices
from scanlab.measures.measure import TRIAL
from scanlab.results import rows
from scanlab.results.blocks import Block, trials_at_once
from scanlab.results.evidence import Evidence
from scanlab.results.selection import Where, by_column, matching
from scanlab.results.trial_rows import alternatives, without_clusters
from scanlab.store.ledger import Entry
from scanlab.study.naming import spelled
from scanlab.study.variables import VARIABLES

if TYPE_CHECKING:
    import xarray as xr


def choose(
    evidence: Evidence, entries: Ints, named: Where, where: Where | None, telling: Iterable[str]
) -> Entry:
    """The one entry with these labels. Of those in `telling`, any with several values is needed.

    A label in `named` that is None is not given.
    """
    labels = rows.entry_frame(evidence.ledger, entries)
    given = {name: value for name, value in named.items() if value is not None}
    given |= by_column(where, labels.columns)
    for name, value in given.items():
        labels = labels[matching(labels[name], value)]
    for name in rows.with_swept(evidence.ledger, telling):
        if len(choices := labels[name].drop_duplicates()) > 1:
            raise InputError(
                f"{name} should be one of {listing(map(spelled, choices.tolist()))}."
                + f" Choose with `where`, or --where {name}=VALUE." * (name not in TRIAL)
            )
    return evidence.ledger.entry(entries[labels.index[0]])


def _chosen(
    evidence: Evidence, named: Where, where: Where | None, *telling: str, nulls: bool = True
) -> Entry:
    """A null, unless an alternative is named, or a key that only alternatives have.

    The trials with no cluster are the alternative "null", as in the rows of a table. They also
    stand in where there are no nulls to choose from.
    """
    ledger = evidence.ledger
    own = ["alternative", *rows.swept_columns(ledger)["alternative"]]
    given = by_column(where, rows.with_swept(ledger, TRIAL))
    if named["alternative"] is not None or given.keys() & own:
        entries = alternatives(evidence)
        is_taken = any(each.alternative == "null" for each in ledger.scenarios)
        if given.get("alternative", named["alternative"]) == "null" and not is_taken:
            entries = without_clusters(evidence)
    else:
        entries, method = ledger.with_role("null"), named.get("method")
        having = {
            ledger.methods[ledger.series[n].method].name
            for n in np.unique(ledger.entries["series"][entries])
        }
        if (
            not (nulls and having)
            or method in {each.name for each in ledger.methods.values()} - having
        ):
            entries = without_clusters(evidence)
    if not entries.size:
        raise InputError("the store has no such trials. Those with no cluster need [cases].")
    return choose(evidence, entries, named, where, telling)


def replicate_counts(
    evidence: Evidence, named: Where, where: Where | None, replicates: Iterable[int] | None
) -> pd.DataFrame:
    entry = _chosen(evidence, named, where, "alternative", "cases", "relative_risk")
    map, chosen = evidence.map, range(entry.replicates) if replicates is None else replicates
    indices = np.fromiter(islice(chosen, MOST_COUNTS // len(map) + 1), np.int64)
    if indices.size * len(map) > MOST_COUNTS:
        raise InputError(f"ask for at most {MOST_COUNTS // len(map):,} replicates at a time.")
    if indices.size == 0 or indices.min() < 0 or indices.max() >= entry.replicates:
        raise InputError(f"{entry.scenario.label}: replicates are 0 to {entry.replicates - 1}.")
    scenario = evidence.ledger.entries["scenario"]
    counts = evidence.counts(np.flatnonzero(scenario == scenario[entry.number]).tolist(), indices)
    return pd.DataFrame(counts, pd.Index(indices, name="replicate"), list(map.ids))


def replicate_trials(evidence: Evidence, named: Where, where: Where | None) -> pd.DataFrame:
    """At the first α."""
    telling = ("method", "alternative", "cases", "relative_risk")
    entry = _chosen(evidence, named, where, *telling, nulls=False)
    entries, ids = np.array([entry.number]), np.array(evidence.map.ids, object)
    block, parts = Block(evidence, entries), []
    if not block.nulls.decidable[0, 0]:
        raise UnfinishedError(f"{entry.label}: its null is unfinished. Run the study again.")
    for span in evidence.reader.spans(entries, trials_at_once(evidence, entries)):
        (finished,), trials = block.trials(span)
        decisions, replicates = (
            Decisions(trials, block.nulls),
            span.start + np.flatnonzero(finished),
        )
        significant = decisions.significant(0)
        for own in in_slices(decisions, np.arange(replicates.size)):
            judged = Judged(decisions, 0, own, significant[own])
            columns = {name: getattr(judged, name) for name in ("statistic", "p_value", "rejected")}
            for name in ("detected", "true"):
                columns[name] = [ids[regions].tolist() for regions in getattr(judged, name)]
            parts.append(pd.DataFrame(columns, pd.Index(replicates[own], name="replicate")))
    if not parts:
        raise UnfinishedError(f"{entry.label}: no replicate is finished yet.")
    return pd.concat(parts)


def replicate_outcomes(
    evidence: Evidence, named: Where, where: Where | None, *, regions: bool
) -> "xr.Dataset":
    import xarray as xr

    entry = _chosen(evidence, named, where, "method", "alternative", "cases", "relative_risk")
    parts = []
    for replicates, outcomes in evidence.reader.outcomes(entry.number):
        variables = {
            name: (("replicate", *VARIABLES[name].dimensions), values)
            for name, values in outcomes.items()
        }
        if regions:
            members = evidence.detected(entry.method.key, outcomes).members()
            variables["detected"] = (("replicate", "rank", "region"), members)
        parts.append(xr.Dataset(variables, {"replicate": replicates}))
    if not parts:
        raise UnfinishedError(f"{entry.label}: no replicate is finished yet.")
    joined = xr.concat(parts, "replicate").assign_coords(rank=np.arange(1, entry.series.ranks + 1))
    if "region" in joined.dims:
        joined = joined.assign_coords(region=np.array(evidence.map.ids, object))
    return joined.assign_attrs(rows.labels(entry))
