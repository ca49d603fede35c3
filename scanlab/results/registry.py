"""The measures that can be asked for by name."""

from collections.abc import Callable
from typing import NamedTuple

from scanlab.results import null_tables as null
from scanlab.results import planning_tables as plan
from scanlab.results import trial_tables as trial
from scanlab.results import zone_tables as zone
from scanlab.results.rows import SCENARIO, TRIAL, Labelled


class Measure(NamedTuple):
    compute: Callable[..., Labelled]
    dimensions: tuple[str, ...]
    summary: str
    extras: tuple[str, ...] = ()  # columns besides the estimate, its error and its replicates


_NULL = ("method", "cases")
_CRITICAL = ("critical_llr", "critical_low", "critical_high")

# fmt: off
MEASURES = {
    "power": Measure(trial.power, TRIAL, "probability of rejecting"),
    "type-i-error": Measure(trial.type_i_error, (*_NULL, "alpha"), "the same with no cluster"),
    "critical-values": Measure(null.critical_values, (*_NULL, "alpha"), "by the null's total"),
    "power-distribution": Measure(trial.power_distribution, (*TRIAL, "l", "s"), "P(l, s)"),
    "power-by-l": Measure(trial.power_by_l, (*TRIAL, "l"), "P(l, +)"),
    "power-by-s": Measure(trial.power_by_s, (*TRIAL, "s"), "P(+, s)"),
    "extended-power": Measure(trial.extended_power, TRIAL, "I(w⁻, w⁺)"),
    "profile": Measure(trial.profile, (*TRIAL, "r"), "Q(r | s*)"),
    "profile-area": Measure(trial.profile_area, TRIAL, "mean of Q(r | s*) under a prior on r"),
    "expected-cost": Measure(trial.expected_cost, TRIAL, "cost of missed and false regions"),
    "accuracy": Measure(trial.accuracy, (*TRIAL, "measure"), "sensitivity and predictive value"),
    "located-power": Measure(trial.located_power, TRIAL, "rejecting in the right place"),
    "false-rejection": Measure(trial.false_rejection, TRIAL, "rejecting in the wrong place"),
    "comparison": Measure(trial.comparison, (*SCENARIO, "method", "versus", "alpha"),
        "paired difference in power, with McNemar's test",
        ("only_method", "only_versus", "p_value")),
    "replicates-needed": Measure(plan.replicates_needed, TRIAL,
        "for power to have a target standard error", ("null_replicates", "power")),
    "risk-for-power": Measure(plan.risk_for_power, ("alternative", "cases", "method", "alpha"),
        "the relative risk at which power reaches a target", ("weaker", "stronger")),
    "detection-map": Measure(null.detection_map, (*_NULL, "alpha", "region"),
        "where false alarms fall", ("multiplicity",)),
    "detection-summary": Measure(null.detection_summary, (*_NULL, "alpha", "group"),
        "the same by edge, interior and quartile of multiplicity", ("regions",)),
    "selection-map": Measure(null.selection_map, (*_NULL, "region"),
        "where the most likely cluster falls under the null", ("multiplicity",)),
    "selection-summary": Measure(null.selection_summary, (*_NULL, "group"),
        "the same by edge, interior and quartile of multiplicity", ("regions",)),
    "posterior-map": Measure(null.posterior_map, (*_NULL, "region"),
        "mean posterior membership under the null"),
    "secondary-power": Measure(trial.secondary_power, (*TRIAL, "counted", "rank"),
        "power or type I error of the k-th cluster", ("true_clusters",)),
    "cluster-power": Measure(zone.cluster_power, TRIAL,
        "exact power for the true cluster itself to be significant", _CRITICAL),
    "cluster-power-map": Measure(zone.cluster_power_map,
        (*_NULL, "relative_risk", "radius", "alpha", "region"),
        "the same for a circle around every region", _CRITICAL),
    "gumbel-fit": Measure(zone.gumbel_fit, (*_NULL, "rank"),
        "Cramér–von Mises criterion of GLASS's local fits, worst first",
        ("zone", "size", "location", "scale")),
    "gumbel-quantiles": Measure(zone.gumbel_quantiles, (*_NULL, "rank", "order"),
        "Q–Q points of those fits", ("gumbel",)),
    "attained-alpha": Measure(null.attained_alpha, (*_NULL, "fit_size", "distribution", "alpha"),
        "true level of critical values fitted to few replicates", ("deviation", "fits")),
    "attained-alpha-fits": Measure(null.attained_alpha_fits,
        (*_NULL, "fit_size", "distribution", "alpha", "fit"), "the same, fit by fit"),
}
# fmt: on
