"""Reads SaTScan's coordinates, case, population and control files."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scanlab.arrays import Floats
from scanlab.errors import InputError, about, listing
from scanlab.maps.formats.satscan_dates import Span, mean_population, span_of, whole_years
from scanlab.maps.formats.strata import merged_strata
from scanlab.maps.regions import Regions
from scanlab.readers.delimited import split
from scanlab.readers.numbers import numbers
from scanlab.readers.text import decoded, read_text

log = logging.getLogger(__name__)

Tally = dict[tuple[str, tuple[str, ...]], float]  # by id and stratum


@dataclass(frozen=True)
class _File:
    path: Path
    encoding: str | None

    @cached_property
    def rows(self) -> list[list[str]]:
        with about(self.path):
            lines = list(split(read_text(self.path, self.encoding), " "))
            for number, fields in lines:
                if len(fields) != len(lines[0].fields):
                    raise InputError(f"line {number} has another number of fields than the first.")
            return [list(map(decoded, line.fields)) for line in lines]

    @property
    def width(self) -> int:
        return len(self.rows[0]) if self.rows else 0

    def texts(self, column: int) -> list[str]:
        if self.rows and column >= self.width:
            raise InputError(f"{self.path}: its lines need at least {column + 1} fields.")
        return [row[column] for row in self.rows]

    def numbers(self, column: int, *, signed: bool = False) -> Floats:
        values = pd.Series(self.texts(column), name=column + 1, dtype=object)
        with about(self.path):
            found = numbers({"": values}, self.texts(0), ".")[""]
            if not signed and (found < 0).any():
                raise InputError(
                    f"a count is negative in {listing(np.array(self.texts(0))[found < 0])}."
                )
        return found


def read_satscan(
    path: Path,
    *,
    coordinates: str | None,
    period: Sequence[str] | None,
    bernoulli: bool,
    encoding: str | None,
) -> Regions:
    """The files are those that share the name of `path`."""
    siblings = {each.name.lower(): each for each in sorted(path.parent.glob("*"))}
    files = {
        suffix: _File(found, encoding)
        for suffix in (".geo", ".cas", ".pop", ".ctl")
        if (found := siblings.get(path.stem.lower() + suffix))
    }
    at_risk = ".ctl" if ".ctl" in files and (bernoulli or ".pop" not in files) else ".pop"
    for suffix in (".geo", at_risk, *([".cas"] if at_risk == ".ctl" else [])):
        if suffix not in files or not files[suffix].rows:
            raise InputError(f"{path.with_suffix(suffix)}: is missing or empty.")
    places = _places(files[".geo"], coordinates)
    for suffix in {".cas", at_risk} & files.keys():
        with about(files[suffix].path):
            places.positions(files[suffix].texts(0))

    span = Span(span_of(period[0]).first, span_of(period[1]).last) if period else None
    if span and span.last < span.first:
        raise InputError("period: ends before it begins.")
    if at_risk == ".ctl":
        cases, controls = (_counts(files[suffix], span, 0) for suffix in (".cas", ".ctl"))
        population: Tally = {
            key: cases.get(key, 0) + controls.get(key, 0) for key in cases | controls
        }
    else:
        covariates = files[".pop"].width - 3
        cases = _counts(files[".cas"], span, covariates) if ".cas" in files else {}
        population = _populations(files[".pop"], files.get(".cas"), span)
    if unlisted := sorted(set(places.ids) - {id for id, _ in population}):
        log.warning("%s gives no one at risk in %s.", files[at_risk].path, listing(unlisted))
    with about(files[at_risk].path):
        map = _joined(places, population, cases)
    return replace(map, name=path.stem, cases=map.cases if ".cas" in files else None)


def _places(file: _File, coordinates: str | None) -> Regions:
    """A map that has its populations still to come."""
    first, second = file.numbers(1, signed=True), file.numbers(2, signed=True)
    with about(file.path):
        if file.width > 3:
            raise InputError("has more than two coordinates, and only two can be used.")
        if coordinates is None and max(abs(first).max(), abs(second).max()) <= 180:
            raise InputError(
                "does not say what its coordinates are. Give the map `coordinates`, as in "
                "--set map.coordinates=latlong, or cartesian."
            )
        x, y = (second, first) if coordinates == "latlong" else (first, second)
        ids = tuple(file.texts(0))
        return Regions(
            ids=ids, x=x, y=y, geographic=coordinates == "latlong", population=np.ones(x.size)
        )


def _counts(file: _File, period: Span | None, covariates: int) -> Tally:
    """Lines are an id, a count, perhaps a date, and the covariates. Repeats add up."""
    tally: Tally = defaultdict(float)
    left_out, dated = 0.0, file.width == 3 + covariates
    with about(file.path):
        if file.rows and file.width - covariates not in (2, 3):
            raise InputError(
                f"its lines should be an id, a count, perhaps a date, and {covariates} covariates. "
                "Covariates need a .pop file that has them too."
            )
        for row, count in zip(file.rows, file.numbers(1), strict=True):
            when = span_of(row[2], period) if period and dated else None
            if period and when and (when.last < period.first or when.first > period.last):
                left_out += count
            elif period and when and (when.first < period.first or when.last > period.last):
                raise InputError(f"{row[2]!r} is only partly within the period. Widen `period`.")
            else:
                tally[row[0], tuple(row[2 + dated :])] += count
    if left_out:
        log.warning("%s: %g are outside the period, and were left out.", file.path, left_out)
    return tally


def _populations(file: _File, cases: _File | None, period: Span | None) -> Tally:
    """Lines are an id, a date, a population, and the covariates."""
    dates, several = file.texts(1), len(set(file.texts(1))) > 1
    if several and period is None:
        dated = cases if cases and cases.width == file.width else None
        with about(dated.path if dated else file.path):
            period = whole_years(dated.texts(2) if dated else dates)
        log.info("The study period is taken to be %s to %s.", *period)
    with about(file.path):
        days = {
            text: span_of(text, period).census_day if several else date.min for text in set(dates)
        }
    censuses: dict[tuple[str, tuple[str, ...]], Counter[date]] = defaultdict(Counter)
    for row, people in zip(file.rows, file.numbers(2), strict=True):
        censuses[row[0], tuple(row[3:])][days[row[1]]] += people
    # A stratum that one of a region's censuses does not list was empty then.
    empty: dict[str, dict[date, float]] = defaultdict(dict)
    for (id, _), counted in censuses.items():
        empty[id] |= dict.fromkeys(counted, 0.0)
    return {
        key: mean_population(empty[key[0]] | counted, period) if period else counted.total()
        for key, counted in censuses.items()
    }


def _joined(places: Regions, population: Tally, cases: Tally) -> Regions:
    strata = {stratum for _, stratum in population}
    # Regions come in the order of the coordinates, even those that have no one in them.
    keys = list(dict.fromkeys((id, min(strata)) for id in places.ids) | population | cases)
    rows = places.positions([id for id, _ in keys])
    fields: dict[str, Any] = {
        "ids": tuple(id for id, _ in keys),
        "x": places.x[rows],
        "y": places.y[rows],
        "population": np.array([population.get(key, 0.0) for key in keys]),
        "cases": np.array([cases.get(key, 0.0) for key in keys]),
    }
    fields = merged_strata(fields, [stratum for _, stratum in keys])
    if len(strata) == 1:
        fields.pop("expected", None)
    return Regions(**fields, geographic=places.geographic)
