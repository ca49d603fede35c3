"""The checks of a measure."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from scanlab.checks.battery import CASES, Battery, require, usual_map
from scanlab.errors import CheckError, InputError
from scanlab.execution.runner import execute_here
from scanlab.execution.workload import Workload
from scanlab.results.computing import Asked, declared, name_of
from scanlab.results.measurements import Measurements
from scanlab.store.nodes import Nodes
from scanlab.study.study import Study


def check_measure(measure: Asked, results: Measurements | None = None, **options: Any) -> list[str]:
    """Try a measure on a store, and return what it was found to do.

    Args:
        measure: A function of a trial, or the name of a built-in measure.
        results: By default those of a small study, in which some trials reject and some do not.
        options: The measure's own.

    Raises:
        CheckError: It breaks the protocol. The message says how.

    >>> scanlab.check_measure(lambda trial: trial.detected.sum(), results)[0]
    'gives each row one estimate, with an error that is not negative'
    """
    if results is not None:
        return _check(measure, results, options)
    with TemporaryDirectory() as folder:
        study = Study(
            map=usual_map(),
            replicates=100,
            cases={"total": CASES},
            null={"replicates": 199},
            alternatives={"hot": {"centre": "15", "size": 4, "relative_risk": [1.4, 2.5]}},
            methods={"circular": {}, "single": {"max_regions": 1}},
        )
        execute_here(Workload.assess(study, Nodes(store := str(Path(folder, "check.zarr")))))
        return _check(measure, Measurements(store), options)


def _agree(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    ours, theirs = [each[["estimate", "mcse"]].to_numpy(float) for each in (one, other)]
    return len(one) == len(other) and np.allclose(
        ours, theirs, rtol=1e-9, atol=1e-7, equal_nan=True
    )


def _check(measure: Asked, results: Measurements, options: dict[str, Any]) -> list[str]:
    battery = Battery(f"The measure {name_of(measure)!r}")
    with battery.check("gives each row one estimate, with an error that is not negative"):
        try:
            rows = results.table(measure, **options)
        except InputError as error:
            raise CheckError(str(error)) from None
        require(rows.estimate.notna().any(), "it has no estimate at all.")
        require(
            not rows.duplicated(results.keys_of(measure)).any(), "two rows have the same labels."
        )
        require(not (rows.mcse < 0).any(), "an error is negative.")
    with battery.check("gives the same estimates again"):
        again = results.at_alpha(results.alpha).table(measure, **options)
        require(_agree(rows, again), "it should depend on the trial alone.")
    with battery.check("does not depend on which other rows are asked for"):
        last = rows.method.iloc[-1]
        own = results.table(measure, where={"method": last}, **options)
        own = own[own.versus.isin(rows.versus[rows.method == last])] if "versus" in own else own
        require(_agree(rows[rows.method == last], own), "it should keep no state.")
    if declared(measure).is_mean_of_trials:
        with battery.check("can be averaged"):
            means = results.table(measure, over="cases", **options)
            require(means.averaged.sum() == rows.estimate.notna().sum(), "some terms are lost.")
    return battery.passed
