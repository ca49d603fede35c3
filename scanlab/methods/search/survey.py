"""Scores the circles of one data set, centre by centre, with no list of them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scanlab.arrays import Array, Bools, Floats, Ints
from scanlab.kernels.circles.chains import Chains, Limits
from scanlab.kernels.circles.single import Scored, room_to_score, score_chain
from scanlab.kernels.likelihood import TIE, Likelihood
from scanlab.windows.streamed import Circles


class Found(NamedTuple):
    """Some circles, by centre and then by size."""

    centre: Ints
    size: Ints
    score: Floats
    key: Ints
    radius: Floats
    people: Floats
    units: Ints
    cases: Floats

    def only(self, places: Array | slice) -> "Found":
        return Found._make(each[places] for each in self)


def _joined(parts: list[Found]) -> Found:
    return Found(*map(np.concatenate, zip(*parts, strict=True)))


class Survey:
    def __init__(self, circles: Circles, model: Likelihood, whole: int, counts: Array) -> None:
        """`model` has room for one zone, and `whole` is the sum of the units."""
        self._circles, self._room = circles, room_to_score(circles.regions)
        self._data = model, whole, counts.astype(float), math.fsum(counts)

    def _scored(self, chains: Chains, floor: float, *, records: bool) -> Scored:
        count = score_chain(chains, *self._data, floor, records, self._room)
        return Scored._make(each[:count] for each in self._room)

    def _found(self, chains: Chains, scored: Scored, places: Ints) -> Found:
        steps = scored.step[places]
        return Found(
            centre=chains.centre.repeat(steps.size),
            size=steps + 1,
            score=scored.llr[places],
            key=chains.key[0, steps],
            radius=chains.distance[0, steps],
            people=chains.people[0, steps],
            units=chains.units[0, steps],
            cases=scored.cases[places],
        )

    def _best_around(self, centre: int, caps: Floats, limits: Limits | None = None) -> Found:
        chains = self._circles.around(centre, limits)
        records = self._scored(chains, 0.0, records=True)
        within = np.searchsorted(chains.people[0, records.step], caps, side="right")
        return self._found(chains, records, np.array(sorted({*within.tolist()} - {0}), int) - 1)

    def best_of_centres(self, caps: Floats) -> Found:
        """Each centre's best circle within each of these numbers of people."""
        return _joined([self._best_around(each, caps) for each in range(self._circles.regions)])

    def leaders(self, barred: Bools) -> Iterator[Found]:
        """The circles that tie for the best among those that hold no barred region, each time.

        Barring regions can only lower a centre's best, so few centres need a second look.
        """
        uncapped = np.array([np.inf])
        best = self.best_of_centres(uncapped)
        while True:
            limits, highest = self._circles.avoiding(barred) if barred.any() else None, 0.0
            best.score[barred[best.centre]] = -np.inf
            for place in np.argsort(-best.score).tolist() if limits else ():
                if best.score[place] < highest - TIE:
                    break
                again = self._best_around(int(best.centre[place]), uncapped, limits)
                best.score[place] = -np.inf
                for column, value in zip(best, again, strict=True):
                    column[place : place + value.size] = value
                highest = max(highest, best.score[place])
            if (highest := best.score.max(initial=-np.inf)) == -np.inf:
                return
            yield best.only(best.score >= highest - TIE)

    def best_distinct(self, most: int) -> Found:
        """The best circles of all, each under its first centre. Of equals the smaller is first."""
        parts, floor = [], 0.0
        for centre in range(self._circles.regions):
            chains = self._circles.around(centre)
            scored = self._scored(chains, floor, records=False)
            parts.append(self._found(chains, scored, np.arange(scored.step.size)))
            if scored.step.size or centre == self._circles.regions - 1:
                found = _joined(parts)
                found = found.only(np.sort(np.unique(found.key, return_index=True)[1]))
                parts = [best := found.only(np.lexsort((found.size, -found.score))[:most])]
                floor = max(best.score[-1] - TIE, 0.0) if best.score.size == most else 0.0
        return parts[0]

    def best_through(self) -> Floats:
        """[region] the score of the best circle that holds it, or -inf."""
        best = np.full(self._circles.regions, -np.inf)
        for centre in range(best.size):
            chains = self._circles.around(centre)
            scored = self._scored(chains, 0.0, records=False)
            from_here_out = np.maximum.accumulate(scored.llr[::-1])[::-1]
            by_step = from_here_out.repeat(np.diff(scored.step, prepend=-1))
            regions = chains.region[0, : by_step.size]
            best[regions] = np.maximum(best[regions], by_step)
        return best
