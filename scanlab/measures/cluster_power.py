"""The power for one zone to be significant in its own right: Gangnon (2012), section 6.2.

The critical value of the statistic fixes the counts at which the zone is significant. Given
the total, its count is binomial, so the power needs no simulation of the alternative.
"""

import numpy as np
import xarray as xr
from scipy.special import bdtr, bdtrc

from scanlab.arrays import Floats, Ints
from scanlab.kernels.likelihood import TIE
from scanlab.kernels.walk.thresholds import fill_quiet_ranges
from scanlab.measures.critical_values import Critical
from scanlab.methods.statistics.scan import Scan


def cluster_power(
    method: Scan, steps: Ints, risks: Floats, total: int, critical: Critical
) -> xr.Dataset:
    """By `alpha` and `cluster`, for the zones at `steps` with these relative risks.

    A zone is significant with at least `critical_high` cases, or at most `critical_low`.
    """
    model = method.setting.likelihood
    model = model._replace(
        share=model.share[steps], log_odds=model.log_odds[steps], log_rest=model.log_rest[steps]
    )
    chance = risks * model.share / (risks * model.share + 1 - model.share)

    def at(value: float) -> Floats:
        if np.isnan(value):
            return np.full((4, steps.size), np.nan)
        needed = np.maximum(method.llr_needed(value + TIE)[steps], 0)
        quiet = np.empty((steps.size, 2), np.int64)
        fill_quiet_ranges(model, np.ones(steps.size, bool), needed, total, total, quiet)
        low, high = quiet[:, 0] - 1.0, quiet.sum(axis=1, dtype=float)
        below = np.where(low < 0, 0, bdtr(np.maximum(low, 0), total, chance))
        power = below + bdtrc(np.minimum(high - 1, total), total, chance)
        return np.stack(
            [power, needed, np.where(low < 0, np.nan, low), np.where(high > total, np.nan, high)]
        )

    found, lower, upper = (
        np.stack([at(value) for value in each], axis=1)
        for each in (critical.estimate, critical.lower, critical.upper)
    )
    values = dict(
        zip(("estimate", "critical_llr", "critical_low", "critical_high"), found, strict=True)
    )
    values["mcse"] = (lower[0] - upper[0]) / critical.span[:, None]
    variables = {name: (("alpha", "cluster"), value) for name, value in values.items()}
    return xr.Dataset(variables, {"alpha": critical.alpha}).assign(replicates=critical.replicates)
