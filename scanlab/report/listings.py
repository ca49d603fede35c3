"""Measures as tables for a page. A long one is summarised, and offered whole as CSV."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scanlab.report import captions, condensing
from scanlab.report.page import Download, Listing
from scanlab.results.measurements import Measurements
from scanlab.results.selection import Where

MOST_ROWS = 40
_ROWS_OF_A_PART = 12
_MOST_ROWS_IN_A_PAGE = 50_000  # as CSV


class Column(NamedTuple):
    """A measure, or one of its components."""

    measure: str
    options: Mapping[str, Any] = {}
    where: Where = {}

    @property
    def file(self) -> str:
        values = (
            str(value).replace("/", "_") for value in self.options.values() if value is not True
        )
        return "-".join([self.measure, *values])


def shortened(name: str, frame: pd.DataFrame, caption: str) -> Listing:
    if len(frame) <= MOST_ROWS:
        return Listing(frame, caption)
    caption += f" The first {_ROWS_OF_A_PART} of {len(frame):,} rows; the whole:"
    return Listing(frame.head(_ROWS_OF_A_PART), caption.strip(), (Download(name, frame),))


def _with_errors(rows: pd.DataFrame, decimals: int) -> list[str]:
    pairs = zip(rows.estimate, rows.mcse, strict=True)
    return ["–" if np.isnan(e) else f"{e:.{decimals}f}\u202f({s:.{decimals}f})" for e, s in pairs]


class Listings:
    def __init__(self, results: Measurements) -> None:
        self._results, self._labels = results, results.labels()
        self._scenarios = condensing.combinations(self._labels, condensing.scenario_keys(results))
        self._methods = len(results.methods)

    def of(
        self,
        columns: Mapping[str, Column],
        caption: str,
        *,
        rows_each: int,
        where: Where | None = None,
        extras: Sequence[str] = (),
        decimals: int = 3,
    ) -> Listing:
        """Measures side by side, in the rows of the first, which has `rows_each` a scenario."""
        first, over = next(iter(columns.values())), []
        keys = self._results.keys_of(first.measure)
        if "alternative" in keys:
            scenario_keys = condensing.scenario_keys(self._results)
            over = condensing.to_average(
                self._labels, scenario_keys, max(MOST_ROWS // rows_each, 1)
            )
        tables = {
            name: self._results.table(
                each.measure, where={**(where or {}), **each.where}, over=over, **each.options
            )
            for name, each in columns.items()
        }
        settled = {
            *over,
            *(key for key, v in {**(where or {}), **first.where}.items() if np.isscalar(v)),
        }
        frame = _side_by_side(tables, [key for key in keys if key not in settled], extras, decimals)
        if not over and len(frame) <= MOST_ROWS:
            return Listing(frame, caption)
        if over:
            caption += f" These are means over {captions.joined(over)}."
        if len(frame) > MOST_ROWS:
            caption += f" {_ROWS_OF_A_PART} of {len(frame):,} rows are shown, evenly spaced."
            frame = frame.iloc[np.linspace(0, len(frame) - 1, _ROWS_OF_A_PART).astype(int)]
        rows = self._scenarios * rows_each if "alternative" in keys else 0
        return self._with_wholes(frame, caption, list(columns.values()), rows)

    def _with_wholes(
        self, frame: pd.DataFrame, caption: str, columns: list[Column], rows: int
    ) -> Listing:
        wholes = {each.file: each for each in columns}
        if rows > _MOST_ROWS_IN_A_PAGE:
            measures = dict.fromkeys(each.measure for each in columns)
            commands = (f"scanlab table STORE {name} --format csv" for name in measures)
            return Listing(
                frame, f"{caption} The whole is too long for a page: {'; '.join(commands)}."
            )
        downloads = tuple(
            Download(file, self._results.table(each.measure, **each.options))
            for file, each in wholes.items()
        )
        return Listing(frame, f"{caption} The whole:", downloads)


def _side_by_side(
    tables: Mapping[str, pd.DataFrame], keys: list[str], extras: Sequence[str], decimals: int
) -> pd.DataFrame:
    first = next(iter(tables.values()))
    keys = [key for key in keys if first.empty or first[key].notna().any()]
    labels = first[keys].astype(object)
    shown = {
        name: _with_errors(labels.merge(rows.astype(object), "left", keys), decimals)
        for name, rows in tables.items()
    }
    if "p_value" in first:
        ends = zip(first.lower, first.upper, strict=True)
        shown["95% interval"] = ["–" if np.isnan(a) else f"{a:.3f} to {b:.3f}" for a, b in ends]
        shown["p"] = [
            "< 0.001" if p < 0.001 else f"{p:.3f}".replace("nan", "–") for p in first.p_value
        ]
    return first[[*keys, *extras]].rename(columns=captions.heading).assign(**shown)
