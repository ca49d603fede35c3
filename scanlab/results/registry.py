"""The measures that can be asked for by name."""

from collections.abc import Iterator, Mapping
from pkgutil import resolve_name

from scanlab.measures.measure import Measure

# Named, not imported, so that a table loads only the libraries that it needs.
_HOMES = {
    "power": "measures.power:POWER",
    "type-i-error": "measures.power:TYPE_I_ERROR",
    "critical-values": "results.tables.nulls:critical_values",
    "power-distribution": "results.tables.trials:power_distribution",
    "power-by-l": "results.tables.trials:power_by_l",
    "power-by-s": "results.tables.trials:power_by_s",
    "extended-power": "measures.extended_power:EXTENDED_POWER",
    "profile": "measures.extended_power:PROFILE",
    "profile-area": "measures.extended_power:PROFILE_AREA",
    "expected-cost": "measures.accuracy:EXPECTED_COST",
    "accuracy": "measures.accuracy:ACCURACY",
    "overlap": "measures.overlap:OVERLAP",
    "risk-bias": "measures.risk_bias:RISK_BIAS",
    "located-power": "measures.accuracy:LOCATED_POWER",
    "false-rejection": "measures.accuracy:FALSE_REJECTION",
    "comparison": "results.tables.trials:comparison",
    "replicates-needed": "results.tables.planning:replicates_needed",
    "risk-for-power": "results.tables.planning:risk_for_power",
    "detection-map": "results.tables.nulls:detection_map",
    "detection-summary": "results.tables.nulls:detection_summary",
    "selection-map": "results.tables.nulls:selection_map",
    "selection-summary": "results.tables.nulls:selection_summary",
    "posterior-map": "results.tables.nulls:posterior_map",
    "secondary-power": "results.tables.trials:secondary_power",
    "cluster-power": "results.tables.zones:cluster_power",
    "cluster-power-map": "results.tables.zones:cluster_power_map",
    "gumbel-fit": "results.tables.zones:gumbel_fit",
    "gumbel-quantiles": "results.tables.zones:gumbel_quantiles",
    "attained-alpha": "results.tables.nulls:attained_alpha",
    "attained-alpha-fits": "results.tables.nulls:attained_alpha_fits",
}


class _Registry(Mapping[str, Measure]):
    def __getitem__(self, name: str) -> Measure:
        measure: Measure = resolve_name(f"scanlab.{_HOMES[name]}")
        return measure

    def __iter__(self) -> Iterator[str]:
        return iter(_HOMES)

    def __len__(self) -> int:
        return len(_HOMES)


MEASURES = _Registry()
