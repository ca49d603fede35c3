"""What a pilot study tells about the next one."""

import math

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from scanlab.arrays import Floats, Ints
from scanlab.errors import InputError


def replicates_needed(
    power: pd.DataFrame, null_replicates: Ints, calibration_replicates: Ints, target_se: float
) -> pd.DataFrame:
    """All kinds of replicate are multiplied by the factor that brings the error to the target."""
    if not 0 < target_se < 1:
        raise InputError(f"target_se should be between 0 and 1, not {target_se:g}.")
    trials = power.replicates.where(power.replicates > 0)
    # A pilot that always or never rejects shows no error, but has some.
    moderated = (power.estimate * trials + 1) / (trials + 2)
    variance = np.maximum(power.mcse**2, moderated * (1 - moderated) / trials)
    factor = variance / target_se**2
    if calibration_replicates.any():
        enough = np.maximum(np.ceil(factor * calibration_replicates), calibration_replicates)
        power = power.assign(calibration_replicates=enough)
    return power.assign(
        estimate=np.ceil((factor * trials).round(6)),
        mcse=math.nan,  # a rough figure, since the pilot's error is itself estimated
        null_replicates=np.maximum(np.ceil(factor * null_replicates), np.ceil(1 / power.alpha) - 1)
        * (null_replicates > 0),
        power=power.estimate,
    )


def risk_for_power(curve: Floats, target: float) -> tuple[float, float, float, float]:
    """Where power, along risks in order of strength, first reaches the target; and its error.

    The rows of `curve` are the risks, the powers, their errors and their replicates.
    The probit of power is interpolated in the logarithm of the risk, between a weaker and a
    stronger risk, which are given too. All is NaN if no two lie on either side.
    """
    risks, power, mcse, replicates = curve
    crossings = np.flatnonzero((power[:-1] < target) & (power[1:] >= target))
    if crossings.size == 0:
        return (math.nan,) * 4
    ends = slice(crossings[0], crossings[0] + 2)
    margin = np.minimum(0.5 / replicates[ends], min(target, 1 - target))
    probits = ndtri(np.clip(power[ends], margin, 1 - margin))
    logs, way = np.log(risks[ends]), (ndtri(target) - probits[0]) / np.ptp(probits)
    risk = math.exp(logs[0] + way * (logs[1] - logs[0]))
    # The ends share a null, so their errors are added as if wholly correlated, which is safe.
    density = np.exp(-(probits**2) / 2) / math.sqrt(2 * math.pi)
    errors = np.maximum(mcse[ends], np.sqrt(ndtr(probits) * ndtr(-probits) * 2 * margin))
    error = risk * np.ptp(logs) / np.ptp(probits) * np.dot([1 - way, way], errors / density)
    weaker, stronger = risks[ends].tolist()
    return risk, float(error), weaker, stronger
