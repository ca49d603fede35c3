"""Words for keys and their values, in titles, legends and headings."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from scanlab.study.naming import spelled

_HEADINGS = {"alpha": "α", "r": "r = w⁺ / w⁻", "l": "Regions detected, l", "s": "True regions, s"}
_PLAIN = (
    "alternative",
    "method",
    "versus",
    "measure",
    "counted",
    "centre",
    "distribution",
    "group",
)
_WORDS = ("relative_risk", "local_power", "true_clusters")


def words(key: str) -> str:
    return key.replace("_", " ") if key in _WORDS else key.removeprefix("method_")


def heading(key: str) -> str:
    """Keys of a study file stay as they are written there."""
    is_word = "_" not in key or key in _WORDS
    return _HEADINGS.get(key) or (words(key).capitalize() if is_word else key)


def _phrase(key: str, value: Any) -> str:
    text = f"{value:g}" if isinstance(value, float) else spelled(value)
    if key == "cases":
        return f"{text} cases"
    return text if key in _PLAIN else f"{words(key.removeprefix('versus_'))} {text}"


def titled(rows: pd.DataFrame, keys: Sequence[str]) -> dict[str, pd.DataFrame]:
    """The rows in groups, each under the values of these keys that it has."""
    if not keys:
        return {"": rows}
    named: dict[str, pd.DataFrame] = {}
    for values, group in rows.groupby(list(keys), sort=False, dropna=False):
        pairs = zip(keys, values, strict=True)
        title = ""
        for key, value in (pair for pair in pairs if pd.notna(pair[1])):
            title += (" minus " if key == "versus" else ", ") * bool(title) + _phrase(key, value)
        title = title or "the rest" * (len(group) < len(rows))
        while title in named:  # values that differ only beyond the digits shown
            title += " "
        named[title] = group
    return named


def names(rows: pd.DataFrame, keys: Sequence[str]) -> pd.Series:
    """Each row's title."""
    parts = [pd.Series(title, group.index) for title, group in titled(rows, keys).items()]
    return pd.concat(parts).reindex(rows.index)


def joined(keys: Iterable[str]) -> str:
    """
    >>> joined(["centre", "size", "relative_risk"])
    'centre, size and relative risk'
    """
    *first, last = map(words, keys)
    return f"{', '.join(first)} and {last}" if first else last
