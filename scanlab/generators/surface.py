"""What the built-in generators share: given the risks, the noise and the counts."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from scanlab.arrays import Bools, Floats, Ints
from scanlab.errors import GeneratorError, InputError
from scanlab.generators import noise
from scanlab.generators.generator import Drawn, Generator
from scanlab.generators.keys import MOST_CASES
from scanlab.kernels.random import samplers, varying

_NO_NOISE = np.empty((0, 0))


class Surfaces(NamedTuple):
    """The risks and the truths that some replicates have."""

    risks: Floats  # [surface, region]
    of: Ints  # [replicate] its surface
    truth: Bools | None = None  # [surface, region], where it varies


class SurfaceGenerator(Generator):
    """A subclass gives its `surface`; or its `surfaces`, if the truth varies."""

    @property
    @abstractmethod
    def surface(self) -> Floats:
        """[region] the relative risk."""

    def surfaces(self, replicates: range) -> Surfaces:
        return Surfaces(self.surface[None], np.zeros(len(replicates), np.int64))

    @classmethod
    def seconds(cls, definition: Mapping[str, Any], regions: int) -> float:
        if "range" in definition.get("noise", ()):
            return 2e-8 * regions + 3e-11 * regions**2
        return (2e-8 if cls._risks_vary(definition) else 4e-9) * regions

    @classmethod
    def bytes(cls, definition: Mapping[str, Any], regions: int) -> int:
        # Correlated noise has a matrix of all pairs, and for a moment a Boolean one beside it.
        return 9 * regions**2 if "range" in definition.get("noise", ()) else 0

    @classmethod
    def _risks_vary(cls, definition: Mapping[str, Any]) -> bool:
        return "noise" in definition or cls.truth_varies(definition)

    @cached_property
    def _rate(self) -> float:
        """The cases expected per unit of baseline at a risk of 1, when the total is not fixed."""
        return self.terms.cases / math.fsum(self.map.baseline)

    def mean_total(self) -> float | None:
        risks = self.surfaces(range(1)).risks
        if problem := self._problem(risks):
            raise InputError(problem)
        if self.terms.sampling == "total":
            return self.terms.amount
        mean = float((self._rate * risks[0] * self.map.baseline).sum())
        return None if self._risks_vary(self.terms.definition) else mean

    def _problem(self, risks: Floats) -> str | None:
        """Why no data set can be drawn from one of these surfaces."""
        terms, baseline = self.terms, self.map.baseline
        if not (at_risk := np.where(risks > 0, baseline, 0).sum(axis=1).min()):
            return "no region has any risk."
        if terms.sampling == "total":
            if terms.bernoulli and terms.amount > at_risk:
                return f"only {at_risk:,.0f} people are at risk, and each can be a case once."
        elif (mean := self._rate * (risks * baseline).sum(axis=1).max()) > MOST_CASES:
            return f"{mean:,.0f} cases are expected; the limit is {MOST_CASES:,}."
        elif terms.bernoulli and self._rate * risks.max() > 1:
            return "under the Bernoulli model, rate × relative risk cannot exceed 1."
        return None

    def risks(self, replicates: range) -> Floats:
        risks, of, _ = self.surfaces(replicates)
        return risks if len(risks) == 1 else risks[of]

    def draw(self, replicates: range) -> Drawn:
        if not self._risks_vary(self.terms.definition):
            return Drawn(samplers.draw(self.sampler, self.terms.stream, replicates))
        risks, of, truth = self.surfaces(replicates)
        if self._problem(risks):
            row, problem = next(
                (n, p) for n, at in enumerate(of) if (p := self._problem(risks[[at]]))
            )
            raise GeneratorError(f"on replicate {replicates[row]}, {problem}")
        counts = np.empty((len(replicates), len(self.map)), np.int32)
        for start in range(-(replicates.start % noise.BLOCK), len(replicates), noise.BLOCK):
            rows = slice(max(start, 0), start + noise.BLOCK)
            counts[rows] = self._draw_block(risks, of[rows], replicates[rows])
        for row in np.flatnonzero(counts[:, 0] == varying.TOO_MANY).tolist():
            raise GeneratorError(
                f"on replicate {replicates[row]}, the noise brings over {MOST_CASES:,} cases."
            )
        return Drawn(counts, None if truth is None else truth[of])

    def _draw_block(self, risks: Floats, of: Ints, replicates: range) -> Ints:
        terms, keys = self.terms, self.terms.definition.get("noise", {})
        z = (
            noise.field(self.map, keys.get("range"), terms.stream, replicates)
            if keys
            else _NO_NOISE
        )
        total = int(terms.amount) if terms.sampling == "total" else varying.VARIES
        model = varying.Model(self._baseline, terms.bernoulli, total, self._rate, float(MOST_CASES))
        own = varying.Risks(risks, of, z, float(keys.get("sd", 0)))
        return varying.draw(model, own, terms.stream, replicates)

    @cached_property
    def _baseline(self) -> Floats:
        return np.array(self.map.baseline, float)  # of one type, so that one compilation serves

    @cached_property
    def sampler(self) -> samplers.Sampler:
        terms, baseline, risks = self.terms, self.map.baseline, self.surface
        if terms.sampling == "total" and terms.bernoulli:
            return samplers.without_replacement(int(terms.amount), baseline, risks)
        if terms.sampling == "total":
            return samplers.multinomial(int(terms.amount), baseline * risks)
        if terms.bernoulli:
            return samplers.independent_binomial(baseline, self._rate * risks)
        return samplers.independent_poisson(self._rate * risks * baseline)
