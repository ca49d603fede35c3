"""Chooses the column of the places and the column of the counts on which the two are joined.

Every pair of likely columns is tried. A match says more or less according to what matches: any
two columns of small whole numbers have values in common, and codes or names do not. The pair that
says most is taken if the data single it out, and otherwise the user is asked.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from scanlab.arrays import Array, Bools
from scanlab.errors import InputError, listing
from scanlab.maps.formats.ids import (
    can_be_text,
    candidates,
    has_numeric_codes,
    ids_in,
    is_code,
    is_feature_id,
    is_row_number,
    likeness,
    without_check_digit,
)
from scanlab.maps.formats.sheets import Sheet
from scanlab.readers.columns import folded

# How much a match says, from least to most.
_ROW_NUMBERS, _SMALL_NUMBERS, _CODES = range(3)
_SMALL_NUMBERS_MATCH = "any two columns of small numbers match, whatever they mean"
_LIKE_A_PROVINCE = "state|prov|region|county|district|pref|^uf$"


class IdColumn:
    """A column that may hold ids, with its values spelled as they are compared."""

    def __init__(self, column: Any, *, is_likely: bool = True, is_named: bool = False) -> None:
        self.column, self.header = column, folded(column.name)
        self.is_likely, self.is_named = is_likely, is_named
        self.is_feature_id = is_feature_id(column) and not is_named
        self.codes, distinct = pd.factorize(ids_in(column))
        self.values = pd.Index([likeness(each) for each in distinct], dtype=object)
        self.known = set(self.values) - {""}
        self.rows = np.bincount(self.codes)
        self.is_unique = bool((self.rows[self.values != ""] == 1).all())

    @cached_property
    def weight(self) -> int:
        """Say how much it means that another column has these values."""
        if self.is_feature_id:
            return _ROW_NUMBERS
        numbers = [int(each) for each in self.known if each.isdecimal() and len(each) < 10]
        if len(numbers) <= len(self.known) / 2:
            return _CODES
        if min(numbers) <= 1 and max(numbers) - min(numbers) + 1 == len(numbers):
            return _ROW_NUMBERS
        return _SMALL_NUMBERS if np.median(numbers) <= max(2 * len(numbers), 60) else _CODES

    @cached_property
    def shortened(self) -> Any:
        """Return the values without a last digit, or None if two would then be the same."""
        if self.weight != _CODES or all(without_check_digit(id) == id for id in self.values[:200]):
            return None
        values = pd.Index([without_check_digit(each) for each in self.values], dtype=object)
        return values if values.nunique() == self.values.nunique() else None

    @cached_property
    def words(self) -> list[frozenset[str]]:
        return [_words(value) for value in self.values]


def _words(value: str) -> frozenset[str]:
    """Return the words and numbers in a value, without accents or leading zeros."""
    letters = unicodedata.normalize("NFKD", value)
    plain = "".join(each for each in letters if not unicodedata.combining(each))
    return frozenset(map(likeness, re.findall(r"\d+|[^\W\d_]+", plain)))


def id_columns(sheet: Sheet, other_headers: Iterable[object] = ()) -> list[IdColumn]:
    """List the columns that may hold ids: first by their headers, and then by their values."""
    is_named = sheet.keys.id is not None
    likely = list(candidates(sheet, list(map(folded, other_headers))))
    found = [IdColumn(column, is_named=is_named) for column in likely]
    taken = {column.name for column in likely}
    for column in [] if is_named else sheet.spare:
        if column.name not in taken and has_numeric_codes(column) and can_be_text(column):
            found.append(IdColumn(column, is_likely=False))
    return found


@dataclass(frozen=True, eq=False)
class Pair:
    """A column of the places and a column of the counts."""

    place: IdColumn
    count: IdColumn
    check_digit: Literal["places", "counts"] | None = None  # whose ids end in one

    @property
    def _place_values(self) -> Any:
        return self.place.shortened if self.check_digit == "places" else self.place.values

    @property
    def _count_values(self) -> Any:
        return self.count.shortened if self.check_digit == "counts" else self.count.values

    @cached_property
    def _common(self) -> set[str]:
        if self.check_digit is None:
            return self.place.known & self.count.known
        return set(self._place_values.tolist()) & set(self._count_values.tolist()) - {""}

    @property
    def matches(self) -> int:
        """Count the different ids that both columns have."""
        return len(self._common)

    @cached_property
    def share(self) -> float:
        """Return the share of the counts' rows that have a place."""
        return float(self.count.rows[self._count_values.isin(self._common)].sum()) / max(
            self.count.codes.size, 1
        )

    @property
    def weight(self) -> int:
        return min(self.place.weight, self.count.weight)

    @property
    def has_one_header(self) -> bool:
        return self.place.header == self.count.header

    @property
    def has_feature_id(self) -> bool:
        return self.place.is_feature_id or self.count.is_feature_id

    @property
    def is_sound(self) -> bool:
        """Tell whether most ids match. Either file may cover only a part of the other."""
        if not self.matches:
            return False
        if self.weight < _CODES:
            are_likely = self.place.is_likely and self.count.is_likely
            # Numbers with the same gaps, as in the codes of states, are no coincidence.
            are_same = self.weight == _SMALL_NUMBERS and self.place.known == self.count.known
            return are_same or (are_likely and self.share > 0.5)
        fewer = min(len(self.place.known), len(self.count.known))
        if self.check_digit:
            return self.matches >= 0.8 * fewer
        return self.matches > fewer / 2 or self.share > 0.5

    def counts_at(self, places: Bools) -> Bools:
        """Return which rows of the counts belong to these rows of the places, and to no others."""
        ids = self._place_values[self.place.codes]
        own = set(ids[places]) - set(ids[~places]) - {""}
        return np.asarray(self._count_values.isin(own)[self.count.codes])

    def contradicts(self, other: "Pair") -> bool:
        """Tell whether the other pair puts more than a tenth of the counts at other places."""
        ours = pd.Series(self._place_values[self.place.codes]).drop_duplicates(keep=False)
        place = pd.Index(ours).get_indexer(self._count_values)[self.count.codes]
        wanted: Array = other._count_values.to_numpy()[other.count.codes]
        both = (place >= 0) & other._count_values.isin(other._common)[other.count.codes]
        found = other._place_values.to_numpy()[other.place.codes[ours.index[place[both]]]]
        return bool(np.sum(found != wanted[both]) > 0.1 * both.sum())

    @cached_property
    def some_rows(self) -> list[tuple[int, int]]:
        """Return up to 20 rows of the places, each with the row of the counts that it is given."""
        ids = self._count_values[self.count.codes].tolist()
        row_of = {id: row for row, id in enumerate(ids) if id}
        places = enumerate(self._place_values[self.place.codes].tolist())
        rows = [(row, row_of[id]) for row, id in places if id in row_of]
        return rows[:: len(rows) // 20 + 1]

    def __str__(self) -> str:
        place, count = str(self.place.column.name), str(self.count.column.name)
        return f"`id = {place!r}` and `counts_id = {count!r}`"


def _pairs(places: list[IdColumn], counts: list[IdColumn]) -> Iterator[Pair]:
    for place in places:
        for count in counts:
            pairs = [Pair(place, count)]
            fewer = min(len(place.known), len(count.known))
            is_measure = not (place.is_likely or count.is_likely) and len(places) * len(counts) > 99
            if pairs[0].matches < fewer / 2 and pairs[0].weight == _CODES and not is_measure:
                if place.shortened is not None:
                    pairs.append(Pair(place, count, "places"))
                if count.shortened is not None:
                    pairs.append(Pair(place, count, "counts"))
            yield max(pairs, key=lambda pair: (pair.is_sound, pair.check_digit is None))


def has_matching_codes(places: list[IdColumn], counts: list[IdColumn]) -> bool:
    """Tell whether codes or names, and not just small numbers, match between the two files."""
    return any(
        pair.is_sound and pair.weight == _CODES and pair.matches > 1
        for pair in _pairs(places, counts)
    )


def best_pair(places: list[IdColumn], counts: list[IdColumn], *, persons: bool) -> Pair:
    """Return the pair of columns that the data single out, or raise a question."""
    pairs = list(_pairs(places, counts))
    if places[0].is_named and counts[0].is_named:
        return pairs[0]
    sound = [pair for pair in pairs if pair.is_sound]
    if not sound:
        return _best_of_poor(pairs, persons=persons)
    # A province's code matches too, but it tells few regions apart.
    most = max(pair.matches for pair in sound)
    sound = [pair for pair in sound if pair.matches > most / 2]
    best = _without_rival(max(sound, key=_rank), sound)
    if not (best.place.is_unique or is_code(best.place.column)):
        # Names repeat, but they can vouch for numbers that do not.
        vouched = [pair for pair in sound if pair.place.is_unique and not best.contradicts(pair)]
        if vouched:
            return max(vouched, key=_rank)
    if doubt := _doubt(best, places, counts, persons=persons):
        raise _question(best, doubt)
    return best


def _rank(pair: Pair) -> tuple[float, ...]:
    # A code may repeat because a region has several parts.
    can_be_id = pair.place.is_unique or is_code(pair.place.column)
    is_direct = pair.check_digit is None
    standing = pair.weight, not pair.has_feature_id, can_be_id
    return *standing, pair.matches, is_direct, pair.place.is_unique, round(pair.share, 9)


def _best_of_poor(pairs: list[Pair], *, persons: bool) -> Pair:
    """Where few ids match, only a header that both files have speaks for a pair."""
    likely = [pair for pair in pairs if pair.place.is_likely and pair.count.is_likely] or pairs
    best = max(likely, key=lambda pair: (pair.has_one_header and pair.matches > 0, pair.share))
    is_by_chance = best.has_feature_id or (persons and best.weight < _CODES)
    if best.matches and (is_by_chance or not best.has_one_header):
        few = f"only {best.share:.0%} of the rows would have a place"
        raise _question(best, few if best.share <= 0.5 else _SMALL_NUMBERS_MATCH)
    return best


def _without_rival(best: Pair, sound: list[Pair]) -> Pair:
    """Choose among rival pairs of id columns: only a header that both files have can decide."""
    rivals = [
        pair
        for pair in sound
        if _rank(pair)[:2] == _rank(best)[:2]
        and pair.matches >= 0.9 * best.matches
        and pair is not best
        and best.contradicts(pair)
    ]
    if not rivals:
        return best
    headed = [pair for pair in (best, *rivals) if pair.has_one_header]
    if len(headed) == 1:
        others = [pair for pair in (best, *rivals) if pair is not headed[0]]
        is_only_numbered = is_row_number(headed[0].count.column) and any(
            pair.count is not headed[0].count and not is_row_number(pair.count.column)
            for pair in others
        )
        if not is_only_numbered:
            return headed[0]
    raise InputError(
        "two pairs of columns match, and put the counts at different places. Give either "
        f"{best}, or {rivals[0]}."
    )


def _doubt(
    pair: Pair, places: list[IdColumn], counts: list[IdColumn], *, persons: bool
) -> str | None:
    """Say why even the best pair may be the wrong one, if there is a reason."""
    is_partial = pair.matches < 0.9 * len(pair.place.known)
    finer = next((each for each in counts if _divides(each, pair.count)), None)
    if persons and finer and (pair.weight == _CODES or finer.is_unique):
        finer = None  # Persons have ids and postcodes of their own.
    if finer and (not pair.place.is_unique or (is_partial and not pair.has_one_header)):
        return (
            f"the {len(finer.known):,} values of {str(finer.column.name)!r} would fall into "
            f"{pair.matches:,} regions"
        )
    if pair.weight == _CODES:
        return None if persons else _namesakes(pair, counts)
    return _doubt_of_numbers(pair, places, counts, is_partial=is_partial)


def _doubt_of_numbers(
    pair: Pair, places: list[IdColumn], counts: list[IdColumn], *, is_partial: bool
) -> str | None:
    """Check a match of small numbers against the names and codes that stand beside them."""
    ours = _labels(places, pair.place)
    theirs = [each for each in _labels(counts, pair.count) if each is not pair.count]
    witnesses = [
        Pair(place, count)
        for place in ours
        for count in theirs
        if place.is_likely and count.is_likely
    ]
    agreements = [(_agreement(pair, each), each) for each in witnesses]
    if any(agrees for agrees, _ in agreements):
        return None
    for agrees, witness in agreements:
        if agrees is not None:
            return (
                f"{str(witness.count.column.name)!r} and {str(witness.place.column.name)!r}, which "
                "match but for their spelling, put the counts at other places"
            )
    if pair.place.weight == pair.count.weight == _ROW_NUMBERS:
        is_shifted = ("0" in pair.place.known) != ("0" in pair.count.known)
        if is_shifted and len(pair.place.known) == len(pair.count.known):
            return "one is numbered from 0 and the other from 1"
    unmatched = [any(is_code(each.column) for each in labels) for labels in (ours, theirs)]
    if pair.has_one_header:
        is_doubtful = all(unmatched) and pair.weight == _ROW_NUMBERS
        if pair.has_feature_id and witnesses:  # Each file has ids of its own.
            is_doubtful = True
    else:
        is_doubtful = pair.has_feature_id or all(unmatched) or (unmatched[0] and is_partial)
    return _SMALL_NUMBERS_MATCH if is_doubtful else None


def _labels(columns: list[IdColumn], own: IdColumn) -> list[IdColumn]:
    """Return the columns of names or codes that tell about as many regions apart as this one."""
    return [
        each for each in columns if each.weight == _CODES and len(each.known) >= len(own.known) / 2
    ]


def _agreement(pair: Pair, witness: Pair) -> bool | None:
    """Tell whether two columns of names or codes bear a join out, or None if they are unrelated.

    They may differ as "Lea" does from "Léa County", or "06037" from "0500000US06037".
    """
    ours, here, elsewhere = witness.place.words, 0, 0
    for place, count in pair.some_rows:
        words = _words(witness.count.values[witness.count.codes[count]])
        alike = [n for n, each in enumerate(ours) if each and (each <= words or words <= each)]
        if not words or len(alike) > len(ours) / 2:
            continue
        if witness.place.codes[place] in alike:
            here += 1
        elif alike:
            elsewhere += 1
    if here + elsewhere <= len(pair.some_rows) / 2:
        return None
    return elsewhere <= 0.1 * here


def _namesakes(pair: Pair, counts: list[IdColumn]) -> str | None:
    """Say which names of the counts stand for several regions, as another column shows."""
    names = pair.count
    if is_code(names.column) or names.is_unique or names.is_named:
        return None
    for other in counts:
        if other.is_likely and (is_code(other.column) or re.search(_LIKE_A_PROVINCE, other.header)):
            is_shared = pd.Series(other.codes).groupby(names.codes).nunique().to_numpy() > 1
            shared = names.values[is_shared & names.values.isin(pair.place.known)]
            if shared.size and is_shared.mean() < 0.5:
                return f"{listing(shared, most=3)} has more than one {str(other.column.name)!r}"
    return None


def _divides(finer: IdColumn, coarser: IdColumn) -> bool:
    """Tell whether one column's ids are subdivisions of another's, as towns are of states."""
    if finer.weight != _CODES or len(finer.known) < 1.5 * len(coarser.known):
        return False
    combinations = pd.unique(finer.codes * coarser.values.size + coarser.codes)
    return bool(combinations.size == finer.values.size)


def _question(pair: Pair, doubt: str) -> InputError:
    return InputError(
        f"the counts' column {str(pair.count.column.name)!r} matches the places' "
        f"{str(pair.place.column.name)!r} best, but {doubt}. Name the two columns of ids with "
        f"`counts_id` and `id`. If these are right, give {pair}."
    )
