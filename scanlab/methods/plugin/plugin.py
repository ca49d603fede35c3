"""`Plugin`: a user's function, as a method."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from scanlab.arrays import Array, Bools, Floats
from scanlab.errors import MethodError
from scanlab.maps.map import Map
from scanlab.methods.plugin.answers import Answers
from scanlab.methods.plugin.python import InPython
from scanlab.methods.plugin.r import InR
from scanlab.methods.protocol.keys import MethodKeys
from scanlab.methods.protocol.method import Cluster, Method, Sample
from scanlab.methods.protocol.outcomes import Outcomes, packed
from scanlab.schema import OneValue, Plain
from scanlab.usercode import sources
from scanlab.usercode.faults import Fault

# Results depend on the batches, so these must never change.
_LARGEST_BATCH, _COUNTS_A_BATCH = 128, 1 << 22
_MOST_OBSERVED = 1000  # clusters


class PluginKeys(MethodKeys):
    plugin: sources.Code = None
    """Your own method, as file.py:function, file.R:function or module:function. Running the study
    runs that code."""
    options: Annotated[dict[str, Plain], OneValue] = Field(default_factory=dict)
    """The keywords of your plugin."""
    batch: bool = False
    """Whether your plugin takes many data sets at once."""
    locates: bool | None = None
    """Whether your plugin finds regions; false for a global test. By default its answers tell."""


class Plugin(Method):
    """A file's source and helpers are kept in the store, which is how they reach the workers."""

    Keys = PluginKeys
    options: PluginKeys
    may_decide = ranks_itself = True

    @classmethod
    def locates_with(cls, options: PluginKeys) -> bool | None:
        return options.locates

    @classmethod
    def dimension_of(cls, name: str) -> str:
        return f"{name}_entry"

    @classmethod
    def prepare(cls, map: Map, options: PluginKeys) -> dict[str, Array]:
        assert options.plugin is not None
        source = sources.source_of(options.plugin) if isinstance(options.plugin, str) else None
        texts = {"source": source, "helpers": sources.helpers_beside(options.plugin)}
        arrays = {name: np.frombuffer(text, np.uint8) for name, text in texts.items() if text}
        _code(sources.pinned(options.plugin), arrays, map, options).check()
        return arrays

    @property
    def variables(self) -> tuple[str, ...]:
        return ("statistic", "members")

    @property
    def seconds(self) -> float:
        """A guess: a timing would differ between shards, which must agree on chunks."""
        return 0.0004 if self.options.batch else 0.004

    @property
    def block(self) -> int:
        fitting = 1 << (_COUNTS_A_BATCH // len(self.setting.map)).bit_length() - 1
        return min(fitting, _LARGEST_BATCH) if self.options.batch else 1

    @cached_property
    def _code(self) -> InPython | InR:
        setting = self.setting
        return _code(str(self.options.plugin), setting.prepared, setting.map, self.options)

    def most_likely(self, sample: Sample) -> Outcomes:
        statistic, members, _ = self._apply(sample, 1)
        return {"statistic": statistic, "members": packed(members)}

    def ranked(self, sample: Sample, ranks: int) -> Outcomes:
        statistic, members, dropped = self._apply(sample, ranks)
        if dropped:
            self.notes.add(f"returned more clusters than max_clusters = {ranks} keeps.")
        return {"statistic": statistic, "members": packed(members)}

    def clusters(self, counts: Array, barred: Bools) -> Iterator[Cluster]:
        ranks = min(_MOST_OBSERVED, counts.size)
        (statistics,), (members,), _ = self._apply(Sample(counts[None]), ranks, observed=True)
        needs_regions = self.options.locates and self.options.null == "none"
        for statistic, regions in zip(statistics.tolist(), members, strict=True):
            if statistic > self.no_cluster and (regions.any() or not needs_regions):
                yield Cluster(statistic, regions, None)

    def _apply(
        self, sample: Sample, ranks: int, *, observed: bool = False
    ) -> tuple[Floats, Bools, bool]:
        """Statistics and members by replicate and rank; and whether any cluster was left out."""
        fractional = observed and (sample.counts % 1).any()
        counts = sample.counts.astype(float if fractional else np.int64)
        answers = Answers(self.setting.map, len(counts), ranks)
        try:
            (self._ask_in_batches if self.options.batch else self._ask)(counts, sample, answers)
            return *answers.arrays(), answers.dropped
        except Fault as fault:
            where = "the observed cases" if observed else fault.replicates(sample.first)
            raise MethodError(f"on {where}, the plugin {fault}") from None

    def _ask(self, counts: Array, sample: Sample, answers: Answers) -> None:
        row = -1
        try:
            for row, answer in enumerate(self._code.each(counts, sample.stream, sample.first)):
                answers.put(row, answer)
        except Fault as fault:
            raise fault.among(range(row + 1, row + 2), 0) from None

    def _ask_in_batches(self, counts: Array, sample: Sample, answers: Answers) -> None:
        for start in range(0, len(counts), self.block):
            batch = counts[start : start + self.block]
            try:
                given = self._code.together(batch, sample.stream, sample.first + start)
            except Fault as fault:
                raise fault.among(range(start, start + len(batch)), start) from None
            answers.put_all(start, given)


def _code(pinned: str, prepared: Mapping[str, Array], map: Map, keys: PluginKeys) -> InPython | InR:
    source, helpers = (prepared.get(name, np.empty(0)).tobytes() for name in ("source", "helpers"))
    if sources.is_r(pinned):
        return InR(pinned, source, map, keys.options)
    return InPython(pinned, source, helpers, map, keys.options)
