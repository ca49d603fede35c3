"""Checks that users' code still gives the outcomes that the store holds, before more are added.

A plugin's definition covers its own file and its helpers, but not an installed package or a file
that R sources. So a few stored replicates of each plugin and generator are computed again. Where
one differs, a second process computes it too. If the two fresh answers agree the code has changed,
and otherwise it is merely not repeatable.
"""

import logging
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import chain, cycle, islice, repeat

import numpy as np

from scanlab.errors import InputError, ReplicateError, listing
from scanlab.execution.fresh_process import FreshProcess, Materials, NoAnswer
from scanlab.execution.recomputing import StoredReplicates
from scanlab.methods.protocol.outcomes import Outcomes
from scanlab.store import chunks
from scanlab.store.extension import Extension
from scanlab.store.ledger import Entry
from scanlab.store.series import Spot
from scanlab.study.method_record import MethodRecord
from scanlab.study.scenario import Scenario
from scanlab.usercode import functions
from scanlab.usercode.sources import BUILT_IN

log = logging.getLogger(__name__)

_REPLICATES, _BATCHES = 32, 4  # the most that are computed again for one name
_REPEATS = 12  # of a replicate that differs, so that a tie broken at random is seen to be that
_SECONDS_A_NAME, _SECONDS_IN_ALL = 2.0, 20.0  # after which no further replicate is begun
_WORKERS_HASH_SEED = 6640  # Dask's, which fixes the order of a set of strings
_FOR_WORKERS = 2


def rechecked(extension: Extension, *, is_shard: bool) -> tuple[Extension, list[StoredReplicates]]:
    """Return the extension, and some stored replicates that each worker must reproduce too.

    Raises `InputError` if code has changed. A replacement that was begun earlier starts again
    instead, as it does if its code cannot be checked; but not in a shard, which others rely on.
    """
    by_name = _Picker(extension).by_name()
    if not by_name:
        return extension, []
    materials = _materials(extension, list(chain(*by_name.values())))
    changed, for_workers = dict[str, str](), list[StoredReplicates]()
    with (
        closing(FreshProcess(materials, _WORKERS_HASH_SEED)) as first,
        closing(FreshProcess(materials, _WORKERS_HASH_SEED + 1)) as second,
    ):
        judge = _Judge(first, second, min(_SECONDS_A_NAME, _SECONDS_IN_ALL / 2 / len(by_name)))
        for name, stored in by_name.items():
            if difference := judge.change_in(stored):
                changed[name] = difference
            elif name not in judge.unrepeatable:
                for_workers += stored[:_FOR_WORKERS]
    judge.give_notes()
    refused = [name for name in changed if name not in extension.resumed]
    if refused:
        raise _refusal(extension, refused, changed[refused[0]])
    doubtful = set() if is_shard else extension.resumed & judge.unconfirmed
    if doubtful:
        log.warning(
            f"The replacement of {listing(sorted(doubtful))} starts again, since what it had "
            "finished may be of older code. To resume such code, leave out --replace."
        )
    afresh = {*doubtful, *changed}
    return extension.afresh(afresh), [each for each in for_workers if each.name not in afresh]


def _refusal(extension: Extension, names: list[str], difference: str) -> InputError:
    others = f" The same is true of {', '.join(names[1:])}." if names[1:] else ""
    subject = "null.generator" if names[0] == "null" else names[0]
    return InputError(
        f"{subject} no longer gives the outcomes that {extension.nodes.location} holds: "
        f"{difference}.{others} Its code, or a file or package that it uses, has changed. Nothing "
        f"was written: restore the code, or {extension.way_out(*names)}."
    )


class _Judge:
    """Tells changed code from code that is not repeatable, within the time allowed."""

    def __init__(self, first: FreshProcess, second: FreshProcess, seconds_a_name: float) -> None:
        self._first, self._second, self._seconds = first, second, seconds_a_name
        self._spent = 0.0
        self.unrepeatable: list[str] = []
        self._unchecked: dict[str, str] = {}  # with the reason

    @property
    def unconfirmed(self) -> set[str]:
        return {*self.unrepeatable, *self._unchecked}

    def change_in(self, stored: Sequence[StoredReplicates]) -> str | None:
        """Describe how the code behind one name's replicates has changed, if it has."""
        name, answered = stored[0].name, list[StoredReplicates]()
        if self._spent > _SECONDS_IN_ALL:
            self._unchecked[name] = "the time for checking ran out"
            return None
        for each, fresh in self._answers(self._first, stored):
            answered.append(each._replace(outcomes=fresh))
            if difference := each.difference(fresh):
                is_repeatable = self._is_repeatable(answered)
                self._unchecked.pop(name, None)
                if not is_repeatable:
                    self.unrepeatable.append(name)
                return difference if is_repeatable else None
        if answered:
            self._unchecked.pop(name, None)
        return None

    def _is_repeatable(self, answered: list[StoredReplicates]) -> bool:
        """The last of the first process's answers is the one that differs from the store's."""
        again = [*repeat(answered[-1], _REPEATS), *answered[:-1]]
        return not any(each.difference(new) for each, new in self._answers(self._second, again))

    def _answers(
        self, process: FreshProcess, stored: Sequence[StoredReplicates]
    ) -> Iterator[tuple[StoredReplicates, Outcomes]]:
        """Yield fresh outcomes while there is time, and keep the reason for any that fail."""
        name, spent = stored[0].name, 0.0
        for turn, each in enumerate(stored):
            try:
                process.start()
                began = time.monotonic()
                try:
                    fresh = process.recompute(each)
                finally:
                    self._spent += (seconds := time.monotonic() - began)
                    # The first call also loads the code, which says little of its speed.
                    spent += seconds if turn else seconds / 4
            except NoAnswer as error:
                self._unchecked[name] = str(error)
                return
            except ReplicateError as error:
                self._unchecked[name] = str(error)
            else:
                if each.is_comparable(fresh):
                    yield each, fresh
                else:
                    self._unchecked[name] = "the generator of its data sets gives other counts"
            if spent > self._seconds:
                return

    def give_notes(self) -> None:
        for name in self.unrepeatable:
            log.warning(
                f"{name} gives other answers each time it is asked, so its stored outcomes cannot "
                "be checked against its code. Take all its randomness from the rng it is given."
            )
        for name, reason in self._unchecked.items():
            log.warning(
                f"The stored outcomes of {name} could not be checked against its code here: "
                f"{reason.removesuffix('.')}."
            )


class _Picker:
    """Picks stored replicates of the users' code that the study names. No other code is run."""

    def __init__(self, extension: Extension) -> None:
        self._nodes, self._plan, self._ledger = extension.nodes, extension.plan, extension.ledger
        self._rng = np.random.default_rng(0)  # Shards must come to the same verdict.
        self._recorded: dict[str, dict[int, list[Spot]]] = {}  # by series and band
        own = (*(trial.scenario for trial in self._plan.trials), self._plan.null)
        self._helpers = {(each.full_name, each.code): each.helpers for each in own if each.code}

    def by_name(self) -> dict[str, list[StoredReplicates]]:
        ledger, by_name = self._ledger, defaultdict(list)
        if not self._plan.helpers:
            return {}
        for number in np.flatnonzero(ledger.of_any(self._is_users)).tolist():
            entry = ledger.entry(number)
            if self._is_users(entry.scenario):
                by_name[entry.scenario.full_name].append(entry)
            if self._is_users(entry.method) and self._can_draw(entry.scenario):
                by_name[entry.method.full_name].append(entry)
        picked = {name: self._picked(name, entries) for name, entries in by_name.items()}
        return {name: stored for name, stored in picked.items() if stored}

    def _is_users(self, record: MethodRecord | Scenario) -> bool:
        return (record.full_name, record.code) in self._plan.helpers and record.code not in BUILT_IN

    def _can_draw(self, scenario: Scenario) -> bool:
        if scenario.code:
            return self._is_users(scenario)
        return scenario.input is None or scenario.input in self._plan.inputs

    def _spots(self, entry: Entry) -> list[Spot]:
        """List the chunks with a completion record in which the entry has a row."""
        series = entry.series
        if series.key not in self._recorded:
            by_band = self._recorded[series.key] = defaultdict(list)
            for spot in sorted(chunks.recorded(self._nodes, series)):
                by_band[spot.band].append(spot)
        return self._recorded[series.key][entry.row // series.chunk[0]]

    def _picked(self, name: str, entries: list[Entry]) -> list[StoredReplicates]:
        """Spread the replicates over the entries, with three trials to each null if both exist."""
        begun = [entries[n] for n in self._rng.permutation(len(entries)) if self._spots(entries[n])]
        if not begun:
            return []
        trials = cycle([each for each in begun if each.series.role == "trial"] or begun)
        nulls = cycle([each for each in begun if each.series.role != "trial"] or begun)
        is_method = name == begun[0].method.full_name
        most = _BATCHES if is_method and begun[0].method.options.batch else _REPLICATES
        found: dict[object, StoredReplicates] = {}
        # Some turns find nothing, where a scenario has failed in a chunk that others have finished.
        for entry in islice(
            chain.from_iterable(zip(trials, trials, trials, nulls, strict=False)), 2 * most
        ):
            if len(found) < most and (stored := self._stored(entry, is_method)):
                found[entry.number, stored.replicates] = stored
        return _with_usual_statistic(list(found.values())) if is_method else list(found.values())

    def _stored(self, entry: Entry, is_method: bool) -> StoredReplicates | None:
        series, spots, scenario = entry.series, self._spots(entry), entry.scenario
        spot, row = spots[self._rng.integers(len(spots))], entry.row % series.chunk[0]
        chunk = chunks.held(self._nodes, series, spot)
        if not (finished := int(chunk.finished[row])):
            return None
        block = self._block(entry.method) if is_method else 1
        start = int(self._rng.integers(finished)) // block * block
        stop, origin = min(start + block, finished), spot.step * series.chunk[1]
        if scenario.code:
            helpers = self._helpers[scenario.full_name, scenario.code]
            scenario = scenario.model_copy(update={"helpers": helpers})
        return StoredReplicates(
            scenario,
            entry.method if is_method else None,
            range(origin + start, origin + stop),
            {name: values[row, start:stop].copy() for name, values in chunk.outcomes.items()},
        )

    def _block(self, method: MethodRecord) -> int:
        costs = self._plan.costs.get(method.key)
        return costs["trial"].block if costs else 1


def _with_usual_statistic(stored: list[StoredReplicates]) -> list[StoredReplicates]:
    sizes = np.concatenate([np.empty(0), *(each.outcomes["statistic"].ravel() for each in stored)])
    sizes = np.abs(sizes[np.isfinite(sizes)])
    usual = float(np.median(sizes)) if sizes.size else 0.0
    return [each._replace(usual_statistic=usual) for each in stored]


def _materials(extension: Extension, stored: list[StoredReplicates]) -> Materials:
    """A step of a sweep that the study no longer has shares its code with those that it has."""
    plan, methods = extension.plan, [each.method for each in stored if each.method]
    by_code = {(each.name, each.code): plan.prepared[key] for key, each in plan.methods.items()}
    return Materials(
        plan.map,
        {each.key: by_code[each.name, each.code] for each in methods},
        {key: plan.inputs[key].values for each in stored for key in each.scenario.inputs},
        functions.parcel([m.definition for m in methods] + [s.scenario.definition for s in stored]),
    )
