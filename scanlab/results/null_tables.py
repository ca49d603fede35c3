"""Measures of the null replicates: critical values, and maps of bias."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from scanlab.arrays import Floats
from scanlab.maps.outlines import on_edge
from scanlab.measures import bias
from scanlab.results.evidence import Evidence
from scanlab.results.rows import Labelled, labels
from scanlab.results.trial_tables import without_clusters
from scanlab.study.cell import Cell


def critical_values(evidence: Evidence) -> Labelled:
    nulls = sorted(evidence.with_role("null"), key=lambda null: null.scenario.cases)
    return ((labels(null), evidence.critical(null)) for null in nulls)


def central_nulls(evidence: Evidence) -> Iterator[Cell]:
    """For each method and case count, the null whose total is nearest to that count."""
    nearest = [
        min(
            evidence.nulls_of(trial),
            key=lambda null: abs(null.scenario.cases - trial.scenario.cases),
        )
        for trial in without_clusters(evidence)
    ]
    return iter({null.key: null for null in nearest}.values())


def _chunks(evidence: Evidence, null: Cell) -> bias.NullChunks:
    for _, outcomes in evidence.outcomes(null):
        yield outcomes["statistic"][:, 0], evidence.detected(null, outcomes)


def _multiplicity(evidence: Evidence, null: Cell) -> Floats:
    """[region] how many zones hold the region."""
    zones = evidence.zones(null)
    return zones.coverage(zones.is_zone)


def _maps(evidence: Evidence, *, rejecting: bool) -> Labelled:
    regions = np.array(evidence.map.ids, object)
    for null in central_nulls(evidence):
        critical = evidence.critical(null) if rejecting else None
        values = bias.by_region(_chunks(evidence, null), critical, regions.size)
        multiplicity = xr.DataArray(_multiplicity(evidence, null).astype(int), {"region": regions})
        yield labels(null), values.assign(multiplicity=multiplicity)


def _summaries(evidence: Evidence, *, rejecting: bool) -> Labelled:
    edge = on_edge(evidence.map)
    for null in central_nulls(evidence):
        critical = evidence.critical(null) if rejecting else None
        groups = bias.standard_groups(edge, _multiplicity(evidence, null))
        yield labels(null), bias.by_group(_chunks(evidence, null), critical, groups)


def detection_map(evidence: Evidence) -> Labelled:
    return _maps(evidence, rejecting=True)


def selection_map(evidence: Evidence) -> Labelled:
    return _maps(evidence, rejecting=False)


def detection_summary(evidence: Evidence) -> Labelled:
    return _summaries(evidence, rejecting=True)


def selection_summary(evidence: Evidence) -> Labelled:
    return _summaries(evidence, rejecting=False)
