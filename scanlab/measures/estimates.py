"""`Estimates`: means over trials, with the parts of their error kept apart so that they can be
subtracted and averaged."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from scanlab.arrays import Bools, Floats, Ints
from scanlab.measures.critical_values import DEGREES
from scanlab.measures.tally import Sums

NO_SPREAD = (
    "A standard error of 0 does not make a value exact: the replicates that decide it showed no "
    "spread. An outcome that n replicates never showed may still have a chance of up to 3/n."
)

# The correlation of the critical values of each of some pairs of nulls, each at the α in its
# place. It is NaN unless the two are of the same data sets, and such nulls are named consecutively.
Correlation = Callable[[Ints, Ints, Ints], Floats]


@dataclass(frozen=True)
class Estimates:
    """Arrays are by row, α and component, unless said otherwise."""

    estimate: Floats
    of_trials: Floats  # the variance, were the critical values known
    behind: Floats  # the number of trials that the mean is over
    replicates: Ints  # [row, alpha]
    shifts: Sums  # by row, alpha and null: [item, component, term] the effect of its error
    of_nested: Floats | float = 0.0  # the deviation that nested nulls add
    shown: Bools | None = None  # [row, component] where not all are
    counts: dict[str, Ints] = field(default_factory=dict)  # that add up over rows

    def blank(self) -> "Estimates":
        """Of a measure that does not apply."""
        nothing = np.full_like(self.estimate, np.nan)
        shown = None if self.shown is None else np.zeros_like(self.shown)
        return replace(self, estimate=nothing, of_trials=nothing, behind=nothing, shown=shown)

    def of_nulls(self, correlation: Correlation) -> Floats:
        """[row, alpha, component, term] the variance in each term of the critical values' error."""
        (row, alpha, null), shifts = self.shifts
        variance = np.zeros((*self.estimate.shape, shifts.shape[2]))
        np.add.at(variance, (row, alpha), shifts**2)
        for gap in range(1, null.size):
            one = np.flatnonzero((row[gap:] == row[:-gap]) & (alpha[gap:] == alpha[:-gap]))
            linked = correlation(null[one], null[one + gap], alpha[one])
            one, linked = one[~np.isnan(linked)], linked[~np.isnan(linked), None, None]
            if not one.size:
                break
            together = linked ** DEGREES[: shifts.shape[2]] * shifts[one] * shifts[one + gap]
            np.add.at(variance, (row[one], alpha[one]), 2 * together)
        return np.maximum(variance, 0)

    def mcse(self, of_nulls: Floats) -> Floats:
        return np.asarray(np.sqrt(self.of_trials + of_nulls[..., 0] + self.of_nested**2))
