"""Joins a table of counts to places, by id."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from scanlab.arrays import Array, Bools
from scanlab.errors import InputError, about, counted, listing
from scanlab.maps.formats.amounts import amounts_of
from scanlab.maps.formats.frames import fields_from_sheet, no_baseline
from scanlab.maps.formats.ids import candidates, ids_in, likeness, matched
from scanlab.maps.formats.keys import AMOUNT_ROLES, COLUMN_ROLES, ColumnKeys
from scanlab.maps.formats.persons import is_case, of_persons
from scanlab.maps.formats.places import with_one_pair
from scanlab.maps.formats.sheets import Sheet
from scanlab.maps.reading import Reading
from scanlab.maps.regions import Regions
from scanlab.readers.columns import folded, has_column
from scanlab.readers.numbers import sum_of_legible
from scanlab.readers.omissions import leave_out


class Join:
    """First `places`, or any other regions; then `counted`."""

    def __init__(self, frame: Any, name: str, keys: ColumnKeys, id: str | None) -> None:
        """A column that the keys name is sought among the counts first."""
        self._keys, self._has_no_baseline, self._is_paired = keys, False, False
        own = {
            role: header if header and has_column(frame, header) else False
            for role, header in keys.named.items()
        }
        own |= dict.fromkeys(set(COLUMN_ROLES) - set(AMOUNT_ROLES), False)
        own_id = id or (keys.id if keys.id and has_column(frame, keys.id) else None)
        with about(name):
            self._sheet = Sheet.of(frame, keys.model_copy(update=own | {"id": own_id}), name)

    def places(self, frame: Any, name: str) -> Regions:
        """With an equal population, if they have none."""
        sheet, keys = self._sheet, self._keys
        given = set(sheet.columns) & set(AMOUNT_ROLES)
        if given & {"population", "controls"} or of_persons(sheet, has_population_elsewhere=True):
            given |= {"population", "expected"} - {r for r in keys.named if r not in sheet.columns}
        changes = dict.fromkeys({*given, "controls"}, False) | {"strata": None, "sums": False}
        if keys.id and keys.id == sheet.keys.id and not has_column(frame, keys.id):
            changes["id"] = None
        if of_persons(sheet, has_population_elsewhere=True):
            changes["cases"] = False
        places = with_one_pair(Sheet.of(frame, keys.model_copy(update=changes), name))
        also = list(map(folded, sheet.frame.columns))
        if ours := list(candidates(places, also)):
            column = self._pair(ours, list(map(folded, frame.columns)))
            places = replace(
                places.using(id=column),
                keys=places.keys.model_copy(update={"id": str(column.name)}),
            )
        fields = fields_from_sheet(places)
        self._has_no_baseline = not places.has_baseline
        if self._has_no_baseline:
            fields["population"] = np.ones(len(fields["ids"]))
        return Regions(**fields)

    def _pair(self, ours: Iterable[Any], also: list[str]) -> Any:
        """Chooses the two columns that match best. Numbers of rows match whatever they mean."""
        theirs = [
            (column, pd.Series(ids_in(column)).value_counts(normalize=True).rename(likeness))
            for column in candidates(self._sheet, also)
        ]
        if not theirs:
            raise self._sheet.lacking(
                f"{self._sheet.name} has no ids", "Name them with `counts_id`."
            )
        scored: list[tuple[tuple[bool, bool, float], Any, Any]] = []
        for place in ours:
            ids = ids_in(place)
            known = set(map(likeness, set(ids)))
            is_run = any(known == set(map(str, range(n, n + ids.size))) for n in (0, 1))
            for column, shares in theirs:
                is_meant = folded(place.name) == folded(column.name) or not scored
                share = shares[shares.index.isin(known)].sum() * (is_meant or not is_run)
                is_sound = share > 0.5 and len(set(ids)) == ids.size
                scored.append(((is_sound and not is_run, is_sound, round(share, 9)), place, column))
        _, place, column = max(scored, key=lambda each: each[0])
        self._sheet, self._is_paired = self._sheet.using(id=column), True
        return place

    def counted(self, places: Regions, *, are_bare: bool = False) -> tuple[Regions, Bools]:
        """The places with their counts, and which belong on the map. Bare ones have no people."""
        self._has_no_baseline |= are_bare
        with about(self._sheet.name):
            if not self._is_paired:
                self._pair([pd.Series(places.ids, name="id")], [])
            return self._counted(places)

    def _counted(self, places: Regions) -> tuple[Regions, Bools]:
        sheet = self._sheet
        persons = of_persons(sheet, has_population_elsewhere=not self._has_no_baseline)
        sheet = persons or sheet
        if not sheet.columns.keys() & set(AMOUNT_ROLES):
            raise sheet.lacking("no counts", "Name them with `cases`, `population` or `expected`.")
        if self._has_no_baseline and not (persons or sheet.has_baseline):
            raise no_baseline(sheet)
        sheet, ids, remarks = _on_the_map(sheet, places, persons=bool(persons))
        found = amounts_of(sheet, ids, np.ones(ids.size, bool), persons=bool(persons))
        if repeated := ids[found.first_rows][pd.Series(found.fields["ids"]).duplicated()].tolist():
            raise InputError(
                f"repeated id {listing(dict.fromkeys(repeated))}. If its rows are strata or "
                "periods, name their columns with `strata`."
            )
        rows = places.positions(found.fields["ids"])
        is_listed = np.isin(np.arange(len(places)), rows)
        amounts: dict[str, Any] = {}
        if self._has_no_baseline or "population" in found.fields:
            amounts["expected"] = places.expected if self._keys.expected else None
            amounts["population"] = None
        for role in found.fields.keys() & set(AMOUNT_ROLES):
            amounts[role] = np.bincount(rows, found.fields[role], len(places))
        gives_baseline = bool(found.fields.keys() & {"population", "expected"})
        if absent := places.ids_at(np.flatnonzero(~is_listed)):
            which = f"{counted(len(absent), 'place')} that {sheet.name} lacks"
            which += f" ({listing(absent, most=5)})"
            if not gives_baseline:
                remarks.append(f"no cases are taken to be in {which}")
            elif "cases" not in amounts and places.cases is not None:
                amounts["cases"] = places.cases * is_listed
                leave_out(f"{which}, with {counted(places.cases[~is_listed].sum(), 'case')}")
            else:
                leave_out(which)
        sources = places.reading.sources or (f"The places are those of {places.name!r}.",)
        remarks += ["each row is a person"] * bool(persons)
        unfit = {role: f"in {sheet.name}, {problem}" for role, problem in found.unfit.items()}
        if "cases" not in sheet.columns and places.cases is None:
            unfit["cases"] = str(
                sheet.lacking(f"{sheet.name} has no cases", "Name them with `cases`.")
            )
        reading = Reading(
            (*sources, found.sheet.described(*remarks)),
            found.has_controls or (places.reading.has_controls and not gives_baseline),
            unfit=places.reading.unfit | unfit,
        )
        if "cases" in found.unfit:
            amounts["cases"] = None
        return replace(places, reading=reading, **amounts), is_listed | (not gives_baseline)


def _on_the_map(sheet: Sheet, places: Regions, *, persons: bool) -> tuple[Sheet, Array, list[str]]:
    """The rows that have a place, their ids as the places spell them, and remarks."""
    code, distinct = pd.factorize(ids_in(sheet.columns["id"]))
    place = matched(distinct.tolist(), places.ids)
    if (place < 0).all():
        raise InputError(
            f"none of its ids, such as {listing(distinct[:3])}, is among the places', such as "
            f"{listing(places.ids[:3])}. Name their columns with `counts_id` and `id`."
        )
    spelled, has_place = np.array(places.ids, object)[place], (place >= 0)[code]
    remarks = []
    if (loose := np.flatnonzero((place >= 0) & (spelled != distinct))).size:
        example = f"{distinct[loose[0]]!r} for {spelled[loose[0]]!r}"
        remarks.append(f"{counted(loose.size, 'id')} spelled otherwise, such as {example}")
    if not has_place.all():
        lost = f"{counted(int((place < 0).sum()), 'id')} of {sheet.name} with no place"
        lost += f" ({listing(distinct[place < 0], most=5)})"
        if "cases" in sheet.columns:
            column = sheet.columns["cases"]
            cases = pd.Series(is_case(column)) if persons else column
            inside, outside = (sum_of_legible(cases[each]) for each in (has_place, ~has_place))
            lost += f", with {counted(outside, 'case')}"
            lost += ", which is the sum of the others" * (inside == outside > 0)
        leave_out(lost)
    return sheet.only(has_place), spelled[code[has_place]], remarks
