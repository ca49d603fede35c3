"""Declares the groups that hold outcomes, with labels for those who read them without scanlab."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from scanlab.arrays import Array
from scanlab.store import fixed, format1
from scanlab.store.ledger import Ledger
from scanlab.store.ledger_arrays import column
from scanlab.store.nodes import Nodes
from scanlab.store.revisions import Revisions, set_aside
from scanlab.store.series import Series
from scanlab.study.columns import alternative_column, method_labels, scenario_labels
from scanlab.study.naming import slug
from scanlab.study.scenario import Scenario
from scanlab.study.variables import VARIABLES

_COMPLETION = "replicates finished in the chunk, and their CRC-32"


def declare(nodes: Nodes, ledger: Ledger, revisions: Revisions) -> None:
    """Create or enlarge the arrays of every series."""
    rows: dict[str, dict[int, Scenario]] = defaultdict(dict)
    sizes = {series.batch: series.scenarios for series in ledger.series}
    aside, marks = set_aside(ledger, revisions), dict[str, dict[str, list[int]]]()
    for series, entries in zip(ledger.series, ledger.by_series, strict=True):
        rows_aside = sorted(ledger.entries["row"][entries[aside[entries]]].tolist())
        marks[series.key] = {"set_aside": rows_aside} if rows_aside else {}
        listed = ledger.entries[["row", "scenario"]][entries].tolist()
        rows[series.batch] |= {row: ledger.scenarios[number] for row, number in listed}

    def declare_batch(batch: str) -> dict[str, Array]:
        scenarios = [rows[batch].get(row) for row in range(sizes[batch])]
        nodes.write_group(f"outcomes/{batch}")
        # After a loss of the ledger, some rows may be known from these keys alone.
        if all(scenarios):
            keys = column([each and each.key for each in scenarios])
            fixed.write_labels(nodes, f"outcomes/{batch}", {"key": keys})
        return _columns([_labels(each) if each else {} for each in scenarios])

    batches = dict.fromkeys(series.batch for series in ledger.series if type(series) is Series)
    labels = dict(zip(batches, nodes.each(declare_batch, batches), strict=True))

    def declare_series(series: Series) -> None:
        method = method_labels(ledger.methods[series.method])
        if series.batch not in labels:  # of an older format, and labelled in its own way
            format1.declare_group(
                nodes,
                series,
                rows[series.batch][0],
                {"method": method["method"]} | marks[series.key],
            )
            _declare_arrays(nodes, series, {})
            return
        nodes.write_group(series.group, {"role": series.role} | method | marks[series.key])
        swept = {name: method[name] for name in method if name != "method" and name == slug(name)}
        coordinates = labels[series.batch] | _columns([swept] * series.scenarios)
        fixed.write_labels(nodes, series.group, coordinates)
        _declare_arrays(nodes, series, {"coordinates": " ".join(coordinates)})

    nodes.each(declare_series, ledger.series)


def _labels(scenario: Scenario) -> dict[str, Any]:
    labels = scenario_labels(scenario)
    if scenario.alternative is None:
        return {"cases": labels["cases"]}
    return {alternative_column(key): value for key, value in scenario.settings.items()} | labels


def _columns(rows: Sequence[Mapping[str, Any]]) -> dict[str, Array]:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: column([row.get(name) for row in rows]) for name in names}


def _declare_arrays(nodes: Nodes, series: Series, attributes: Mapping[str, str]) -> None:
    meanings = {name: VARIABLES[name].meaning for name in series.variables}
    meanings["completion"] = _COMPLETION

    def declare_array(name: str) -> None:
        described = {"long_name": meanings[name], **attributes}
        nodes.declare_array(f"{series.group}/{name}", series.layout(name), described)

    nodes.each(declare_array, meanings)


def scenario_keys(nodes: Nodes, batch: str) -> list[str]:
    """Of a batch's rows; none if it lists none. Raises `Damaged`."""
    path = f"outcomes/{batch}/key"
    if (layout := nodes.read_layout(path)) is None:
        return []
    keys: list[str] = nodes.read_chunk(path, layout._replace(fill=""), (0,)).tolist()
    return keys
