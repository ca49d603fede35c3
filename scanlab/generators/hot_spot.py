"""Hot spots: one risk throughout each cluster, and 1 elsewhere. There may be no cluster at all."""

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from scanlab.arrays import Floats, Ints
from scanlab.errors import InputError, listing
from scanlab.generators.centred import CentredGenerator, Shape, random_centre_in
from scanlab.generators.generator import Design, Drawn, Ground, Step, stated_designs, true_clusters
from scanlab.generators.keys import RANDOM, ClusterKeys, check_place
from scanlab.generators.local_power import risk_for
from scanlab.generators.noise import NoiseKeys, noise_in
from scanlab.generators.placing import Placer
from scanlab.maps.map import Map
from scanlab.schema import Number, Several, Sweep, Swept


class HotSpotKeys(ClusterKeys, NoiseKeys):
    # With no cluster at all, the test that defines it has a power of 0.05.
    local_power: Several[Annotated[Number, Field(gt=0.05, lt=1)]] | None = None
    """In place of relative_risk: the power that a test of this one cluster would have."""
    within: Swept[Literal["random", "proportional"]] | None = None
    """How the cluster's cases fall among its regions: at random, or in proportion to their expected
    counts."""

    def settings(self, map: Map) -> dict[str, Any]:
        powers = {"local_power": Sweep(self.local_power)} if self.local_power else {}
        return super().settings(map) | self.pick("within") | powers


class HotSpot(CentredGenerator):
    Keys = HotSpotKeys
    chosen_by = "relative_risk"

    @classmethod
    def check(cls, keys: HotSpotKeys) -> None:
        if keys.local_power and keys.clusters:
            raise ValueError("local_power applies only to one simulated cluster.")
        if keys.local_power and keys.relative_risk:
            raise ValueError("give relative_risk or local_power, not both.")
        if keys.local_power and (keys.noise or keys.centres in RANDOM or keys.within):
            raise ValueError(
                "local_power applies only to a plain hot spot: one with a known centre, and "
                "without noise or within."
            )
        keys.check_clusters()
        strength = keys.relative_risk or keys.local_power
        if not (keys.clusters or (keys.noise and not (keys.place or strength or keys.within))):
            check_place(keys.place)
            if not strength:
                raise ValueError("relative_risk is required, or local_power.")

    @classmethod
    def designs(cls, keys: HotSpotKeys, steps: Iterable[Step], ground: Ground) -> Iterator[Design]:
        if keys.local_power:
            yield from _by_local_power(keys, steps, ground)
            return
        for step in steps:
            definition = random_centre_in(step) | noise_in(step, ground.map)
            if step.get("within") == "proportional":
                definition["within"] = "proportional"
            if cls.truth_varies(definition):
                yield from (Design(step, (), risk, definition) for risk in keys.strengths)
            else:
                yield from stated_designs(keys, step, ground.placer, definition=definition)

    @classmethod
    def shape(cls, map: Map, placer: Placer, place: Mapping[str, Any]) -> Shape:
        inside = np.zeros(len(map), bool)
        inside[placer.regions(place)] = True
        return inside.astype(float), inside

    @cached_property
    def surface(self) -> Floats:
        risks = np.ones(len(self.map))
        for cluster in self.terms.clusters:
            risks[self.map.positions(cluster.regions)] = cluster.relative_risk
        return risks

    def draw(self, replicates: range) -> Drawn:
        counts, truth = drawn = super().draw(replicates)
        if "within" not in self.terms.definition:
            return drawn
        if truth is None:
            for cluster in self.terms.clusters:
                inside = np.sort(self.map.positions(cluster.regions))
                totals, of = np.unique(counts[:, inside].sum(axis=1), return_inverse=True)
                counts[:, inside] = apportioned(totals, self.map.baseline[None, inside])[of]
            return drawn
        sizes = np.count_nonzero(truth, axis=1)
        for size in np.unique(sizes):
            rows = np.flatnonzero(sizes == size)[:, None]
            inside = (np.flatnonzero(truth[rows[:, 0]]) % len(self.map)).reshape(-1, size)
            counts[rows, inside] = apportioned(
                counts[rows, inside].sum(1), self.map.baseline[inside]
            )
        return drawn


def apportioned(totals: Ints, weights: Floats) -> Ints:
    """[total, region] whole parts first, and the rest by largest remainder; ties go by order.

    >>> apportioned(np.array([2, 7]), np.array([[1.0, 3.0]])).tolist()
    [[1, 1], [2, 5]]
    """
    whole = weights.sum(axis=1, keepdims=True)
    parts, remainders = np.divmod(totals[:, None] * weights, np.where(whole > 0, whole, 1))
    rank = np.argsort(np.argsort(-remainders, axis=1, kind="stable"), axis=1)
    return np.asarray(parts + (rank < (totals - parts.sum(axis=1))[:, None]), np.int32)


def _by_local_power(keys: HotSpotKeys, steps: Iterable[Step], ground: Ground) -> Iterator[Design]:
    baseline, unreached = ground.map.baseline, []
    whole = math.fsum(baseline)
    for step in steps:
        (regions,) = ground.placer.clusters(keys, step)
        share = math.fsum(baseline[ground.map.positions(regions)]) / whole
        for cases in ground.cases:
            if (risk := risk_for(step["local_power"], share, cases)) is None:
                unreached.append({**step, "cases": cases})
            else:
                yield Design(step, true_clusters([regions], [risk]), risk, cases=cases)
    if unreached:
        centres = dict.fromkeys(step.get("centre") for step in unreached)
        where = "" if None in centres else f" at centre {listing(centres)}"
        first = ", ".join(f"{key} {value}" for key, value in unreached[0].items())
        raise InputError(
            f"local_power cannot be reached{where}: the cluster has none of the population, "
            f"or so much of it that no count would be significant. (First, {first}.)"
        )
