"""`Selection`: the rows that are asked for, and the keys to average them over."""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from scanlab.arrays import Bools
from scanlab.errors import InputError, listing, suggest
from scanlab.schema import is_list
from scanlab.study.naming import spelled

Where = Mapping[str, Any]  # a value, or several, for each of some columns
Over = str | Iterable[str]


def column_named(key: str, columns: Collection[str], option: str) -> str:
    """A key is known by its name in the study file, as well as by its column's."""
    names = (f"method_{key}", f"alternative_{key}", key.replace("versus_method_", "versus_"))
    for name in (key, *names, "centre" if key == "centres" else key.removeprefix("noise.")):
        if name in columns:
            return name
    raise InputError(f"{option}: {key!r} is not a key of these rows. {suggest(key, columns)}")


def by_column(where: Where | None, columns: Collection[str]) -> dict[str, Any]:
    if not isinstance(where, Mapping | None):
        raise InputError(f"where should be a dict, such as {{'size': 4}}, not {where!r}.")
    return {column_named(key, columns, "where"): value for key, value in (where or {}).items()}


def _equal(label: Any, value: Any) -> bool:
    """A value may be text, as it is on the command line."""
    is_missing = bool(pd.isna(value)) or value == ""
    if is_missing or pd.isna(label):
        return is_missing and bool(pd.isna(label) or label == "")
    if isinstance(label, bool):
        return spelled(label) == spelled(value).lower()
    if not isinstance(label, str):
        with suppress(TypeError, ValueError):
            return bool(label == float(value))
    return spelled(label) == spelled(value)


def matching(labels: pd.Series, wanted: Any) -> Bools:
    """Raises `InputError` if no label has one of the values."""
    codes, levels = pd.factorize(labels, use_na_sentinel=False)
    found, known = np.zeros(len(levels), bool), levels.tolist()
    for value in wanted if is_list(wanted) else [wanted]:
        equal = np.array([_equal(label, value) for label in known], bool)
        if not equal.any():
            choices = [spelled(label) for label in known if not pd.isna(label)]
            hint = suggest(value, choices) if len(choices) > 8 and isinstance(value, str) else ""
            raise InputError(
                f"{labels.name} should be one of {listing(choices)}, not {value!r}."
                + f" {hint}" * hint.startswith("Did")
            )
        found |= equal
    return np.asarray(found[codes])


class Selection:
    def __init__(
        self, columns: Collection[str], where: Where | None = None, over: Over | None = None
    ) -> None:
        """`columns` label the rows of the whole table."""
        self.columns = list(columns)
        self._where = by_column(where, columns)
        keys = [over] if isinstance(over, str) else over or ()
        self.over = list(dict.fromkeys(column_named(key, columns, "over") for key in keys))
        self._met: set[str] = set()

    def passing(self, labels: pd.DataFrame) -> Bools:
        """By the conditions on these columns, which then need not be met again."""
        passing = np.ones(len(labels), bool)
        for name in labels.columns.intersection(list(self._where)) if len(labels) else ():
            passing &= matching(labels[name], self._where[name])
            self._met.add(name)
        if len(labels) and not passing.any():
            raise self.nothing()
        return passing

    def narrowed(self, column: str, values: list[Any]) -> "Selection":
        """The values are among those that it lets pass."""
        return Selection(self.columns, self._where | {column: values}, self.over)

    def afresh(self) -> "Selection":
        return Selection(self.columns, self._where, self.over)

    def nothing(self) -> InputError:
        asked = " and ".join(f"{name} = {value}" for name, value in self._where.items())
        return InputError(f"where: no row has {asked}.")

    def rest_applied(self, rows: pd.DataFrame) -> pd.DataFrame:
        passing = self.passing(rows[[name for name in self._where if name not in self._met]])
        return rows if passing.all() else rows[passing].reset_index(drop=True)
