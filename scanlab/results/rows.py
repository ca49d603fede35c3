"""Labels entries, turns their measures into tables, and tables into labelled arrays."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from scanlab.arrays import Ints
from scanlab.errors import InputError
from scanlab.measures.measure import SCENARIO
from scanlab.store.ledger import Entry, Ledger
from scanlab.study import columns
from scanlab.study.columns import method_labels, scenario_labels
from scanlab.study.naming import spelled

if TYPE_CHECKING:
    import xarray as xr

ESTIMATE = ("estimate", "mcse", "replicates")
_MOST_ARRAY_VALUES = 100_000_000

Labelled = Iterable[tuple[Mapping[str, Any], "xr.Dataset"]]


def labels(entry: Entry) -> dict[str, Any]:
    return scenario_labels(entry.scenario) | method_labels(entry.method)


def swept_columns(ledger: Ledger) -> dict[str, list[str]]:
    """Those that follow the column of the alternative, of the method, and of its rival."""
    settings = {key for swept in {each.swept for each in ledger.scenarios} for key in swept}
    of_methods = (key for method in ledger.methods.values() for key in method.swept)
    methods = list(dict.fromkeys(map(columns.method_column, of_methods)))
    return {
        "alternative": [columns.alternative_column(k) for k in columns.in_order(settings)],
        "method": methods,
        "versus": list(map(versus_column, methods)),
    }


def versus_column(name: str) -> str:
    return "versus" if name == "method" else f"versus_{name.removeprefix('method_')}"


def with_swept(ledger: Ledger, names: Iterable[str]) -> list[str]:
    swept = swept_columns(ledger)
    return [each for name in names for each in (name, *swept.get(name, ()))]


def _frame(
    label: Callable[[int], Mapping[str, Any]], numbers: Ints, names: list[str]
) -> pd.DataFrame:
    distinct, place = np.unique(numbers, return_inverse=True)
    rows = pd.DataFrame([label(number) for number in distinct.tolist()], columns=names)
    return rows.take(place).reset_index(drop=True)


def scenario_frame(ledger: Ledger, entries: Ints) -> pd.DataFrame:
    numbers, names = ledger.entries["scenario"][entries], with_swept(ledger, SCENARIO)
    return _frame(lambda number: scenario_labels(ledger.scenarios[number]), numbers, names)


def method_frame(ledger: Ledger, entries: Ints) -> pd.DataFrame:
    methods, names = list(ledger.methods.values()), with_swept(ledger, ["method"])
    return _frame(lambda number: method_labels(methods[number]), ledger.method_of[entries], names)


def entry_frame(ledger: Ledger, entries: Ints) -> pd.DataFrame:
    return pd.concat([scenario_frame(ledger, entries), method_frame(ledger, entries)], axis=1)


def with_risk_words(ledger: Ledger, table: pd.DataFrame) -> pd.DataFrame:
    if not {"alternative", "relative_risk"} <= set(table):
        return table
    words = {(each.alternative, each.relative_risk): each.risk_words for each in ledger.scenarios}
    pairs = list(zip(table.alternative.tolist(), table.relative_risk.tolist(), strict=True))
    said = {pair: words.get(pair) or spelled(pair[1]).replace("nan", "") for pair in set(pairs)}
    return table.assign(relative_risks=[said[pair] for pair in pairs])


def to_frame(parts: Labelled) -> pd.DataFrame:
    frames = []
    for named, values in parts:
        order = sorted(values.dims, key=lambda dimension: dimension != "alpha")
        frames.append(values.to_dataframe(order).reset_index().assign(**named))
    frames = [frame for frame in frames if len(frame)]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def check_array_size(shape: Sequence[int]) -> None:
    if math.prod(shape) > _MOST_ARRAY_VALUES:
        raise InputError(
            "this measure is too large for an array. Select with `where`, or use Results.table()."
        )


def to_dataset(frame: pd.DataFrame, dimensions: Sequence[str]) -> "xr.Dataset":
    """NaN marks the combinations that the study does not have, and keys that do not apply."""
    import xarray as xr

    if "relative_risks" in frame:
        dataset = to_dataset(frame.drop(columns="relative_risks"), dimensions)
        if "relative_risk" not in dataset.dims:
            return dataset
        words = frame.groupby(["alternative", "relative_risk"]).relative_risks.first().unstack()
        words = words.reindex(dataset.alternative.values, columns=dataset.relative_risk.values)
        said = ("alternative", "relative_risk"), words.astype(object).fillna("").to_numpy()
        return dataset.assign_coords(relative_risks=said)
    if "local_power" in dimensions and "relative_risk" in dimensions:
        frame, dimensions = _solved_risks_as_values(frame, dimensions)
    factors = {
        name: pd.factorize(
            frame[name], frame[name].dtype.kind in "if" and name != "alpha", use_na_sentinel=False
        )
        for name in dimensions
    }
    shape = [len(levels) for _, levels in factors.values()]
    check_array_size(shape)
    variables = {}
    for name in frame.columns.difference(dimensions, sort=False):
        counted = name in ("replicates", "averaged", "rejections")
        values = np.zeros(shape, np.int64) if counted else np.full(shape, np.nan)
        values[tuple(codes for codes, _ in factors.values())] = frame[name]
        variables[name] = (list(dimensions), values)
    return xr.Dataset(variables, {name: np.array(levels) for name, (_, levels) in factors.items()})


def _solved_risks_as_values(
    frame: pd.DataFrame, dimensions: Sequence[str]
) -> tuple[pd.DataFrame, Sequence[str]]:
    """Each centre has a risk of its own, which would make a poor dimension."""
    solved = frame.local_power.notna()
    if (solved | (frame.alternative == "null" if "alternative" in frame else False)).all():
        return frame, [name for name in dimensions if name != "relative_risk"]
    risks = frame.relative_risk
    return frame.assign(
        relative_risk=risks.mask(solved), solved_risk=risks.where(solved)
    ), dimensions
