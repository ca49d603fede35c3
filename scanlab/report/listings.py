"""Measures as tables for a page. A long one is summarised, and offered whole as CSV."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from scanlab.report import captions, condensing
from scanlab.report.page import Download, Listing
from scanlab.results.measurements import Measurements
from scanlab.results.selection import Selection, Where
from scanlab.study.naming import spelled

MOST_ROWS = 40
_ROWS_OF_A_PART = 12
_MOST_COLUMNS = 8
_MOST_ROWS_AS_CSV = 60_000  # that one table adds to the page


@dataclass(frozen=True)
class Column:
    """A measure, or one of its components."""

    measure: str
    options: Mapping[str, Any] = field(default_factory=dict)
    where: Where = field(default_factory=dict)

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
    return ["–" if np.isnan(e) else _with_error(e, s, decimals) for e, s in pairs]


def _with_error(estimate: float, error: float, decimals: int) -> str:
    """One that is small and well known, as a critical value of Tango's T is, gets more decimals."""
    if 0 < 20 * error < abs(estimate) and error < 10.0**-decimals / 2 and abs(estimate) < 0.01:
        decimals = -math.floor(math.log10(error))
    return f"{estimate:z.{decimals}f}\u202f({error:.{decimals}f})"


class Listings:
    def __init__(self, results: Measurements) -> None:
        self._results, self._labels = results, results.labels()
        self._scenarios = condensing.combinations(self._labels, condensing.scenario_keys(results))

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
            labels = self._labels
            if "alternative" in (where or {}):
                labels = self._results.labels({"alternative": (where or {})["alternative"]})
            over = condensing.to_average(labels, scenario_keys, max(MOST_ROWS // rows_each, 1))
        tables = self._tables(columns, where or {}, over)
        settled = [key for key, v in {**(where or {}), **first.where}.items() if np.isscalar(v)]
        rows = next(iter(tables.values()))
        keys = [
            k for k in keys if k not in over + settled and (rows.empty or rows[k].notna().any())
        ]
        frame = _side_by_side(tables, keys, extras, decimals + bool(over))
        if len(frame.columns) > _MOST_COLUMNS and len(frame) > 1:
            frame, caption = _narrowed(frame, len(keys) + len(extras), caption)
        if not over and len(frame) <= MOST_ROWS:
            return Listing(frame, caption)
        if over:
            caption += f" These are means over {captions.joined(over)}."
        if len(frame) > MOST_ROWS:
            caption += f" {_ROWS_OF_A_PART} of {len(frame):,} rows are shown, evenly spaced."
            frame = frame.iloc[np.linspace(0, len(frame) - 1, _ROWS_OF_A_PART).astype(int)]
        length = (
            self._scenarios * rows_each
            if "alternative" in self._results.keys_of(first.measure)
            else 1
        )
        return self._with_wholes(frame, caption, list(columns.values()), length)

    def _tables(
        self, columns: Mapping[str, Column], where: Where, over: list[str]
    ) -> dict[str, pd.DataFrame]:
        """Columns that are components of one measure take one reading of the store."""
        read: dict[str, pd.DataFrame] = {}
        for file, each in {each.file: each for each in columns.values()}.items():
            # The later ones may lack some alternatives, and are matched to the first one's rows.
            own = {key: v for key, v in where.items() if key != "alternative" or not read}
            table = self._results.table(each.measure, where=own, over=over, **each.options)
            read[file] = self._results.worded(table)
        return {
            name: read[each.file][Selection(each.where, each.where).passing(read[each.file])]
            for name, each in columns.items()
        }

    def _with_wholes(
        self, frame: pd.DataFrame, caption: str, columns: list[Column], length: int
    ) -> Listing:
        """As many of the measures as the page can hold, if each has so many rows."""
        wholes = list({each.file: each for each in columns}.values())
        held = _MOST_ROWS_AS_CSV // length
        if measures := dict.fromkeys(each.measure for each in wholes[held:]):
            commands = "; ".join(f"scanlab table STORE {name} --format csv" for name in measures)
            caption += f" Too long for this page to hold: {commands}."
        downloads = tuple(
            Download(each.file, self._results.table(each.measure, **each.options))
            for each in wholes[:held]
        )
        return Listing(frame, caption + " The whole:" * bool(downloads), downloads)


def _narrowed(frame: pd.DataFrame, labels: int, caption: str) -> tuple[pd.DataFrame, str]:
    """Those of the first so many columns that have one value go into the caption."""
    movable = frame.columns[:labels].difference(["Method", "Versus"], sort=False)
    same = [name for name in movable if frame[name].nunique(dropna=False) == 1]
    values = "; ".join(f"{name} {spelled(frame[name].tolist()[0])}" for name in same)
    return frame.drop(columns=same), caption + f" In every row: {values}." * bool(same)


def _side_by_side(
    tables: Mapping[str, pd.DataFrame], keys: list[str], extras: Sequence[str], decimals: int
) -> pd.DataFrame:
    first = next(iter(tables.values()))
    labels = first[keys].astype(object)
    shown = {
        name: _with_errors(labels.merge(rows.astype(object), "left", keys), decimals)
        if keys
        else _with_errors(rows, decimals)
        for name, rows in tables.items()
    }
    if "p_value" in first:
        ends = zip(first.lower, first.upper, strict=True)
        shown["95% interval"] = [
            "–" if np.isnan(low) else f"{low:z.{decimals}f}\xa0to\xa0{high:z.{decimals}f}"
            for low, high in ends
        ]
        shown["p"] = [
            "<\xa00.001" if p < 0.001 else f"{p:.3f}".replace("nan", "–") for p in first.p_value
        ]
    if "relative_risk" in keys and "relative_risks" in first:
        plain = [
            spelled(risk) in (said, "nan")
            for risk, said in zip(first.relative_risk, first.relative_risks, strict=True)
        ]
        first = first if all(plain) else first.assign(relative_risk=first.relative_risks)
    return first[[*keys, *extras]].rename(columns=captions.heading).assign(**shown)
