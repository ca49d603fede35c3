"""Words for keys and their values, in titles, legends and headings."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from scanlab.study.naming import spelled
from scanlab.study.scenario import risk_phrase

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
    "decay",
)
_NOISE = {"sd": "noise sd", "range": "noise range"}
_WORDS = ("relative_risk", "local_power", "true_clusters")


def words(key: str) -> str:
    if key in _WORDS:
        return key.replace("_", " ")
    return _NOISE.get(key) or key.removeprefix("method_").removeprefix("alternative_")


def heading(key: str) -> str:
    """Keys of a study file stay as they are written there."""
    is_word = "_" not in key.removeprefix("alternative_") or key in _WORDS
    return _HEADINGS.get(key) or (words(key).capitalize() if is_word else key)


def _phrase(key: str, value: Any) -> str:
    text = f"{value:g}" if isinstance(value, float) else spelled(value)
    if key == "cases":
        return f"{text} cases"
    return text if key in _PLAIN else f"{words(key.removeprefix('versus_'))} {text}"


def risk_words(rows: pd.DataFrame) -> dict[float, str]:
    """What to call each relative risk, where the rows are `worded` and agree on that."""
    if "relative_risks" not in rows:
        return {}
    pairs = rows[["relative_risk", "relative_risks"]].dropna().drop_duplicates()
    return dict(pairs.drop_duplicates("relative_risk", keep=False).itertuples(index=False))


def titled(rows: pd.DataFrame, keys: Sequence[str]) -> dict[str, pd.DataFrame]:
    """The rows in groups, each under the values of these keys that it has."""
    if not keys:
        return {"": rows}
    named: dict[str, pd.DataFrame] = {}
    for values, group in rows.groupby(list(keys), sort=False, dropna=False):
        pairs = zip(keys, values, strict=True)
        title = ""
        for key, value in (pair for pair in pairs if pd.notna(pair[1])):
            said = risk_words(group).get(value) if key == "relative_risk" else None
            title += (" minus " if key == "versus" else ", ") * bool(title)
            title += risk_phrase(said) if said else _phrase(key, value)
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
