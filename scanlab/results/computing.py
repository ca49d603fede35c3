"""Computes any measure from its declaration."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from scanlab.errors import InputError, suggest
from scanlab.measures.function import of_function
from scanlab.measures.measure import MeanOverTrials, Measure, MedianOverRejections, Tabulated
from scanlab.measures.medians import medians
from scanlab.results import estimation, rows, trial_rows
from scanlab.results.blocks import blocks_of
from scanlab.results.calibration_error import with_calibration_error
from scanlab.results.evidence import Evidence
from scanlab.results.quantities import Mean
from scanlab.results.registry import MEASURES
from scanlab.results.selection import Selection
from scanlab.schema import explain

Asked = str | Callable[..., Any] | Measure  # a name, a user's function of a trial, or a declaration
_INTERVAL = ["lower", "upper"]


def declared(measure: Asked) -> Measure:
    if isinstance(measure, Measure):
        return measure
    if callable(measure):
        return of_function(measure)
    if not isinstance(measure, str) or measure not in MEASURES:
        raise InputError(f"{measure!r} is not a measure. {suggest(str(measure), MEASURES)}")
    return MEASURES[measure]


def name_of(measure: Asked) -> str:
    return measure if isinstance(measure, str) else declared(measure).summary


def computed(
    evidence: Evidence, selection: Selection, asked: Asked, options: Mapping[str, Any]
) -> pd.DataFrame:
    measure = declared(asked)
    for option in options.keys() - measure.Keys.model_fields.keys():
        raise InputError(f"{option} does not apply to {name_of(asked)}.")
    if selection.over and not measure.is_mean_of_trials:
        raise InputError(f"over does not apply to {name_of(asked)}, which is no mean over trials.")
    try:
        keys = dict(measure.Keys(**options))
    except ValidationError as error:
        raise InputError(explain(error)) from None
    table = partial(_table, measure, keys)
    if measure.follows_from_power:
        return table(evidence, selection)
    locates = measure.locates or callable(asked) or bool(keys.get("located"))
    found = with_calibration_error(table, evidence, selection, locates=locates)
    return found if keys.get("interval") else found.drop(columns=_INTERVAL, errors="ignore")


def _table(
    measure: Measure, keys: dict[str, Any], evidence: Evidence, selection: Selection
) -> pd.DataFrame:
    if isinstance(measure, MeanOverTrials):
        entries = trial_rows.entries_for(evidence, measure.rows)
        entries, labels = trial_rows.selected(evidence, selection, entries)
        mean = Mean(evidence, entries, measure.score(**keys), measure.locates)
        return estimation.table(evidence, selection, mean, labels)
    if isinstance(measure, MedianOverRejections):
        return _medians(evidence, selection, measure)
    assert isinstance(measure, Tabulated)
    found = measure.compute(evidence, selection, **keys)
    return found if isinstance(found, pd.DataFrame) else rows.to_frame(found)


def _medians(
    evidence: Evidence, selection: Selection, measure: MedianOverRejections
) -> pd.DataFrame:
    entries, labels = trial_rows.selected(evidence, selection, trial_rows.located(evidence))
    found = np.empty((4, entries.size, len(evidence.alphas)))
    for own, block in blocks_of(evidence, entries):
        found[:, own] = medians(block, measure.value)
        if measure.locates and not block.locates:
            found[:2, own] = np.nan
    estimate, mcse, replicates, rejections = found.reshape(4, -1)
    labels = labels.loc[labels.index.repeat(len(evidence.alphas))].reset_index(drop=True)
    return labels.assign(
        alpha=np.tile(evidence.alphas, entries.size),
        estimate=estimate,
        mcse=mcse,
        replicates=replicates.astype(int),
        rejections=rejections.astype(int),
    )
