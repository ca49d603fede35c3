"""`Team`: methods that are applied to the same data sets, and share what they can of the search.

Where one scan's zones are all among another's, and the wider scan's best zone is one of the
narrower's, it is the narrower's best too. Only the other data sets need a second search.
"""

from collections.abc import Sequence

import numpy as np

from scanlab.arrays import Ints
from scanlab.methods.analysis import Role, analysis
from scanlab.methods.protocol.method import Method, Sample
from scanlab.methods.protocol.outcomes import Outcomes


class Team:
    def __init__(self, methods: Sequence[Method], role: Role) -> None:
        self.methods = methods
        self._analyses = [analysis(method, role) for method in methods]
        self.pooled = all(each.pooled for each in self._analyses)
        self._order = list(range(len(methods)))
        self._wider: dict[int, tuple[int, Ints]] = {}
        if self.pooled:
            self._order.sort(key=lambda place: -methods[place].setting.steps)
            self._find_wider()

    def _find_wider(self) -> None:
        """For each method, the narrowest of those before it that holds it."""
        for turn, place in enumerate(self._order):
            for other in reversed(self._order[:turn]):
                if (steps := self.methods[place].steps_of(self.methods[other])) is not None:
                    self._wider[place] = other, steps
                    break

    def apply(self, sample: Sample) -> list[Outcomes]:
        """Each method's outcomes, just as it would give them alone."""
        found: list[Outcomes] = [{} for _ in self.methods]
        for place in self._order:
            if place not in self._wider:
                found[place] = self._analyses[place].apply(sample)
                continue
            other, steps = self._wider[place]
            wide = found[other]["zone"]
            own = {"statistic": found[other]["statistic"].copy(), "zone": steps[wide]}
            if (beyond := np.flatnonzero((wide >= 0) & (own["zone"] < 0))).size:
                again = self._analyses[place].apply(sample._replace(counts=sample.counts[beyond]))
                for name, values in own.items():
                    values[beyond] = again[name]
            found[place] = own
        return found
