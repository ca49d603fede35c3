"""Chooses what to average over, so that a wide study fits a table or a figure."""

from collections.abc import Sequence

import pandas as pd

from scanlab.results.measurements import Measurements


def scenario_keys(results: Measurements) -> list[str]:
    return ["alternative", *results.swept["alternative"], "relative_risk", "cases"]


def method_keys(results: Measurements) -> list[str]:
    return ["method", *results.swept["method"]]


def as_set(labels: pd.DataFrame) -> pd.DataFrame:
    """Without the risks that were solved for, which are no steps of a sweep."""
    if "local_power" not in labels or "relative_risk" not in labels:
        return labels
    return labels.assign(relative_risk=labels.relative_risk.where(labels.local_power.isna()))


def varying(labels: pd.DataFrame, keys: Sequence[str]) -> list[str]:
    labels = as_set(labels)
    return [key for key in keys if key in labels and labels[key].nunique(dropna=False) > 1]


def combinations(labels: pd.DataFrame, keys: Sequence[str]) -> int:
    return len(as_set(labels)[list(keys)].drop_duplicates()) if keys else 1


def compared(results: Measurements, labels: pd.DataFrame) -> pd.DataFrame:
    """The rows of the first scenario that has several methods, if any has."""
    scenario = labels.groupby(scenario_keys(results), sort=False, dropna=False).ngroup()
    return labels[scenario == scenario[scenario.duplicated()].min()]


def to_average(labels: pd.DataFrame, keys: Sequence[str], most: int) -> list[str]:
    """Which of the keys leave at most so many combinations of the rest: those of place first, and
    then those with the most values."""
    labels = as_set(labels)
    left = sorted(varying(labels, keys), key=lambda key: (key != "centre", -labels[key].nunique()))
    over = []
    while left and combinations(labels, left) > most:
        over.append(left.pop(0))
    return over
