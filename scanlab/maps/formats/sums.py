"""Finds rows that only add up others: a whole land, its provinces, both sexes, all ages.

They are known by arithmetic, since their labels are in any language. A few regions may add up by
chance. So a sum is left out where chance is no explanation, and otherwise the user is asked.
"""

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Literal

import numpy as np
import pandas as pd

from scanlab.arrays import Array, Bools, Floats, Ints
from scanlab.errors import InputError, listing, suggest
from scanlab.readers.omissions import leave_out

log = logging.getLogger(__name__)

TOTAL = re.compile(r"(grand |overall )?(totals?|sum|all|gesamt|summe)\W*", re.I)
_BEYOND_CHANCE = 8  # parts, whose people and cases both add up
_WORTH_ASKING = 5  # parts, of which only the people add up
_CASES_BEYOND_CHANCE = 10
_NEAR = np.array([0.05, 0.1])  # shares by which a total's people and its cases may be off
_VERY_NEAR = np.array([0.01, 0.02])
_MOST_CASES = 4 / 3  # of a total whose people add up, against those of its regions
_MOST_LEVELS = 150  # of a covariate, among which runs are tried


def without_sums(
    ids: Array,
    strata: Sequence[Array],
    amounts: Mapping[str, Floats],
    placed: Bools,
    given: Sequence[str] | Literal[False] | None,
    called_total: str | None = None,
) -> Bools:
    """Return which rows to keep.

    `given` are the ids and strata that are sums, if the user has said. `called_total` is the id of
    a region that another column calls a total.
    """
    if given is not None:
        return _without_named(ids, strata, given or ())
    people = next((amounts[r] for r in ("population", "expected") if r in amounts), None)
    cases = amounts.get("cases")
    values = np.column_stack([each for each in (people, cases) if each is not None] or [ids[:0]])
    kept, dropped = np.ones(ids.size, bool), np.zeros(ids.size, bool)
    if not (values.size and (values >= 0).all()):
        return kept
    top = values[:, 0].argmax()
    if strata and TOTAL.fullmatch(ids[top]) and np.isclose(2 * values[top, 0], values[:, 0].sum()):
        kept[top] = False
        leave_out(f"{ids[top]!r}, as the sum of all other rows")
    for n, labels in enumerate(strata):
        group = _codes([ids, *strata[:n], *strata[n + 1 :]])
        while found := _sum_level(labels[kept], group[kept], values[kept]):
            level, parts = found
            in_level = labels == level
            dropped |= in_level
            kept &= ~(in_level & np.isin(group, group[kept & np.isin(labels, parts)]))
            leave_out(f"the stratum {level!r}, which is the sum of {listing(parts, most=3)}")
    while True:  # a spreadsheet's total may count a whole that is already there
        region, names = pd.factorize(ids[kept]) if strata else (np.arange(kept.sum()), ids[kept])
        totals = np.array([np.bincount(region, each) for each in values[kept].T], float).T
        has_place = np.bincount(region, placed[kept]) > 0
        sums = _sum_regions(names, totals, has_place)
        if not sums.size:
            sums = _near_total(names, totals, has_place, called_total)
        if not sums.size:
            _ask_about_near_subtotals(names, totals)
            break
        kept[kept] = ~np.isin(region, sums)
        leave_out(f"{listing(names[sums], most=4)}, as the sum of other regions")
    if (kept & dropped).any():
        raise InputError(
            f"region {listing(dict.fromkeys(ids[kept & dropped]))} has only a stratum that is the "
            "sum of others. Give its strata, or leave it out by naming both in `sums`."
        )
    for label in {each for labels in strata for each in set(labels[kept]) if TOTAL.fullmatch(each)}:
        raise _question(f"the stratum {label!r} looks like a sum of others", [label])
    return kept


def _without_named(ids: Array, strata: Sequence[Array], names: Sequence[str]) -> Bools:
    known = {label for labels in (ids, *strata) for label in set(labels)} if names else set()
    for name in (name for name in names if name not in known):
        raise InputError(f"sums: {name!r} is no id and no stratum. {suggest(name, known)}")
    leave_out(*[f"the sums {listing(names)}"] * bool(names))
    return np.asarray(~np.any([pd.Series(each).isin(names) for each in (ids, *strata)], axis=0))


def _question(what: str, names: Sequence[str]) -> InputError:
    return InputError(
        f"{what}. If it is one, give the map `sums = {list(names)!r}`; and if not, `sums = false`."
    )


def _codes(columns: Sequence[Array]) -> Ints:
    return np.asarray(pd.MultiIndex.from_arrays(columns).factorize()[0])


def _sum_level(labels: Array, group: Ints, values: Floats) -> tuple[str, list[str]] | None:
    """A level of a covariate that is the sum of others in each group of rows; and those others.

    `values` are [row, amount]: people if there are any, and then cases.
    """
    level, names = pd.factorize(labels)
    group = pd.factorize(group)[0]
    if names.size < 3 or names.size * (group.max() + 1) > 20 * labels.size:
        return None
    table = np.zeros((names.size, group.max() + 1, values.shape[1]))
    present = np.zeros(table.shape[:2], bool)
    np.add.at(table, (level, group), values)
    present[level, group] = True
    for whole, parts in _likely_parts(table[:, present.sum(axis=0) > 1, 0].sum(axis=1)):
        both = present[whole] & present[parts].any(axis=0)
        parts = [part for part in parts if present[part, both].any()]
        own, added = table[whole, both], table[parts][:, both].sum(axis=0)
        if not own.any() or present[parts][:, both].sum(axis=0).max() < 2:
            continue
        # Populations are often rounded, part by part.
        slack = 0.01 * own[:, 0] + (0 if own.shape[1] == 1 else 5 * len(parts))
        if (np.abs(own - added)[:, 0] > slack).any():
            continue
        has_cases = own[:, -1].sum() >= _CASES_BEYOND_CHANCE
        if np.allclose(own[:, -1], added[:, -1]) and (has_cases or TOTAL.fullmatch(names[whole])):
            return names[whole], names[parts].tolist()
        # Some cases may be in no stratum; and some agencies round each count at random.
        ratio = (own[:, -1].sum() + 1) / (added[:, -1].sum() + 1)
        is_blurred = ratio >= 0.9 and np.unique(own[:, 0]).size >= _BEYOND_CHANCE
        if ratio <= 1.25 and (is_blurred or (own[:, -1] >= added[:, -1]).all()):
            what = f"the stratum {names[whole]!r} may be the sum of {listing(names[parts], most=3)}"
            raise _question(what, [names[whole]])
    return None


def _likely_parts(totals: Floats) -> Iterator[tuple[int, list[int]]]:
    """Each level, the largest first, with sets of others whose totals are about its own."""
    for whole in np.argsort(-totals, kind="stable").tolist():
        others = [n for n in range(totals.size) if n != whole]
        sets = [others]
        if totals.size <= 10:
            sets = [list(c) for k in range(len(others), 1, -1) for c in combinations(others, k)]
        elif totals.size <= _MOST_LEVELS:
            ends = np.r_[0, np.cumsum(totals[others])]
            near = np.abs(ends - ends[:, None] - totals[whole]) <= 0.001 * totals[whole]
            sets += [others[a:b] for a, b in np.argwhere(near) if b - a > 1]
        yield from (
            (whole, s) for s in sets if abs(totals[s].sum() - totals[whole]) <= 0.05 * totals[whole]
        )


def _sum_regions(names: Array, values: Floats, placed: Bools) -> Ints:
    """The places of the regions that are sums."""
    sums, excess = _adding_up(values)
    named = names[sums].tolist()
    if not placed[sums].any() or all(TOTAL.fullmatch(name) or not name for name in named):
        return sums
    parts = np.delete(values, sums, axis=0)
    # Where only one amount is known, parts that are alike add up too easily to count.
    has_both = values.shape[1] > 1 and parts[:, 1].any()
    evidence = len(parts) if has_both else np.unique(parts[:, 0]).size
    if excess == 0 and evidence >= _BEYOND_CHANCE:
        return sums
    # A whole may also hold some cases whose region is not known.
    if (excess == 0 and has_both and len(parts) > 2) or (
        0 <= excess <= 0.1 and evidence >= _WORTH_ASKING
    ):
        raise _question(f"region {listing(named)} may be a sum of others", named)
    if excess == 0 and (has_both or (len(parts) > 2 and parts[:, 0].sum() >= _CASES_BEYOND_CHANCE)):
        log.warning(
            "Region %s equals a sum of others. If it is one, name it in `sums`.", listing(named)
        )
    return sums[:0]


def _near_total(names: Array, values: Floats, placed: Bools, called_total: str | None) -> Ints:
    """Return the row that is a total although it is only about the sum of the others, if any.

    A total's population is often rounded or of another date, and it may count cases whose region
    is not known. But a capital may also hold half of a land, so something more must point to it.
    """
    top = int(values[:, 0].argmax())
    whole, none = np.array([top]), np.empty(0, np.int64)
    parts = np.delete(values, top, axis=0)
    if values.shape[1] > 1 and not parts[:, 1].any():
        values, parts = values[:, :1], parts[:, :1]
    if len(parts) < 3 or not parts[:, 0].any():
        return none
    added = parts.sum(axis=0)
    off = np.abs(values[top] / added - 1)
    has_both, is_near = off.size > 1, (off <= _NEAR[: off.size]).all()
    is_labelled = bool(TOTAL.fullmatch(names[top])) or names[top] == called_total
    if is_near and (is_labelled or not placed[top]):
        return whole
    what = f"region {names[top]!r} may be the sum of the others, which it nearly equals"
    if is_labelled and values[top, 0] >= 0.75 * added[0]:
        raise _question(f"region {names[top]!r} looks like a sum of others", [names[top]])
    same_cases = has_both and off[1] < 1e-9 and added[1] >= 3 * _CASES_BEYOND_CHANCE
    if same_cases and off[0] <= _VERY_NEAR[0] and len(parts) >= _BEYOND_CHANCE and added[1] >= 100:
        return whole
    if same_cases and off[0] <= 2 * _NEAR[0]:
        raise _question(what, [names[top]])
    sizes = np.unique(parts[:, 0]).size
    if has_both and off[0] <= _VERY_NEAR[0] and sizes >= _BEYOND_CHANCE:
        # Its cases may have been left at 0, or many of them may have no region.
        if values[top, 1] == 0 or added[1] <= values[top, 1] <= _MOST_CASES * added[1]:
            raise _question(what, [names[top]])
    elif (off > 0.1).any() or sizes < _WORTH_ASKING:
        return none
    # A total heads or ends its table; and so does a capital, if the rows are sorted by size.
    steps = np.diff(values[:, 0])
    is_sorted = (steps <= 0).all() or (steps >= 0).all()
    is_at_an_end = top in (0, len(parts)) and not is_sorted
    # Where one city holds half of the people, the next is seldom small.
    stands_alone = values[top, 0] >= 4 * parts[:, 0].max()
    signs = [has_both, is_at_an_end, stands_alone, off[0] <= _VERY_NEAR[0]]
    is_close = is_near or ((off <= 0.1).all() and (off <= _VERY_NEAR[: off.size]).any())
    if np.count_nonzero(signs) >= 2 and is_close:
        raise _question(what, [names[top]])
    log.warning("Region %r is about the sum of the others. If so, name it in `sums`.", names[top])
    return none


def _ask_about_near_subtotals(names: Array, values: Floats) -> None:
    """Ask about rows that seem to be provinces, although they do not add up exactly."""
    if values.shape[1] < 2 or len(values) < _BEYOND_CHANCE + 2:
        return
    rows, top = np.arange(len(values)), values[:, 0].argmax()
    for whole in (rows[:0], rows[[top]]):
        others = np.delete(rows, whole)
        for heads in _near_subtotals(values[others]):
            sums = others[heads]
            parts = values[np.setdiff1d(others, sums)]
            added = parts.sum(axis=0)
            is_near = all(
                (np.abs(values[each].sum(axis=0) - added) <= _NEAR * added).all()
                for each in ([sums, whole] if whole.size else [sums])
            )
            # Parts that are alike add up too easily to count.
            if is_near and min(np.unique(each).size for each in parts.T) >= _WORTH_ASKING:
                named = names[np.union1d(sums, whole)].tolist()
                raise _question(f"region {listing(named)} may be a sum of others", named)


def _near_subtotals(values: Floats) -> Iterator[Ints]:
    """Yield the rows whose people add up, those whose cases do, and those where both nearly do."""
    yield _subtotals(values[:, :1])
    yield _subtotals(values[:, 1:])
    for order in (np.arange(len(values)), np.arange(len(values))[::-1]):
        heads = _heads_of_near_runs(values[order])
        if 2 <= heads.size <= len(values) / 4:
            yield order[heads]


def _heads_of_near_runs(values: Floats) -> Ints:
    """Return the rows that are about the sum of the run below them, if such runs fill the table."""
    ends, heads, head = np.cumsum(values, axis=0), [], 0
    following = np.r_[values[1:, 0], np.inf]
    while head < len(values):
        off = np.abs(ends[head + 1 :] - ends[head] - values[head])
        fits = head + 1 + np.flatnonzero((off <= [0.01, 0.1] * values[head]).all(axis=1))
        if not fits.size:
            return np.empty(0, np.int64)
        heads.append(head)
        head = int(fits[following[fits].argmax()]) + 1  # The next head is a large row.
    return np.array(heads, np.int64)


def _adding_up(values: Floats) -> tuple[Ints, float]:
    """The rows whose first amounts are sums; and by what share the whole's last is too large."""
    rows = np.arange(len(values))
    if rows.size < 3:
        return rows[:0], 0
    top = values[:, 0].argmax()
    others = np.delete(rows, top)
    for subtotals in (others[_subtotals(values[others])], rows[:0]):
        added = values[np.setdiff1d(others, subtotals)].sum(axis=0)
        if np.isclose(values[top, 0], added[0], rtol=1e-4, atol=0):
            own, is_equal = (
                values[top, -1],
                values.shape[1] == 1 or np.isclose(values[top, -1], added[-1]),
            )
            return np.append(subtotals, top), 0 if is_equal else own / max(added[-1], 1e-9) - 1
    return _subtotals(values), 0


def _subtotals(values: Floats) -> Ints:
    """Rows that head or end runs which they sum, if such runs fill the whole table."""
    for order in (np.arange(len(values)), np.arange(len(values))[::-1]):
        ends = np.cumsum(values[order], axis=0)
        heads = _heads_of_runs(ends)
        heads = heads if heads.size else _heads_listed_first(ends)
        if 2 <= heads.size <= len(values) / 2.5:
            return np.sort(order[heads])
    return np.empty(0, np.int64)


def _end_of_sum(ends: Floats, wanted: Floats) -> Ints:
    """The last row at which the running sums are as wanted, or -1."""
    row = np.searchsorted(ends[:, 0], wanted[..., 0] * (1 + 1e-9), "right") - 1
    return np.where(np.isclose(ends[row], wanted, rtol=1e-9, atol=0).all(axis=-1), row, -1)


def _heads_of_runs(ends: Floats) -> Ints:
    heads, head = [], 0
    while head < len(ends):
        last = int(_end_of_sum(ends, 2 * ends[head] - (ends[head - 1] if head else 0)))
        if last <= head:
            return np.empty(0, np.int64)
        heads.append(head)
        head = last + 1
    return np.array(heads, np.int64)


def _heads_listed_first(ends: Floats) -> Ints:
    count = int(_end_of_sum(ends, ends[-1] / 2)) + 1
    fit = count and (_end_of_sum(ends, ends[:count] + ends[count - 1]) >= count).all()
    return np.arange(count if fit else 0)
