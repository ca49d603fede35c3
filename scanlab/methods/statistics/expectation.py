"""The expectation-based scan: the largest c log(c / b) + b − c of any zone that expects b.

The expectation is not rescaled to the data set's total, so a rise over the whole map counts too.
Neill (2009), International Journal of Forecasting 25:498–517.
"""

import math
from collections.abc import Iterator
from copy import copy
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from scanlab.arrays import Array, Bools, Floats, Ints
from scanlab.kernels.statistics.expectation import best_zones
from scanlab.kernels.walk.walk import data_sets
from scanlab.methods.protocol.keys import WindowKeys
from scanlab.methods.protocol.method import Cluster, Method, Sample
from scanlab.methods.protocol.outcomes import Outcomes
from scanlab.schema import Number


class ExpectationKeys(WindowKeys):
    # The cases expected on the whole map. By default, the mean of the null that it is tested by.
    expected_total: Annotated[Number, Field(gt=0)] | None = None
    """The cases that the expectation-based scan expects on the whole map. By default the null's
    mean."""


class Expectation(Method):
    Keys = ExpectationKeys
    no_cluster = 0.0
    _cases = math.nan

    @classmethod
    def check(cls, options: ExpectationKeys) -> None:
        if options.secondary != "standard":
            raise ValueError("statistic 'expectation' takes only secondary = 'standard'.")
        if options.null != "unconditional" and options.expected_total is None:
            raise ValueError(
                "statistic 'expectation' needs null = 'unconditional'; or, to be tested given the "
                "total, an expected_total."
            )
        super().check(options)

    @property
    def variables(self) -> tuple[str, ...]:
        return ("statistic", "zone")

    @property
    def seconds(self) -> float:
        return 2e-9 * self.setting.zones.region.size

    @property
    def known_total(self) -> float:
        return float(self.options.expected_total or self._cases)

    def expecting(self, cases: float) -> Self:
        bound = copy(self)
        bound._cases = cases
        return bound

    def _best(self, counts: Array, allowed: Bools) -> tuple[Floats, Ints]:
        setting, found = self.setting, (np.empty(len(counts)), np.empty(len(counts), np.int32))
        best_zones(
            setting.zones.tree,
            setting.likelihood,
            self.known_total,
            allowed,
            counts.astype(float),
            data_sets(counts).salt,
            np.empty(counts.shape[1] + 1),
            found,
        )
        return found

    def most_likely(self, sample: Sample) -> Outcomes:
        scores, steps = self.expecting(sample.cases)._best(
            sample.counts, self.setting.zones.is_zone
        )
        return {"statistic": scores[:, None], "zone": steps[:, None]}

    def clusters(self, counts: Array, barred: Bools) -> Iterator[Cluster]:
        zones = self.setting.zones
        while True:
            allowed = zones.is_zone & (zones.sums(barred) == 0)
            (score,), steps = self._best(counts[None], allowed)
            if steps[0] < 0:
                return
            members, share = zones.members(steps)[0], self.setting.likelihood.share[steps[0]]
            risk = np.where(members, counts[members].sum() / (share * self.known_total), 1.0)
            yield Cluster(float(score), members, zones.centre(int(steps[0])), risk=risk)
