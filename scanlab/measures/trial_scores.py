"""`TrialScore`: what each trial counts for, where that has to be worked out trial by trial."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scanlab.arrays import Floats, Ints
from scanlab.measures.decisions import Decisions
from scanlab.measures.estimates import Estimates
from scanlab.measures.judged import Judged, in_slices
from scanlab.measures.scores import summing
from scanlab.measures.tally import Scenarios, Sums

_MOVES = 2  # of a critical value: down and up


@dataclass(frozen=True)
class TrialScore:
    # [trial, component] NaN leaves a trial out. Given a pair, the mean is weighted by the second.
    values: Callable[[Judged], Floats | tuple[Floats, Floats]]
    components: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # their labels

    @property
    def size(self) -> int:
        return max(map(len, self.components.values()), default=1)

    def weighted(self, judged: Judged) -> tuple[Floats, Floats]:
        given = self.values(judged)
        values, weights = given if isinstance(given, tuple) else (given, 1.0)
        values = np.asarray(values, float).reshape(len(judged), self.size)
        known = ~np.isnan(values)
        return np.where(known, values, 0.0), np.where(known, weights, 0.0)

    def by_trial(self, decisions: Decisions) -> Iterator[tuple[Floats, Floats]]:
        """For each α, [trial, component] what each counts for, and its weight in the mean."""
        count = decisions.trials.scenario.size
        for level in range(len(decisions.nulls.values)):
            significant, found = decisions.significant(level), np.empty((2, count, self.size))
            for own in in_slices(decisions, np.arange(count)):
                found[:, own] = self.weighted(Judged(decisions, level, own, significant[own]))
            yield found[0], found[1]

    def estimates(self, scenarios: Scenarios) -> Estimates:
        """A weighted mean is a ratio of two means, and has its error by the delta method."""
        nulls = scenarios.nulls
        shape = (nulls.list_of.size, len(nulls.values), self.size)
        sums, replicates = np.zeros((5, *shape)), np.zeros(shape[:2], np.int64)
        shifts = Sums(np.empty((3, 0), int), np.empty((0, self.size, 2)))
        for trials in scenarios.all_trials():
            decisions = Decisions(trials, nulls)
            for level in range(shape[1]):
                moved = list(self._add(decisions, level, sums[:, :, level], replicates[:, level]))
                shifts = Sums.of([shifts, *moved])
        replicates *= nulls.decidable
        behind = np.where((sums[0] > 0) & (replicates[..., None] > 0), sums[0], np.nan)
        estimate = sums[1] / behind
        spread = sums[4] - 2 * estimate * sums[3] + estimate**2 * sums[2]
        (scenario, alpha, null), changes = shifts
        change = (changes[..., 1] - estimate[scenario, alpha] * changes[..., 0]) / behind[
            scenario, alpha
        ]
        keys = np.stack([scenario, alpha, scenarios.null_entries[null]])
        return Estimates(
            estimate=estimate,
            of_trials=np.where(spread > 1e-13 * sums[4], spread, 0)
            / behind**2,  # or it is rounding
            behind=behind,
            replicates=replicates,
            shifts=Sums(keys, np.nan_to_num(change)[..., None]),
        )

    def _add(self, decisions: Decisions, level: int, sums: Floats, counted: Ints) -> Iterator[Sums]:
        """Adds to Σw, Σwv, Σw², Σw²v and Σw²v², and gives the effects of the nulls' errors."""
        scenario, significant = decisions.trials.scenario, decisions.significant(level)
        marginal = np.zeros(scenario.size, bool)
        marginal[decisions.marginal(level, _MOVES)] = True
        for own in in_slices(decisions, np.arange(scenario.size)):
            judged = Judged(decisions, level, own, significant[own])
            v, w = self.weighted(judged)
            adding = summing(scenario[own], np.ones(own.size), len(counted))
            sums += [adding @ each for each in (w, w * v, w * w, w * w * v, (w * v) ** 2)]
            counted += np.bincount(scenario[own][w.any(axis=1)], None, len(counted))
            # Another null would change every p-value, but only the decisions that are close.
            if (moving := marginal[own] | judged.gave_p_values).any():
                usual = np.stack([w, w * v], axis=2)[moving]
                yield from self._shifts(decisions, level, own[moving], usual)

    def _shifts(
        self, decisions: Decisions, level: int, chosen: Ints, usual: Floats
    ) -> Iterator[Sums]:
        """[item, component, 2] the effect of one standard error of a null on Σw and on Σwv."""
        terms = np.array([each.terms[level, 0] for each in decisions.nulls.critical])
        for variant in decisions.variants(level, _MOVES, chosen):
            v, w = self.weighted(Judged(decisions, level, chosen, variant.significant, variant))
            change = (np.stack([w, w * v], axis=2) - usual) * terms[
                variant.null, variant.level, None, None
            ]
            keys = [decisions.trials.scenario[chosen], np.full(chosen.size, level), variant.null]
            yield Sums.of([Sums(np.stack(keys), change)])
