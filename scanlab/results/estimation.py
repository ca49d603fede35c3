"""Turns a quantity into a table: a row for each of its own, or for each mean over a sweep."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from scanlab.arrays import Array, Ints
from scanlab.errors import InputError
from scanlab.measures.averaging import Averager
from scanlab.measures.estimates import Estimates
from scanlab.results.evidence import Evidence
from scanlab.results.quantities import VALUES_AT_ONCE, Quantity
from scanlab.results.selection import Selection

MOST_ROWS = 20_000_000


def too_long(rows: int) -> InputError:
    return InputError(
        f"this takes {rows:,} rows, and the limit is {MOST_ROWS:,}. Select some with --where."
    )


def table(
    evidence: Evidence, selection: Selection, quantity: Quantity, labels: pd.DataFrame
) -> pd.DataFrame:
    """`labels` has a row for each of the quantity's."""
    if labels.empty or not quantity.score.size:
        return pd.DataFrame()
    parts: Iterable[tuple[Ints, Estimates]] = quantity.estimates()
    if selection.over:
        group, labels = _groups(labels, selection)
        parts = [(np.arange(len(labels)), _averaged(evidence, quantity, group))]
    columns, count = [], 0
    for rows, found in parts:
        columns.append(_columns(evidence, quantity, rows, found))
        if (count := count + columns[-1]["row"].size) > MOST_ROWS:
            raise too_long(count)
    order = np.argsort(np.concatenate([each["row"] for each in columns]), kind="stable")
    values = {name: np.concatenate([each[name] for each in columns])[order] for name in columns[0]}
    component = values.pop("component")
    values |= {name: np.array(each)[component] for name, each in quantity.score.components.items()}
    return labels.take(values.pop("row")).reset_index(drop=True).assign(**values)


def _columns(
    evidence: Evidence, quantity: Quantity, rows: Ints, found: Estimates
) -> dict[str, Array]:
    shape = found.estimate.shape
    shown = (
        np.ones(shape, bool) if found.shown is None else found.shown[:, None].repeat(shape[1], 1)
    )
    row, level, component = where = np.nonzero(shown)
    errors = quantity.errors(found, found.of_nulls(evidence.correlation))
    values = {"estimate": found.estimate, "replicates": found.replicates[..., None]} | errors
    for name, counts in found.counts.items():
        values[name] = counts if name == "averaged" else np.where(found.behind > 0, counts, np.nan)
    placed = {"row": rows[row], "alpha": np.array(evidence.alphas)[level], "component": component}
    return placed | {name: np.broadcast_to(each, shape)[where] for name, each in values.items()}


def _groups(labels: pd.DataFrame, selection: Selection) -> tuple[Ints, pd.DataFrame]:
    """Each row's mean, and the means' labels."""
    for name in set(selection.over) - set(labels.columns):
        raise InputError(f"over: {name} is no key of a scenario or a method.")
    keys = labels[[n for n in labels if n in selection.columns and n not in selection.over]]
    # A risk that was solved for varies with what is averaged over.
    solved = "relative_risk" in keys and "local_power" in labels
    if solved:
        keys = keys.assign(relative_risk=labels.relative_risk.where(labels.local_power.isna()))
    group = np.zeros(len(labels), int)
    if len(keys.columns):
        group = keys.groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy()
    first = np.unique(group, return_index=True)[1]
    means = labels.drop(columns=selection.over).take(first).reset_index(drop=True)
    if solved:
        alike = labels.relative_risk.groupby(group).nunique() == 1
        means["relative_risk"] = means.relative_risk.where(alike)
    return group, means


def _averaged(evidence: Evidence, quantity: Quantity, group: Ints) -> Estimates:
    ledger, alphas, components = evidence.ledger, len(evidence.alphas), quantity.score.size
    if (rows := (int(group.max()) + 1) * alphas * components) > MOST_ROWS:
        raise too_long(rows)
    entries = ledger.entries[quantity.entries]
    numbers, number_of = np.unique(entries["scenario"], return_inverse=True)
    scenarios = (ledger.scenarios[number] for number in numbers)
    data = pd.factorize(np.array([each.datasets or each.stream for each in scenarios], object))[0]
    averager = Averager(group, data[number_of], alphas, components)
    for part in quantity.estimates():
        averager.add(*part)
    values_a_row = int(entries["replicates"].max()) * alphas * components
    return averager.means(quantity.by_trial, max(VALUES_AT_ONCE // values_a_row, 1))
