"""Reads a table's numbers, drops its sums, and adds up its strata or persons by region."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from scanlab.arrays import Array, Bools, Floats, Ints
from scanlab.errors import InputError, listing
from scanlab.maps.formats.ids import ids_in
from scanlab.maps.formats.keys import AMOUNT_ROLES
from scanlab.maps.formats.persons import status_of
from scanlab.maps.formats.places import axes_of
from scanlab.maps.formats.sheets import Sheet
from scanlab.maps.formats.strata import alike, merged_rows, standardised
from scanlab.maps.formats.sums import TOTAL, without_sums
from scanlab.maps.formats.unplaced import Placement, leave_out_regions
from scanlab.readers.numbers import legible, numbers
from scanlab.readers.omissions import leave_out

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Amounts:
    sheet: Sheet  # without the columns that proved unfit
    fields: dict[str, Any]  # by region: ids, and what each column gives
    first_rows: Ints  # [region]
    has_controls: bool
    unfit: dict[str, str]


def amounts_of(
    sheet: Sheet, ids: Array, placement: Placement, *, persons: bool, has_parts: bool = False
) -> Amounts:
    placed = placement.placed
    rows = np.arange(ids.size)
    if totals := [row for row in np.flatnonzero(~placed) if TOTAL.fullmatch(ids[row])]:
        leave_out(f"{listing(ids[totals])}, which is a total and has no place")
        rows = np.delete(rows, totals)
        sheet, ids, placed = sheet.only(rows), ids[rows], placed[rows]
    values, gaps = _values(sheet, ids, placed, persons=persons)
    strata = [ids_in(column) for column in sheet.strata]
    if not persons:
        whole = {role: each for role, each in values.items() if not np.any(gaps.get(role, False))}
        called_total = _called_total(sheet, ids, values)
        kept = without_sums(ids, strata, whole, placed, sheet.keys.sums, called_total)
        # A total may count regions that have no place, so they are left out only after it.
        missing = kept & placement.missing[rows]
        if missing.any():
            leave_out_regions(sheet.only(missing), ids[missing], placement)
            kept &= ~missing
        sheet, rows, ids, strata = (
            sheet.only(kept),
            rows[kept],
            ids[kept],
            [s[kept] for s in strata],
        )
        values = {role: each[kept] for role, each in values.items()}
        gaps = {role: each[kept] for role, each in gaps.items()}
    if "" in ids:
        raise InputError(f"data row {rows[ids == ''][0] + 1} has no id.")
    problems = {role: _problem(sheet, role, ids, gap) for role, gap in gaps.items() if gap.any()}
    for axis in (axis for axis in axes_of(sheet) if axis in problems):
        raise InputError(problems[axis])
    fields = {"ids": tuple(ids)} | {r: each for r, each in values.items() if r not in problems}
    if "group" in sheet.columns:
        fields["group"] = tuple(ids_in(sheet.columns["group"]))
    if strata and (sheet.has_baseline or persons):
        fields = standardised(
            fields, list(zip(*(alike(each, ids) for each in strata), strict=True))
        )
    elif strata:
        log.warning("%s has no population by stratum: its strata are only added up.", sheet.name)
    is_guess = "cases" in fields and "cases" not in sheet.keys.named
    if is_guess and (values["cases"] % 1).any():
        log.warning(
            "The cases in column %r are not whole numbers. If they are rates, name the counts "
            "with map.cases.",
            sheet.columns["cases"].name,
        )
    if has_parts and "area" in fields:
        # Each part has either its own area or that of the whole region.
        areas = pd.DataFrame({"id": ids, "area": fields["area"]}).drop_duplicates()
        fields["area"] = areas.groupby("id")["area"].sum().loc[ids].to_numpy()
    if strata or persons or has_parts:
        fields, rows = merged_rows(fields), rows[~pd.Series(ids).duplicated().to_numpy()]
    # A column of words was never meant for this part.
    unfit = {role: problem for role, problem in problems.items() if not gaps[role].all()}
    leave_out(*(f"column {sheet.columns[role].name!r}, which has gaps" for role in unfit))
    has_controls = persons or "controls" in sheet.columns
    return Amounts(sheet.without(problems), fields, rows, has_controls, unfit)


def _called_total(sheet: Sheet, ids: Array, values: dict[str, Floats]) -> str | None:
    """Return the id of the most populous row, if a column calls it and no other region a total."""
    people = values.get("population", values.get("expected"))
    if people is None or not people.size:
        return None
    top = people.argmax()
    for column in sheet.spare:
        label = column.iloc[top]
        is_total = isinstance(label, str) and TOTAL.fullmatch(label)
        if is_total and (ids[np.asarray(column.isin([label]))] == ids[top]).all():
            return str(ids[top])
    return None


def _values(
    sheet: Sheet, ids: Array, placed: Bools, *, persons: bool
) -> tuple[dict[str, Floats], dict[str, Bools]]:
    """Also where cells are illegible, in those columns that can wait to be refused.

    A sum may have no place. And a guessed column may never be needed.
    """
    roles = [r for r in (*axes_of(sheet), *AMOUNT_ROLES, "area") if r in sheet.columns]
    columns = {role: sheet.columns[role] for role in roles if not (persons and role == "cases")}
    for role in columns.keys() - set(axes_of(sheet)) if not placed.all() else ():
        is_unneeded = ~placed & ~legible(columns[role])
        columns[role] = columns[role].astype(object).mask(is_unneeded, 0)
    spare = {"area"}
    if columns.keys() & {"population", "expected"} and not sheet.strata:
        spare.add("cases")
    gaps = {
        r: ~legible(columns[r]) for r in sorted(spare & columns.keys() - sheet.keys.named.keys())
    }
    gaps |= dict.fromkeys(axes_of(sheet), ~placed)
    columns |= {r: columns[r].astype(object).mask(gap, 0) for r, gap in gaps.items() if gap.any()}
    values = numbers(columns, ids, sheet.keys.decimal, sheet.delimiter)
    if persons:
        values |= {"cases": status_of(sheet.columns["cases"]), "population": np.ones(ids.size)}
    elif "controls" in values:
        if "cases" not in values:
            raise sheet.lacking("has controls, but no 'cases'", "Name the column with `cases`.")
        if (wrong := ~(values["controls"] >= 0)).any():
            raise InputError(f"controls is negative or missing in region {listing(ids[wrong])}.")
        values["population"] = values.pop("controls") + values["cases"]
    return values, gaps


def _problem(sheet: Sheet, role: str, ids: Array, gap: Bools) -> str:
    roles = axes_of(sheet) if role in axes_of(sheet) else [role]
    try:
        found = numbers({r: sheet.columns[r][gap] for r in roles}, ids[gap], sheet.keys.decimal)
    except InputError as error:
        return str(error)
    role = next((r for r in roles if not np.isfinite(found[r]).all()), role)
    return f"{role} is missing or infinite in region {listing(ids[gap])}."
