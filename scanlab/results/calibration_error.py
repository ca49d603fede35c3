"""The part of a GLASS result's error that comes from its calibration.

The store is read again as it would be under each resample of the calibration. The spread of a
measure over those readings is added to its other errors, whatever the measure is.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from scanlab.arrays import Bools, Floats, Ints
from scanlab.measures import comparison
from scanlab.methods.protocol.method import Method
from scanlab.methods.protocol.outcomes import unpacked
from scanlab.results.evidence import Evidence
from scanlab.results.refitting import RESAMPLES, Refits
from scanlab.results.selection import Selection
from scanlab.store.ledger import Entry
from scanlab.store.reading import Reader, Window

# Of a store's replicates under GLASS, so many are searched again, or else so large a share.
_SEARCHED, _LEAST_SHARE = 50_000, 1 / 8
# A variance from few resamples is widened as Student's t is, so that ±1.96 errors hold 95%.
_WIDENING = float(stdtrit(RESAMPLES - 1, 0.975) / ndtri(0.975)) ** 2

Table = Callable[[Evidence, Selection], pd.DataFrame]


class _Resampling:
    """All of a store's refits, and its readings under them."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence, self._refits = evidence, dict[object, Refits]()
        ledger = evidence.ledger
        calibrated = np.array([each.calibrated_at is not None for each in ledger.series])
        replicates = ledger.entries["replicates"][calibrated[ledger.entries["series"]]].sum()
        self.searched = float(np.clip(_SEARCHED / replicates, _LEAST_SHARE, 1))

    @classmethod
    def of(cls, evidence: Evidence) -> "_Resampling":
        if cls not in evidence.kept:
            evidence.kept[cls] = cls(evidence)
        found: _Resampling = evidence.kept[cls]
        return found

    def refits(self, entry: Entry) -> Refits:
        if (key := (entry.series.method, entry.series.calibrated_at)) not in self._refits:
            self._refits[key] = Refits(self.evidence, entry, self.searched)
        return self._refits[key]

    @cached_property
    def in_place(self) -> list[Evidence]:
        """Every cluster stays where it was found."""
        return [_Recalibrated(self, n, searching=False) for n in range(RESAMPLES)]

    @cached_property
    def searching(self) -> list[Evidence]:
        return [_Recalibrated(self, n, searching=True) for n in range(RESAMPLES)]


class _Recalibrated(Evidence):
    def __init__(self, resampling: _Resampling, resample: int, *, searching: bool) -> None:
        original = resampling.evidence
        super().__init__(original.nodes, original.alphas, like=original)
        self._resampling, self._resample = resampling, resample
        self.reader = _RecalibratedReader(resampling, resample, searching)
        self.room_for_tallies //= RESAMPLES

    def method(self, entry: Entry) -> Method:
        if entry.series.calibrated_at is None:
            return super().method(entry)
        return self._resampling.refits(entry).method(self._resample)


class _RecalibratedReader(Reader):
    def __init__(self, resampling: _Resampling, resample: int, searching: bool) -> None:
        super().__init__(resampling.evidence.nodes, resampling.evidence.ledger)
        self._resampling, self._resample, self._searching = resampling, resample, searching
        self._original = resampling.evidence.reader

    def spans(self, entries: Ints, length: int, most: int | None = None) -> list[range]:
        return self._original.spans(entries, length, most)

    def window(self, entries: Ints, replicates: range, names: Sequence[str]) -> Window:
        places = self._ledger.entries["series"][entries]
        first = self._ledger.series[places[0]]
        if first.calibrated_at is None or "statistic" not in names:
            return self._original.window(entries, replicates, names)
        name = "zone" if "zone" in first.variables else "members"
        finished, outcomes = self._original.window(entries, replicates, list({*names, name}))
        for place in np.unique(places):
            own = np.flatnonzero(places == place)
            refits = self._resampling.refits(self._ledger.entry(entries[own[0]]))
            steps = self._steps(refits, outcomes[name][own], finished[own])
            moved = refits.moved(self._resample, outcomes["statistic"][own], steps)
            ranking = np.argsort(-moved, axis=2, kind="stable")
            outcomes["statistic"][own] = np.take_along_axis(moved, ranking, 2)
            if name == "members":
                outcomes[name][own] = np.take_along_axis(outcomes[name][own], ranking[..., None], 2)
            if self._searching and name in names:
                found = refits.whereabouts(self._resampling.evidence.entries(entries[own]))
                for row, each in zip(own, found, strict=True):
                    again = each[self._resample, replicates.start : replicates.stop]
                    outcomes[name][row, : len(again)] = again
        return Window(finished, {each: outcomes[each] for each in names})

    def _steps(self, refits: Refits, stored: Ints, finished: Bools) -> Ints:
        """[entry, replicate, rank] from their zones, or from their packed members."""
        if stored.ndim == 4:
            regions = len(self._resampling.evidence.map)
            stored = np.stack([refits.steps_of(unpacked(each, regions)) for each in stored])
        return np.where(finished[..., None], stored, -1)


def _variance(resampled: Floats) -> Floats:
    """Over the first axis, leaving out the resamples that give no value."""
    values = pd.DataFrame(np.where(np.isfinite(resampled), resampled, np.nan))
    return np.asarray(_WIDENING * values.var().fillna(0))


def _estimates(rows: pd.DataFrame, others: pd.DataFrame, keys: list[str]) -> Floats:
    """[row] the estimate that has the same labels among the others, or NaN."""
    labels = pd.concat([each.reindex(columns=keys).astype(object) for each in (rows, others)])
    code = labels.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
    by_code = np.full(code.max() + 1, np.nan)
    by_code[code[len(rows) :]] = others.get("estimate", [])
    return np.asarray(by_code[code[: len(rows)]])


def with_calibration_error(
    table: Table, evidence: Evidence, selection: Selection, *, locates: bool
) -> pd.DataFrame:
    """The table, with that error in its `mcse` and in any test or interval.

    `locates` tells whether the measure depends on where clusters are found.
    """
    rows, ledger = table(evidence, selection), evidence.ledger
    names = {ledger.methods[s.method].name for s in ledger.series if s.calibrated_at is not None}
    if not names or "mcse" not in rows:
        return rows
    own = rows.mcse.notna()
    if "method" in rows:
        own &= rows.filter(["method", "versus"]).isin(names).any(axis=1)
    if not own.any():
        return rows
    if "method" in rows and "versus" not in selection.columns:
        selection = selection.narrowed("method", rows.method[own].unique().tolist())
    keys = [key for key in dict.fromkeys([*selection.columns, "relative_risk"]) if key in rows]
    resampling = _Resampling.of(evidence)

    def under(readings: list[Evidence]) -> Floats:
        tables = (table(each, selection.afresh()) for each in readings)
        return np.array([_estimates(rows[own], each, keys) for each in tables])

    if not locates:
        resampled = under(resampling.in_place)
    elif resampling.searched == 1:
        resampled = under(resampling.searching)
    else:  # what the search changes in some of the replicates stands for all
        resampled = under(resampling.in_place)
        resampled += (under(resampling.searching) - resampled) / resampling.searched
    variance = np.zeros(len(rows))
    variance[own] = _variance(resampled)
    rows = rows.assign(mcse=np.where(own, np.sqrt(rows.mcse**2 + variance), rows.mcse))
    return comparison.widened(rows, variance) if "upper" in rows else rows


def of_p_values(
    evidence: Evidence,
    null: Entry,
    statistics: Floats,
    members: Bools,
    rule: Callable[[Floats, Callable[[], Iterator[Floats]]], tuple[Floats, Floats]],
) -> Floats:
    """[zone] the variance in the p-values of observed zones, which have these `members`."""
    resampling = _Resampling.of(evidence)
    refits = resampling.refits(null)
    steps = refits.steps_of(members)
    resampled = [
        rule(refits.moved(resample, statistics, steps), partial(reading.statistics, null))[0]
        for resample, reading in enumerate(resampling.in_place)
    ]
    return _variance(np.array(resampled))
