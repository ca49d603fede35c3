"""Measures that plan a larger study from a pilot."""

import logging

import numpy as np
import pandas as pd
from pydantic import Field

from scanlab.arrays import Floats, Ints
from scanlab.errors import InputError
from scanlab.measures import planning
from scanlab.measures.measure import TRIAL, tabulated
from scanlab.measures.scores import REJECTING
from scanlab.results import estimation, trial_rows
from scanlab.results.blocks import by_method
from scanlab.results.calibration_error import with_calibration_error
from scanlab.results.evidence import Evidence
from scanlab.results.quantities import Mean
from scanlab.results.selection import Selection
from scanlab.schema import Table
from scanlab.study.naming import phrase

log = logging.getLogger(__name__)


class ErrorKeys(Table):
    target_se: float = Field(0.005, description="Default 0.005.")


class PowerKeys(Table):
    target_power: float = Field(0.8, description="Default 0.8.")


def _power(evidence: Evidence, selection: Selection, entries: Ints) -> pd.DataFrame:
    def table(evidence: Evidence, selection: Selection) -> pd.DataFrame:
        chosen, labels = trial_rows.selected(evidence, selection, entries)
        return estimation.table(evidence, selection, Mean(evidence, chosen, REJECTING), labels)

    return with_calibration_error(table, evidence, selection, locates=False)


@tabulated(
    "for power to have a target standard error",
    *TRIAL,
    Keys=ErrorKeys,
    extras=("null_replicates", "power"),
    follows_from_power=True,
)
def replicates_needed(
    evidence: Evidence, selection: Selection, *, target_se: float
) -> pd.DataFrame:
    entries, _ = trial_rows.selected(evidence, selection, trial_rows.tested(evidence))
    if not entries.size:
        return pd.DataFrame()
    nulls = np.zeros(entries.size, int)
    for own, block in by_method(evidence, entries):
        sizes = np.array([critical.replicates for critical in block.nulls.critical])
        nulls[own] = np.array([sizes[each].min() for each in block.nulls.lists])[
            block.nulls.list_of
        ]
    power = _power(evidence, selection, entries)
    ledger, levels = evidence.ledger, len(evidence.alphas)
    calibrations = [ledger.calibration_of(series) for series in ledger.series]
    fitted_to = np.array([each.replicates if each else 0 for each in calibrations])
    fitted_to = fitted_to[ledger.entries["series"][entries]]
    return planning.replicates_needed(
        power, nulls.repeat(levels), fitted_to.repeat(levels), target_se
    )


@tabulated(
    "the relative risk at which power reaches a target",
    *("alternative", "cases", "method", "alpha"),
    Keys=PowerKeys,
    extras=("weaker", "stronger"),
    follows_from_power=True,
)
def risk_for_power(
    evidence: Evidence, selection: Selection, *, target_power: float
) -> pd.DataFrame:
    if not 0 < target_power < 1:
        raise InputError(f"target_power should be between 0 and 1, not {target_power:g}.")
    raised = evidence.trials_that(
        lambda scenario: scenario.has_truth and scenario.relative_risk > 0
    )
    power = _power(evidence, selection, raised)
    sweeps = [] if power.empty else _sweeps(power, selection.columns)
    if all(sweep.size < 2 for sweep in sweeps):
        raise InputError("risk-for-power needs an alternative with a list of relative risks.")
    values = power[["relative_risk", "estimate", "mcse", "replicates"]].to_numpy().T
    sweeps = [sweep[_by_strength(values[0, sweep])] for sweep in sweeps]
    found = [planning.risk_for_power(values[:, sweep], target_power) for sweep in sweeps]
    rows = power.take([sweep[0] for sweep in sweeps]).reset_index(drop=True)
    rows[["estimate", "mcse", "weaker", "stronger"]] = found
    rows["replicates"] = [int(values[3, sweep].min()) for sweep in sweeps]
    if (missed := np.flatnonzero(rows.estimate.isna())).size:
        keys = rows[selection.columns].iloc[missed[0]].dropna().to_dict()
        first = values[1, sweeps[missed[0]]]
        log.warning(
            "%s: power runs from %.2f to %.2f. Add risks on either side of %g.%s",
            *(phrase(keys.pop("alternative"), keys), first.min(), first.max(), target_power),
            f" So it is for {missed.size - 1:,} more rows." * (missed.size > 1),
        )
    return rows


def _sweeps(power: pd.DataFrame, keys: list[str]) -> list[Ints]:
    """The rows that differ only in their risk."""
    sweep = power.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
    return np.split(np.argsort(sweep, kind="stable"), np.cumsum(np.bincount(sweep))[:-1])


def _by_strength(risks: Floats) -> Ints:
    """Risks above 1 are used if there are any, and those below it otherwise."""
    used = np.flatnonzero((risks >= 1) | (risks <= 1).all())
    return np.asarray(used[np.argsort(np.abs(np.log(risks[used])), kind="stable")])
