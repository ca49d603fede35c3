"""Reads SaTScan's coordinates, case, population and control files."""

import logging
import re
from collections import Counter, defaultdict
from datetime import date
from functools import cache
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scanlab.errors import InputError, about, counted, listing
from scanlab.maps.formats.keys import PLACE_ROLES, Layouts, SatscanKeys
from scanlab.maps.formats.places import fields_from_axes
from scanlab.maps.formats.satscan_dates import (
    Span,
    generic_span,
    mean_population,
    span_of,
    whole_years,
)
from scanlab.maps.formats.satscan_rows import NO_DATE, Rows
from scanlab.maps.formats.sheets import ROLES
from scanlab.maps.formats.strata import merged_rows, standardised
from scanlab.maps.formats.sums import without_sums
from scanlab.maps.reading import Reading
from scanlab.maps.regions import Regions
from scanlab.readers.columns import folded
from scanlab.readers.numbers import is_number
from scanlab.readers.omissions import leave_out

log = logging.getLogger(__name__)

Tally = dict[tuple[str, tuple[str, ...]], float]  # by id and stratum
SUFFIXES = {"file": ".geo", "case_file": ".cas", "population_file": ".pop", "control_file": ".ctl"}


def read_satscan(path: Path, keys: SatscanKeys, *, bernoulli: bool) -> Regions:
    """Controls are used if the study asks for the Bernoulli model, or there is no population."""
    paths, layouts = _paths(path, keys, bernoulli), keys.layout or Layouts()
    places = read_places(paths.pop("file"), keys)
    files = {
        key: Rows(each, getattr(layouts, key), keys, 2 if key == "population_file" else 1, places)
        for key, each in paths.items()
    }
    for key, file in files.items():
        if not file and (key != "case_file" or "control_file" in files):
            raise InputError(f"{file.path}: is missing or empty.")
        with about(file.path):
            places.positions(file.texts(0) if keys.unknown_ids != "leave-out" else [])
    period, cased = _period(keys), files.get("case_file")
    if controlled := files.get("control_file"):
        cases = _counts(files["case_file"], "case", keys, period, None)
        controls = _counts(controlled, "control", keys, period, None)
        people = {key: cases.get(key, 0) + controls.get(key, 0) for key in cases | controls}
    else:
        covariates = files["population_file"].width - 3
        cases = _counts(cased, "case", keys, period, covariates) if cased else {}
        people = _populations(files["population_file"], cased, keys, period)
    if unknown := list(dict.fromkeys(id for id, _ in cases | people if id not in places)):
        lost = counted(sum(n for (id, _), n in cases.items() if id not in places), "case")
        leave_out(
            f"{counted(len(unknown), 'id')} with no place ({listing(unknown, most=5)}), with {lost}"
        )
        cases, people = (
            {k: n for k, n in each.items() if k[0] in places} for each in (cases, people)
        )
    at_risk = (controlled or files["population_file"]).path
    if unlisted := sorted(set(places.ids) - {id for id, _ in people}):
        log.warning("%s gives no one at risk in %s.", at_risk, listing(unlisted))
    with about(at_risk):
        fields = _joined(places, people, cases, keys)
        sources = ", ".join(f"{key} = {each.name!r}" for key, each in paths.items())
        adjusted = f"; adjusted for {counted(len(next(iter(people))[1]), 'covariate')}"
        sentence = (
            f"{places.reading.sources[0][:-1]}; {sources}{adjusted * ('expected' in fields)}."
        )
        fields |= {
            "reading": Reading((sentence,), has_controls=bool(controlled)),
            "name": path.stem,
        }
        if "case_file" not in files:
            del fields["cases"]
        return Regions(**fields)


def _paths(path: Path, keys: SatscanKeys, bernoulli: bool) -> dict[str, Path]:
    """Those that are needed, by key. One that is not named shares the name of `path`."""
    named = {key: found for key in list(SUFFIXES)[1:] if (found := getattr(keys, key))}
    own = next(
        (key for key in SUFFIXES.keys() - named.keys() if SUFFIXES[key] == path.suffix.lower()),
        "file",
    )
    siblings = {each.name.lower(): each for each in sorted(path.parent.glob("*"))}
    beside = {key: siblings.get(path.stem.lower() + suffix) for key, suffix in SUFFIXES.items()}
    paths = {key: each for key, each in beside.items() if each} | {own: path} | named
    either = named.keys() & {"control_file", "population_file"} or paths.keys()
    has_controls = "control_file" in either and (bernoulli or "population_file" not in either)
    paths.pop("population_file" if has_controls else "control_file", None)
    for key in ("file", *(("control_file", "case_file") if has_controls else ("population_file",))):
        if key not in paths:
            advice = "Make it the `file`" if key == "file" else f"Name it with `{key}`"
            raise InputError(
                f"{path.with_suffix(SUFFIXES[key])}: is missing. Has it another name? {advice}. "
                "The keys are `file` for the coordinates, `case_file`, `population_file` and "
                "`control_file`."
            )
    return paths


def read_places(path: Path, keys: SatscanKeys) -> Regions:
    """A map that has its populations still to come."""
    file = Rows(path, (keys.layout or Layouts()).file, keys, 2, has_coordinates=True)
    with about(path):
        if not file:
            raise InputError("is missing or empty.")
        try:
            first, second = file.numbers(1, signed=True), file.numbers(2, signed=True)
        except InputError:
            file.refuse_uneven_lines()  # An id with a space is the likelier cause.
            raise
        heads = [
            next((role for role in ROLES if folded(each) in (role, *ROLES[role].split())), "")
            for each in file.header[1:]
        ]
        are_degrees = set(heads[:2]) == {"longitude", "latitude"} or keys.coordinates == "latlong"
        if keys.crs:
            from scanlab.maps.formats.geometries import stated_system

            are_degrees = stated_system(keys).is_geographic
        elif (
            not (are_degrees or keys.coordinates)
            and max(abs(first).max(), abs(second).max()) <= 180
        ):
            raise InputError(
                "does not say what its coordinates are. Give the map `coordinates`, as in "
                "--set map.coordinates=latlong, or cartesian."
            )
        _leave_out_further_fields(file, heads, are_degrees and keys.coordinates != "cartesian")
        rows = pd.DataFrame(
            {"id": file.texts(0), "first": first, "second": second}
        ).drop_duplicates()
        if (moved := rows.id[rows.id.duplicated()]).size:
            raise InputError(f"repeated id {listing(moved.unique())}, at different places.")
        first, second = first[rows.index], second[rows.index]
        north_first = heads[:1] == ["y"] or (
            are_degrees and heads[:1] not in (["longitude"], ["x"])
        )
        x, y = (second, first) if north_first else (first, second)
        fields = fields_from_axes(x, y, are_degrees=are_degrees, keys=keys)
        order = ["longitude", "latitude"] if fields["geographic"] else ["x", "y"]
        sentence = f"From {path.name}: id, {', '.join(order[::-1] if north_first else order)}."
        return Regions(
            ids=tuple(rows.id),
            population=np.ones(x.size),
            reading=Reading((sentence,)),
            name=path.stem,
            **fields,
        )


def _leave_out_further_fields(file: Rows, heads: list[str], are_degrees: bool) -> None:
    """Pass over what follows the two coordinates, such as a name, unless it may be a coordinate.

    `heads` are the roles that a header gives to the columns after the id.
    """
    longer = file.longer_than(3)
    if not longer:
        return
    advice = (
        "An id with a space must be in double quotes. Or else name the columns of the id and the "
        "two coordinates, with CoordinatesFile-SourceFieldMap=1,2,3 in a parameter file or the "
        "map's `layout.file.fields`."
    )
    numbered = [line for line in longer if is_number(line.fields[3])]
    if numbered and not are_degrees:
        raise InputError(
            f"line {numbered[0].number} has more than two coordinates, and only two can be used. "
            + advice
        )
    # A whole number that is followed by two angles is likelier a year, a row's number or the end
    # of an id than a latitude.
    are_shifted = all(
        re.fullmatch(r"[-+]?\d+", line.fields[1]) and _could_be_an_angle(line.fields[3])
        for line in numbered
    )
    axes = set(PLACE_ROLES)
    are_named_later = axes & set(heads[2:]) and not axes.issuperset(heads[:2])
    if (numbered and are_shifted) or are_named_later:
        raise InputError(
            f"line {(numbered or longer)[0].number} has more than three fields, and its "
            f"coordinates may not be the second and third. {advice}"
        )
    leave_out(f"what follows the coordinates in {file.path.name}, such as {longer[0].fields[3]!r}")


def _could_be_an_angle(text: str) -> bool:
    degrees = re.fullmatch(r"[-+]?(\d{1,3})([.,]\d*)?", text)
    return degrees is not None and int(degrees[1]) <= 180


def _period(keys: SatscanKeys) -> Span | None:
    if keys.period is None:
        return None
    with about("period"):
        start, end = map(
            generic_span if keys.dates == "generic" else span_of, map(str, keys.period)
        )
        if end.last < start.first:
            raise InputError("ends before it begins.")
    return Span(start.first, end.last)


def _counts(
    file: Rows, noun: str, keys: SatscanKeys, period: Span | None, covariates: int | None
) -> Tally:
    """Lines are an id, a count, perhaps a date, and the covariates. Repeats add up.

    Cases and controls have no covariates. Where `dates` is given, further fields are passed over.
    """
    strata: list[tuple[str, ...]]
    if covariates is None and keys.dates:
        is_dated, strata = keys.dates != "none", [()] * len(file)
    else:
        extra = file.width - 2 - (covariates or 0)
        if file and extra not in ((0, 1) if keys.dates is None else (keys.dates != "none",)):
            date_ = {None: "perhaps a date", "none": "no date"}.get(keys.dates, "a date")
            raise InputError(
                f"{file.path}: its lines should be an id, a count, {date_}, and {covariates or 0} "
                "covariates. Covariates need a population file that has them too."
            )
        is_dated, strata = extra == 1, file.strata(2 + max(extra, 0))

    @cache
    def is_inside(text: str) -> bool:
        assert period is not None
        when = (generic_span if keys.dates == "generic" else span_of)(text, period)
        if when.last < period.first or when.first > period.last:
            return False
        if when.first < period.first or when.last > period.last:
            raise InputError(f"{text!r} is only partly within the period. Widen `period`.")
        return True

    tally: Tally = defaultdict(float)
    with about(file.path):
        counts = file.numbers(1)
        inside = np.array(
            list(map(is_inside, file.texts(2))) if period and is_dated else [True] * len(file), bool
        )
    for key, count in zip(
        zip(file.texts(0), strata, strict=True), (counts * inside).tolist(), strict=True
    ):
        if count or not strata[0]:
            tally[key] += count
    if outside := counts[~inside].sum():
        leave_out(f"{counted(outside, noun)} of {file.path.name}, outside the period")
    return tally


def _populations(file: Rows, cases: Rows | None, keys: SatscanKeys, period: Span | None) -> Tally:
    """Lines are an id, a date, a population, and the covariates."""
    dates, several = file.texts(1), len(set(file.texts(1))) > 1
    if several and period is None:
        if keys.dates == "generic":
            raise InputError("period: must be given, since the dates are generic.")
        dated = cases if cases and cases.width == file.width else None
        with about(dated.path if dated else file.path):
            period = whole_years(dated.texts(2) if dated else dates)
        log.info("The study period is taken to be %s to %s.", *period)

    def day_of(text: str) -> date:
        if not several or period is None:
            return date.min
        read = generic_span if keys.dates == "generic" else span_of
        return period.first if text == NO_DATE else read(text, period).census_day

    with about(file.path):
        days = {text: day_of(text) for text in set(dates)}
    censuses: dict[tuple[str, tuple[str, ...]], Counter[date]] = defaultdict(Counter)
    rows = zip(file.texts(0), file.strata(3), dates, file.numbers(2), strict=True)
    for id, stratum, text, people in rows:
        censuses[id, stratum][days[text]] += people
    # A stratum that one of a region's censuses does not list was empty then.
    # For SaTScan, so was a region that it does not list; and one taken on a day holds all that day.
    always = set(days.values()) if keys.censuses == "satscan" else set()
    all_day = always & {days[t] for t in days if t == NO_DATE or len(re.findall(r"\d+", t)) == 3}
    empty: dict[str, dict[date, float]] = defaultdict(lambda: dict.fromkeys(always, 0.0))
    for (id, _), listed in censuses.items():
        empty[id] |= dict.fromkeys(listed, 0.0)
    return {
        key: mean_population(empty[key[0]] | listed, period, all_day) if period else listed.total()
        for key, listed in censuses.items()
    }


def _joined(places: Regions, people: Tally, cases: Tally, keys: SatscanKeys) -> dict[str, Any]:
    if not people:
        raise InputError("none of its ids is in the coordinates file.")
    # Regions come in the order of the coordinates, even those that have no one in them.
    least = min(levels := {stratum for _, stratum in people})
    rows = list(dict.fromkeys((id, least) for id in places.ids) | people | cases)
    ids, strata = np.array([id for id, _ in rows], object), [stratum for _, stratum in rows]
    amounts = {
        "population": np.array([people.get(key, 0.0) for key in rows]),
        "cases": np.array([cases.get(key, 0.0) for key in rows]),
    }
    covariates = [np.array(each, object) for each in zip(*strata, strict=True)]
    kept = without_sums(ids, covariates, amounts, np.ones(ids.size, bool), keys.sums)
    at = places.positions(ids[kept].tolist())
    fields: dict[str, Any] = {"ids": tuple(ids[kept]), "x": places.x[at], "y": places.y[at]}
    fields |= {role: values[kept] for role, values in amounts.items()}
    fields = merged_rows(standardised(fields, list(compress(strata, kept))))
    if len(levels) == 1:
        fields.pop("expected", None)
    return fields | {"geographic": places.geographic, "crs": places.crs}
