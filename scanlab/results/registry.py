"""The measures that can be asked for by name."""

from collections.abc import Callable
from pkgutil import resolve_name
from typing import NamedTuple

import pandas as pd

from scanlab.results.rows import SCENARIO, TRIAL, Labelled


class Measure(NamedTuple):
    # Named, not imported, so that a table loads only the libraries that it needs.
    function: str  # "trial:power" is `power` in trial_tables.py
    dimensions: tuple[str, ...]
    summary: str
    extras: tuple[str, ...] = ()  # columns besides the estimate, its error and its replicates

    @property
    def compute(self) -> Callable[..., pd.DataFrame | Labelled]:
        """It takes the evidence, the selection, and its own options as keywords."""
        found: Callable[..., pd.DataFrame | Labelled] = resolve_name(
            f"{__package__}.{self.function.replace(':', '_tables:')}"
        )
        return found

    @property
    def is_mean_of_trials(self) -> bool:
        return self.function.startswith("trial:")


_NULL = ("method", "cases")
_CRITICAL = ("critical_llr", "critical_low", "critical_high")

# fmt: off
MEASURES = {
    "power": Measure("trial:power", TRIAL, "probability of rejecting"),
    "type-i-error": Measure("trial:type_i_error", (*_NULL, "alpha"), "the same with no cluster"),
    "critical-values": Measure("null:critical_values", (*_NULL, "alpha"), "by the null's total"),
    "power-distribution": Measure("trial:power_distribution", (*TRIAL, "l", "s"), "P(l, s)"),
    "power-by-l": Measure("trial:power_by_l", (*TRIAL, "l"), "P(l, +)"),
    "power-by-s": Measure("trial:power_by_s", (*TRIAL, "s"), "P(+, s)"),
    "extended-power": Measure("trial:extended_power", TRIAL, "I(w⁻, w⁺)"),
    "profile": Measure("trial:profile", (*TRIAL, "r"), "Q(r | s*)"),
    "profile-area": Measure("trial:profile_area", TRIAL, "mean of Q(r | s*) under a prior on r"),
    "expected-cost": Measure("trial:expected_cost", TRIAL, "cost of missed and false regions"),
    "accuracy": Measure("trial:accuracy", (*TRIAL, "measure"), "sensitivity and predictive value"),
    "located-power": Measure("trial:located_power", TRIAL, "rejecting in the right place"),
    "false-rejection": Measure("trial:false_rejection", TRIAL, "rejecting in the wrong place"),
    "comparison": Measure("trial:comparison", (*SCENARIO, "method", "versus", "alpha"),
        "paired difference in power, with its test",
        ("only_method", "only_versus", "p_value")),
    "replicates-needed": Measure("planning:replicates_needed", TRIAL,
        "for power to have a target standard error", ("null_replicates", "power")),
    "risk-for-power": Measure("planning:risk_for_power",
        ("alternative", "cases", "method", "alpha"),
        "the relative risk at which power reaches a target", ("weaker", "stronger")),
    "detection-map": Measure("null:detection_map", (*_NULL, "alpha", "region"),
        "where false alarms fall", ("multiplicity",)),
    "detection-summary": Measure("null:detection_summary", (*_NULL, "alpha", "group"),
        "the same by edge, interior and quartile of multiplicity", ("regions",)),
    "selection-map": Measure("null:selection_map", (*_NULL, "region"),
        "where the most likely cluster falls under the null", ("multiplicity",)),
    "selection-summary": Measure("null:selection_summary", (*_NULL, "group"),
        "the same by edge, interior and quartile of multiplicity", ("regions",)),
    "posterior-map": Measure("null:posterior_map", (*_NULL, "region"),
        "mean posterior membership under the null"),
    "secondary-power": Measure("trial:secondary_power", (*TRIAL, "counted", "rank"),
        "power or type I error of the k-th cluster", ("true_clusters",)),
    "cluster-power": Measure("zone:cluster_power", TRIAL,
        "exact power for the true cluster itself to be significant", _CRITICAL),
    "cluster-power-map": Measure("zone:cluster_power_map",
        (*_NULL, "relative_risk", "radius", "alpha", "region"),
        "the same for a circle around every region", _CRITICAL),
    "gumbel-fit": Measure("zone:gumbel_fit", (*_NULL, "rank"),
        "Cramér–von Mises criterion of GLASS's local fits, worst first",
        ("zone", "size", "location", "scale")),
    "gumbel-quantiles": Measure("zone:gumbel_quantiles", (*_NULL, "rank", "order"),
        "Q–Q points of those fits", ("gumbel",)),
    "attained-alpha": Measure("null:attained_alpha", (*_NULL, "fit_size", "distribution", "alpha"),
        "true level of critical values fitted to few replicates", ("deviation", "fits")),
    "attained-alpha-fits": Measure("null:attained_alpha_fits",
        (*_NULL, "fit_size", "distribution", "alpha", "fit"), "the same, fit by fit"),
}
# fmt: on
