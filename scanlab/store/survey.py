"""Takes stock of a store: which chunks are finished, missing, damaged or failed."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from scanlab.arrays import Bools, Ints
from scanlab.errors import listing
from scanlab.store import chunks, failures, fixed
from scanlab.store import manifest as manifests
from scanlab.store.failures import Failure
from scanlab.store.ledger import Ledger
from scanlab.store.nodes import Damaged, Nodes
from scanlab.store.revisions import Revisions
from scanlab.store.series import Series, Spot

PROVISIONAL = (
    "Some nulls may be lacking. Trials from your own generator wait for theirs. Where the total "
    "varies, critical values are interpolated between totals, which breaks a test's level if its "
    "statistic is discrete. Run the study again: that adds any nulls that are needed."
)


@dataclass
class Stock:
    """How far one series has come. Its arrays are by scenario, and by step along the replicates."""

    series: Series
    entries: Ints  # [scenario] the ledger's entry, or -1
    wanted: Ints  # the replicates
    damaged: list[Spot] = field(default_factory=list)
    failed: dict[tuple[int, int], str] = field(default_factory=dict)  # errors, by scenario and step

    @classmethod
    def of(cls, ledger: Ledger, place: int) -> "Stock":
        """With nothing done yet."""
        series, numbers = ledger.series[place], ledger.by_series[place]
        entries, wanted = np.full(series.scenarios, -1), np.zeros(series.scenarios, np.int64)
        rows = ledger.entries["row"][numbers]
        entries[rows], wanted[rows] = numbers, ledger.entries["wanted"][numbers]
        return cls(series, entries, _by_step(series, wanted))

    @cached_property
    def done(self) -> Ints:
        return np.zeros_like(self.wanted)

    @property
    def lacking(self) -> Ints:
        return self.wanted - self.done

    def by_chunk(self, values: Ints | Bools) -> Ints:
        """[band, step] the sum over each chunk's scenarios."""
        bands = np.arange(0, self.series.scenarios, self.series.chunk[0])
        return np.asarray(np.add.reduceat(values, bands, dtype=np.int64))

    def unfinished(self) -> Iterator[Spot]:
        return (Spot(*each) for each in np.argwhere(self.by_chunk(self.lacking)).tolist())

    def note_failures(self, notes: Mapping[Spot, Mapping[int, Failure]]) -> None:
        """Keep the errors of the scenarios that still lack what was asked when they failed."""
        for (band, step), by_row in notes.items():
            rows = self.series.rows(band)
            for inside, (error, wanted) in by_row.items():
                at = rows.start + inside, step
                if at[0] < rows.stop and self.done[at] < min(wanted, self.wanted[at]):
                    self.failed[at] = error

    def keep_only(self, own: Bools) -> None:
        """Want nothing of the chunks, by band and step, that are not these."""
        self.wanted *= np.repeat(own, self.series.chunk[0], axis=0)[: self.series.scenarios]


def _by_step(series: Series, replicates: Ints) -> Ints:
    starts = np.arange(series.steps) * series.chunk[1]
    return np.asarray(np.clip(replicates[:, None] - starts, 0, series.chunk[1]), np.int32)


def count_done(nodes: Nodes, stocks: Sequence[Stock], *, verify: bool) -> None:
    """Without `verify`, completion records are believed and no outcome is read."""

    def count(chunk: tuple[Stock, Spot]) -> None:
        stock, spot = chunk
        part = stock.series.rows(spot.band), spot.step
        try:
            finished = chunks.finished(nodes, stock.series, spot, verify=verify)
            stock.done[part] = np.minimum(finished[: stock.wanted[part].size], stock.wanted[part])
        except Damaged:
            stock.damaged.append(spot)

    wanted = [stock for stock in stocks if stock.wanted.any()]  # a shard may want none of some
    listed = nodes.each(lambda stock: chunks.recorded(nodes, stock.series), wanted)
    begun = [
        (stock, spot)
        for stock, recorded in zip(wanted, listed, strict=True)
        for spot in stock.unfinished()
        if spot in recorded
    ]
    nodes.each(count, begun)


def take_stock(
    nodes: Nodes,
    ledger: Ledger,
    *,
    verify: bool,
    narrow: Callable[[list[Stock]], None] | None = None,
) -> list[Stock]:
    """Of the study that was run last. `narrow` may first reduce what is wanted."""
    stocks = [Stock.of(ledger, place) for place in range(len(ledger.series))]
    stocks = [stock for stock in stocks if stock.wanted.any()]
    if narrow is not None:
        narrow(stocks)
    count_done(nodes, stocks, verify=verify)
    return stocks


def finished_replicates(nodes: Nodes, series: Series) -> Ints:
    """[scenario] by the completion records alone."""
    everything = _by_step(series, np.full(series.scenarios, series.replicates))
    stock = Stock(series, np.full(series.scenarios, -1), everything)
    count_done(nodes, [stock], verify=False)
    ends = np.where(stock.done > 0, np.arange(series.steps) * series.chunk[1] + stock.done, 0)
    return np.asarray(ends.max(axis=1, initial=0))


@dataclass(frozen=True)
class Survey:
    ledger: Ledger
    stocks: list[Stock]
    other_damage: str | None  # to the map or to a method's zones
    awaits_nulls: bool  # whether a run ended before it knew which totals need nulls of their own
    revisions: Revisions

    @property
    def is_complete(self) -> bool:
        lacking = any(stock.lacking.any() for stock in self.stocks)
        return not (self.other_damage or self.awaits_nulls or lacking)


def awaits_nulls(manifest: manifests.Manifest, ledger: Ledger) -> bool:
    """A store of format 1 is complete without them, by its own lights."""
    waiting = ledger.entries["provisional"] & (ledger.entries["wanted"] > 0)
    return manifest.format_version > 1 and bool(waiting.any())


def leftovers_note(ledger: Ledger) -> str | None:
    """Name what the tables include though the last study no longer has it, if there is any."""
    wanted = ledger.only(ledger.entries["wanted"] > 0)
    if wanted.entries.size == ledger.entries.size:
        return None
    identities = {each.identity for each in wanted.scenarios}
    methods = [each for key, each in ledger.methods.items() if key not in wanted.methods]
    trials = [s for s in ledger.scenarios if s.role == "trial" and s.identity not in identities]
    names = {
        "method": [each.name for each in methods if each.full_name not in wanted.names],
        "alternative": [
            str(each.alternative) for each in trials if each.full_name not in wanted.names
        ],
    }
    steps = {
        "method setting": [each.label for each in methods if each.full_name in wanted.names],
        "scenario": [each.label for each in trials if each.full_name in wanted.names],
    }
    parts = []
    for kind, labels in (names | steps).items():
        if distinct := dict.fromkeys(labels):
            parts.append(f"the {kind}{'s' if len(distinct) > 1 else ''} {listing(distinct)}")
    if not parts:
        return None
    advice = []
    if any(names.values()):
        advice.append("`scanlab drop STORE NAME` sets a method or an alternative aside.")
    if any(steps.values()):
        advice.append("`scanlab run --replace NAME` keeps only the steps that the study has.")
    held = f"The results include what the last study no longer has: {'; '.join(parts)}."
    return " ".join([held, *advice])


def survey(location: str, *, verify: bool) -> Survey:
    nodes = Nodes(location)
    manifest, ledger = manifests.require(nodes)
    stocks, notes = take_stock(nodes, ledger, verify=verify), failures.Notes(nodes)
    failed = nodes.each(lambda stock: notes.of(stock.series, stock.unfinished()), stocks)
    for stock, errors in zip(stocks, failed, strict=True):
        stock.note_failures(errors)
    damage = _other_damage(nodes, manifest, ledger, stocks) if verify else None
    return Survey(ledger, stocks, damage, awaits_nulls(manifest, ledger), manifest.revisions)


def _other_damage(
    nodes: Nodes, manifest: manifests.Manifest, ledger: Ledger, stocks: list[Stock]
) -> str | None:
    wanted = np.unique(ledger.entries["scenario"][ledger.entries["wanted"] > 0])
    methods = {stock.series.method for stock in stocks}
    inputs = {key for number in wanted for key in ledger.scenarios[number].inputs}
    try:
        fixed.read_map(nodes, manifest.map)
        nodes.each(
            lambda key: len(fixed.read_prepared(nodes, key, manifest.prepared[key])), methods
        )
        nodes.each(lambda key: len(fixed.read_input(nodes, key, manifest.datasets[key])), inputs)
    except Damaged as damage:
        return str(damage)
    return None
