"""An upper bound on the Poisson LLR of every zone that can be made from a few regions.

With D(c, μ) = c log(c / μ) − c + μ, a zone's LLR is D(c, μ) + D(N − c, N − μ). The first term
is at most the sum of D over the regions that depart in the zone's direction, since giving each
region its own risk fits at least as well. The second is at most e² / (2 (N − μ − e)), where e
is the sum of those regions' departures |c − μ|.
"""

import math
from typing import NamedTuple

from scanlab.arrays import Floats, Ints
from scanlab.kernels.jit import inlined, kernel
from scanlab.kernels.likelihood import Likelihood, x_log_x


class Neighbourhoods(NamedTuple):
    """The regions that occur in each root's zones."""

    regions: Ints  # of all roots, end to end
    edges: Ints  # [root + 1] where each root's begin
    share: Floats  # [root] of the expected cases
    region_share: Floats  # [region]
    log_region_share: Floats  # [region] 0 for an empty region


@inlined
def _fill_departures(
    model: Likelihood, near: Neighbourhoods, counts: Ints, total: int, side: int, out: Floats
) -> None:
    """out[region] = (D, |c − μ|) if it departs upwards (side 1) or downwards (-1), else 0."""
    log_total = math.log(max(total, 1))
    for region in range(counts.size):
        cases = counts[region]
        excess = cases - total * near.region_share[region]
        deviance = (
            x_log_x(cases, model.x_log_x)
            - cases * (log_total + near.log_region_share[region])
            - excess
        )
        departs = side * excess > 0
        out[region, 0], out[region, 1] = departs * deviance, departs * side * excess


@kernel
def fill_bounds(
    model: Likelihood,
    near: Neighbourhoods,
    counts: Ints,
    totals: Ints,
    departures: Floats,
    bounds: Floats,
) -> None:
    """bounds[root, data set], which starts at 0. `departures` is working space."""
    for row in range(counts.shape[0]):
        for side in range(1 if model.high else -1, -2 if model.low else 0, -2):
            _fill_departures(model, near, counts[row], totals[row], side, departures)
            for root in range(near.share.size):
                inside = excess = 0.0
                for region in near.regions[near.edges[root] : near.edges[root + 1]]:
                    inside += departures[region, 0]
                    excess += departures[region, 1]
                rest = totals[row] * (1 - near.share[root]) - excess
                bound = inside + excess**2 / (2 * rest) if rest > 0 else math.inf
                # The factor outweighs the rounding to single precision.
                bounds[root, row] = max(bounds[root, row], bound * (1 + 1e-6))
