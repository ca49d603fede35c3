"""Joins a table of counts to places, by id."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from scanlab.arrays import Array, Bools
from scanlab.errors import InputError, about, counted, listing
from scanlab.maps.formats.amounts import amounts_of
from scanlab.maps.formats.frames import fields_from_sheet, no_baseline
from scanlab.maps.formats.ids import ids_in, matched, without_check_digit
from scanlab.maps.formats.keys import AMOUNT_ROLES, COLUMN_ROLES, ColumnKeys
from scanlab.maps.formats.pairing import IdColumn, Pair, best_pair, has_matching_codes, id_columns
from scanlab.maps.formats.persons import is_case, of_persons
from scanlab.maps.formats.places import with_one_pair
from scanlab.maps.formats.sheets import Sheet
from scanlab.maps.formats.sums import without_sums
from scanlab.maps.formats.unplaced import Placement, ask_about_counts, placement_of
from scanlab.maps.reading import Reading
from scanlab.maps.regions import Regions
from scanlab.readers.columns import has_column
from scanlab.readers.numbers import sum_of_legible
from scanlab.readers.omissions import leave_out


class Join:
    """First `places`, or any other regions; then `counted`."""

    def __init__(self, frame: Any, name: str, keys: ColumnKeys, id: str | None) -> None:
        """A column that the keys name is sought among the counts first."""
        self._keys, self._has_no_baseline = keys, False
        self._pair: Pair | None = None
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
        self._has_no_baseline = not places.has_baseline
        ours, theirs = id_columns(places, sheet.frame.columns), id_columns(sheet, frame.columns)
        # Places with no ids have their rows numbered, and the counts may refer to those numbers.
        if any(each.is_likely for each in ours) or has_matching_codes(ours, theirs):
            pair = self._choose(ours, theirs)
            column, placement = pair.place.column, placement_of(places)
            if placement.missing.any():
                homeless = self._sheet.only(pair.counts_at(placement.missing))
                ask_about_counts(places.only(placement.missing), homeless, placement)
            places = replace(
                places.using(id=column),
                keys=places.keys.model_copy(update={"id": str(column.name)}),
            )
        fields = fields_from_sheet(places)
        if self._has_no_baseline:
            fields["population"] = np.ones(len(fields["ids"]))
        return Regions(**fields)

    def _choose(self, ours: list[IdColumn], theirs: list[IdColumn]) -> Pair:
        """Settle the columns on which the places and the counts are joined."""
        sheet = self._sheet
        if not theirs:
            raise sheet.lacking(f"{sheet.name} has no ids", "Name them with `counts_id`.")
        persons = of_persons(sheet, has_population_elsewhere=not self._has_no_baseline)
        self._pair = best_pair(ours, theirs, persons=persons is not None)
        self._sheet = sheet.using(id=self._pair.count.column)
        return self._pair

    def counted(self, places: Regions, *, are_bare: bool = False) -> tuple[Regions, Bools]:
        """The places with their counts, and which belong on the map. Bare ones have no people."""
        self._has_no_baseline |= are_bare
        with about(self._sheet.name):
            pair = self._pair
            if pair is None:
                ours = IdColumn(pd.Series(places.ids, name="id"), is_named=True)
                pair = self._choose([ours], id_columns(self._sheet))
            return self._counted(places, pair)

    def _counted(self, places: Regions, pair: Pair) -> tuple[Regions, Bools]:
        sheet = self._sheet
        persons = of_persons(sheet, has_population_elsewhere=not self._has_no_baseline)
        sheet = persons or sheet
        if not sheet.columns.keys() & set(AMOUNT_ROLES):
            raise sheet.lacking("no counts", "Name them with `cases`, `population` or `expected`.")
        if self._has_no_baseline and not (persons or sheet.has_baseline):
            raise no_baseline(sheet)
        sheet, ids, remarks = _on_the_map(sheet, places, pair, persons=bool(persons))
        if sheet.keys.parts == "repeated" and not persons:
            read = pd.concat([*sheet.columns.values(), *sheet.strata], axis=1)
            is_first = ~read.duplicated().to_numpy()
            sheet, ids = sheet.only(is_first), ids[is_first]
        if sheet.keys.sums:  # A sum may be among the places alone.
            uncounted = set(places.ids) - set(ids)
            sums = [name for name in sheet.keys.sums if name not in uncounted]
            sheet = replace(sheet, keys=sheet.keys.model_copy(update={"sums": sums}))
        found = amounts_of(sheet, ids, Placement.complete(ids.size), persons=bool(persons))
        if repeated := ids[found.first_rows][pd.Series(found.fields["ids"]).duplicated()].tolist():
            raise InputError(
                f"repeated id {listing(dict.fromkeys(repeated))}. If its rows are strata or "
                "periods, name their columns with `strata`. If they are parts of one region that "
                "each repeat its counts, give `parts = 'repeated'`."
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
        belong = is_listed if gives_baseline else self._not_sums(places, ids, is_listed)
        if absent := places.ids_at(np.flatnonzero(~is_listed & (belong | gives_baseline))):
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
        return replace(places, reading=reading, **amounts), belong

    def _not_sums(self, places: Regions, ids: Array, is_listed: Bools) -> Bools:
        """Return which places are no sums of others, where the people come from the places.

        `ids` are those of the counts, among which some may already have been left out as sums.
        """
        names, people = np.array(places.ids, object), places.baseline
        kept = is_listed | ~pd.Series(names).isin(ids).to_numpy()
        if self._keys.sums is not None:
            is_named = kept & pd.Series(names).isin(self._keys.sums or ()).to_numpy()
            if is_named.any():
                leave_out(f"the sums {listing(names[is_named])}")
            return np.asarray(kept & ~is_named)
        top = np.where(kept, people, 0).argmax()
        if not is_listed[top] and np.isclose(people[top], people[kept].sum() / 2, rtol=0.05):
            placed = np.ones(kept.sum(), bool)
            kept[kept] = without_sums(names[kept], [], {"population": people[kept]}, placed, None)
        return np.asarray(kept)


def _on_the_map(
    sheet: Sheet, places: Regions, pair: Pair, *, persons: bool
) -> tuple[Sheet, Array, list[str]]:
    """The rows that have a place, their ids as the places spell them, and remarks."""
    code, distinct = pd.factorize(ids_in(sheet.columns["id"]))
    theirs, ours = distinct.tolist(), list(places.ids)
    if pair.check_digit == "counts":
        theirs = list(map(without_check_digit, theirs))
    elif pair.check_digit == "places":
        ours = list(map(without_check_digit, ours))
    place = matched(theirs, ours)
    if (place < 0).all():
        raise InputError(
            f"none of its ids, such as {listing(distinct[:3])}, is among the places', such as "
            f"{listing(places.ids[:3])}. Name their columns with `counts_id` and `id`."
        )
    spelled, has_place = np.array(places.ids, object)[place], (place >= 0)[code]
    remarks = []
    if (loose := np.flatnonzero((place >= 0) & (spelled != distinct))).size:
        example = f"{distinct[loose[0]]!r} for {spelled[loose[0]]!r}"
        how = "differing by a check digit" if pair.check_digit else "spelled otherwise"
        remarks.append(f"{counted(loose.size, 'id')} {how}, such as {example}")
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
