"""How well GLASS's Gumbel distributions fit: Gangnon (2012), section 5.2 and Figure 5."""

import numpy as np
import xarray as xr

from scanlab.arrays import Floats, Ints
from scanlab.methods import gumbel
from scanlab.methods.statistics.glass import Glass


def _plotting_positions(count: int) -> Floats:
    return (np.arange(count) + 0.5) / count


def misfit(method: Glass) -> xr.Dataset:
    """The Cramér–von Mises criterion of each zone's local scan statistic; `rank` 1 is the worst."""
    zones, fitted = method.setting.zones, method.adjustment
    criterion = np.empty(zones.region.size)
    for steps, values in method.local_statistics():
        count = values.shape[1]
        location, scale = fitted.location[steps, None], fitted.scale[steps, None]
        below = 1 - gumbel.tail(np.sort(values, axis=1), location, scale)
        criterion[steps] = 1 / (12 * count) + ((below - _plotting_positions(count)) ** 2).sum(
            axis=1
        )
    worst = np.flatnonzero(zones.is_zone)
    worst = worst[np.argsort(-criterion[worst], kind="stable")]
    by_step = {
        "estimate": criterion,
        "size": zones.size,
        "location": fitted.location,
        "scale": fitted.scale,
    }
    variables = {name: ("rank", values[worst]) for name, values in by_step.items()}
    return xr.Dataset(variables, {"rank": np.arange(worst.size) + 1}).assign(
        zone=("rank", worst), mcse=np.nan, replicates=count
    )


def quantiles(method: Glass, ranked: xr.Dataset) -> xr.Dataset:
    """For a Q–Q plot: the local scan statistics of some zones, in order, beside the fit's."""
    by_region = method.setting.calibration["local_maximum"]
    steps: Ints = ranked.zone.values
    observed = [
        np.sort(by_region[:, zone].max(axis=1)) for zone in method.setting.zones.members(steps)
    ]
    count = len(by_region)
    tails = xr.DataArray(1 - _plotting_positions(count), {"order": np.arange(count) + 1})
    fitted = gumbel.upper_quantile(tails, ranked["location"], ranked["scale"])
    return xr.Dataset({"estimate": (("rank", "order"), observed), "gumbel": fitted}).assign(
        mcse=np.nan, replicates=count
    )
