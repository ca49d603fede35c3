"""Results as a notebook shows them: what the study is, and the start of its power table."""

from html import escape

from scanlab.report import captions, condensing
from scanlab.report.formats import shown_cells
from scanlab.results.measurements import Measurements
from scanlab.study.scenario import NO_CLUSTER

_MOST_ROWS = 12


def summary(results: Measurements) -> str:
    """Only the first scenarios are read, so that it is quick however wide the study."""
    scenarios, methods = len(results.scenarios), len(results.method_records)
    facts = (
        f"{scenarios:,} scenario{'s' * (scenarios != 1)} × {methods:,} method"
        f"{'s' * (methods != 1)} on {results.map.name}, in {results.store}"
    )
    lines = [
        f"<b>{escape(results.study['name'])}</b>: {escape(facts)}.",
        *map(escape, results.notes),
    ]
    return "<div>" + "".join(f"<p>{line}</p>" for line in lines) + _power(results) + "</div>"


def _power(results: Measurements) -> str:
    if (labels := results.labels()).empty:
        return ""
    first = labels.head(_MOST_ROWS)[condensing.scenario_keys(results)]
    where = {key: values.unique().tolist() for key, values in first.items()}
    rows = results.worded(results.table("power", where=where).head(_MOST_ROWS))
    risks = rows.pop("relative_risks")
    name = "False alarms" if (risks == NO_CLUSTER).all() else "Power"
    name = "Type I error" if (labels.alternative == "null").all() else name
    rows = rows.assign(relative_risk=risks).dropna(axis=1, how="all").rename(columns=captions.words)
    header, body, _ = shown_cells(rows)
    cells = ["".join(f"<th>{escape(text)}</th>" for text in header)]
    cells += ["".join(f"<td>{escape(text)}</td>" for text in row) for row in body]
    count = len(labels) * len(results.alpha)
    part = f": {len(rows)} of the {count:,} rows of <code>.table('power')</code>" * (
        count > len(rows)
    )
    return f"<p>{name}{part}.</p><table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"
