"""Measures of the null replicates: critical values, and maps of bias."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import xarray as xr

from scanlab.arrays import Floats
from scanlab.errors import InputError
from scanlab.maps.outlines import on_edge
from scanlab.measures import attained_alpha as attained
from scanlab.measures import bias
from scanlab.results.evidence import Evidence
from scanlab.results.rows import Labelled, labels
from scanlab.results.trial_tables import without_clusters
from scanlab.study.cell import Cell


def critical_values(evidence: Evidence) -> Labelled:
    nulls = sorted(_one_per_label(evidence.with_role("null")), key=lambda null: null.scenario.cases)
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
    return iter(_one_per_label(nearest or evidence.with_role("null")))


def _one_per_label(nulls: list[Cell]) -> list[Cell]:
    """Nulls of one total repeat where a method is calibrated at several: the nearest is kept."""
    kept: dict[tuple[str, float], Cell] = {}
    for null in nulls:
        label = (null.method.name, null.scenario.cases)
        rivals = (kept.get(label, null), null)
        kept[label] = min(rivals, key=lambda cell: abs((cell.calibrated_at or 0) - label[1]))
    return list(kept.values())


def _chunks(evidence: Evidence, null: Cell) -> bias.NullChunks:
    for _, outcomes in evidence.outcomes(null):
        yield outcomes["statistic"][:, 0], evidence.detected(null, outcomes)


def _multiplicity(evidence: Evidence, null: Cell) -> Floats | None:
    """[region] how many zones hold the region."""
    if not evidence.has_zones(null):
        return None
    zones = evidence.zones(null)
    return zones.coverage(zones.is_zone)


def _maps(evidence: Evidence, *, rejecting: bool) -> Labelled:
    regions = np.array(evidence.map.ids, object)
    for null in central_nulls(evidence):
        critical = evidence.critical(null) if rejecting else None
        values = bias.by_region(_chunks(evidence, null), critical, regions.size)
        held = _multiplicity(evidence, null)
        multiplicity = np.full(regions.size, np.nan) if held is None else held.astype(int)
        yield (
            labels(null),
            values.assign(multiplicity=xr.DataArray(multiplicity, {"region": regions})),
        )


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


def posterior_map(evidence: Evidence) -> Labelled:
    nulls = [null for null in central_nulls(evidence) if "membership" in null.variables]
    if not nulls:
        raise InputError("this measure needs a WALR or WALRS method with keep_posterior = true.")
    for null in nulls:
        chunks = (outcomes["membership"] for _, outcomes in evidence.outcomes(null))
        values = bias.mean_membership(chunks, len(evidence.map))
        yield labels(null), values.assign_coords(region=np.array(evidence.map.ids, object))


def attained_alpha_fits(
    evidence: Evidence, *, fit_size: Sequence[int] | int | None = None, fits: int = 1000
) -> Labelled:
    for null in central_nulls(evidence):
        usual = [size for size in (99, 999, 9999) if 2 * size <= null.replicates] or [99]
        for size in np.unique(usual if fit_size is None else fit_size).tolist():
            if not 2 <= size <= null.replicates // 2 or fits < 1:
                raise InputError(
                    f"fit_size should be from 2 to half the {null.replicates:,} null replicates, "
                    "and fits at least 1."
                )
            chunks = partial(evidence.statistics, null)
            yield (
                labels(null) | {"fit_size": size},
                attained.by_fit(chunks, evidence.alphas, size, fits),
            )


def attained_alpha(
    evidence: Evidence, *, fit_size: Sequence[int] | int | None = None, fits: int = 1000
) -> Labelled:
    for named, by_fit in attained_alpha_fits(evidence, fit_size=fit_size, fits=fits):
        yield named, attained.over_fits(by_fit)
