"""Secondary clusters that are tested after adjusting for the earlier ones.

`remove` and `replace` are from Zhang, Assunção & Kulldorff (2010), Journal of Probability and
Statistics 642379, and `refit` from Gangnon & Clayton (2004), section 2.5. Each adjustment
changes the map or the total, so each test needs a null of its own.
"""

import math
from dataclasses import replace

import numpy as np

from scanlab.arrays import Array, Bools, Floats
from scanlab.methods.protocol.method import UNBOUNDED, Cluster, Method
from scanlab.windows.zones import Zones


def fitted_risk(cluster: Cluster, counts: Array, baseline: Floats) -> Floats:
    """[region] the rate under the model of this one cluster, relative to the whole map's."""
    if cluster.risk is not None:
        return cluster.risk
    risk = np.ones(baseline.size)
    for part in (cluster.members, ~cluster.members):
        if baseline[part].any():
            risk[part] = counts[part].sum() / counts.sum() / (baseline[part].sum() / baseline.sum())
    return risk


def adjust(
    rule: str, counts: Array, baseline: Floats, cluster: Cluster, taken: Bools, replacement: str
) -> tuple[Floats, Floats]:
    """The counts and the baseline for the next test. `taken` is the cluster with its buffer."""
    if rule == "refit":
        return counts.astype(float), baseline * fitted_risk(cluster, counts, baseline)
    rest = np.where(taken, 0.0, baseline)
    if rule == "remove" or not rest.any():
        return np.where(taken, 0.0, counts), rest
    expected = baseline * (math.fsum(counts[~taken]) / math.fsum(rest))
    if replacement == "rounded-down":
        expected = np.floor(expected + 1e-9)  # lest a whole number be a hair too low
    return np.where(taken, expected, counts), baseline


class Adjuster:
    """Makes the method anew for a changed baseline."""

    def __init__(self, method: Method) -> None:
        self._method, setting = method, method.setting
        unbounded = {
            name.removeprefix(UNBOUNDED): array
            for name, array in setting.prepared.items()
            if name.startswith(UNBOUNDED)
        }
        self._unbounded = Zones.from_arrays(len(setting.map), unbounded) if unbounded else None

    def method_for(self, baseline: Floats) -> Method:
        setting = self._method.setting
        if np.array_equal(baseline, setting.baseline):
            return self._method
        if self._unbounded is None:
            return type(self._method)(replace(setting, baseline=baseline))
        # Removed regions are empty, but still serve as centres. The bound is on what remains.
        people = np.where(baseline > 0, setting.options.bounds.people(setting.map), 0.0)
        within = self._unbounded.sums(people) <= setting.options.bounds.most_people(people)
        zones = self._unbounded.only(self._unbounded.is_zone & within)
        return type(self._method)(replace(setting, baseline=baseline, prepared=zones.to_arrays()))
