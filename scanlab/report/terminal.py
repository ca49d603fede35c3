"""What `run`, `--dry-run` and `status` print. Only text is ever cut down to a screen."""

import shlex
from collections.abc import Sequence

import pandas as pd

from scanlab.report import captions, condensing, stocktaking
from scanlab.report.formats import FORMATS, as_text
from scanlab.results.measurements import Measurements, silent_on_errors_of_zero
from scanlab.store.ledger import Ledger
from scanlab.store.survey import Stock

MOST_ROWS = 40
_ROWS_OF_A_SUMMARY = 12


def is_cut(rows: int, format: str) -> bool:
    return format == "text" and rows > MOST_ROWS


def power(results: Measurements, format: str) -> str:
    if not is_cut(len(results.labels()) * len(results.alpha), format):
        return FORMATS[format](results.table("power"))
    with silent_on_errors_of_zero(results):  # The summary shows no errors.
        rows = results.table("power")
    scenarios, methods = condensing.scenario_keys(results), condensing.method_keys(results)
    shown = rows[rows.alpha == results.alpha[0]]
    each = condensing.combinations(shown, methods)
    over = condensing.to_average(shown, scenarios, max(_ROWS_OF_A_SUMMARY // each, 1))
    # Methods with names of their own are there to be compared, and keep their rows.
    named = min(shown.method.nunique(), MOST_ROWS)
    over += condensing.to_average(shown, methods, max(named, _ROWS_OF_A_SUMMARY))
    keys = [key for key in (*scenarios, *methods, "alpha") if key not in over]
    labels = condensing.as_set(shown)[keys].dropna(axis=1, how="all")
    groups = shown.estimate.groupby([labels[key] for key in labels], sort=False, dropna=False)
    summary = groups.agg(rows="size", lowest="min", mean="mean", highest="max").reset_index()
    table = shlex.join(["scanlab", "table", results.store, "power"])
    lines = [f"Power over {captions.joined(over)}:"] if over else []
    lines += [as_text(summary), "", f"All {len(rows):,} rows:  {table}"]
    if over:
        lines.append(f"Means with errors:  {table}" + "".join(f" --over {key}" for key in over))
    return "\n".join(lines)


def stock(
    ledger: Ledger, stocks: Sequence[Stock], format: str, command: Sequence[str], *, planned: bool
) -> str:
    """`command` is the one that was given. Work that is only `planned` has no damage to show."""

    def shown(rows: pd.DataFrame) -> pd.DataFrame:
        if not planned:
            return rows
        rows = rows.drop(columns=["chunks_damaged", "chunks_failed"])
        return rows.rename(columns={"chunks_missing": "tasks"})

    count = int((ledger.entries["wanted"] > 0).sum())
    if not is_cut(count, format):
        return FORMATS[format](shown(stocktaking.stock_table(ledger, stocks)))
    whole = shlex.join(["scanlab", *command, "--format", "csv"])
    summary = as_text(shown(stocktaking.stock_summary(ledger, stocks)))
    return f"{summary}\n\nAll {count:,} rows:  {whole}"
