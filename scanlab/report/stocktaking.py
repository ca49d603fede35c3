"""Accounts of what a store holds."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from scanlab.arrays import Ints
from scanlab.errors import listing, printable
from scanlab.results.rows import method_frame
from scanlab.store.ledger import Ledger
from scanlab.store.series import Spot
from scanlab.store.survey import PROVISIONAL, Stock, Survey

_MOST_FAILURES = 5
_MOST_METHODS = 10


def _marked(stock: Stock, spots: Iterable[Spot]) -> Ints:
    """[scenario, step] 1 where a wanted replicate lies in one of these chunks."""
    marks = np.zeros_like(stock.wanted)
    for spot in spots:
        marks[stock.series.rows(spot.band), spot.step] = 1
    return marks * (stock.wanted > 0)


def _chunks(stock: Stock) -> dict[str, Ints]:
    failed = np.zeros_like(stock.wanted)
    for place in stock.failed:
        failed[place] = 1
    return {
        "chunks_missing": (stock.lacking > 0).astype(int),
        "chunks_damaged": _marked(stock, stock.damaged),
        "chunks_failed": failed,
    }


def stock_table(ledger: Ledger, stocks: Sequence[Stock]) -> pd.DataFrame:
    """A row for each scenario and method. A chunk counts for every scenario that is in it."""
    parts = []
    for stock in stocks:
        counts = {"replicates": stock.wanted, "done": stock.done} | _chunks(stock)
        sums = {name: values.sum(axis=1, dtype=int) for name, values in counts.items()}
        parts.append(pd.DataFrame(sums, stock.entries)[stock.entries >= 0])
    rows = pd.concat(parts)
    rows = rows[ledger.entries["wanted"][rows.index] > 0]
    rows = rows.take(np.lexsort((rows.index, ledger.method_of[rows.index])))
    entries, named = (
        rows.index.to_numpy(),
        np.array([each.label for each in ledger.scenarios], object),
    )
    scenarios = pd.DataFrame({"scenario": named[ledger.entries["scenario"][entries]]})
    return pd.concat(
        [scenarios, method_frame(ledger, entries), rows.reset_index(drop=True)], axis=1
    )


def stock_summary(ledger: Ledger, stocks: Sequence[Stock]) -> pd.DataFrame:
    """A row for each method; or for each name of one, or one for all, if there are many."""
    methods = [ledger.methods[stock.series.method] for stock in stocks]
    choices = ([each.label for each in methods], [each.name for each in methods])
    names = next((each for each in choices if len(set(each)) <= _MOST_METHODS), None)
    rows = pd.DataFrame(
        {
            "scenarios": int(stock.wanted.any(axis=1).sum()),
            "replicates": int(stock.wanted.sum()),
            "done": int(stock.done.sum()),
        }
        | {name: np.count_nonzero(stock.by_chunk(each)) for name, each in _chunks(stock).items()}
        for stock in stocks
    )
    rows.insert(0, "method", names or f"all {len(set(choices[0])):,}")
    return rows.groupby("method", sort=False).sum().reset_index()


def _failures(survey: Survey) -> Iterator[str]:
    for stock in survey.stocks:
        by_error: dict[str, list[tuple[int, int]]] = {}
        for place, error in sorted(stock.failed.items()):
            by_error.setdefault(error, []).append(place)
        for error, places in by_error.items():
            (first, *others), steps = (sorted(set(each)) for each in zip(*places, strict=True))
            label = survey.ledger.entry(stock.entries[first]).label
            if others:
                label += f" (and {len(others):,} more)"
            yield printable(f"Failed: {label}, chunk {listing(steps)}: {error}")


def verdict(survey: Survey, *, brief: bool) -> str:
    """The errors of failed chunks, and whether the study is complete."""
    done, wanted = (
        sum(int(getattr(s, n).sum()) for s in survey.stocks) for n in ("done", "wanted")
    )
    notes = []
    if survey.revisions.dropped:
        notes.append(f"Dropped, but still kept: {listing(survey.revisions.dropped)}.")
    if survey.is_complete:
        if survey.ledger.entries["provisional"].any():
            notes.append(PROVISIONAL)
        return "\n".join([*notes, f"Complete: {done:,} replicates."])
    lines = list(_failures(survey))
    if brief and len(lines) > _MOST_FAILURES:
        lines[_MOST_FAILURES:] = [f"There are {len(lines) - _MOST_FAILURES:,} more such errors."]
    unfinished = f"Unfinished: {done:,} of {wanted:,} replicates are done"
    unfinished += ", and more nulls may be needed" * survey.awaits_nulls
    damage = [survey.other_damage] if survey.other_damage else []
    return "\n".join([*notes, *damage, *lines, f"{unfinished}. Run the study again to finish."])
