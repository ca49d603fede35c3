"""One scenario's outcomes, replicate by replicate."""

from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from scanlab.errors import InputError, UnfinishedError, listing
from scanlab.methods.outcomes import VARIABLES
from scanlab.results.evidence import Evidence
from scanlab.results.rows import labels
from scanlab.results.trial_tables import alternatives
from scanlab.study.cell import Cell
from scanlab.study.datasets import MOST_COUNTS


def choose(cells: list[Cell], wanted: Mapping[str, Any]) -> Cell:
    """The one cell with these labels. None stands for a label that has only one value."""
    for name, value in wanted.items():
        choices = list(dict.fromkeys(labels(cell)[name] for cell in cells))
        if value not in choices and (value is not None or len(choices) != 1):
            raise InputError(f"{name} should be one of {listing(choices)}, not {value!r}.")
        cells = [cell for cell in cells if value in (None, labels(cell)[name])]
    return cells[0]


def _chosen(evidence: Evidence, alternative: str | None, wanted: Mapping[str, Any]) -> Cell:
    cells = evidence.with_role("null") if alternative is None else alternatives(evidence)
    return choose(cells, {"alternative": alternative, **wanted})


def replicate_counts(
    evidence: Evidence,
    alternative: str | None,
    wanted: Mapping[str, Any],
    replicates: Iterable[int] | None,
) -> pd.DataFrame:
    cell, map = _chosen(evidence, alternative, wanted), evidence.map
    chosen = range(cell.replicates) if replicates is None else replicates
    indices = np.fromiter(islice(chosen, MOST_COUNTS // len(map) + 1), np.int64)
    if indices.size * len(map) > MOST_COUNTS:
        raise InputError(f"ask for at most {MOST_COUNTS // len(map):,} replicates at a time.")
    if indices.size == 0 or indices.min() < 0 or indices.max() >= cell.replicates:
        raise InputError(f"{cell.scenario.label}: replicates are 0 to {cell.replicates - 1}.")
    source = evidence.source(cell.scenario)
    runs = np.split(indices, np.flatnonzero(np.diff(indices) != 1) + 1)
    counts = [source(range(run[0], run[-1] + 1)) for run in runs]
    return pd.DataFrame(np.concatenate(counts), pd.Index(indices, name="replicate"), list(map.ids))


def replicate_outcomes(
    evidence: Evidence, alternative: str | None, wanted: Mapping[str, Any], *, regions: bool
) -> xr.Dataset:
    cell = _chosen(evidence, alternative, wanted)
    parts = []
    for replicates, outcomes in evidence.outcomes(cell):
        variables = {
            name: (("replicate", *VARIABLES[name].dimensions), values)
            for name, values in outcomes.items()
        }
        if regions:
            members = evidence.detected(cell, outcomes).members()
            variables["detected"] = (("replicate", "rank", "region"), members)
        parts.append(
            xr.Dataset(variables, {"replicate": np.arange(replicates.start, replicates.stop)})
        )
    if not parts:
        raise UnfinishedError(f"{cell.label}: no replicate is finished yet.")
    joined = xr.concat(parts, "replicate").assign_coords(rank=np.arange(1, cell.ranks + 1))
    if "region" in joined.dims:
        joined = joined.assign_coords(region=np.array(evidence.map.ids, object))
    return joined.assign_attrs(labels(cell))
