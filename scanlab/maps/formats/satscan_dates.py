"""Dates in SaTScan's files, and a population's mean over the study period."""

import calendar
import re
from collections.abc import Container, Mapping, Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from scanlab.errors import InputError
from scanlab.readers.text import narrowed


class Span(NamedTuple):
    """A year, a month or a day, or a whole study period."""

    first: date
    last: date

    @property
    def census_day(self) -> date:
        """1 July for a year, the 15th for a month."""
        if self.first == self.last:
            return self.first
        whole_year = self.first.month != self.last.month
        return self.first.replace(month=7) if whole_year else self.first.replace(day=15)


def span_of(text: str, period: Span | None = None) -> Span:
    """Year first, unless the last part exceeds 999. A two-digit year is the nearest to the period.

    >>> print(span_of("2/1980").last, span_of("73", span_of("1990")).first)
    1980-02-29 1973-01-01
    """
    parts = re.split(r"[-/.*]", narrowed(text))
    try:
        if len(parts) > 1 and int(parts[-1]) > 999:
            parts = [parts[-1], *parts[:-1]]
        year, *rest = map(int, parts)
        if len(parts[0]) <= 2:
            if period is None:
                raise InputError(
                    f"the century of {text!r} is not known. Give a `period` like [1973, 1991]."
                )
            year += 100 * round(((period.first.year + period.last.year) / 2 - year) / 100)
        if len(rest) >= 2:
            return Span(date(year, *rest), date(year, *rest))
        first, last = (rest[0], rest[0]) if rest else (1, 12)
        return Span(date(year, first, 1), date(year, last, calendar.monthrange(year, last)[1]))
    except InputError:
        raise
    except (ValueError, TypeError, OverflowError):
        raise InputError(f"{text!r} is not a date like 1990, 1990/7 or 1990/7/31.") from None


def generic_span(text: str, period: Span | None = None) -> Span:
    """A whole number of any unit of time, taken as so many days."""
    try:
        day = date(2000, 1, 1) + timedelta(int(text))
    except (ValueError, OverflowError):
        raise InputError(f"{text!r} is not a generic date, which is a whole number.") from None
    return Span(day, day)


def whole_years(dates: Sequence[str]) -> Span:
    spans = [span_of(text) for text in set(dates)]
    return Span(date(min(spans).first.year, 1, 1), date(max(spans).last.year, 12, 31))


def mean_population(
    censuses: Mapping[date, float], period: Span, all_day: Container[date]
) -> float:
    """Linear between censuses, and constant before the first and after the last."""
    points = [(float(day.toordinal()), n) for day, n in censuses.items()]
    points += [(day.toordinal() + 1 - 1e-7, n) for day, n in censuses.items() if day in all_day]
    days, people = zip(*sorted(points), strict=True)
    start, stop = period.first.toordinal(), period.last.toordinal() + 1
    knots = [start, *(day for day in days if start < day < stop), stop]
    return float(np.trapezoid(np.interp(knots, days, people), knots) / (stop - start))
