"""Measures that plan a larger study from a pilot."""

import logging
import math
from collections import defaultdict

import xarray as xr

from scanlab.errors import InputError
from scanlab.measures import distribution, planning
from scanlab.results.evidence import Evidence
from scanlab.results.rows import Labelled, labels
from scanlab.results.trial_tables import tested, with_clusters
from scanlab.study.cell import Cell

log = logging.getLogger(__name__)


def replicates_needed(evidence: Evidence, *, target_se: float = 0.005) -> Labelled:
    for cell in tested(evidence):
        power = distribution.power(evidence.distribution(cell))
        nulls = int(evidence.critical_for(cell).replicates.min())
        yield labels(cell), planning.replicates_needed(power, nulls, target_se)


def risk_for_power(evidence: Evidence, *, target_power: float = 0.8) -> Labelled:
    sweeps: dict[object, list[Cell]] = defaultdict(list)
    for cell in with_clusters(evidence):
        scenario = cell.scenario
        if scenario.relative_risk > 0:
            sweeps[scenario.alternative, scenario.cases, cell.method.name].append(cell)
    if all(len(cells) < 2 for cells in sweeps.values()):
        raise InputError("risk-for-power needs an alternative with a list of relative risks.")
    for cells in sweeps.values():
        # Risks above 1 are used if there are any, and those below it otherwise.
        raised = any(cell.scenario.relative_risk > 1 for cell in cells)
        cells = [cell for cell in cells if not raised or cell.scenario.relative_risk >= 1]
        cells.sort(key=lambda cell: abs(math.log(cell.scenario.relative_risk)))
        power = xr.concat(
            [distribution.power(evidence.distribution(cell)) for cell in cells], "relative_risk"
        ).assign_coords(relative_risk=[cell.scenario.relative_risk for cell in cells])
        found = planning.risk_for_power(power, target_power)
        if found.estimate.isnull().any():
            log.warning(
                "%r, method %r: power runs from %.2f to %.2f. Add risks on either side of %g.",
                *(cells[0].scenario.alternative, cells[0].method.name),
                *(power.estimate.min().item(), power.estimate.max().item(), target_power),
            )
        yield labels(cells[0]), found
