"""The names under which swept keys label rows."""

from typing import Any

from scanlab.study.method_record import MethodRecord
from scanlab.study.method_sweep import PLUGIN_OPTION
from scanlab.study.scenario import Scenario

SETTINGS = ("datasets", "centre", "size", "radius", "local_power")  # in the order of columns
# By the columns of some table, or by what is stored of a replicate.
_TAKEN = frozenset(
    """alternative relative_risk solved_risk cases method versus alpha estimate mcse replicates
    averaged lower upper l s r measure rank counted true_clusters only_method only_versus power
    null_replicates weaker stronger region regions group multiplicity critical_llr critical_low
    critical_high zone location scale order gumbel fit_size distribution deviation fit fits
    scenario replicate statistic p_value total members nested_null membership local_maximum
    completion chunk field byte role done tasks""".split()  # noqa: SIM905
)


def alternative_column(key: str) -> str:
    return f"alternative_{key}" if key in _TAKEN else key


def method_column(key: str) -> str:
    """
    >>> [method_column(key) for key in ("max_share", "statistic", "options.k", "options.size")]
    ['max_share', 'method_statistic', 'k', 'method_size']
    """
    name = key.removeprefix(PLUGIN_OPTION)
    return f"method_{name}" if name in _TAKEN or name in SETTINGS else name


def method_labels(method: MethodRecord) -> dict[str, Any]:
    swept = {method_column(key): value for key, value in method.swept.items()}
    return {"method": method.name} | swept


def scenario_labels(scenario: Scenario) -> dict[str, Any]:
    return {
        "alternative": "null" if scenario.alternative is None else scenario.alternative,
        **{alternative_column(key): scenario.settings.get(key) for key in scenario.swept},
        "relative_risk": scenario.relative_risk,
        "cases": int(scenario.cases) if scenario.cases.is_integer() else scenario.cases,
    }
