"""Turns measures of single cells into tables, and tables into labelled arrays."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from scanlab.errors import InputError
from scanlab.study.cell import Cell

SCENARIO = ("alternative", "relative_risk", "cases")
TRIAL = (*SCENARIO, "method", "alpha")
ESTIMATE = ("estimate", "mcse", "replicates")
_MOST_ARRAY_CELLS = 100_000_000

Labelled = Iterable[tuple[Mapping[str, Any], xr.Dataset]]


def labels(cell: Cell) -> dict[str, Any]:
    scenario = cell.scenario
    return {
        "alternative": "null" if scenario.alternative is None else scenario.alternative,
        "relative_risk": scenario.relative_risk,
        "cases": int(scenario.cases) if scenario.cases.is_integer() else scenario.cases,
        "method": cell.method.name,
    }


def to_frame(parts: Labelled, columns: Sequence[str]) -> pd.DataFrame:
    frames = []
    for named, values in parts:
        order = sorted(values.dims, key=lambda dimension: dimension != "alpha")
        frames.append(values.to_dataframe(order).reset_index().assign(**named)[list(columns)])
    frames = [frame for frame in frames if len(frame)]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=list(columns))


def to_dataset(frame: pd.DataFrame, dimensions: Sequence[str]) -> xr.Dataset:
    """NaN marks the combinations that the study does not have."""
    factors = {
        name: pd.factorize(frame[name], sort=frame[name].dtype.kind in "if" and name != "alpha")
        for name in dimensions
    }
    shape = [len(levels) for _, levels in factors.values()]
    if math.prod(shape) > _MOST_ARRAY_CELLS:
        raise InputError("this measure is too large for an array. Use Results.table() instead.")
    variables = {}
    for name in frame.columns.difference(dimensions, sort=False):
        counted = name == "replicates"
        values = np.zeros(shape, np.int64) if counted else np.full(shape, np.nan)
        values[tuple(codes for codes, _ in factors.values())] = frame[name]
        variables[name] = (list(dimensions), values)
    return xr.Dataset(variables, {name: np.array(levels) for name, (_, levels) in factors.items()})
