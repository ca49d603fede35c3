"""Measures of the null replicates: critical values, and maps of bias."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from scanlab.arrays import Ints
from scanlab.errors import InputError
from scanlab.maps.outlines import on_edge
from scanlab.measures import attained_alpha as attained
from scanlab.measures import bias
from scanlab.measures.measure import NULL, tabulated
from scanlab.results.evidence import Evidence
from scanlab.results.rows import Labelled, entry_frame, labels, method_frame
from scanlab.results.selection import Selection
from scanlab.results.trial_rows import without_clusters
from scanlab.schema import Listed, Table
from scanlab.store.ledger import Entry


def of_chosen_methods(evidence: Evidence, selection: Selection, entries: Ints) -> list[Entry]:
    return evidence.entries(entries[selection.passing(method_frame(evidence.ledger, entries))])


@tabulated("by the null's total", *NULL, "alpha")
def critical_values(evidence: Evidence, selection: Selection) -> pd.DataFrame:
    nulls = of_chosen_methods(evidence, selection, evidence.ledger.with_role("null"))
    nulls = sorted(_one_per_label(nulls), key=lambda null: null.scenario.cases)
    if not nulls:
        return pd.DataFrame()
    found, levels = [evidence.critical(null.number) for null in nulls], len(evidence.alphas)
    return entry_frame(evidence.ledger, np.repeat([null.number for null in nulls], levels)).assign(
        alpha=np.tile(evidence.alphas, len(nulls)),
        estimate=np.concatenate([each.estimate for each in found]),
        mcse=np.concatenate([each.mcse for each in found]),
        replicates=np.repeat([each.replicates for each in found], levels),
    )


def central_nulls(evidence: Evidence, selection: Selection) -> list[Entry]:
    """For each method and case count, the null whose total is nearest to that count."""
    nearest = [
        min(
            evidence.entries(evidence.ledger.nulls_of(trial.number)),
            key=lambda null: abs(null.scenario.cases - trial.scenario.cases),
        )
        for trial in of_chosen_methods(evidence, selection, without_clusters(evidence))
        if evidence.ledger.nulls_of(trial.number)
    ]
    if nearest:
        return _one_per_label(nearest)
    usual = {total for scenario in evidence.ledger.scenarios for total in scenario.null_totals}
    nulls = of_chosen_methods(evidence, selection, evidence.ledger.with_role("null"))
    return _one_per_label([null for null in nulls if not usual or null.scenario.cases in usual])


def _one_per_label(nulls: list[Entry]) -> list[Entry]:
    """Nulls of one total repeat where a method is calibrated at several: the nearest is kept."""
    kept: dict[tuple[str, float], Entry] = {}
    for null in nulls:
        label = (null.method.key, null.scenario.cases)
        rivals = (kept.get(label, null), null)
        kept[label] = min(rivals, key=lambda each: abs((each.series.calibrated_at or 0) - label[1]))
    return list(kept.values())


def _chunks(evidence: Evidence, null: Entry) -> bias.NullChunks:
    for _, outcomes in evidence.reader.outcomes(null.number, null.series.findings):
        yield outcomes["statistic"][:, 0], evidence.detected(null.method.key, outcomes)


def _if_located(evidence: Evidence, null: Entry, values: xr.Dataset) -> xr.Dataset:
    if evidence.locates(null.method.key):
        return values
    return values.assign(estimate=values.estimate * np.nan, mcse=values.mcse * np.nan)


def _maps(evidence: Evidence, selection: Selection, *, rejecting: bool) -> Labelled:
    regions = np.array(evidence.map.ids, object)
    for null in central_nulls(evidence, selection):
        critical = evidence.critical(null.number) if rejecting else None
        values = _if_located(
            evidence, null, bias.by_region(_chunks(evidence, null), critical, regions.size)
        )
        held = evidence.multiplicity(null)
        multiplicity = np.full(regions.size, np.nan) if held is None else held.astype(int)
        yield (
            labels(null),
            values.assign(multiplicity=xr.DataArray(multiplicity, {"region": regions})),
        )


def _summaries(evidence: Evidence, selection: Selection, *, rejecting: bool) -> Labelled:
    edge = on_edge(evidence.map)
    for null in central_nulls(evidence, selection):
        critical = evidence.critical(null.number) if rejecting else None
        groups = bias.standard_groups(edge, evidence.multiplicity(null))
        values = bias.by_group(_chunks(evidence, null), critical, groups)
        yield labels(null), _if_located(evidence, null, values)


_BY_GROUP = "the same by edge, interior and quartile of multiplicity"


@tabulated(
    "where false alarms fall", *NULL, "alpha", "region", extras=("multiplicity",), locates=True
)
def detection_map(evidence: Evidence, selection: Selection) -> Labelled:
    return _maps(evidence, selection, rejecting=True)


@tabulated(
    "where the most likely cluster falls under the null",
    *(*NULL, "region"),
    extras=("multiplicity",),
    locates=True,
)
def selection_map(evidence: Evidence, selection: Selection) -> Labelled:
    return _maps(evidence, selection, rejecting=False)


@tabulated(_BY_GROUP, *NULL, "alpha", "group", extras=("regions",), locates=True)
def detection_summary(evidence: Evidence, selection: Selection) -> Labelled:
    return _summaries(evidence, selection, rejecting=True)


@tabulated(_BY_GROUP, *NULL, "group", extras=("regions",), locates=True)
def selection_summary(evidence: Evidence, selection: Selection) -> Labelled:
    return _summaries(evidence, selection, rejecting=False)


@tabulated("mean posterior membership under the null", *NULL, "region")
def posterior_map(evidence: Evidence, selection: Selection) -> Labelled:
    nulls = [
        null for null in central_nulls(evidence, selection) if "membership" in null.series.variables
    ]
    if not nulls:
        raise InputError("this measure needs a WALR or WALRS method with keep_posterior = true.")
    for null in nulls:
        chunks = (outcomes["membership"] for _, outcomes in evidence.reader.outcomes(null.number))
        values = bias.mean_membership(chunks, len(evidence.map))
        yield labels(null), values.assign_coords(region=np.array(evidence.map.ids, object))


class FitKeys(Table):
    fit_size: Listed[int] | None = Field(None, description="Replicates per fit.")
    fits: int = Field(1000, description="The most fits.")


_FITTED = (*NULL, "fit_size", "distribution", "alpha")


@tabulated("the same, fit by fit", *_FITTED, "fit", Keys=FitKeys)
def attained_alpha_fits(
    evidence: Evidence, selection: Selection, *, fit_size: Sequence[int] | None, fits: int
) -> Labelled:
    for null in central_nulls(evidence, selection):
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


@tabulated(
    "true level of critical values fitted to few replicates",
    *_FITTED,
    Keys=FitKeys,
    extras=("deviation", "fits"),
)
def attained_alpha(evidence: Evidence, selection: Selection, **keys: Any) -> Labelled:
    for named, by_fit in attained_alpha_fits.compute(evidence, selection, **keys):
        yield named, attained.over_fits(by_fit)
