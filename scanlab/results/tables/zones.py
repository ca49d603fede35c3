"""Measures of single zones: their exact power, and the fit of their Gumbel distributions."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from scanlab.arrays import Floats, Ints
from scanlab.errors import InputError
from scanlab.maps.distances import Distances
from scanlab.maps.map import Map
from scanlab.measures import gumbel_fit as fits
from scanlab.measures.cluster_power import cluster_power as exact_power
from scanlab.measures.measure import NULL, TRIAL, tabulated
from scanlab.methods.options import method_class
from scanlab.methods.statistics.glass import Glass
from scanlab.methods.statistics.scan import Scan
from scanlab.results.evidence import Evidence
from scanlab.results.rows import Labelled, entry_frame, labels
from scanlab.results.selection import Selection
from scanlab.results.tables.nulls import central_nulls, of_chosen_methods
from scanlab.results.trial_rows import selected
from scanlab.schema import Listed, Table
from scanlab.store.ledger import Entry
from scanlab.windows.zones import key_of


def _scans(entries: list[Entry]) -> list[Entry]:
    chosen = [
        entry
        for entry in entries
        if issubclass(method_class(entry.method.options), Scan)
        and entry.method.model == "poisson"
        and entry.method.options.null == "conditional"
    ]
    if not chosen:
        raise InputError(
            "exact power needs the Poisson model, a conditional null, a statistic that is a "
            "maximum over zones and, for cluster-power, one plain hot spot with a fixed total."
        )
    return chosen


def _power(evidence: Evidence, null: Entry, clusters: list[Ints], risks: Floats) -> xr.Dataset:
    """NaN for a cluster that is not one of the method's zones."""
    method = evidence.method(null)
    assert isinstance(method, Scan)
    keys = np.array([key_of(len(evidence.map), each) for each in clusters], np.uint64)
    steps = method.setting.zones.find(keys)
    power = exact_power(
        method, steps, risks, int(null.scenario.cases), evidence.critical(null.number)
    )
    return power.where(xr.DataArray(steps >= 0, dims="cluster")).assign(replicates=power.replicates)


_CRITICAL = ("critical_llr", "critical_low", "critical_high")


@tabulated("exact power for the true cluster itself to be significant", *TRIAL, extras=_CRITICAL)
def cluster_power(evidence: Evidence, selection: Selection) -> pd.DataFrame:
    simple = evidence.trials_that(
        lambda each: (
            len(each.clusters) == 1
            and each.sampling == "total"
            and not (each.datasets or each.definition)
        )
    )
    by_null: dict[int, list[Entry]] = defaultdict(list)
    for entry in _scans(evidence.entries(selected(evidence, selection, simple)[0])):
        by_null[evidence.ledger.nulls_of(entry.number)[0]].append(entry)
    frames = []
    for null, entries in by_null.items():
        clusters = [evidence.map.positions(each.scenario.clusters[0].regions) for each in entries]
        risks = np.array([each.scenario.relative_risk for each in entries])
        power = _power(evidence, evidence.ledger.entry(null), clusters, risks)
        numbered = power.assign_coords(cluster=[each.number for each in entries])
        frames.append(numbered.to_dataframe(["cluster", "alpha"]).reset_index())
    found = pd.concat(frames).sort_values("cluster", kind="stable", ignore_index=True)
    return pd.concat([entry_frame(evidence.ledger, found.cluster.to_numpy()), found], axis=1)


@lru_cache(1)  # GLASS's errors ask for the same again and again
def _circles(map: Map, radii: tuple[float, ...]) -> dict[float, list[Ints]]:
    distances = Distances(map)
    return {each: [distances.within(centre, each) for centre in range(len(map))] for each in radii}


class CircleKeys(Table):
    radius: Listed[float] = Field((), description="Of the circles.")
    relative_risk: float | None = Field(None, description="In the circles.")


@tabulated(
    "the same for a circle around every region",
    *(*NULL, "relative_risk", "radius", "alpha", "region"),
    Keys=CircleKeys,
    extras=_CRITICAL,
)
def cluster_power_map(
    evidence: Evidence,
    selection: Selection,
    *,
    radius: Sequence[float],
    relative_risk: float | None,
) -> Labelled:
    radii = np.atleast_1d(radius).astype(float)
    if relative_risk is None or not (
        radii.size and 0 <= relative_risk < np.inf and (radii >= 0).all()
    ):
        raise InputError("cluster-power-map needs a radius and a relative_risk, neither negative.")
    map = evidence.map
    circles = _circles(map, tuple(radii))
    for null in _scans(central_nulls(evidence, selection)):
        for each, clusters in circles.items():
            power = _power(evidence, null, clusters, np.full(len(map), relative_risk))
            by_centre = power.rename(cluster="region").assign_coords(
                region=np.array(map.ids, object)
            )
            yield labels(null) | {"relative_risk": relative_risk, "radius": each}, by_centre


def _glasses(evidence: Evidence, selection: Selection) -> Iterator[tuple[dict[str, object], Glass]]:
    nulls = {
        (null.method.key, null.series.calibrated_at): null
        for null in of_chosen_methods(evidence, selection, evidence.ledger.with_role("null"))
        if null.series.calibrated_at is not None
    }
    if not nulls:
        raise InputError("this measure needs a method with statistic = 'glass'.")
    for null in nulls.values():
        if isinstance(method := evidence.method(null), Glass):
            yield labels(null) | {"cases": null.series.calibrated_at}, method


@tabulated(
    "Cramér–von Mises criterion of GLASS's local fits, worst first",
    *(*NULL, "rank"),
    extras=("zone", "size", "location", "scale"),
)
def gumbel_fit(evidence: Evidence, selection: Selection) -> Labelled:
    return ((named, fits.misfit(method)) for named, method in _glasses(evidence, selection))


class RankKeys(Table):
    rank: Listed[int] = Field((1,), description="1 is the worst fit.")


@tabulated("Q–Q points of those fits", *NULL, "rank", "order", Keys=RankKeys, extras=("gumbel",))
def gumbel_quantiles(evidence: Evidence, selection: Selection, *, rank: Sequence[int]) -> Labelled:
    ranks = np.unique(rank)
    for named, method in _glasses(evidence, selection):
        if ranks[0] < 1 or ranks[-1] > len(method.setting.zones):
            raise InputError(f"rank should be from 1 to {len(method.setting.zones):,}.")
        yield named, fits.quantiles(method, fits.misfit(method).sel(rank=ranks))
