"""Computes stored replicates of a user's code again, and tells whether the answers differ."""

from typing import NamedTuple

import numpy as np

from scanlab.execution.simulation import Stretch, simulate
from scanlab.generators.generator import Generator
from scanlab.methods.protocol.method import Method
from scanlab.methods.protocol.outcomes import Outcomes, packed
from scanlab.methods.team import Team
from scanlab.study.method_record import MethodRecord
from scanlab.study.scenario import Scenario

# Statistics may differ by this share of themselves, which allows for single precision,
_ROUNDING = 1e-6
# and by this share of a usual statistic, since one near 0 may be the difference of large terms.
_CANCELLATION = 1e-9


class StoredReplicates(NamedTuple):
    """Consecutive replicates that a plugin, or else a user's generator, has left in the store."""

    scenario: Scenario
    method: MethodRecord | None  # the plugin
    replicates: range
    outcomes: Outcomes
    usual_statistic: float = 0.0  # the median size of the plugin's stored statistics

    @property
    def name(self) -> str:
        """The full name of the method or the alternative whose code is in question."""
        return (self.method or self.scenario).full_name

    def recomputed(self, generator: Generator, method: Method | None) -> Outcomes:
        """Return the outcomes that the code gives now. Raises `ReplicateError`."""
        if method is None:
            counts, truth = generator.draw(self.replicates)
            return {"counts": counts} | ({} if truth is None else {"truth": packed(truth)})
        block = [Stretch(0, self.scenario, self.replicates)]
        (found,) = simulate(Team([method], self.scenario.role), block, lambda _: generator)
        return {name: values[: len(self.replicates)] for name, values in found.items()}

    def is_comparable(self, fresh: Outcomes) -> bool:
        """A plugin cannot be judged if a generator now gives it other counts than it had."""
        if self.method is None or "counts" not in self.outcomes:
            return True
        return np.array_equal(self.outcomes["counts"], fresh["counts"])

    def difference(self, fresh: Outcomes) -> str | None:
        """Describe the first difference from the stored outcomes that is beyond rounding."""
        for row, replicate in enumerate(self.replicates):
            old, new = ({k: v[row] for k, v in each.items()} for each in (self.outcomes, fresh))
            what = self._of_method(old, new) if self.method else _of_generator(old, new)
            if what:
                step = f", method {self.method.label}" if self.method and self.method.swept else ""
                return f"in replicate {replicate} of {self.scenario.label!r}{step}, {what}"
        return None

    def _of_method(self, old: Outcomes, new: Outcomes) -> str | None:
        was, now = old["statistic"], new["statistic"]
        close = np.isclose(now, was, _ROUNDING, _CANCELLATION * self.usual_statistic)
        if not close.all():
            return f"the statistic was {was[~close][0]:.8g} and is now {now[~close][0]:.8g}"
        # Where rounding has moved a statistic, it may also have broken a tie the other way.
        if (was == now).all() and not np.array_equal(old["members"], new["members"]):
            return "it now detects other regions"
        return None


def _of_generator(old: Outcomes, new: Outcomes) -> str | None:
    if not np.array_equal(old["counts"], new["counts"]):
        return "it now gives other counts"
    if "truth" in old and not np.array_equal(old["truth"], new["truth"]):
        return "it now gives other true regions"
    return None
