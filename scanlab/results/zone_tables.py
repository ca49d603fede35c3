"""Measures of single zones: their exact power, and the fit of their Gumbel distributions."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from scanlab.arrays import Floats, Ints
from scanlab.errors import InputError
from scanlab.maps.distances import Distances
from scanlab.measures import gumbel_fit as fits
from scanlab.measures.cluster_power import cluster_power as exact_power
from scanlab.methods.analysis import method_class
from scanlab.methods.glass import Glass
from scanlab.methods.scan import Scan
from scanlab.results.evidence import Evidence
from scanlab.results.null_tables import central_nulls
from scanlab.results.rows import Labelled, labels
from scanlab.results.trial_tables import with_clusters
from scanlab.study.cell import Cell
from scanlab.windows.zones import key_of


def _scans(cells: list[Cell]) -> list[Cell]:
    chosen = [
        cell
        for cell in cells
        if issubclass(method_class(cell.method.options), Scan) and cell.method.model == "poisson"
    ]
    if not chosen:
        raise InputError(
            "exact power needs the Poisson model, a statistic that is a maximum over zones and, "
            "for cluster-power, an alternative with one true cluster and a fixed total."
        )
    return chosen


def _power(evidence: Evidence, null: Cell, clusters: list[Ints], risks: Floats) -> xr.Dataset:
    """NaN for a cluster that is not one of the method's zones."""
    method = evidence.method(null)
    assert isinstance(method, Scan)
    keys = np.array([key_of(len(evidence.map), cluster) for cluster in clusters], np.uint64)
    steps = method.setting.zones.find(keys)
    power = exact_power(method, steps, risks, int(null.scenario.cases), evidence.critical(null))
    return power.where(xr.DataArray(steps >= 0, dims="cluster")).assign(replicates=power.replicates)


def cluster_power(evidence: Evidence) -> Labelled:
    simple = [
        cell
        for cell in with_clusters(evidence)
        if len(cell.scenario.clusters) == 1
        and cell.scenario.sampling == "total"
        and not cell.scenario.datasets
    ]
    for cell in _scans(simple):
        regions = np.flatnonzero(cell.scenario.true_regions(evidence.map))
        risks = np.array([cell.scenario.relative_risk])
        yield labels(cell), _power(evidence, evidence.nulls_of(cell)[0], [regions], risks)


def cluster_power_map(
    evidence: Evidence, *, radius: Sequence[float] | float = (), relative_risk: float | None = None
) -> Labelled:
    radii = np.atleast_1d(radius).astype(float)
    if relative_risk is None or not (
        radii.size and 0 <= relative_risk < np.inf and (radii >= 0).all()
    ):
        raise InputError("cluster-power-map needs a radius and a relative_risk, neither negative.")
    map, distances = evidence.map, Distances(evidence.map)
    circles = {
        each: [distances.within(centre, each) for centre in range(len(map))] for each in radii
    }
    for null in _scans(list(central_nulls(evidence))):
        for each, clusters in circles.items():
            power = _power(evidence, null, clusters, np.full(len(map), relative_risk))
            by_centre = power.rename(cluster="region").assign_coords(
                region=np.array(map.ids, object)
            )
            yield labels(null) | {"relative_risk": relative_risk, "radius": each}, by_centre


def _glasses(evidence: Evidence) -> Iterator[tuple[dict[str, object], Glass]]:
    nulls = {
        cell.calibration_key: cell for cell in evidence.with_role("null") if cell.calibration_key
    }
    if not nulls:
        raise InputError("this measure needs a method with statistic = 'glass'.")
    for null in nulls.values():
        if isinstance(method := evidence.method(null), Glass):
            yield labels(null) | {"cases": null.calibrated_at}, method


def gumbel_fit(evidence: Evidence) -> Labelled:
    return ((named, fits.misfit(method)) for named, method in _glasses(evidence))


def gumbel_quantiles(evidence: Evidence, *, rank: Sequence[int] | int = 1) -> Labelled:
    ranks = np.unique(rank)
    for named, method in _glasses(evidence):
        if ranks[0] < 1 or ranks[-1] > len(method.setting.zones):
            raise InputError(f"rank should be from 1 to {len(method.setting.zones):,}.")
        yield named, fits.quantiles(method, fits.misfit(method).sel(rank=ranks))
