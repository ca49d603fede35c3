"""Writes a table as text, CSV, JSON, Markdown or LaTeX. Users' text stays text in each."""

import csv
import io
import json
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from scanlab.errors import printable

_DECIMALS = {"llr": 6, "statistic": 6, "expected": 2}
_PROBABILITIES = ("estimate", "mcse", "p_value", "lower", "upper", "lowest", "mean", "highest")
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
_LATEX |= {character: "\\" + character for character in "&%$#_{}"} | {"*": "{*}"}


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def _joined(ids: list[str]) -> str:
    return ("; " if any(" " in id for id in ids) else " ").join(ids)


def _shown(value: Any, column: str) -> str:
    """A value rounded for reading."""
    if _is_missing(value):
        return "–"
    if isinstance(value, list):
        return printable(_joined(value))
    if not isinstance(value, float):
        return printable(str(value))
    if column == "statistic" and 1e-12 < abs(value) < 0.1:  # as Tango's is
        return f"{value:.6e}"
    if column in _DECIMALS:
        return f"{value:.{_DECIMALS[column]}f}"
    if column in _PROBABILITIES and abs(value) < 100:
        return f"{value:.1e}" if 0 < abs(value) < 0.001 else f"{value:.4f}"
    return f"{value:.0f}" if value.is_integer() else f"{value:.6g}"


def _by_row(frame: pd.DataFrame, convert: Callable[[Any, str], Any]) -> Iterator[tuple[Any, ...]]:
    """A value that is repeated down a column is converted once."""
    columns = []
    for name, values in frame.items():
        codes, distinct = np.arange(len(values)), values
        if values.dtype != object:  # or it may hold lists
            codes, distinct = pd.factorize(values, use_na_sentinel=False)
        converted = np.fromiter((convert(each, name) for each in distinct.tolist()), object)
        columns.append(converted[codes])
    return zip(*columns, strict=True)


def shown_cells(frame: pd.DataFrame) -> tuple[list[str], list[Sequence[str]], list[bool]]:
    """The header, the rows rounded for reading, and which columns hold numbers."""
    rows: list[Sequence[str]] = list(_by_row(frame, _shown))
    header = [printable(name) for name in frame.columns]
    return header, rows, [dtype.kind in "iuf" for dtype in frame.dtypes]


def _aligned(lines: list[Sequence[str]], numeric: list[bool]) -> Iterator[list[str]]:
    widths = [max(len(line[place]) for line in lines) for place in range(len(numeric))]
    pads = [str.rjust if right else str.ljust for right in numeric]
    return ([pad(c, w) for pad, c, w in zip(pads, line, widths, strict=True)] for line in lines)


def as_text(frame: pd.DataFrame) -> str:
    header, rows, numeric = shown_cells(frame)
    return "\n".join("  ".join(line).rstrip() for line in _aligned([header, *rows], numeric))


def as_markdown(frame: pd.DataFrame) -> str:
    header, plain, numeric = shown_cells(frame)
    special = re.compile(r"[\\`*\[\]<>|$&~]|\b_|_\b")
    header, *rows = ([special.sub(r"\\\g<0>", cell) for cell in row] for row in [header, *plain])
    rule = ["--:" if right else "---" for right in numeric]
    return "\n".join(f"| {' | '.join(line)} |" for line in _aligned([header, rule, *rows], numeric))


def as_latex(frame: pd.DataFrame) -> str:
    """A tabular that needs the booktabs package."""
    header, rows, numeric = shown_cells(frame)
    escapes = str.maketrans(_LATEX)
    first, *body = (
        " & ".join(c.translate(escapes) for c in row) + r" \\" for row in [header, *rows]
    )
    columns = "".join("r" if right else "l" for right in numeric)
    top = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", first, r"\midrule"]
    return "\n".join([*top, *body, r"\bottomrule", r"\end{tabular}"])


def _for_spreadsheet(value: Any) -> Any:
    if isinstance(value, list):
        value = _joined(value)
    # A spreadsheet would run such text as a formula.
    if isinstance(value, str) and re.match(r"[=+@\t\r]|-(?![\d.]+$)", value):
        return "'" + value
    return "" if _is_missing(value) else value


def _as_lines(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().removesuffix("\n")


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    return _as_lines(map(_for_spreadsheet, row) for row in rows)


def as_csv(frame: pd.DataFrame) -> str:
    rows = _by_row(frame, lambda value, _: _for_spreadsheet(value))
    return _as_lines(chain([map(_for_spreadsheet, frame.columns)], rows))


def json_rows(frame: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """JSON has no NaN or infinity, so those become null."""

    def finite(value: Any, _: str) -> Any:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    names = list(frame.columns)
    return (dict(zip(names, row, strict=True)) for row in _by_row(frame, finite))


def as_json(frame: pd.DataFrame) -> str:
    return "[" + ",\n ".join(json.dumps(row) for row in json_rows(frame)) + "]"


FORMATS: dict[str, Callable[[pd.DataFrame], str]] = {
    "text": as_text,
    "csv": as_csv,
    "json": as_json,
    "markdown": as_markdown,
    "latex": as_latex,
}
