"""Which of a store's outcomes count, once methods or alternatives have been replaced or dropped.

Code can change while its definition stays the same, as when a package is upgraded. So each name has
a revision number, which is part of the keys that its outcomes are filed under. To replace a method
is to raise that number: the new outcomes go elsewhere, and the old ones are set aside in one step.
A name is written in full here: "methods.NAME", "alternatives.NAME", or "null".
"""

from collections.abc import Collection, Iterable

import numpy as np
from pydantic import Field

from scanlab.arrays import Bools
from scanlab.errors import InputError, suggest
from scanlab.schema import Record
from scanlab.store.ledger import Ledger
from scanlab.study.method_record import MethodRecord
from scanlab.study.plan import NullKey
from scanlab.study.scenario import Scenario


class Revisions(Record):
    current: dict[str, int] = Field(default_factory=dict)  # by name; 0 for any that is absent
    dropped: tuple[str, ...] = ()  # set aside until a study has them again
    replacing: tuple[str, ...] = ()  # what the last run was asked to replace

    def is_current(self, record: MethodRecord | Scenario) -> bool:
        return record.revision == self.current.get(record.full_name, 0)

    def counts(self, record: MethodRecord | Scenario) -> bool:
        return self.is_current(record) and record.full_name not in self.dropped

    def raised(self, names: Iterable[str]) -> "Revisions":
        """Return the revisions with all earlier outcomes of these names set aside for good."""
        numbers = {name: self.current.get(name, 0) + 1 for name in sorted(names)}
        return self.restoring(numbers).model_copy(update={"current": self.current | numbers})

    def dropping(self, names: Collection[str]) -> "Revisions":
        return Revisions(
            current=self.current,
            dropped=tuple(sorted({*self.dropped, *names})),
            replacing=tuple(name for name in self.replacing if name not in names),
        )

    def restoring(self, names: Collection[str]) -> "Revisions":
        dropped = tuple(name for name in self.dropped if name not in names)
        return self.model_copy(update={"dropped": dropped})


def full_name(given: str, known: Collection[str], where: str) -> str:
    """Return the one of the `known` names that a user means. `where` is for the message."""
    if given in known and given != "null":
        return given
    meant = [name for name in (given, f"methods.{given}", f"alternatives.{given}") if name in known]
    if len(meant) == 1 or (given == "null" and given in meant):
        return meant[0]
    if meant:
        raise InputError(
            f"{given!r} is both a method and an alternative. Write {meant[0]} or {meant[1]}."
        )
    choices = sorted(short_name(name, known) for name in known)
    advice = suggest(given, choices) if choices else ""
    raise InputError(f"{where} has no method or alternative {given!r}. {advice}".strip())


def short_name(name: str, known: Collection[str]) -> str:
    """Return the least that a user must write for one of the `known` names."""
    short = name.partition(".")[2] or name
    is_shared = sum(each in known for each in (short, f"methods.{short}", f"alternatives.{short}"))
    return name if is_shared > 1 else short


def counted(ledger: Ledger, revisions: Revisions) -> Ledger:
    """Return the ledger without what is set aside. Tables and runs see only this."""
    aside = set_aside(ledger, revisions)
    return ledger.only(~aside) if aside.any() else ledger


def set_aside(ledger: Ledger, revisions: Revisions) -> Bools:
    """Tell for each entry whether it is set aside."""
    if not (revisions.current or revisions.dropped):
        return np.zeros(ledger.entries.size, bool)
    aside = ledger.of_any(lambda record: not revisions.counts(record))
    # After the null is replaced, a trial that the study no longer has may be left without one.
    nulls = {_null_key(ledger, each) for each in ledger.with_role("null") if not aside[each]}
    trials = ledger.with_role("trial")
    kinds, kind_of = np.unique(ledger.entries[["series", "nulls"]][trials], return_inverse=True)
    lacks_nulls = [not _nulls_needed(ledger, *kind) <= nulls for kind in kinds.tolist()]
    aside[trials] |= np.array(lacks_nulls, bool)[kind_of]
    aside |= serving_only(ledger, aside) & (ledger.entries["wanted"] == 0)
    return aside


def serving_only(ledger: Ledger, chosen: Bools) -> Bools:
    """Tell for each entry whether it is a null or a calibration for the chosen trials alone."""
    trials = ledger.with_role("trial")

    def needed_by(own: Bools) -> set[tuple[str, NullKey]]:
        needed = set[tuple[str, NullKey]]()
        for place, totals in np.unique(ledger.entries[["series", "nulls"]][trials[own]]).tolist():
            needed |= {("null", key) for key in _nulls_needed(ledger, place, totals)}
            if (series := ledger.series[place]).calibrated_at is not None:
                needed.add(("calibration", (series.method, None, series.calibrated_at)))
        return needed

    theirs = needed_by(chosen[trials]) - needed_by(~chosen[trials])
    found = np.zeros(ledger.entries.size, bool)
    for role in ("null", "calibration"):
        for number in ledger.with_role(role):
            found[number] = (role, _null_key(ledger, number)) in theirs
    return found


def _null_key(ledger: Ledger, number: int) -> NullKey:
    entry = ledger.entry(number)
    return entry.series.method, entry.series.calibrated_at, entry.scenario.cases


def _nulls_needed(ledger: Ledger, place: int, totals: int) -> set[NullKey]:
    series = ledger.series[place]
    return {(series.method, series.calibrated_at, total) for total in ledger.null_totals[totals]}
