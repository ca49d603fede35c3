"""What a pilot study tells about the next one."""

import math

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from scanlab.errors import InputError


def replicates_needed(power: xr.Dataset, null_replicates: int, target_se: float) -> xr.Dataset:
    """Both kinds of replicate are multiplied by the factor that brings the error to the target."""
    if not 0 < target_se < 1:
        raise InputError(f"target_se should be between 0 and 1, not {target_se:g}.")
    trials = power.replicates.where(power.replicates > 0)
    # A pilot that always or never rejects shows no error, but has some.
    moderated = (power.estimate * trials + 1) / (trials + 2)
    variance = np.maximum(power.mcse**2, moderated * (1 - moderated) / trials)
    factor = variance / target_se**2
    return power.assign(
        estimate=np.ceil(factor * trials),
        mcse=math.nan,  # a rough figure, since the pilot's error is itself estimated
        null_replicates=np.maximum(np.ceil(factor * null_replicates), np.ceil(1 / power.alpha) - 1),
        power=power.estimate,
    )


def risk_for_power(power: xr.Dataset, target_power: float) -> xr.Dataset:
    """Where power, along `relative_risk` in order of strength, first reaches the target.

    The probit of power is interpolated in the logarithm of the risk, between the two risks
    `weaker` and `stronger`. All is NaN if no two lie on either side.
    """
    if not 0 < target_power < 1:
        raise InputError(f"target_power should be between 0 and 1, not {target_power:g}.")
    found = [_crossing(power.sel(alpha=alpha), target_power) for alpha in power.alpha.values]
    names = ("estimate", "mcse", "weaker", "stronger")
    variables = {
        name: ("alpha", each) for name, each in zip(names, np.transpose(found), strict=True)
    }
    return xr.Dataset(variables, {"alpha": power.alpha}).assign(
        replicates=power.replicates.min("relative_risk")
    )


def _crossing(power: xr.Dataset, target: float) -> tuple[float, ...]:
    values = power.estimate.values
    crossings = np.flatnonzero((values[:-1] < target) & (values[1:] >= target))
    if crossings.size == 0:
        return (math.nan,) * 4
    ends = power.isel(relative_risk=[crossings[0], crossings[0] + 1])
    margin = np.minimum(0.5 / ends.replicates.values, min(target, 1 - target))
    probits = ndtri(np.clip(ends.estimate.values, margin, 1 - margin))
    logs, way = np.log(ends.relative_risk.values), (ndtri(target) - probits[0]) / np.ptp(probits)
    risk = math.exp(logs[0] + way * (logs[1] - logs[0]))
    # The ends share a null, so their errors are added as if wholly correlated, which is safe.
    density = np.exp(-(probits**2) / 2) / math.sqrt(2 * math.pi)
    errors = np.maximum(ends.mcse.values, np.sqrt(ndtr(probits) * ndtr(-probits) * 2 * margin))
    mcse = risk * np.ptp(logs) / np.ptp(probits) * np.dot([1 - way, way], errors / density)
    return risk, float(mcse), *ends.relative_risk.values.tolist()
