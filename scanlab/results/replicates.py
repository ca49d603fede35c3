"""One scenario's outcomes, replicate by replicate."""

from collections.abc import Iterable
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from scanlab.arrays import Ints
from scanlab.errors import InputError, UnfinishedError, listing
from scanlab.methods.outcomes import VARIABLES
from scanlab.results import rows
from scanlab.results.evidence import Evidence
from scanlab.results.selection import Where, by_column, matching
from scanlab.results.trial_tables import alternatives
from scanlab.store.ledger import Entry
from scanlab.study.datasets import MOST_COUNTS
from scanlab.study.naming import spelled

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
                + f" Choose with `where`, or --where {name}=VALUE." * (name not in rows.TRIAL)
            )
    return evidence.ledger.entry(entries[labels.index[0]])


def _chosen(evidence: Evidence, named: Where, where: Where | None, *telling: str) -> Entry:
    """A null, unless an alternative is named, or a key that only alternatives have."""
    own = ["alternative", *rows.swept_columns(evidence.ledger)["alternative"]]
    given = by_column(where, rows.with_swept(evidence.ledger, rows.TRIAL))
    is_null = named["alternative"] is None and not given.keys() & own
    entries = evidence.ledger.with_role("null") if is_null else alternatives(evidence)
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
    source = evidence.source(entry.scenario)
    runs = np.split(indices, np.flatnonzero(np.diff(indices) != 1) + 1)
    counts = [source(range(run[0], run[-1] + 1)) for run in runs]
    return pd.DataFrame(np.concatenate(counts), pd.Index(indices, name="replicate"), list(map.ids))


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
