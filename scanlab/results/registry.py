"""The measures that can be asked for by name."""

from collections.abc import Callable
from pkgutil import resolve_name
from typing import NamedTuple

import pandas as pd

from scanlab.results.rows import SCENARIO, TRIAL, Labelled


class Measure(NamedTuple):
    # Named, not imported, so that a table loads only the libraries that it needs.
    function: str
    dimensions: tuple[str, ...]
    summary: str
    extras: tuple[str, ...] = ()  # columns besides the estimate, its error and its replicates

    @property
    def compute(self) -> Callable[..., pd.DataFrame | Labelled]:
        """It takes the evidence, the selection, and its own options as keywords."""
        found: Callable[..., pd.DataFrame | Labelled] = resolve_name(
            f"{__package__}.{self.function}"
        )
        return found

    @property
    def is_mean_of_trials(self) -> bool:
        return self.function.startswith("trial_tables")


_NULL = ("method", "cases")
_CRITICAL = ("critical_llr", "critical_low", "critical_high")

# fmt: off
MEASURES = {
    "power": Measure("trial_tables:power", TRIAL, "probability of rejecting"),
    "type-i-error": Measure("trial_tables:type_i_error", (*_NULL, "alpha"), "the same with no cluster"),
    "critical-values": Measure("null_tables:critical_values", (*_NULL, "alpha"), "by the null's total"),
    "power-distribution": Measure("trial_tables:power_distribution", (*TRIAL, "l", "s"), "P(l, s)"),
    "power-by-l": Measure("trial_tables:power_by_l", (*TRIAL, "l"), "P(l, +)"),
    "power-by-s": Measure("trial_tables:power_by_s", (*TRIAL, "s"), "P(+, s)"),
    "extended-power": Measure("trial_tables:extended_power", TRIAL, "I(w⁻, w⁺)"),
    "profile": Measure("trial_tables:profile", (*TRIAL, "r"), "Q(r | s*)"),
    "profile-area": Measure("trial_tables:profile_area", TRIAL, "mean of Q(r | s*) under a prior on r"),
    "expected-cost": Measure("trial_tables:expected_cost", TRIAL, "cost of missed and false regions"),
    "accuracy": Measure("trial_tables:accuracy", (*TRIAL, "measure"), "sensitivity and predictive value"),
    "located-power": Measure("trial_tables:located_power", TRIAL, "rejecting in the right place"),
    "false-rejection": Measure("trial_tables:false_rejection", TRIAL, "rejecting in the wrong place"),
    "comparison": Measure("trial_tables:comparison", (*SCENARIO, "method", "versus", "alpha"),
        "paired difference in power, with its test",
        ("only_method", "only_versus", "p_value")),
    "replicates-needed": Measure("planning_tables:replicates_needed", TRIAL,
        "for power to have a target standard error", ("null_replicates", "power")),
    "risk-for-power": Measure("planning_tables:risk_for_power", ("alternative", "cases", "method", "alpha"),
        "the relative risk at which power reaches a target", ("weaker", "stronger")),
    "detection-map": Measure("null_tables:detection_map", (*_NULL, "alpha", "region"),
        "where false alarms fall", ("multiplicity",)),
    "detection-summary": Measure("null_tables:detection_summary", (*_NULL, "alpha", "group"),
        "the same by edge, interior and quartile of multiplicity", ("regions",)),
    "selection-map": Measure("null_tables:selection_map", (*_NULL, "region"),
        "where the most likely cluster falls under the null", ("multiplicity",)),
    "selection-summary": Measure("null_tables:selection_summary", (*_NULL, "group"),
        "the same by edge, interior and quartile of multiplicity", ("regions",)),
    "posterior-map": Measure("null_tables:posterior_map", (*_NULL, "region"),
        "mean posterior membership under the null"),
    "secondary-power": Measure("trial_tables:secondary_power", (*TRIAL, "counted", "rank"),
        "power or type I error of the k-th cluster", ("true_clusters",)),
    "cluster-power": Measure("zone_tables:cluster_power", TRIAL,
        "exact power for the true cluster itself to be significant", _CRITICAL),
    "cluster-power-map": Measure("zone_tables:cluster_power_map",
        (*_NULL, "relative_risk", "radius", "alpha", "region"),
        "the same for a circle around every region", _CRITICAL),
    "gumbel-fit": Measure("zone_tables:gumbel_fit", (*_NULL, "rank"),
        "Cramér–von Mises criterion of GLASS's local fits, worst first",
        ("zone", "size", "location", "scale")),
    "gumbel-quantiles": Measure("zone_tables:gumbel_quantiles", (*_NULL, "rank", "order"),
        "Q–Q points of those fits", ("gumbel",)),
    "attained-alpha": Measure("null_tables:attained_alpha", (*_NULL, "fit_size", "distribution", "alpha"),
        "true level of critical values fitted to few replicates", ("deviation", "fits")),
    "attained-alpha-fits": Measure("null_tables:attained_alpha_fits",
        (*_NULL, "fit_size", "distribution", "alpha", "fit"), "the same, fit by fit"),
}
# fmt: on
