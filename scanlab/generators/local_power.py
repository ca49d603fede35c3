"""The risk at which a test of one known cluster has a given power.

Kulldorff, Tango & Park (2003), Computational Statistics and Data Analysis 42:665–684. Of C cases,
a cluster with the share p of the population and the risk r gets the share q = rp / (rp + 1 − p).
By the normal approximation, a one-sided test at 5% has the power Φ(z) where

    Cq − Cp − z₀.₉₅ √(Cp(1 − p)) = z √(Cq(1 − q)),

which is a quadratic in q.
"""

import math
from statistics import NormalDist

from scanlab.generators.keys import MOST_RISK

_quantile = NormalDist().inv_cdf


def risk_for(local_power: float, share: float, cases: float) -> float | None:
    """None if no risk would do. Six digits are kept, since the risk keys a random stream.

    >>> risk_for(0.999, 0.01, 600), risk_for(0.999, 0.9, 10)
    (4.33838, None)
    """
    if not (0 < share < 1 and cases > 0):
        return None
    critical = share + _quantile(0.95) * math.sqrt(share * (1 - share) / cases)
    if critical >= 1:  # not even all the cases would be significant
        return None
    z = _quantile(local_power) / math.sqrt(cases)
    spread = math.sqrt(critical * (1 - critical) + z**2 / 4)
    q = (critical + z**2 / 2 + z * spread) / (1 + z**2)
    odds, null_odds = q / (1 - q) if q < 1 else math.inf, share / (1 - share)
    return float(f"{odds / null_odds:.6g}") if odds <= MOST_RISK * null_odds else None
